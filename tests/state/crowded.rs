//! Joins, top-N and window functions over keys with thousands of rows, and keys with one, equal their
//! queries: as pages split and merge, with a cache that holds little, and across crashes.

use freshet_harness::{Connection, Server};

use super::figure;
use crate::{FRESHET, LEAST_MEMORY};

/// Half of the numbers get key 0, a quarter one of 7 keys, and the rest one of 1,000 or none.
const KEY: &str =
    "CASE WHEN n % 2 = 0 THEN 0 WHEN n % 4 = 1 THEN n % 7 ELSE nullif(n % 1000, 3) END";

const SCHEMA: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, k INT, v INT, pad TEXT);
    CREATE TABLE few (k INT, v INT);
    CREATE STREAM s (ts TIMESTAMP, id INT, k INT, v INT, pad TEXT,
                     WATERMARK FOR ts AS ts - INTERVAL '1 second');
    CREATE STREAM rare (ts TIMESTAMP, k INT, v INT, WATERMARK FOR ts AS ts - INTERVAL '1 second')";

fn add_to_t(first: i32, last: i32) -> String {
    format!(
        "INSERT INTO t SELECT n, {KEY}, n * 7919 % 101, repeat('x', n % 5 * 80)
         FROM generate_series({first}, {last}) g (n)"
    )
}

fn add_to_s(first: i32, last: i32) -> String {
    format!(
        "INSERT INTO s SELECT TIMESTAMP '2024-01-01' + n * INTERVAL '1 ms', n, {KEY},
           n * 7919 % 10007, repeat('x', n % 3 * 30)
         FROM generate_series({first}, {last}) g (n)"
    )
}

fn add_to_rare(first: i32, last: i32) -> String {
    format!(
        "INSERT INTO rare SELECT TIMESTAMP '2024-01-01' + n * INTERVAL '1 ms', {KEY}, n * 31 % 10007
         FROM generate_series({first}, {last}, 499) g (n)"
    )
}

/// Checks `queries` after each of `writes`, and crashes the server after every third.
fn check(queries: &[&str], writes: &[String]) -> (Connection, Server) {
    let mut server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run(SCHEMA);
    for (number, query) in queries.iter().enumerate() {
        db.run(&format!("CREATE VIEW v{number} WITH (lookup_joins = false) AS {query}"));
    }
    let mut has_rows = vec![false; queries.len()];
    for (step, write) in writes.iter().enumerate() {
        db.run(write);
        for (number, query) in queries.iter().enumerate() {
            let (rows, expected) =
                (db.multiset(&format!("SELECT * FROM v{number}")), db.multiset(query));
            assert!(rows == expected, "{query} differs after {write}");
            has_rows[number] |= !rows.is_empty();
        }
        if step % 3 == 2 {
            server.crash_and_restart();
            db = server.connect();
        }
    }
    assert_eq!(has_rows, vec![true; queries.len()]);
    assert_eq!(db.integer("SELECT count(*) FROM freshet.rejected_rows"), 0);
    (db, server)
}

#[test]
fn rows_of_tables_are_found_again_and_leave_nothing_behind() {
    let queries = [
        "SELECT t.id, t.pad = '' AS bare, few.v FROM t JOIN few ON t.k = few.k AND t.v < few.v",
        "SELECT t.id, few.v FROM t FULL JOIN few ON t.k = few.k AND t.v = few.v",
        "SELECT few.v, length(t.pad) FROM few LEFT JOIN t ON t.k = few.k AND t.v < 9",
        "SELECT id FROM t WHERE EXISTS (SELECT FROM few WHERE few.k = t.k)",
        "SELECT k, v FROM few WHERE NOT EXISTS (SELECT FROM t WHERE few.k = t.k)",
        "SELECT id, v = 1 OR EXISTS (SELECT FROM few WHERE few.v = t.v) AS is_known FROM t",
        "SELECT id, n FROM (SELECT *, row_number() OVER (PARTITION BY k ORDER BY v, id) AS n FROM t) r
         WHERE n <= 3",
        "SELECT id, sum(v) OVER (PARTITION BY k ORDER BY v, id ROWS 3 PRECEDING) FROM t",
    ];
    let writes = [
        "INSERT INTO few VALUES (0, 5), (0, 5), (1, 50), (7, 101), (NULL, 1)".into(),
        add_to_t(1, 3000),
        "DELETE FROM t WHERE v % 3 = 0".into(),
        "INSERT INTO few VALUES (0, 7), (2, 8), (11, 100); DELETE FROM few WHERE v = 5".into(),
        format!("{}; UPDATE t SET k = 1, v = v + 1 WHERE id % 16 = 0", add_to_t(3001, 3300)),
        "DELETE FROM few WHERE k = 0; DELETE FROM t WHERE id > 60".into(),
        "INSERT INTO few VALUES (0, 99); DELETE FROM t WHERE id = 2".into(),
        "DELETE FROM t; DELETE FROM few".into(),
    ];
    let (mut db, _server) = check(&queries, &writes);
    for number in 0..queries.len() {
        assert_eq!(figure(&mut db, &format!("v{number}"), "state_bytes"), 0);
    }
}

#[test]
fn rows_of_streams_meet_all_that_came_before() {
    let queries = [
        "SELECT s.ts, s.pad, r.ts AS met FROM s JOIN rare r ON s.k = r.k AND s.v % 50 = r.v % 50",
        "SELECT s.ts, r.v FROM s LEFT JOIN rare r ON s.k = r.k AND s.v < r.v / 20",
        "SELECT s.id, r.v FROM s JOIN rare r
         ON s.k = r.k AND s.ts BETWEEN r.ts - INTERVAL '1 second' AND r.ts AND s.v < 999",
        "SELECT r.v, count(*) FROM s JOIN rare r ON s.k = r.k GROUP BY r.v",
    ];
    let writes = [
        add_to_s(1, 3000),
        add_to_rare(1, 3000),
        add_to_s(3001, 3002),
        add_to_s(3003, 3100),
        add_to_rare(3002, 6000),
        add_to_s(3101, 6000),
        add_to_rare(6002, 7000),
    ];
    check(&queries, &writes);
}

#[test]
fn rankings_of_streams_keep_only_their_leaders() {
    let ranked = |ranking: &str, over: &str, from: &str, bound: &str| {
        format!(
            "SELECT * FROM (SELECT *, {ranking}() OVER ({over}) AS n FROM {from}) r WHERE n {bound}"
        )
    };
    let thirds = "(SELECT * FROM s WHERE id % 3 = 0 UNION ALL SELECT * FROM s WHERE id % 3 > 0) u";
    let counts = "(SELECT id % 2 AS half, v % 997 AS v, count(*), max(id) FROM s GROUP BY 1, 2) c";
    let queries = [
        ranked("row_number", "PARTITION BY k ORDER BY v DESC, id", thirds, "<= 3"),
        ranked("row_number", "PARTITION BY k ORDER BY pad, id DESC", "s", "= 1"),
        ranked("rank", "PARTITION BY pad ORDER BY v", "s", "BETWEEN 2 AND 9"),
        ranked("dense_rank", "ORDER BY v", "s", "<= 4"),
        ranked("row_number", "PARTITION BY half ORDER BY count DESC, v", counts, "<= 5"),
        ranked("rank", "PARTITION BY half ORDER BY count DESC", counts, "<= 5"),
        ranked("dense_rank", "ORDER BY count DESC", counts, "<= 2"),
        ranked("row_number", "ORDER BY count, v, half", counts, "<= 5"),
        "SELECT id % 35000 AS id, count(*) FROM s GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 4".into(),
    ];
    let writes = [(1, 500), (501, 40_000), (40_001, 40_001), (40_002, 41_000)];
    let writes = writes.map(|(first, last)| add_to_s(first, last));
    let (mut db, _server) = check(&queries.each_ref().map(String::as_str), &writes);

    let kept = "SELECT state_bytes FROM freshet.operators WHERE operator LIKE 'Top%' AND view_name";
    assert!(db.integer(&format!("{kept} = 'v4'")) < 1000);
    assert!(db.integer(&format!("{kept} = 'v8'")) < 1000);
    assert!(db.integer(&format!("{kept} = 'v7'")) > 10_000);
}
