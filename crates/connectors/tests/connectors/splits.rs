//! Seeded properties: where the bytes are cut never matters, and what is written reads back.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use fastrand::Rng;
use freshet_types::SqlType;

use crate::copy::write;
use crate::tables::{CSV, JSON, Pairs, columns, copy_pieces, decode_pieces, lines, people, schema};

const SEEDS: u64 = 500;

/// Pieces of input that mean something in one format or another.
const FRAGMENTS: &[&[u8]] = &[
    b"1,a\n",
    b"2\tb\r\n",
    b"3,\"c\nd\"\n",
    b"{\"id\":4,\"name\":\"e\"}\n",
    b"\n",
    b"\r\n",
    b"\r",
    b"\"",
    b"\"\"",
    b",",
    b"\t",
    b"\\",
    b"\\N",
    b"\\.",
    b"7",
    b"\xE4\xBD\xA0",
    b"\xF0\x9F\x98\x80",
    b"\xEF\xBB\xBF",
    b"\xFF\xFE",
    b"\0",
    b"{",
    b"a run of text that is over the limit on a line",
];

fn noise(rng: &mut Rng) -> Vec<u8> {
    // Mostly good lines, so that `COPY` gets some way before its first error.
    let good = FRAGMENTS[rng.usize(..4)];
    let mut fragment = || if rng.bool() { good } else { FRAGMENTS[rng.usize(..FRAGMENTS.len())] };
    (0..30).flat_map(|_| fragment()).copied().collect()
}

fn cut<'a>(rng: &mut Rng, mut data: &'a [u8]) -> Vec<&'a [u8]> {
    let longest = [1, 3, 40][rng.usize(..3)];
    let mut pieces = Vec::new();
    while !data.is_empty() {
        let (piece, rest) = data.split_at(rng.usize(..=longest.min(data.len())));
        pieces.push(piece);
        data = rest;
    }
    pieces
}

#[test]
fn a_source_reads_the_same_however_the_bytes_are_cut() {
    let text = columns(&schema(&[("line", SqlType::Text)]));
    let people = columns(&people());
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let data = noise(rng);
        for (format, columns) in [(&[][..], &text), (CSV, &people), (JSON, &people)] {
            let pairs = [format, &[("max_line_bytes", "40")]].concat();
            let whole = decode_pieces(&pairs, columns, &[&data]);
            let pieces = decode_pieces(&pairs, columns, &cut(rng, &data));
            assert_eq!(lines(&pieces.rows), lines(&whole.rows), "seed {seed}");
            assert_eq!(pieces.rejected, whole.rejected, "seed {seed}");
        }
    }
}

#[test]
fn copy_reads_the_same_however_the_bytes_are_cut() {
    let outcome = |format, pieces: &[&[u8]]| match copy_pieces(format, &people(), pieces) {
        Ok(batches) => Ok(lines(&batches)),
        Err(error) => Err(format!("{error} {:?}", error.context())),
    };
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let data = noise(rng);
        for format in [&[][..], CSV] {
            assert_eq!(outcome(format, &cut(rng, &data)), outcome(format, &[&data]), "seed {seed}");
        }
    }
}

#[test]
fn what_copy_writes_reads_back() {
    let formats: [Pairs; 5] = [
        &[],
        &[("delimiter", ","), ("header", "true")],
        CSV,
        &[("format", "csv"), ("escape", "\\"), ("null", "N"), ("delimiter", " ")],
        &[("format", "binary")],
    ];
    let alphabet = ["a", "N", ".", "\\", "\"", ",", " ", "\t", "\n", "\r", "\u{8}", "é"];
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        let names = [("a", SqlType::Text), ("b", SqlType::Text), ("c", SqlType::Text)];
        let schema = schema(&names[..rng.usize(1..=3)]);
        let mut value = || {
            let length = rng.usize(..5).checked_sub(1)?;
            Some((0..length).map(|_| alphabet[rng.usize(..alphabet.len())]).collect::<String>())
        };
        let column = |_| Arc::new(StringArray::from_iter((0..8).map(|_| value()))) as ArrayRef;
        let arrays = schema.fields().iter().map(column).collect();
        let batch = RecordBatch::try_new(schema.clone(), arrays).unwrap();
        for format in formats {
            let data = write(format, &batch);
            let read = copy_pieces(format, &schema, &cut(rng, &data)).unwrap();
            assert_eq!(read, std::slice::from_ref(&batch), "seed {seed}, {format:?}");
        }
    }
}

#[test]
fn json_reads_the_same_on_and_off_its_fast_path() {
    let objects = [
        r#""id":-120,"name":"a name of several words"}"#,
        r#" "NAME" : "é\n" , "other":[1,{"id":2}], "id":0 } "#,
        r#""name":10.25,"Id":null,"name":-0.5e3,"":true}"#,
    ];
    let marks = b"\"\\{}[],:-+.0019eEnx \t\r\x01\x1F\x7F\xA2";
    let (people, mut taken) = (columns(&people()), 0);
    for seed in 0..SEEDS * 10 {
        let rng = &mut Rng::with_seed(seed);
        let mut rest = objects[rng.usize(..objects.len())].as_bytes().to_vec();
        for _ in 0..rng.usize(..3) {
            let at = rng.usize(1..rest.len());
            let mark = rng.bool().then(|| marks[rng.usize(..marks.len())]);
            rest.splice(at..at + rng.usize(..2), mark);
        }
        // An escape in a key leaves the whole line to the general parser.
        let [fast, general] = [r#"{"z":0,"#, r#"{"\u007a":0,"#]
            .map(|start| decode_pieces(JSON, &people, &[start.as_bytes(), &rest]));
        assert_eq!(lines(&fast.rows), lines(&general.rows), "seed {seed}");
        assert_eq!(fast.rejected.len(), general.rejected.len(), "seed {seed}");
        taken += lines(&fast.rows).len() as u64;
    }
    assert!((SEEDS..SEEDS * 9).contains(&taken), "{taken} lines were good");
}
