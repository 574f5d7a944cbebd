//! Savepoints: against PostgreSQL, with rows that have spilled, and in a commit that runs again.

use freshet_harness::{Connection, Postgres, Server};

use super::raw::*;
use crate::{FRESHET, LEAST_MEMORY, seeds};

fn random_statement(random: &mut fastrand::Rng) -> String {
    let (key, name) = (random.i32(0..6), random.char('a'..='c'));
    match random.u8(0..24) {
        0 => "COMMIT".to_owned(),
        1..=2 => "BEGIN".to_owned(),
        3..=6 => format!("SAVEPOINT {name}"),
        7..=11 => format!("ROLLBACK TO {name}"),
        12 => format!("RELEASE {name}"),
        13 => format!("INSERT INTO t VALUES ({}, 0), ({key}, 0)", key + 6),
        14 => format!("INSERT INTO t VALUES ({key}, 0) ON CONFLICT (k) DO UPDATE SET n = t.n + 5"),
        15 => format!("UPDATE t SET n = n + 1 WHERE k >= {key}"),
        16 => format!("DELETE FROM t WHERE k % 6 = {key}"),
        17..=18 => format!("INSERT INTO s VALUES ({key})"),
        19 => format!("SET application_name = '{key}'"),
        20 => format!("SET LOCAL application_name = 'local {key}'"),
        21 => format!("DECLARE {name} CURSOR FOR SELECT * FROM generate_series(1, 5)"),
        22 => format!("FETCH {name}"),
        _ => "TRUNCATE t".to_owned(),
    }
}

/// What `sql` gives, and all that the session sees afterwards.
fn observe(db: &mut Connection, sql: &str) -> Vec<Result<Vec<String>, String>> {
    let outcome = |sql| db.try_multiset(sql).map_err(|error| error.code().unwrap().code().into());
    [sql, "TABLE t", "TABLE s", "SHOW application_name"].map(outcome).into()
}

#[test]
fn random_transactions_go_as_in_postgresql() {
    let (server, reference) = (Server::start(FRESHET), Postgres::start());
    let (mut ours, mut theirs) = (server.connect(), reference.connect());
    ours.run("CREATE TABLE t (k INT PRIMARY KEY, n INT); CREATE STREAM s (n INT)");
    theirs.run("CREATE TABLE t (k INT PRIMARY KEY, n INT); CREATE TABLE s (n INT)");
    for seed in seeds(0..12) {
        let mut random = fastrand::Rng::with_seed(seed);
        let middle = std::iter::repeat_with(|| random_statement(&mut random)).take(30);
        let first = ["BEGIN", "SAVEPOINT a", "SAVEPOINT b"].map(str::to_owned);
        let script: Vec<_> = first.into_iter().chain(middle).chain(["COMMIT".to_owned()]).collect();
        for (at, sql) in script.iter().enumerate() {
            let expected = observe(&mut theirs, sql);
            assert_eq!(observe(&mut ours, sql), expected, "seed {seed}: {:?}", &script[..=at]);
        }
    }
}

#[test]
fn a_rollback_to_one_ends_the_failed_state() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT)");
    assert_eq!(raw.query("BEGIN; SAVEPOINT a"), ["BEGIN", "SAVEPOINT", "Ready T"]);
    let copy = [query("COPY t FROM STDIN"), copy_data("1\nx\n"), copy_done()];
    assert_eq!(raw.exchange(&copy), ["CopyIn", "ERROR 22P02", "Ready E"]);
    let answers = raw.exchange(&[statement("ROLLBACK TO SAVEPOINT a"), sync()]);
    assert_eq!(answers, ["Parsed", "Bound", "ROLLBACK", "Ready T"]);
    assert_eq!(raw.query("RELEASE a; COMMIT"), ["RELEASE", "COMMIT", "Ready I"]);
    assert_eq!(raw.query("SELECT count(*) FROM t")[1], "Row 0");
}

#[test]
fn stream_rows_that_have_gone_to_disk_are_taken_back() {
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    let insert = |n: i32, rows: i32| {
        format!("INSERT INTO s SELECT {n}, repeat('x', 1000) FROM generate_series(1, {rows})")
    };
    db.run("CREATE STREAM s (n INT, x TEXT); BEGIN");
    db.run(&format!("{}; SAVEPOINT a; {}; ROLLBACK TO a", insert(1, 3), insert(2, 80_000)));
    db.run(&format!("{}; COMMIT", insert(3, 2)));
    assert_eq!(db.lines("SELECT n FROM s"), ["1", "1", "1", "3", "3"]);
}

#[test]
fn a_commit_that_lost_a_race_runs_only_what_was_not_rolled_back() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE TABLE t (n INT); CREATE STREAM s (n INT); INSERT INTO t VALUES (0)");
    db.run(
        "BEGIN; UPDATE t SET n = n + 1; INSERT INTO s VALUES (1);
         SAVEPOINT a; INSERT INTO s VALUES (2); UPDATE t SET n = n + 10; ROLLBACK TO a;
         INSERT INTO s VALUES (3)",
    );
    other.run("UPDATE t SET n = n + 100");
    db.run("COMMIT");
    assert_eq!(db.lines("TABLE t; TABLE s"), ["101", "1", "3"]);
}
