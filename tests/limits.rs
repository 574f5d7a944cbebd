//! The limits of `docs/limits.md`, each just within and just past.
//!
//! The server runs under a cap on memory and CPU time, so one that overflows its stack, takes all
//! the memory there is or never answers is killed, and the test fails.

mod inputs;
mod planning;
mod plans;
mod sessions;
mod statements;
mod values;

use std::process::Command;

use freshet_harness::{Connection, Server};

use crate::FRESHET;

/// What a server may allocate beyond what it had at its start, and how long it may compute.
const MORE_BYTES: u64 = 2 << 30;
const CPU_SECONDS: u64 = 120;

const NO_MEMORY: &str = "53200";
const TOO_LARGE: &str = "54000";
const TOO_COMPLEX: &str = "54001";
const TOO_WIDE: &str = "54011";

/// A server under the caps, with a table `t` of the rows `(1, 1, 'x')` and `(2, 2, 'y')`.
struct Capped {
    db: Connection,
    server: Server,
}

impl Capped {
    fn start() -> Self {
        Self::start_with(&["--memory", "1GB"])
    }

    fn start_with(arguments: &[&str]) -> Self {
        let server = Server::start_with(FRESHET, &[arguments, &["--workers", "2"]].concat());
        let mut db = server.connect();
        db.run("CREATE TABLE t (a int, b int, s text)");
        db.run("INSERT INTO t VALUES (1, 1, 'x'), (2, 2, 'y')");
        let capped = Self { db, server };
        capped.cap();
        capped
    }

    /// Stacks count as data, and there is one for each core, so the cap starts from what is there.
    fn cap(&self) {
        let data = format!("--data={}", self.bytes("VmData") + MORE_BYTES);
        let (pid, cpu) = (format!("--pid={}", self.server.pid()), format!("--cpu={CPU_SECONDS}"));
        let capped = Command::new("prlimit").args([&pid, &data, &cpu, "--core=0"]).status();
        assert!(capped.expect("prlimit is installed").success());
    }

    /// One of the sizes in the process's status.
    fn bytes(&self, name: &str) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.server.pid())).unwrap();
        let line = status.lines().find(|line| line.starts_with(name)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() << 10
    }

    /// Asserts that the rows of `sql`, sorted and between spaces, are `expected`.
    #[track_caller]
    fn gives(&mut self, sql: &str, expected: &str) {
        assert_eq!(self.db.multiset(sql).join(" "), expected, "{sql:.200}");
    }

    /// Asserts that a view of `sql` has the rows `expected`.
    #[track_caller]
    fn view_gives(&mut self, sql: &str, expected: &str) {
        self.db.run(&format!("CREATE VIEW v AS {sql}"));
        self.gives("SELECT * FROM v", expected);
        self.db.run("DROP VIEW v");
    }

    /// Asserts that `sql` fails with `state` and an error that says `why`, and that the session lives.
    #[track_caller]
    fn refuses(&mut self, sql: &str, state: &str, why: &str) {
        let Err(error) = self.db.batch_execute(sql) else { panic!("no error from {sql:.200}") };
        let error = freshet_harness::describe(&error);
        assert!(error.starts_with(state) && error.contains(why), "{error:.400}\n{sql:.200}");
        self.db.run("ROLLBACK");
    }
}

/// `count` copies of `pattern` between `separator`s. `#` in each is its number, from 1, and `@` one less.
fn many(count: usize, pattern: &str, separator: &str) -> String {
    let copy = |n: usize| pattern.replace('#', &n.to_string()).replace('@', &(n - 1).to_string());
    (1..=count).map(copy).collect::<Vec<_>>().join(separator)
}

/// `middle` inside `depth` copies of `around`, in which `…` stands for it.
fn nested(depth: usize, around: &str, middle: &str) -> String {
    let (open, close) = around.split_once('…').unwrap();
    format!("{}{middle}{}", open.repeat(depth), close.repeat(depth))
}

/// `WITH` queries `c0` to `c<count>`. The first is `start`, and each other `step` over the one before.
fn steps(start: &str, count: usize, step: &str) -> String {
    format!("WITH c0 AS ({start}), {}", many(count, &format!("c# AS ({step})"), ", "))
}
