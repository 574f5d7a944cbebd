//! Values in PostgreSQL's text and binary forms. The input is tried as each type.

use std::sync::LazyLock;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{Float64Type, Int64Type};
use freshet_types::text::{Span, Zone};
use freshet_types::{SqlState, SqlType, binary, text};
use serde::de::IgnoredAny;

use crate::{accepted, exactly, types};

/// A zone whose clocks have changed by an hour, by half an hour, and by some seconds.
static ZONE: LazyLock<Zone> = LazyLock::new(|| Zone::of_setting("Australia/Lord_Howe").unwrap());

/// What is read comes back from every form that it is written in, is what the fast reader makes
/// of the same text, and agrees with Rust's own parsers and with `serde_json`.
pub fn text_value(input: &[u8]) {
    // The fast reader loads whole words, so the value has neighbours that must not show.
    let (line, span) = ([b"-1", input, b"1:1.1234"].concat(), Span::new(2, 2 + input.len()));
    for ty in types() {
        let (mut slow, mut fast) = (reader(&ty), reader(&ty));
        let outcome = slow.push(input);
        if ty == SqlType::Json && !outcome.as_ref().is_err_and(is_too_deep) {
            let text = str::from_utf8(input).ok();
            let is_json = text.is_some_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok());
            assert_eq!(outcome.is_ok(), is_json, "{outcome:?}");
        }
        let is_usual = fast.push_usual(&line, [span].into_iter()) == 1;
        if accepted(outcome).is_none() {
            assert!(slow.is_empty() && !is_usual, "{ty}");
            continue;
        }
        let value = slow.finish();
        assert!(!is_usual || exactly(&fast.finish()) == exactly(&value), "{ty}");
        agrees_with_rust(input, &value, &ty);
        comes_back(&value, &ty);
    }
}

/// What is read comes back from every form that it is written in.
pub fn binary_value(input: &[u8]) {
    for ty in types() {
        let mut reader = binary::Reader::new(&ty, 1);
        match accepted(reader.push(input)) {
            Some(()) => comes_back(&reader.finish(), &ty),
            None => assert!(reader.is_empty(), "{ty}"),
        }
    }
}

fn reader(ty: &SqlType) -> text::Reader {
    text::Reader::new(ty, 1).in_zone(*ZONE)
}

fn is_too_deep(error: &freshet_types::Error) -> bool {
    error.state() == SqlState::STATEMENT_TOO_COMPLEX
}

fn agrees_with_rust(input: &[u8], value: &ArrayRef, ty: &SqlType) {
    let text = String::from_utf8_lossy(input);
    match ty {
        SqlType::BigInt if let Ok(expected) = text.parse::<i64>() => {
            assert_eq!(value.as_primitive::<Int64Type>().value(0), expected);
        }
        SqlType::Double if let Ok(expected) = text.parse::<f64>() => {
            let read = value.as_primitive::<Float64Type>().value(0);
            assert!(read.to_bits() == expected.to_bits() || (read.is_nan() && expected.is_nan()));
        }
        _ => {}
    }
}

fn comes_back(value: &ArrayRef, ty: &SqlType) {
    let (mut as_text, mut as_binary) = (Vec::new(), Vec::new());
    text::Writer::new(value, ty).unwrap().in_zone(*ZONE).write(0, &mut as_text);
    binary::Writer::new(value, ty).unwrap().write(0, &mut as_binary);
    let shown = str::from_utf8(&as_text).unwrap();

    let (mut of_text, mut of_binary) = (reader(ty), binary::Reader::new(ty, 1));
    of_text.push(&as_text).unwrap_or_else(|error| panic!("{ty} {shown} as text: {error}"));
    of_binary.push(&as_binary).unwrap_or_else(|error| panic!("{ty} {shown} as binary: {error}"));
    assert_eq!(exactly(&of_text.finish()), exactly(value), "{ty} {shown} as text");
    assert_eq!(exactly(&of_binary.finish()), exactly(value), "{ty} {shown} as binary");
}
