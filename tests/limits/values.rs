//! Values that are far larger than what they are made of.

use super::{Capped, NO_MEMORY, TOO_COMPLEX, TOO_LARGE, many, nested, steps};

const VALUE: &str = "A value may have 128 MB";
const ARRAY: &str = "An array may have 10000000 elements";
const BATCH: &str = "1024 MB for a batch";

/// The table `m` has one row, of a text of 1 MB.
fn start() -> Capped {
    let mut it = Capped::start();
    it.db.run("CREATE TABLE m (s text); INSERT INTO m VALUES (repeat('x', 1 << 20))");
    it
}

#[test]
fn a_value_has_128_mb() {
    let mut it = start();
    it.gives("SELECT octet_length(repeat(s, 128)) FROM m", "134217728");
    for value in [
        "repeat(s, 128) || 'x'",
        "repeat(s, 2147483647)",
        "repeat(left(s, 1), 134217729)",
        "lpad(s, 134217729)",
        "format('%2147483647s', s)",
        "replace(s, 'x', s)",
        "array_fill(s, ARRAY[129])",
        "array_to_string(array_fill(1, ARRAY[100000]), s)",
        &format!("concat({})", many(3000, "s", ",")),
        "regexp_replace(repeat('a', 5000), '.+', repeat('\\&', 1000000 + length(s)))",
    ] {
        it.refuses(&format!("SELECT {value} FROM m"), TOO_LARGE, VALUE);
    }
    let doubled = steps("SELECT s FROM m", 40, "SELECT s || s AS s FROM c@");
    it.refuses(&format!("{doubled} SELECT s FROM c40"), TOO_LARGE, VALUE);
    it.refuses("SELECT string_agg('', s) FROM m, generate_series(1, 130)", NO_MEMORY, "--memory");
    it.refuses("SELECT range(1000000000000)", "42883", "does not exist");
    it.refuses("SELECT array_repeat(1, 1000000000000)", "42883", "does not exist");
}

#[test]
fn many_large_values_together_fail_their_statement() {
    let mut it = Capped::start_with(&["--memory", "256MB"]);
    it.db.run("CREATE TABLE m (k int PRIMARY KEY, s text); INSERT INTO m VALUES (1, repeat('x', 1 << 20))");
    it.db.run("CREATE STREAM s (n int); INSERT INTO s SELECT * FROM generate_series(1, 100000)");
    // Each of these would take several gigabytes.
    let (repeats, rows) =
        (many(200, "repeat(s, 20) || '#'", ","), "FROM generate_series(1, 8000) n");
    for query in [
        format!("SELECT {repeats} FROM m"),
        format!("SELECT {repeats} FROM m WHERE k = 1"),
        format!("SELECT {} {rows}", many(200, "repeat('x', 4000) || '#' AS c#", ",")),
        format!("SELECT {} {rows}", many(200, "CASE WHEN n > # THEN repeat('x', 4000) END", ",")),
        format!(
            "SELECT max(concat({})) FROM s",
            many(200, "repeat(repeat('x', 1000), sign(n + #)::int)", ",")
        ),
    ] {
        it.refuses(&query, NO_MEMORY, "the values of this statement");
    }
    it.gives("SELECT octet_length(repeat(s, 50)) FROM m", "52428800");
}

#[test]
fn a_row_has_256_mb() {
    let mut it = Capped::start_with(&["--memory", "8GB"]);
    it.db.run("CREATE STREAM s (a text, b text, c text) WITH (retention = 'none')");
    let insert = |last: usize| {
        let value = format!("repeat(repeat(s, 1 << 20), CASE a WHEN 2 THEN {last} ELSE 1 END)");
        format!("INSERT INTO s SELECT {value}, {value}, {value} FROM t")
    };
    it.db.run(&insert(85));
    let error = it.db.error(&insert(86));
    assert_eq!(error.code().code(), TOO_LARGE);
    assert!(error.message().starts_with("row is too big"), "{error:?}");
    assert_eq!(error.where_(), Some("INSERT INTO s, row 2"));
}

#[test]
fn a_value_that_is_too_large_costs_a_view_only_its_row() {
    let mut it = Capped::start();
    it.db.run("CREATE VIEW v AS SELECT a, length(repeat(s, b)) FROM t");
    it.db.run("INSERT INTO t VALUES (3, 2000000000, 'z'), (4, 4, 'z')");
    it.gives("SELECT * FROM v", "1|1 2|2 4|4");
    it.gives("SELECT reason FROM freshet.rejected_rows", "error");
}

#[test]
fn a_large_constant_is_not_copied_for_every_row_of_a_batch() {
    let mut it = Capped::start();
    let (constant, rows) = ("repeat('x', 1 << 20)", "FROM generate_series(1, 5000) n");
    it.gives(
        &format!("SELECT max(overlay('' PLACING substr({constant}, 1, n % 3) FROM 1)) {rows}"),
        "xx",
    );
    it.gives(&format!("SELECT count(*) {rows} WHERE n::text < {constant}"), "5000");
    it.refuses(&format!("SELECT n, {constant} {rows}"), TOO_LARGE, BATCH);
    it.refuses(&format!("SELECT CASE WHEN n > 1 THEN {constant} END {rows}"), TOO_LARGE, BATCH);
    assert!(it.bytes("VmHWM") < 512 << 20);
}

#[test]
fn an_array_and_a_series_have_10_million_elements() {
    let mut it = Capped::start();
    let full = "array_fill(true, ARRAY[9999999 + a])";
    it.gives(&format!("SELECT cardinality({full}) FROM t WHERE a = 1"), "10000000");
    it.refuses(&format!("SELECT {full} FROM t WHERE a = 2"), TOO_LARGE, ARRAY);
    it.refuses(
        "SELECT array_fill(1, ARRAY[1000000 + n]) FROM generate_series(1, 99) n",
        TOO_LARGE,
        ARRAY,
    );
    it.refuses("SELECT generate_series(a, 2000000000) FROM t", TOO_LARGE, "10000000 values");
}

#[test]
fn json_nests_256_deep() {
    let mut it = Capped::start();
    for ty in ["json", "jsonb"] {
        let document = |depth| format!("SELECT {ty}_typeof('{}'::{ty})", nested(depth, "[…]", "1"));
        it.gives(&document(256), "array");
        it.refuses(&document(257), TOO_COMPLEX, "256 levels");
        it.refuses(&document(1_000_000), TOO_COMPLEX, "256 levels");
    }
    let built = |depth: usize| {
        format!(
            "WITH RECURSIVE d (j, n) AS (SELECT '1'::json, 0 UNION ALL
                 SELECT json_build_array(j), n + 1 FROM d WHERE n < {depth})
             SELECT json_typeof(json_strip_nulls(j)) FROM d WHERE n = {depth}"
        )
    };
    it.gives(&built(256), "array");
    it.refuses(&built(257), TOO_COMPLEX, "256 levels");
    it.refuses(&format!("SELECT '{}'::int[]", nested(1_000_000, "{…}", "1")), "0A000", "dimension");
}

#[test]
fn exponents_patterns_and_windows_are_limited() {
    let mut it = Capped::start();
    it.gives("SELECT length('1e131071'::jsonb::text), '0e999999999'::numeric", "131072|0");
    for value in ["'1e131072'::jsonb", "'1e999999999'::numeric", "power(10.0, 2000000000)"] {
        it.refuses(&format!("SELECT {value}"), "22003", "overflow");
    }
    it.gives("SELECT round(1.5, -2000000000), repeat('a', 5000) ~ '^(a*)*b'", "0|f");
    it.refuses("SELECT s ~ '((x{200}){200}){200}' FROM t", "2201B", "size limit");
    it.refuses(&format!("SELECT s ~ '{}' FROM t", nested(10_000, "(…)", "x")), "2201B", "nest");

    it.db.run("CREATE STREAM s (ts timestamptz); INSERT INTO s VALUES ('2020-01-01')");
    let hop = |seconds| format!("SELECT count(*) FROM HOP(s, ts, '1 second', '{seconds} seconds')");
    it.gives(&hop(10_000), "10000");
    it.refuses(&hop(10_001), TOO_LARGE, "10000");
}
