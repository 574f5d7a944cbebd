//! What the catalog keeps from a role.

use freshet_harness::Connection;

use super::server;

#[test]
fn information_schema_shows_a_role_only_what_it_has_a_privilege_on() {
    let server = server();
    let mut bi = Connection::open_as(server.port(), "bi", None).unwrap();
    for table in ["tables", "columns", "table_privileges"] {
        let names = format!(
            "SELECT DISTINCT table_name FROM information_schema.{table}
             WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY 1"
        );
        assert_eq!(bi.lines(&names), ["Odd name", "every_type", "rich"], "{table}");
    }
    let column = |table, name| format!("SELECT {name} FROM information_schema.{table} ORDER BY 1");
    assert_eq!(bi.lines(&column("key_column_usage", "constraint_name")), ["Odd name_pkey"]);
    assert_eq!(bi.lines(&column("view_table_usage", "table_name")), [""; 0]);
    assert_eq!(bi.lines(&column("enabled_roles", "role_name")), ["analysts", "bi"]);
    let schemas = ["information_schema", "pg_catalog", "public"];
    assert_eq!(bi.lines(&column("schemata", "schema_name")), schemas);
}

#[test]
fn sizes_and_queries_are_for_those_who_may_read_the_relation() {
    let server = server();
    let mut db = server.connect();
    db.run("INSERT INTO accounts (id, balance) VALUES (1, 500)");
    db.run("CREATE VIEW hidden AS SELECT id FROM accounts");
    let mut bi = Connection::open_as(server.port(), "bi", None).unwrap();
    let facts = "SELECT relname, reltuples, relpages, pg_total_relation_size(oid) > 0,
          pg_get_viewdef(oid) IS NOT NULL
        FROM pg_class WHERE relname IN ('accounts', 'accounts_by_name', 'hidden', 'rich') ORDER BY 1";
    let expected = [
        "accounts|-1|0|NULL|f",
        "accounts_by_name|-1|0|NULL|f",
        "hidden|-1|0|NULL|f",
        "rich|1|1|t|t",
    ];
    assert_eq!(bi.lines(facts), expected);
    assert_eq!(bi.value("SELECT pg_database_size(current_database())"), "NULL");
}

#[test]
fn no_table_shows_a_verifier() {
    let server = server();
    let mut db = server.connect();
    db.run("ALTER ROLE bi PASSWORD 'correct horse'");
    let shown = "SELECT a.rolpassword, r.rolpassword, passwd FROM pg_authid a
        JOIN pg_roles r USING (oid) JOIN pg_user ON usesysid = oid WHERE usename = 'bi'";
    assert_eq!(db.value(shown), "NULL|********|********");
}
