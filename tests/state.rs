//! What views keep and free, and that how rows are stored never shows in a result.

mod crowded;

use freshet_harness::{Connection, Server, eventually};

use crate::{FRESHET, LEAST_MEMORY};

#[test]
fn closed_windows_free_their_state() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM s (ts TIMESTAMP, k INT, WATERMARK FOR ts AS ts - INTERVAL '1 hour')");
    let views = [
        ("tumbling", "TUMBLE(s, ts, INTERVAL '1 minute')", ""),
        ("hopping", "HOP(s, ts, INTERVAL '40 seconds', INTERVAL '1 minute')", ""),
        ("final", "HOP(s, ts, INTERVAL '30 seconds', INTERVAL '1 minute')", "EMIT ON WINDOW CLOSE"),
    ];
    for (name, from, emit) in views {
        db.run(&format!(
            "CREATE VIEW {name} AS SELECT window_end, k % 10 AS k, count(DISTINCT k), max(k)
             FROM {from} GROUP BY 1, 2 {emit}"
        ));
    }
    let state = |db: &mut Connection| views.map(|(name, ..)| figure(db, name, "state_bytes"));
    let rows: String = (0..600).map(|k| format!("2024-01-01 10:0{}:10\t{k}\n", k / 60)).collect();
    db.copy_from("COPY s FROM STDIN", rows);
    let all_open = state(&mut db);

    db.run("ALTER STREAM s ADVANCE WATERMARK TO '2024-01-01 10:08:00'");
    for (left, before) in state(&mut db).into_iter().zip(all_open) {
        assert!(0 < left && left < before / 2, "{left} of {before} bytes are left");
    }

    db.run("ALTER STREAM s ADVANCE WATERMARK TO '2024-01-01 11:00:00'");
    assert_eq!(state(&mut db), [0, 0, 0]);
    assert_eq!(db.value("SELECT count(*), sum(count) FROM tumbling"), "100|600");
    assert_eq!(db.value("SELECT count(*), sum(count) FROM final"), "200|1200");
}

#[test]
fn emptied_groups_and_the_stream_side_of_a_lookup_keep_no_state() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(
        "CREATE TABLE t (k INT PRIMARY KEY, x INT);
         CREATE STREAM s (k INT);
         CREATE VIEW groups AS SELECT x, min(k), count(DISTINCT k) FROM t GROUP BY x;
         CREATE VIEW joined AS SELECT s.k, t.x FROM s JOIN t ON s.k = t.k;
         INSERT INTO t SELECT n, n % 7 FROM generate_series(1, 100) AS g (n)",
    );
    let before = figure(&mut db, "joined", "state_bytes");
    db.run("INSERT INTO s SELECT k FROM t");
    assert_eq!(figure(&mut db, "joined", "rows"), 100);
    assert_eq!(figure(&mut db, "joined", "state_bytes"), before);

    assert!(figure(&mut db, "groups", "state_bytes") > 0);
    db.run("DELETE FROM t");
    assert_eq!(figure(&mut db, "groups", "state_bytes"), 0);
}

#[test]
fn state_may_be_larger_than_memory() {
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    // A few wide keys fill the caches as well as many narrow ones would, and much sooner.
    db.run(
        "CREATE TABLE t (n INT PRIMARY KEY);
         CREATE STREAM s (ts TIMESTAMP, n INT, WATERMARK FOR ts AS ts - INTERVAL '1 hour');
         CREATE VIEW wide WITH (materialized = false) AS SELECT n, lpad(n::text, 8000) AS k FROM t;
         CREATE VIEW highest AS SELECT ltrim(max(k)) AS n FROM wide;
         CREATE VIEW closed AS
           SELECT ltrim(k) AS n, count(*)
           FROM TUMBLE(s, ts, INTERVAL '1 minute') JOIN wide USING (n)
           GROUP BY window_end, k EMIT ON WINDOW CLOSE",
    );
    let quarters = [(1, 500), (501, 1000), (1001, 1500), (1501, 2000)]
        .map(|(first, last)| format!("n FROM generate_series({first}, {last}) AS g (n)"));
    quarters.iter().for_each(|rows| db.run(&format!("INSERT INTO t SELECT {rows}")));
    for rows in quarters.iter().chain(&quarters) {
        db.run(&format!("INSERT INTO s SELECT TIMESTAMP '2024-01-01', {rows}"));
    }
    assert!(figure(&mut db, "closed", "state_bytes") > 30 << 20);

    db.run("DELETE FROM t WHERE n > 700");
    assert_eq!(db.value("SELECT * FROM highest"), "700");
    db.run("ALTER STREAM s ADVANCE WATERMARK TO '2024-01-02'");
    assert_eq!(
        db.value("SELECT count(DISTINCT n), min(count), max(count) FROM closed"),
        "2000|2|2"
    );
}

#[test]
fn a_copy_of_several_batches_is_one_sequence_of_rows() {
    const ROWS: i64 = 140_000;
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    let windows = "SELECT window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '1 second') GROUP BY 1";
    db.run(&format!(
        "CREATE STREAM s (ts TIMESTAMP, WATERMARK FOR ts AS ts - INTERVAL '0 seconds');
         CREATE VIEW first AS {windows}"
    ));
    // Rows take turns between one second and the one before, so every other row is late, wherever
    // the batches are cut.
    let second = |row| 1 + row / 10_000 - row % 2;
    let rows: String =
        (0..ROWS).map(|row| format!("2024-01-01 00:00:{:02}\n", second(row))).collect();
    db.copy_from("COPY s FROM STDIN", rows);
    db.run(&format!("CREATE VIEW later AS {windows}"));
    for view in ["first", "later"] {
        assert_eq!(figure(&mut db, view, "late_rows"), ROWS / 2);
        let counts = db.value(&format!("SELECT count(*), min(count), max(count) FROM {view}"));
        assert_eq!(counts, "14|5000|5000");
    }
}

#[test]
fn merging_small_chunks_changes_no_row_and_no_order() {
    const ROWS: i64 = 200;
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    let windows = "SELECT window_end, sum(n) FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY 1";
    db.run(&format!(
        "CREATE STREAM s (n INT, ts TIMESTAMP, WATERMARK FOR ts AS ts - INTERVAL '0 seconds');
         CREATE VIEW first AS {windows}"
    ));
    // Every fourth row is late, which a later view can tell only from the order of the rows.
    for n in 1..=ROWS {
        let minute = if n % 4 == 0 { 0 } else { n };
        let (hour, minute) = (minute / 60, minute % 60);
        db.run(&format!("INSERT INTO s VALUES ({n}, '2024-01-01 {hour}:{minute:02}:00')"));
    }
    eventually(|| figure(&mut db, "s", "chunks") < ROWS / 2);

    server.crash_and_restart();
    let mut db = server.connect();
    let numbers: Vec<_> = (1..=ROWS).map(|n| n.to_string()).collect();
    assert_eq!(db.lines("SELECT n FROM s ORDER BY n"), numbers);
    assert_eq!(db.lines("SELECT n FROM s WHERE ts = '2024-01-01 01:01:00'"), ["61"]);
    assert_eq!(figure(&mut db, "s", "rows"), ROWS);
    db.run(&format!("CREATE VIEW later AS {windows}"));
    assert_eq!(figure(&mut db, "later", "late_rows"), ROWS / 4);
    assert_eq!(
        db.lines("SELECT * FROM later ORDER BY 1"),
        db.lines("SELECT * FROM first ORDER BY 1")
    );
}

fn figure(db: &mut Connection, relation: &str, column: &str) -> i64 {
    db.integer(&format!("SELECT {column} FROM freshet.relations WHERE name = '{relation}'"))
}
