//! Each kind of statement against each privilege.

use freshet_harness::Server;

use super::connect_as;
use crate::FRESHET;
use crate::wire::raw::*;

const SETUP: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, n INT);
    CREATE STREAM s (ts TIMESTAMPTZ, n INT, WATERMARK FOR ts AS ts);
    CREATE VIEW v AS SELECT count(*) AS n FROM s;
    CREATE VIEW alias WITH (materialized = false) AS SELECT n FROM t;
    CREATE STREAM fed (ad INT) WITH (connector = 'generator', kind = 'clicks', paused = true);
    CREATE FUNCTION f(x INT) RETURNS INT LANGUAGE SQL RETURN x + 1;
    CREATE ROLE other;
    CREATE USER bi";

/// Statements, and all the privileges that each takes.
const NEEDS: &[(&str, &[&str])] = &[
    ("SELECT f(1)", &[]),
    ("SELECT count(*) FROM pg_catalog.pg_class", &[]),
    ("SET application_name = 'a'; SHOW ALL; RESET ALL; SHOW TABLES; FLUSH; VACUUM t", &[]),
    ("SELECT count(*) FROM t", &["SELECT ON t"]),
    ("TABLE v", &["SELECT ON v"]),
    ("TABLE alias", &["SELECT ON alias"]),
    ("SELECT * FROM alias, t", &["SELECT ON alias", "SELECT ON t"]),
    ("SELECT f((SELECT max(n) FROM t))", &["SELECT ON t"]),
    ("SELECT * FROM v WHERE EXISTS (SELECT FROM s)", &["SELECT ON v", "SELECT ON s"]),
    ("WITH v AS (TABLE t) TABLE v", &["SELECT ON t"]),
    ("SELECT * FROM TUMBLE(s, ts, INTERVAL '1 hour')", &["SELECT ON s"]),
    ("SELECT * FROM unnest((SELECT array_agg(n) FROM t))", &["SELECT ON t"]),
    ("EXPLAIN SELECT * FROM t", &["SELECT ON t"]),
    ("EXPLAIN ANALYZE SELECT * FROM t", &["SELECT ON t"]),
    ("DECLARE c CURSOR FOR SELECT * FROM t; FETCH c; MOVE c; CLOSE c", &["SELECT ON t"]),
    ("DEALLOCATE ALL; PREPARE p AS SELECT * FROM t; EXECUTE p", &["SELECT ON t"]),
    ("DEALLOCATE ALL; PREPARE p AS DELETE FROM t; EXECUTE p", &["DELETE ON t"]),
    ("COPY t TO STDOUT", &["SELECT ON t"]),
    ("COPY (TABLE v) TO STDOUT", &["SELECT ON v"]),
    ("SUBSCRIBE s", &["SELECT ON s"]),
    ("COPY (SUBSCRIBE t) TO STDOUT", &["SELECT ON t"]),
    ("DECLARE c CURSOR FOR SUBSCRIBE v", &["SELECT ON v"]),
    ("SHOW CREATE VIEW v", &["SELECT ON v"]),
    ("COPY t FROM STDIN", &["INSERT ON t"]),
    ("COPY s FROM STDIN", &["INSERT ON s"]),
    ("INSERT INTO s VALUES (now(), 1)", &["INSERT ON s"]),
    ("INSERT INTO t VALUES (1, 1) ON CONFLICT DO NOTHING", &["INSERT ON t"]),
    ("INSERT INTO t VALUES (1, 1) RETURNING n", &["INSERT ON t", "SELECT ON t"]),
    ("INSERT INTO t SELECT n, n FROM v", &["INSERT ON t", "SELECT ON v"]),
    ("INSERT INTO t VALUES (1, (SELECT n FROM v))", &["INSERT ON t", "SELECT ON v"]),
    ("INSERT INTO t SELECT * FROM t", &["INSERT ON t", "SELECT ON t"]),
    (
        "INSERT INTO t VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET n = t.n + 1",
        &["INSERT ON t", "UPDATE ON t", "SELECT ON t"],
    ),
    ("UPDATE t SET n = abs(-1)", &["UPDATE ON t"]),
    ("UPDATE t SET n = f(n)", &["UPDATE ON t", "SELECT ON t"]),
    ("UPDATE t SET n = 1 WHERE id = 1", &["UPDATE ON t", "SELECT ON t"]),
    ("UPDATE t SET n = 1 RETURNING *", &["UPDATE ON t", "SELECT ON t"]),
    ("UPDATE t SET n = v.n FROM v", &["UPDATE ON t", "SELECT ON t", "SELECT ON v"]),
    ("DELETE FROM t", &["DELETE ON t"]),
    ("DELETE FROM t WHERE n > 0", &["DELETE ON t", "SELECT ON t"]),
    ("DELETE FROM t RETURNING *", &["DELETE ON t", "SELECT ON t"]),
    ("DELETE FROM t USING v", &["DELETE ON t", "SELECT ON t", "SELECT ON v"]),
    (
        "WITH w AS (TABLE v) DELETE FROM t WHERE EXISTS (TABLE w)",
        &["DELETE ON t", "SELECT ON t", "SELECT ON v"],
    ),
    ("WITH w AS (TABLE v) DELETE FROM t", &["DELETE ON t", "SELECT ON t", "SELECT ON v"]),
    ("TRUNCATE t", &["TRUNCATE ON t"]),
];

const FOR_SUPERUSERS: &[&str] = &[
    "CREATE SCHEMA x",
    "CREATE TABLE x.t (n INT)",
    "CREATE STREAM x.s (n INT)",
    "CREATE VIEW x.v AS SELECT * FROM v",
    "CREATE SINK x.out FROM v WITH (connector = 'blackhole')",
    "CREATE INDEX ON t (n)",
    "CREATE FUNCTION g() RETURNS INT LANGUAGE SQL RETURN 1",
    "COMMENT ON TABLE t IS 'x'",
    "ALTER TABLE t ADD COLUMN x INT",
    "ALTER STREAM fed PAUSE",
    "ALTER STREAM s ADVANCE WATERMARK TO '2000-01-01'",
    "SHOW CREATE STREAM fed",
    "SHOW CREATE SINK x.out",
    "EXPLAIN VIEW v",
    "EXPLAIN CREATE VIEW y AS SELECT * FROM v",
    "CHECK VIEW v",
    "CHECKPOINT",
    "TABLE freshet.rejected_rows",
    "TABLE freshet.relations",
    "TABLE freshet.sources",
    "COPY freshet.operators TO STDOUT",
    "CREATE ROLE x",
    "ALTER ROLE other PASSWORD 'x'",
    "ALTER ROLE bi SUPERUSER PASSWORD 'x'",
    "ALTER ROLE x RENAME TO y",
    "GRANT SELECT ON t TO other",
    "REVOKE SELECT ON t FROM other",
    "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO other",
    "DROP OWNED BY other",
    "DROP ROLE y",
    "SET ROLE other; RESET ROLE",
    "GRANT other TO bi",
    "ALTER VIEW v RENAME TO w",
    "DROP FUNCTION g",
    "DROP VIEW alias",
    "DROP SCHEMA x CASCADE",
];

fn session(server: &Server, user: &str) -> Raw {
    let mut raw = Raw::open(server);
    raw.exchange(&[startup(PROTOCOL_3_0, &[("user", user)])]);
    raw
}

/// Whether the role may run `sql`. What it writes is rolled back.
#[track_caller]
fn may(server: &Server, raw: &mut Raw, sql: &str) -> bool {
    raw.query("BEGIN");
    raw.send(&[query(sql), copy_done()]);
    let mut answers = vec![raw.next()];
    let follows = sql.contains("SUBSCRIBE") && !sql.contains("DECLARE");
    if follows && !answers[0].starts_with("ERROR") {
        cancel(server, &raw.key);
    }
    answers.extend(raw.exchange(&[]));
    raw.query("ROLLBACK");
    match answers.iter().find_map(|answer| answer.strip_prefix("ERROR ")) {
        None | Some("57014") => true,
        Some("42501") => false,
        Some(_) => panic!("{sql}: {answers:?}"),
    }
}

#[test]
fn a_statement_takes_exactly_its_privileges() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run(SETUP);
    let mut bi = session(&server, "bi");
    for (sql, needs) in NEEDS {
        admin.run("DROP OWNED BY bi");
        needs.iter().for_each(|need| admin.run(&format!("GRANT {need} TO bi")));
        assert!(may(&server, &mut bi, sql), "{sql} takes more than {needs:?}");
        for need in *needs {
            admin.run(&format!(
                "GRANT ALL ON ALL TABLES IN SCHEMA public TO bi; REVOKE {need} FROM bi"
            ));
            assert!(!may(&server, &mut bi, sql), "{sql} does without {need}");
        }
    }
}

#[test]
fn no_privilege_makes_a_superuser() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run(SETUP);
    admin.run("CREATE USER boss SUPERUSER; GRANT boss TO bi; GRANT ALL ON ALL TABLES IN SCHEMA public TO bi");
    admin.run("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO bi");
    let (mut bi, mut boss) = (session(&server, "bi"), session(&server, "boss"));
    for sql in FOR_SUPERUSERS {
        assert!(!may(&server, &mut bi, sql), "{sql}");
        assert!(may(&server, &mut boss, sql), "{sql}");
        admin.run("ALTER ROLE bi NOSUPERUSER");
    }
}

#[test]
fn a_revoke_reaches_what_is_prepared_pinned_or_subscribed() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run("CREATE TABLE t (n INT); CREATE USER bi; GRANT SELECT ON t TO bi");
    let (mut bi, mut follower) = (connect_as(&server, "bi"), session(&server, "bi"));
    let prepared = bi.prepare("TABLE t").unwrap();
    bi.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    bi.query(&prepared, &[]).unwrap();
    follower.send(&[query("SUBSCRIBE t")]);
    assert!(follower.next().starts_with("Columns"));

    admin.run("REVOKE SELECT ON t FROM bi; INSERT INTO t VALUES (1)");
    assert_eq!(bi.query(&prepared, &[]).unwrap_err().code().unwrap().code(), "42501");
    assert_eq!(follower.exchange(&[]), ["ERROR 42501", "Ready I"]);

    bi.run("ROLLBACK");
    admin.run("GRANT SELECT ON t TO PUBLIC");
    assert_eq!(bi.query(&prepared, &[]).unwrap().len(), 1);
    admin.run("DROP ROLE bi; CREATE USER bi SUPERUSER");
    assert_eq!(bi.error("TABLE t").code().code(), "28000");
}

#[test]
fn a_role_can_become_only_those_of_which_it_is_a_member() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run("CREATE TABLE t (n INT); CREATE ROLE boss SUPERUSER; CREATE USER bi IN ROLE boss");
    let mut bi = connect_as(&server, "bi");
    for sql in [
        "SET ROLE freshet",
        "SET role = 'freshet'",
        "SELECT set_config('Role', 'freshet', false)",
        "TABLE t",
    ] {
        assert_eq!(bi.error(sql).code().code(), "42501", "{sql}");
    }
    assert_eq!(bi.error("SET SESSION AUTHORIZATION freshet").code().code(), "0A000");
    for claim in [("role", "freshet"), ("options", "-c session_authorization=freshet")] {
        let answers =
            Raw::open(&server).exchange(&[startup(PROTOCOL_3_0, &[("user", "bi"), claim])]);
        assert!(answers[1].starts_with("FATAL"), "{answers:?}");
    }

    bi.run("SET ROLE boss; TABLE t");
    assert_eq!(bi.value("SELECT current_user, session_user"), "boss|bi");
    admin.run("REVOKE boss FROM bi");
    assert_eq!(bi.error("TABLE t").code().code(), "42501");
}
