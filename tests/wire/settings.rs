//! Settings, as they show on the wire.

use freshet_harness::Server;

use super::raw::*;
use crate::FRESHET;

#[test]
fn a_change_is_reported_when_it_is_made_and_when_it_is_undone() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::open(&server);
    raw.exchange(&[startup(PROTOCOL_3_0, &[("user", "ada"), ("TimeZone", "asia/tokyo")])]);
    raw.query("CREATE ROLE bi");
    for (sql, reported) in [
        ("BEGIN; SET LOCAL TIME ZONE 'Europe/Berlin'", "TimeZone=Europe/Berlin"),
        ("SAVEPOINT a; SET timezone TO 'UTC'", "TimeZone=UTC"),
        ("ROLLBACK TO a", "TimeZone=Europe/Berlin"),
        ("COMMIT", "TimeZone=Asia/Tokyo"),
        ("SET TIME ZONE INTERVAL '+02:00' HOUR TO MINUTE", "TimeZone=<+02>-02"),
        ("RESET TIME ZONE", "TimeZone=Asia/Tokyo"),
        ("SET ROLE bi", "is_superuser=off"),
        ("DISCARD ALL", "is_superuser=on"),
        ("SELECT set_config('application_name', 'a', false)", "application_name=a"),
        ("RESET ALL", "application_name="),
    ] {
        let answers = raw.query(sql);
        let settings: Vec<_> =
            answers.iter().filter_map(|it| it.strip_prefix("Setting ")).collect();
        assert_eq!(settings, [reported], "{sql}: {answers:?}");
    }
}

#[test]
fn a_prepared_statement_follows_the_time_zone_and_the_search_path() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE SCHEMA a; CREATE VIEW v AS SELECT 1 AS n; CREATE VIEW a.v AS SELECT 2 AS n");
    let sql = "SELECT n, $1::timestamptz = '2024-01-01 00:00', $1::timestamptz FROM v";
    raw.exchange(&[parse("p", sql, &[]), sync()]);
    let run = [bind("", "p", &["2024-01-01 00:00"]), execute("", 0), sync()];
    assert_eq!(raw.exchange(&run)[1], "Row 1|t|2024-01-01 00:00:00+00");
    raw.query("SET TIME ZONE 'Asia/Tokyo'");
    assert_eq!(raw.exchange(&run)[1], "Row 1|t|2024-01-01 00:00:00+09");
    raw.query("SET search_path = a");
    assert_eq!(raw.exchange(&run)[1], "Row 2|t|2024-01-01 00:00:00+09");
}

#[test]
fn a_statement_that_sql_prepared_can_be_bound() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("PREPARE p (INT) AS SELECT $1 + 1 AS n");
    let answers =
        raw.exchange(&[describe('S', "p"), bind("", "p", &["1"]), execute("", 0), sync()]);
    assert_eq!(answers, ["Parameters 23", "Columns n:23", "Bound", "Row 2", "SELECT 1", "Ready I"]);
    assert_eq!(raw.exchange(&[parse("p", "SELECT 1", &[]), sync()]), ["ERROR 42P05", "Ready I"]);
    let answers = raw.exchange(&[parse("", "EXECUTE p (2)", &[]), describe('S', ""), sync()]);
    assert_eq!(answers[2], "Columns n:23");
}

#[test]
fn statement_timeout_ends_a_subscription_and_a_wait_for_one() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE STREAM s (n INT); DECLARE c CURSOR FOR SUBSCRIBE s");
    raw.query("SET statement_timeout = 20");
    for sql in ["SUBSCRIBE s", "COPY (SUBSCRIBE s) TO STDOUT", "FETCH c"] {
        assert_eq!(raw.query(sql)[1..], ["ERROR 57014", "Ready I"], "{sql}");
    }
    raw.query("RESET statement_timeout; INSERT INTO s VALUES (7)");
    assert!(raw.query("FETCH c")[1].ends_with("|1|7"));
}

#[test]
fn statement_timeout_does_not_count_the_time_between_fetches() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE STREAM s (n INT); BEGIN; SET statement_timeout = '2s'");
    let open = [parse("", "SELECT * FROM generate_series(1, 2)", &[]), bind("p", "", &[])];
    raw.send(&open);
    assert_eq!(raw.exchange(&[execute("p", 1), sync()])[2..4], ["Row 1", "Suspended"]);
    // A statement that times out shows that as much time has passed.
    assert_eq!(raw.query("SAVEPOINT a; SUBSCRIBE s")[2], "ERROR 57014");
    raw.query("ROLLBACK TO a");
    assert_eq!(raw.exchange(&[execute("p", 0), sync()])[..2], ["Row 2", "SELECT 1"]);
}

#[test]
fn an_idle_session_is_ended_if_it_asked_for_that() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT); SET idle_in_transaction_session_timeout = 20");
    assert_eq!(raw.query("BEGIN; INSERT INTO t VALUES (1)").last().unwrap(), "Ready T");
    assert_eq!(raw.exchange(&[]), ["FATAL 25P03", "closed"]);

    let mut raw = Raw::connect(&server);
    assert_eq!(raw.query("SET idle_session_timeout = 20; SELECT count(*) FROM t")[2], "Row 0");
    assert_eq!(raw.exchange(&[]), ["FATAL 57P05", "closed"]);
}
