//! Statements that fill several views, or an index for a column that its relation has yet to gain.

use postgres::NoTls;

use super::{Gate, Running, assert_same_rows};

/// `v` has a row however empty `s` is, so the gate lets it through, and stops what reads it.
const SETUP: &str = "CREATE STREAM s (n INT); CREATE TABLE t (k INT PRIMARY KEY);
    INSERT INTO t VALUES (1), (2), (3);
    CREATE VIEW v AS SELECT count(*) AS n FROM s; CREATE INDEX by_n ON v (n);
    CREATE VIEW scaled AS SELECT k, k * n AS n FROM t, v";
const REPLACE: &str = "CREATE OR REPLACE VIEW v WITH (downstream = 'rebuild') AS
    SELECT count(*) + 10 AS n FROM s WHERE 1 / n >= 0";

fn filling(statement: &Running, title: &str) {
    statement.notice(|notice| notice.starts_with(&format!("filling {title}: ")));
}

#[test]
fn writes_go_on_while_the_indexes_and_dependants_of_a_new_version_are_rebuilt() {
    let (mut server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(SETUP);
    gate.shut();
    let replacing = Running::start(&server, REPLACE);
    filling(&replacing, "index \"by_n\"");
    // It would be one more to rebuild.
    let rival = Running::start(&server, "CREATE INDEX again ON v (n)");
    rival.notice(|notice| notice == "waiting until view \"v\" is filled");

    db.run("INSERT INTO s VALUES (1), (0); DELETE FROM t WHERE k = 1");
    assert!(db.take_notices().is_empty(), "a writer has heard of the new version");
    // A commit that fails has the loop open all views anew. Other DDL leaves them alone.
    db.run("CREATE TABLE other (n INT); INSERT INTO other VALUES (1)");
    assert_eq!(db.error("ALTER TABLE other ADD COLUMN m INT NOT NULL").code().code(), "23502");
    db.run("INSERT INTO s VALUES (1)");
    assert_eq!(db.lines("TABLE scaled ORDER BY k"), ["2|6", "3|9"]);

    gate.open();
    replacing.notice(|notice| notice.starts_with("1 row was left out of view \"v\""));
    [replacing, rival].into_iter().for_each(Running::succeeds);
    server.crash_and_restart();
    let mut db = server.connect();
    db.run("INSERT INTO s VALUES (1)");
    assert_eq!(db.lines("TABLE scaled ORDER BY k"), ["2|26", "3|39"]);
    assert_eq!(db.lines("SELECT n FROM v WHERE n > 0"), ["13"]);
}

#[test]
fn a_staged_version_that_is_cancelled_or_fails_leaves_the_old_one_and_refuses_no_write() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(SETUP);
    gate.shut();
    let cancelled = Running::start(&server, REPLACE);
    filling(&cancelled, "index \"by_n\"");
    cancelled.canceller.cancel_query(NoTls).unwrap();
    assert_eq!(cancelled.fails().unwrap(), "57014");

    let blown = Running::start(
        &server,
        "CREATE OR REPLACE VIEW v WITH (downstream = 'rebuild') AS
         SELECT n::bigint, repeat('x', n) FROM (SELECT n FROM s UNION ALL SELECT 1) u",
    );
    filling(&blown, "index \"by_n\"");
    db.run("INSERT INTO s SELECT 1000000 FROM generate_series(1, 70)");
    assert!(db.take_notices().is_empty());
    gate.open();
    assert_eq!(blown.fails().unwrap(), "53200");
    assert_eq!(db.lines("SELECT n FROM scaled WHERE k = 2"), ["140"]);
}

#[test]
fn writes_go_on_while_indexes_gain_a_column() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(
        "CREATE TABLE t (k INT PRIMARY KEY, v INT); CREATE STREAM s (k INT, v INT);
         INSERT INTO t VALUES (1, 1), (2, 2), (3, 3); INSERT INTO s SELECT * FROM t;
         CREATE INDEX ON t (v); CREATE INDEX ON t (v, k); CREATE INDEX ON s (v)",
    );
    assert_eq!(db.error("ALTER TABLE t ADD COLUMN m INT NOT NULL").code().code(), "23502");
    gate.shut();
    let widenings = ["TABLE t", "STREAM s"]
        .map(|it| Running::start(&server, &format!("ALTER {it} ADD COLUMN m INT DEFAULT 7")));
    widenings.iter().for_each(Running::halfway);
    db.run(
        "UPDATE t SET v = 9 WHERE k = 1; DELETE FROM t WHERE k = 2; INSERT INTO s VALUES (4, 4)",
    );
    assert_eq!(db.lines("SELECT * FROM t WHERE v = 9"), ["1|9"]);
    gate.open();
    widenings.into_iter().for_each(Running::succeeds);

    db.run("DELETE FROM t WHERE k = 3; INSERT INTO s VALUES (5, 5, 5)");
    assert_eq!(db.lines("SELECT * FROM t WHERE v > 0"), ["1|9|7"]);
    for name in ["t", "s"] {
        let indexed = format!("{name} WHERE v IN (1, 2, 3, 4, 5, 9)");
        assert!(db.lines(&format!("EXPLAIN SELECT * FROM {indexed}")).concat().contains("_idx"));
        assert_same_rows(&mut db, name, &indexed);
    }
}
