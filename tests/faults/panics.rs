//! A panic ends the statement that it happens in, on whichever thread, and nothing else.

use freshet_harness::Server;

use super::state;
use crate::FRESHET;

const ROWS: i64 = 300_000;

#[test]
fn a_panic_ends_only_its_statement() {
    // With one worker and one lane, a panic that took either along would leave none.
    let mut server = Server::start_with(FRESHET, &["--workers", "1"]);
    server.connect().run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY); INSERT INTO t VALUES (1);
         CREATE STREAM s (x BIGINT); INSERT INTO s SELECT * FROM generate_series(1, {ROWS});
         CREATE STREAM lines (line TEXT)"
    ));
    let queries = [
        ("query-plan", "SELECT count(*) FROM t", 1),
        ("query-direct", "SELECT k FROM t WHERE k = 1", 1),
        ("query-rows", "SELECT count(*) FROM generate_series(1, 1)", 1),
        ("query-scan", "SELECT max(x) FROM s WHERE x % 2 = 0", ROWS),
    ];
    for (point, query, answer) in queries {
        assert!(server.restart_with_fault(point));
        let (mut db, mut other) = (server.connect(), server.connect());
        other.run("BEGIN");
        let error = db.error(query);
        assert_eq!(error.code().code(), "XX000", "{point}");
        assert!(error.message().contains(&format!("panicking at {point}")), "{error:?}");
        assert_eq!([db.integer(query), other.integer(query)], [answer; 2]);
        other.run("INSERT INTO lines VALUES ('other'); COMMIT");
    }

    assert!(server.restart_with_fault("copy-decode"));
    let (mut db, lines) = (server.connect(), format!("{}\n", "x".repeat(1023)).repeat(3000));
    assert_eq!(state(&db.try_copy_from("COPY lines FROM STDIN", &lines).unwrap_err()), "XX000");
    assert_eq!(db.copy_from("COPY lines FROM STDIN", &lines), 3000);
    assert_eq!(db.integer("SELECT count(*) FROM lines"), 3000 + queries.len() as i64);
}
