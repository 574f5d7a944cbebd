//! The billing pipeline at a steady rate for a long time, to see whether anything keeps growing.
//!
//! A writer sends clicks and changes the blacklist, while a reader, a subscriber and a sink follow
//! the views. Users come and go, so whatever is kept for each of them, or for each window, commit
//! or query, shows as a slope. Windows and retention are short, so that a run sees many of both.

mod clicks;
mod followers;
mod gauges;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use freshet_harness::{Connection, DEADLINE, Server};

use self::clicks::{Bills, Clicks, WINDOW_SECONDS};
use self::followers::{Invoices, Subscriber};
use self::gauges::Gauges;
use crate::Result;
use crate::report::grouped;

/// The time between two commits of clicks.
const BEAT: Duration = Duration::from_millis(100);
const BEATS_PER_SECOND: u64 = 10;

/// How many times the retention fits in a run.
const RETENTIONS: u64 = 30;

/// The flags of this suite.
#[derive(clap::Args)]
pub struct Options {
    /// How long it runs. In a short run, caches and files are still filling
    #[arg(long, default_value_t = 1_800, value_parser = clap::value_parser!(u64).range(30..))]
    seconds: u64,
    /// Clicks a second
    #[arg(long, default_value_t = 5_000, value_parser = clap::value_parser!(u64).range(10..))]
    rate: u64,
    /// The server's budget: small, so that its caches are soon full
    #[arg(long, default_value = "128MB")]
    memory: String,
}

/// Fails if an answer is wrong, or if memory, disk, CPU time or latency does not level off.
pub fn run(binary: &Path, options: Options) -> Result<()> {
    let server = Server::start_with(binary, &["--memory", &options.memory]);
    let (mut writer, mut invoices) = (server.connect(), Invoices::new()?);
    let retention = options.seconds / RETENTIONS;
    writer.batch_execute(&schema(retention, invoices.path()))?;
    println!(
        "{} clicks a second for {} s, kept for {retention} s, with --memory {}.\n",
        grouped(options.rate as f64),
        options.seconds,
        options.memory
    );

    let (mut clicks, mut gauges) = (Clicks::new(options.rate), Gauges::new(&server)?);
    let (mut reader, mut subscriber) = (server.connect(), Subscriber::new(&server)?);
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| -> Result<()> {
        let followers = scope.spawn(|| {
            let mut follow = || -> Result<()> {
                while !is_over.load(Relaxed) {
                    followers::read(&mut reader)?;
                    subscriber.catch_up()?;
                    invoices.collect()?;
                    thread::sleep(Duration::from_millis(250));
                }
                Ok(())
            };
            follow().map_err(|error| crate::describe(&*error))
        });
        let started = Instant::now();
        let mut beats =
            (0..options.seconds * BEATS_PER_SECOND).take_while(|_| !followers.is_finished());
        let written = beats.try_for_each(|beat| {
            thread::sleep((BEAT * beat as u32).saturating_sub(started.elapsed()));
            let rows = clicks.next_rows(options.rate / BEATS_PER_SECOND);
            let sent = Instant::now();
            writer.try_copy_from("COPY clicks FROM STDIN", rows)?;
            gauges.note_commit(sent.elapsed());
            if (beat + 1) % BEATS_PER_SECOND == 0 {
                writer.batch_execute(&clicks.change_blacklist())?;
                gauges.sample(options.seconds)?;
            }
            Result::Ok(())
        });
        is_over.store(true, Relaxed);
        followers.join().map_err(|_| "the reader panicked")??;
        written
    })?;

    check_views(&mut writer, &clicks)?;
    await_bills("the subscriber", &clicks, || Ok(subscriber.catch_up()? == &clicks.bills))?;
    await_bills("the sink", &clicks, || Ok(invoices.collect()? == &clicks.bills))?;
    println!("\nThe views, the subscriber and the sink have the right answer.\n");
    gauges.judge()
}

fn schema(retention: u64, invoices: &Path) -> String {
    let (kept, invoices) =
        (format!("WITH (retention = '{retention} seconds')"), invoices.display());
    format!(
        "CREATE STREAM clicks (
           ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cents INT,
           WATERMARK FOR ts AS ts - INTERVAL '2 seconds'
         ) {kept};
         CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true);
         CREATE VIEW valid_clicks {kept} AS
           SELECT c.* FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
           WHERE NOT coalesce(b.blocked, false);
         CREATE VIEW billing {kept} AS
           SELECT extract(epoch FROM window_end)::bigint AS second, ad, count(*) AS clicks,
                  sum(cents) AS cents, count(DISTINCT name) AS users, window_end
           FROM TUMBLE(valid_clicks, ts, INTERVAL '{WINDOW_SECONDS} seconds')
           GROUP BY window_end, ad;
         CREATE VIEW by_ad AS SELECT ad, count(*) AS clicks FROM valid_clicks GROUP BY ad;
         CREATE VIEW total AS SELECT count(*) AS clicks FROM valid_clicks;
         CREATE SINK invoices FROM billing
           WITH (connector = 'file', path = '{invoices}', format = 'csv', change_column = 'change')"
    )
}

/// What retention has left of `billing` must be the latest windows, whole, and not all of them.
fn check_views(client: &mut Connection, clicks: &Clicks) -> Result<()> {
    let mut left = Bills::new();
    for row in client.try_rows("SELECT second, ad, clicks, cents FROM billing")? {
        let (key, bill) = clicks::parse_bill(row.iter().map(String::as_str))?;
        left.insert(key, bill);
    }
    let (&(first, _), _) = left.first_key_value().ok_or("billing is empty")?;
    if !clicks.bills.range((first, 0)..).eq(&left) {
        return Err("wrong answer: billing differs from the clicks that were sent".into());
    }
    if left.len() == clicks.bills.len() {
        return Err("no row of billing has expired".into());
    }
    let query = "SELECT clicks, late_rows FROM total, freshet.relations WHERE name = 'billing'";
    let (found, expected) = (client.value(query), format!("{}|{}", clicks.valid, clicks.late));
    if found != expected {
        return Err(format!("wrong answer: valid|late clicks are {found}, not {expected}").into());
    }
    followers::read(client)
}

fn await_bills(
    who: &str,
    clicks: &Clicks,
    mut has_all: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let started = Instant::now();
    while !has_all()? {
        if started.elapsed() > DEADLINE {
            let bills = clicks.bills.len();
            return Err(format!("wrong answer: {who} does not have the {bills} bills").into());
        }
        thread::sleep(Duration::from_millis(250));
    }
    Ok(())
}
