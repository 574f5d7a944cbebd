//! What the clock does with no input: it closes windows, moves idle watermarks and expires rows.

use freshet_harness::{Connection, Server, eventually};

use crate::FRESHET;

#[test]
fn proctime_windows_close_with_no_input() {
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (x INT, ts TIMESTAMPTZ AS PROCTIME());
         CREATE VIEW closed AS
           SELECT window_end, sum(x) FROM TUMBLE(s, ts, INTERVAL '500 milliseconds')
           GROUP BY window_end EMIT ON WINDOW CLOSE",
    );
    db.run("INSERT INTO s (x) VALUES (1), (2)");
    eventually(|| db.value("SELECT sum(sum) FROM closed") == "3");
    assert_eq!(db.value("SELECT max(window_end) <= now() FROM closed"), "t");

    // A window that is open when the server dies closes after it is back.
    db.run("INSERT INTO s (x) VALUES (4)");
    server.crash_and_restart();
    let mut db = server.connect();
    eventually(|| db.value("SELECT sum(sum) FROM closed") == "7");
    assert_eq!(db.lines("SELECT x FROM s ORDER BY ts, x"), ["1", "2", "4"]);
    assert_eq!(db.integer("SELECT count(*) FROM freshet.rejected_rows"), 0);
}

#[test]
fn an_idle_watermark_follows_the_clock_less_its_delay() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    let columns = "(ts TIMESTAMPTZ, x INT, WATERMARK FOR ts AS ts - INTERVAL '1 hour')";
    db.run(&format!(
        "CREATE STREAM idle {columns} WITH (idle_timeout = '1 second');
         CREATE STREAM patient {columns};
         CREATE VIEW soon AS
           SELECT window_end, sum(x) FROM TUMBLE(idle, ts, INTERVAL '100 milliseconds')
           GROUP BY window_end EMIT ON WINDOW CLOSE"
    ));
    // On a slow machine the stream is idle already, so the row is placed a little ahead of where
    // the clock would have put the watermark.
    db.run(
        "INSERT INTO idle VALUES (now() - INTERVAL '59 minutes 57 seconds', 1);
         INSERT INTO patient VALUES ('2024-01-01 10:00:00+00', 1)",
    );
    eventually(|| db.lines("SELECT sum FROM soon") == ["1"]);

    let behind = "SELECT now() - watermark BETWEEN INTERVAL '1 hour' AND INTERVAL '62 minutes'
                  FROM freshet.relations WHERE name = 'idle'";
    assert_eq!(db.value(behind), "t");
    assert_eq!(relation(&mut db, "patient", "watermark"), "2024-01-01 09:00:00+00");

    db.run("INSERT INTO idle VALUES (now() - INTERVAL '2 hours', 2)");
    assert_eq!(relation(&mut db, "soon", "late_rows"), "1");
}

#[test]
fn a_silent_stream_with_an_idle_timeout_stops_holding_a_union_back() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    let columns = "(ts TIMESTAMPTZ, WATERMARK FOR ts AS ts - INTERVAL '0 seconds')";
    db.run(&format!(
        "CREATE STREAM busy {columns};
         CREATE STREAM silent {columns} WITH (idle_timeout = '200 milliseconds');
         CREATE VIEW closed AS
           SELECT window_end, count(*)
           FROM TUMBLE((SELECT ts FROM busy UNION ALL SELECT ts FROM silent), ts, INTERVAL '1 hour')
           GROUP BY window_end EMIT ON WINDOW CLOSE"
    ));
    db.run("INSERT INTO busy VALUES ('2024-01-01 10:30:00+00'), ('2024-01-01 11:30:00+00')");
    eventually(|| db.lines("SELECT * FROM closed") == ["2024-01-01 11:00:00+00|1"]);
}

#[test]
fn retention_frees_rows_and_changes_no_view() {
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (ts TIMESTAMP, x INT, WATERMARK FOR ts AS ts - INTERVAL '0 seconds')
           WITH (retention = '1 second');
         CREATE VIEW brief WITH (retention = '1 second') AS SELECT x FROM s;
         CREATE VIEW lasting AS SELECT x FROM brief;
         CREATE VIEW windows WITH (retention = '1 second') AS
           SELECT window_end, sum(x) FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY window_end;
         CREATE VIEW total AS SELECT count(*), sum(sum) FROM windows",
    );
    db.run("INSERT INTO s VALUES ('2024-01-01 10:00:00', 1), ('2024-01-01 10:01:00', 2)");
    eventually(|| db.value("SELECT (SELECT count(*) FROM s), count(*) FROM brief") == "0|0");
    assert_eq!(relation(&mut db, "s", "rows, bytes"), "0|0");

    // The closed window expires. The open one can still change, so it stays.
    eventually(|| db.lines("SELECT * FROM windows") == ["2024-01-01 10:02:00|2"]);

    server.crash_and_restart();
    let mut db = server.connect();
    db.run("INSERT INTO s VALUES ('2024-01-01 10:01:30', 4)");
    assert_eq!(db.lines("SELECT * FROM windows"), ["2024-01-01 10:02:00|6"]);
    assert_eq!(db.lines("SELECT * FROM lasting ORDER BY x"), ["1", "2", "4"]);
    assert_eq!(db.value("SELECT * FROM total"), "2|7");
}

fn relation(db: &mut Connection, name: &str, columns: &str) -> String {
    db.value(&format!("SELECT {columns} FROM freshet.relations WHERE name = '{name}'"))
}
