//! What PostgreSQL's catalog says of a table.

use tokio_postgres::types::Type;
use tokio_postgres::{Client, Error, Row};

use crate::database::fit::{Kind, Spaces};
use crate::database::table::{Table, TableColumn};

const RELATION: &str = "
    SELECT oid, relkind IN ('r', 'p'), relpersistence = 'p'
    FROM pg_class WHERE oid = to_regclass($1)";

/// A domain is described by its base type, and an array by its element's.
const COLUMNS: &str = "
    SELECT a.attname::text, format_type(a.atttypid, a.atttypmod), format_type(base.oid, -1),
           NOT a.attnotnull, a.atthasdef OR a.attidentity <> '' OR own.typdefault IS NOT NULL,
           scalar.typname::text, scalar.typtype::text, greatest(a.atttypmod, own.typtypmod),
           base.oid <> scalar.oid
    FROM pg_attribute a
    JOIN pg_type own ON own.oid = a.atttypid
    JOIN pg_type base ON base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
    JOIN pg_type scalar
      ON scalar.oid = CASE WHEN base.typcategory = 'A' AND base.typelem <> 0
                           THEN base.typelem ELSE base.oid END
    WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum";

/// The indexes that `ON CONFLICT` can use, less those that take different strings for equal.
const UNIQUE_KEYS: &str = "
    SELECT array(SELECT attname::text FROM pg_attribute
                 WHERE attrelid = indrelid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]))
    FROM pg_index
    WHERE indrelid = $1 AND indisunique AND indisvalid AND indimmediate
      AND indpred IS NULL AND indexprs IS NULL
      AND NOT EXISTS (SELECT FROM pg_collation
                      WHERE oid = ANY (indcollation::oid[]) AND NOT collisdeterministic)";

/// The bytes of a value's header, which the modifiers of strings and numerics count too.
const HEADER: i32 = 4;

pub(super) async fn describe(client: &Client, quoted: &str) -> Result<Option<Table>, Error> {
    let Some(relation) = client.query_typed_opt(RELATION, &[(&quoted, Type::TEXT)]).await? else {
        return Ok(None);
    };
    let oid: u32 = relation.try_get(0)?;
    let unsafe_because = match (relation.try_get(1)?, relation.try_get(2)?) {
        (false, _) => Some("is not an ordinary or a partitioned table".to_owned()),
        (true, false) => Some("is unlogged, so a crash would empty it".to_owned()),
        (true, true) => None,
    };
    let columns = client.query_typed(COLUMNS, &[(&oid, Type::OID)]).await?;
    let keys = client.query_typed(UNIQUE_KEYS, &[(&oid, Type::OID)]).await?;
    Ok(Some(Table {
        unsafe_because,
        columns: columns.iter().map(column).collect::<Result<_, _>>()?,
        unique_keys: keys.iter().map(|key| key.try_get(0)).collect::<Result<_, _>>()?,
    }))
}

fn column(row: &Row) -> Result<TableColumn, Error> {
    let modifier = Some(row.try_get(7)?).filter(|modifier: &i32| *modifier >= 0);
    let scalar = kind(row.try_get(5)?, row.try_get(6)?, modifier);
    Ok(TableColumn {
        name: row.try_get(0)?,
        declared: row.try_get(1)?,
        base_type: row.try_get(2)?,
        kind: if row.try_get(8)? { Kind::Array(Box::new(scalar)) } else { scalar },
        nullable: row.try_get(3)?,
        has_default: row.try_get(4)?,
    })
}

/// `sort` is a `pg_type.typtype`.
fn kind(name: &str, sort: &str, modifier: Option<i32>) -> Kind {
    let length = modifier.and_then(|modifier| usize::try_from(modifier - HEADER).ok());
    match name {
        "bool" => Kind::Boolean,
        "int2" | "int4" | "int8" => Kind::Whole,
        "numeric" => match modifier.map(|modifier| (modifier - HEADER) & 0x7ff) {
            // The sign bit of the scale: such a column rounds whole numbers too.
            Some(0x400..) => Kind::Inexact,
            places => Kind::Decimal(places),
        },
        "float4" => Kind::Real,
        "float8" => Kind::Double,
        "text" | "varchar" => Kind::Text { length, spaces: Spaces::Kept },
        "bpchar" => Kind::Text { length: length.or(Some(usize::MAX)), spaces: Spaces::Dropped },
        "bytea" => Kind::Bytes,
        "date" => Kind::Date,
        "time" => Kind::Time(modifier.unwrap_or(6)),
        "timestamp" | "timestamptz" => Kind::Timestamp(modifier.unwrap_or(6)),
        "name" | "char" | "money" => Kind::Inexact,
        _ if sort == "e" => Kind::Text { length: None, spaces: Spaces::Kept },
        _ if sort == "d" || modifier.is_some() => Kind::Inexact,
        _ => Kind::Parsed,
    }
}
