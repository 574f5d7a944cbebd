//! The row encoding: its way back and its exact bytes.

use std::slice::from_ref;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, NullArray};
use freshet_types::{SqlState, row};

use crate::values::*;

fn assert_round_trip(columns: &[ArrayRef], rows: usize) {
    let encoded = row::encode(columns, rows).unwrap();
    let decoded = row::decode(&arrow_types(columns), encoded.iter()).unwrap();
    assert_eq!(arrow_types(&decoded), arrow_types(columns));
    assert_eq!(
        Vec::from_iter(decoded.iter().map(shown)),
        Vec::from_iter(columns.iter().map(shown))
    );
    // The decoded arrays are not slices and hide nothing under their NULLs.
    assert_eq!(row::encode(&decoded, rows).unwrap(), encoded);
}

#[test]
fn every_type_round_trips() {
    for_each_column(Domain::Arrow, |_, _, column| {
        assert_round_trip(from_ref(column), column.len())
    });
}

#[test]
fn several_columns_round_trip() {
    for_each_table(|columns, _, rows| assert_round_trip(columns, rows));
    assert_round_trip(&[Arc::new(NullArray::new(1)), column("integer", &["1"])], 1);
    assert_round_trip(&[], 3);
}

#[test]
fn all_nans_are_one_and_zeros_are_two() {
    let floats: ArrayRef = Arc::new(Float64Array::from(vec![f64::NAN, -f64::NAN, 0.0, -0.0]));
    let rows = row::encode(&[floats], 4).unwrap();
    assert_eq!(rows.get(0), rows.get(1));
    assert_ne!(rows.get(2), rows.get(3));
}

/// These bytes are on disk. If this test fails, the format has changed.
#[test]
fn golden_bytes() {
    for (ty, value, bytes) in [
        ("integer", "NULL", "01"),
        ("boolean", "true", "00 01"),
        ("smallint", "-2", "00 03"),
        ("integer", "64", "00 8001"),
        ("bigint", "-9223372036854775808", "00 ffffffffffffffffff01"),
        ("numeric(10,2)", "1.50", "00 ac02"),
        ("real", "1", "00 0000803f"),
        ("double precision", "NaN", "00 000000000000f87f"),
        ("date", "1969-12-31", "00 01"),
        ("time without time zone", "00:00:01", "00 40420f0000000000"),
        ("timestamp with time zone", "1970-01-01 00:00:01", "00 40420f0000000000"),
        ("interval", "1 mon -2 days 1 us", "00 02 03 d00f"),
        ("uuid", "a0eebc999c0b4ef8bb6d6bb9bd380a11", "00 a0eebc999c0b4ef8bb6d6bb9bd380a11"),
        ("text", "aé", "00 03 61c3a9"),
        ("bytea", "\\x00", "00 01 00"),
        ("text[]", "{a,NULL}", "00 02 000161 01"),
    ] {
        let rows = row::encode(&[column(ty, &[value])], 1).unwrap();
        assert_eq!(hex(rows.get(0)), bytes.replace(' ', ""), "{ty} {value}");
    }
    let nine =
        ["1", "NULL", "2", "3", "4", "5", "6", "7", "NULL"].map(|it| column("integer", &[it]));
    assert_eq!(row::encode(&nine, 1).unwrap().get(0), unhex("0201 02 04 06 08 0a 0c 0e"));
}

#[test]
fn bytes_that_no_row_has_are_corrupt() {
    for (ty, bytes) in [
        ("integer", ""),
        ("integer", "02 00"),
        ("integer", "00 00 00"),
        ("integer", "00 8000"),
        ("smallint", "00 808004"),
        ("numeric", "00 ffffffffffffffffffffffffffffffffffff04"),
        ("boolean", "00 02"),
        ("text", "00 01 ff"),
        ("text", "00 ffffffffffffffff7f 61"),
        ("integer[]", "00 ffffffffffffffff7f 01"),
    ] {
        let error = row::decode(&[type_named(ty).arrow()], [&unhex(bytes)[..]]).unwrap_err();
        assert_eq!(error.state(), SqlState::DATA_CORRUPTED, "{ty} {bytes}");
    }
}

#[test]
fn damaged_bytes_are_an_error_or_another_row() {
    for_each_column(Domain::Arrow, |rng, ty, column| {
        for row in row::encode(from_ref(column), column.len()).unwrap().iter() {
            assert!(row::decode(&[ty.arrow()], [&row[..row.len() - 1]]).is_err());
            let damaged = damage(rng, row);
            match row::decode(&[ty.arrow()], [&damaged[..]]) {
                Ok(decoded) => {
                    assert_eq!(row::encode(&decoded, 1).unwrap().byte_len(), damaged.len())
                }
                Err(error) => assert_eq!(error.state(), SqlState::DATA_CORRUPTED),
            }
        }
    });
}
