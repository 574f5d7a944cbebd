//! The SQL types, and the one Arrow form that each has.
//!
//! | SQL | Arrow |
//! |---|---|
//! | `boolean`, `smallint`, `integer`, `bigint` | `Boolean`, `Int16`, `Int32`, `Int64` |
//! | `real`, `double precision` | `Float32`, `Float64` |
//! | `numeric(p,s)`, `numeric` | `Decimal128(p,s)`, `Decimal128(38,18)` |
//! | `text`, `varchar`, `json`, `jsonb` | `Utf8` |
//! | `bytea`, `uuid` | `Binary`, `FixedSizeBinary(16)` |
//! | `date`, `time` | `Date32`, `Time64(µs)` |
//! | `timestamp`, `timestamptz` | `Timestamp(µs)`, without a zone and with `+00:00` |
//! | `interval` | `Interval(MonthDayNano)` |
//! | `t[]` | `List` of nullable `t` |
//! | `oid`, `name` and the like | see [`SystemType::form`] |
//!
//! Where types share a form, a field's metadata names the type. Losing the metadata is safe: the
//! value is still right, and reads as `text` or plain `numeric`.

use std::collections::HashMap;
use std::fmt;

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};

use crate::{Error, Result, SystemType};

/// The longest value that a function may make, in bytes.
pub const MAX_VALUE_BYTES: usize = 128 << 20;

/// The type of a column or an expression.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SqlType {
    /// `boolean`.
    Boolean,
    /// `smallint`.
    SmallInt,
    /// `integer`.
    Integer,
    /// `bigint`.
    BigInt,
    /// `real`.
    Real,
    /// `double precision`.
    Double,
    /// `numeric(precision, scale)`. Without them it holds 20 digits before the point and 18
    /// after, and prints no trailing zeros.
    Numeric(Option<(u8, i8)>),
    /// `text`.
    Text,
    /// `varchar(n)`, of at most `n` characters.
    Varchar(Option<u32>),
    /// `bytea`.
    Bytea,
    /// `date`.
    Date,
    /// `time`.
    Time,
    /// `timestamp`.
    Timestamp,
    /// `timestamptz`.
    TimestampTz,
    /// `interval`.
    Interval,
    /// `uuid`.
    Uuid,
    /// `json`, kept as it was written.
    Json,
    /// `jsonb`, kept as PostgreSQL prints it.
    Jsonb,
    /// A one-dimensional array.
    Array(Box<SqlType>),
    /// `oid`, `name`, `regclass` or another type of PostgreSQL's catalog.
    System(SystemType),
}

/// Each type with its PostgreSQL object id and that of its array.
const OIDS: [(SqlType, u32, u32); 18] = [
    (SqlType::Boolean, 16, 1000),
    (SqlType::SmallInt, 21, 1005),
    (SqlType::Integer, 23, 1007),
    (SqlType::BigInt, 20, 1016),
    (SqlType::Real, 700, 1021),
    (SqlType::Double, 701, 1022),
    (SqlType::Numeric(None), 1700, 1231),
    (SqlType::Text, 25, 1009),
    (SqlType::Varchar(None), 1043, 1015),
    (SqlType::Bytea, 17, 1001),
    (SqlType::Date, 1082, 1182),
    (SqlType::Time, 1083, 1183),
    (SqlType::Timestamp, 1114, 1115),
    (SqlType::TimestampTz, 1184, 1185),
    (SqlType::Interval, 1186, 1187),
    (SqlType::Uuid, 2950, 2951),
    (SqlType::Json, 114, 199),
    (SqlType::Jsonb, 3802, 3807),
];

/// `character`, which some drivers use for strings and we read as `text`.
const CHARACTER_OIDS: (SqlType, u32, u32) = (SqlType::Text, 1042, 1014);

impl SqlType {
    /// `oid`.
    pub const OID: Self = Self::System(SystemType::Oid);

    /// `name`.
    pub const NAME: Self = Self::System(SystemType::Name);

    /// The key of the field metadata that tells apart types with the same Arrow form.
    pub const METADATA_KEY: &str = "freshet.type";

    /// The zone in the Arrow form of `timestamptz`.
    pub const UTC: &str = "+00:00";

    /// The most digits a `numeric` holds.
    pub const MAX_PRECISION: u8 = 38;

    /// The precision and scale of a `numeric` that declares none.
    pub const BARE_NUMERIC: (u8, i8) = (Self::MAX_PRECISION, 18);

    /// The Arrow type of a column of this type.
    pub fn arrow(&self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::SmallInt => DataType::Int16,
            Self::Integer => DataType::Int32,
            Self::BigInt => DataType::Int64,
            Self::Real => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::Numeric(declared) => {
                let (precision, scale) = declared.unwrap_or(Self::BARE_NUMERIC);
                DataType::Decimal128(precision, scale)
            }
            Self::Text | Self::Varchar(_) | Self::Json | Self::Jsonb => DataType::Utf8,
            Self::Bytea => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some(Self::UTC.into())),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Uuid => DataType::FixedSizeBinary(16),
            Self::Array(element) => DataType::new_list(element.arrow(), true),
            Self::System(ty) => ty.form().arrow(),
        }
    }

    /// A field of this type, from which [`SqlType::of`] gives the type back.
    pub fn field(&self, name: impl Into<String>, nullable: bool) -> Field {
        let field = Field::new(name, self.arrow(), nullable);
        match self.scalar() {
            Self::Varchar(_)
            | Self::Json
            | Self::Jsonb
            | Self::System(_)
            | Self::Numeric(Some(Self::BARE_NUMERIC)) => {
                field.with_metadata(HashMap::from([(Self::METADATA_KEY.into(), self.to_string())]))
            }
            _ => field,
        }
    }

    /// The type of a field, or the nearest one if the field is not in one of our forms.
    pub fn of(field: &Field) -> Result<Self> {
        let plain = Self::from_arrow(field.data_type())?;
        Ok(match field.metadata().get(Self::METADATA_KEY) {
            Some(name) => plain.refined(name.trim_end_matches("[]")),
            None => plain,
        })
    }

    /// The nearest type to an Arrow type. [`conform`](crate::conform) converts the values.
    pub fn from_arrow(data_type: &DataType) -> Result<Self> {
        use DataType as Arrow;
        Ok(match data_type {
            Arrow::Boolean => Self::Boolean,
            Arrow::Int8 | Arrow::UInt8 | Arrow::Int16 => Self::SmallInt,
            Arrow::UInt16 | Arrow::Int32 => Self::Integer,
            Arrow::UInt32 | Arrow::Int64 | Arrow::UInt64 => Self::BigInt,
            Arrow::Float16 | Arrow::Float32 => Self::Real,
            Arrow::Float64 => Self::Double,
            Arrow::Decimal32(precision, scale)
            | Arrow::Decimal64(precision, scale)
            | Arrow::Decimal128(precision, scale)
            | Arrow::Decimal256(precision, scale) => {
                let most = Self::MAX_PRECISION;
                let declared = ((*precision).min(most), (*scale).min(most.cast_signed()));
                Self::Numeric(Some(declared).filter(|it| *it != Self::BARE_NUMERIC))
            }
            Arrow::Null | Arrow::Utf8 | Arrow::LargeUtf8 | Arrow::Utf8View => Self::Text,
            Arrow::FixedSizeBinary(16) => Self::Uuid,
            Arrow::Binary | Arrow::LargeBinary | Arrow::BinaryView | Arrow::FixedSizeBinary(_) => {
                Self::Bytea
            }
            Arrow::Date32 | Arrow::Date64 => Self::Date,
            Arrow::Time32(_) | Arrow::Time64(_) => Self::Time,
            Arrow::Timestamp(_, None) => Self::Timestamp,
            Arrow::Timestamp(_, Some(_)) => Self::TimestampTz,
            Arrow::Interval(_) | Arrow::Duration(_) => Self::Interval,
            Arrow::Dictionary(_, values) => Self::from_arrow(values)?,
            Arrow::RunEndEncoded(_, values) => Self::of(values)?,
            Arrow::List(item)
            | Arrow::LargeList(item)
            | Arrow::ListView(item)
            | Arrow::LargeListView(item)
            | Arrow::FixedSizeList(item, _) => match Self::of(item)? {
                Self::Array(_) => return Err(multidimensional()),
                element => Self::Array(Box::new(element)),
            },
            Arrow::Struct(_) => return Err(Error::unsupported("row values are not supported")),
            Arrow::Map(..) | Arrow::Union(..) => {
                return Err(Error::unsupported(format!("type {data_type} is not supported")));
            }
        })
    }

    /// Applies a name from field metadata. One that does not fit the Arrow type has outlived a
    /// cast, and is ignored.
    fn refined(self, name: &str) -> Self {
        match (self, name) {
            (plain, _)
                if let Some(ty) = SystemType::named(name.trim_matches('"'))
                    && ty.form() == plain =>
            {
                Self::System(ty)
            }
            (Self::Array(element), _) => Self::Array(Box::new(element.refined(name))),
            (Self::Numeric(None), "numeric(38,18)") => Self::Numeric(Some(Self::BARE_NUMERIC)),
            (Self::Text, "json") => Self::Json,
            (Self::Text, "jsonb") => Self::Jsonb,
            (Self::Text, _) => match name.strip_prefix("character varying") {
                Some(length) => Self::Varchar(length.trim_matches(['(', ')']).parse().ok()),
                None => Self::Text,
            },
            (plain, _) => plain,
        }
    }

    /// The element type of an array, and any other type itself.
    pub fn scalar(&self) -> &Self {
        match self {
            Self::Array(element) => element.scalar(),
            scalar => scalar,
        }
    }

    /// PostgreSQL's object id for the type.
    pub fn oid(&self) -> u32 {
        match (self, self.scalar()) {
            (Self::System(ty), _) => return ty.oid(),
            (_, Self::System(ty)) => return ty.array_oid().unwrap_or(0),
            _ => {}
        }
        let kind = std::mem::discriminant(self.scalar());
        let entry = OIDS.into_iter().find(|(ty, ..)| std::mem::discriminant(ty) == kind);
        entry.map_or(0, |(_, oid, array)| if matches!(self, Self::Array(_)) { array } else { oid })
    }

    /// The type with this PostgreSQL object id, if we have it.
    pub fn from_oid(oid: u32) -> Option<Self> {
        let plain = OIDS.into_iter().chain([CHARACTER_OIDS]);
        let plain = plain.map(|(ty, scalar, array)| (ty, scalar, Some(array)));
        let system = SystemType::all().map(|ty| (Self::System(ty), ty.oid(), ty.array_oid()));
        plain.chain(system).find_map(|(ty, scalar, array)| {
            if Some(oid) == array {
                Some(Self::Array(Box::new(ty)))
            } else {
                (oid == scalar).then_some(ty)
            }
        })
    }

    /// PostgreSQL's type modifier: the declared length, or precision and scale, or else -1.
    pub fn typmod(&self) -> i32 {
        // Modifiers count the four bytes that PostgreSQL stores before a value of variable length.
        const HEADER: i32 = 4;
        match *self.scalar() {
            Self::Varchar(Some(length)) => HEADER.saturating_add_unsigned(length),
            Self::Numeric(Some((precision, scale))) => {
                HEADER + ((i32::from(precision) << 16) | (i32::from(scale) & 0x7ff))
            }
            _ => -1,
        }
    }

    /// The size of the binary form in bytes, or -1 if it varies.
    pub fn size(&self) -> i16 {
        match self {
            Self::Boolean => 1,
            Self::SmallInt => 2,
            Self::Integer | Self::Real | Self::Date => 4,
            Self::BigInt | Self::Double | Self::Time | Self::Timestamp | Self::TimestampTz => 8,
            Self::Interval | Self::Uuid => 16,
            Self::System(ty) => ty.size(),
            _ => -1,
        }
    }
}

impl fmt::Display for SqlType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Boolean => "boolean",
            Self::SmallInt => "smallint",
            Self::Integer => "integer",
            Self::BigInt => "bigint",
            Self::Real => "real",
            Self::Double => "double precision",
            Self::Numeric(None) => "numeric",
            Self::Numeric(Some((precision, scale))) => {
                return write!(f, "numeric({precision},{scale})");
            }
            Self::Text => "text",
            Self::Varchar(None) => "character varying",
            Self::Varchar(Some(length)) => return write!(f, "character varying({length})"),
            Self::Bytea => "bytea",
            Self::Date => "date",
            Self::Time => "time without time zone",
            Self::Timestamp => "timestamp without time zone",
            Self::TimestampTz => "timestamp with time zone",
            Self::Interval => "interval",
            Self::Uuid => "uuid",
            Self::Json => "json",
            Self::Jsonb => "jsonb",
            Self::Array(element) => return write!(f, "{element}[]"),
            Self::System(SystemType::Char) => "\"char\"",
            Self::System(ty) => ty.name(),
        })
    }
}

/// Refuses an array of arrays.
pub(crate) fn multidimensional() -> Error {
    Error::unsupported("multidimensional arrays are not supported")
}

/// Refuses an array with a lower bound of its own.
pub(crate) fn not_from_one() -> Error {
    Error::unsupported("arrays whose first index is not 1 are not supported")
}
