//! What the server tells of itself: the tables of the schema `freshet`, and `/metrics`.
//!
//! What takes only SQL is in `slt/inspection*.slt`.

mod activity;
mod prometheus;
mod sources;
mod tables;

use std::time::Instant;

use freshet_harness::{Connection, DEADLINE, eventually_some};

/// Waits until `sql` gives the `expected` lines.
#[track_caller]
fn expect(db: &mut Connection, sql: &str, expected: &[&str]) {
    let started = Instant::now();
    let lines = eventually_some(|| {
        Some(db.lines(sql)).filter(|lines| lines == expected || started.elapsed() > DEADLINE / 2)
    });
    assert_eq!(lines, expected, "{sql}");
}

/// Waits until `view` is empty for the `reason|cause` that is `expected`, and returns the detail.
#[track_caller]
fn expect_empty(db: &mut Connection, view: &str, expected: &str) -> String {
    let row = format!("FROM freshet.why_empty WHERE name = '{view}'");
    expect(db, &format!("SELECT reason, cause {row}"), &[expected]);
    db.value(&format!("SELECT detail {row}"))
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}
