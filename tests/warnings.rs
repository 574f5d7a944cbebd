//! A writer is warned of its own late and failing rows, and of nobody else's.

use std::thread;

use freshet_harness::{Server, eventually};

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

#[test]
fn a_shared_step_in_which_a_row_fails_is_taken_back() {
    const WRITES: usize = 10;
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM ballast (n INT); CREATE VIEW weight AS SELECT DISTINCT n FROM ballast");
    for (kind, key) in [("STREAM", ""), ("TABLE", "PRIMARY KEY")] {
        db.run(&format!(
            "CREATE {kind} {kind}_rows (id INT {key}, x INT);
             CREATE VIEW {kind}_ratios AS SELECT count(1 / x) FROM {kind}_rows"
        ));
        let count_warnings = |first: usize, x: usize| {
            let mut db = server.connect();
            for id in first..first + WRITES {
                db.run(&format!("INSERT INTO {kind}_rows VALUES ({id}, {x})"));
            }
            db.run("");
            db.take_notices().len()
        };
        let mut rounds = 0;
        eventually(|| {
            let counts = thread::scope(|scope| {
                let writers = [0, 1, 2, 3].map(|writer| {
                    let first = (4 * rounds + writer) * WRITES;
                    scope.spawn(move || count_warnings(first, writer % 2))
                });
                // Small writes queue up behind this one.
                db.run("INSERT INTO ballast SELECT * FROM generate_series(1, 5000)");
                writers.map(|writer| writer.join().unwrap())
            });
            assert_eq!(counts, [WRITES, 0, WRITES, 0]);
            rounds += 1;
            server.log().contains(&format!("{}_rows\" now go one by one", kind.to_lowercase()))
        });
        let figures = db.value(&format!(
            "SELECT (SELECT count(*) FROM {kind}_rows) / 2, (SELECT * FROM {kind}_ratios), error_rows
             FROM freshet.relations WHERE name = lower('{kind}_ratios')"
        ));
        assert_eq!(figures, format!("{half}|{half}|{half}", half = 2 * rounds * WRITES));
    }
}
