//! The catalog as objects and sessions change, and where it may not be used.

use postgres::error::SqlState;

use super::server;

const EVERY_ID: &str = "SELECT oid FROM pg_class UNION ALL SELECT oid FROM pg_namespace
    UNION ALL SELECT oid FROM pg_constraint UNION ALL SELECT oid FROM pg_attrdef
    UNION ALL SELECT oid FROM pg_proc UNION ALL SELECT oid FROM pg_roles
    UNION ALL SELECT oid FROM pg_rewrite UNION ALL SELECT oid FROM pg_type ORDER BY 1";

#[test]
fn object_ids_are_distinct_outlast_renames_and_restarts_and_are_not_used_again() {
    let mut server = server();
    let ids = server.connect().lines(EVERY_ID);
    assert!(ids.windows(2).all(|pair| pair[0] != pair[1]), "{ids:?}");
    server.connect().run("ALTER TABLE every_type RENAME TO other");
    server.crash_and_restart();
    let mut db = server.connect();
    assert_eq!(db.lines(EVERY_ID), ids);

    let old = db.value("SELECT 'other'::regclass::oid");
    db.run("DROP TABLE other; CREATE TABLE other (a INT)");
    assert!(!ids.contains(&db.value("SELECT 'other'::regclass::oid")));
    assert_eq!(db.value(&format!("SELECT {old}::regclass")), old);
}

#[test]
fn prepared_statements_and_inlined_views_see_the_present_catalog_and_session() {
    let server = server();
    let mut db = server.connect();
    db.run(
        "CREATE VIEW found WITH (materialized = false) AS
         SELECT concat_ws(' ', current_setting('application_name'), to_regclass('sales.orders'),
           (SELECT max(relname) FROM pg_class WHERE relname LIKE 'z%')) AS line",
    );
    let found = db.prepare("SELECT line FROM public.found").unwrap();
    assert_eq!(db.query_one(&found, &[]).unwrap().get::<_, &str>(0), " sales.orders");
    db.run("CREATE TABLE zebras (a INT); SET search_path = sales");
    assert_eq!(db.value("SELECT set_config('application_name', 'app', false)"), "app");
    assert_eq!(db.query_one(&found, &[]).unwrap().get::<_, &str>(0), "app orders zebras");
}

#[test]
fn sizes_and_row_counts_follow_writes() {
    let server = server();
    let mut db = server.connect();
    db.run("INSERT INTO accounts (id, name) VALUES (1, current_user), (2, 'rich'::regclass)");
    assert_eq!(db.lines("SELECT name FROM accounts"), ["freshet", "rich"]);
    let figures =
        "SELECT reltuples, n_live_tup, pg_relation_size(oid) > 0, pg_indexes_size(oid) > 0,
          pg_total_relation_size(oid) = pg_table_size(oid) + pg_indexes_size(oid)
        FROM pg_class c JOIN pg_stat_user_tables ON relid = oid WHERE c.relname = 'accounts'";
    assert_eq!(db.value(figures), "2|2|t|t|t");
}

#[test]
fn what_outlasts_a_statement_cannot_depend_on_the_catalog_or_change_it() {
    let server = server();
    let mut db = server.connect();
    for sql in [
        "CREATE VIEW v AS SELECT relname FROM pg_class",
        "CREATE VIEW v AS SELECT id, current_user FROM accounts",
        "CREATE VIEW v AS SELECT id::regclass FROM accounts",
        "CREATE TABLE t (a TEXT DEFAULT current_setting('TimeZone'))",
        "CREATE TABLE t (a OID)",
    ] {
        assert_eq!(db.error(sql).code(), &SqlState::FEATURE_NOT_SUPPORTED, "{sql}");
    }
    for sql in ["DELETE FROM pg_class", "INSERT INTO pg_am VALUES (1)", "DROP TABLE pg_type"] {
        assert!(db.error(sql).message().contains("system table"), "{sql}");
    }

    db.run("CREATE VIEW v AS SELECT id::oid, name::name, pg_typeof(balance) FROM accounts");
    db.run("INSERT INTO accounts (id, name) VALUES (-1, 'ada')");
    assert_eq!(db.value("SELECT * FROM v"), "4294967295|ada|numeric");
}
