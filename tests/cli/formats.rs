//! `freshet run --format`.

use serde_json::{Value, json};

use super::shell::Shell;

const SCRIPT: &str = r#"
    SET TimeZone = 'Asia/Tokyo';
    CREATE TABLE t (n INT, "a ""name""" TEXT, at TIMESTAMPTZ, tags TEXT[], doc JSONB, ok BOOL);
    INSERT INTO t VALUES (1, E'a,"b"\n', '2024-01-01 00:00+00', '{x,y}', '{"k": [1.5]}', true),
        (2, '', NULL, NULL, NULL, NULL);
    SELECT * FROM t ORDER BY n;
    SELECT n FROM t WHERE false;"#;

#[test]
fn csv_has_a_header_for_each_result_and_no_tags() {
    let ended = Shell::new().start_with_input("run - --format csv", SCRIPT).wait();
    let expected = r#"n,"a ""name""",at,tags,doc,ok
1,"a,""b""
",2024-01-01 09:00:00+09,"{x,y}","{""k"": [1.5]}",t
2,"",,,,
n
"#;
    assert_eq!(ended.succeeded(), expected);
}

#[test]
fn json_has_an_object_on_each_line_and_nothing_else() {
    let ended = Shell::new().start_with_input("FRESHET_FORMAT=json run -", SCRIPT).wait();
    let rows: Vec<Value> = ended.succeeded().lines().map(|line| line.parse().unwrap()).collect();
    let expected = [
        json!({"n": 1, "a \"name\"": "a,\"b\"\n", "at": "2024-01-01 09:00:00+09",
               "tags": ["x", "y"], "doc": {"k": [1.5]}, "ok": true}),
        json!({"n": 2, "a \"name\"": "", "at": null, "tags": null, "doc": null, "ok": null}),
    ];
    assert_eq!(rows, expected);
}

#[test]
fn many_batches_and_endless_ones_are_printed_as_they_come() {
    let shell = Shell::new();
    let script = "SELECT * FROM generate_series(1, 20000) AS numbers (n);
        CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('last'); SUBSCRIBE t";
    for (format, lines) in [("csv", 20_003), ("json", 20_001)] {
        let mut running = shell.start_with_input(&format!("run - --format {format}"), script);
        running.wait_for("last");
        assert_eq!(running.stop("INT").succeeded().lines().count(), lines);
    }
}

#[test]
fn a_table_lines_up_by_the_cells_that_characters_take() {
    // Each takes two cells: ideographs, emoji old and new, and letters with combining marks.
    let values = ["ab", "世", "✅", "🦀", "e\u{301}e\u{301}", "น\u{e49}น\u{e49}"];
    let rows = values.map(|value| format!("('{value}', 1)")).join(", ");
    let ended = Shell::new().script(format!("SELECT * FROM (VALUES {rows}) AS t (s, n)"));
    let printed: Vec<_> = ended.succeeded().lines().skip(2).take(values.len()).collect();
    assert_eq!(printed, values.map(|value| format!(" {value} | 1")));
}
