//! What `/ingest` does with its rows.

use std::io::Write;
use std::net::Shutdown;

use freshet_harness::Streaming;
use serde_json::json;

use super::{LATE, STREAM, TIMED, added, gzip, refusal, start};

#[test]
fn rows_are_completed_as_by_insert_and_show_in_views_once_answered() {
    let (mut server, mut db, http) = start(
        "CREATE STREAM s (n INT, unit TEXT DEFAULT 'ms', note TEXT, ts TIMESTAMPTZ,
           share INT GENERATED ALWAYS AS (100 / n), arrived TIMESTAMPTZ AS PROCTIME());
         CREATE VIEW total AS SELECT sum(share) FROM s",
    );
    let body = r#"{"n": 1} {"n": 2, "unit": null} {"n": 4, "unit": "s", "ts": 1893456000}"#;
    let error = refusal(&http.post("/ingest/s", body), 400, "22007");
    assert!(error["hint"].as_str().unwrap().contains("epoch_unit"));
    assert_eq!(added(&http.post("/ingest/s?epoch_unit=seconds", body)), 3);
    assert_eq!(added(&http.post("/ingest/s", "n\n5\n")), 1);
    assert_eq!(db.integer("SELECT * FROM total"), 195);
    let error = refusal(&http.post("/ingest/s", r#"{"n": 1} {"n": 0}"#), 400, "22012");
    assert_eq!(error["context"], "ingest into s, row 2, column share");
    refusal(&http.post("/ingest/s", "n,share\n1,1\n"), 400, "42703");

    server.crash_and_restart();
    let rows =
        "SELECT concat_ws(' ', n, unit, note, ts, share, arrived <= now()) FROM s ORDER BY n";
    let expected = ["1 ms 100 t", "2 50 t", "4 s 2030-01-01 00:00:00+00 25 t", "5 ms 20 t"];
    assert_eq!(server.connect().lines(rows), expected);
}

#[test]
fn a_table_keeps_its_key_and_only_streams_and_tables_take_rows() {
    let (_server, mut db, http) = start(
        r#"CREATE SCHEMA app; CREATE TABLE app."My ""t"".x" (n INT PRIMARY KEY);
           CREATE VIEW v AS SELECT count(*) FROM app."My ""t"".x""#,
    );
    let path = "/ingest/app.My%20%22t%22.x";
    assert_eq!(added(&http.post(path, "n\n1\n2\n")), 2);
    let error = refusal(&http.post(path, "n\n3\n2\n"), 409, "23505");
    assert!(error["context"].as_str().unwrap().ends_with("row 2"), "{error}");
    assert_eq!(db.integer("SELECT * FROM v"), 2);

    for name in ["nothing", "nowhere.v", "v%22%20FROM%20STDIN;--"] {
        assert_eq!(http.post(&format!("/ingest/{name}"), "{}").status, 404, "{name}");
    }
    for name in ["v", "freshet.relations"] {
        refusal(&http.post(&format!("/ingest/{name}"), "{}"), 400, "42809");
    }
    refusal(&http.post("/ingest/%ff", "{}"), 400, "08P01");
}

#[test]
fn the_answer_warns_of_late_rows_and_of_keys_that_fill_nothing() {
    let (_server, _, http) = start(TIMED);
    let answer = http.post("/ingest/timed", [LATE, LATE].join("\n")).json();
    let warning = answer["warnings"][0]["message"].as_str().unwrap();
    assert!(warning.starts_with("2 rows were late for view \"minutes\""), "{answer}");
    let answer = http.post("/ingest/timed", r#"{"TS": "2020-01-01 13:00", "tz": 1}"#).json();
    let message = "key \"tz\" was ignored: no column of that name takes it";
    let warning = json!({"severity": "WARNING", "code": "01000", "message": message});
    assert_eq!(answer, json!({"rows": 1, "warnings": [warning]}));
}

#[test]
fn a_body_that_is_too_large_or_cut_off_adds_nothing() {
    const MB: usize = 1 << 20;
    let (_server, mut db, http) = start(STREAM);
    let announced = Streaming::read(http.begin("POST", "/ingest/s", 64 * MB + 1));
    refusal(&announced.unwrap().finish(), 413, "54000");

    // A repeated key has its body only hashed, which is the cheapest way to the limit.
    let keyed = http.header("Idempotency-Key", "k");
    assert_eq!(added(&keyed.post("/ingest/s", "")), 0);
    let swelling = gzip(" ".repeat(MB)).repeat(65);
    let response = keyed.header("Content-Encoding", "gzip").post("/ingest/s", swelling);
    let error = refusal(&response, 413, "54000");
    assert_eq!(error["message"], "the body is larger than the limit of 64 MB");

    // The answer comes long before this client has sent everything, and is not lost.
    for start in ["{\"note\": \"", "note\n"] {
        refusal(&http.post("/ingest/s", start.to_owned() + &"x".repeat(24 * MB)), 413, "54000");
    }

    let mut socket = http.begin("POST", "/ingest/s", 100);
    socket.write_all(b"{\"n\": 1}\n").unwrap();
    socket.shutdown(Shutdown::Write).unwrap();
    assert!(!Streaming::read(socket).is_ok_and(|response| response.head.status != 400));
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);
}
