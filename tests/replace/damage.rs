//! Views whose stored bytes are damaged, or were written by a build that planned them otherwise.

use freshet_harness::{Connection, Server};
use freshet_store::{Batch, Direction, KeyRange, Space, Store};
use freshet_types::RelationId;

use super::failed::TROUBLED;
use crate::FRESHET;

/// The second relation of each test.
const VIEW: RelationId = RelationId(2);

/// Runs `setup`, and has `edit` rewrite each value under `prefix` in `space` while the server is down.
fn rewritten(
    setup: &str,
    (space, prefix): (Space, &[u8]),
    edit: impl Fn(&[u8]) -> Vec<u8>,
) -> (Server, Connection) {
    let mut server = Server::start(FRESHET);
    server.connect().run(setup);
    server.stop();
    {
        let (store, mut batch) =
            (Store::open(&server.data_dir(), 8 << 20).unwrap(), Batch::default());
        let scan = store.snapshot().scan(
            space,
            &KeyRange::prefix(prefix),
            Direction::Ascending,
            |key, value| {
                batch.set(space, key, Some(&edit(value)));
                Ok(true)
            },
        );
        assert!(scan.is_ok() && !batch.is_empty());
        store.write(batch).and_then(|()| store.sync()).unwrap();
    }
    server.restart();
    let db = server.connect();
    (server, db)
}

const SUMS: &str = "CREATE TABLE t (k INT, x INT);
    CREATE VIEW sums AS SELECT k, sum(x) FROM t GROUP BY k;
    CREATE VIEW top AS SELECT max(sum) FROM sums;
    INSERT INTO t VALUES (1, 1), (2, 2)";

#[test]
fn damaged_state_fails_its_view_whether_it_is_met_at_the_start_or_by_a_write() {
    // The sizes of the sections, and the entries.
    for prefix in [0, 1] {
        let (_server, mut db) =
            rewritten(SUMS, (Space::state(VIEW, 1, 0), &[prefix]), |_| vec![0xff]);
        db.run("INSERT INTO t VALUES (1, 10)");
        assert_eq!(db.lines(TROUBLED), ["sums|failed", "top|waiting"]);
        db.run("REFRESH MATERIALIZED VIEW sums");
        assert_eq!(db.value("TABLE top"), "11");
    }
}

#[test]
fn a_view_with_damaged_rows_has_no_difference_to_give() {
    let (mut server, mut db) = rewritten(
        "CREATE TABLE t (x INT); CREATE VIEW bag AS SELECT x FROM t;
         CREATE VIEW total AS SELECT sum(x) FROM bag; INSERT INTO t VALUES (1), (2)",
        (Space::rows(VIEW), &[]),
        |_| vec![0xff],
    );
    db.run("INSERT INTO t VALUES (1)");
    server.crash_and_restart();
    let mut db = server.connect();
    assert_eq!(db.lines(TROUBLED), ["bag|failed", "total|waiting"]);
    let refusal = db.error("REFRESH MATERIALIZED VIEW bag");
    assert!(refusal.message().contains("view \"total\" needs the difference"), "{refusal}");
    db.run("REFRESH MATERIALIZED VIEW bag WITH (downstream = 'rebuild')");
    assert_eq!(db.value("TABLE total"), "4");
}

#[test]
fn a_view_that_this_build_plans_differently_comes_up_failed() {
    let (mut server, mut db) = rewritten(SUMS, (Space::GLOBAL, b"catalog"), |catalog| {
        String::from_utf8_lossy(catalog).replace("-> (sum(", "-> (older sum(").into_bytes()
    });
    assert_eq!(db.lines(TROUBLED), ["sums|failed", "top|waiting"]);
    assert!(db.error("TABLE sums").message().contains("this version of Freshet would misread"));
    db.run("INSERT INTO t VALUES (1, 10); CREATE TABLE another (n INT)");
    server.restart();
    server.connect().run("REFRESH MATERIALIZED VIEW sums");
    server.restart();
    assert_eq!(server.connect().value("TABLE top"), "11");
}
