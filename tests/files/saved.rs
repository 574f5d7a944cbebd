//! A file as people really save it reads as a clean one does, or else says why not.

use super::scene::{Scene, assert_hold, gzip, utf16};

const COLUMNS: &str = "id INT, user_name TEXT, cost NUMERIC(8,2)";
const CSV: &str = "format = 'csv'";
const CLEAN: &str = "id,user_name,cost\n1,Zoë 上,0.25\n2,\"a, b\",\n";
const ROWS: [&str; 2] = ["1|Zoë 上|0.25", "2|a, b|NULL"];

#[test]
fn csv_reads_the_same_however_it_was_saved() {
    let body = CLEAN.split_once('\n').unwrap().1;
    let texts = [
        CLEAN.to_owned(),
        body.to_owned(),
        format!("\u{FEFF}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace('\n', ",\n"),
        body.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n  \n,,\n"),
        format!("Costs for March,,\nExported: today\n\n{CLEAN}"),
        CLEAN.replace("0.25\n", "0.25\nid,user_name,cost\n"),
        "id;user_name;cost\n1;Zoë 上;0.25\n2;a, b;\n".to_owned(),
        "1\tZoë 上\t0.25\n2\ta, b\t\n".to_owned(),
        "sep=^\nid^user_name^cost\n1^Zoë 上^0.25\n2^a, b^\n".to_owned(),
        "COST , Note, User Name ,Id\n0.25, x, Zoë 上 , 1\n, y, \"a, b\" , 2\n".to_owned(),
        "\"id\",\"userName\",\"cost\"\n\"1\",\"Zoë 上\",\"0.25\"\n\"2\",\"a, b\",\"\"\n".to_owned(),
    ];
    let big_endian = CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let packed =
        [utf16(CLEAN), big_endian, gzip(CLEAN), [gzip(&CLEAN[..9]), gzip(&CLEAN[9..])].concat()];
    let mut scene = Scene::new();
    for file in texts.map(String::into_bytes).into_iter().chain(packed) {
        assert_eq!(scene.read(COLUMNS, CSV, &file).clean(), ROWS, "{}", file.escape_ascii());
    }
}

#[test]
fn spaces_and_empty_text_can_be_kept() {
    let mut scene = Scene::new();
    let mut read = |options, file| scene.read("a TEXT, b TEXT", options, file).clean();
    assert_eq!(read("format = 'csv', trim = false", " x , y\n,\n"), [" x | y", "NULL|NULL"]);
    assert_eq!(read(CSV, "a,b\n\" x \",\"\"\n"), [" x |"]);
    // Where everything is quoted, there is no other way to write NULL.
    assert_eq!(read(CSV, "\"a\",\"b\"\n\"x\",\"\"\n"), ["x|NULL"]);
    assert_eq!(read("format = 'csv', header = false", "a,b\n"), ["a|b"]);
}

#[test]
fn a_code_page_is_never_guessed() {
    let mut scene = Scene::new();
    let unstated = scene.read("line TEXT", "format = 'text'", b"ok\nZo\xEB\n");
    assert_eq!(unstated.rows, ["ok"]);
    assert_hold(&unstated.rejected, &["Set option \"encoding\""]);
    assert_eq!(
        scene.read("line TEXT", "encoding = 'WIN1252'", b"Zo\xEB \x80\n").clean(),
        ["Zoë €"]
    );
    // The second byte of the first character is that of `|`, and the last line is not GBK.
    let options = "format = 'csv', delimiter = '|', encoding = 'GBK'";
    let gbk = scene.read("a TEXT, b TEXT", options, b"\x83\x7C|\xC9\xCF\nx|\xFF\n");
    assert_eq!((gbk.rows, gbk.rejected.len()), (vec!["億|上".to_owned()], 1));
}

#[test]
fn a_bad_record_is_listed_with_its_file_and_line() {
    let file = "id,user_name,cost\n1,\"two\nlines\",1\nx,\"b\nc\",2\n3,\"open,3\n4,d\n5,e,5\n";
    let read = Scene::new().read(COLUMNS, CSV, file);
    assert_eq!(read.rows, ["1|two\nlines|1.00", "5|e|5.00"]);
    let expected = [
        "r1, line 4: column id: invalid input syntax for type integer: \"x\"|x,\"b\nc\",2",
        "r1, line 6: unterminated CSV quoted field|3,\"open,3",
        "r1, line 7: the header has 3 fields, but this record has 2|4,d",
    ];
    assert_eq!(read.rejected, expected);
}

#[test]
fn a_line_over_the_limit_is_listed_once() {
    let file = format!("a\n{}\nb\n{}", "x".repeat(3 << 20), "y".repeat(200));
    let read = Scene::new().read("line TEXT", "max_line_bytes = 100", file);
    assert_eq!(read.rows, ["a", "b"]);
    assert_hold(&read.rejected, &["line 2: line is longer", "line 4: line is longer"]);
}

#[test]
fn numbers_are_read_or_name_the_option_that_settles_them() {
    let mut scene = Scene::new();
    let mut read = |ty: &str, options: &str, values: &str| {
        let options = format!("format = 'text' {options}");
        scene.read(&format!("n {ty}"), &options, values.replace('|', "\n"))
    };
    let usual =
        read("NUMERIC", "", "1,234.5|1,000,000|12,34,567|1 234.5|1'000|(17.1)|17-|−4|１２|1.234");
    let plain = "1234.5|1000000|1234567|1234.5|1000|-17.1|-17|-4|12|1.234";
    assert_eq!(usual.clean().join("|"), plain);
    assert_eq!(read("INT", "", "12.0|1.2e4|-3.00").clean(), ["12", "12000", "-3"]);
    assert_hold(
        &read("NUMERIC", "", "12,5|1,234|1.234,5|1.000.000").rejected,
        &["decimal = ','"; 4],
    );
    assert_hold(&read("INT", "", "12.000").rejected, &["decimal = ','"]);
    let wrong = read("BIGINT", "", "1.5|1.23457E+15|1,2,3|(-1)|()|-|n/a|5 kg|1e|1 2");
    assert_hold(&wrong.rejected, &["invalid input syntax"; 10]);

    let comma = read("NUMERIC", ", decimal = ','", "12,5|1.234|1.234,5|1\u{A0}234,5|0.25");
    assert_eq!(comma.rows, ["12.5", "1234", "1234.5", "1234.5"]);
    assert_hold(&comma.rejected, &["another decimal mark"]);
    assert_eq!(read("INT", ", decimal = '.'", "1,234|12.000").clean(), ["1234", "12"]);

    let semicolons = scene.read("a INT, b NUMERIC", CSV, "1;0.25\n2;1.234\n");
    assert_eq!(semicolons.rows, ["1|0.25"]);
    assert_hold(&semicolons.rejected, &["cannot tell the decimal mark in \"1.234\""]);
}

#[test]
fn dates_are_read_or_name_the_option_that_settles_them() {
    let mut scene = Scene::new();
    let mut read = |options: &str, values: &str| {
        let options = format!("format = 'text' {options}");
        scene.read("t TIMESTAMP", &options, values.replace('|', "\n"))
    };
    let day = "2024-03-25 00:00:00";
    let usual = "25/03/2024|3/25/2024|25.03.2024|2024/03/25|25 Mar 2024|25-Mar-24|20240325";
    assert_eq!(read("", usual).clean(), [day; 7]);
    let clock = read("", "3/25/2024 1:05 PM|2024-03-25 13:05:00,250").clean();
    assert_eq!(clock, ["2024-03-25 13:05:00", "2024-03-25 13:05:00.25"]);
    assert_hold(&read("", "03/04/2024|25/03/24").rejected, &["date_order"; 2]);
    assert_hold(&read("", "1711324800|45376|45376.125|240325").rejected, &["epoch_unit"; 4]);

    let ordered = read(", date_order = 'dmy'", "03/04/2024|3-4-24|03/25/2024");
    assert_eq!(ordered.rows, ["2024-04-03 00:00:00"; 2]);
    assert_hold(&ordered.rejected, &["Check option \"date_order\""]);
    assert_eq!(read(", date_order = 'mdy'", "03/04/2024").clean(), ["2024-03-04 00:00:00"]);

    let seconds = read(", epoch_unit = 'seconds'", "1711324800|-0.5|1711324800000");
    assert_eq!(seconds.rows, [day, "1969-12-31 23:59:59.5"]);
    assert_hold(&seconds.rejected, &["Check option \"epoch_unit\""]);
    let serial = read(", epoch_unit = 'spreadsheet'", "45376|45376.4270833333").clean();
    assert_eq!(serial, [day, "2024-03-25 10:15:00"]);
}

#[test]
fn json_takes_what_it_can_exactly() {
    let columns = "id BIGINT, n NUMERIC(30,10), tag TEXT DEFAULT 'none', doc JSONB, ts TIMESTAMP";
    let file = r#"{"ID": 9007199254740993, "n": 12345678901234567890.0123456789, "other": 1}
        {"id": 2.0, "Tag": null, "doc": {"b": [1], "a": null}, "ts": 1711324800123}
        {"id": 3,}
        {"n": "1.234,5"}"#;
    let options = "format = 'json', epoch_unit = 'milliseconds', decimal = ','";
    let read = Scene::new().read(columns, options, utf16(file));
    let rows = [
        "9007199254740993|12345678901234567890.0123456789|none|NULL|NULL",
        r#"2|NULL|NULL|{"a": null, "b": [1]}|2024-03-25 00:00:00.123"#,
        "NULL|1234.5000000000|none|NULL|NULL",
    ];
    assert_eq!(read.rows, rows);
    assert_hold(&read.rejected, &["r1, line 3: invalid JSON"]);
}

#[test]
fn a_header_must_name_every_column_without_a_default() {
    let mut scene = Scene::new();
    let columns = "id INT, tag TEXT DEFAULT 'none', note TEXT DEFAULT NULL";
    assert_eq!(scene.read(columns, CSV, "id,x,y\n1,2,3\n").clean(), ["1|none|NULL"]);
    let other_names =
        scene.read(COLUMNS, "format = 'csv', header = true", "Title\nNr;Wer;€\n1;a;2\n");
    assert_eq!(other_names.clean(), ["1|a|2.00"]);
    let no_header = scene.read("id INT, error TEXT", CSV, "1,Error\n2,none\n");
    assert_eq!(no_header.clean(), ["1|Error", "2|none"]);
    let word_list = scene.read("word TEXT", CSV, "one\nword\ntwo\n");
    assert_hold(&word_list.rejected, &["line 1: the line is above the header"]);
}

#[test]
fn a_file_that_cannot_be_read_at_all_is_refused_by_cause() {
    let mut scene = Scene::new();
    let cases: [(&str, &[u8], &str); 8] = [
        (CSV, b"cost,id,username2\n", "should be called \"username2\""),
        (CSV, b"id,user_name,cost,Cost ,ID,cost\n", "fields 3 and 6 both name column \"cost\""),
        ("format = 'csv', header = true", b"a,b\n1,2\n", "is a header for these columns"),
        ("format = 'csv', header = 'match'", b"cost,id,user_name\n", "not the columns, in order"),
        (CSV, b"PK\x03\x04....", "a ZIP archive or a workbook"),
        ("format = 'json'", b"[\n  {\"id\": 1}\n]\n", "one JSON array"),
        ("format = 'json'", b"{\n  \"id\": 1\n}\n", "indented JSON"),
        ("format = 'parquet'", b"id\n1\n", "not Parquet"),
    ];
    for (options, file, expected) in cases {
        scene.write("f", file);
        for kind in ["STREAM", "TABLE"] {
            let options = format!("{options}, follow = false");
            assert_hold(
                &[scene.refusal(&format!("{kind} s ({COLUMNS})"), "f", &options)],
                &[expected],
            );
        }
    }
    scene.write("f", "ada;12,5\n");
    assert_hold(&[scene.refusal("STREAM s (a TEXT, b TEXT)", "f", CSV)], &["\"delimiter\""]);
    let missing = scene.refusal("STREAM s (a TEXT)", "*.txt", "follow = false");
    assert_hold(&[missing], &["there is no file at"]);
}
