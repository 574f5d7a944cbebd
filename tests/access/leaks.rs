//! Rows that a role may not read do not reach it in errors, warnings or plans either.

use freshet_harness::Server;

use super::{connect_as, error_text};
use crate::FRESHET;

#[test]
fn an_alias_shows_its_own_rows_and_no_others() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run(
        "CREATE TABLE base (owner TEXT, note TEXT);
         INSERT INTO base VALUES ('boss', 'classified'), ('bi', '7');
         CREATE VIEW own WITH (materialized = false) AS
           SELECT note FROM base WHERE upper(lower(owner)) = 'BI' OR length(owner) > 100;
         CREATE VIEW above WITH (materialized = false) AS SELECT * FROM own;
         CREATE VIEW failing WITH (materialized = false) AS SELECT note::int FROM base;
         CREATE USER bi; GRANT SELECT ON own, above, failing TO bi",
    );
    let mut bi = connect_as(&server, "bi");
    for view in ["own", "above"] {
        assert_eq!(bi.lines(&format!("SELECT * FROM {view} WHERE note::int > 0")), ["7"]);
        let plan = bi.lines(&format!("EXPLAIN ANALYZE SELECT * FROM {view}")).concat();
        assert!(!plan.contains("base") && !plan.contains("owner"), "{plan}");
    }
    let error = error_text(&mut bi, "TABLE failing");
    assert!(error.starts_with("22P02") && !error.contains("classified"), "{error}");

    // A plan made while the role could read everything is not used once it cannot.
    admin.run("GRANT SELECT ON base TO bi");
    let prepared = bi.prepare("TABLE failing").unwrap();
    assert!(error_text(&mut bi, "TABLE failing").contains("classified"));
    admin.run("REVOKE SELECT ON base FROM bi");
    let error = freshet_harness::describe(&bi.query(&prepared, &[]).unwrap_err());
    assert!(error.starts_with("22P02") && !error.contains("classified"), "{error}");
}

#[test]
fn a_failed_update_does_not_quote_the_row() {
    let server = Server::start(FRESHET);
    server.connect().run(
        "CREATE TABLE t (a INT, note TEXT, n INT NOT NULL, PRIMARY KEY (a, note));
         INSERT INTO t VALUES (1, 'classified', 0), (2, 'classified', 0);
         CREATE USER writer; GRANT UPDATE ON t TO writer",
    );
    let mut writer = connect_as(&server, "writer");
    for (sql, state) in [("UPDATE t SET n = NULL", "23502"), ("UPDATE t SET a = 1", "23505")] {
        assert!(error_text(&mut server.connect(), sql).contains("classified"));
        let error = error_text(&mut writer, sql);
        assert!(error.starts_with(state) && !error.contains("classified"), "{error}");
    }
}

#[test]
fn a_writer_is_warned_of_a_failing_view_without_its_rows() {
    let server = Server::start(FRESHET);
    let mut admin = server.connect();
    admin.run(
        "CREATE TABLE t (id INT, note TEXT); INSERT INTO t VALUES (1, 'classified');
         CREATE STREAM s (id INT);
         CREATE VIEW v AS SELECT (note || s.id)::int FROM s JOIN t USING (id);
         CREATE USER writer; GRANT INSERT ON s TO writer",
    );
    for (db, is_told) in [(&mut admin, true), (&mut connect_as(&server, "writer"), false)] {
        db.take_notices();
        db.run("INSERT INTO s VALUES (1)");
        let [warning] = &db.take_notices()[..] else { panic!("no warning") };
        assert_eq!(warning.message().contains("classified"), is_told, "{warning}");
    }
}

#[test]
fn a_syntax_error_does_not_quote_a_password() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    for sql in [
        "CREATE USER bi PASSWORD hunter2",
        "CREATE USER bi PASSWORD \"hunter2\"",
        "CREATE USER bi PASSWORD 'hunter2",
        "CREATE USER bi PASSWORD 'it's hunter2'",
        "CREATE USER bi PASSWORD 'a' 'hunter2'",
        "CREATE USER bi 'hunter2'",
        "ALTER USER bi PASSWORD 'SCRAM-SHA-256$hunter2'",
        "CREATE TABLE t (n INT) WITH (url = 'mysql://u:hunter2@h",
    ] {
        let error = error_text(&mut db, sql);
        assert!(!error.contains("hunter2"), "{error}");
    }
    assert!(error_text(&mut db, "SELECT 1 1").contains("at or near \"1\""));
}
