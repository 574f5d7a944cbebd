//! Rows into MySQL, many to a prepared statement. A failed statement leaves no trace in its
//! transaction, so none needs a savepoint.
//!
//! MySQL's idea of the same key is not ours: most collations equate `Hello` with `hello`, and an
//! upsert updates whichever row it collides with, on any unique index. So both upserts and deletes
//! compare the bytes of the key, and an upsert that has met another key's row fails.

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{Float64Type, Int64Type, TimestampMicrosecondType};
use chrono::{DateTime, Datelike, Timelike};
use freshet_types::{Error, Result, SqlState, SqlType, conform, text};
use mysql_async::Value;

use super::ours;
use crate::database::dialect::{Verb, list};
use crate::database::fit::Kind;
use crate::database::mapping::{Mapped, Mapping};

/// The most rows in one statement. Each row that a delete finds is tried against all its keys.
const MAX_INSERT_ROWS: usize = 1024;
const MAX_DELETE_ROWS: usize = 64;

/// The protocol counts a statement's values in 16 bits.
const MAX_VALUES: usize = u16::MAX as usize;

/// What a statement takes in its packet beside its values, and what each value's type does.
const PACKET_OVERHEAD: usize = 16;
const VALUE_OVERHEAD: usize = 3;

/// MySQL's number for the error that the check of keys raises.
const DIVISION_BY_ZERO: u16 = 1365;

/// A power of two, so that few statements are ever prepared.
pub(super) fn rows_at_once(mapping: &Mapping, verb: Verb, waiting: usize) -> usize {
    let most = if verb == Verb::Delete { MAX_DELETE_ROWS } else { MAX_INSERT_ROWS };
    let fitting = MAX_VALUES / bound(mapping, verb).len().max(1);
    1 << waiting.min(most).min(fitting).max(1).ilog2()
}

pub(super) fn statement(mapping: &Mapping, verb: Verb, rows: usize) -> String {
    let table = &mapping.table;
    let key = || mapping.used(Verb::Delete).map(|(_, column)| column);
    if verb == Verb::Delete {
        let one = list(key(), " AND ", equals_value);
        let any = list(0..rows, " OR ", |_| format!("({one})"));
        return format!("DELETE FROM {table} WHERE {any}");
    }
    let names = list(&mapping.columns, ", ", |column| column.quoted.clone());
    let row = format!("({})", vec!["?"; mapping.columns.len()].join(","));
    let insert = format!("INSERT INTO {table} ({names}) VALUES {}", vec![row; rows].join(","));
    let Some(Mapped { quoted: first, .. }) = key().next().filter(|_| verb == Verb::Upsert) else {
        return insert;
    };
    let same = list(key(), " AND ", |Mapped { quoted, target, .. }| match target.kind {
        Kind::Text { .. } => {
            format!("CAST({quoted} AS BINARY) <=> CAST(VALUES({quoted}) AS BINARY)")
        }
        _ => format!("{quoted} <=> VALUES({quoted})"),
    });
    let updates = list(mapping.values(), "", |it| format!(", {0} = VALUES({0})", it.quoted));
    // An expression has no other way to raise an error than to commit one.
    format!("{insert} ON DUPLICATE KEY UPDATE {first} = IF(1 / ({same}), {first}, NULL){updates}")
}

/// A condition that the index can serve, and that only the very same value meets.
fn equals_value(Mapped { quoted, target, .. }: &Mapped) -> String {
    match target.kind {
        Kind::Text { .. } => format!(
            "{quoted} = ? AND CAST(CONVERT({quoted} USING utf8mb4) AS BINARY) = CAST(? AS BINARY)"
        ),
        // A number and a string would be compared as floating point.
        Kind::Integer => format!("{quoted} = CAST(? AS DECIMAL(65))"),
        Kind::Decimal(Some(places)) => format!("{quoted} = CAST(? AS DECIMAL(65, {places}))"),
        // MySQL 8 reads a value that is cast straight to a time as a date and time, and finds none.
        Kind::Time(_) => format!("{quoted} = CAST(CAST(? AS CHAR) AS TIME(6))"),
        Kind::Bytes => format!("{quoted} = CAST(? AS BINARY)"),
        _ => format!("{quoted} = ?"),
    }
}

/// The place of the column behind each `?` of one row.
fn bound(mapping: &Mapping, verb: Verb) -> Vec<usize> {
    let places = mapping.used(verb).flat_map(|(place, column)| {
        let twice = verb == Verb::Delete && matches!(column.target.kind, Kind::Text { .. });
        std::iter::repeat_n(place, 1 + usize::from(twice))
    });
    places.collect()
}

/// The values for [`statement`]. They are blamed if they exceed a packet, so that fewer are tried.
pub(super) fn values(
    mapping: &Mapping,
    verb: Verb,
    rows: &RecordBatch,
    max_packet_bytes: usize,
) -> Result<Vec<Value>> {
    let places = bound(mapping, verb);
    let mut values = vec![Value::NULL; places.len() * rows.num_rows()];
    for (first, &place) in places.iter().enumerate() {
        let slots = values.iter_mut().skip(first).step_by(places.len());
        fill(slots, rows.column(place), &mapping.columns[place])?;
    }
    let bytes: usize = values.iter().map(|it| VALUE_OVERHEAD + it.bin_len() as usize).sum();
    if PACKET_OVERHEAD + bytes > max_packet_bytes {
        let message = format!("the row exceeds MySQL's max_allowed_packet of {max_packet_bytes}");
        return Err(Error::new(SqlState::DATA_EXCEPTION, message));
    }
    Ok(values)
}

/// Puts each value of `array` that is not NULL in its slot.
fn fill<'a>(
    slots: impl Iterator<Item = &'a mut Value>,
    array: &ArrayRef,
    column: &Mapped,
) -> Result<()> {
    use SqlType as T;
    let mut slots = slots.enumerate().filter(|(row, _)| array.is_valid(*row));
    let mut each = |value: &dyn Fn(usize) -> Option<Value>| {
        slots.try_for_each(|(row, slot)| value(row).map(|value| *slot = value)).ok_or_else(|| {
            let message = format!("MySQL has no such value for column \"{}\"", column.target.name);
            Error::new(SqlState::DATA_EXCEPTION, message)
                .with_detail("It lacks NaN, the infinities, and years outside 1 to 9999.")
        })
    };
    let is_text = matches!(column.target.kind, Kind::Text { .. });
    match &column.ty {
        T::Boolean | T::SmallInt | T::Integer | T::BigInt if !is_text => {
            let wide = conform(array, &T::BigInt)?;
            let numbers = wide.as_primitive::<Int64Type>();
            each(&|row| Some(Value::Int(numbers.value(row))))
        }
        T::Real | T::Double if !is_text => {
            let wide = conform(array, &T::Double)?;
            let numbers = wide.as_primitive::<Float64Type>();
            each(&|row| Some(numbers.value(row)).filter(|it| it.is_finite()).map(Value::Double))
        }
        T::Date | T::Timestamp | T::TimestampTz if !is_text => {
            let ty = if column.ty == T::Date { &T::Timestamp } else { &column.ty };
            let wide = conform(array, ty)?;
            let micros = wide.as_primitive::<TimestampMicrosecondType>();
            each(&|row| datetime(micros.value(row)))
        }
        T::Bytea if !is_text => {
            let strings = array.as_binary::<i32>();
            each(&|row| Some(Value::Bytes(strings.value(row).to_vec())))
        }
        ty => {
            let writer = text::Writer::new(array, ty)?;
            each(&|row| {
                let mut text = Vec::new();
                writer.write(row, &mut text);
                Some(Value::Bytes(text))
            })
        }
    }
}

fn datetime(micros: i64) -> Option<Value> {
    let at = DateTime::from_timestamp_micros(micros)?.naive_utc();
    let year = u16::try_from(at.year()).ok().filter(|year| (1..=9999).contains(year))?;
    let [month, day, hour, minute, second] =
        [at.month(), at.day(), at.hour(), at.minute(), at.second()].map(|part| part as u8);
    Some(Value::Date(year, month, day, hour, minute, second, at.nanosecond() / 1000))
}

/// The error of a [`statement`].
pub(super) fn failure(error: mysql_async::Error) -> Error {
    match error {
        mysql_async::Error::Server(answer) if answer.code == DIVISION_BY_ZERO => {
            let message = "in MySQL the row collides with one that has a different key";
            Error::new(SqlState::UNIQUE_VIOLATION, message).with_hint(
                "Give the key a binary collation, such as utf8mb4_bin, and check the table's \
                 other unique indexes.",
            )
        }
        error => ours(error),
    }
}
