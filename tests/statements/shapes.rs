//! The relations, queries and values on which `reuse` compares the ways to run a query.

pub const SCHEMA: &str = "
    CREATE TABLE t (id INT PRIMARY KEY, n BIGINT, s VARCHAR(8), x NUMERIC(6,2), j JSONB);
    INSERT INTO t SELECT i, nullif(i % 7, 6), 's' || i % 200, i / 8.0, to_jsonb(i)
      FROM generate_series(-3, 1000) AS i;
    CREATE INDEX ON t (s);
    CREATE TABLE pair (a SMALLINT, b TEXT, f FLOAT8, PRIMARY KEY (a, b));
    INSERT INTO pair SELECT i % 5, 's' || i / 5, nullif(i % 4, 3) FROM generate_series(0, 40) AS i;
    CREATE TABLE odd (f FLOAT8, x NUMERIC(6,2), PRIMARY KEY (f, x));
    INSERT INTO odd VALUES ('-0', 0), (1, 1), (1, 1.5), ('NaN', 2), (-1, -1);
    CREATE TABLE bag (k INT, v INT); CREATE INDEX ON bag (k);
    INSERT INTO bag VALUES (1, 1), (1, 1), (1, 0), (NULL, 2), (2, NULL);
    CREATE STREAM e (ts TIMESTAMPTZ, k INT, WATERMARK FOR ts AS ts - INTERVAL '1 day');
    CREATE INDEX ON e (k);
    INSERT INTO e SELECT '2020-01-01'::timestamptz + i * INTERVAL '20 seconds', nullif(i % 4, 3)
      FROM generate_series(0, 30) AS i;
    CREATE VIEW counts AS SELECT k, count(*) AS c FROM e GROUP BY k;
    CREATE VIEW total AS SELECT count(*) AS c FROM e;
    CREATE VIEW minutes AS SELECT window_start, window_end, k, count(*) AS c
      FROM TUMBLE(e, ts, INTERVAL '1 minute') GROUP BY 1, 2, 3;
    CREATE VIEW alias WITH (materialized = false) AS
      SELECT n AS id, id AS key, 10 / n AS ratio FROM t WHERE n > 0";

/// What `$1` and `$2` are given, unless a statement's types say otherwise.
pub const INTEGERS: &[&str] = &["1", "0", "-1", "3", "NULL", "70000", "5000000000"];
pub const TEXTS: &[&str] = &["'s1'", "'s0'", "''", "NULL", "'longer than eight'", "'1'"];
pub const NUMBERS: &[&str] = &["0", "1", "1.5", "1.504", "NULL", "100000"];
pub const FLOATS: &[&str] = &["0", "'-0'", "'NaN'", "1", "NULL"];
pub const TIMES: &[&str] = &["'2020-01-01 00:01'", "'2020-01-01 00:01:30'", "'2020-01-01'", "NULL"];
pub const ARRAYS: &[&str] = &["'{3,1,NULL,3,2000}'", "'{}'", "NULL", "'{5000000000,2}'"];

/// The types of the parameters, and a query that runs directly when given the first of each.
pub const DIRECT: &[(&str, &str)] = &[
    ("int", "SELECT * FROM t WHERE id = $1"),
    ("bigint", "SELECT j, s AS a, s AS a, 'x', NULL FROM t AS u WHERE $1 = u.id"),
    ("smallint, int", "SELECT id + $2, 10 / n, $2 IS NULL FROM t WHERE id = $1"),
    ("int, int", "SELECT 1 / $2 FROM t WHERE id = $1 + 1"),
    ("int, int", "SELECT id FROM t WHERE id = 7 / $1 AND n <> 0 AND $2 / n >= 0"),
    ("bigint, bigint", "SELECT id FROM t WHERE id IN ($1, $2, 2, NULL)"),
    ("int, int", "SELECT id FROM t WHERE id = $1 OR id = $2"),
    ("int, int", "SELECT id FROM t WHERE id = $1 AND id = $2"),
    ("bigint, bigint", "SELECT id FROM t WHERE id BETWEEN $1 AND $2"),
    ("bigint", "SELECT id FROM t WHERE id < $1"),
    ("bigint[]", "SELECT id, x FROM t WHERE id = ANY ($1)"),
    ("numeric", "SELECT id FROM t WHERE id = $1::int2"),
    ("text", "SELECT id, upper(s) || $1 FROM t WHERE s = $1"),
    ("int, text", "SELECT * FROM pair WHERE a = $1 AND b = $2"),
    ("int, text", "SELECT * FROM pair WHERE (a, b) = ($1, $2)"),
    ("int, text", "SELECT * FROM pair WHERE a = $1 AND b > $2"),
    ("int", "SELECT b FROM pair WHERE a = $1 ORDER BY f DESC, b LIMIT 4"),
    (
        "bigint, bigint",
        "SELECT b FROM pair WHERE a = 1 ORDER BY f NULLS FIRST, b LIMIT $1 OFFSET $2",
    ),
    ("bigint", "SELECT b FROM pair WHERE a = 9 LIMIT $1"),
    ("text", "SELECT * FROM (SELECT * FROM pair WHERE a = 1 LIMIT 1) AS p WHERE b = $1"),
    ("float8, numeric", "SELECT * FROM odd WHERE f = $1 AND x = $2"),
    ("int", "SELECT * FROM bag WHERE k = $1"),
    ("int", "SELECT * FROM e WHERE k = $1 AND ts < now()"),
    ("int", "SELECT c FROM counts WHERE k = $1"),
    ("int, int", "SELECT * FROM (SELECT * FROM counts WHERE k = $1) AS u WHERE c / $2 > 3"),
    ("int, text", "SELECT * FROM (SELECT * FROM pair WHERE a = $1::int2) AS p WHERE b IN ($2)"),
    ("int", "SELECT c * $1 FROM total"),
    ("timestamptz, int", "SELECT * FROM minutes WHERE window_end = $1 AND k = $2"),
    ("timestamptz", "SELECT * FROM minutes WHERE window_start IN ($1, '2020-01-01 00:03')"),
    ("int", "SELECT * FROM alias WHERE key = $1"),
    ("int, text", "SELECT CASE WHEN $1 > 0 THEN 6 / $1 END, coalesce($2, 'none'), $1::int2"),
    ("int, numeric", "VALUES ($1, $2), (2 * $1, NULL)"),
];

/// The same for queries that DataFusion runs.
pub const PLANNED: &[(&str, &str)] = &[
    ("int", "SELECT id FROM t WHERE id > $1"),
    ("int", "SELECT id FROM t WHERE id = $1 OR n = $1"),
    ("int", "SELECT id FROM t WHERE $1 IS NULL OR id = $1 + n"),
    ("int", "SELECT key FROM alias WHERE id = $1"),
    ("int", "SELECT * FROM (SELECT id FROM t LIMIT 4) AS u WHERE id = $1"),
    ("int", "SELECT current_setting('timezone'), id FROM t WHERE id = $1"),
    ("int", "SELECT (SELECT max(c) + $1 FROM counts), id FROM t WHERE id = $1"),
    ("int, int", "SELECT n + $1, count(*), sum(id * $2) FROM t GROUP BY 1 HAVING count(*) > $2"),
    ("int", "SELECT count(*), $1 FROM t WHERE $1 > 0 HAVING $1 < 3"),
    ("int, int", "SELECT * FROM t JOIN counts ON id = k WHERE id = $1 AND $2 = k"),
    ("int, int", "SELECT * FROM counts LEFT JOIN bag ON bag.k = counts.k AND v = $1 WHERE c > $2"),
    ("int", "SELECT * FROM counts FULL JOIN bag USING (k) WHERE coalesce(v, $1) = $1"),
    ("int", "SELECT * FROM counts LEFT JOIN bag USING (k) WHERE v = $1 OR $1 IS NULL"),
    ("int, int", "SELECT k FROM counts WHERE k NOT IN (SELECT v FROM bag WHERE k IN ($1, $2))"),
    ("int", "SELECT k, (SELECT count(*) FROM bag WHERE v + $1 = counts.k) FROM counts"),
    ("int", "SELECT $1 UNION SELECT k FROM bag WHERE v = $1 EXCEPT SELECT 0"),
    ("int", "SELECT b, sum(a + $1) OVER (ORDER BY b, a) FROM pair"),
    ("text", "SELECT string_agg(b, $1 ORDER BY b, a) FROM pair WHERE b LIKE $1 || '%'"),
    ("int", "SELECT 6 / $1 + a, 6 / $1 + a FROM pair WHERE f > 9"),
    ("bigint", "SELECT id FROM t ORDER BY x DESC LIMIT $1"),
    (
        "timestamptz",
        "SELECT window_end, count(*) FROM TUMBLE(e, ts, INTERVAL '1 minute')
                     WHERE ts >= $1 AND ts < now() GROUP BY 1",
    ),
    (
        "smallint",
        "WITH RECURSIVE r (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r WHERE i < $1)
                  SELECT * FROM r",
    ),
];
