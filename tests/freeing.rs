//! Views that free state as time passes, on seeded input that is out of order but never late. Each
//! must equal its query run ad hoc over the stored streams, which frees nothing.

use fastrand::Rng;
use freshet_harness::{Connection, Server};

use crate::FRESHET;

/// The streams' watermark delay, and the most by which their rows are out of order.
const DISORDER: i64 = 4;

fn queries() -> Vec<String> {
    let window = |stream| format!("TUMBLE({stream}, ts, INTERVAL '7 seconds') {stream}");
    let pairings = [
        ("a", "b", "a.k = b.k AND b.ts BETWEEN a.ts AND a.ts + INTERVAL '3 seconds'"),
        ("a", "b", "a.ts - INTERVAL '9 seconds' < b.ts AND a.ts > b.ts + INTERVAL '6 seconds'"),
        ("a", "b", "a.ts = b.ts AND a.k <= b.k"),
        ("a", "a b", "a.k = b.k AND a.ts > b.ts AND a.ts <= b.ts + INTERVAL '2 seconds'"),
        (&window("a"), &window("b"), "a.window_end = b.window_end AND a.k = b.k"),
    ];
    let mut queries = Vec::new();
    for (left, right, on) in pairings {
        for kind in ["INNER", "LEFT", "RIGHT", "FULL"] {
            let columns = "a.ts AS at, a.k AS ak, b.ts AS bt, b.k AS bk";
            queries.push(format!("SELECT {columns} FROM {left} {kind} JOIN {right} ON {on}"));
        }
    }
    queries
}

fn sorted(client: &mut Connection, query: &str) -> Vec<String> {
    let mut lines = client.lines(query);
    lines.sort();
    lines
}

#[test]
fn freeing_state_changes_no_result() {
    let (mut rng, mut server) = (Rng::with_seed(1), Server::start(FRESHET));
    let mut client = server.connect();
    for stream in ["a", "b"] {
        client.run(&format!(
            "CREATE STREAM {stream} (ts TIMESTAMP, k INT,
               WATERMARK FOR ts AS ts - INTERVAL '{DISORDER} seconds')"
        ));
    }
    let mut views: Vec<_> = queries().into_iter().map(|query| (query, "")).collect();
    // Windows over a join's output close only when the join can add nothing to them.
    for (query, time) in [(0, "at"), (0, "bt"), (1, "at"), (4, "at"), (4, "bt")] {
        let joined = format!("TUMBLE(({}), {time}, INTERVAL '2 seconds') j", views[query].0);
        let query = format!("SELECT window_end, count(bk) FROM {joined} GROUP BY window_end");
        views.push((query, "EMIT ON WINDOW CLOSE"));
    }
    views.push((views[17].0.replace("SELECT", "SELECT a.window_start,"), "EMIT ON WINDOW CLOSE"));
    for query in [
        "SELECT * FROM SESSION(a, ts, INTERVAL '2 seconds', k)",
        "SELECT k, window_start, window_end, count(*), max(ts) FROM SESSION(a, ts, INTERVAL '3 seconds', k)
         GROUP BY k, window_start, window_end",
        "SELECT window_end, sum(k) FROM SESSION(b, ts, INTERVAL '1.5 seconds') GROUP BY window_end",
        "SELECT window_end, count(DISTINCT k) FROM SESSION(b, ts, INTERVAL '2 seconds') GROUP BY window_end",
        "SELECT window_start, window_end, k, count(*)
         FROM CUMULATE(a, ts, INTERVAL '2 seconds', INTERVAL '6 seconds') GROUP BY 1, 2, 3",
    ] {
        views.extend(["", "EMIT ON WINDOW CLOSE"].map(|emit| (query.to_owned(), emit)));
    }
    for (number, (query, emit)) in views.iter().enumerate() {
        client.run(&format!("CREATE VIEW v{number} AS {query} {emit}"));
    }

    let mut clocks = [0, 0];
    for round in 0..60 {
        let stream = rng.usize(..2);
        let rows: Vec<_> = (0..rng.usize(1..12))
            .map(|_| {
                clocks[stream] += rng.i64(0..=1);
                let second = clocks[stream] - rng.i64(0..=DISORDER);
                let time = format!("TIMESTAMP '2020-01-01' + INTERVAL '{second} seconds'");
                let key = ["NULL", "1", "1", "2", "3"][rng.usize(..5)];
                format!("({}, {key})", if rng.u8(..20) == 0 { "NULL" } else { &time })
            })
            .collect();
        client.run(&format!("INSERT INTO {} VALUES {}", ["a", "b"][stream], rows.join(", ")));
        if round % 25 == 24 {
            server.crash_and_restart();
            client = server.connect();
        }
    }

    let state = "SELECT sum(state_bytes) FROM freshet.relations";
    assert!(client.integer(state) > 0);
    for stream in ["a", "b"] {
        client.run(&format!("ALTER STREAM {stream} ADVANCE WATERMARK TO '2020-01-02'"));
    }
    assert_eq!(client.integer(state), 0);
    assert_eq!(client.integer("SELECT count(*) FROM freshet.rejected_rows"), 0);
    for (number, (query, _)) in views.iter().enumerate() {
        let expected = sorted(&mut client, query);
        assert!(!expected.is_empty(), "{query}");
        assert_eq!(sorted(&mut client, &format!("SELECT * FROM v{number}")), expected, "{query}");
    }
}
