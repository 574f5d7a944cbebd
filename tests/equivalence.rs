//! A view equals its query, for many more shapes of query than the model knows.
//!
//! The reference here is the same query run ad hoc, which DataFusion answers from the stored input
//! with none of the incremental operators. The input avoids the cases where the two may differ: no
//! row is late or fails, and the table that is looked up does not change.

use fastrand::Rng;
use freshet_harness::{Connection, Server};

use crate::{FRESHET, seeds};

const ROUNDS: usize = 4;
const WRITES_PER_ROUND: usize = 6;

const SCHEMA: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, ts TIMESTAMP, k INT, name TEXT, n NUMERIC(6,2), i INTERVAL);
    CREATE TABLE bag (k INT, name TEXT);
    CREATE STREAM s (ts TIMESTAMP, k INT, name TEXT, WATERMARK FOR ts AS ts - INTERVAL '10 seconds');
    CREATE TABLE fixed (k BIGINT, label TEXT);
    INSERT INTO fixed VALUES (0, 'a'), (1, 'b'), (1, 'b'), (1, 'c'), (NULL, 'd');
    CREATE FUNCTION stir(state INT, k INT) RETURNS INT STRICT RETURN (31 * state + k) % 10007;
    CREATE AGGREGATE stirred(INT) (SFUNC = stir, STYPE = INT)";

const QUERIES: &[&str] = &[
    "SELECT k, name FROM t WHERE n > 0 OR name IS NULL",
    "SELECT id % 3 AS third, ARRAY[k, id] AS pair, name || '!' AS loud FROM t",
    "SELECT DISTINCT k, name FROM bag",
    "SELECT k FROM t UNION SELECT k FROM bag UNION SELECT k + 2 FROM s",
    "SELECT name, sum(n), avg(n), min(n), max(ts), sum(i) AS i, avg(k) AS k FROM t GROUP BY 1",
    "SELECT sum(DISTINCT n), avg(DISTINCT k), count(DISTINCT i), min(name), max(name) FROM t",
    "SELECT count(*) FROM bag HAVING count(*) % 2 = 0",
    "SELECT count(*) AS n, min(id) FROM t GROUP BY i",
    "SELECT count(*) FILTER (WHERE k = 1), min(k) FILTER (WHERE name > 'a') FROM bag GROUP BY name",
    "SELECT n, count(*), max(name) FROM (SELECT name, count(*) AS n FROM bag GROUP BY 1) g GROUP BY n",
    "SELECT k, max(name) FROM (SELECT k, name FROM s UNION ALL SELECT k, name FROM t
                               UNION ALL VALUES (1, 'b')) AS everything GROUP BY k",
    "SELECT window_start, k, sum(n), count(*) FROM HOP(t, ts, INTERVAL '7 s', INTERVAL '20 s')
     GROUP BY 1, 2",
    "SELECT id, window_end FROM HOP(t, ts, INTERVAL '7 s', INTERVAL '20 s')",
    "SELECT window_start, window_end, count(*), min(name), avg(k)
     FROM HOP(s, ts, INTERVAL '4 s', INTERVAL '10 s') GROUP BY 1, 2 HAVING count(*) > 1",
    "SELECT k, count(*) FROM HOP(s, ts, INTERVAL '4 s', INTERVAL '10 s') GROUP BY k",
    "SELECT window_end::time AS ends, count(*) FROM TUMBLE(s, ts, INTERVAL '5 s') GROUP BY 1",
    "SELECT window_end, max(n), count(*)
     FROM (SELECT window_end, k, count(*) AS n FROM HOP(s, ts, INTERVAL '5 s', INTERVAL '10 s')
           GROUP BY 1, 2) AS counts GROUP BY 1",
    "WITH fine AS (SELECT window_start AS at, k, count(*) AS n FROM TUMBLE(s, ts, INTERVAL '7 s')
                   GROUP BY 1, 2)
     SELECT window_end, sum(n), min(n) FROM TUMBLE(fine, at, INTERVAL '10 s') GROUP BY 1",
    "WITH fine AS (SELECT window_end AS at, count(*) AS n FROM TUMBLE(s, ts, INTERVAL '5 s')
                   GROUP BY 1)
     SELECT window_start, sum(n) FROM HOP(fine, at, INTERVAL '5 s', INTERVAL '15 s') GROUP BY 1",
    "SELECT window_end, sum(n) FROM (
       SELECT window_end, count(*) AS n FROM TUMBLE(s, ts, INTERVAL '4 s') GROUP BY 1 UNION ALL
       SELECT window_end, count(k) FROM TUMBLE(s, ts, INTERVAL '6 s') GROUP BY 1) AS w GROUP BY 1",
    "SELECT DISTINCT window_start, name FROM TUMBLE(s, ts, INTERVAL '10 s')",
    "SELECT w.window_end, f.label, count(*) FROM HOP(s, ts, INTERVAL '5 s', INTERVAL '10 s') w
     LEFT JOIN fixed f ON f.k = w.k GROUP BY 1, 2",
    "SELECT s.ts, f.label FROM fixed f RIGHT JOIN s ON f.k = s.k AND f.label <> s.name
     WHERE f.label IS DISTINCT FROM 'c'",
    "SELECT s.name, f.label FROM s, fixed f WHERE s.k IS NOT DISTINCT FROM f.k OR s.name = f.label",
    "SELECT s.name, f.one FROM s LEFT JOIN (SELECT k, 1 AS one FROM fixed) f USING (k)",
    "SELECT mode() WITHIN GROUP (ORDER BY k) AS k, mode() WITHIN GROUP (ORDER BY name DESC) FROM bag",
    "SELECT k, mode() WITHIN GROUP (ORDER BY n), count(DISTINCT n), stirred(id ORDER BY ts) FROM t
     GROUP BY k",
    "SELECT window_end, name, stirred(k) FROM HOP(s, ts, INTERVAL '4 s', INTERVAL '10 s')
     GROUP BY 1, 2",
    "SELECT window_start, window_end, count(*) AS n, count(DISTINCT name), sum(DISTINCT k), max(name),
            median(k), mode() WITHIN GROUP (ORDER BY k), string_agg(name, ',' ORDER BY ts)
     FROM SESSION(s, ts, INTERVAL '3 s') GROUP BY 1, 2",
    "SELECT k, window_end, array_agg(DISTINCT name), min(ts), stirred(length(name) ORDER BY ts)
     FROM SESSION(s, ts, INTERVAL '4 s', k) GROUP BY 1, 2",
    "SELECT f.label, window_end, count(*) FROM SESSION(t, ts, INTERVAL '4 s', k) w
     JOIN fixed f USING (k) GROUP BY 1, 2",
    "SELECT window_end, letter, count(*)
     FROM TUMBLE((SELECT t.*, f.label FROM t JOIN fixed f USING (k)), ts, INTERVAL '5 s') w,
          unnest(ARRAY[label, 'z']) letter
     WHERE n > 0 GROUP BY 1, 2",
];

#[test]
fn views_equal_their_queries_under_random_writes() {
    for seed in seeds(0..1) {
        println!("FRESHET_SEEDS={seed}..{}", seed + 1);
        let mut writer = Writer { rng: Rng::with_seed(seed), clock: 0 };
        let mut server = Server::start(FRESHET);
        let mut db = server.connect();
        db.run(SCHEMA);
        create_views(&mut db, "first");
        for round in 0..ROUNDS {
            (0..WRITES_PER_ROUND).for_each(|_| db.run(&writer.transaction()));
            if round == 1 {
                create_views(&mut db, "later");
                server.crash_and_restart();
                db = server.connect();
            }
            let prefixes = if round == 0 { &["first"][..] } else { &["first", "later"] };
            for (number, query) in QUERIES.iter().enumerate() {
                let expected = sorted(&mut db, query);
                for prefix in prefixes {
                    let rows = sorted(&mut db, &format!("SELECT * FROM {prefix}_{number}"));
                    assert_eq!(rows, expected, "{prefix} view, round {round}: {query}");
                }
            }
        }
        assert_eq!(db.integer("SELECT count(*) FROM freshet.rejected_rows"), 0);
    }
}

fn create_views(db: &mut Connection, prefix: &str) {
    for (number, query) in QUERIES.iter().enumerate() {
        db.run(&format!("CREATE VIEW {prefix}_{number} AS {query}"));
    }
}

fn sorted(db: &mut Connection, query: &str) -> Vec<String> {
    let mut rows = db.lines(query);
    rows.sort();
    rows
}

struct Writer {
    rng: Rng,
    /// Seconds into the day.
    clock: u32,
}

impl Writer {
    fn transaction(&mut self) -> String {
        let statements: Vec<_> = (0..self.rng.usize(1..7)).map(|_| self.statement()).collect();
        statements.join(";\n")
    }

    fn statement(&mut self) -> String {
        let (id, k) = (self.rng.u8(..12), self.pick(&["0", "1", "2", "NULL"]));
        let name = self.pick(&["'a'", "'b'", "'c'", "''", "NULL"]);
        match self.rng.u8(..12) {
            0..4 => {
                let n = self.pick(&["-1.5", "0", "0.01", "7", "NULL"]);
                // Equal in pairs, but not alike.
                let i = self.pick(&["'1 day'", "'24 hours'", "'1 mon'", "'30 days'", "NULL"]);
                let ts = self.time();
                format!(
                    "INSERT INTO t VALUES ({id}, {ts}, {k}, {name}, {n}, {i}) ON CONFLICT (id)
                     DO UPDATE SET ts = excluded.ts, n = excluded.n, i = excluded.i"
                )
            }
            4 => format!("UPDATE t SET name = {name}, k = k + 1 WHERE k = {k}"),
            5 => format!("DELETE FROM t WHERE id % 6 = {id} % 6"),
            6 | 7 => format!("INSERT INTO bag VALUES ({k}, {name}), (1, {name}), ({k}, 'a')"),
            8 => format!("DELETE FROM bag WHERE k = {k} OR name = {name}"),
            _ => {
                let (one, other) = (self.time(), self.time());
                format!("INSERT INTO s VALUES ({one}, {k}, {name}), ({other}, 1, {name})")
            }
        }
    }

    /// A time that is out of order by less than the watermark's delay.
    fn time(&mut self) -> String {
        self.clock += self.rng.u32(..3);
        let seconds = self.clock + self.rng.u32(..10);
        format!("'2024-01-01 00:{:02}:{:02}'", seconds / 60, seconds % 60)
    }

    fn pick(&mut self, values: &[&'static str]) -> &'static str {
        values[self.rng.usize(..values.len())]
    }
}
