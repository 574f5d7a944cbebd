//! What filling a view or an index over a large stream costs those who write to that stream.
//!
//! A writer's rate is taken for a while before the statement, for as long as that runs, and after it.

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use freshet_harness::{Connection, Server};

use super::{Options, ratio};
use crate::Result;
use crate::data::{Clicks, USERS};
use crate::freshet::ingest;
use crate::measure::status_bytes;
use crate::report::{Table, grouped, megabytes};

const MEMORY: &str = "256MB";
/// For how long the writer's rate is taken before the statement, and after it.
const WATCH: Duration = Duration::from_secs(1);

/// A statement that makes `made`.
struct Case {
    what: &'static str,
    /// What is there before the writer starts.
    setup: &'static str,
    create: &'static str,
    /// A query for the number of clicks in it.
    count: &'static str,
}

const CASES: [Case; 4] = [
    Case {
        what: "Totals per user",
        setup: "",
        create: "CREATE VIEW made AS SELECT name, count(*) AS n, sum(cost) FROM clicks GROUP BY name",
        count: "SELECT sum(n) FROM made",
    },
    Case {
        what: "Windows per ad",
        setup: "",
        create: "CREATE VIEW made AS SELECT window_end, ad, count(*) AS n
                 FROM TUMBLE(clicks, ts, INTERVAL '1 minute') GROUP BY window_end, ad",
        count: "SELECT sum(n) + (SELECT late_rows FROM freshet.relations WHERE name = 'made')
                FROM made",
    },
    Case {
        what: "Index by user",
        setup: "",
        create: "CREATE INDEX made ON clicks (name)",
        count: "SELECT count(*) FROM clicks WHERE name >= ''",
    },
    Case {
        what: "Totals replaced",
        setup: "CREATE VIEW made AS
                  SELECT name, count(*) AS n FROM clicks WHERE name NOT LIKE '%000' GROUP BY name;
                CREATE VIEW total AS SELECT sum(n) FROM made",
        create: "CREATE OR REPLACE VIEW made AS SELECT name, count(*) AS n FROM clicks GROUP BY name",
        count: "TABLE total",
    },
];

/// Prints the time of each fill, the rates before and during it, and the most resident memory.
pub fn run(binary: &Path, options: &Options) -> Result<()> {
    let mut table = Table::new([
        "Filled",
        "Rows a commit",
        "Rows stored",
        "Seconds",
        "Rows/s before",
        "Ratio during",
        "Ratio after",
        "Longest wait, ms",
        "Memory",
    ]);
    for case in &CASES {
        for batch in [1, 1000] {
            let row = measure(binary, case, options.rows / 20, batch)?;
            eprintln!("{}", row.join(" | "));
            table.row(row);
        }
    }
    println!("Filling from clicks with --memory {MEMORY}, while one client writes.\n\n{table}");
    Ok(())
}

/// The cells of one row of the table.
fn measure(binary: &Path, case: &Case, rows: u64, batch: u64) -> Result<[String; 9]> {
    let server = Server::start_with(binary, &["--memory", MEMORY]);
    let mut client = server.connect();
    client.batch_execute(&format!(
        "CREATE STREAM clicks ({}, WATERMARK FOR ts AS ts - INTERVAL '4 seconds')
         WITH (connector = 'generator', kind = 'clicks', users = {USERS}, rows = {rows},
           paused = true)",
        Clicks::COLUMNS
    ))?;
    ingest(&server, &mut client, &["clicks"], rows)?;
    client.batch_execute(case.setup)?;

    let writer = Writer::default();
    let (stored, [before, during, after]) = thread::scope(|scope| {
        scope.spawn(|| writer.write(&server, batch));
        let wait = |_: &mut Connection| {
            sleep(WATCH);
            Ok(())
        };
        let before = writer.watch(&mut client, wait);
        let stored = rows + writer.rows.load(Ordering::Relaxed);
        let during = writer.watch(&mut client, |client| Ok(client.batch_execute(case.create)?));
        let after = writer.watch(&mut client, wait);
        writer.is_done.store(true, Ordering::Relaxed);
        (stored, [before, during, after])
    });
    let (before, during, after) = (before?, during?, after?);
    let rows = rows + writer.rows.into_inner();
    if client.integer(case.count) != rows as i64 {
        return Err(format!("{} does not have all {rows} rows", case.what).into());
    }
    Ok([
        case.what.to_owned(),
        batch.to_string(),
        grouped(stored as f64),
        format!("{:.1}", during.seconds),
        grouped(before.rate),
        ratio(during.rate, before.rate),
        ratio(after.rate, before.rate),
        // A write that the statement's last commit held up may be answered just after it.
        grouped(during.longest_micros.max(after.longest_micros) as f64 / 1e3),
        megabytes(during.resident_bytes as f64),
    ])
}

/// A client that commits as fast as it is answered, and what it has seen.
#[derive(Default)]
struct Writer {
    is_done: AtomicBool,
    rows: AtomicU64,
    longest_micros: AtomicU64,
    resident_bytes: AtomicU64,
}

struct Period {
    seconds: f64,
    rate: f64,
    longest_micros: u64,
    resident_bytes: u64,
}

impl Writer {
    fn write(&self, server: &Server, batch: u64) {
        let (mut client, mut looked) = (server.connect(), Instant::now());
        let insert = format!(
            "INSERT INTO clicks SELECT now(), 'user' || n, n, 0.25 FROM generate_series(1, {batch}) n"
        );
        let insert = client.prepare(&insert).expect("the insertion is valid");
        while !self.is_done.load(Ordering::Relaxed) {
            let started = Instant::now();
            let rows = client.execute(&insert, &[]).expect("a write succeeds");
            self.longest_micros.fetch_max(started.elapsed().as_micros() as u64, Ordering::Relaxed);
            self.rows.fetch_add(rows, Ordering::Relaxed);
            if looked.elapsed() > Duration::from_millis(20) {
                let resident = status_bytes(server.pid(), "VmRSS").unwrap_or(0);
                self.resident_bytes.fetch_max(resident, Ordering::Relaxed);
                looked = Instant::now();
            }
        }
    }

    /// How it fares while `work` is done.
    fn watch(
        &self,
        client: &mut Connection,
        work: impl FnOnce(&mut Connection) -> Result<()>,
    ) -> Result<Period> {
        self.longest_micros.store(0, Ordering::Relaxed);
        self.resident_bytes.store(0, Ordering::Relaxed);
        let (started, rows) = (Instant::now(), self.rows.load(Ordering::Relaxed));
        work(client)?;
        let seconds = started.elapsed().as_secs_f64();
        Ok(Period {
            seconds,
            rate: (self.rows.load(Ordering::Relaxed) - rows) as f64 / seconds,
            longest_micros: self.longest_micros.load(Ordering::Relaxed),
            resident_bytes: self.resident_bytes.load(Ordering::Relaxed),
        })
    }
}
