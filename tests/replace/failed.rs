//! A view that cannot go on: who is told, who goes on, and what its rebuilding passes on.

use std::path::Path;
use std::{fs, thread};

use freshet_harness::{Connection, Server, eventually};
use postgres::error::SqlState;

use crate::FRESHET;

/// Each relation that is not running, and its status.
pub const TROUBLED: &str =
    "SELECT name, status FROM freshet.relations WHERE error IS NOT NULL ORDER BY 1";

/// A server on which `view` panics in its next step, or its `view:N`th.
fn panicking(setup: &str, view: &str) -> (Server, Connection) {
    let mut server = Server::start(FRESHET);
    server.connect().run(setup);
    server.restart_with_fault(&format!("view-{view}"));
    let db = server.connect();
    (server, db)
}

/// The lines of the finished files in `directory`, in order.
fn delivered(directory: &Path) -> Vec<String> {
    let files = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    let texts: Vec<_> = files.filter_map(|path| fs::read_to_string(path).ok()).collect();
    let mut lines: Vec<_> = texts.iter().flat_map(|text| text.lines()).map(str::to_owned).collect();
    lines.sort();
    lines
}

fn click(db: &mut Connection, stream: &str, seconds: &[i64]) {
    let rows: Vec<_> = seconds.iter().map(|second| format!("(to_timestamp({second}))")).collect();
    db.run(&format!("INSERT INTO {stream} VALUES {}", rows.join(", ")));
}

#[test]
fn a_panic_fails_one_view_and_its_rebuilding_loses_and_repeats_nothing() {
    let out = tempfile::tempdir().unwrap();
    let windows = |input| {
        format!(
            "SELECT extract(epoch FROM window_start)::int, count(*)
             FROM TUMBLE({input}, ts, INTERVAL '10 seconds') GROUP BY window_start, window_end
             EMIT ON WINDOW CLOSE"
        )
    };
    let (mut server, mut db) = panicking(
        &format!(
            "CREATE STREAM s (ts TIMESTAMPTZ, WATERMARK FOR ts AS ts);
             CREATE VIEW valid AS SELECT * FROM s;
             CREATE VIEW bills AS {}; CREATE VIEW twin AS {};
             CREATE VIEW alias WITH (materialized = false) AS SELECT * FROM bills;
             CREATE SINK o FROM bills
               WITH (connector = 'file', path = '{}', format = 'csv', roll_interval = '0')",
            windows("valid"),
            windows("s"),
            out.path().display()
        ),
        "valid:2",
    );
    let mut subscriber = server.connect();
    subscriber.run("DECLARE c CURSOR FOR SUBSCRIBE bills");
    click(&mut db, "s", &[1, 11, 12]);
    click(&mut db, "s", &[13, 25, 14]);
    let warnings = db.take_notices();
    assert!(warnings.iter().any(|it| it.message().starts_with("view \"valid\" has failed")));
    assert_eq!(subscriber.rows("FETCH 1 FROM c")[0][2..], ["0", "1"]);
    assert!(subscriber.error("FETCH c").message().contains("waiting for view \"valid\""));

    server.crash_and_restart();
    let mut db = server.connect();
    click(&mut db, "s", &[26, 3, 31]);
    assert_eq!(db.lines(TROUBLED), ["bills|waiting", "o|waiting", "valid|failed"]);
    for sql in [
        "TABLE valid",
        "TABLE bills",
        "TABLE alias",
        "SUBSCRIBE bills",
        "CREATE VIEW more AS SELECT * FROM bills",
        "REFRESH MATERIALIZED VIEW bills",
    ] {
        let error = db.error(sql);
        assert_eq!(error.code(), &SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, "{sql}");
        assert!(error.message().contains("has failed: a panic"), "{sql}");
        assert_eq!(error.hint(), Some("Rebuild it with REFRESH MATERIALIZED VIEW valid."));
    }
    assert_eq!(db.lines("TABLE twin"), ["0|1", "10|3", "20|2"]);

    db.run("REFRESH MATERIALIZED VIEW valid");
    assert_eq!(db.lines(TROUBLED), [""; 0]);
    assert_eq!(db.lines("TABLE bills"), ["0|1", "10|3", "20|2"]);
    click(&mut db, "s", &[40]);
    eventually(|| delivered(out.path()).len() >= 4);
    assert_eq!(delivered(out.path()), ["0,1", "10,3", "20,2", "30,1"]);
    let late = "SELECT late_rows FROM freshet.relations WHERE name IN ('bills', 'twin')";
    assert_eq!(db.lines(late), ["2", "2"]);
}

#[test]
fn dependants_with_other_inputs_miss_none_of_those_and_serve_nothing_stale() {
    let (_server, mut db) = panicking(
        "CREATE TABLE a (k INT PRIMARY KEY, x INT); CREATE TABLE b (k INT PRIMARY KEY, y INT);
         CREATE STREAM s (k INT);
         INSERT INTO a VALUES (1, 1), (2, 2); INSERT INTO b VALUES (1, 10);
         CREATE VIEW v AS SELECT k, x FROM a;
         CREATE VIEW joined AS SELECT k, x, y FROM v JOIN b USING (k);
         CREATE VIEW looked_up AS SELECT k, x FROM s JOIN v USING (k);
         CREATE SINK o AS SELECT k, sum(x + y) FROM joined GROUP BY k WITH (connector = 'blackhole')",
        "v",
    );
    let sink = "SELECT status, rows_written, lag FROM freshet.sinks";
    eventually(|| db.lines(sink) == ["running|1|0"]);
    db.run("UPDATE a SET x = x * 100");
    db.run("INSERT INTO b VALUES (2, 20)");
    db.run("INSERT INTO s VALUES (1)");
    assert_eq!(db.lines(TROUBLED), ["joined|waiting", "looked_up|failed", "o|waiting", "v|failed"]);
    db.run("CHECKPOINT");
    assert_eq!(db.lines(sink), ["waiting|1|1"]);

    db.run("REFRESH MATERIALIZED VIEW v; REFRESH MATERIALIZED VIEW looked_up");
    assert_eq!(db.lines("TABLE joined ORDER BY k"), ["1|100|10", "2|200|20"]);
    assert_eq!(db.lines("TABLE looked_up"), ["1|100"]);
    eventually(|| db.lines(sink) == ["running|4|0"]);
}

#[test]
fn a_view_that_fails_as_the_clock_moves_stops_nothing_else() {
    let (_server, mut db) = panicking(
        "CREATE STREAM s (n INT, ts TIMESTAMPTZ AS PROCTIME());
         CREATE VIEW v AS SELECT window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '50 milliseconds')
           GROUP BY window_end EMIT ON WINDOW CLOSE;
         CREATE VIEW total AS SELECT sum(count) FROM v",
        "v:2",
    );
    eventually(|| db.lines(TROUBLED) == ["total|waiting", "v|failed"]);
    db.run("INSERT INTO s VALUES (1), (2)");
    db.run("REFRESH MATERIALIZED VIEW v");
    eventually(|| db.value("TABLE total") == "2");
}

#[test]
fn a_failed_sink_says_how_to_go_on_and_its_successor_starts_with_all_rows() {
    const CREATE: &str = "CREATE SINK o FROM t WITH (connector = 'blackhole')";
    let (_server, mut db) =
        panicking(&format!("CREATE TABLE t (k INT PRIMARY KEY); {CREATE}"), "o");
    db.run("INSERT INTO t VALUES (1), (2)");
    let warning = db.take_notices().remove(0);
    assert!(warning.message().starts_with("sink \"o\" has failed"), "{warning}");
    assert_eq!(warning.hint(), Some("Drop the sink and create it again."));
    assert_eq!(db.lines(TROUBLED), ["o|failed"]);
    let refusal = db.error("REFRESH MATERIALIZED VIEW o");
    assert_eq!(refusal.hint(), Some("Drop it and create it again."));

    db.run(&format!("DROP SINK o; {CREATE}"));
    eventually(|| db.lines("SELECT status, rows_written FROM freshet.sinks") == ["running|2"]);
}

#[test]
fn queries_do_without_a_failed_index() {
    let (_server, mut db) =
        panicking("CREATE TABLE t (k INT PRIMARY KEY, x INT); CREATE INDEX by_x ON t (x)", "by_x");
    db.run("INSERT INTO t VALUES (1, 5)");
    assert_eq!(db.lines(TROUBLED), ["by_x|failed"]);
    assert_eq!(db.value("SELECT k FROM t WHERE x = 5"), "1");
    db.run("REFRESH MATERIALIZED VIEW by_x");
    assert!(db.lines("EXPLAIN SELECT k FROM t WHERE x = 5").concat().contains("by_x"));
    assert_eq!(db.value("SELECT k FROM t WHERE x = 5"), "1");
}

#[test]
fn rows_past_a_limit_are_refused_to_a_client_and_fail_the_view_of_a_source() {
    let server = Server::start_with(FRESHET, &["--memory", "256MB"]);
    let (mut db, input) = (server.connect(), tempfile::tempdir().unwrap());
    let blown = |condition| {
        format!("CREATE OR REPLACE VIEW blown AS SELECT repeat('x', n) FROM s WHERE {condition}")
    };
    db.run(&format!(
        "CREATE STREAM s (n INT) WITH (connector = 'file', path = '{}', format = 'csv');
         {}; CREATE VIEW n AS SELECT count(*) FROM s",
        input.path().display(),
        blown("n > 0")
    ));
    // Whether or not it shares its commit with those of others.
    thread::scope(|scope| {
        for _ in 0..3 {
            let mut db = server.connect();
            scope.spawn(move || (0..20).for_each(|_| db.run("INSERT INTO s VALUES (1)")));
        }
        for _ in 0..3 {
            let error = db.error("INSERT INTO s SELECT 1000000 FROM generate_series(1, 70)");
            assert_eq!(error.code(), &SqlState::OUT_OF_MEMORY);
        }
    });
    assert_eq!(db.lines("SELECT count(*) FROM blown UNION ALL SELECT * FROM n"), ["60", "60"]);

    fs::write(input.path().join("rows.csv"), "1000000\n".repeat(70)).unwrap();
    eventually(|| db.value("TABLE n") == "130");
    assert_eq!(db.lines(TROUBLED), ["blown|failed"]);
    db.run(&blown("n < 10"));
    assert_eq!(db.value("SELECT count(*) FROM blown"), "60");
}
