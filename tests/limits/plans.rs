//! Statements whose plans are far larger than their text.

use super::{Capped, TOO_COMPLEX, many, nested, steps};

const EXPANDS: &str = "expands too far";

#[test]
fn a_statement_has_1000_set_operations_from_items_and_with_queries() {
    let mut it = Capped::start();
    let union = |count: usize, how| {
        format!("SELECT max(n), count(*) FROM ({}) u", many(count + 1, "SELECT # AS n", how))
    };
    it.view_gives(&union(1000, " UNION ALL "), "1001|1001");
    it.view_gives(&union(1000, " UNION "), "1001|1001");
    it.gives(&union(200, " UNION ALL "), "201|201");
    it.refuses(&union(1001, " UNION ALL "), TOO_COMPLEX, "1000 set operations");
    it.gives("SELECT 1 UNION ALL SELECT 1 UNION SELECT 2 UNION ALL SELECT 2", "1 2 2");

    let chain = |count: usize| {
        let last = count - 1;
        format!(
            "{} SELECT a FROM c{last}",
            steps("SELECT 0 AS a", last, "SELECT a + 1 AS a FROM c@")
        )
    };
    it.view_gives(&chain(1000), "999");
    it.gives(&format!("{} WHERE a > 0", chain(100)), "99");
    it.refuses(&format!("{}, t", chain(1000)), TOO_COMPLEX, "1000 items in FROM");
    it.refuses(
        &format!("{} SELECT 1", steps("SELECT 0", 1000, "SELECT 0")),
        TOO_COMPLEX,
        "1000 WITH",
    );
}

#[test]
fn a_row_passes_200_joins_and_4000_levels() {
    let mut it = Capped::start();
    it.db.run("CREATE TABLE k (a int); INSERT INTO k VALUES (1), (2)");
    let joins =
        |count| format!("SELECT k0.a FROM k k0 {}", many(count, "JOIN k k# ON k#.a = k@.a", " "));
    it.view_gives(&joins(200), "1 2");
    it.refuses(&joins(201), TOO_COMPLEX, "200 joins");

    let step = format!("SELECT {} AS a FROM c@", nested(20, "abs(…)", "a"));
    let tall = |count| format!("{} SELECT a FROM c{count}", steps("SELECT a FROM t", count, &step));
    it.view_gives(&tall(173), "1 2");
    it.refuses(&tall(174), TOO_COMPLEX, "4000 steps");
}

#[test]
fn a_condition_does_not_double_with_each_step_that_it_passes() {
    let mut it = Capped::start();
    for step in [
        "SELECT (a + a) / 2 AS a FROM c@",
        "SELECT (a + a) / 2 AS a FROM c@ GROUP BY 1",
        "SELECT CASE WHEN a > 0 THEN a ELSE -a END AS a FROM c@",
    ] {
        it.gives(
            &format!("{} SELECT a FROM c40 WHERE a > 1", steps("SELECT a FROM t", 40, step)),
            "2",
        );
    }
}

#[test]
fn copies_of_queries_are_limited() {
    let mut it = Capped::start();
    let doubled = |start: &str, count| {
        let step = "SELECT a FROM c@ UNION ALL SELECT a FROM c@";
        format!("{} SELECT count(*) FROM c{count}", steps(start, count, step))
    };
    it.view_gives(&doubled("SELECT a FROM t", 9), "1024");
    it.refuses(&doubled("SELECT a FROM t", 10), TOO_COMPLEX, "2000 relations");

    // Each copy of this has 10,000 parts, and some for its steps.
    let large = format!("SELECT a FROM t WHERE a IN ({})", many(10_000, "#", ","));
    it.db.run(&format!("CREATE VIEW large WITH (materialized = false) AS {large}"));
    let uses = |count| many(count, "SELECT a FROM large", " UNION ");
    it.db.run(&format!("CREATE VIEW once AS {}", uses(2)));
    it.db.prepare(&uses(24)).unwrap();
    it.refuses(&uses(25), TOO_COMPLEX, EXPANDS);
    it.refuses(&doubled(&large, 9), TOO_COMPLEX, EXPANDS);
    it.refuses(
        &format!("SELECT 1 FROM large GROUP BY CUBE ({})", many(8, "a + #", ",")),
        TOO_COMPLEX,
        EXPANDS,
    );

    let cube = |count| format!("SELECT 1 FROM t GROUP BY CUBE ({})", many(count, "a + #", ","));
    it.db.prepare(&cube(10)).unwrap();
    it.refuses(&cube(11), TOO_COMPLEX, "2000 relations");
    it.refuses(&cube(40), TOO_COMPLEX, "grouping sets");

    let rollup = |count| format!("SELECT 1 FROM t GROUP BY ROLLUP ({})", many(count, "a", ","));
    it.db.prepare(&rollup(100)).unwrap();
    it.refuses(&rollup(101), TOO_COMPLEX, "100 keys");

    it.db.run("CREATE VIEW a0 WITH (materialized = false) AS SELECT a FROM t");
    let alias =
        "CREATE VIEW a# WITH (materialized = false) AS SELECT * FROM a@ UNION SELECT * FROM a@";
    it.refuses(&many(30, alias, ";"), TOO_COMPLEX, "1000 steps");
}

#[test]
fn copies_of_expressions_are_limited() {
    let mut it = Capped::start();
    let between = |depth| nested(depth, "(… BETWEEN true AND true)", "(a > 1)");
    it.view_gives(&format!("SELECT {} FROM t", between(8)), "f t");
    it.refuses(&format!("SELECT {} FROM t", between(40)), TOO_COMPLEX, "expression is too complex");
    it.refuses(&format!("SELECT {} FROM t", many(1000, &between(10), ", ")), TOO_COMPLEX, EXPANDS);
    let quantified =
        format!("SELECT a{} > ANY ('{{{}}}') FROM t", " + b".repeat(1000), many(1000, "#", ","));
    it.refuses(&quantified, TOO_COMPLEX, EXPANDS);
    it.refuses(
        &format!("SELECT {}", many(1000, "repeat('x', 10000000)", ",")),
        TOO_COMPLEX,
        EXPANDS,
    );

    let function = |name: &str, body: &str| {
        format!("CREATE FUNCTION {name}(x int) RETURNS int LANGUAGE SQL RETURN {body}")
    };
    it.db.run(&function("f0", "x + x"));
    it.refuses(&format!("SELECT {} FROM t", nested(40, "f0(…)", "a")), TOO_COMPLEX, "too complex");
    it.refuses(
        &many(40, &function("f#", "f@(x) + f@(x)"), ";"),
        TOO_COMPLEX,
        "function is too complex",
    );
    it.db.run(&function("deep", &nested(100, "abs(…)", "x")));
    it.view_gives("SELECT deep(deep(deep(a))) FROM t", "1 2");
    it.refuses("SELECT deep(deep(deep(deep(a)))) FROM t", TOO_COMPLEX, "too complex");
}

#[test]
fn a_long_chain_of_views_is_written_reopened_and_dropped() {
    let mut it = Capped::start();
    it.db.run("CREATE STREAM v0 (ts timestamptz, n int, WATERMARK FOR ts AS ts)");
    // Each names its input twice, so whatever follows every path through them never ends.
    let view =
        "CREATE VIEW v# AS SELECT ts, n + 1 AS n FROM v@ UNION ALL SELECT * FROM v@ WHERE n < 0";
    it.db.run(&many(100, view, ";"));
    it.db.run(
        "CREATE VIEW last AS SELECT max(n) FROM TUMBLE(v100, ts, '1 day') GROUP BY window_end",
    );
    it.server.restart();
    it.cap();
    it.db = it.server.connect();
    it.db.run("INSERT INTO v0 VALUES ('2020-01-01', 0)");
    it.gives("SELECT * FROM last", "100");
    it.db.run("DROP STREAM v0 CASCADE");
    it.gives("SELECT name FROM freshet.relations", "t");
}
