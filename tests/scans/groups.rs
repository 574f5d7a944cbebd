//! The two ends of `GROUP BY`: chunks that are one group each, and more groups than one tally takes.

use freshet_harness::Server;

use super::figure;
use crate::FRESHET;

#[test]
fn whole_chunks_are_summed_up_from_the_index_as_their_rows_would_be() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    let columns = "ts TIMESTAMP, day DATE, at TIME, small SMALLINT, cost NUMERIC(10,2), big BIGINT,
                   name TEXT, gap INT";
    db.run(&format!("CREATE STREAM s ({columns})"));
    // A chunk for each of four days. Only the second has a `gap` in every row, and the first in none.
    for (day, gap) in [(1, "NULL::int"), (2, "5"), (3, "nullif(n % 2, 0) * 5"), (4, "n")] {
        db.run(&format!(
            "INSERT INTO s SELECT ts, ts::date, ts::time, nullif(n % 9, 0) - {day}, n / -100.0 * {day},
               9223372036854775807 - n, nullif(n % 3, 1)::text, {gap}
             FROM (SELECT n, '2024-01-0{day}'::timestamp + n * INTERVAL '1 second' AS ts
                   FROM generate_series(1, 8500) n)"
        ));
    }
    let calls = "count(*), count(name), count(gap), sum(small), avg(small), sum(cost), avg(cost),
                 sum(gap), min(gap), max(gap), min(small), min(cost), max(cost), max(big), min(ts),
                 max(day), max(at)";
    // Each with whether it reads nothing but the index.
    let queries = [
        (format!("SELECT {calls} FROM s"), true),
        (format!("SELECT {calls} FROM s WHERE ts >= '2024-01-01' AND ts < '2024-01-02'"), true),
        (format!("SELECT {calls} FROM s WHERE ts BETWEEN '2024-01-02' AND '2024-01-04'"), true),
        (format!("SELECT day, {calls} FROM s GROUP BY 1"), true),
        (format!("SELECT date_trunc('month', ts), ts::date, {calls} FROM s GROUP BY 1, 2"), true),
        (
            "SELECT window_start, count(*), sum(cost) FROM TUMBLE(s, ts, INTERVAL '2 days') GROUP BY 1"
                .to_owned(),
            true,
        ),
        (format!("SELECT {calls} FROM s WHERE ts > '2024-01-02 00:00:01'"), false),
        (format!("SELECT {calls} FROM s WHERE gap = 5"), false),
        (format!("SELECT {calls} FROM s WHERE gap IS NOT NULL"), false),
        (format!("SELECT {calls} FROM s WHERE small <> 2"), false),
        (format!("SELECT gap / 10000, {calls} FROM s GROUP BY 1"), false),
        (format!("SELECT date_trunc('hour', ts), {calls} FROM s GROUP BY 1"), false),
        ("SELECT sum(big) FROM s".to_owned(), false),
        ("SELECT count(DISTINCT small) FROM s".to_owned(), false),
        ("SELECT sum(small) FILTER (WHERE gap > 1) FROM s".to_owned(), false),
    ];
    let answers = queries.each_ref().map(|(query, is_indexed)| {
        assert_eq!(figure(&mut db, "bytes_read", query) == "0", *is_indexed, "{query}");
        db.lines(query)
    });
    db.run("ALTER STREAM s ADD COLUMN later INT DEFAULT 2");
    assert_eq!(db.lines("SELECT count(later), sum(later) FROM s"), ["34000|68000"]);

    db.run(&format!("ALTER STREAM s RENAME TO stream; CREATE TABLE s ({columns}, later INT)"));
    db.run("INSERT INTO s SELECT * FROM stream");
    for ((query, _), answer) in queries.iter().zip(answers) {
        assert_eq!(db.lines(query), answer, "{query}");
    }
}

#[test]
fn many_groups_come_in_order_of_first_appearance_from_any_number_of_shards() {
    const GROUPS: i64 = 100_003;
    let key = |n: i64| n * 7919 % GROUPS;
    // Each group has four rows, `GROUPS` apart.
    let wanted = (0..GROUPS).map(|n| {
        let key = if key(n) == 7 { String::new() } else { key(n).to_string() };
        format!("{key}|4|{}|{}", 4 * n + 6 * GROUPS, n + GROUPS)
    });
    let wanted = format!("{GROUPS}|{}", wanted.collect::<Vec<_>>().join(","));
    for workers in ["1", "2"] {
        let server = Server::start_with(FRESHET, &["--workers", workers]);
        let mut db = server.connect();
        db.run(&format!(
            "CREATE STREAM s (n BIGINT, k BIGINT);
             INSERT INTO s SELECT n, nullif(n * 7919 % {GROUPS}, 7)
             FROM generate_series(0::bigint, 4 * {GROUPS} - 1) n"
        ));
        for key in ["k", "k::text"] {
            let query = format!(
                "SELECT count(*), string_agg(concat(key, '|', copies, '|', total, '|', second), ',')
                 FROM (SELECT {key} AS key, count(*) AS copies, sum(n) AS total,
                         min(n) FILTER (WHERE n >= {GROUPS}) AS second FROM s GROUP BY 1)"
            );
            assert!(db.lines(&query).concat() == wanted, "{workers} workers, by {key}");
        }
    }
}
