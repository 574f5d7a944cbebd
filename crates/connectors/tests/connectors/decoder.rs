//! Text, CSV and JSON lines as sources read them.

use std::sync::Arc;

use arrow::datatypes::Schema;
use freshet_connectors::Batch;
use freshet_connectors::format::{Format, MAX_PAYLOAD_BYTES, MAX_RECORD_LINES, MessageDecoder};
use freshet_types::SqlType;

use crate::tables::{
    CSV, JSON, Pairs, columns, decode_pieces, decoder, lines, options, payloads, people, schema,
    utf16_forms,
};

fn decode(pairs: Pairs, schema: &Schema, data: impl AsRef<[u8]>) -> Batch {
    decode_pieces(pairs, &columns(schema), &[data.as_ref()])
}

fn one_column() -> Arc<Schema> {
    schema(&[("line", SqlType::Text)])
}

#[test]
fn text_takes_each_line_as_it_is() {
    let batch = decode(&[], &one_column(), "\u{FEFF}a,\"b\r\n\n\\N\n\\.\n 你好 ");
    assert_eq!(lines(&batch.rows), ["a,\"b", "", "\\N", "\\.", " 你好 "]);
}

#[test]
fn a_line_that_is_not_utf8_costs_only_itself() {
    let batch = decode(&[], &one_column(), b"\xFF\xFEx\none\nca\xE9\nnul\0\ntwo\n");
    assert_eq!(lines(&batch.rows), ["one", "two"]);
    assert_eq!(payloads(&batch), ["\\xff\\xfex", "ca\\xe9", "nul\\x00"]);
}

#[test]
fn no_line_of_utf16_is_taken() {
    // 上 has a line feed for one of its two bytes.
    for data in utf16_forms("one\n上海上\ntwo\n") {
        let batch = decode(&[], &one_column(), data);
        assert!(batch.rows.is_empty() && !batch.rejected.is_empty());
        assert!(batch.rejected.iter().all(|rejected| rejected.detail.contains("UTF-16")));
    }
}

#[test]
fn a_long_line_is_set_aside_once_and_at_once() {
    let mut decoder = decoder(&[("max_line_bytes", "8000")], &columns(&one_column()));
    let mut batch = Batch::default();
    for _ in 0..100 {
        decoder.push("é".repeat(500).as_bytes(), &mut batch).unwrap();
    }
    assert_eq!(payloads(&batch), ["é".repeat(MAX_PAYLOAD_BYTES / 2) + "..."]);
    assert_eq!(batch.rejected[0].detail, "line is longer than the limit of 8000 bytes");

    let longest = "x".repeat(8000);
    decoder.push(format!("its end\n{longest}\n").as_bytes(), &mut batch).unwrap();
    assert_eq!((lines(&batch.rows), batch.rejected.len()), (vec![longest], 1));
}

#[test]
fn input_that_is_cut_off_does_not_end_in_half_a_row() {
    let (mut decoder, mut batch) = (decoder(CSV, &columns(&people())), Batch::default());
    decoder.push(b"1,ada\n2,gra", &mut batch).unwrap();
    decoder.abort(&mut batch).unwrap();
    assert_eq!(lines(&batch.rows), ["1|ada"]);
    assert_eq!(payloads(&batch), ["2,gra"]);
}

#[test]
fn a_bad_csv_record_costs_only_itself() {
    let batch =
        decode(CSV, &people(), "1,a\nx,b\n2\n\n3,c,d\n4,\"e\"f\nx,\"g\n5,h\"\n6,5\" disk\r\n");
    assert_eq!(lines(&batch.rows), ["1|a", "6|5\" disk"]);
    assert_eq!(payloads(&batch), ["x,b", "2", "3,c,d", "4,\"e\"f", "x,\"g\n5,h\""]);
    assert_eq!(batch.rejected[0].detail, "column id: invalid input syntax for type integer: \"x\"");
}

#[test]
fn a_row_that_fails_late_leaves_nothing_in_earlier_columns() {
    let schema =
        Schema::new(vec![SqlType::Text.field("a", true), SqlType::Integer.field("b", false)]);
    let batch = decode(CSV, &schema, "one,1\ntwo,x\n,\nfour,4\n");
    assert_eq!(lines(&batch.rows), ["one|1", "four|4"]);
    assert!(batch.rejected[1].detail.contains("not-null"));
}

#[test]
fn a_stray_quote_does_not_swallow_the_lines_after_it() {
    let batch = decode(CSV, &people(), "1,\"a\n2,b\n3,\"c\"\n4,\"two\nlines\"\n5,\"d\n6,e\n");
    assert_eq!(lines(&batch.rows), ["2|b", "3|c", "4|two\nlines", "6|e"]);
    assert_eq!(payloads(&batch), ["1,\"a", "5,\"d"]);

    let (mut decoder, mut batch) = (decoder(CSV, &columns(&people())), Batch::default());
    decoder
        .push(format!("1,\"a\n{}", "2,b\n".repeat(MAX_RECORD_LINES)).as_bytes(), &mut batch)
        .unwrap();
    assert_eq!((lines(&batch.rows).len(), decoder.open_record()), (MAX_RECORD_LINES, None));
}

#[test]
fn csv_options_apply() {
    let pairs = [("format", "csv"), ("delimiter", " "), ("header", "true"), ("null", "-")];
    assert_eq!(lines(&decode(&pairs, &people(), "id name\n1 -\n- b\n").rows), ["1|NULL", "NULL|b"]);
}

#[test]
fn nothing_is_taken_after_a_header_that_does_not_match() {
    let pairs = [("format", "csv"), ("header", "match")];
    assert_eq!(lines(&decode(&pairs, &people(), "id,name\n1,2\n").rows), ["1|2"]);
    let batch = decode(&pairs, &people(), "name,id\n1,2\n");
    assert!(batch.rows.is_empty());
    assert_eq!(payloads(&batch), ["name,id", "1,2"]);
}

#[test]
fn a_header_may_use_other_names_or_another_order_but_not_both() {
    let pairs = [("format", "csv"), ("header", "true")];
    assert_eq!(lines(&decode(&pairs, &people(), "ID,who\n1,2\n").rows), ["1|2"]);
    assert_eq!(lines(&decode(&pairs, &people(), "Name,ID\n1,2\n").rows), ["2|1"]);
    let batch = decode(&pairs, &people(), "who,ID\n1,2\n");
    assert!(batch.rows.is_empty());
    assert!(batch.rejected[1].detail.starts_with("no field is named for column \"name\""));
}

#[test]
fn a_stated_encoding_is_converted_wherever_the_bytes_are_cut() {
    let [data, ..] = &utf16_forms("one\n上😀\ntwo")[..] else { panic!("no form") };
    let pieces: Vec<_> = data.chunks(1).collect();
    let batch = decode_pieces(&[("encoding", "UTF-16")], &columns(&one_column()), &pieces);
    assert_eq!(lines(&batch.rows), ["one", "上😀", "two"]);
}

#[test]
fn each_message_is_one_row_or_one_rejection() {
    let cases = [
        (CSV, ["1,a\r\n", "2,\"b\nc\"", "", "3,d\n4,e", "5,\"f", "6,g"]),
        (
            JSON,
            [
                r#"{"id":1,"name":"a"}"#,
                "{\"id\":2,\n\"name\":\"b\\nc\"}",
                "",
                "{}{}",
                "{",
                r#"{"id":6,"name":"g"}"#,
            ],
        ),
    ];
    for (pairs, messages) in cases {
        let format = Format::take(&mut options(pairs)).unwrap();
        let mut decoder = MessageDecoder::new(&format, &columns(&people())).unwrap();
        let push = |at: usize| decoder.push(messages[at].as_bytes(), &at).unwrap();
        let places: Vec<_> = (0..6).filter_map(push).map(|it| it.detail[..2].to_owned()).collect();
        assert_eq!(places, ["2:", "3:", "4:"]);
        assert_eq!(lines(&decoder.finish().unwrap()), ["1|a", "2|b\nc", "6|g"]);
    }
}

#[test]
fn json_keys_name_columns() {
    let data = r#"{"name": "a\n\u00e9\ud83d\ude00", "id": 1, "other": {"id": 9}}
        {"ID": "2", "Name": 2.50}

        {"id": 3, "Id": 9, "n\u0061me": "first", "name": "last"}
        {"id": null}"#;
    let batch = decode(JSON, &people(), data);
    assert_eq!(lines(&batch.rows), ["1|a\né😀", "2|2.50", "3|last", "NULL|NULL"]);
    assert_eq!(batch.rejected, []);
}

#[test]
fn json_numbers_are_exact() {
    let schema = schema(&[("big", SqlType::BigInt), ("n", SqlType::Numeric(Some((38, 8))))]);
    let batch =
        decode(JSON, &schema, r#"{"big":9007199254740993,"n":12345678901234567890.12345678}"#);
    assert_eq!(lines(&batch.rows), ["9007199254740993|12345678901234567890.12345678"]);
}

#[test]
fn nested_json_goes_into_json_and_arrays() {
    let array = |item| SqlType::Array(Box::new(item));
    let schema = schema(&[
        ("j", SqlType::Json),
        ("b", SqlType::Jsonb),
        ("n", array(SqlType::Integer)),
        ("s", array(SqlType::Text)),
    ]);
    let data = r#"{"j":{"b":1,  "a":[]},"b":{"b":1,"a":"x"},"n":[1 , null,3],"s":["a\"\\,","NULL",""]}
        {"j":"text","b":7,"n":[ ],"s":[{"k":1}]}"#;
    assert_eq!(
        lines(&decode(JSON, &schema, data).rows),
        [
            r#"{"b":1,  "a":[]}|{"a": "x", "b": 1}|{1,NULL,3}|{"a\"\\,","NULL",""}"#,
            r#""text"|7|{}|{"{\"k\":1}"}"#
        ]
    );
}

#[test]
fn bad_json_costs_only_itself() {
    let schema = schema(&[("id", SqlType::Integer), ("ts", SqlType::TimestampTz)]);
    let bad = [r#"{"id":1"#, "[1]", r#"{"id":1} x"#, r#"{"id":1.5}"#, r#"{"ts":20240101}"#];
    let deep = format!("{{\"id\":{}}}", "[".repeat(100_000));
    let batch = decode(JSON, &schema, format!("{}\n{deep}\n{{\"id\":2}}", bad.join("\n")));
    assert_eq!(lines(&batch.rows), ["2|NULL"]);
    assert_eq!(payloads(&batch)[..5], bad);
    assert_eq!(batch.rejected.len(), 6);
}

#[test]
fn a_missing_key_leaves_a_column_to_its_default() {
    let mut columns = columns(&people());
    columns[1].has_default = true;
    let data = b"{\"id\":1}\n{\"id\":2}\n{\"id\":3,\"name\":null}\n{\"id\":4}\n";
    assert_eq!(lines(&decode_pieces(JSON, &columns, &[data]).rows), ["1", "2", "3|NULL", "4"]);
}
