//! What the fuzz targets check. Each function takes any bytes, and panics if they show a fault.
//!
//! `fuzz_targets/` hands them to libFuzzer, and `tests/replay.rs` the lines of `inputs/`.

#[cfg(feature = "server")]
mod server;
mod stored;
mod values;

use arrow::array::ArrayRef;
use freshet_types::{Packed, Result, SqlState, SqlType, row};

#[cfg(feature = "server")]
pub use self::server::*;
pub use self::stored::{key, row};
pub use self::values::{binary_value, text_value};

/// A type of each kind, with and without modifiers, and some arrays.
fn types() -> impl Iterator<Item = SqlType> + Clone {
    use SqlType::*;
    let numbers = [Boolean, SmallInt, Integer, BigInt, Real, Double];
    let numerics = [None, Some((6, 2)), Some((38, 0))].map(Numeric);
    let strings = [Text, Varchar(Some(3)), Bytea, Uuid, Json, Jsonb];
    let times = [Date, Time, Timestamp, TimestampTz, Interval];
    let arrays = [Integer, Text, Bytea, Jsonb, Interval].map(|element| Array(element.into()));
    numbers.into_iter().chain(numerics).chain(strings).chain(times).chain(arrays)
}

/// The value of `outcome`. An error must be one that blames the input.
#[track_caller]
fn accepted<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert_ne!(error.state(), SqlState::INTERNAL_ERROR, "{error}")).ok()
}

/// The values of `column` as bytes that are equal just if they are, -0 and NaN included.
fn exactly(column: &ArrayRef) -> Packed {
    row::encode(std::slice::from_ref(column), column.len()).unwrap()
}
