//! Prepared statements, portals and pipelines.

use freshet_harness::Server;

use super::raw::*;
use crate::FRESHET;

const THREE_ROWS: &str = "SELECT n FROM (VALUES (1), (2), (3)) AS v (n) ORDER BY n";

#[test]
fn statements_and_portals_are_described() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT, s VARCHAR(5))");
    let select = parse("s", "SELECT * FROM t WHERE n = $1 AND n < $2", &[0, 20]);
    assert_eq!(
        raw.exchange(&[select, describe('S', "s"), sync()]),
        ["Parsed", "Parameters 23|20", "Columns n:23|s:1043", "Ready I"]
    );
    let bound = bind_formats("p", "s", &[], &[None, None], &[1, 0]);
    assert_eq!(
        raw.exchange(&[bound, describe('P', "p"), sync()]),
        ["Bound", "Columns n:23b|s:1043", "Ready I"]
    );
    let insert = parse("", "INSERT INTO t (n) VALUES ($1)", &[705]);
    assert_eq!(
        raw.exchange(&[insert, describe('S', ""), sync()]),
        ["Parsed", "Parameters 23", "NoData", "Ready I"]
    );
    assert_eq!(raw.exchange(&[statement(""), sync()]), ["Parsed", "Bound", "Empty", "Ready I"]);
}

#[test]
fn a_cursor_is_described_executed_and_closed_as_a_portal() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query(&format!("BEGIN; DECLARE c CURSOR FOR {THREE_ROWS}"));
    assert_eq!(raw.exchange(&[describe('P', "c"), sync()]), ["Columns n:23", "Ready T"]);
    assert_eq!(
        raw.exchange(&[statement("FETCH 1 FROM c"), sync()]),
        ["Parsed", "Bound", "Row 1", "FETCH 1", "Ready T"]
    );
    assert_eq!(
        raw.exchange(&[execute("c", 1), execute("c", 0), sync()]),
        ["Row 2", "Suspended", "Row 3", "FETCH 1", "Ready T"]
    );
    raw.query("SAVEPOINT a");
    assert_eq!(raw.exchange(&[parse("", "", &[]), bind("c", "", &[]), sync()])[1], "ERROR 42P03");
    assert_eq!(raw.exchange(&[execute("c", 0), sync()]), ["ERROR 25P02", "Ready E"]);
    raw.query("ROLLBACK TO a");
    assert_eq!(
        raw.exchange(&[close('P', "c"), execute("c", 0), sync()]),
        ["Closed", "ERROR 34000", "Ready E"]
    );
}

#[test]
fn sql_can_move_fetch_from_and_close_a_portal() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("BEGIN");
    let rows = parse("s", "SELECT * FROM generate_series(1, 9)", &[]);
    raw.exchange(&[rows, bind("p", "s", &[]), execute("p", 1), sync()]);
    assert_eq!(raw.query("MOVE 2 p"), ["MOVE 2", "Ready T"]);
    assert_eq!(
        raw.exchange(&[execute("p", 1), statement("FETCH p"), statement("CLOSE p"), sync()])
            .join(", "),
        "Row 4, Suspended, Parsed, Bound, Row 5, FETCH 1, Parsed, Bound, CLOSE CURSOR, Ready T"
    );
    assert_eq!(
        raw.exchange(&[bind("p", "s", &[]), statement("MOVE ALL p"), close('P', "p"), sync()]),
        ["Bound", "Parsed", "Bound", "MOVE 9", "Closed", "Ready T"]
    );
    assert_eq!(raw.query("FETCH p"), ["ERROR 34000", "Ready E"]);
}

#[test]
fn a_named_portal_reads_the_instant_of_its_bind() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT); BEGIN; INSERT INTO t VALUES (1)");
    raw.exchange(&[parse("", "SELECT n FROM t", &[]), bind("p", "", &[]), sync()]);
    raw.query("UPDATE t SET n = 2");
    assert_eq!(raw.exchange(&[execute("p", 0), sync()]), ["Row 1", "SELECT 1", "Ready T"]);
}

#[test]
fn a_count_of_zero_asks_for_the_current_row() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query(&format!("BEGIN; DECLARE c CURSOR FOR {THREE_ROWS}"));
    assert_eq!(
        raw.query("FETCH 0 c; MOVE 0 c; MOVE 3 c; MOVE 0 c; MOVE c; MOVE 0 c").join(", "),
        "Columns n:23, FETCH 0, MOVE 0, MOVE 3, MOVE 1, MOVE 0, MOVE 0, Ready T"
    );
    raw.exchange(&[parse("", THREE_ROWS, &[]), bind("p", "", &[]), execute("p", 1), sync()]);
    assert_eq!(raw.query("MOVE 0 p; FETCH 0 p"), ["MOVE 1", "ERROR 55000", "Ready E"]);
}

#[test]
fn a_declared_parameter_may_go_unused() {
    let server = Server::start(FRESHET);
    let messages =
        [parse("", "SELECT $1", &[23, 25]), bind("", "", &["7", "x"]), execute("", 0), sync()];
    assert_eq!(
        Raw::connect(&server).exchange(&messages),
        ["Parsed", "Bound", "Row 7", "SELECT 1", "Ready I"]
    );
}

#[test]
fn a_row_limit_suspends_the_portal() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.exchange(&[parse("", THREE_ROWS, &[]), sync()]);
    assert_eq!(
        raw.exchange(&[bind("", "", &[]), execute("", 2), execute("", 2), execute("", 2), sync()]),
        ["Bound", "Row 1", "Row 2", "Suspended", "Row 3", "SELECT 1", "SELECT 0", "Ready I"]
    );
    assert_eq!(
        raw.exchange(&[bind("", "", &[]), execute("", i32::MAX), sync()]),
        ["Bound", "Row 1", "Row 2", "Row 3", "SELECT 3", "Ready I"]
    );
}

#[test]
fn portals_end_with_their_transaction() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.exchange(&[parse("s", THREE_ROWS, &[]), bind("p", "s", &[]), sync()]);
    assert_eq!(raw.exchange(&[execute("p", 1), sync()]), ["ERROR 34000", "Ready I"]);

    raw.query("BEGIN");
    raw.exchange(&[bind("p", "s", &[]), execute("p", 1), sync()]);
    assert_eq!(raw.exchange(&[execute("p", 1), sync()]), ["Row 2", "Suspended", "Ready T"]);
    raw.query("COMMIT; BEGIN");
    assert_eq!(raw.exchange(&[execute("p", 1), sync()]), ["ERROR 34000", "Ready E"]);

    raw.query("ROLLBACK; BEGIN");
    raw.exchange(&[bind("p", "s", &[]), execute("p", 1), sync()]);
    raw.query("SELECT * FROM missing");
    assert_eq!(raw.exchange(&[execute("p", 1), sync()]), ["ERROR 25P02", "Ready E"]);
}

#[test]
fn portals_end_with_a_chain_a_close_of_all_or_an_older_savepoint() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.exchange(&[parse("s", THREE_ROWS, &[]), sync()]);
    for end in ["COMMIT AND CHAIN", "ROLLBACK AND CHAIN", "CLOSE ALL", "ROLLBACK TO a"] {
        raw.query("BEGIN; SAVEPOINT a");
        raw.exchange(&[bind("p", "s", &[]), execute("p", 1), sync()]);
        raw.query(end);
        assert_eq!(raw.exchange(&[execute("p", 1), sync()]), ["ERROR 34000", "Ready E"], "{end}");
        raw.query("ROLLBACK");
    }

    // One from before the savepoint stays, even if SQL first names it afterwards.
    raw.query("BEGIN");
    raw.exchange(&[bind("p", "s", &[]), bind("q", "s", &[]), sync()]);
    raw.query("SAVEPOINT a; MOVE q; ROLLBACK TO a");
    assert_eq!(
        raw.exchange(&[execute("p", 1), execute("q", 1), sync()]),
        ["Row 1", "Suspended", "Row 2", "Suspended", "Ready T"]
    );
}

#[test]
fn an_error_skips_to_sync_and_discards_the_pipelines_writes() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT PRIMARY KEY)");
    raw.exchange(&[parse("add", "INSERT INTO t VALUES ($1)", &[]), sync()]);
    let add = |value| [bind("", "add", &[value]), execute("", 0)].concat();
    assert_eq!(
        raw.exchange(&[add("1"), add("one"), add("2"), query("SELECT 1"), sync()]),
        ["Bound", "INSERT 0 1", "ERROR 22P02", "Ready I"]
    );
    assert_eq!(
        raw.exchange(&[add("3"), add("4"), sync()]),
        ["Bound", "INSERT 0 1", "Bound", "INSERT 0 1", "Ready I"]
    );
    assert_eq!(server.connect().lines("SELECT n FROM t ORDER BY n"), ["3", "4"]);
}

#[test]
fn flush_brings_the_answers_and_only_sync_commits() {
    let server = Server::start(FRESHET);
    let (mut raw, mut other) = (Raw::connect(&server), server.connect());
    raw.query("CREATE TABLE t (n INT)");
    raw.send(&[statement("INSERT INTO t VALUES (1)"), flush()]);
    assert_eq!([raw.next(), raw.next(), raw.next()], ["Parsed", "Bound", "INSERT 0 1"]);
    assert_eq!(other.integer("SELECT count(*) FROM t"), 0);
    assert_eq!(raw.exchange(&[sync()]), ["Ready I"]);
    assert_eq!(other.integer("SELECT count(*) FROM t"), 1);

    raw.send(&[parse("", "SELEC", &[]), flush()]);
    assert_eq!(raw.next(), "ERROR 42601");
}

#[test]
fn a_write_runs_once_however_often_its_portal_is_executed() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT)");
    assert_eq!(
        raw.exchange(&[statement("INSERT INTO t VALUES (1)"), execute("", 0), sync()]),
        ["Parsed", "Bound", "INSERT 0 1", "ERROR 55000", "Ready I"]
    );
    let returning = parse("", "INSERT INTO t VALUES (2), (3) RETURNING n", &[]);
    assert_eq!(
        raw.exchange(&[returning, bind("", "", &[]), execute("", 1), sync()]),
        ["Parsed", "Bound", "Row 2", "Suspended", "Ready I"]
    );
    assert_eq!(server.connect().lines("SELECT n FROM t ORDER BY n"), ["2", "3"]);
}

#[test]
fn misuse_gets_postgresqls_error_and_the_session_goes_on() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.exchange(&[parse("s", "SELECT $1::int, 2, 3", &[]), sync()]);
    let one = [Some(&b"1"[..])];
    for (messages, error) in [
        (parse("s", "SELECT 1", &[]), "42P05"),
        (parse("", "SELECT 1; SELECT 2", &[]), "42601"),
        (parse("", "SELECT $1", &[600]), "0A000"),
        (bind("", "missing", &[]), "26000"),
        (bind("", "s", &[]), "08P01"),
        (bind("", "s", &["1", "2"]), "08P01"),
        (bind_formats("", "s", &[0, 0], &one, &[]), "08P01"),
        (bind_formats("", "s", &[], &one, &[0, 0]), "08P01"),
        (bind_formats("", "s", &[2], &one, &[]), "22023"),
        (bind_formats("", "s", &[1], &[Some(&[0; 5])], &[]), "22P03"),
        ([bind("p", "s", &["1"]), bind("p", "s", &["1"])].concat(), "42P03"),
        (describe('S', "missing"), "26000"),
        (describe('P', "missing"), "34000"),
        (describe('X', ""), "08P01"),
    ] {
        let answers = raw.exchange(&[messages, sync()]);
        assert_eq!(answers[answers.len() - 2..], [&format!("ERROR {error}"), "Ready I"]);
    }
}

#[test]
fn statements_are_forgotten_by_close_and_deallocate() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    for forget in [
        [close('S', "s"), close('P', "missing"), sync()].concat(),
        query("DEALLOCATE s"),
        query("DEALLOCATE ALL"),
        query("DISCARD ALL"),
    ] {
        assert_eq!(raw.exchange(&[parse("s", "SELECT 1", &[]), sync()]), ["Parsed", "Ready I"]);
        assert!(!raw.exchange(&[forget]).concat().contains("ERROR"));
        assert_eq!(raw.exchange(&[bind("", "s", &[]), sync()]), ["ERROR 26000", "Ready I"]);
    }
    assert_eq!(raw.query("PREPARE s AS SELECT 1"), ["PREPARE", "Ready I"]);
    assert_eq!(raw.exchange(&[close('S', "s"), sync()]), ["Closed", "Ready I"]);
    assert_eq!(raw.query("DEALLOCATE s"), ["ERROR 26000", "Ready I"]);
}

#[test]
fn statements_and_portals_are_limited() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    let statements = (0..=10_000).flat_map(|name| parse(&name.to_string(), "", &[])).collect();
    assert_eq!(raw.exchange(&[statements, sync()])[10_000..], ["ERROR 54000", "Ready I"]);
    let portals = (0..=1_000).flat_map(|name| bind(&name.to_string(), "0", &[])).collect();
    assert_eq!(raw.exchange(&[portals, sync()])[1_000..], ["ERROR 54000", "Ready I"]);
}

#[test]
fn a_statement_whose_columns_changed_is_refused() {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    client.run("CREATE TABLE t (n INT)");
    let select = client.prepare("SELECT * FROM t").unwrap();
    client.run("DROP TABLE t; CREATE TABLE t (n TEXT); INSERT INTO t VALUES ('four')");
    let error = client.query(&select, &[]).unwrap_err();
    assert_eq!(error.code().unwrap().code(), "0A000");
}
