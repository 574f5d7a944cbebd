//! A fill ends however fast its writers are. How long they wait is measured in `benches/`.

use freshet_harness::Server;

use super::{Gate, Running, assert_same_rows};
use crate::{FRESHET, LEAST_MEMORY};

#[test]
fn a_view_that_costs_far_more_than_the_writes_ends_before_they_add_a_bounded_number() {
    const STORED: i64 = 10_000;
    const INSERT: &str = "INSERT INTO s SELECT * FROM generate_series(1, 10000)";
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY, "--workers", "1"]);
    let mut db = server.connect();
    db.run(&format!("CREATE STREAM s (n INT); {INSERT}"));
    let fill = Running::start(
        &server,
        "CREATE VIEW v AS SELECT count(*) AS n FROM s WHERE md5(repeat(n::text, 200)) > ''",
    );
    let mut rows = STORED;
    while !fill.outcome.is_finished() {
        db.run(INSERT);
        rows += STORED;
        // The credit allows for 200,000, and the statement takes a few commits to begin and end.
        assert!(rows < 600_000, "the writer has not been held back");
    }
    fill.succeeds();
    assert_eq!(db.integer("TABLE v"), rows);
}

#[test]
fn small_commits_that_are_made_up_for_together_close_the_same_windows() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    let query = "SELECT window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '5 seconds')
                 GROUP BY window_end EMIT ON WINDOW CLOSE";
    db.run(&format!(
        "CREATE STREAM s (ts TIMESTAMPTZ, WATERMARK FOR ts AS ts); CREATE VIEW early AS {query};
         INSERT INTO s VALUES (to_timestamp(0))"
    ));
    gate.shut();
    let fill = Running::start(&server, &format!("CREATE VIEW later AS {query}"));
    fill.halfway();
    // Some are late, and the last commit only moves the watermark.
    for second in [1, 4, 6, 3, 7, 12, 13, 9, 11, 21, 22] {
        db.run(&format!("INSERT INTO s VALUES (to_timestamp({second}))"));
    }
    db.run("ALTER STREAM s ADVANCE WATERMARK TO '1970-01-01 00:01+00'");
    gate.open();
    fill.succeeds();
    assert_same_rows(&mut db, "early", "later");
    assert_eq!(db.lines("SELECT count FROM later ORDER BY window_end"), ["3", "2", "3", "2"]);
}

#[test]
fn an_index_keeps_each_copy_of_an_appended_row_across_a_restart() {
    let mut server = Server::start(FRESHET);
    let copies = "INSERT INTO s VALUES (1), (1), (2)";
    server.connect().run(&format!("CREATE STREAM s (n INT); {copies}; CREATE INDEX i ON s (n)"));
    for _ in 0..2 {
        server.connect().run(copies);
        server.crash_and_restart();
    }
    let (mut db, ones) = (server.connect(), "SELECT count(*) FROM s WHERE n <= 1");
    assert!(db.lines(&format!("EXPLAIN {ones}")).concat().contains("index i"));
    assert_eq!(db.integer(ones), 6);
}
