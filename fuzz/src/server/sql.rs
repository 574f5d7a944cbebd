//! The SQL dialect, and planning what it parses.

use std::mem::discriminant;
use std::sync::LazyLock;

use freshet_sql::{Catalog, Planner, Scope, StatementKind, parse};
use freshet_types::Result;
use sqlparser::ast::Statement as Standard;

use crate::accepted;

const SCHEMA: &str = "\
    CREATE STREAM s (ts timestamptz, k text, n int, WATERMARK FOR ts AS ts - INTERVAL '5 seconds');
    CREATE TABLE t (k text PRIMARY KEY, a int, x numeric(6, 2), j jsonb, l int[]);
    CREATE FUNCTION f(x int) RETURNS int LANGUAGE SQL RETURN x + x";

static PATH: LazyLock<[String; 1]> = LazyLock::new(|| ["public".to_owned()]);
static PLANNER: LazyLock<Planner> = LazyLock::new(|| Planner::new().unwrap());
static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let apply = |catalog: Catalog, it| catalog.apply(&it, &PLANNER, &*PATH).unwrap().catalog;
    parse(SCHEMA).unwrap().into_iter().fold(Catalog::new(Vec::new()), apply)
});

/// An error blames the script and points into it. The text of a statement, which the catalog
/// stores, reads as that statement again. Queries and definitions are planned, against a small schema.
pub fn sql(input: &[u8]) {
    let Ok(script) = str::from_utf8(input) else { return };
    let mut catalog = CATALOG.clone();
    for statement in located(parse(script), script).unwrap_or_default() {
        let [again] = &parse(&statement.text).unwrap()[..] else { panic!("{}", statement.text) };
        assert_eq!(again.text, statement.text);
        assert_eq!(discriminant(&again.kind), discriminant(&statement.kind));
        match (&statement.kind, &again.kind) {
            (StatementKind::Sql(tree), StatementKind::Sql(same)) => {
                assert_eq!(tree, same);
                if let Standard::Query(query) = &**tree {
                    located(
                        PLANNER.query(query, &Scope::new(&catalog, &*PATH), script, &[]),
                        script,
                    );
                }
            }
            (StatementKind::Ddl(_), _) => {
                let applied = located(catalog.apply(&statement, &PLANNER, &*PATH), script);
                catalog = applied.map_or(catalog, |applied| applied.catalog);
            }
            _ => {}
        }
    }
}

fn located<T>(outcome: Result<T>, script: &str) -> Option<T> {
    if let Some(at) = outcome.as_ref().err().and_then(|error| error.position()) {
        assert!((1..=script.chars().count() + 1).contains(&at), "position {at}");
    }
    accepted(outcome)
}
