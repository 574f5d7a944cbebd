//! Definitions, connections, and what one session may hold.

use freshet_harness::{Connection, describe, eventually};

use super::{Capped, TOO_LARGE, TOO_WIDE, many};

#[test]
fn definitions_are_limited() {
    let mut it = Capped::start();
    let table = |count| format!("CREATE TABLE wide{count} ({})", many(count, "c# int", ", "));
    it.db.run(&table(1600));
    it.refuses(&table(1601), TOO_WIDE, "1600");
    it.refuses("ALTER TABLE wide1600 ADD COLUMN more int", TOO_WIDE, "1600");
    it.db.run(&table(33));
    let index = |count| format!("CREATE INDEX ON wide33 ({})", many(count, "c#", ", "));
    it.db.run(&index(32));
    it.refuses(&index(33), TOO_WIDE, "32");
    let comment = |bytes| format!("COMMENT ON TABLE t IS '{}'", "x".repeat(bytes));
    it.db.run(&comment(64 << 10));
    it.refuses(&comment((64 << 10) + 1), TOO_LARGE, "comment");
}

#[test]
fn a_connection_past_the_limit_is_refused_until_another_ends() {
    let it = Capped::start_with(&["--max-connections", "2"]);
    let second = it.server.connect();
    let refusal = describe(&Connection::open(it.server.port()).err().unwrap());
    assert!(refusal.starts_with("53300"), "{refusal}");
    drop(second);
    eventually(|| Connection::open(it.server.port()).is_ok());
}

#[test]
fn a_session_holds_so_many_cursors_settings_and_savepoints() {
    let mut it = Capped::start();
    for (most, statement) in [
        (256, "DECLARE c# CURSOR FOR SELECT 1"),
        (256, "SET LOCAL my.setting# = 1"),
        (10_000, "SAVEPOINT s#"),
    ] {
        it.db.run(&format!("BEGIN; {}", many(most, statement, ";")));
        it.refuses(&statement.replace('#', "0"), TOO_LARGE, &most.to_string());
    }
}

#[test]
fn a_transaction_changes_only_so_much_of_tables() {
    let mut it = Capped::start_with(&["--memory", "256MB"]);
    let insert = |rows| {
        format!(
            "INSERT INTO t SELECT n, 0, repeat('x', 1000000 + n) FROM generate_series(1, {rows}) n"
        )
    };
    it.db.run(&format!("BEGIN; {}", insert(8)));
    it.refuses(&insert(32), TOO_LARGE, "transaction");
    it.gives("SELECT count(*) FROM t", "2");
}
