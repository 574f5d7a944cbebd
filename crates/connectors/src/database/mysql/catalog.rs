//! What MySQL's catalog says of a table, and the table that is made where there is none.

use std::collections::BTreeMap;

use freshet_types::{Result, SqlType};
use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Params};

use super::{Mysql, ours, rows};
use crate::database::dialect::table_elements;
use crate::database::fit::{Kind, Spaces};
use crate::database::table::{Table, TableColumn, TableName};

const OF_TABLE: &str = "table_schema = coalesce(?, database()) AND table_name = ?";

/// The collations that compare bytes. Those that count trailing spaces too come first, but each
/// server has its own name for one.
const EXACT_COLLATIONS: &str = "
    SELECT collation_name FROM information_schema.collations
    WHERE collation_name IN ('utf8mb4_0900_bin', 'utf8mb4_nopad_bin', 'utf8mb4_bin')
    ORDER BY collation_name = 'utf8mb4_bin'";

/// The characters that the strings of a key share. InnoDB allows 768, less any other columns.
const KEY_CHARACTERS: usize = 700;

/// The longest `varchar(n)` that stays one outside a key. They share the 64 KiB of a row.
const MAX_VARCHAR: u32 = 255;

/// The limits of a `DECIMAL`.
const MAX_DIGITS: i32 = 65;
const MAX_PLACES: i32 = 30;

/// Name, declared type, base type, length, scale, places of a second, nullable, has a default.
type ColumnRow = (String, String, String, Option<usize>, Option<i32>, Option<i32>, bool, bool);

pub(super) async fn describe(connection: &mut Conn, name: &TableName) -> Result<Option<Table>> {
    let named = || Params::from((name.schema.as_deref(), name.name.as_str()));
    let query = format!(
        "SELECT t.engine, e.transactions FROM information_schema.tables t
         LEFT JOIN information_schema.engines e ON e.engine = t.engine WHERE {OF_TABLE}"
    );
    let mut found: Vec<(Option<String>, Option<String>)> =
        rows(connection, &query, named()).await?;
    let unsafe_because = match found.pop() {
        None => return Ok(None),
        Some((_, Some(transactions))) if transactions == "YES" => None,
        Some((Some(engine), _)) => Some(format!("uses {engine}, which has no transactions")),
        Some((None, _)) => Some("is a view".to_owned()),
    };

    let query = format!(
        "SELECT column_name, column_type, data_type, character_maximum_length, numeric_scale,
                datetime_precision, is_nullable = 'YES', column_default IS NOT NULL OR extra <> ''
         FROM information_schema.columns WHERE {OF_TABLE} ORDER BY ordinal_position"
    );
    let columns = rows(connection, &query, named()).await?.into_iter().map(column).collect();

    let query = format!(
        "SELECT index_name, coalesce(column_name, '') FROM information_schema.statistics
         WHERE {OF_TABLE} AND non_unique = 0"
    );
    let mut keys = BTreeMap::<String, Vec<String>>::new();
    for (index, column) in rows(connection, &query, named()).await? {
        keys.entry(index).or_default().push(column);
    }
    Ok(Some(Table { unsafe_because, columns, unique_keys: keys.into_values().collect() }))
}

fn column(row: ColumnRow) -> TableColumn {
    let (name, declared, base_type, length, scale, second_places, nullable, has_default) = row;
    let kind = match base_type.as_str() {
        "bit" => Kind::Boolean,
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => Kind::Integer,
        "decimal" => Kind::Decimal(scale.or(Some(0))),
        "float" if scale.is_none() => Kind::Real,
        "double" if scale.is_none() => Kind::Double,
        "char" => Kind::Text { length, spaces: Spaces::Dropped },
        "varchar" => Kind::Text { length, spaces: Spaces::Kept },
        "tinytext" | "text" | "mediumtext" | "longtext" => {
            Kind::Text { length, spaces: Spaces::CutToBytes }
        }
        "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => Kind::Bytes,
        "date" => Kind::Date,
        "time" => Kind::Time(second_places.unwrap_or(0)),
        "datetime" | "timestamp" => Kind::Timestamp(second_places.unwrap_or(0)),
        "enum" => Kind::Labels(labels(&declared)),
        "json" | "uuid" | "inet4" | "inet6" => Kind::Parsed,
        _ => Kind::Inexact,
    };
    TableColumn { name, declared, base_type, kind, nullable, has_default }
}

/// The strings in a type such as `enum('a','it''s')`.
fn labels(declared: &str) -> Vec<String> {
    let (mut labels, mut rest) = (Vec::new(), declared.chars().peekable());
    while rest.any(|character| character == '\'') {
        let mut label = String::new();
        while let Some(character) = rest.next() {
            label.extend(match character {
                '\'' if rest.peek() != Some(&'\'') => break,
                '\'' => rest.next(),
                '\\' => rest.next().map(|escaped| match escaped {
                    'n' => '\n',
                    'r' => '\r',
                    '0' => '\0',
                    other => other,
                }),
                other => Some(other),
            });
        }
        labels.push(label);
    }
    labels
}

pub(super) async fn create(
    connection: &mut Conn,
    name: &TableName,
    columns: &[(&str, SqlType)],
    key: &[usize],
) -> Result<()> {
    let collations: Vec<String> = rows(connection, EXACT_COLLATIONS, Params::Empty).await?;
    let strings = key.iter().filter(|&&place| fixed_type(&columns[place].1).is_none()).count();
    let length = KEY_CHARACTERS / strings.max(1);
    let elements = table_elements::<Mysql>(columns, key, |ty, in_key| {
        fixed_type(ty).unwrap_or_else(|| match (ty, in_key) {
            (SqlType::Bytea, true) => format!("VARBINARY({length})"),
            (SqlType::Bytea, false) => "LONGBLOB".to_owned(),
            (&SqlType::Varchar(Some(own)), true) => {
                format!("VARCHAR({})", length.min(own as usize))
            }
            (SqlType::Varchar(Some(own @ ..=MAX_VARCHAR)), false) => format!("VARCHAR({own})"),
            (_, true) => format!("VARCHAR({length})"),
            (_, false) => "LONGTEXT".to_owned(),
        })
    });
    let statement = format!(
        "CREATE TABLE IF NOT EXISTS {} ({elements}) ENGINE InnoDB ROW_FORMAT DYNAMIC \
         CHARACTER SET utf8mb4 COLLATE {}",
        name.quoted::<Mysql>(),
        collations.first().map_or("utf8mb4_bin", String::as_str),
    );
    connection.query_drop(statement).await.map_err(ours)
}

/// MySQL's name for a type, unless it is stored as a string that needs a length.
fn fixed_type(ty: &SqlType) -> Option<String> {
    let name = match ty {
        SqlType::Boolean => "BOOLEAN",
        SqlType::SmallInt => "SMALLINT",
        SqlType::Integer => "INT",
        SqlType::BigInt => "BIGINT",
        SqlType::Real => "FLOAT",
        SqlType::Double => "DOUBLE",
        SqlType::Date => "DATE",
        SqlType::Time => "TIME(6)",
        SqlType::Timestamp | SqlType::TimestampTz => "DATETIME(6)",
        SqlType::Uuid => "CHAR(36)",
        SqlType::Numeric(declared) => {
            let (precision, scale) = declared.unwrap_or(SqlType::BARE_NUMERIC);
            let whole = (i32::from(precision) - i32::from(scale)).max(0);
            let places = i32::from(scale).clamp(0, MAX_PLACES);
            return Some(format!("DECIMAL({}, {places})", (whole + places).min(MAX_DIGITS)));
        }
        _ => return None,
    };
    Some(name.to_owned())
}
