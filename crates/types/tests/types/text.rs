//! Text forms: round trips, and what the recorded answers under `forms/` cannot show.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Date32Array, RecordBatch};
use arrow::datatypes::Schema;
use chrono::{DateTime, Datelike};
use freshet_types::{SqlState, SqlType, text};

use crate::values::*;

/// Damaged values and rows that are taken back come between the good ones, and must leave no trace.
#[test]
fn every_type_round_trips_among_bad_input() {
    for_each_column(Domain::Sql, |rng, ty, column| {
        let mut reader = text::Reader::new(ty, 0);
        for row in 0..column.len() {
            let form = text_form(column, ty, row);
            match reader.push(&damage(rng, form.as_bytes())) {
                Ok(()) => reader.truncate(row),
                Err(error) => assert_ne!(error.state(), SqlState::INTERNAL_ERROR),
            }
            assert_eq!(reader.len(), row);
            if column.is_null(row) {
                reader.push_null()
            } else {
                reader.push(form.as_bytes()).unwrap()
            }
        }
        let read = reader.finish();
        assert_eq!((read.data_type(), shown(&read)), (&ty.arrow(), shown(column)));
        assert!(reader.finish().is_empty());
    });
}

#[test]
fn any_arrow_value_prints_as_text_and_as_json() {
    for_each_column(Domain::Arrow, |_, ty, column| {
        let writer = text::Writer::new(column, ty).unwrap();
        for row in 0..column.len() {
            assert_eq!(writer.is_null(row), column.is_null(row));
            assert!(!column.is_null(row) || text_form(column, ty, row).is_empty());
            let mut json = Vec::new();
            writer.write_json(row, &mut json);
            serde_json::from_slice::<serde::de::IgnoredAny>(&json).unwrap();
        }
    });
}

/// A leading space keeps a value off the fast path.
#[test]
fn fast_paths_agree_with_general_ones() {
    let rng = &mut fastrand::Rng::with_seed(1);
    for (ty, sample) in [
        ("integer", "-214748364"),
        ("bigint", "999999999999999999"),
        ("numeric(10,2)", "-9999999.9"),
        ("numeric", "1234.5678"),
        ("date", "2024-02-29"),
        ("timestamp without time zone", "2023-12-31T23:59:59.12345Z"),
        ("timestamp with time zone", "0001-01-30 20:50:50.5-10:30"),
    ] {
        let ty = type_named(ty);
        for _ in 0..2000 {
            let mut input = sample.to_owned();
            let at = rng.usize(..input.len());
            let other = char::from(*rng.choice(b"0123456789.-+: ").unwrap());
            input.replace_range(at..at + rng.usize(..2), &other.to_string());
            let read = |input: &str| text::parse(input, &ty).map_err(|error| error.state());
            assert_eq!(read(&input), read(&format!(" {input}")), "{ty} {input}");
        }
    }
}

#[test]
fn the_calendar_agrees_with_chrono_for_four_centuries() {
    let days: ArrayRef = Arc::new(Date32Array::from_iter_values(-73_050..73_050));
    let writer = text::Writer::new(&days, &SqlType::Date).unwrap();
    let mut reader = text::Reader::new(&SqlType::Date, days.len());
    for (row, day) in (-73_050..73_050).enumerate() {
        let date = DateTime::from_timestamp(day * 86_400, 0).unwrap();
        let mut form = Vec::new();
        writer.write(row, &mut form);
        assert_eq!(
            form,
            format!("{}-{:02}-{:02}", date.year(), date.month(), date.day()).as_bytes()
        );
        reader.push(&form).unwrap();
    }
    assert_eq!(&reader.finish(), &days);
}

#[test]
fn nul_and_bad_utf8_are_refused_by_their_bytes() {
    for ty in ["text", "character varying(3)", "jsonb", "integer", "date", "text[]"] {
        for (input, bytes) in
            [(&b"a\0b"[..], "0x00"), (b"\xc3\xa9\xc3(", "0xc3 0x28"), (b"\xff", "0xff")]
        {
            let error = text::Reader::new(&type_named(ty), 1).push(input).unwrap_err();
            assert_eq!(error.state(), SqlState::CHARACTER_NOT_IN_REPERTOIRE);
            assert_eq!(
                error.message(),
                format!("invalid byte sequence for encoding \"UTF8\": {bytes}")
            );
        }
    }
}

#[test]
fn errors_explain_themselves() {
    let error = |ty: &str, input: &str| text::parse(input, &type_named(ty)).unwrap_err();
    assert!(error("date", "03/04/2024").hint().unwrap().contains("year first"));
    assert_eq!(
        error("numeric(10,2)", "1e8").detail().unwrap(),
        "A field with precision 10, scale 2 must round to an absolute value less than 10^8."
    );
    assert_eq!(error("json", "[1 2]").detail().unwrap(), r#"Expected "," or "]", but found "2"."#);
    let long = error("integer", &"é".repeat(100_000));
    assert!(long.message().len() < 400 && long.message().ends_with("é...\""));
}

#[test]
fn json_nesting_is_limited() {
    let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
    for ty in [SqlType::Json, SqlType::Jsonb] {
        assert_eq!(text_form(&text::parse(&nested(256), &ty).unwrap(), &ty, 0), nested(256));
        for depth in [257, 1_000_000] {
            let error = text::parse(&nested(depth), &ty).unwrap_err();
            assert_eq!(error.state(), SqlState::STATEMENT_TOO_COMPLEX);
        }
    }
}

#[test]
fn a_row_shows_as_a_json_object() {
    let cells = [
        ("ts", "timestamp with time zone", "2026-01-01 00:00:00.5"),
        ("a\"b", "text", "x\ny"),
        ("cost", "numeric(10,2)", "0.5"),
        ("ratio", "real", "NaN"),
        ("ad", "integer", "NULL"),
        ("doc", "json", "{\"k\":\n1}"),
        ("flags", "boolean[]", "{t,NULL}"),
        ("raw", "bytea", "a"),
    ];
    let schema = Schema::new(cells.map(|(name, ty, _)| type_named(ty).field(name, true)).to_vec());
    let columns = cells.map(|(_, ty, value)| column(ty, &["NULL", value])).to_vec();
    assert_eq!(
        text::row_json(&RecordBatch::try_new(Arc::new(schema), columns).unwrap(), 1),
        concat!(
            r#"{"ts": "2026-01-01 00:00:00.5+00", "a\"b": "x\ny", "cost": 0.50, "ratio": "NaN", "#,
            r#""ad": null, "doc": {"k": 1}, "flags": [true, null], "raw": "\\x61"}"#
        )
    );
}

/// Each value stands among digits and punctuation, which a word that is loaded with it takes in.
#[test]
fn usual_forms_read_as_they_do_singly() {
    let numbers = ["#", "###", "-####", "########", "#########", "-################"].as_slice();
    let decimals =
        ["#", "#.##", "-##.#", "-0.0", "###.", "########.########", "#.#######"].as_slice();
    let times = [
        "20##-0#-1# 1#:2#:3#",
        "2024-03-31 02:30:##.###",
        "2024-03-31T02:30:0#.######Z",
        "1970-01-01 00:00:0#.#+0#:30",
        "2024-02-2# 23:59:59-0#",
    ];
    let words = ["", "#", "é#", "a value of just 16", "################", "上海 #"].as_slice();
    let cases = [
        (SqlType::SmallInt, numbers),
        (SqlType::Integer, numbers),
        (SqlType::BigInt, numbers),
        (SqlType::Real, decimals),
        (SqlType::Double, decimals),
        (SqlType::Numeric(None), decimals),
        (SqlType::Numeric(Some((4, 2))), decimals),
        (SqlType::Numeric(Some((38, 19))), decimals),
        (SqlType::Date, &["20##-0#-##"]),
        (SqlType::Timestamp, &times),
        (SqlType::TimestampTz, &times),
        (SqlType::Text, words),
        (SqlType::Varchar(Some(3)), words),
    ];
    let (rng, zone) =
        (&mut fastrand::Rng::with_seed(1), text::Zone::named("Europe/Berlin").unwrap());
    let marks = b"0123456789.-+:/ eZ\0\x7F\xB9\xC3\xFF";
    for (ty, patterns) in cases {
        let (mut text, mut spans) = (Vec::new(), Vec::new());
        for _ in 0..3000 {
            let start = text.len();
            let pattern = patterns[rng.usize(..patterns.len())].bytes();
            text.extend(pattern.map(|it| if it == b'#' { rng.u8(b'0'..=b'9') } else { it }));
            if rng.u8(..4) == 0 {
                let at = rng.usize(start..=text.len());
                let end = text.len().min(at + rng.usize(..3));
                text.splice(at..end, rng.bool().then(|| marks[rng.usize(..marks.len())]));
            }
            spans.push(text::Span::new(start, text.len()));
            text.extend(rng.bool().then(|| marks[rng.usize(..marks.len())]));
        }
        let [mut fast, mut slow] = [(); 2].map(|()| text::Reader::new(&ty, 0).in_zone(zone));
        // A space before it keeps a number or a time off every fast path.
        let space = if patterns == words { &b""[..] } else { b" " };
        let mut rest = &spans[..];
        while !rest.is_empty() {
            let count =
                fast.push_usual(&text, rest.iter().copied().take(50).chain([text::Span::NULL]));
            for value in rest[..count].iter().map(|span| span.of(&text).unwrap()) {
                let pushed = slow.push(&[space, value].concat());
                assert!(pushed.is_ok(), "{ty} took {}", value.escape_ascii());
            }
            rest = &rest[rest.len().min(count + 1)..];
        }
        assert!(fast.len() > 400, "{ty} took only {} values", fast.len());
        assert_eq!(&fast.finish(), &slow.finish(), "{ty}");
    }
}
