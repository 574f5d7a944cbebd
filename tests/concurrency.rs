//! Sessions that write the same rows lose nothing, and see a conflict only when they must.

use std::thread;

use freshet_harness::{Connection, Server};
use postgres::error::SqlState;

use crate::FRESHET;

const CLIENTS: i64 = 6;
const ROUNDS: i64 = 12;

/// A server with one counter at zero, and two connections to it.
fn counter() -> (Server, Connection, Connection) {
    let server = Server::start(FRESHET);
    let (mut first, second) = (server.connect(), server.connect());
    first.run(
        "CREATE TABLE t (id INT PRIMARY KEY, n BIGINT);
         CREATE STREAM log (n BIGINT);
         CREATE VIEW total AS SELECT sum(n) FROM t;
         INSERT INTO t VALUES (1, 0)",
    );
    (server, first, second)
}

/// Runs every round on every client at once, and returns all their results in ascending order.
fn race(server: &Server, round: impl Fn(&mut Connection, i64) -> i64 + Sync) -> Vec<i64> {
    let client = || {
        let mut db = server.connect();
        (0..ROUNDS).map(|number| round(&mut db, number)).collect::<Vec<_>>()
    };
    let mut results: Vec<_> = thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS).map(|_| scope.spawn(client)).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    results.sort_unstable();
    results
}

#[test]
fn concurrent_increments_each_return_their_own_value() {
    let (server, mut db, _) = counter();
    let increment = "UPDATE t SET n = n + 1 WHERE id = 1 RETURNING n";
    let values = race(&server, |db, round| match round % 2 {
        0 => db.integer(increment),
        _ => db.query_one(increment, &[]).unwrap().get(0),
    });
    assert_eq!(values, Vec::from_iter(1..=CLIENTS * ROUNDS));
    assert_eq!(db.integer("SELECT * FROM total"), CLIENTS * ROUNDS);
}

#[test]
fn concurrent_upserts_insert_once_and_update_otherwise() {
    let (server, mut db, _) = counter();
    race(&server, |db, round| {
        let upsert = "INSERT INTO t VALUES ($1, 1) ON CONFLICT (id) DO UPDATE SET n = t.n + $2";
        db.execute(upsert, &[&(round as i32 + 2), &1_i64]).unwrap() as i64
    });
    let counts = db.value("SELECT count(*), min(n), max(n) FROM t WHERE id > 1");
    assert_eq!(counts, format!("{ROUNDS}|{CLIENTS}|{CLIENTS}"));
}

#[test]
fn one_of_several_equal_inserts_wins() {
    let (server, _, _) = counter();
    let inserted = race(&server, |db, round| {
        match db.execute("INSERT INTO t VALUES ($1, $2)", &[&(round as i32 + 2), &0_i64]) {
            Ok(rows) => rows as i64,
            Err(error) if error.code() == Some(&SqlState::UNIQUE_VIOLATION) => 0,
            Err(error) => panic!("{error:?}"),
        }
    });
    assert_eq!(inserted.iter().sum::<i64>(), ROUNDS);
}

#[test]
fn concurrent_transfers_keep_the_total_at_every_instant() {
    let (server, mut db, _) = counter();
    db.run("INSERT INTO t VALUES (2, 0)");
    let totals = race(&server, |db, _| {
        db.run("BEGIN; UPDATE t SET n = n - 1 WHERE id = 1");
        db.run("UPDATE t SET n = n + 1 WHERE id = 2; COMMIT");
        db.integer("SELECT abs(sum(n)) + abs((SELECT * FROM total)) FROM t")
    });
    assert_eq!(totals.last(), Some(&0));
    assert_eq!(db.integer("SELECT n FROM t WHERE id = 2"), CLIENTS * ROUNDS);
}

#[test]
fn a_block_that_lost_a_race_runs_again_with_all_its_writes() {
    let (_server, mut db, mut other) = counter();
    db.run("BEGIN; INSERT INTO log VALUES (-1); UPDATE t SET n = n + 1");
    db.run("INSERT INTO log SELECT n FROM t");
    db.copy_from("COPY log FROM STDIN", "-2\n-3\n");
    db.copy_from("COPY t FROM STDIN", "2\t5\n");
    other.run("UPDATE t SET n = 100");
    db.run("COMMIT");
    assert_eq!(db.lines("SELECT * FROM t"), ["1|101", "2|5"]);
    assert_eq!(db.lines("SELECT * FROM log"), ["-1", "101", "-2", "-3"]);
}

#[test]
fn a_block_fails_if_its_client_saw_what_no_longer_holds() {
    let (_server, mut db, mut other) = counter();
    for block in [
        "BEGIN; UPDATE t SET n = n + 1 RETURNING n",
        "BEGIN; UPDATE t SET n = n + 1 WHERE n = 0",
        "BEGIN; UPDATE t SET n = n + 1; SELECT * FROM t",
        "BEGIN ISOLATION LEVEL REPEATABLE READ; UPDATE t SET n = n + 1",
    ] {
        db.run("UPDATE t SET n = 0");
        db.run(&format!("{block}; INSERT INTO log VALUES (1)"));
        other.run("UPDATE t SET n = 100");
        assert_eq!(db.error("COMMIT").code(), &SqlState::T_R_SERIALIZATION_FAILURE, "{block}");
        assert_eq!(db.value("SELECT n, (SELECT count(*) FROM log) FROM t"), "100|0", "{block}");
    }
}

#[test]
fn a_key_taken_meanwhile_fails_the_commit_as_a_duplicate() {
    let (_server, mut db, mut other) = counter();
    db.run("BEGIN; INSERT INTO t VALUES (2, 1)");
    other.run("INSERT INTO t VALUES (2, 2)");
    assert_eq!(db.error("COMMIT").code(), &SqlState::UNIQUE_VIOLATION);
    assert_eq!(db.integer("SELECT * FROM total"), 2);
}

#[test]
fn repeatable_read_keeps_the_instant_of_its_first_query() {
    let (_server, mut db, mut other) = counter();
    let state = "SELECT n, (SELECT * FROM total), (SELECT count(*) FROM log) FROM t";
    let write = "UPDATE t SET n = n + 1; INSERT INTO log VALUES (1)";
    db.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    other.run(write);
    assert_eq!(db.value(state), "1|1|1");
    other.run(write);
    assert_eq!(db.value(state), "1|1|1");
    db.run("COMMIT; BEGIN");
    assert_eq!(db.value(state), "2|2|2");
    other.run(write);
    assert_eq!(db.value(state), "3|3|3");
}
