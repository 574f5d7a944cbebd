//! `SUBSCRIBE`: the current rows, then every commit's net changes, in each of its three forms.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::thread;

use freshet_harness::{Connection, Server, eventually};
use postgres::error::SqlState;
use postgres::fallible_iterator::FallibleIterator;

use crate::FRESHET;

/// A server with a stream and its counts, a connection to read on and one to write on.
fn counts() -> (Server, Connection, Connection) {
    let server = Server::start(FRESHET);
    let (reader, mut writer) = (server.connect(), server.connect());
    writer.run(
        "CREATE STREAM s (k INT);
         CREATE VIEW counts AS SELECT k, count(*) FROM s GROUP BY k;
         INSERT INTO s VALUES (1), (1), (2)",
    );
    (server, reader, writer)
}

/// The rows that `FETCH` finds at once, without their commit ids.
fn fetch(db: &mut Connection, count: &str) -> Vec<String> {
    let rows = db.rows(&format!("FETCH {count} FROM c WITH (timeout = '10 milliseconds')"));
    rows.iter().map(|row| row[1..].join("|")).collect()
}

#[test]
fn a_cursor_gives_the_snapshot_and_then_net_changes_with_retractions_first() {
    let (_server, mut db, mut writer) = counts();
    db.run("DECLARE c CURSOR FOR SUBSCRIBE counts");
    writer.run("INSERT INTO s VALUES (2); INSERT INTO s VALUES (2)");
    assert_eq!(fetch(&mut db, "1"), ["1|1|2"]);
    assert_eq!(fetch(&mut db, "100"), ["1|2|1", "-1|2|1", "1|2|3"]);
    assert_eq!(fetch(&mut db, "ALL"), [""; 0]);
    db.run("INSERT INTO s VALUES (3)");
    assert_eq!(fetch(&mut db, "ALL"), ["1|3|1"]);
}

#[test]
fn fetch_waits_for_the_first_row_and_no_longer() {
    let (_server, mut db, mut writer) = counts();
    db.run("BEGIN; DECLARE c CURSOR FOR SUBSCRIBE s WITH (snapshot = false)");
    let rows = thread::scope(|scope| {
        scope.spawn(|| writer.run("INSERT INTO s VALUES (7), (8)"));
        db.rows("FETCH 1000 FROM c")
    });
    assert_eq!([&rows[0][1..], &rows[1][1..]], [["1", "7"], ["1", "8"]]);
    assert_eq!(rows[0][0], rows[1][0]);
    db.run("COMMIT");
    assert_eq!(db.error("FETCH c").code(), &SqlState::INVALID_CURSOR_NAME);
}

#[test]
fn equal_rows_come_one_by_one_and_a_change_that_cancels_out_not_at_all() {
    let (_server, mut db, mut writer) = counts();
    writer.run("CREATE TABLE bag (x INT, y INT); CREATE VIEW xs AS SELECT x FROM bag");
    writer.run("INSERT INTO bag SELECT 5, y FROM generate_series(1, 10000) AS g (y)");
    db.run("DECLARE c CURSOR FOR SUBSCRIBE xs");
    assert_eq!(fetch(&mut db, "ALL"), ["1|5"; 10_000]);
    writer.run("UPDATE bag SET y = -y");
    writer.run("DELETE FROM bag");
    assert_eq!(fetch(&mut db, "ALL"), ["-1|5"; 10_000]);
}

#[test]
fn the_bare_form_streams_typed_rows() {
    let (_server, mut db, mut writer) = counts();
    let mut rows = db.query_raw("SUBSCRIBE counts", [0_i32; 0]).unwrap();
    let mut next = || {
        let row = rows.next().unwrap().unwrap();
        let change: (i64, i32, i64) = (row.get("diff"), row.get("k"), row.get("count"));
        (row.get::<_, i64>("commit_id"), change)
    };
    let (first, second) = (next(), next());
    assert_eq!([first.1, second.1], [(1, 1, 2), (1, 2, 1)]);
    writer.run("INSERT INTO s VALUES (3)");
    let third = next();
    assert_eq!(third.1, (1, 3, 1));
    assert!(first.0 == second.0 && second.0 < third.0);

    writer.run("DROP VIEW counts");
    assert_eq!(rows.next().unwrap_err().code(), Some(&SqlState::UNDEFINED_TABLE));
}

#[test]
fn the_copy_form_streams_lines() {
    let (_server, mut db, mut writer) = counts();
    let copy = db.copy_out("COPY (SUBSCRIBE counts) TO STDOUT WITH (format csv, header)").unwrap();
    writer.run("INSERT INTO s VALUES (3)");
    let lines = BufReader::new(copy).lines().take(4);
    let lines: Vec<_> =
        lines.map(|line| line.unwrap().split_once(',').unwrap().1.to_owned()).collect();
    assert_eq!(lines, ["diff,k,count", "1,1,2", "1,2,1", "1,3,1"]);
    writer.run("DROP VIEW counts");
}

#[test]
fn a_subscriber_that_joins_among_writers_misses_nothing_and_sees_nothing_twice() {
    let (_server, mut db, mut writer) = counts();
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..200).for_each(|k| writer.run(&format!("INSERT INTO s VALUES ({k} % 7)")))
        });
        eventually(|| db.integer("SELECT count(*) FROM s") > 20);
        db.run("DECLARE c CURSOR FOR SUBSCRIBE counts");
    });
    let mut weights = BTreeMap::<String, i64>::new();
    for change in fetch(&mut db, "ALL") {
        let (diff, row) = change.split_once('|').unwrap();
        let weight = weights.entry(row.to_owned()).or_default();
        *weight += diff.parse::<i64>().unwrap();
        assert!(matches!(*weight, 0 | 1), "{change}");
    }
    weights.retain(|_, weight| *weight == 1);
    assert_eq!(Vec::from_iter(weights.into_keys()), db.lines("SELECT * FROM counts ORDER BY k"));
}

#[test]
fn only_stored_and_committed_rows_can_be_followed() {
    let (_server, mut db, _) = counts();
    db.run("CREATE VIEW alias WITH (materialized = false) AS SELECT * FROM s");
    for relation in ["alias", "freshet.relations"] {
        assert_eq!(db.error(&format!("SUBSCRIBE {relation}")).code(), &SqlState::WRONG_OBJECT_TYPE);
    }
    db.run("BEGIN; INSERT INTO s VALUES (1)");
    assert_eq!(db.error("SUBSCRIBE counts").code(), &SqlState::ACTIVE_SQL_TRANSACTION);
}

#[test]
fn rows_that_are_stored_nowhere_still_come_with_their_own_commit_ids() {
    let (_server, mut db, mut writer) = counts();
    db.run("CREATE STREAM passing (k INT) WITH (retention = 'none')");
    db.run("DECLARE c CURSOR FOR SUBSCRIBE passing");
    let commits = [1, 2].map(|k| {
        writer.run(&format!("INSERT INTO passing VALUES ({k})"));
        db.rows("FETCH 1 FROM c")[0][0].parse::<u64>().unwrap()
    });
    assert!(commits[0] < commits[1], "{commits:?}");
}
