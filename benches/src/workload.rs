//! The clicks, the blacklist, and the bill that they must come to.
//!
//! Event time advances by a second every 10,000 clicks, and each click is up to two seconds behind
//! its place: disorder that the five-second watermark tolerates, so no row is late. The bill is
//! added up here in plain integers, and shares no code with either database.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};

use chrono::{DateTime, NaiveDateTime};
use postgres::Client;
use tempfile::NamedTempFile;

use crate::Result;

const USERS: u32 = 1_000_000;
/// Every hundredth user is blacklisted: 10,000 of them.
const USERS_PER_BLOCKED: u32 = 100;
const ADS: usize = 10_000;

const SECOND: i64 = 1_000_000;
/// 2024-01-01 00:00 UTC. Times are in microseconds.
const START: i64 = 1_704_067_200 * SECOND;
const STEP: i64 = SECOND / 10_000;
const DISORDER: i64 = 2 * SECOND;
const WINDOW: i64 = 10 * SECOND;

/// The size of the messages that carry the CSV.
const MESSAGE_BYTES: usize = 64 << 10;

/// What one ad is billed in one window.
#[derive(Clone, Copy, Default)]
struct Charge {
    clicks: u32,
    cents: u64,
}

/// The input on disk, and the answer.
pub struct Workload {
    rows: u32,
    csv: NamedTempFile,
    csv_bytes: u64,
    /// The rows of `billing` in the text format of `COPY`, sorted.
    bill: Vec<String>,
}

impl Workload {
    /// Makes `rows` clicks; always the same ones.
    pub fn new(rows: u32) -> Result<Self> {
        let csv = NamedTempFile::new()?;
        let mut out = BufWriter::new(csv.as_file());
        let mut random = fastrand::Rng::with_seed(1);
        let windows = (i64::from(rows) * STEP + DISORDER) / WINDOW + 1;
        let mut charges = vec![Charge::default(); windows as usize * ADS];
        for row in 0..i64::from(rows) {
            let offset = row * STEP + random.i64(0..DISORDER);
            let (user, ad, cents) = (random.u32(..USERS), random.usize(..ADS), random.u64(1..=500));
            writeln!(out, "{}+00,user{user},{ad},{}", time(offset), Money(cents))?;
            if user % USERS_PER_BLOCKED != 0 {
                let charge = &mut charges[(offset / WINDOW) as usize * ADS + ad];
                charge.clicks += 1;
                charge.cents += cents;
            }
        }
        // Written out now, so that no timed fsync has this file to wait for.
        out.into_inner().map_err(|error| error.into_error())?.sync_all()?;

        let line = |(index, charge): (usize, &Charge)| {
            let (start, ad) = ((index / ADS) as i64 * WINDOW, index % ADS);
            let (start, end, cost) = (time(start), time(start + WINDOW), Money(charge.cents));
            format!("{start}+00\t{end}+00\t{ad}\t{}\t{cost}", charge.clicks)
        };
        let charged = charges.iter().enumerate().filter(|(_, charge)| charge.clicks > 0);
        let mut bill: Vec<_> = charged.map(line).collect();
        bill.sort_unstable();
        Ok(Self { rows, csv_bytes: csv.as_file().metadata()?.len(), csv, bill })
    }

    /// Fills the table `blacklist`.
    pub fn copy_blacklist(&self, client: &mut Client) -> Result<()> {
        let mut copy = client.copy_in("COPY blacklist (name) FROM STDIN")?;
        for user in (0..USERS).step_by(USERS_PER_BLOCKED as usize) {
            writeln!(copy, "user{user}")?;
        }
        copy.finish()?;
        Ok(())
    }

    /// Sends all clicks to `clicks` in one `COPY`, and waits until it is acknowledged.
    pub fn copy_clicks(&self, client: &mut Client) -> Result<()> {
        let mut copy = client.copy_in("COPY clicks FROM STDIN (FORMAT csv)")?;
        let mut csv = BufReader::with_capacity(MESSAGE_BYTES, File::open(self.csv.path())?);
        while let message @ [_, ..] = csv.fill_buf()? {
            let length = message.len();
            copy.write_all(message)?;
            csv.consume(length);
        }
        match copy.finish()? {
            copied if copied == u64::from(self.rows) => Ok(()),
            copied => Err(format!("COPY took {copied} of {} rows", self.rows).into()),
        }
    }

    /// Fails unless `billing` holds exactly the right rows.
    pub fn verify(&self, client: &mut Client) -> Result<()> {
        let copy = client.copy_out("COPY (SELECT * FROM billing) TO STDOUT")?;
        let mut rows = copy.lines().collect::<std::io::Result<Vec<_>>>()?;
        rows.sort_unstable();
        let mut places = 0..rows.len().max(self.bill.len());
        match places.find(|&place| rows.get(place) != self.bill.get(place)) {
            None => Ok(()),
            Some(place) => {
                let (got, expected) = (rows.get(place), self.bill.get(place));
                Err(format!("billing is wrong: it has {got:?} where {expected:?} belongs").into())
            }
        }
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (clicks, megabytes, bill) = (self.rows, self.csv_bytes / 1_000_000, self.bill.len());
        write!(f, "{clicks} clicks in {megabytes} MB of CSV make {bill} billing rows")
    }
}

fn time(offset: i64) -> NaiveDateTime {
    DateTime::from_timestamp_micros(START + offset).unwrap_or_default().naive_utc()
}

/// An amount in cents.
struct Money(u64);

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:02}", self.0 / 100, self.0 % 100)
    }
}
