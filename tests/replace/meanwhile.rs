//! What happens while the new version of a view is being filled.

use postgres::NoTls;

use super::failed::TROUBLED;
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
