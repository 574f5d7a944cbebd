//! Planning, which never yields, ends on a cancel request and at `statement_timeout`.
//!
//! Nothing else would end a statement that is only prepared or explained.

use std::{fs, thread};

use freshet_harness::{eventually, eventually_some};
use postgres::NoTls;
use postgres::error::SqlState;

use super::{Capped, many};

/// A server, and a short query that takes long to plan.
fn start() -> (Capped, String) {
    let mut it = Capped::start();
    let large = format!("SELECT a FROM t WHERE a IN ({})", many(2_000, "#", ","));
    it.db.run(&format!("CREATE VIEW large WITH (materialized = false) AS {large}"));
    (it, many(100, "SELECT a FROM large", " UNION "))
}

#[test]
fn binding_and_optimizing_time_out() {
    let (mut it, query) = start();
    let explain = it.db.prepare(&format!("EXPLAIN {query}")).unwrap();
    it.db.run("SET statement_timeout = '1ms'");
    for error in [it.db.prepare(&query).unwrap_err(), it.db.execute(&explain, &[]).unwrap_err()] {
        let error = error.as_db_error().unwrap();
        assert_eq!(error.code(), &SqlState::QUERY_CANCELED);
        assert!(error.message().contains("statement timeout"), "{error}");
    }
}

#[test]
fn binding_is_cancelled() {
    let (mut it, query) = start();
    let (canceller, stat) = (it.db.cancel_token(), format!("/proc/{}/stat", it.server.pid()));
    let ticks = || -> u64 {
        fs::read_to_string(&stat).unwrap().split(' ').nth(13).unwrap().parse().unwrap()
    };
    // The request may come too late, but never so early that it finds the statement not yet begun.
    let error = eventually_some(|| {
        thread::scope(|scope| {
            let (before, planner) = (ticks(), scope.spawn(|| it.db.prepare(&query)));
            eventually(|| ticks() > before + 1 || planner.is_finished());
            canceller.cancel_query(NoTls).unwrap();
            planner.join().unwrap().err()
        })
    });
    assert_eq!(error.code(), Some(&SqlState::QUERY_CANCELED));
    it.gives("SELECT 1", "1");
}
