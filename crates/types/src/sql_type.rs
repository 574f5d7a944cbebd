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
    #[doc(hidden)]
    System(SystemType),
}

impl SqlType {
    /// `oid`.
    #[doc(hidden)]
    pub const OID: Self = Self::System(SystemType::Oid);

    /// `name`.
    #[doc(hidden)]
    pub const NAME: Self = Self::System(SystemType::Name);

    /// The key of the field metadata that tells apart types with the same Arrow form.
    #[doc(hidden)]
    pub const METADATA_KEY: &str = "freshet.type";

    /// The zone in the Arrow form of `timestamptz`.
    #[doc(hidden)]
    pub const UTC: &str = "+00:00";

    /// The most digits a `numeric` holds.
    #[doc(hidden)]
    pub const MAX_PRECISION: u8 = 38;

    /// The precision and scale of a `numeric` that declares none.
    #[doc(hidden)]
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
    #[doc(hidden)]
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
    #[doc(hidden)]
    pub fn scalar(&self) -> &Self {
        match self {
            Self::Array(element) => element.scalar(),
            scalar => scalar,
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
