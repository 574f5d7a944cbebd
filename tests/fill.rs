//! Views and indexes fill while writes go on, and what is deleted gives its disk space back.

mod history;
mod interrupted;
mod meanwhile;
mod pace;
mod space;
mod staged;

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};
use std::time::Instant;

use freshet_harness::{Connection, DEADLINE, Server};
use postgres::{CancelToken, Config, NoTls};
use tempfile::TempDir;

use crate::{FRESHET, LEAST_MEMORY};

const MB: u64 = 1 << 20;

/// Stops each fill halfway through its stored rows, for as long as it is shut.
pub struct Gate(TempDir);

impl Gate {
    /// A server with little memory, and its gate, which is open.
    pub fn server() -> (Server, Gate) {
        let gate = Gate(tempfile::tempdir().unwrap());
        let hold = [("FRESHET_HOLD", gate.0.path().to_str().unwrap())];
        (Server::start_in(FRESHET, &["--memory", LEAST_MEMORY], &hold), gate)
    }

    pub fn shut(&self) {
        fs::write(self.0.path().join("fill-halfway"), "").unwrap();
    }

    /// Stops each comparison of two versions after its first page, instead.
    pub fn shut_comparisons(&self) {
        fs::write(self.0.path().join("fill-comparing"), "").unwrap();
    }

    pub fn open(&self) {
        fs::read_dir(&self.0).unwrap().for_each(|it| fs::remove_file(it.unwrap().path()).unwrap());
    }
}

/// A statement that runs on a connection of its own.
pub struct Running {
    notices: Receiver<String>,
    pub canceller: CancelToken,
    outcome: JoinHandle<Result<(), postgres::Error>>,
}

impl Running {
    pub fn start(server: &Server, sql: &str) -> Running {
        let (sender, notices) = mpsc::channel();
        let mut config = Config::new();
        config.host("127.0.0.1").port(server.port()).user("freshet");
        config.notice_callback(move |notice| drop(sender.send(notice.message().to_owned())));
        let (mut client, sql) = (config.connect(NoTls).unwrap(), sql.to_owned());
        let canceller = client.cancel_token();
        Running { notices, canceller, outcome: thread::spawn(move || client.batch_execute(&sql)) }
    }

    /// Waits for a notice that is `wanted`.
    #[track_caller]
    pub fn notice(&self, wanted: impl Fn(&str) -> bool) -> String {
        let deadline = Instant::now() + DEADLINE;
        let next =
            || self.notices.recv_timeout(deadline.checked_duration_since(Instant::now())?).ok();
        std::iter::from_fn(next).find(|notice| wanted(notice)).expect("a notice")
    }

    /// Waits until it says that it has got as far as the gate lets it.
    #[track_caller]
    pub fn halfway(&self) {
        let percent = |notice: &str| notice.split_once(": ")?.1.split_once('%')?.0.parse().ok();
        self.notice(|notice| percent(notice).is_some_and(|percent: u32| percent >= 50));
    }

    /// Waits until it says that it compares two versions.
    #[track_caller]
    pub fn comparing(&self) {
        self.notice(|notice| notice.ends_with("% compared with the old version"));
    }

    #[track_caller]
    pub fn succeeds(self) {
        self.outcome.join().unwrap().unwrap();
    }

    /// The SQLSTATE that it fails with, unless its connection just ends.
    #[track_caller]
    pub fn fails(self) -> Option<String> {
        Some(self.outcome.join().unwrap().unwrap_err().code()?.code().to_owned())
    }
}

/// Adds about so many `megabytes` that do not compress to `relation (k INT, pad TEXT)`, in rows of
/// 1 KB whose keys count up from `first`.
fn load(db: &mut Connection, relation: &str, first: u64, megabytes: f64) {
    let (mut random, mut rows) = (fastrand::Rng::with_seed(first), String::new());
    for k in first..first + (megabytes * 1024.0) as u64 {
        write!(rows, "{k}\t").unwrap();
        (0..32).for_each(|_| write!(rows, "{:032x}", random.u128(..)).unwrap());
        rows.push('\n');
    }
    db.copy_from(&format!("COPY {relation} (k, pad) FROM STDIN"), rows);
}

/// The size of all files in `directory`. They may come and go meanwhile.
fn size(directory: &Path) -> u64 {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    let entries = entries.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)));
    entries.map(|(path, it)| if it.is_dir() { size(&path) } else { it.len() }).sum()
}

#[track_caller]
fn assert_same_rows(db: &mut Connection, one: &str, other: &str) {
    let [a, b] = [one, other].map(|name| db.multiset(&format!("SELECT * FROM {name}")));
    assert!(!a.is_empty(), "{one} is empty");
    let differs = a.iter().zip(&b).find(|(a, b)| a != b);
    assert!(a == b, "{one} has {} rows and {other} {}: {differs:?}", a.len(), b.len());
}

#[track_caller]
fn late_rows(db: &mut Connection, view: &str) -> i64 {
    db.integer(&format!("SELECT late_rows FROM freshet.relations WHERE name = '{view}'"))
}

/// Two streams `a` and `b` that overtake each other, and whose rows are out of order.
struct Streams {
    random: fastrand::Rng,
    seconds: [i64; 2],
}

impl Streams {
    fn create(db: &mut Connection, seed: u64, options: &str) -> Streams {
        for stream in ["a", "b"] {
            db.run(&format!(
                "CREATE STREAM {stream} (ts TIMESTAMP, k INT,
                   WATERMARK FOR ts AS ts - INTERVAL '2 seconds') {options}"
            ));
        }
        Streams { random: fastrand::Rng::with_seed(seed), seconds: [100; 2] }
    }

    /// Makes so many commits, each of up to `rows` rows, of which some are late.
    fn write(&mut self, db: &mut Connection, commits: usize, rows: usize) {
        for _ in 0..commits {
            let slower = usize::from(self.seconds[1] < self.seconds[0]);
            let which = if self.random.u8(..3) == 0 { 1 - slower } else { slower };
            let count = self.random.usize(1..=rows);
            let row = |_| {
                self.seconds[which] += self.random.i64(0..3);
                let behind = if self.random.u8(..4) == 0 { self.random.i64(0..25) } else { 0 };
                let (time, k) = (self.seconds[which] - behind, self.random.u8(..3));
                format!("2024-01-01 {}:{}:{}\t{k}\n", time / 3600, time / 60 % 60, time % 60)
            };
            let rows: String = (0..count).map(row).collect();
            db.copy_from(&format!("COPY {} FROM STDIN", ["a", "b"][which]), rows);
        }
    }
}
