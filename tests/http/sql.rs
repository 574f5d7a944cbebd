//! The endpoint through which the console runs SQL.

use freshet_harness::{Streaming, eventually};
use serde_json::{Value, json};

use super::{LATE, STREAM, TIMED, added, ask, next, refusal, run, start};
use crate::fill::Gate;

fn types(lines: &[Value]) -> Vec<&str> {
    lines.iter().map(|line| line["type"].as_str().unwrap()).collect()
}

fn rest(mut answer: Streaming) -> Vec<Value> {
    std::iter::from_fn(|| next(&mut answer)).collect()
}

#[test]
fn a_script_streams_columns_text_tags_and_notices() {
    let (_server, _, http) = start(TIMED);
    let sql = r#"DROP TABLE IF EXISTS nothing; SET TIME ZONE 'Asia/Tokyo';
        SELECT 1.50::NUMERIC(3,2) AS n, NULL::INT AS no, E'<"\n' AS t, TIMESTAMPTZ '2030-01-01Z' AS ts"#;
    let lines = rest(ask(&http, &json!({"sql": sql})));
    assert_eq!(
        types(&lines),
        ["notice", "complete", "complete", "columns", "rows", "complete", "end"]
    );
    assert_eq!(lines[0]["severity"], "NOTICE");
    let columns = json!([
        {"name": "n", "type": "numeric(3,2)"},
        {"name": "no", "type": "integer"},
        {"name": "t", "type": "text"},
        {"name": "ts", "type": "timestamp with time zone"},
    ]);
    assert_eq!(lines[3], json!({"type": "columns", "columns": columns, "live": false}));
    assert_eq!(lines[4]["rows"], json!([["1.50", null, "<\"\n", "2030-01-01 09:00:00+09"]]));
    assert_eq!(lines[5], json!({"type": "complete", "tag": "SELECT 1", "truncated": false}));

    let late = run(&http, "INSERT INTO timed VALUES ('2019-01-01')");
    assert_eq!([&late[0]["severity"], &late[1]["tag"]], ["WARNING", "INSERT 0 1"]);
    assert_eq!(types(&run(&http, " -- nothing")), ["end"]);

    refusal(&http.post("/console/sql", r#"{"sql": "SELECT 1"}"#), 415, "08P01");
    refusal(&ask(&http, &json!({"sql": "", "rows": 5})).finish(), 400, "08P01");
    refusal(&ask(&http, &json!({"sql": " ".repeat(1 << 20)})).finish(), 413, "54000");
}

#[test]
fn each_statement_commits_and_the_first_error_is_placed_in_the_script() {
    let (_server, mut db, http) = start(STREAM);
    let sql = "INSERT INTO s VALUES (1, 'é😀');\nSELECT nite FROM s; INSERT INTO s VALUES (2)";
    let lines = run(&http, sql);
    assert_eq!(types(&lines), ["complete", "error"]);
    let position = sql.split("nite").next().unwrap().chars().count() + 1;
    assert_eq!((&lines[1]["code"], &lines[1]["position"]), (&json!("42703"), &json!(position)));
    assert!(lines[1]["hint"].as_str().unwrap().contains("note"), "{}", lines[1]);

    assert_eq!(
        run(&http, "BEGIN; INSERT INTO s VALUES (10); SELECT 1/0").last().unwrap()["code"],
        "22012"
    );
    let left_open = run(&http, "BEGIN; INSERT INTO s VALUES (100)");
    assert_eq!(types(&left_open), ["complete", "complete", "notice", "end"]);
    run(&http, "BEGIN; INSERT INTO s VALUES (1000); COMMIT");
    assert_eq!(db.integer("SELECT sum(n) FROM s"), 1001);
    assert_eq!(run(&http, "COPY s FROM STDIN")[0]["code"], "0A000");
}

#[test]
fn a_result_ends_at_the_row_limit() {
    let (_server, _, http) = start(STREAM);
    for (rows, limit, sent, truncated) in [
        (3_i64, Some(3), 3, false),
        (1_000_000_000_000, None, 1000, true),
        (20_000, Some(19_999), 19_999, true),
    ] {
        let sql = format!("SELECT * FROM generate_series(1, {rows})");
        let lines = rest(ask(&http, &json!({"sql": sql, "limit": limit})));
        let values = lines.iter().filter_map(|line| line["rows"].as_array()).flatten();
        assert!(values.map(|row| row[0].as_str().unwrap().parse::<i64>().unwrap()).eq(1..=sent));
        assert_eq!(lines[lines.len() - 2]["truncated"], truncated);
    }
}

#[test]
fn a_subscription_is_live_until_the_server_stops() {
    let (mut server, _, http) = start(TIMED);
    let mut answer = ask(&http, &json!({"sql": "SUBSCRIBE timed", "limit": 1}));
    assert_eq!(next(&mut answer).unwrap()["live"], true);
    assert_eq!(next(&mut answer).unwrap()["rows"][0][2], "2020-01-01 12:00:00");
    added(&http.post("/ingest/timed", LATE));
    assert_eq!(next(&mut answer).unwrap()["rows"][0][2], "2020-01-01 11:00:00");
    assert!(server.stop().success());
    assert_eq!(rest(answer)[0]["code"], "57P01");
    assert!(!server.log().contains("still busy"));
}

#[test]
fn a_fill_tells_how_it_is_getting_on_and_ends_when_its_client_leaves() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(&format!("{STREAM}; INSERT INTO s SELECT * FROM generate_series(1, 4096)"));
    gate.shut();
    let sql = "CREATE VIEW v AS SELECT count(*) FROM s; INSERT INTO s VALUES (0)";
    let mut answer = ask(&server.http(), &json!({"sql": sql}));
    let notice = next(&mut answer).unwrap();
    assert!(notice["message"].as_str().unwrap().starts_with("filling view \"v\""), "{notice}");
    drop(answer);
    // The name is free only once the fill is given up, and the gate is still shut.
    db.run("SET statement_timeout = '1s'");
    eventually(|| db.batch_execute("CREATE TABLE v (n INT)").is_ok());
    assert_eq!(db.integer("SELECT count(*) FROM s"), 4096);
}
