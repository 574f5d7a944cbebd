//! A view made over stored rows against one that saw them arrive.

use freshet_harness::{Connection, Server, eventually};

use super::{Streams, assert_same_rows, late_rows, load};
use crate::{FRESHET, LEAST_MEMORY, seeds};

/// Views that others build on. `#` tells the early from the later ones.
const INPUTS: [(&str, &str); 3] = [
    ("some#", "SELECT * FROM a WHERE k < 2"),
    ("both#", "SELECT * FROM some# UNION ALL SELECT * FROM b"),
    (
        "tens#",
        "SELECT window_end AS e, k, count(*) FROM TUMBLE(a, ts, INTERVAL '10 s') GROUP BY 1, 2",
    ),
];

fn queries() -> Vec<String> {
    let united = "(SELECT * FROM a UNION ALL SELECT * FROM b)";
    let mut queries = Vec::new();
    for input in ["a", united, "(SELECT * FROM some# UNION ALL SELECT * FROM b)", "both#"] {
        let hop = format!("HOP({input}, ts, INTERVAL '4 s', INTERVAL '8 s') w");
        queries.push(format!("SELECT window_end, k, count(*) FROM {hop} GROUP BY 1, 2"));
    }
    queries.extend([
        format!(
            "SELECT window_end, sum(k) FROM TUMBLE({united}, ts, INTERVAL '5 s') w GROUP BY 1
             EMIT ON WINDOW CLOSE"
        ),
        format!(
            "SELECT k, window_start, window_end, count(*)
             FROM SESSION({united}, ts, INTERVAL '2 s', k) w GROUP BY 1, 2, 3"
        ),
        "SELECT a.ts, b.ts AS other FROM a LEFT JOIN b
         ON a.k = b.k AND b.ts BETWEEN a.ts AND a.ts + INTERVAL '2 s'"
            .to_owned(),
        "SELECT e, max(count) FROM tens# GROUP BY e EMIT ON WINDOW CLOSE".to_owned(),
    ]);
    queries
}

fn create_views(db: &mut Connection, when: &str) {
    let views = queries().into_iter().enumerate().map(|(at, query)| (format!("v{at}#"), query));
    for (name, query) in INPUTS.map(|(a, b)| (a.to_owned(), b.to_owned())).into_iter().chain(views)
    {
        db.run(&format!("CREATE VIEW {name} AS {query}").replace('#', when));
    }
}

#[track_caller]
fn assert_agree(db: &mut Connection) {
    for (at, query) in queries().iter().enumerate() {
        let [early, later] = ["_early", "_later"].map(|when| format!("v{at}{when}"));
        assert_same_rows(db, &early, &later);
        let late = late_rows(db, &early);
        assert!(late > 0 || query.contains("tens#"), "nothing was late for {query}");
        assert_eq!(late_rows(db, &later), late, "{query}");
    }
}

#[test]
fn later_views_find_the_same_rows_late_where_streams_meet() {
    for seed in seeds(0..2) {
        let mut server = Server::start(FRESHET);
        let mut db = server.connect();
        let mut streams = Streams::create(&mut db, seed, "");
        create_views(&mut db, "_early");
        streams.write(&mut db, 30, 6);
        db.run("ALTER STREAM b ADVANCE WATERMARK TO '2024-01-01 00:02:50'");
        server.restart();
        let mut db = server.connect();
        streams.write(&mut db, 30, 20);
        create_views(&mut db, "_later");
        assert_agree(&mut db);
        streams.write(&mut db, 10, 6);
        assert_agree(&mut db);
    }
}

#[test]
fn what_was_late_is_still_known_when_older_rows_have_expired() {
    let server = Server::start_faulty(FRESHET, &[]);
    let mut db = server.connect();
    let mut streams = Streams::create(&mut db, 7, "WITH (retention = '1 hour')");
    streams.write(&mut db, 20, 10);
    server.clock().step(2 * 3_600_000_000);
    eventually(|| db.integer("SELECT (SELECT count(*) FROM a) + (SELECT count(*) FROM b)") == 0);
    create_views(&mut db, "_early");
    streams.write(&mut db, 40, 10);
    create_views(&mut db, "_later");
    assert_agree(&mut db);
}

#[test]
fn windows_close_along_the_history() {
    let mut server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (k INT, pad TEXT,
           ts TIMESTAMP GENERATED ALWAYS AS (TIMESTAMP '2024-01-01' + k * INTERVAL '1 second'),
           WATERMARK FOR ts AS ts - INTERVAL '5 seconds')",
    );
    load(&mut db, "s", 0, 12.0);
    // A late row at the very end must not keep the windows open for its sake.
    db.run("INSERT INTO s (k, pad) VALUES (0, 'late')");

    // The server dies if a fill has more than a megabyte or so to keep.
    assert!(server.restart_with_fault("fill-after-flush"));
    let mut db = server.connect();
    let view = |name: &str, time: &str| {
        format!(
            "CREATE VIEW {name} AS SELECT window_end, count(DISTINCT pad) AS n
             FROM TUMBLE((SELECT pad, {time} AS t FROM s), t, INTERVAL '10 seconds') w GROUP BY 1"
        )
    };
    db.run(&view("closing", "ts"));
    assert_eq!(db.value("SELECT sum(n), max(n) FROM closing"), "12288|10");
    assert_eq!(late_rows(&mut db, "closing"), 1);
    assert!(db.batch_execute(&view("open", "ts + INTERVAL '1 hour'")).is_err());
    assert!(!server.wait().success());
}
