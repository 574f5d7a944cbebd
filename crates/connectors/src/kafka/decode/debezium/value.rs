//! Debezium's encodings of values, restated as JSON that the column's own reader understands.
//!
//! Dates and times are counts of some unit, and a decimal is the base64 of its unscaled value. Both
//! can pass for something else: `"1234"` is also the base64 of -2,658,824.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use chrono::DateTime;
use freshet_types::calendar::{MICROS_PER_DAY, MICROS_PER_SECOND};
use freshet_types::{Error, Options, Result, SqlState, SqlType};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;
use serde_json::value::RawValue;

use super::{Text, invalid};
use crate::kafka::decode::bad_record;

/// What stands for a large value that an update left alone and the database did not log.
const UNAVAILABLE: &str = "__debezium_unavailable_value";

/// The greatest scale that PostgreSQL lets a column declare.
const MAX_SCALE: u32 = 1000;

/// The `decimal_encoding` option: what a string in a number's place is, if no schema says.
#[derive(Clone, Copy)]
pub(in crate::kafka::decode) enum Decimals {
    Unknown,
    Strings,
    Base64,
}

impl Decimals {
    pub(in crate::kafka::decode) fn take(options: &mut Options) -> Result<Self> {
        let choices = [("string", Self::Strings), ("base64", Self::Base64)];
        Ok(options.take_choice("decimal_encoding", &choices)?.unwrap_or(Self::Unknown))
    }
}

/// Units in a second.
type Unit = i64;

const MILLIS: Unit = 1_000;
const MICROS: Unit = 1_000_000;
const NANOS: Unit = 1_000_000_000;

#[derive(Clone)]
pub(super) enum Encoding {
    /// As in any JSON.
    Plain,
    /// Since 1970.
    Days,
    /// Since 1970.
    Instant(Unit),
    /// A time of day or a duration.
    Span(Unit),
    /// With this scale.
    Decimal(i32),
    /// A number, a string that may or may not be base64, or a scale and a value.
    Doubtful,
    /// A number, digits in a string, or a scale and a value.
    Number,
    Bytes,
    /// JSON in a string.
    Json,
    Array(Box<Encoding>),
}

/// A decimal whose column has no fixed scale.
#[derive(Deserialize)]
struct Scaled<'a> {
    scale: i32,
    #[serde(borrow)]
    value: Text<'a>,
}

impl Encoding {
    /// That of a `field` of a Kafka Connect schema, which goes to a column of type `ty`.
    pub(super) fn declared(field: &Value, ty: &SqlType) -> Self {
        let name = field["name"].as_str().unwrap_or_default();
        let families = ["io.debezium.time.", "io.debezium.data.", "org.apache.kafka.connect.data."];
        let name = families.iter().find_map(|family| name.strip_prefix(family));
        match (name.unwrap_or_default(), field["type"].as_str()) {
            ("Date", _) => Self::Days,
            ("Timestamp", _) => Self::Instant(MILLIS),
            ("MicroTimestamp", _) => Self::Instant(MICROS),
            ("NanoTimestamp", _) => Self::Instant(NANOS),
            ("Time", _) => Self::Span(MILLIS),
            ("MicroTime" | "MicroDuration", _) => Self::Span(MICROS),
            ("NanoTime" | "NanoDuration", _) => Self::Span(NANOS),
            ("Decimal", _) => {
                let scale = field["parameters"]["scale"].as_str().and_then(|it| it.parse().ok());
                scale.map_or(Self::Doubtful, Self::Decimal)
            }
            ("VariableScaleDecimal", _) => Self::Number,
            ("Json", _) if matches!(ty, SqlType::Json | SqlType::Jsonb) => Self::Json,
            (_, Some("bytes")) => Self::Bytes,
            (_, Some("array")) => {
                Self::Array(Box::new(Self::declared(&field["items"], ty.scalar())))
            }
            _ => Self::Plain,
        }
    }

    /// That of a column of type `ty` when there is no schema. A count for a timestamp is left to the
    /// JSON reader, which asks for `epoch_unit`.
    pub(super) fn assumed(ty: &SqlType, decimals: Decimals) -> Self {
        use SqlType::{BigInt, Double, Integer, Numeric, Real, SmallInt};
        match (ty, decimals) {
            (SqlType::Array(item), _) => Self::Array(Box::new(Self::assumed(item, decimals))),
            (SqlType::Date, _) => Self::Days,
            (SqlType::Bytea, _) => Self::Bytes,
            (SqlType::Json | SqlType::Jsonb, _) => Self::Json,
            (SmallInt | Integer | BigInt, Decimals::Base64) => Self::Decimal(0),
            (Numeric(Some((_, scale))), Decimals::Base64) => Self::Decimal((*scale).into()),
            (SmallInt | Integer | BigInt | Numeric(_) | Real | Double, _) => match decimals {
                Decimals::Strings => Self::Number,
                _ => Self::Doubtful,
            },
            _ => Self::Plain,
        }
    }

    /// Appends what the JSON `value` stands for.
    pub(super) fn restate(&self, value: &str, out: &mut Vec<u8>) -> Result<()> {
        let text = || serde_json::from_str(value).map(|Text(text)| text).map_err(invalid);
        let count = || value.parse::<i64>().map_err(|_| out_of_range(value));
        let micros = |unit: &Unit| {
            let micros = (i128::from(count()?) * i128::from(MICROS)).div_euclid((*unit).into());
            i64::try_from(micros).map_err(|_| out_of_range(value))
        };
        let time = |micros: Option<i64>| {
            micros.and_then(DateTime::from_timestamp_micros).ok_or_else(|| out_of_range(value))
        };
        match (self, value.as_bytes()) {
            _ if value.trim_matches(['[', '"', ']']) == UNAVAILABLE => return Err(unavailable()),
            (Self::Days, [b'0'..=b'9' | b'-', ..]) => {
                write!(out, "\"{}\"", time(count()?.checked_mul(MICROS_PER_DAY))?.date_naive())?;
            }
            (Self::Instant(unit), [b'0'..=b'9' | b'-', ..]) => {
                write!(out, "\"{}+00\"", time(Some(micros(unit)?))?.naive_utc())?;
            }
            (Self::Span(unit), [b'0'..=b'9' | b'-', ..]) => write_span(micros(unit)?, out)?,
            (Self::Decimal(scale), [b'"', ..]) => write_decimal(&text()?, *scale, out)?,
            (Self::Decimal(_) | Self::Doubtful | Self::Number, [b'{', ..]) => {
                let Scaled { scale, value } = serde_json::from_str(value).map_err(invalid)?;
                write_decimal(&value.0, scale, out)?;
            }
            (Self::Doubtful, [b'"', ..]) if may_be_base64(&text()?) => {
                return Err(bad_record(format!("{value} may be a decimal in base64")).with_hint(
                    "Send the schema with the events, or set option \"decimal_encoding\" to \
                     'string' or, if the column declares the source's scale, to 'base64'.",
                ));
            }
            (Self::Bytes, [b'"', ..]) => {
                let bytes = BASE64.decode(&*text()?).map_err(|_| not_base64(value))?;
                if bytes == UNAVAILABLE.as_bytes() {
                    return Err(unavailable());
                }
                out.extend_from_slice(br#""\\x"#);
                bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
                out.push(b'"');
            }
            (Self::Json, [b'"', ..]) => {
                let json = text()?;
                let is_json = serde_json::from_str::<IgnoredAny>(&json).is_ok();
                out.extend_from_slice(if is_json { &json } else { value }.as_bytes());
            }
            (Self::Array(item), [b'[', ..]) => {
                let items: Vec<&RawValue> = serde_json::from_str(value).map_err(invalid)?;
                out.push(b'[');
                for (index, value) in items.into_iter().enumerate() {
                    out.extend_from_slice(if index > 0 { b"," } else { b"" });
                    item.restate(value.get(), out)?;
                }
                out.push(b']');
            }
            _ => out.extend_from_slice(value.as_bytes()),
        }
        Ok(())
    }
}

fn may_be_base64(text: &str) -> bool {
    let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte);
    text.len().is_multiple_of(4) && text.bytes().all(legal) && text != "Infinity"
}

/// Writes hours, minutes and seconds, which both `time` and `interval` read.
fn write_span(micros: i64, out: &mut Vec<u8>) -> Result<()> {
    let sign = if micros < 0 { "-" } else { "" };
    let (seconds, fraction) =
        ((micros / MICROS_PER_SECOND).abs(), (micros % MICROS_PER_SECOND).abs());
    let (hours, minutes, seconds) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
    Ok(write!(out, "\"{sign}{hours:02}:{minutes:02}:{seconds:02}.{fraction:06}\"")?)
}

/// Writes a number whose digits are given as the base64 of a big-endian integer.
fn write_decimal(base64: &str, scale: i32, out: &mut Vec<u8>) -> Result<()> {
    let too_large = || Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow");
    // The decoder wants room for whole groups of three bytes.
    let mut buffer = [0; size_of::<i128>().next_multiple_of(3)];
    if base64.len() > buffer.len() / 3 * 4 || scale.unsigned_abs() > MAX_SCALE {
        return Err(too_large());
    }
    let length = BASE64.decode_slice(base64, &mut buffer).map_err(|_| not_base64(base64))?;
    let [first, rest @ ..] = &buffer[..length] else { return Err(not_base64(base64)) };
    let extend = |value: i128, byte: &u8| value.checked_mul(256)?.checked_add((*byte).into());
    let unscaled =
        rest.iter().try_fold(first.cast_signed().into(), extend).ok_or_else(too_large)?;

    let places = scale.unsigned_abs() as usize;
    let (sign, digits) = (if unscaled < 0 { "-" } else { "" }, unscaled.unsigned_abs());
    if scale > 0 {
        write!(out, "{sign}{digits:0width$}", width = places + 1)?;
        out.insert(out.len() - places, b'.');
    } else {
        write!(out, "{unscaled}{:0<zeros$}", "", zeros = if digits == 0 { 0 } else { places })?;
    }
    Ok(())
}

fn out_of_range(value: &str) -> Error {
    Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("date or time out of range: {value}"))
}

fn not_base64(value: &str) -> Error {
    bad_record(format!("invalid base64: {value}"))
}

fn unavailable() -> Error {
    bad_record("the event lacks this value, which the update did not change")
        .with_hint("Set REPLICA IDENTITY FULL on the source's table.")
}
