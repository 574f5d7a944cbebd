//! A writer is warned of its own late and failing rows, and of nobody else's.

use std::thread;

use freshet_harness::Server;

use crate::FRESHET;

const SCHEMA: &str = "
    CREATE STREAM s (ts TIMESTAMP, x INT, WATERMARK FOR ts AS ts - INTERVAL '0 seconds');
    CREATE VIEW minutes AS
      SELECT window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY window_end;
    CREATE VIEW ratios AS SELECT 1 / x AS ratio FROM s;
    ALTER STREAM s ADVANCE WATERMARK TO '2024-01-01 10:00:00'";

#[test]
fn one_warning_for_each_view_says_how_many_rows_and_where_to_look() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(SCHEMA);
    db.take_notices();
    let insert = "INSERT INTO s VALUES ('2024-01-01 09:00', 1), ('2024-01-01 09:01', $1),
                                       ('2024-01-01 09:02', $1), ('2024-01-01 10:00', 1)";
    assert_eq!(db.execute(insert, &[&0_i32]).unwrap(), 4);
    // The warnings may follow the command tag, and the client reads them only when it next waits.
    db.run("");

    let warnings = db.take_notices();
    assert_eq!(warnings.len(), 2, "{warnings:?}");
    for (view, rows) in [("minutes", "3 "), ("ratios", "2 ")] {
        let warning = warnings.iter().find(|warning| warning.message().contains(view)).unwrap();
        assert_eq!(warning.severity(), "WARNING");
        assert!(warning.message().contains(rows), "{warning}");
        assert!(warning.to_string().contains("freshet.rejected_rows"), "{warning}");
    }
}

#[test]
fn writers_that_share_a_commit_do_not_share_warnings() {
    const WRITES: usize = 30;
    let server = Server::start(FRESHET);
    server.connect().run(SCHEMA);
    let count_warnings = |row: &str| {
        let mut db = server.connect();
        (0..WRITES).for_each(|_| db.run(&format!("INSERT INTO s VALUES ({row})")));
        db.take_notices().len()
    };
    let counts = thread::scope(|scope| {
        ["'2024-01-01 09:00', 1", "'2024-01-01 10:00', 0", "'2024-01-01 10:00', 1"]
            .map(|row| scope.spawn(move || count_warnings(row)))
            .map(|writer| writer.join().unwrap())
    });
    assert_eq!(counts, [WRITES, WRITES, 0]);
}
