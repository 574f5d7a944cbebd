//! Binary forms: round trips and bad input. Their exact bytes are under `forms/`.

use arrow::array::Array;
use freshet_types::{SqlState, binary};

use crate::values::*;

/// Damaged values and rows that are taken back come between the good ones, and must leave no trace.
#[test]
fn every_type_round_trips_among_bad_input() {
    for_each_column(Domain::Sql, |rng, ty, column| {
        let mut reader = binary::Reader::new(ty, 0);
        for row in 0..column.len() {
            let form = binary_form(column, ty, row);
            match reader.push(&damage(rng, &form)) {
                Ok(()) => reader.truncate(row),
                Err(error) => assert_ne!(error.state(), SqlState::INTERNAL_ERROR),
            }
            assert_eq!(reader.len(), row);
            if column.is_null(row) { reader.push_null() } else { reader.push(&form).unwrap() }
        }
        let read = reader.finish();
        assert_eq!((read.data_type(), shown(&read)), (&ty.arrow(), shown(column)));
    });
}

#[test]
fn any_arrow_value_is_written_in_the_size_of_its_type() {
    for_each_column(Domain::Arrow, |_, ty, column| {
        for row in (0..column.len()).filter(|&row| column.is_valid(row)) {
            let length = binary_form(column, ty, row).len();
            assert!(ty.size() == -1 || length == ty.size() as usize);
        }
    });
}

#[test]
fn input_is_held_to_the_type_of_the_column() {
    for (ty, bytes, expected) in [
        ("numeric(4,1)", "0002 0000 0000 0002 0001 09c4", "1.3"),
        ("numeric(10,2)", "0002 0000 4000 0001 0001 09c4", "-1.20"),
        ("jsonb", "01 5b312c325d", "[1, 2]"),
        ("text[]", "00000001 00000000 00000413 00000001 00000001 00000001 61", "{a}"),
    ] {
        let ty = type_named(ty);
        let mut reader = binary::Reader::new(&ty, 1);
        reader.push(&unhex(bytes)).unwrap();
        assert_eq!(text_form(&reader.finish(), &ty, 0), expected);
    }
}

#[test]
fn bad_input_has_the_right_sqlstate() {
    for (ty, bytes, state) in [
        ("integer", "0000000000000001", "22P03"),
        ("text", "6100", "22021"),
        ("character varying(2)", "616263", "22001"),
        ("jsonb", "7b7d", "22P03"),
        ("json", "7b", "22P02"),
        ("numeric", "0000 0000 c000 0000", "0A000"),
        ("numeric", "0001 0000 0000 0000 2710", "22P03"),
        ("numeric", "0001 7fff 0000 0000 0001", "22003"),
        ("date", "7fffffff", "22008"),
        ("time without time zone", "ffffffffffffffff", "22008"),
        ("timestamp with time zone", "7fffffffffffffff", "22008"),
        ("interval", "7fffffffffffffff 00000000 00000000", "22008"),
        ("integer[]", "00000000 00000000 00000014", "42804"),
        ("integer[]", "00000002 00000000 00000017", "0A000"),
        ("integer[]", "00000001 00000000 00000017 7fffffff 00000001", "22P03"),
    ] {
        let error = binary::Reader::new(&type_named(ty), 1).push(&unhex(bytes)).unwrap_err();
        assert_eq!(error.state().code(), state, "{ty} {bytes}");
    }
}
