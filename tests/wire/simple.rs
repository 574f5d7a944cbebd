//! Query strings: several statements, transactions, errors and notices.

use freshet_harness::Server;
use postgres::error::ErrorPosition;

use super::raw::*;
use crate::FRESHET;

#[test]
fn each_statement_of_a_string_is_answered() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    assert_eq!(
        raw.query(
            "CREATE TABLE t (n INT, s TEXT); INSERT INTO t VALUES (1, NULL);; SELECT * FROM t"
        ),
        ["CREATE TABLE", "INSERT 0 1", "Columns n:23|s:25", "Row 1|NULL", "SELECT 1", "Ready I"]
    );
    for nothing in ["", " ; ", "-- a comment"] {
        assert_eq!(raw.query(nothing), ["Empty", "Ready I"]);
    }
}

#[test]
fn an_error_discards_the_strings_writes_and_skips_its_rest() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT PRIMARY KEY)");
    assert_eq!(
        raw.query("INSERT INTO t VALUES (1); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)"),
        ["INSERT 0 1", "ERROR 23505", "Ready I"]
    );
    assert_eq!(raw.query("INSERT INTO t VALUES (3); SELEC"), ["ERROR 42601", "Ready I"]);
    let failing_late = raw.query("INSERT INTO t VALUES (0); SELECT 1 / n FROM t");
    assert_eq!(failing_late[failing_late.len() - 2..], ["ERROR 22012", "Ready I"]);
    assert_eq!(server.connect().integer("SELECT count(*) FROM t"), 0);
}

#[test]
fn ready_for_query_tells_the_transaction_status() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    assert_eq!(raw.query("BEGIN"), ["BEGIN", "Ready T"]);
    assert_eq!(raw.query("SELECT * FROM missing"), ["ERROR 42P01", "Ready E"]);
    assert_eq!(raw.query("SELECT 1"), ["ERROR 25P02", "Ready E"]);
    assert_eq!(raw.query("COMMIT"), ["ROLLBACK", "Ready I"]);
}

#[test]
fn errors_and_notices_carry_their_fields() {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    let error = client.error("SELECT 'é'; SELECT * FROM missing");
    assert_eq!(error.position(), Some(&ErrorPosition::Original(27)), "characters, not bytes");

    client.run("CREATE TABLE t (n INT PRIMARY KEY); CREATE VIEW v AS SELECT 1 / n AS q FROM t");
    assert!(client.error("INSERT INTO t VALUES (1), (1)").detail().unwrap().contains("(n)=(1)"));
    assert!(client.error("DROP TABLE t").hint().unwrap().contains("CASCADE"));

    let mut raw = Raw::connect(&server);
    assert_eq!(
        raw.query("DROP TABLE IF EXISTS missing"),
        ["NOTICE 00000", "DROP TABLE", "Ready I"]
    );
    let answers = raw.query("INSERT INTO t VALUES (0)");
    assert!(answers[0].starts_with("WARNING"), "{answers:?}");
    assert_eq!(answers[1..], ["INSERT 0 1", "Ready I"]);
}

#[test]
fn a_result_streams_before_it_is_complete() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.send(&[query("SELECT * FROM generate_series(1, 1000000000000)")]);
    assert!(raw.next().starts_with("Columns"));
    for number in 1..=20_000 {
        assert_eq!(raw.next(), format!("Row {number}"));
    }
}

#[test]
fn a_client_that_closes_its_sending_half_is_still_answered() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.send(&[query("SELECT 1 AS n")]);
    raw.close_sending_half();
    assert_eq!(raw.exchange(&[]), ["Columns n:23", "Row 1", "SELECT 1", "Ready I"]);
}

#[test]
fn psql_points_at_the_error() {
    let server = Server::start(FRESHET);
    let output = server.psql(&["-c", "SELECT 1 AS one", "-c", "SELECT * FROM missing"], "");
    assert_eq!(String::from_utf8_lossy(&output.stdout), " one \n-----\n   1\n(1 row)\n\n");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(errors.contains("LINE 1: SELECT * FROM missing\n                      ^"), "{errors}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_large_result_is_never_held_whole() {
    const ROWS: usize = 600_000;
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.send(&[query(&format!(
        "SELECT repeat('x', 1000), n FROM generate_series(1, {ROWS}) g (n)"
    ))]);
    let frames = std::iter::from_fn(|| raw.frame()).take_while(|(tag, _)| *tag != b'Z');
    assert_eq!(frames.filter(|(tag, _)| *tag == b'D').count(), ROWS);

    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    let kilobytes: usize = peak.parse().unwrap();
    assert!(kilobytes < ROWS / 2, "{kilobytes} kB for a result of {ROWS} kB");
}
