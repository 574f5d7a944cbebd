//! No result depends on the number of workers, which may change at any restart.
//!
//! The writes here are large enough to be shared among the workers, which those of most suites are
//! not.

use freshet_harness::{Connection, Server};

use crate::{FRESHET, LEAST_MEMORY};

const ROWS: usize = 24_000;

const INPUTS: &str = "
    CREATE STREAM s (ts TIMESTAMP, n INT, k INT, name TEXT,
                     WATERMARK FOR ts AS ts - INTERVAL '2 seconds');
    CREATE TABLE t (id INT PRIMARY KEY, k INT, x INT);
    CREATE TABLE names (name TEXT PRIMARY KEY);
    INSERT INTO names SELECT 'user' || n * 7 FROM generate_series(1, 50) n;
    CREATE FUNCTION stir(state BIGINT, x BIGINT) RETURNS BIGINT LANGUAGE SQL
        RETURN (state * 31 + x) % 1000003;
    CREATE AGGREGATE stirred(BIGINT) (SFUNC = stir, STYPE = BIGINT, INITCOND = '0')";

/// Queries that the same query, run ad hoc, can check.
const CHECKABLE: &[&str] = &[
    "SELECT k, count(*), sum(n), max(name) FROM s GROUP BY k",
    "SELECT count(*), min(n) FROM s LEFT JOIN names USING (name) WHERE names.name IS NULL",
    "SELECT word, count(*) FROM s, unnest(string_to_array(name, 'r')) word GROUP BY word",
    "SELECT k, count(DISTINCT name) FROM s GROUP BY k",
    "SELECT k, count(*), avg(x) FROM t GROUP BY k",
    "SELECT k, max(x) FROM t GROUP BY k",
    "SELECT a.id, b.x FROM t a LEFT JOIN t b ON a.x = b.id + 1",
    "SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY k ORDER BY x, id) r FROM t) WHERE r < 3",
    "SELECT DISTINCT ON (name) name, n FROM s ORDER BY name, n DESC",
    "SELECT id, lag(x) OVER (PARTITION BY k ORDER BY id) FROM t",
];

/// Queries that set rows aside, or whose results follow the order of rows.
const OTHERS: &[&str] = &[
    "SELECT n, 100 / (n % 1000) FROM s",
    "SELECT a.id FROM t a JOIN t b ON a.id = 100000 / (b.id % 5000)",
    "SELECT window_end, k, count(*) FROM HOP(s, ts, INTERVAL '2 seconds', INTERVAL '5 seconds')
     GROUP BY 1, 2",
    "SELECT window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '1 second') GROUP BY 1 UNION ALL
     SELECT window_end, sum(n) FROM TUMBLE(s, ts, INTERVAL '2 seconds') GROUP BY 1",
    "SELECT stirred(n) FROM s WHERE n % 40 = 0",
    "SELECT stirred(k) FROM (SELECT DISTINCT k FROM s)",
    "SELECT stirred(count) FROM closed WHERE k % 20 = 0",
];

const CLOSED: &str = "CREATE VIEW closed AS
    SELECT k, window_end, count(*) FROM TUMBLE(s, ts, INTERVAL '5 seconds') GROUP BY 1, 2
    EMIT ON WINDOW CLOSE";

fn create(db: &mut Connection) {
    db.run(INPUTS);
    db.run(CLOSED);
    for (view, query) in CHECKABLE.iter().chain(OTHERS).enumerate() {
        db.run(&format!("CREATE VIEW v{view} AS {query}"));
    }
}

/// A third of the stream's rows have one key, and one in 500 is late.
fn write(db: &mut Connection, round: usize) {
    let (first, last) = (round * ROWS + 1, (round + 1) * ROWS);
    db.run(&format!(
        "INSERT INTO s
         SELECT TIMESTAMP '2024-01-01' + (n - (n % 500 = 0)::int * 9000) * INTERVAL '1 millisecond',
                n, CASE WHEN n % 3 = 0 THEN 0 ELSE n * 17 % 701 END, 'user' || n * 13 % 997
         FROM generate_series({first}, {last}) n"
    ));
    db.run(&match round {
        0 => {
            "INSERT INTO t SELECT n, n % 900, n * 7 % 10007 FROM generate_series(1, 10000) n".into()
        }
        _ => format!(
            "UPDATE t SET k = (k + x) % 900, x = x * 3 % 10007 WHERE id % 4 <> {round};
             DELETE FROM t WHERE id % 11 = {round}"
        ),
    });
}

/// The rows of every view, what was set aside, and how much state there is.
fn outcome(db: &mut Connection) -> Vec<Vec<String>> {
    let views = (0..CHECKABLE.len() + OTHERS.len()).map(|view| format!("SELECT * FROM v{view}"));
    let mut all: Vec<_> = views.map(|query| db.multiset(&query)).collect();
    all.push(db.lines("SELECT * FROM closed"));
    all.push(
        db.multiset("SELECT relation, reason, count(*) FROM freshet.rejected_rows GROUP BY 1, 2"),
    );
    all.push(db.multiset(
        "SELECT state_bytes FROM freshet.relations WHERE name IN ('v0', 'v4', 'closed')",
    ));
    all
}

#[test]
fn results_are_the_same_on_any_number_of_workers() {
    let one = Server::start_with(FRESHET, &["--workers", "1"]);
    let mut many = Server::start_in(FRESHET, &["--memory", LEAST_MEMORY], &[]);
    let mut expected = one.connect();
    create(&mut expected);
    create(&mut many.connect());
    for (round, workers) in ["3", "2", "5"].into_iter().enumerate() {
        many.set_variable("FRESHET_WORKERS", Some(workers));
        many.crash_and_restart();
        let mut db = many.connect();
        write(&mut expected, round);
        write(&mut db, round);
        for (part, (got, expected)) in
            outcome(&mut db).iter().zip(outcome(&mut expected)).enumerate()
        {
            assert!(!expected.is_empty(), "part {part} shows nothing");
            assert!(*got == expected, "part {part} differs on {workers} workers");
        }
    }
    for (view, query) in CHECKABLE.iter().enumerate() {
        let stored = expected.multiset(&format!("SELECT * FROM v{view}"));
        assert!(stored == expected.multiset(query), "the view of {query} is wrong");
    }
}

#[test]
fn output_that_workers_cannot_hold_still_arrives_once() {
    let server = Server::start_with(FRESHET, &["--workers", "2"]);
    let mut db = server.connect();
    // The projection and the join each make 200 MB from a step of 10,000 rows.
    db.run(
        "CREATE STREAM s (n INT, k INT);
         CREATE STREAM wide (k INT, filling TEXT);
         CREATE VIEW repeated WITH (retention = 'none') AS
             SELECT n, repeat('x', 20000 + 0 / (n % 1000)) AS filling FROM s;
         CREATE VIEW summed AS SELECT count(*), sum(n + length(filling)) FROM repeated;
         CREATE VIEW joined AS SELECT count(*), sum(n + length(filling)) FROM s JOIN wide USING (k);
         INSERT INTO wide SELECT k, repeat('x', 20000) FROM generate_series(0, 9) k;
         INSERT INTO s SELECT n, n % 10 FROM generate_series(1, 10000) n",
    );
    assert_eq!(db.value("SELECT * FROM summed"), "9990|249750000");
    assert_eq!(db.value("SELECT count(*) FROM freshet.rejected_rows"), "10");
    assert_eq!(db.value("SELECT * FROM joined"), "10000|250005000");
}
