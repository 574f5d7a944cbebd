//! No text may overflow the parser's stack or keep it busy for long. A test here that regresses
//! crashes or never ends.

use freshet_sql::parse;
use freshet_sql::parse::{
    MAX_CHAIN, MAX_CONNECTIVES, MAX_DEPTH, MAX_NESTING, MAX_RELATIONS, MAX_SCRIPT_BYTES,
};

/// The SQLSTATE of parsing `sql` on a stack as big as the server's, or `ok`.
fn outcome(sql: String) -> &'static str {
    let run = move || parse(&sql).map_or_else(|error| error.state().code(), |_| "ok");
    std::thread::Builder::new().stack_size(64 << 20).spawn(run).unwrap().join().unwrap()
}

fn nested(open: &str, middle: &str, close: &str, depth: usize) -> String {
    format!("{}{middle}{}", open.repeat(depth), close.repeat(depth))
}

#[test]
fn nesting_is_accepted_up_to_the_limit() {
    for (before, open, middle, close) in [
        ("SELECT ", "(", "1", ")"),
        ("SELECT ", "abs(", "1", ")"),
        ("SELECT ", "CAST(", "1", " AS int)"),
        ("SELECT ", "(SELECT ", "1", ")"),
        ("", "SELECT * FROM (", "SELECT 1", ") t"),
        ("", "SELECT 1 WHERE 1 IN (", "SELECT 1", ")"),
    ] {
        let sql = |depth| format!("{before}{}", nested(open, middle, close, depth));
        assert_eq!(outcome(sql(MAX_NESTING)), "ok", "{open}");
        assert_eq!(outcome(sql(MAX_NESTING + 1)), "54001", "{open}");
    }
}

#[test]
fn chains_are_accepted_up_to_the_limit() {
    let sum = |terms| format!("SELECT 1{}", " + 1".repeat(terms));
    assert_eq!(outcome(sum(MAX_CHAIN)), "ok");
    assert_eq!(outcome(sum(MAX_CHAIN + 1)), "54001");
    let cast = |times| format!("SELECT 1{}", "::int".repeat(times));
    assert_eq!(outcome(cast(MAX_DEPTH)), "ok");
    assert_eq!(outcome(cast(MAX_DEPTH + 1)), "54001");
    let any = |terms| format!("SELECT a = 1{}", " OR a = 1".repeat(terms));
    assert_eq!(outcome(any(MAX_CONNECTIVES)), "ok");
    assert_eq!(outcome(any(MAX_CONNECTIVES + 1)), "54001");
    let union = |count| format!("SELECT 1, 2{}", " UNION ALL SELECT 1, 2".repeat(count));
    assert_eq!(outcome(union(MAX_RELATIONS)), "ok");
    assert_eq!(outcome(union(MAX_RELATIONS + 1)), "54001");
    assert_eq!(outcome(format!("SELECT 1 FROM t{}", ", t".repeat(MAX_RELATIONS))), "54001");
    assert_eq!(outcome(" ".repeat(MAX_SCRIPT_BYTES + 1)), "54000");
}

#[test]
fn long_repetitions_are_refused() {
    for piece in [
        "1 + ",
        "NOT ",
        "- ",
        "a.",
        "1::int + ",
        "INTERVAL ",
        "CASE WHEN ",
        "ARRAY[",
        "(",
        "a IS DISTINCT FROM ",
        "a IS DISTINCT FROM a NOTNULL = ",
        "a::ARRAY<",
        "a::int[]",
    ] {
        for count in [MAX_CHAIN + 1, 26_000] {
            assert_ne!(outcome(format!("SELECT {}1", piece.repeat(count))), "ok", "{piece}");
        }
    }
    assert_eq!(outcome(format!("SELECT a::int{}", "[]".repeat(10_000))), "54001");
    assert_eq!(outcome(format!("SELECT a{}", " NOTNULL".repeat(99_000))), "54001");
}

#[test]
fn an_error_deep_inside_does_not_take_exponential_time() {
    for open in [
        "abs(",
        "CAST(",
        "NOT (",
        "position(",
        "substring(",
        "ceil(",
        "a IN ((SELECT ",
        "a.",
        "* FROM ((SELECT ",
        "* FROM (SELECT JOIN ",
    ] {
        let state = outcome(format!("SELECT {} + ,", open.repeat(30)));
        assert!(["42601", "54001"].contains(&state), "{open}: {state}");
    }
}

#[test]
fn long_lists_are_not_limited() {
    let rows = "(-1, 'a'::text, NULL), ".repeat(100_000);
    assert_eq!(outcome(format!("INSERT INTO t VALUES {rows} (1, '', 1)")), "ok");
    assert_eq!(outcome(format!("SELECT a IN ({}1)", "1, ".repeat(60_000))), "ok");
    assert_eq!(outcome("SELECT 'é';".repeat(10_000)), "ok");
}

/// A long script is read 64 kB at a time.
#[test]
fn no_token_depends_on_where_the_text_is_cut() {
    let sql = "SELECT 'a, b',\r\n \"c; d\", $x$ e, f $x$ /* g, h */, -- i, é\n 1.5e+3 <= 2";
    for cut in 0..sql.len() {
        let before = format!("/*{}*/ ", "x".repeat((64 << 10) - 5 - cut));
        let statements = parse(&format!("{before}{sql}; {sql}")).unwrap();
        let texts: Vec<_> = statements.iter().map(|it| it.text.as_str()).collect();
        assert_eq!(texts, [sql, sql], "{cut}");
        let error = parse(&format!("{before}{sql} 'open, ")).unwrap_err();
        assert_eq!(error.position(), Some(before.len() + sql.chars().count() + 2), "{cut}");
    }
}

#[test]
fn statements_with_words_shuffled_never_panic() {
    let statements = [
        "CREATE STREAM s ( ts timestamptz NOT NULL , n int DEFAULT 1 , p AS PROCTIME ( ) , \
         WATERMARK FOR ts AS ts - INTERVAL '1' SECOND ) WITH ( a . b = - 1 )",
        "CREATE VIEW v ( a ) AS SELECT t . * FROM TABLE ( HOP ( TABLE s , DESCRIPTOR ( ts ) , \
         '1 day' , '2 days' , timezone => 'UTC' ) ) t EMIT ON WINDOW CLOSE ;",
        "COPY ( SUBSCRIBE v WITH ( snapshot ) ) TO STDOUT CSV FORCE QUOTE * ; FETCH 1 FROM \"é\"",
        "EXPLAIN UPDATE t SET a = a [ 1 ] :: int WHERE a IS DISTINCT FROM $1 RETURNING *",
    ];
    let all: Vec<_> = statements.iter().flat_map(|sql| sql.split(' ')).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..5000 {
        let mut words: Vec<_> = statements[round % statements.len()].split(' ').collect();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..words.len());
            match random.u8(..3) {
                0 => drop(words.remove(at)),
                1 => words.insert(at, all[random.usize(..all.len())]),
                _ => words[at] = all[random.usize(..all.len())],
            }
        }
        let sql = words.join(" ");
        if let Err(error) = parse(&sql) {
            assert_ne!(error.state().code(), "XX000", "{sql}");
            assert!(error.position().is_none_or(|at| at <= sql.chars().count() + 1), "{sql}");
        }
    }
}
