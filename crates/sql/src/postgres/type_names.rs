//! The names of types: as SQL writes them, and as PostgreSQL's catalog has them.

use freshet_types::{Error, Result, SqlState, SqlType, SystemType};
use sqlparser::ast::{ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, TimezoneInfo};

use super::builtin_name;
use super::types::{array_of, base};

/// The greatest `n` of `varchar(n)`, as in PostgreSQL.
const MAX_VARCHAR_LENGTH: u64 = 10_485_760;

/// The type that a type name in a cast stands for, which may be one of the catalog's.
pub(crate) fn cast_type(name: &DataType) -> Result<SqlType> {
    match name {
        DataType::Regclass => Ok(SqlType::System(SystemType::RegClass)),
        DataType::Custom(custom, modifiers)
            if modifiers.is_empty()
                && let Some(ty) = SystemType::named(&builtin_name(custom)) =>
        {
            Ok(SqlType::System(ty))
        }
        DataType::Array(ArrayElemTypeDef::SquareBracket(element, _)) => {
            array_of(cast_type(element)?)
        }
        _ => sql_type(name),
    }
}

/// The `varchar(n)` that cuts text as a cast to `name` does, if that is `char(n)`.
pub(crate) fn unpadded_type(name: &DataType) -> Option<SqlType> {
    let (DataType::Char(length) | DataType::Character(length)) = name else { return None };
    length.as_ref().map_or(Some(SqlType::Varchar(Some(1))), |it| varchar_type(Some(it)).ok())
}

/// The type that a type name in a definition stands for.
pub fn sql_type(name: &DataType) -> Result<SqlType> {
    use DataType as Name;
    use TimezoneInfo::{Tz, WithTimeZone};
    Ok(match name {
        Name::Bool | Name::Boolean => SqlType::Boolean,
        Name::SmallInt(None) | Name::Int2(None) => SqlType::SmallInt,
        Name::Int(None) | Name::Integer(None) | Name::Int4(None) => SqlType::Integer,
        Name::BigInt(None) | Name::Int8(None) => SqlType::BigInt,
        Name::Real | Name::Float4 | Name::Float(ExactNumberInfo::Precision(1..=24)) => {
            SqlType::Real
        }
        Name::DoublePrecision
        | Name::Float8
        | Name::Double(ExactNumberInfo::None)
        | Name::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(25..=53)) => {
            SqlType::Double
        }
        Name::Numeric(digits) | Name::Decimal(digits) | Name::Dec(digits) => numeric_type(digits)?,
        Name::Text | Name::String(None) => SqlType::Text,
        Name::Varchar(length) | Name::CharacterVarying(length) | Name::CharVarying(length) => {
            varchar_type(length.as_ref())?
        }
        Name::Char(_) | Name::Character(_) => {
            return Err(Error::unsupported("type character is not supported")
                .with_hint("Use varchar(n) or text, which do not pad with spaces."));
        }
        Name::Bytea => SqlType::Bytea,
        Name::Date => SqlType::Date,
        Name::Time(_, Tz | WithTimeZone) => {
            return Err(Error::unsupported("type time with time zone is not supported")
                .with_hint("Use time or timestamptz."));
        }
        Name::Time(None | Some(6..), _) => SqlType::Time,
        Name::Timestamp(None | Some(6..), Tz | WithTimeZone) => SqlType::TimestampTz,
        Name::Timestamp(None | Some(6..), _) => SqlType::Timestamp,
        Name::Interval { fields: None, precision: None | Some(6..) } => SqlType::Interval,
        Name::Time(..) | Name::Timestamp(..) | Name::Interval { .. } => {
            return Err(Error::unsupported(format!("type {} is not supported", lower(name)))
                .with_hint(
                    "Times are kept to the microsecond: give the type without a precision.",
                ));
        }
        Name::Uuid => SqlType::Uuid,
        Name::JSON => SqlType::Json,
        Name::JSONB => SqlType::Jsonb,
        Name::Array(
            ArrayElemTypeDef::SquareBracket(element, _) | ArrayElemTypeDef::AngleBracket(element),
        ) => array_of(sql_type(element)?)?,
        Name::Custom(custom, modifiers) if modifiers.is_empty() => {
            let custom = builtin_name(custom);
            return catalog_type(&custom).ok_or_else(|| missing(&custom));
        }
        Name::Custom(custom, modifiers) => modified_type(&builtin_name(custom), modifiers)?,
        Name::Bit(_) | Name::BitVarying(_) | Name::VarBit(_) | Name::Regclass => {
            return Err(Error::unsupported(format!("type {} is not supported", lower(name))));
        }
        _ => return Err(missing(&lower(name))),
    })
}

/// `pg_catalog.varchar(n)` or `pg_catalog.numeric(p, s)`, which the parser does not know.
fn modified_type(name: &str, modifiers: &[String]) -> Result<SqlType> {
    let numbers: Option<Vec<u32>> = modifiers.iter().map(|it| it.parse().ok()).collect();
    match (name, numbers.as_deref().unwrap_or_default()) {
        ("varchar", &[length]) => varchar_type(Some(&CharacterLength::IntegerLength {
            length: length.into(),
            unit: None,
        })),
        ("numeric", &[precision]) => numeric_type(&ExactNumberInfo::Precision(precision.into())),
        ("numeric", &[precision, scale]) => {
            numeric_type(&ExactNumberInfo::PrecisionAndScale(precision.into(), scale.into()))
        }
        _ => Err(missing(&format!("{name}({})", modifiers.join(", ")))),
    }
}

fn lower(name: &DataType) -> String {
    name.to_string().to_lowercase()
}

fn missing(name: &str) -> Error {
    match name {
        "serial" | "bigserial" | "smallserial" | "serial4" | "serial8" => {
            Error::unsupported(format!("type {name} is not supported"))
                .with_hint("There are no sequences. Try uuid DEFAULT gen_random_uuid().")
        }
        "money" | "inet" | "cidr" | "macaddr" | "xml" | "timetz" | "bpchar" => {
            Error::unsupported(format!("type {name} is not supported"))
        }
        _ if SystemType::named(name).is_some() => {
            Error::unsupported(format!("type {name} is not supported in a definition"))
        }
        _ => Error::new(SqlState::UNDEFINED_OBJECT, format!("type \"{name}\" does not exist")),
    }
}

fn numeric_type(digits: &ExactNumberInfo) -> Result<SqlType> {
    let (precision, scale) = match *digits {
        ExactNumberInfo::None => return Ok(SqlType::Numeric(None)),
        ExactNumberInfo::Precision(precision) => (precision, 0),
        ExactNumberInfo::PrecisionAndScale(precision, scale) => (precision, scale),
    };
    let most = SqlType::MAX_PRECISION;
    let Some(precision) = u8::try_from(precision).ok().filter(|it| (1..=most).contains(it)) else {
        let message = format!("NUMERIC precision {precision} must be between 1 and {most}");
        return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
    };
    match i8::try_from(scale) {
        Ok(scale) if (0..=precision.cast_signed()).contains(&scale) => {
            Ok(SqlType::Numeric(Some((precision, scale))))
        }
        _ => Err(Error::new(
            SqlState::INVALID_PARAMETER_VALUE,
            format!("NUMERIC scale {scale} must be between 0 and precision {precision}"),
        )),
    }
}

fn varchar_type(length: Option<&CharacterLength>) -> Result<SqlType> {
    match length {
        None => Ok(SqlType::Varchar(None)),
        Some(CharacterLength::IntegerLength {
            length: length @ 1..=MAX_VARCHAR_LENGTH, ..
        }) => Ok(SqlType::Varchar(u32::try_from(*length).ok())),
        Some(_) => Err(Error::new(
            SqlState::INVALID_PARAMETER_VALUE,
            format!("length for type varchar must be between 1 and {MAX_VARCHAR_LENGTH}"),
        )),
    }
}

/// The scalar types under their names in PostgreSQL's catalog.
const CATALOG_NAMES: &[(&str, SqlType)] = &[
    ("bool", SqlType::Boolean),
    ("int2", SqlType::SmallInt),
    ("int4", SqlType::Integer),
    ("int8", SqlType::BigInt),
    ("float4", SqlType::Real),
    ("float8", SqlType::Double),
    ("numeric", SqlType::Numeric(None)),
    ("text", SqlType::Text),
    ("name", SqlType::Text),
    ("varchar", SqlType::Varchar(None)),
    ("bytea", SqlType::Bytea),
    ("date", SqlType::Date),
    ("time", SqlType::Time),
    ("timestamp", SqlType::Timestamp),
    ("timestamptz", SqlType::TimestampTz),
    ("interval", SqlType::Interval),
    ("uuid", SqlType::Uuid),
    ("json", SqlType::Json),
    ("jsonb", SqlType::Jsonb),
];

/// The type of this name in PostgreSQL's catalog.
pub(crate) fn catalog_type(name: &str) -> Option<SqlType> {
    CATALOG_NAMES.iter().find(|(known, _)| *known == name).map(|(_, ty)| ty.clone())
}

/// The catalog's name for a type or its elements, which is what a cast calls its column.
pub(crate) fn catalog_name(ty: &SqlType) -> &'static str {
    let ty = base(ty.scalar());
    if let SqlType::System(ty) = ty {
        return ty.name();
    }
    CATALOG_NAMES.iter().find(|(_, known)| *known == ty).map_or("?column?", |(name, _)| name)
}
