//! `COPY` in and out.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use freshet_connectors::{CopyDecoder, CopyEncoder, CopyFormat, MAX_COPY_ROW_BYTES};
use freshet_types::SqlType;

use crate::tables::{CSV, Pairs, copy_pieces, lines, options, people, schema, utf16_forms};

const BINARY: Pairs = &[("format", "binary")];

fn read(pairs: Pairs, data: impl AsRef<[u8]>) -> Vec<String> {
    lines(&copy_pieces(pairs, &people(), &[data.as_ref()]).unwrap())
}

/// `SQLSTATE: message (context)`.
fn refusal(pairs: Pairs, data: impl AsRef<[u8]>) -> String {
    let error = copy_pieces(pairs, &people(), &[data.as_ref()]).unwrap_err();
    format!("{}: {error} ({})", error.state().code(), error.context().unwrap_or_default())
}

pub fn write(pairs: Pairs, batch: &RecordBatch) -> Vec<u8> {
    let format = CopyFormat::from_options(options(pairs)).unwrap();
    let encoder = CopyEncoder::new(&format, batch.schema()).unwrap();
    let rows = encoder.encode(batch).unwrap();
    assert_eq!(rows.len(), batch.num_rows());
    let (header, trailer) = (encoder.header(), encoder.trailer());
    [&header.unwrap_or_default(), rows.as_bytes(), &trailer.unwrap_or_default()].concat()
}

fn batch(csv: &str) -> RecordBatch {
    copy_pieces(CSV, &people(), &[csv.as_bytes()]).unwrap().remove(0)
}

#[test]
fn csv_tells_null_from_the_empty_string() {
    assert_eq!(read(CSV, "1,\n2,\"\"\n,x\n"), ["1|NULL", "2|", "NULL|x"]);
    let marked = [("format", "csv"), ("null", "NA")];
    assert_eq!(read(&marked, "NA,NA\n2,\"NA\"\n3,\n"), ["NULL|NULL", "2|NA", "3|"]);
}

#[test]
fn csv_quotes_hold_delimiters_quotes_and_line_breaks() {
    let data = "1,\"a,b\"\r\n2,\"say \"\"hi\"\"\"\r\n3,\"x\r\n\\.\ny\"\r\n4,a\"b,c\"d";
    assert_eq!(read(CSV, data), ["1|a,b", "2|say \"hi\"", "3|x\r\n\\.\ny", "4|ab,cd"]);
    let custom = [("format", "csv"), ("quote", "'"), ("escape", "\\"), ("delimiter", " ")];
    assert_eq!(read(&custom, r"1 'it\'s \\ \n'"), [r"1|it's \ \n"]);
}

#[test]
fn forcing_changes_what_is_null() {
    let data = "1,\n2,\"\"\n";
    let force = |options: Pairs| read(&[CSV, options].concat(), data);
    assert_eq!(force(&[("force_not_null", "name")]), ["1|", "2|"]);
    assert_eq!(force(&[("force_null", "name")]), ["1|NULL", "2|NULL"]);
    assert_eq!(force(&[("force_null", "name"), ("force_not_null", "name")]), ["1|", "2|NULL"]);
}

#[test]
fn text_unescapes() {
    let data = "1\t\\N\n2\t\\\\N\n3\ta\\tb\\n\\101\\x41\\xg\\q\n4\ta\\\nb\n5\t\\\t\r\n";
    assert_eq!(read(&[], data), ["1|NULL", "2|\\N", "3|a\tb\nAAxgq", "4|a\nb", "5|\t"]);
    assert_eq!(read(&[], "1\ta\\\n"), ["1|a\n"]);
}

#[test]
fn the_marker_ends_the_data() {
    assert_eq!(read(&[], "1\ta\n\\.\nnot a row\n"), ["1|a"]);
    assert_eq!(read(CSV, "1,a\r\n\\.\r\nnot a row"), ["1|a"]);
    assert!(refusal(&[], "1\ta\\.b\n").contains("end-of-copy marker corrupt"));
}

#[test]
fn in_csv_the_marker_is_a_whole_line_whatever_the_delimiter() {
    let one = schema(&[("s", SqlType::Text)]);
    assert_eq!(lines(&copy_pieces(CSV, &one, &[b"a\n\\."]).unwrap()), ["a", "\\."]);
    assert_eq!(lines(&copy_pieces(&[], &one, &[b"a\n\\."]).unwrap()), ["a"]);

    let two = schema(&[("s", SqlType::Text), ("t", SqlType::Text)]);
    for (delimiter, quoted) in [(".", "\"\\\".\n"), ("\\", "\\\".\"\n")] {
        let pairs = [("format", "csv"), ("delimiter", delimiter)];
        let read = |data: &str| copy_pieces(&pairs, &two, &[data.as_bytes()]).unwrap();
        let rows = format!("a{delimiter}b\n").repeat(50);
        assert_eq!(lines(&read(&format!("{rows}\\.\n{rows}"))), ["a|b"; 50]);
        assert_eq!(write(&pairs, &read(quoted)[0]), quoted.as_bytes());
    }
}

#[test]
fn a_header_is_skipped_or_matched() {
    let header = |value| [("format", "csv"), ("header", value)];
    assert_eq!(read(&header("true"), "\"any\nthing\"\n1,a\n"), ["1|a"]);
    assert_eq!(read(&header("match"), "\u{FEFF}\"id\",name\r\n1,a\r\n"), ["1|a"]);
    assert_eq!(
        refusal(&header("match"), "name,id\n"),
        "22P04: column name mismatch in header line field 1: got \"name\", expected \"id\" \
         (COPY people, line 1: \"name,id\")"
    );
    assert!(refusal(&header("true"), "id,name\r1,a\r").contains("carriage return"));
}

#[test]
fn an_error_names_the_line_and_column() {
    assert_eq!(
        refusal(CSV, "1,\"a\nb\"\nx,c\n"),
        "22P02: invalid input syntax for type integer: \"x\" (COPY people, line 3, column id: \"x\")"
    );
    assert_eq!(
        refusal(CSV, "1,a\n2\n"),
        "22P04: missing data for column \"name\" (COPY people, line 2: \"2\")"
    );
    assert_eq!(
        refusal(CSV, "1,a,b\n"),
        "22P04: extra data after last expected column (COPY people, line 1: \"1,a,b\")"
    );
    assert_eq!(
        refusal(CSV, "1,a\n2,\"b\n3,c\n"),
        "22P04: unterminated CSV quoted field (COPY people, line 2)"
    );
    let invalid = refusal(CSV, b"1,caf\xE9\n");
    assert!(invalid.starts_with("22021") && invalid.ends_with("name: \"caf\\xe9\")"), "{invalid}");
}

#[test]
fn the_wrong_delimiter_gets_a_hint() {
    let error = copy_pieces(CSV, &people(), &[b"1;a\n"]).unwrap_err();
    assert_eq!(error.hint(), Some("The input may be CSV with the delimiter ';'."));
}

#[test]
fn null_is_refused_where_the_schema_forbids_it() {
    let schema = Arc::new(Schema::new(vec![SqlType::Integer.field("id", false)]));
    let error = copy_pieces(&[], &schema, &[b"1\n\\N\n"]).unwrap_err();
    assert_eq!(error.state().code(), "23502");
    assert_eq!(error.context(), Some("COPY people, line 2, column id"));
}

#[test]
fn utf16_is_named_even_behind_a_header() {
    for data in utf16_forms("id,name\r\n1,a\r\n") {
        assert!(refusal(&[("format", "csv"), ("header", "on")], data).contains("UTF-16"));
    }
}

#[test]
fn empty_input_has_no_rows() {
    assert!(read(CSV, "").is_empty() && read(CSV, "\u{FEFF}").is_empty());
}

#[test]
fn a_row_without_end_is_refused_at_the_limit() {
    let format = CopyFormat::from_options(options(CSV)).unwrap();
    let mut decoder = CopyDecoder::new(&format, "people", people()).unwrap();
    let piece = vec![b'x'; MAX_COPY_ROW_BYTES / 4 + 1];
    let error = (0..4).find_map(|_| decoder.push(&piece).err()).unwrap();
    assert_eq!(error.state().code(), "54000");
}

#[test]
fn long_input_comes_in_batches() {
    let batches = copy_pieces(CSV, &people(), &["1,a\n".repeat(70_000).as_bytes()]).unwrap();
    assert_eq!(batches.iter().map(RecordBatch::num_rows).collect::<Vec<_>>(), [65_536, 4_464]);
}

#[test]
fn output_is_quoted_and_escaped_as_needed() {
    let rows = batch("1,\n2,\"\"\n3,\"a,\"\"b\"\"\"\n4,\"x\n\t\\\"\n");
    let text = |pairs| String::from_utf8(write(pairs, &rows)).unwrap();
    assert_eq!(text(&[]), "1\t\\N\n2\t\n3\ta,\"b\"\n4\tx\\n\\t\\\\\n");
    assert_eq!(
        text(&[("format", "csv"), ("header", "true"), ("force_quote", "id")]),
        "id,name\n\"1\",\n\"2\",\"\"\n\"3\",\"a,\"\"b\"\"\"\n\"4\",\"x\n\t\\\"\n"
    );
    let lone = copy_pieces(CSV, &schema(&[("s", SqlType::Text)]), &[b"\"\\.\"\n"]).unwrap();
    assert_eq!(write(CSV, &lone[0]), b"\"\\.\"\n");
}

#[test]
fn binary_follows_the_documented_layout() {
    let data = write(BINARY, &batch("7,\n"));
    let expected =
        b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x04\0\0\0\x07\xFF\xFF\xFF\xFF\xFF\xFF";
    assert_eq!(data, expected);
    assert_eq!(read(BINARY, &data), ["7|NULL"]);

    assert!(refusal(BINARY, "7,\n").contains("signature not recognized"));
    assert!(refusal(BINARY, &data[..25]).contains("unexpected EOF"));
    assert!(refusal(BINARY, [&data[..], b"x"].concat()).contains("after EOF marker"));
    assert!(refusal(BINARY, [&data[..19], b"\0\x03"].concat()).contains("count is 3, expected 2"));
    assert!(refusal(BINARY, [&data[..21], b"\x7F\0\0\0"].concat()).starts_with("54000"));
    assert!(refusal(BINARY, [&data[..21], b"\xFF\0\0\0"].concat()).contains("invalid field size"));
}
