//! Replacing and rebuilding views, as readers, subscribers and sinks see it. The rules for what may
//! be replaced are in `slt/replace*.slt`.

mod damage;
mod failed;
mod meanwhile;
mod sinks;

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use freshet_harness::{Connection, Server, eventually};
use postgres::error::SqlState;

use crate::FRESHET;

/// The view `scaled`, with its factor in every row.
fn scaled(factor: i64) -> String {
    format!(
        "CREATE OR REPLACE VIEW scaled AS SELECT k, {factor} AS factor, v * {factor} AS v FROM t"
    )
}

/// A server with a table of `rows`, the view `scaled` over it, and `total` over that.
fn chain(args: &[&str], rows: usize) -> (Server, Connection) {
    let server = Server::start_with(FRESHET, args);
    let mut db = server.connect();
    db.run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY, v BIGINT);
         INSERT INTO t SELECT k, k FROM generate_series(1, {rows}) k;
         {};
         CREATE VIEW total AS SELECT count(*) AS n, sum(v) AS v, max(factor) AS factor FROM scaled",
        scaled(1)
    ));
    (server, db)
}

/// The rows that the cursor `c` has at once, without their commit ids, and how many commits.
fn fetch(db: &mut Connection) -> (Vec<String>, usize) {
    let rows = db.rows("FETCH ALL FROM c WITH (timeout = '10 milliseconds')");
    let mut lines: Vec<_> = rows.iter().map(|row| row[1..].join("|")).collect();
    lines.sort();
    (lines, rows.chunk_by(|a, b| a[0] == b[0]).count())
}

/// Sets a flag when it goes out of scope, so that a panic ends the other threads too.
struct Done<'a>(&'a AtomicBool);

impl Drop for Done<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn readers_never_see_a_gap_or_two_versions_while_writes_go_on() {
    const AGREES: &str = "SELECT (SELECT sum(v) FROM t) * factor = v
        AND (SELECT sum(v) FROM scaled) = v AND (SELECT count(*) FROM t) = n FROM total";
    let (server, mut db) = chain(&[], 20);
    let done = AtomicBool::new(false);
    let until_done = |work: &dyn Fn(&mut Connection)| {
        let mut db = server.connect();
        while !done.load(Ordering::Relaxed) {
            work(&mut db);
        }
    };
    thread::scope(|scope| {
        let _done = Done(&done);
        scope.spawn(|| until_done(&|db| db.run("UPDATE t SET v = v + 1 WHERE k = 7")));
        scope.spawn(|| until_done(&|db| assert_eq!(db.value(AGREES), "t")));
        scope.spawn(|| {
            until_done(&|db| {
                let row = db.query_one("SELECT k FROM scaled WHERE k = $1", &[&3]).unwrap();
                assert_eq!(row.get::<_, i32>(0), 3);
                db.run("DECLARE c CURSOR FOR SUBSCRIBE scaled; CLOSE c");
            })
        });
        (2..=20).for_each(|factor| db.run(&scaled(factor)));
    });
    assert_eq!(db.lines(&format!("{AGREES} WHERE factor = 20")), ["t"]);
}

#[test]
fn subscribers_get_the_difference_in_one_commit_and_keep_their_columns() {
    let (server, mut db) = chain(&[], 3);
    let (mut own, mut behind) = (server.connect(), server.connect());
    db.run("CREATE ROLE bi; GRANT SELECT ON scaled TO bi");
    own.run("SET ROLE bi; DECLARE c CURSOR FOR SUBSCRIBE scaled WITH (snapshot = false)");
    behind.run("DECLARE c CURSOR FOR SUBSCRIBE total WITH (snapshot = false)");
    db.run(
        "CREATE OR REPLACE VIEW scaled AS
         SELECT k, 1 AS factor, greatest(v, 2) AS v, 'new' AS added FROM t WHERE k < 3",
    );
    assert_eq!(fetch(&mut own), (vec!["-1|1|1|1".into(), "-1|3|1|3".into(), "1|1|1|2".into()], 1));
    assert_eq!(fetch(&mut behind), (vec!["-1|3|6|1".into(), "1|2|4|1".into()], 1));
    db.run("INSERT INTO t VALUES (0, 5)");
    assert_eq!(fetch(&mut own).0, ["1|0|1|5"]);
    assert_eq!(fetch(&mut behind).0, ["-1|2|4|1", "1|3|9|1"]);

    db.run("CREATE OR REPLACE VIEW total AS SELECT count(*)::text AS n FROM scaled");
    assert!(behind.error("FETCH c").message().contains("has been replaced"));
}

#[test]
fn a_snapshot_keeps_the_old_version_and_a_prepared_statement_moves_on() {
    let (server, mut db) = chain(&[], 3);
    let mut pinned = server.connect();
    db.run(
        "PREPARE one AS SELECT v FROM scaled WHERE k = 2; PREPARE every AS SELECT * FROM scaled",
    );
    assert_eq!(db.value("EXECUTE one"), "2");
    pinned.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t");
    db.run("CREATE OR REPLACE VIEW scaled AS SELECT k, 9 AS factor, v * 9 AS v, 0 AS added FROM t");
    assert_eq!(db.value("EXECUTE one"), "18");
    assert_eq!(db.error("EXECUTE every").message(), "cached plan must not change result type");
    assert_eq!(pinned.lines("SELECT * FROM scaled, total WHERE k = 2"), ["2|1|2|3|6|1"]);

    // Its own new version is not part of its instant.
    pinned.run("CREATE OR REPLACE VIEW total AS SELECT 1");
    assert_eq!(pinned.error("TABLE total").code(), &SqlState::INVALID_TRANSACTION_STATE);
}

#[test]
fn a_crash_leaves_the_old_version_or_the_new_one_with_its_dependants() {
    let (mut server, _) = chain(&[], 100);
    for (fault, sum) in [("fill-before-adopt", "5050"), ("fill-after-adopt", "10100")] {
        server.restart_with_fault(fault);
        server.connect().batch_execute(&scaled(2)).unwrap_err();
        server.wait();
        server.restart();
        let sums = "SELECT v FROM total UNION ALL SELECT sum(v) FROM scaled";
        assert_eq!(server.connect().lines(sums), [sum, sum], "{fault}");
    }
}

#[test]
fn a_difference_larger_than_its_memory_goes_through_a_file() {
    let (_server, mut db) = chain(&["--memory", "32MB"], 20_000);
    db.run(
        "CREATE VIEW digits AS SELECT v % 10 AS digit, count(*), min(k) FROM scaled GROUP BY 1;
         CREATE VIEW copy AS SELECT k, v FROM scaled WHERE k % 3 = 0;
         CREATE SINK o FROM scaled WITH (connector = 'blackhole')",
    );
    eventually(|| db.integer("SELECT lag FROM freshet.sinks") == 0);
    db.run(
        "CREATE OR REPLACE VIEW scaled AS
           SELECT k, 1 AS factor, v + k % 2 AS v FROM t WHERE k % 1000 <> 1",
    );
    assert_eq!(db.lines("TABLE total"), ["19980|199829960|1"]);
    for view in ["digits", "copy"] {
        assert_eq!(db.lines(&format!("CHECK VIEW {view}")), [""; 0]);
    }
    // One change for each odd key, so none was deleted and then inserted.
    eventually(|| db.integer("SELECT lag FROM freshet.sinks") == 0);
    assert_eq!(db.integer("SELECT rows_written FROM freshet.sinks"), 30_000);
}

#[test]
fn a_difference_that_no_commit_can_hold_is_refused_in_favour_of_rebuilding() {
    let (_server, mut db) = chain(&["--memory", "32MB"], 0);
    db.run(
        "CREATE OR REPLACE VIEW scaled AS SELECT k, 1 AS factor, v FROM t WHERE v < 0;
         CREATE VIEW wide AS SELECT k, repeat('x', 20000 + k % 2) FROM scaled;
         INSERT INTO t SELECT k, k FROM generate_series(1, 20000) k",
    );
    let error = db.error(&scaled(1));
    assert!(error.code().code().starts_with('5') && error.hint().unwrap().contains("'rebuild'"));
    assert_eq!(db.lines("SELECT n FROM total UNION ALL SELECT count(*) FROM wide"), ["0", "0"]);
}
