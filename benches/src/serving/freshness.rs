//! The time from a write to the moment when a subscriber to a view sees it.
//!
//! The view counts clicks, and one client writes them, so the subscriber's running total says which
//! rows it has seen. Under load each row is due at a fixed time, whether or not the server keeps up,
//! and its delay counts from then. The writer sends all that is due in one `COPY`, again and again.

use std::fs;
use std::io::BufRead;
use std::sync::mpsc::{self, Receiver};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use freshet_harness::{Connection, DEADLINE};
use postgres::{CancelToken, NoTls};

use super::race::{Race, Side};
use super::{check, copy};
use crate::Result;
use crate::data::Clicks;
use crate::report::{Table, grouped};

const VIEW: &str = "CREATE VIEW spending AS
    SELECT count(*) AS clicks, sum(cost) AS cost, ad % 100 AS ads FROM clicks GROUP BY ad % 100";

/// How many lone rows are timed, and the pause before each.
const LONE_ROWS: u64 = 500;
const PAUSE: Duration = Duration::from_millis(2);

/// The loads, in percent of the top rate.
const LOADS: [u32; 3] = [10, 50, 90];
/// The most rows in one `COPY`, and how many different ones there are.
const BATCH_ROWS: u64 = 100_000;
/// The delay of one row in this many is worked out.
const SAMPLING: usize = 10;

/// Measures an idle server beside PostgreSQL's commit, and then a loaded one.
pub fn run(race: &Race, time: Duration) -> Result<()> {
    let [freshet, postgres] = race.sides();
    postgres.connect().run(&format!("CREATE TABLE clicks ({}); CHECKPOINT", Clicks::COLUMNS));
    let mut table = Table::new(["Milliseconds", "Rows a second", "Median", "99th percentile"]);
    let mut report = |name: &str, rate: String, mut delays: Vec<Duration>| {
        delays.sort_unstable();
        let at = |percent: usize| delays[(delays.len() - 1) * percent / 100].as_secs_f64() * 1e3;
        table.row([name.to_owned(), rate, format!("{:.2}", at(50)), format!("{:.2}", at(99))]);
        at(50)
    };

    let [seen, committed] = idle(freshet, postgres)?;
    let ratio = report("Idle, to SUBSCRIBE", String::new(), seen)
        / report("Idle, a PostgreSQL commit", String::new(), committed);

    let clicks = Cycle::new(fs::read(Clicks::new(BATCH_ROWS).file()?)?);
    let top = top_rate(freshet, &clicks, time)?;
    for percent in LOADS {
        let rate = top * f64::from(percent) / 100.0;
        let delays = loaded(freshet, &clicks, rate, time)?;
        report(&format!("{percent}% of the top rate, to SUBSCRIBE"), grouped(rate), delays);
    }
    println!("{table}\nThe top rate is {} rows a second.", grouped(top));
    println!(
        "Idle, a row takes {ratio:.2} times as long to show as PostgreSQL takes to commit it.\n"
    );
    Ok(())
}

/// How long lone rows take to reach Freshet's subscriber, and to be committed by PostgreSQL.
fn idle(freshet: Side, postgres: Side) -> Result<[Vec<Duration>; 2]> {
    const INSERT: &str = "INSERT INTO clicks VALUES (now(), $1, $2, 0.25)";
    let (mut trial, mut other) = (Trial::start(freshet)?, postgres.connect());
    let (ours, theirs) = (trial.writer.prepare(INSERT)?, other.prepare(INSERT)?);
    let (mut seen, mut committed) = (Vec::new(), Vec::new());
    for row in 0..LONE_ROWS {
        thread::sleep(PAUSE);
        let sent = Instant::now();
        trial.writer.execute(&ours, &[&"ada", &(row as i32)])?;
        seen.push(trial.sighting(row)? - sent);

        thread::sleep(PAUSE);
        let sent = Instant::now();
        other.execute(&theirs, &[&"ada", &(row as i32)])?;
        committed.push(sent.elapsed());
    }
    trial.finish(LONE_ROWS)?;
    Ok([seen, committed])
}

/// The rows a second that reach the subscriber when the writer never waits.
fn top_rate(freshet: Side, clicks: &Cycle, time: Duration) -> Result<f64> {
    let mut trial = Trial::start(freshet)?;
    let (started, mut sent) = (Instant::now(), 0);
    while started.elapsed() < time {
        copy::send(&mut trial.writer, clicks.rows(sent, BATCH_ROWS))?;
        sent += BATCH_ROWS;
    }
    let took = trial.sighting(sent - 1)? - started;
    trial.finish(sent)?;
    Ok(sent as f64 / took.as_secs_f64())
}

/// The delays of rows that fall due at `rate` for `time`.
fn loaded(freshet: Side, clicks: &Cycle, rate: f64, time: Duration) -> Result<Vec<Duration>> {
    let mut trial = Trial::start(freshet)?;
    let (started, total) = (Instant::now(), (rate * time.as_secs_f64()).ceil() as u64);
    let due = |row: u64| started + Duration::from_secs_f64(row as f64 / rate);
    let mut sent = 0;
    while sent < total {
        thread::sleep(due(sent).saturating_duration_since(Instant::now()));
        let are_due = (started.elapsed().as_secs_f64() * rate) as u64 + 1;
        let count = are_due.min(total).saturating_sub(sent).clamp(1, BATCH_ROWS);
        copy::send(&mut trial.writer, clicks.rows(sent, count))?;
        sent += count;
    }
    let delays = (0..total).step_by(SAMPLING).map(|row| Ok(trial.sighting(row)? - due(row)));
    let delays = delays.collect::<Result<_>>()?;
    trial.finish(total)?;
    Ok(delays)
}

/// [`BATCH_ROWS`] lines that repeat for ever.
struct Cycle {
    /// Two rounds of them, so that any run is in one piece.
    text: Vec<u8>,
    starts: Vec<usize>,
}

impl Cycle {
    fn new(lines: Vec<u8>) -> Cycle {
        let text = lines.repeat(2);
        let ends = (1..).zip(&text).filter_map(|(end, &byte)| (byte == b'\n').then_some(end));
        Cycle { starts: [0].into_iter().chain(ends).collect(), text }
    }

    fn rows(&self, first: u64, count: u64) -> &[u8] {
        let first = (first % BATCH_ROWS) as usize;
        &self.text[self.starts[first]..self.starts[first + count as usize]]
    }
}

/// A new stream and view, with a writer and a subscriber.
struct Trial {
    writer: Connection,
    /// Each new total that the subscriber has come to, and when; and the last one taken from it.
    totals: Receiver<(i64, Instant)>,
    latest: (i64, Instant),
    subscriber: JoinHandle<Option<()>>,
    cancel: CancelToken,
}

impl Trial {
    fn start(freshet: Side) -> Result<Trial> {
        let (mut writer, mut reader) = (freshet.connect(), freshet.connect());
        writer.run(&format!("CREATE STREAM clicks ({}); {VIEW}; CHECKPOINT", Clicks::COLUMNS));
        let (cancel, (tell, totals)) = (reader.cancel_token(), mpsc::channel());
        let subscriber = thread::spawn(move || {
            let lines = reader.copy_out("COPY (SUBSCRIBE spending) TO STDOUT").ok()?.lines();
            let (mut total, mut highest) = (0, 0);
            tell.send((0, Instant::now())).ok()?;
            for line in lines {
                let line = line.ok()?;
                let mut numbers = line.split('\t').skip(1).map(|field| field.parse::<i64>().ok());
                total += numbers.next()?? * numbers.next()??;
                // Retractions come first, so within a commit the total only ever falls short.
                if total > highest {
                    highest = total;
                    tell.send((total, Instant::now())).ok()?;
                }
            }
            None
        });
        let latest = totals.recv_timeout(DEADLINE).map_err(|_| "cannot subscribe")?;
        Ok(Trial { writer, totals, latest, subscriber, cancel })
    }

    /// When the subscriber saw `row`, counting from 0. Rows must be asked for in order.
    fn sighting(&mut self, row: u64) -> Result<Instant> {
        while self.latest.0 <= row as i64 {
            let next = self.totals.recv_timeout(DEADLINE);
            self.latest = next.map_err(|_| format!("the subscriber never saw row {row}"))?;
        }
        Ok(self.latest.1)
    }

    /// Checks that the subscriber, the view and the stream all have `rows` rows.
    fn finish(mut self, rows: u64) -> Result<()> {
        self.sighting(rows - 1)?;
        self.cancel.cancel_query(NoTls)?;
        self.subscriber.join().map_err(|_| "the subscriber panicked")?;
        let (total, _) = self.totals.try_iter().last().unwrap_or(self.latest);
        check("the subscriber's total", total.to_string(), rows.to_string())?;
        let cost = self.writer.value("SELECT sum(cost) FROM clicks");
        let query = "SELECT sum(clicks), sum(cost) FROM spending";
        check(query, self.writer.value(query), format!("{rows}|{cost}"))?;
        self.writer.run("DROP STREAM clicks CASCADE");
        Ok(())
    }
}
