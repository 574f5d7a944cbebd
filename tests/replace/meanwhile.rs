//! What happens while the new version of a view is being filled.

use postgres::NoTls;

use super::failed::TROUBLED;
use super::fetch;
use crate::fill::{Gate, Running};

const SETUP: &str = "CREATE TABLE t (k INT PRIMARY KEY);
    INSERT INTO t SELECT * FROM generate_series(1, 3000);
    CREATE VIEW keys AS SELECT k FROM t;
    CREATE VIEW v AS SELECT k, 1 AS x FROM keys;
    CREATE VIEW total AS SELECT sum(x) FROM v";
const REPLACE: &str = "CREATE OR REPLACE VIEW v AS SELECT k, 2 AS x FROM keys";

#[test]
fn the_old_version_serves_until_the_switch_and_outlasts_a_cancel() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(SETUP);
    gate.shut();
    let cancelled = Running::start(&server, REPLACE);
    cancelled.halfway();
    cancelled.canceller.cancel_query(NoTls).unwrap();
    assert_eq!(cancelled.fails().as_deref(), Some("57014"));

    let replacing = Running::start(&server, REPLACE);
    replacing.halfway();
    db.run("DELETE FROM t WHERE k IN (1, 3000)");
    assert_eq!(db.value("TABLE total"), "2998");
    // These are newer than the new version, which must find them at the switch.
    db.run("CREATE VIEW later WITH (materialized = false) AS SELECT max(x) FROM v");
    db.run("CREATE ROLE bi; GRANT SELECT ON v TO bi");
    gate.open();
    replacing.succeeds();
    assert_eq!(db.lines("SELECT * FROM total, later"), ["5996|2"]);
    assert_eq!(db.value("SELECT has_table_privilege('bi', 'v', 'select')"), "t");
}

#[test]
fn a_version_whose_input_fails_meanwhile_is_refused() {
    let (mut server, gate) = Gate::server();
    server.connect().run(SETUP);
    server.restart_with_fault("view-keys");
    let mut db = server.connect();
    gate.shut();
    let replacing = Running::start(&server, REPLACE);
    replacing.halfway();
    db.run("INSERT INTO t VALUES (0)");
    gate.open();
    assert_eq!(replacing.fails().as_deref(), Some("55000"));
    assert_eq!(db.lines(TROUBLED), ["keys|failed", "total|waiting", "v|waiting"]);
    db.run("REFRESH MATERIALIZED VIEW keys");
    assert_eq!(db.value("TABLE total"), "3001");
}

#[test]
fn writes_go_on_while_the_versions_are_compared_and_count_in_the_difference() {
    let (server, gate) = Gate::server();
    let (mut db, mut subscriber) = (server.connect(), server.connect());
    // One row less at the start leaves no two rows in equal places, so all are netted.
    db.run(
        "CREATE TABLE t (k INT PRIMARY KEY, x INT);
         INSERT INTO t SELECT k, 1 FROM generate_series(1, 15000) k;
         CREATE VIEW v AS SELECT k, x FROM t; CREATE VIEW total AS SELECT count(*), sum(x) FROM v",
    );
    gate.shut_comparisons();
    let replacing = Running::start(
        &server,
        "CREATE OR REPLACE VIEW v AS SELECT k, least(x, 5) AS x FROM t WHERE k > 1",
    );
    replacing.comparing();
    db.run("UPDATE t SET x = 9 WHERE k IN (2, 3, 15000); DELETE FROM t WHERE k IN (3, 4)");
    db.run("UPDATE t SET x = 2 WHERE k IN (1, 2)");
    db.run("INSERT INTO t VALUES (0, 1), (15001, 6), (15002, 1)");
    assert_eq!(db.value("TABLE total"), "15001|15016");

    subscriber.run("DECLARE c CURSOR FOR SUBSCRIBE v WITH (snapshot = false)");
    gate.open();
    replacing.succeeds();
    let difference = ["-1|0|1", "-1|15000|9", "-1|15001|6", "-1|1|2", "1|15000|5", "1|15001|5"];
    assert_eq!(fetch(&mut subscriber), (difference.map(String::from).to_vec(), 1));
    assert_eq!(db.value("TABLE total"), "14999|15008");
}

#[test]
fn rows_that_a_failed_view_misses_during_the_comparison_follow_in_their_order() {
    let (mut server, gate) = Gate::server();
    server.connect().run(
        "CREATE STREAM s (n INT); INSERT INTO s VALUES (1); CREATE VIEW v AS SELECT n FROM s;
         CREATE FUNCTION shift(a INT, n INT) RETURNS INT LANGUAGE SQL RETURN 10 * a + n;
         CREATE AGGREGATE digits(INT) (SFUNC = shift, STYPE = INT, INITCOND = '0');
         CREATE VIEW folded AS SELECT digits(n) FROM v",
    );
    server.restart_with_fault("view-v");
    let mut db = server.connect();
    db.run("INSERT INTO s VALUES (2), (3)");
    gate.shut_comparisons();
    let refreshing = Running::start(&server, "REFRESH MATERIALIZED VIEW v");
    refreshing.comparing();
    (4..7).for_each(|n| db.run(&format!("INSERT INTO s VALUES ({n})")));
    gate.open();
    refreshing.succeeds();
    assert_eq!(db.integer("TABLE folded"), 123_456);
}
