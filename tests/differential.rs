//! Random queries over random writes give what a real PostgreSQL server gives.
//!
//! A seed makes a [`script`]: tables, views, commits, ad hoc queries and restarts. PostgreSQL runs
//! it first, and [`replay`] then holds Freshet to the same outcomes, reading every view after every
//! commit. A script that fails is cut down by [`shrink`], and printed with its seed.
//!
//! The [`generator`] writes only queries that have one right answer and raise no error.
//! `FRESHET_SEEDS=100..200` runs those seeds in place of the usual ones.

mod generator;
mod replay;
mod script;
mod shrink;
mod sql;
mod tables;

use std::ops::Range;

use freshet_harness::Postgres;

use replay::Tally;
use script::Script;

const USUAL_SEEDS: Range<u64> = 0..16;

/// A run goes on after a failure, up to this many.
const MAX_FAILURES: usize = 5;

#[test]
fn views_and_queries_agree_with_postgresql() {
    let postgres = Postgres::start();
    let mut reference = postgres.connect();
    let (mut tally, mut failed) = (Tally::default(), Vec::new());
    for seed in crate::seeds(USUAL_SEEDS) {
        // The test runner shows this only on a failure, whatever kind it is.
        println!("FRESHET_SEEDS={seed}..{}", seed + 1);
        let script = Script::generate(seed);
        let expected = replay::record(&mut reference, &script)
            .unwrap_or_else(|error| panic!("PostgreSQL rejects what was generated: {error}"));
        if let Err(failure) = replay::check(&script, &expected, &mut tally) {
            let (script, failure) = shrink::shrink(&mut reference, script, failure);
            println!("{script}{failure}\n");
            failed.push(seed);
            if failed.len() == MAX_FAILURES {
                break;
            }
        }
    }
    println!("{tally:?}");
    assert!(failed.is_empty(), "the seeds {failed:?} differ from PostgreSQL, as printed above");
    assert!(tally.reads_with_rows * 3 > tally.reads, "too many results were empty: {tally:?}");
}
