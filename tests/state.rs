//! What views keep and free, and that how rows are stored never shows in a result.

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
    const KEYS: usize = 40_000;
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (k INT, x INT) WITH (retention = 'none');
         CREATE VIEW sums AS SELECT lpad(k::text, 400, '.') AS k, sum(x) FROM s GROUP BY 1",
    );
    for x in [1, 2] {
        for first in (0..KEYS).step_by(KEYS / 4) {
            let rows: String = (first..first + KEYS / 4).map(|k| format!("{k}\t{x}\n")).collect();
            db.copy_from("COPY s FROM STDIN", rows);
        }
    }
    assert_eq!(db.value("SELECT count(*), min(sum), max(sum) FROM sums"), format!("{KEYS}|3|3"));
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
