//! Whether a column on another server holds our values as they are.
//!
//! Both servers refuse a value that is out of range, but round digits and drop trailing spaces
//! without a word, even in strict mode. So each pair of types is judged once, and where only some
//! values would be altered, those are found here and refused before they are sent.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::{DataType, Decimal128Type, Time64MicrosecondType, TimestampMicrosecondType};
use freshet_types::{Error, SqlState, SqlType};

/// The decimal places of our times.
const MICROSECOND_PLACES: i32 = 6;

/// A type on another server, as far as it matters here.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Kind {
    Boolean,
    /// MySQL's whole numbers, which are also its booleans.
    Integer,
    /// PostgreSQL's whole numbers, which cannot be written with a point, even as `1.00`.
    Whole,
    /// Exact numbers, of so many decimal places if that is fixed.
    Decimal(Option<i32>),
    Real,
    Double,
    /// Strings of at most `length` characters.
    Text {
        length: Option<usize>,
        spaces: Spaces,
    },
    /// MySQL's `ENUM` of these labels. It takes a number, or another spelling, for one of them.
    Labels(Vec<String>),
    Bytes,
    Date,
    /// With so many decimal places of a second.
    Time(i32),
    /// Likewise.
    Timestamp(i32),
    Array(Box<Kind>),
    /// A type such as `json` or `uuid`, which reads text in its own way.
    Parsed,
    /// One that may alter any value.
    Inexact,
}

/// What becomes of the spaces at the end of a string that has few enough characters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Spaces {
    Kept,
    /// They mean nothing, as to `char(n)`.
    Dropped,
    /// The length also limits the bytes, as for MySQL's `TEXT`s, and spaces past it are cut.
    CutToBytes,
}

/// Which values of a column fit.
#[derive(PartialEq, Eq)]
pub(super) enum Fit {
    All,
    /// Those that are a multiple of this, in their own units.
    Multiples(i128),
    /// See [`Kind::Text`].
    Strings {
        length: Option<usize>,
        spaces: Spaces,
    },
    /// Exactly these strings.
    Labels(Vec<String>),
}

impl Fit {
    /// `None` if values of type `ours` have no place in `theirs`.
    pub(super) fn of(ours: &SqlType, theirs: &Kind) -> Option<Self> {
        use SqlType as T;
        let rounded = |have: i32, kept: i32| match u32::try_from(have - kept) {
            Ok(lost @ 1..) => Self::Multiples(10_i128.saturating_pow(lost)),
            _ => Self::All,
        };
        let scale = |declared: &Option<(u8, i8)>| declared.unwrap_or(T::BARE_NUMERIC).1.into();
        Some(match (ours, theirs) {
            (&T::Varchar(Some(own)), &Kind::Text { length: Some(most), spaces: Spaces::Kept })
                if own as usize <= most =>
            {
                Self::All
            }
            (_, Kind::Labels(labels)) if is_text(ours) => Self::Labels(labels.clone()),
            (_, &Kind::Text { length, spaces }) if is_text(ours) && length.is_some() => {
                Self::Strings { length, spaces }
            }
            (T::Numeric(Some((_, 1..))), Kind::Whole) => return None,
            (T::Numeric(declared), Kind::Integer | Kind::Whole) => rounded(scale(declared), 0),
            (T::Numeric(declared), &Kind::Decimal(Some(kept))) => rounded(scale(declared), kept),
            (T::Time, &Kind::Time(kept))
            | (T::Timestamp | T::TimestampTz, &Kind::Timestamp(kept)) => {
                rounded(MICROSECOND_PLACES, kept)
            }
            (T::Array(ours), Kind::Array(theirs)) => {
                return Self::of(ours, theirs).filter(|fit| *fit == Self::All);
            }
            (_, Kind::Text { .. })
            | (T::Boolean, Kind::Boolean | Kind::Integer)
            | (
                T::SmallInt | T::Integer | T::BigInt,
                Kind::Integer | Kind::Whole | Kind::Decimal(_),
            )
            | (T::Numeric(_) | T::Real | T::Double, Kind::Decimal(None))
            | (T::SmallInt | T::Real, Kind::Real)
            | (T::SmallInt | T::Integer | T::Real | T::Double, Kind::Double)
            | (T::Bytea, Kind::Bytes)
            | (T::Date, Kind::Date | Kind::Timestamp(_))
            | (T::Interval | T::Uuid, Kind::Parsed) => Self::All,
            (_, Kind::Parsed) if is_text(ours) => Self::All,
            _ => return None,
        })
    }

    /// The rows of `column` that do not fit.
    pub(super) fn misfits(&self, column: &ArrayRef) -> Vec<usize> {
        let find = |alters: &dyn Fn(usize) -> bool| {
            (0..column.len()).filter(|&row| alters(row) && column.is_valid(row)).collect()
        };
        match (self, column.data_type()) {
            (Self::All, _) => Vec::new(),
            (Self::Labels(labels), _) => {
                let strings = column.as_string::<i32>();
                find(&|row| !labels.iter().any(|label| label == strings.value(row)))
            }
            (&Self::Strings { length, spaces }, _) => {
                let strings = column.as_string::<i32>();
                find(&|row| {
                    let text = strings.value(row);
                    let exceeded = length.filter(|&most| text.len() > most);
                    let loses_spaces = match spaces {
                        Spaces::Kept => false,
                        Spaces::Dropped => true,
                        Spaces::CutToBytes => exceeded.is_some(),
                    };
                    exceeded.is_some_and(|most| text.chars().count() > most)
                        || loses_spaces && text.ends_with(' ')
                })
            }
            (&Self::Multiples(step), DataType::Decimal128(..)) => {
                let units = column.as_primitive::<Decimal128Type>().values();
                find(&|row| units[row] % step != 0)
            }
            (&Self::Multiples(step), data_type) => {
                let micros = match data_type {
                    DataType::Time64(_) => column.as_primitive::<Time64MicrosecondType>().values(),
                    _ => column.as_primitive::<TimestampMicrosecondType>().values(),
                };
                find(&|row| i128::from(micros[row]) % step != 0)
            }
        }
    }

    /// Why a misfit was refused by the column `name` of type `declared`.
    pub(super) fn error(&self, name: &str, declared: &str) -> Error {
        let (state, harm, hint) = match self {
            Self::Strings { .. } => {
                (SqlState::STRING_DATA_RIGHT_TRUNCATION, "cut", "Widen the column.")
            }
            Self::Labels(_) => (SqlState::DATA_EXCEPTION, "alter", "Add it as a label."),
            _ => (SqlState::DATA_EXCEPTION, "round", "Widen the column, or round in the query."),
        };
        let message = format!("column \"{name}\" of type {declared} would {harm} the value");
        Error::new(state, message).with_hint(hint)
    }
}

pub(super) fn is_text(ty: &SqlType) -> bool {
    matches!(ty, SqlType::Text | SqlType::Varchar(_) | SqlType::Json | SqlType::Jsonb)
}
