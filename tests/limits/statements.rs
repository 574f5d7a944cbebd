//! The text of a statement, and its expressions.

use super::{Capped, NO_MEMORY, TOO_COMPLEX, TOO_LARGE, TOO_WIDE, many, nested};

#[test]
fn a_query_string_has_16_mb_and_3_million_tokens() {
    let mut it = Capped::start_with(&["--memory", "2GB"]);
    let padded = |bytes: usize| format!("SELECT 1 /*{}*/", "x".repeat(bytes - 13));
    it.gives(&padded(16 << 20), "1");
    it.refuses(&padded((16 << 20) + 1), TOO_LARGE, "longer than 16 MiB");
    it.gives(&format!("SELECT 1{}", ";".repeat(3_000_000 - 2)), "1");
    it.refuses(&format!("SELECT 1{}", ";".repeat(3_000_000 - 1)), TOO_LARGE, "3000000 tokens");
}

#[test]
fn a_long_statement_of_prepare_keeps_its_memory() {
    let mut it = Capped::start_with(&["--memory", "256MB"]);
    // It is weighed before it is parsed, so it need not make sense.
    let long = "x,".repeat(75_000);
    let mut other = it.server.connect();
    other.run(&format!("PREPARE p AS SELECT 1 IN ({})", many(12_000, "#", ",")));
    it.refuses(&long, NO_MEMORY, "half of --memory");
    other.run("DEALLOCATE p");
    it.refuses(&long, "42601", "syntax error");
}

#[test]
fn long_statements_share_half_of_the_memory() {
    let mut it = Capped::start_with(&["--memory", "256MB"]);
    let list = |count| format!("SELECT a FROM t WHERE a IN ({})", many(count, "#", ","));
    let before = it.bytes("VmHWM");
    for script in [list(1_400_000), "SELECT 1;".repeat(900_000), "()".repeat(1_400_000)] {
        it.refuses(&script, TOO_LARGE, "too long for --memory");
    }
    assert!(it.bytes("VmHWM") < before + (128 << 20));

    let mut other = it.server.connect();
    let held = other.prepare(&list(50_000)).unwrap();
    it.refuses(&list(50_000), NO_MEMORY, "half of --memory");
    it.gives(&list(2_000), "1 2");
    drop(held);
    other.run("SELECT 1");
    it.db.prepare(&list(50_000)).unwrap();
}

#[test]
fn expressions_and_subqueries_nest_128_deep() {
    let mut it = Capped::start();
    for (around, why) in [
        ("(…)", "levels of nesting"),
        ("abs(…)", "levels of nesting"),
        ("(SELECT …)", "levels of nesting"),
        ("…::int", "too deep"),
        ("CASE WHEN false THEN 0 ELSE … END", "too deep"),
    ] {
        let query = |depth| format!("SELECT {} FROM t", nested(depth, around, "a"));
        it.gives(&query(128), "1 2");
        it.refuses(&query(129), TOO_COMPLEX, why);
    }
    let derived = |depth| nested(depth, "SELECT a FROM (…) d", "SELECT a FROM t");
    it.gives(&derived(128), "1 2");
    it.view_gives(&derived(128), "1 2");
    it.refuses(&derived(129), TOO_COMPLEX, "levels of nesting");
    let tests = nested(24, "CASE WHEN … > 1 THEN b END", "a");
    it.gives(&format!("SELECT {tests} FROM t"), "2 NULL");
}

#[test]
fn arithmetic_and_concatenation_chain_2000_times() {
    let mut it = Capped::start();
    let sum = |count| format!("SELECT a{} AS x FROM t", " + b".repeat(count));
    it.gives(&sum(2000), "2001 4002");
    it.view_gives(&sum(2000), "2001 4002");
    it.refuses(&sum(2001), TOO_COMPLEX, "chain 2000 times");
    it.view_gives(
        &format!("SELECT right(s{}, 5) FROM t", " || ',' || a".repeat(1000)),
        "1,1,1 2,2,2",
    );
    // The longest tree that is built before it is refused, and one that never is.
    it.refuses(&format!("SELECT a{}", " NOTNULL".repeat(99_000)), TOO_COMPLEX, "too deep");
    it.refuses(&sum(50_000), TOO_COMPLEX, "100000 tokens");
}

#[test]
fn a_long_chain_is_computed_from_the_left_and_in_the_types_of_its_steps() {
    let mut it = Capped::start();
    let chain = |end: &str| format!("a{} {end}", " - b + 2 * b".repeat(70));
    it.gives(
        &format!("SELECT {} FROM t", chain("+ 0.5 - 3000000000")),
        "-2999999857.5 -2999999928.5",
    );
    it.gives(&format!("SELECT {} FROM t", chain("+ nullif(a, 1)")), "144 NULL");
    it.gives(&format!("SELECT a FROM t WHERE {} IN (141, 142.0)", chain("")), "2");
    it.gives(&format!("SELECT {0}, count(*) FROM t GROUP BY {0}", chain("")), "142|1 71|1");
    it.refuses(&format!("SELECT {} FROM t", chain("+ 2147483647 - 1000")), "22003", "integer out");
    it.refuses(&format!("SELECT {} FROM t", chain("+ true + 1")), "42883", "integer + boolean");
    let plan = it.db.lines(&format!("EXPLAIN CREATE VIEW v AS SELECT {} FROM t", chain("+ 7")));
    assert!(plan.concat().contains(") - b) + (2 * b)) + 7"), "{plan:?}");
}

#[test]
fn and_and_or_chain_10000_times() {
    let mut it = Capped::start();
    let any = |count| format!("SELECT a FROM t WHERE {} OR a = 2", many(count, "a = -#", " OR "));
    let all =
        |count| format!("SELECT a FROM t WHERE {} AND a <> 2", many(count, "a > -#", " AND "));
    it.view_gives(&any(10_000), "2");
    it.view_gives(&all(10_000), "1");
    it.gives(&any(500), "2");
    it.refuses(&any(10_001), TOO_COMPLEX, "more than 10000 ORs");
    it.refuses(&all(10_001), TOO_COMPLEX, "more than 10000 ANDs");
    let terms = many(400, "t.a > -#", " AND ");
    let joined = format!("SELECT t.a FROM t, t u WHERE {terms} AND t.a <> 2 AND t.a = u.a");
    it.view_gives(&joined, "1");
    assert!(it.db.lines(&format!("EXPLAIN {joined}")).concat().contains("HashJoin"));
    // An earlier term still guards a later one.
    let guarded = many(100, "a + # > 0", " AND ");
    it.gives(&format!("SELECT a FROM t WHERE a - 1 <> 0 AND {guarded} AND 1 / (a - 1) = 1"), "2");
}

#[test]
fn lists_are_as_long_as_the_text_allows() {
    let mut it = Capped::start();
    let needle = format!("a{}", " + 0".repeat(20));
    it.view_gives(
        &format!("SELECT a FROM t WHERE {needle} IN (2, {})", many(15_000, "-#", ",")),
        "2",
    );
    it.view_gives(
        &format!("SELECT CASE {needle} {} END FROM t", many(3000, "WHEN # THEN -#", " ")),
        "-1 -2",
    );
    it.db.run(&format!(
        "CREATE STREAM s (n int); INSERT INTO s VALUES {}",
        many(100_000, "(#)", ",")
    ));
    it.gives("SELECT count(*), max(n) FROM s", "100000|100000");
    // A copy of this array for each row of a batch would take gigabytes.
    let ids: Vec<i32> = (0..30_000).map(|n| n * 4).collect();
    let found = it.db.query_one("SELECT count(*) FROM s WHERE n = ANY ($1)", &[&ids]).unwrap();
    assert_eq!(found.get::<_, i64>(0), 25_000);
}

#[test]
fn a_long_case_stays_as_long_as_it_is() {
    let mut it = Capped::start();
    let case = |then: &str, end: &str| {
        format!("CASE {} {end} END", many(5000, &format!("WHEN a = -# THEN {then}"), " "))
    };
    it.view_gives(&format!("SELECT {} FROM t", case("false", "WHEN a = 1 THEN true")), "NULL t");
    it.view_gives(&format!("SELECT a FROM t WHERE {} = 7", case("#", "WHEN a = 2 THEN 7")), "2");
    let subquery = "ELSE (SELECT max(b) FROM t u WHERE u.a = t.a + 1)";
    it.view_gives(&format!("SELECT {} FROM t", case("0", subquery)), "2 NULL");
    let tests = nested(30, "CASE WHEN … THEN b > 1 ELSE b < 0 END", "a > 0");
    it.view_gives(&format!("SELECT {tests} FROM t"), "f t");
}

#[test]
fn lists_of_columns_and_keys_are_limited() {
    let mut it = Capped::start();
    let select = |count| format!("SELECT {}", many(count, "#", ", "));
    assert_eq!(it.db.rows(&select(1664))[0].len(), 1664);
    it.refuses(&select(1665), TOO_WIDE, "at most 1664 entries");
    for clause in ["GROUP BY", "ORDER BY"] {
        let query = |count| format!("SELECT a FROM t {clause} {}", many(count, "a", ", "));
        it.gives(&query(1664), "1 2");
        it.refuses(&query(1665), TOO_WIDE, "at most 1664 entries");
    }
    it.refuses(&format!("SELECT {} FROM t", many(1665, "sum(#)", " + ")), TOO_WIDE, "aggregates");

    let rows =
        |count: usize| format!("SELECT ({0}, a) < ({0}, 2) FROM t", many(count - 1, "b", ", "));
    it.view_gives(&rows(100), "f t");
    it.refuses(&rows(101), TOO_COMPLEX, "more than 100 values");
    let window =
        |count| format!("SELECT sum(a) OVER (PARTITION BY {}) FROM t", many(count, "a", ","));
    it.view_gives(&window(100), "1 2");
    it.refuses(&window(101), TOO_COMPLEX, "more than 100 keys");
}
