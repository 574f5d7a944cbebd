//! Large scans of a stream: on several threads and by dictionaries they give what a single pass
//! gives, in the same order, and they read only the chunks and columns that they need.

mod groups;

use freshet_harness::{Connection, Server};

use crate::{FRESHET, LEAST_MEMORY};

const ROWS: i64 = 100_000;

/// Ten rows a second from the last minutes of 2023, a little out of order. The last column is added
/// halfway, and the last rows come one by one.
fn load(workers: &str) -> (Server, Connection) {
    let server = Server::start_with(FRESHET, &["--workers", workers]);
    let mut db = server.connect();
    let rows = |first: i64, last: i64| {
        format!(
            "SELECT n, timestamp '2023-12-31 23:00:00' + (n * 100 + n * 7919 % 2000) * INTERVAL '1 ms',
               CASE WHEN n % 11 > 0 THEN (ARRAY['', 'de', 'fr', 'üs', '42'])[n * n % 7] END,
               'user' || n * 7919 % 30011, nullif(n * 31 % 1000, 7) - 500, n % 500 / 100.0,
               1.0 / n, nullif(n % 3, 2) = 0, (n % 5 - 2) * 4000000000000000000
             FROM generate_series({first}::bigint, {last}) n"
        )
    };
    let into = "INSERT INTO s (n, ts, country, name, ad, cost, share, paid, wide)";
    db.run(
        "CREATE STREAM s (n BIGINT, ts TIMESTAMP, country TEXT, name TEXT, ad INT,
           cost NUMERIC(10,2), share DOUBLE PRECISION, paid BOOLEAN, wide BIGINT)",
    );
    db.run(&format!("{into} {}", rows(1, ROWS / 2)));
    db.run("ALTER STREAM s ADD COLUMN source TEXT DEFAULT 'web'");
    db.run(&format!("{into} {}", rows(ROWS / 2 + 1, ROWS - 2)));
    db.run(&format!("{into} {}", rows(ROWS - 1, ROWS - 1)));
    db.run("INSERT INTO s (n, source) VALUES (0, 'app')");
    (server, db)
}

/// A figure of the scan in `query`, which is below 1,000 or else rounded.
fn figure(db: &mut Connection, name: &str, query: &str) -> String {
    let plan = db.lines(&format!("EXPLAIN ANALYZE {query}")).concat();
    let (_, rest) = plan.split_once(&format!("{name}=")).unwrap_or_else(|| panic!("{plan}"));
    rest.split([',', ']']).next().unwrap().to_owned()
}

#[test]
fn parallel_aggregates_equal_a_single_pass_in_rows_and_order() {
    let by = |key: &str| format!("SELECT {key}, count(*), sum(cost) FROM s GROUP BY 1");
    let keys = [
        "country",
        "name",
        "ad",
        "paid",
        "wide",
        // These leave the range of their first chunk, and have the ends of their type.
        "n % 70000",
        "ad::smallint",
        "9223372036854775807 - n / 9000",
        "CASE WHEN n > 40000 THEN -9223372036854775807 - n % 2 ELSE 9223372036854775807 END",
        "cost",
        "source",
        "coalesce(upper(country), 'none')",
        "date_trunc('second', ts)",
        "date_trunc('minute', ts)",
        "date_trunc('year', ts)",
        "date_bin('7 minutes', ts, '2001-01-01')",
        "ts::date",
        "extract(minute FROM ts)",
        "floor(extract(epoch FROM ts) / 300) * 300",
        "floor(date_part('epoch', ts) / 90.5) * 90.5",
        "(n - 60000) / 7000",
        "n / -7000",
        "wide / 3",
    ];
    let others = [
        "SELECT count(*), count(ad), min(name), max(ts), avg(ad), sum(wide), bool_or(paid) FROM s",
        "SELECT count(*), sum(cost), max(share) FROM s WHERE n < 0",
        "SELECT ad, count(*) FROM s WHERE country = 'none' GROUP BY ad",
        "SELECT sum(share), avg(share), count(*) FILTER (WHERE paid) FROM s",
        "SELECT country, sum(share), avg(share::real), min(share) FROM s GROUP BY 1",
        "SELECT country, paid, ad, wide, max(name), avg(cost) FROM s GROUP BY 1, 2, 3, 4",
        "SELECT date_trunc('hour', ts), ad, sum(n) FILTER (WHERE country = 'de') FROM s GROUP BY 1, 2",
        "SELECT paid, count(DISTINCT name), count(DISTINCT ad) FROM s GROUP BY 1",
        "SELECT DISTINCT country, source FROM s",
        "SELECT country, paid, count(*) FROM s WHERE country = 'de' GROUP BY 1, 2 ORDER BY 1, 2",
        "SELECT ad, count(*) FROM s GROUP BY ad ORDER BY 2 DESC LIMIT 5",
        "SELECT country, count(*) FROM s WHERE (country IN ('de', 'üs') OR country IS NULL) AND paid
         GROUP BY 1",
        // The cast fails on entries of the dictionary that no remaining row has.
        "SELECT sum(country::int) FROM s WHERE country = '42'",
        "SELECT window_start, window_end, country, count(*) FROM TUMBLE(s, ts, INTERVAL '5 minutes')
         WHERE window_start >= '2024-01-01' GROUP BY 1, 2, 3",
        "SELECT country, last(n ORDER BY ts, n), min(n) FROM s GROUP BY 1",
    ];
    let queries: Vec<_> = keys.map(by).into_iter().chain(others.map(String::from)).collect();
    let (_server, mut db) = load("3");
    let mut parallel = Vec::new();
    for query in &queries {
        let plan = db.lines(&format!("EXPLAIN {query}")).concat();
        assert!(plan.contains("PartialAggregate: threads=3"), "{query}: {plan}");
        parallel.push(db.lines(query));
    }
    assert_eq!(db.error("SELECT sum(country::int) FROM s").code().code(), "22P02");
    assert_eq!(
        db.error("SELECT ad, sum(1 / (n - 99000)) FROM s GROUP BY 1").code().code(),
        "22012"
    );

    // A table has the same rows in the same order, and neither chunks nor threads.
    db.run(
        "ALTER STREAM s RENAME TO stream;
         CREATE TABLE s (n BIGINT, ts TIMESTAMP, country TEXT, name TEXT, ad INT, cost NUMERIC(10,2),
           share DOUBLE PRECISION, paid BOOLEAN, wide BIGINT, source TEXT)",
    );
    db.run("INSERT INTO s SELECT * FROM stream");
    assert!(!db.lines(&format!("EXPLAIN {}", queries[0])).concat().contains("PartialAggregate"));
    for (query, parallel) in queries.iter().zip(parallel) {
        assert!(db.lines(query) == parallel, "{query}");
    }
}

#[test]
fn rows_that_are_read_ahead_keep_their_order() {
    let (_server, mut db) = load("3");
    let all: Vec<_> = (1..ROWS).chain([0]).map(|n| n.to_string()).collect();
    assert!(db.lines("SELECT n FROM s") == all);
    assert!(db.value("SELECT string_agg(n::text, ',') FROM s") == all.join(","));

    // Cursors that nobody reads keep no other scan waiting.
    db.run("BEGIN");
    for cursor in 0..4 {
        db.run(&format!("DECLARE c{cursor} CURSOR FOR SELECT n FROM s"));
        assert_eq!(db.lines(&format!("FETCH 2 FROM c{cursor}")), ["1", "2"]);
    }
    assert_eq!(db.integer("SELECT count(n) FROM s"), ROWS);

    db.run("INSERT INTO s (n) VALUES (-1)");
    assert_eq!(db.lines("SELECT n FROM s WHERE n < 2"), ["1", "0", "-1"]);
    assert_eq!(db.integer("SELECT count(*) FROM s"), ROWS + 1);
}

#[test]
fn a_scan_reads_only_the_chunks_and_columns_that_it_needs() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM s (ts TIMESTAMP, zoned TIMESTAMPTZ, flag SMALLINT)");
    // A chunk for each of ten days, in which the first row is at midnight.
    for day in (1..=10).rev() {
        db.run(&format!(
            "INSERT INTO s SELECT ts, ts, 1 FROM (
               SELECT '2024-01-11'::timestamp - INTERVAL '{day} days' + n * INTERVAL '1 second' AS ts
               FROM generate_series(0, 9999) n)"
        ));
    }
    db.run("PREPARE since (timestamptz) AS SELECT count(*) FROM s WHERE ts >= $1 AND zoned >= $1");
    let ago = "now() - (now() - timestamptz '2024-01-09')";
    for (condition, chunks, rows) in [
        ("ts BETWEEN '2024-01-03 00:00:10' AND '2024-01-03 00:00:19'", 1, 10),
        ("zoned >= '2024-01-03T00:00:00Z' AND zoned < '2024-01-04T00:00:01Z'", 2, 10_001),
        (&format!("zoned >= {ago}"), 2, 20_000),
        (&format!("ts >= {ago}"), 2, 20_000),
        ("ts > now() - INTERVAL '1 hour'", 0, 0),
        ("ts::date = '2024-01-05'", 1, 10_000),
        ("date_trunc('day', zoned) < '2024-01-03'", 2, 20_000),
        ("extract(epoch FROM ts) > 1704844800", 1, 9_999),
        ("floor(extract(epoch FROM zoned) / 60) * 60 = 1704844800", 1, 60),
        ("floor(date_part('epoch', ts) / 0.5) * 0.5 <= 1704067200", 1, 1),
        ("date_bin('1 hour', ts, '2000-01-01') = '2024-01-02'", 1, 3600),
        ("extract(hour FROM ts) = 0", 10, 36_000),
    ] {
        let query = format!("SELECT count(*) FROM s WHERE {condition}");
        assert_eq!(figure(&mut db, "chunks_read", &query), chunks.to_string(), "{condition}");
        assert_eq!(db.integer(&query), rows, "{condition}");
    }
    let windows = "SELECT window_start, count(*) FROM TUMBLE(s, ts, INTERVAL '2 hours')
                   WHERE window_start >= '2024-01-10' AND window_end <= '2024-01-10 03:00' GROUP BY 1";
    assert_eq!(figure(&mut db, "chunks_read", windows), "1");
    assert_eq!(db.lines(windows), ["2024-01-10 00:00:00|7200"]);

    // A prepared statement's plan is kept, but not its choice of chunks.
    let bound = "EXPLAIN ANALYZE SELECT count(*) FROM s WHERE zoned >= $1::text::timestamptz";
    let bound = db.prepare(bound).unwrap();
    for (since, chunks) in [("2024-01-10", 1), ("2024-01-08", 3), ("2024-01-09", 2)] {
        let plan = db.query(&bound, &[&since]).unwrap();
        let wanted = format!("chunks_read={chunks},");
        assert!(plan.iter().any(|line| line.get::<_, &str>(0).replace(']', ",").contains(&wanted)));
        assert_eq!(db.integer(&format!("EXECUTE since ('{since}')")), chunks * 10_000);
    }

    assert_eq!(figure(&mut db, "bytes_read", "SELECT count(*) FROM s"), "0");
    assert_eq!(figure(&mut db, "bytes_read", "SELECT flag FROM s"), "30");
}

#[test]
fn more_groups_than_fit_in_memory_are_merged_on_disk() {
    let server = Server::start_with(FRESHET, &["--workers", "2", "--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run("CREATE STREAM s (n INT, name TEXT)");
    db.run(
        "INSERT INTO s SELECT n, repeat('x', 60) || n % 75000 FROM generate_series(1, 150000) n",
    );
    let groups = "SELECT count(*) AS copies, max(n) - min(n) AS apart FROM s GROUP BY name";
    let query = format!("SELECT copies, apart, count(*) FROM ({groups}) GROUP BY 1, 2");
    assert_eq!(db.lines(&query), ["2|75000|75000"]);
}

#[test]
fn numerics_are_summed_exactly_whether_or_not_a_chunk_fits_64_bits() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM s (k INT, x NUMERIC(30,2))");
    // A chunk of each: the greatest narrow values, the least, some NULLs, only NULLs, wide values.
    for x in [
        "92233720368547758.07 - n % 3",
        "-92233720368547758.08 + n % 7",
        "nullif(n % 5, 0) / 100.0",
        "NULL",
        "92233720368547758.08 + n % 2",
    ] {
        db.run(&format!("INSERT INTO s SELECT n % 2, {x} FROM generate_series(1, 9000) n"));
    }
    let calls = "count(x), count(DISTINCT x), sum(x), avg(x), min(x), max(x), sum(x * 2),
                 max(x) FILTER (WHERE x < 1), sum(x) FILTER (WHERE x > 0)";
    let queries = [
        format!("SELECT {calls} FROM s"),
        format!("SELECT {calls} FROM s WHERE x < 92233720368547758.08"),
        format!("SELECT k, {calls} FROM s GROUP BY k"),
        "SELECT x, count(*) FROM s GROUP BY x".to_owned(),
    ];
    let parallel = queries.each_ref().map(|query| {
        assert!(db.lines(&format!("EXPLAIN {query}")).concat().contains("PartialAggregate"));
        db.lines(query)
    });
    assert_eq!(db.value("SELECT sum(x) FROM s WHERE x > 1"), "1660206966633859640850.00");

    db.run("ALTER STREAM s RENAME TO stream; CREATE TABLE s (k INT, x NUMERIC(30,2))");
    db.run("INSERT INTO s SELECT * FROM stream");
    assert_eq!(queries.map(|query| db.lines(&query)), parallel);
}
