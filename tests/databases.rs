//! Reference tables and sinks on MySQL, PostgreSQL and Redis, against real servers.

mod access;
mod mysql;
mod postgres;
mod redis;
mod sinks;
mod tables;

use std::fmt::Debug;
use std::panic::{self, AssertUnwindSafe};

use freshet_harness::mysql::Mysql;
use freshet_harness::{Connection, Postgres, eventually};

/// The fault points around a sink's commit.
pub const SINK_FAULTS: [&str; 4] =
    ["sink-after-stage", "sink-before-commit", "sink-after-commit", "sink-after-acknowledge"];

/// Either SQL server, for what must hold of both.
trait Sql {
    /// The options `connector` and `url`.
    fn options(&self) -> String;
    fn query(&self, sql: &str) -> Vec<String>;
    fn stop(&mut self);
    fn resume(&mut self);
}

impl Sql for Mysql {
    fn options(&self) -> String {
        format!("connector = 'mysql', url = '{}'", self.url())
    }

    fn query(&self, sql: &str) -> Vec<String> {
        sorted(self.lines(sql))
    }

    fn stop(&mut self) {
        self.kill();
    }

    fn resume(&mut self) {
        self.restart();
    }
}

impl Sql for Postgres {
    fn options(&self) -> String {
        format!("connector = 'postgres', url = '{}'", self.url())
    }

    fn query(&self, sql: &str) -> Vec<String> {
        sorted(self.connect().lines(sql))
    }

    fn stop(&mut self) {
        self.kill();
    }

    fn resume(&mut self) {
        self.restart();
    }
}

pub fn sorted(mut lines: Vec<String>) -> Vec<String> {
    lines.sort();
    lines
}

/// Waits until `probe` finds `expected`. If it never does, shows what it found last.
#[track_caller]
pub fn becomes<T: PartialEq<E> + Debug, E: Debug>(mut probe: impl FnMut() -> T, expected: E) {
    let mut found = None;
    let waiting = AssertUnwindSafe(|| eventually(|| *found.insert(probe()) == expected));
    assert!(panic::catch_unwind(waiting).is_ok(), "expected {expected:?}\nfound {found:?}");
}

/// Waits until the source or sink `name` has this status, and an error that contains `words`.
#[track_caller]
fn shows(client: &mut Connection, name: &str, status: &str, words: &str) {
    let query = format!(
        "SELECT status, last_error FROM freshet.sources WHERE name = '{name}' UNION ALL
         SELECT status, last_error FROM freshet.sinks WHERE name = '{name}'"
    );
    let expected = format!("{status}|{words}");
    let probe = || match client.value(&query) {
        line if line.starts_with(status) && line.contains(words) => expected.clone(),
        line => line,
    };
    becomes(probe, expected.as_str());
}

/// Waits until every sink has delivered all that it has.
#[track_caller]
pub fn drain(client: &mut Connection) {
    let behind = "SELECT name, status, lag, last_error FROM freshet.sinks
                  WHERE lag > 0 OR status <> 'running'";
    becomes(|| client.lines(behind), [""; 0]);
}

/// The reason and the row, for each that the sink `name` has reported.
fn refusals(client: &mut Connection, name: &str) -> Vec<String> {
    let query =
        format!("SELECT payload, detail FROM freshet.rejected_rows WHERE relation = '{name}'");
    sorted(client.lines(&query))
}

/// Checks that each of `lines` contains the words at its place in `expected`.
#[track_caller]
fn assert_mention(lines: &[String], expected: &[[&str; 2]]) {
    let mentions = |(line, words): (&String, &[&str; 2])| words.iter().all(|it| line.contains(it));
    assert!(
        lines.len() == expected.len() && lines.iter().zip(expected).all(mentions),
        "expected {expected:#?}\nfound {lines:#?}"
    );
}
