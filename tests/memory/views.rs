//! Input that is more, or makes more, than the views can hold at once.

use std::io::Write;
use std::net::TcpStream;

use freshet_harness::{Server, eventually, free_port};
use postgres::error::SqlState;

use super::{MB, megabytes, size_in, small_server};
use crate::FRESHET;

#[test]
fn rows_that_multiply_go_through_in_short_steps() {
    let server = small_server();
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (k INT); CREATE TABLE t (k INT, x TEXT);
         INSERT INTO t SELECT 0, n || repeat('x', 1000) FROM generate_series(1, 3) AS g (n);
         INSERT INTO s SELECT 1 FROM generate_series(1, 100000);
         CREATE VIEW pairs WITH (retention = 'none') AS SELECT x FROM s JOIN t USING (k);
         CREATE VIEW total AS SELECT count(*) FROM pairs",
    );
    // Twice what a view may emit at a time.
    db.run("INSERT INTO s SELECT 0 FROM generate_series(1, 45000)");
    assert_eq!(db.integer("TABLE total"), 135_000);
}

#[test]
fn a_write_that_makes_too_much_at_once_is_refused() {
    let server = small_server();
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (x TEXT, copies INT);
         CREATE VIEW v AS SELECT x, n FROM s, unnest(string_to_array(repeat('x', copies), NULL)) AS u (n)",
    );
    let error = db.error("INSERT INTO s VALUES (repeat('x', 100000), 100000)");
    assert_eq!(error.code(), &SqlState::OUT_OF_MEMORY);
    assert_eq!(error.message(), "one batch of input made over 64 MB of rows");
    db.run("INSERT INTO s VALUES (repeat('x', 100000), 100)");
    assert_eq!(db.value("SELECT (SELECT count(*) FROM s), count(*) FROM v"), "1|100");
}

#[test]
fn a_write_that_reaches_too_much_of_a_partition_is_refused() {
    let server = small_server();
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (n INT, x TEXT);
         CREATE VIEW v AS SELECT n, count(x) OVER (ORDER BY n) FROM s",
    );
    // An append reaches no earlier row.
    for first in [0, 18] {
        db.run(&format!("INSERT INTO s {}", megabytes(first, 18)));
    }
    let error = db.error("INSERT INTO s VALUES (0, 'first')");
    assert_eq!(error.code(), &SqlState::OUT_OF_MEMORY);
    assert_eq!(error.message(), "a window function must recompute over 64 MB of rows");
    db.run("INSERT INTO s VALUES (3599, 'nearly last')");
    assert_eq!(db.value("SELECT count(*), max(count) FROM v"), "3601|3601");
}

#[test]
fn a_transaction_that_changes_too_much_state_fails_and_its_parts_do_not() {
    let server = small_server();
    let mut db = server.connect();
    db.run("CREATE STREAM s (n INT, x TEXT); CREATE VIEW v AS SELECT count(DISTINCT x) FROM s");
    let parts = [0, 20, 40].map(|first| format!("INSERT INTO s {}", megabytes(first, 20)));
    let error = db.error(&parts.join(";"));
    assert_eq!(error.code(), &SqlState::OUT_OF_MEMORY);
    assert!(error.hint().unwrap().contains("several transactions"), "{error:?}");
    assert_eq!(db.value("SELECT (SELECT count(*) FROM s), * FROM v"), "0|0");
    parts.iter().for_each(|part| db.run(part));
    assert_eq!(db.value("SELECT (SELECT count(*) FROM s), * FROM v"), "6000|6000");
}

#[test]
fn an_aggregate_whose_partial_results_fill_up_within_a_step_equals_its_query() {
    let server = small_server();
    let mut db = server.connect();
    let groups = "SELECT lpad((n % 4500)::text, 1000) AS k, count(*), sum(n) FROM t GROUP BY 1";
    db.run(&format!(
        "CREATE TABLE t (n INT PRIMARY KEY, pad TEXT);
         CREATE VIEW v AS {groups}"
    ));
    // Each batch of these is a wave of its own, and changes groups that an earlier one drained.
    db.run("INSERT INTO t SELECT n, repeat('x', 200) FROM generate_series(1, 30000) AS g (n)");
    db.run("UPDATE t SET n = n + 100000 WHERE n % 3 > 0");
    assert!(db.multiset("TABLE v") == db.multiset(groups));
}

#[test]
fn a_sender_gets_only_so_far_ahead_of_the_views() {
    const LINES: i64 = 12_000;
    let (server, port) = (small_server(), free_port());
    let mut db = server.connect();
    db.run(&format!(
        "CREATE STREAM s (x TEXT) WITH (connector = 'socket', listen = '{port}', retention = 'none');
         CREATE VIEW slow AS SELECT count(DISTINCT x) FROM s"
    ));
    let (mut sender, pad) = (TcpStream::connect(("127.0.0.1", port)).unwrap(), "x".repeat(10_000));
    for sent in 1..=LINES {
        sender.write_all(format!("{sent}{pad}\n").as_bytes()).unwrap();
        // The system's buffers, the source's batch, the queue and two commits hold less.
        assert!(sent % 500 > 0 || sent - db.integer("TABLE slow") < LINES / 2);
    }
    eventually(|| db.integer("TABLE slow") == LINES);
}

#[test]
fn a_file_whose_rows_make_much_state_is_committed_in_small_parts() {
    let (server, files) = (small_server(), tempfile::tempdir().unwrap());
    let lines: String = (0..100_000).map(|n| format!("{n},{}\n", "y".repeat(90))).collect();
    std::fs::write(files.path().join("rows.csv"), lines).unwrap();
    let mut db = server.connect();
    db.run(&format!(
        "CREATE STREAM s (n INT, x TEXT) WITH (connector = 'file', path = '{}', format = 'csv',
                                               paused = true);
         CREATE VIEW v AS SELECT n, repeat(max(x), 12) FROM s GROUP BY n;
         CREATE VIEW total AS SELECT count(*) FROM s;
         DECLARE c CURSOR FOR SUBSCRIBE total; ALTER STREAM s RESUME",
        files.path().display()
    ));
    eventually(|| db.integer("TABLE total") == 100_000);
    let counts = db.rows("FETCH ALL FROM c").into_iter().filter(|row| row[1] == "1");
    let counts: Vec<i64> = counts.map(|row| row[2].parse().unwrap()).collect();
    // A batch of the usual size has 40,000 of them.
    assert!(counts.windows(2).all(|pair| pair[1] - pair[0] < 30_000), "{counts:?}");
}

#[test]
fn wide_keys_that_outgrow_the_budget_stay_within_a_quarter_more() {
    let server = Server::start_with(FRESHET, &["--workers", "2", "--memory", "256MB"]);
    let (mut db, files) = (server.connect(), tempfile::tempdir().unwrap());
    let lines: String = (0..150_000).map(|n| format!("{n:060}\n")).collect();
    std::fs::write(files.path().join("rows.csv"), lines).unwrap();
    db.run(&format!(
        "CREATE STREAM s (x TEXT) WITH (connector = 'file', path = '{}', format = 'csv',
                                        paused = true);
         CREATE VIEW v AS SELECT repeat(x, 20), count(*) FROM s GROUP BY 1;
         ALTER STREAM s RESUME",
        files.path().display()
    ));
    eventually(|| db.integer("SELECT rows FROM freshet.relations WHERE name = 'v'") == 150_000);
    let peak = size_in(&format!("/proc/{}/status", server.pid()), "VmHWM") / MB;
    assert!(peak <= 320, "{peak} MB");
}
