//! `pg_stat_activity`, and interrupting another connection.

use std::thread;

use freshet_harness::{Connection, Server};

use super::expect;
use crate::FRESHET;

const ENDLESS: &str = "COPY (SUBSCRIBE s) TO STDOUT";

fn of(pid: &str, columns: &str) -> String {
    format!("SELECT {columns} FROM pg_stat_activity WHERE pid = {pid}")
}

#[test]
fn it_follows_a_connection_and_shows_no_secret() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    let pid = other.value("SELECT pg_backend_pid()");
    let state = of(&pid, "state, xact_start < query_start, query");
    let own = of("pg_backend_pid()", "state, usename, client_addr, backend_start < query_start");
    assert_eq!(db.lines(&own), ["active|freshet|127.0.0.1|t"]);

    other.run("SET application_name = 'billing'");
    assert_eq!(db.lines(&of(&pid, "application_name, state, xact_start")), ["billing|idle|NULL"]);
    other.run("BEGIN");
    other.query("SELECT $1::int", &[&1]).unwrap();
    assert_eq!(db.lines(&state), ["idle in transaction|t|SELECT $1::int"]);
    other.error("SELECT 1 / 0");
    assert_eq!(db.lines(&state), ["idle in transaction (aborted)|t|SELECT 1 / 0"]);
    other.run("ROLLBACK");

    let long = "é".repeat(1000);
    other.run(&format!("SELECT  '{long}'"));
    assert_eq!(db.value(&of(&pid, "octet_length(query)")), "1023");
    let cut =
        format!("CREATE STREAM s (n INT) WITH (token = 'hush', x = '{long}', connector = 'x')");
    for secret in ["CREATE ROLE bi PASSWORD 'hush'", "CREATE USER bi PASWORD 'hush'", &cut] {
        other.try_rows(secret).ok();
        assert_eq!(db.value(&of(&pid, "query")), "<hidden, since it may hold a secret>");
    }

    let count = "SELECT connections, (SELECT count(*) FROM pg_stat_activity) FROM freshet.server";
    expect(&mut db, count, &["2|2"]);
    assert!(server.http().get("/metrics").text().contains("\nfreshet_connections 2\n"));
    drop(other);
    expect(&mut db, count, &["1|1"]);
}

#[test]
fn a_statement_is_cancelled_and_a_connection_ended() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE STREAM s (n INT)");
    let pid = other.value("SELECT pg_backend_pid()");
    thread::scope(|scope| {
        let waiting = scope.spawn(|| other.try_copy_to(ENDLESS).unwrap_err());
        expect(&mut db, &of(&pid, "state, query"), &[&format!("active|{ENDLESS}")]);
        assert_eq!(db.lines(&of(&pid, "pg_cancel_backend(pid)")), ["t"]);
        assert_eq!(waiting.join().unwrap().code().unwrap().code(), "57014");
    });

    // A connection without a statement has none to cancel.
    expect(&mut db, &of(&pid, "state"), &["idle"]);
    db.run(&format!("SELECT pg_cancel_backend({pid})"));
    other.run("BEGIN; INSERT INTO s VALUES (1)");
    assert_eq!(db.value(&format!("SELECT pg_terminate_backend({pid})")), "t");
    expect(&mut db, &of(&pid, "pid"), &[]);
    assert!(other.try_rows("COMMIT").is_err());
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);
    assert_eq!(db.value(&format!("SELECT pg_terminate_backend({pid})")), "f");

    let own =
        server.psql(&["-c", "SELECT pg_terminate_backend(pg_backend_pid())", "-c", ENDLESS], "");
    let said = String::from_utf8_lossy(&own.stderr);
    assert!(said.contains("terminating connection due to administrator command"), "{said}");
}

#[test]
fn a_role_sees_into_and_signals_only_its_own_connections() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE ROLE bi LOGIN; CREATE ROLE app LOGIN");
    let open = |user| Connection::open_as(server.port(), user, None).unwrap();
    let (mut bi, mut twin, mut app) = (open("bi"), open("bi"), open("app"));
    for (foreign, user) in [(&mut db, "freshet"), (&mut app, "app")] {
        let pid = foreign.value("SELECT pg_backend_pid()");
        let seen = bi.lines(&of(&pid, "usename, state, client_addr, query"));
        assert_eq!(seen, [format!("{user}|NULL|NULL|<insufficient privilege>")]);
        for function in ["pg_cancel_backend", "pg_terminate_backend"] {
            assert_eq!(bi.error(&format!("SELECT {function}({pid})")).code().code(), "42501");
        }
        foreign.run("SELECT 1");
    }
    // A transaction that reads an earlier instant does not keep the powers of that instant.
    db.run("GRANT app TO bi");
    let query = of(&app.value("SELECT pg_backend_pid()"), "query");
    bi.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    assert_eq!(bi.value(&query), "SELECT pg_backend_pid()");
    db.run("REVOKE app FROM bi");
    assert_eq!(bi.value(&query), "<insufficient privilege>");
    bi.run("COMMIT");

    let pid = twin.value("SELECT pg_backend_pid()");
    assert_eq!(
        bi.lines(&of(&pid, "query, pg_terminate_backend(pid)")),
        ["SELECT pg_backend_pid()|t"]
    );
    expect(&mut bi, &of(&pid, "pid"), &[]);
}
