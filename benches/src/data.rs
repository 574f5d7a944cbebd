//! The input files: clicks, lines of words, and the blacklist.
//!
//! Each is seeded, so it is the same on every machine, and is made once and then kept. Keys follow
//! Zipf's law with exponent 1. Event time starts at 2024-01-01 and advances by a second every 10,000
//! rows. A row is up to two seconds out of order, which a watermark of four seconds tolerates.

use std::collections::HashSet;
use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use chrono::DateTime;
use fastrand::Rng;
use tempfile::NamedTempFile;

use crate::Result;

/// How many users click, unless [`Clicks::users`] says otherwise.
pub const USERS: u64 = 1_000_000;
const USERS_PER_BLACKLISTED: usize = 100;
const ADS: u64 = 10_000;
const WORDS: usize = 100_000;

const START_SECONDS: u64 = 1_704_067_200;
const ROWS_PER_MILLISECOND: u64 = 10;
const DISORDER_MILLISECONDS: u64 = 2_000;

/// Under the tools' folder. Its number changes whenever the same name would get other contents.
const FOLDER: &str = "data/1";

/// CSV rows such as `2024-01-01 00:00:01.250,user4711,42,0.25`.
#[derive(Clone, Copy)]
pub struct Clicks {
    /// How many clicks.
    pub rows: u64,
    /// How many users there are to draw from.
    pub users: u64,
    /// Whether one user, always on the same ad, makes a third of the clicks.
    pub hot_key: bool,
}

impl Clicks {
    /// The columns, in SQL that Freshet, PostgreSQL and DuckDB all take.
    pub const COLUMNS: &str = "ts TIMESTAMP, name TEXT, ad INT, cost NUMERIC(10,2)";

    /// This many clicks, by the usual users.
    pub fn new(rows: u64) -> Self {
        Self { rows, users: USERS, hot_key: false }
    }

    /// The path of the file.
    pub fn file(self) -> Result<PathBuf> {
        let Self { rows, users, hot_key } = self;
        let name = format!("clicks-{rows}-{users}{}.csv", if hot_key { "-hot" } else { "" });
        cached(&name, |out| {
            let (mut random, mut clock) = (Rng::with_seed(1), Clock::default());
            let (users, ads) = (Zipf::new(users), Zipf::new(ADS));
            for row in 0..rows {
                clock.write(row, &mut random, out)?;
                let (user, ad) = if hot_key && random.u8(..3) == 0 {
                    (1, 1)
                } else {
                    (users.draw(&mut random), ads.draw(&mut random))
                };
                let cents = random.u32(1..=500);
                writeln!(out, ",user{user},{ad},{}.{:02}", cents / 100, cents % 100)?;
            }
            Ok(())
        })
    }
}

/// CSV rows of a time and 4 to 12 words, such as `2024-01-01 00:00:01.250,qzv hwkda ...`.
#[derive(Clone, Copy)]
pub struct Lines {
    /// How many lines.
    pub rows: u64,
}

impl Lines {
    /// The columns, in SQL that Freshet, PostgreSQL and DuckDB all take.
    pub const COLUMNS: &str = "ts TIMESTAMP, line TEXT";

    /// The path of the file.
    pub fn file(self) -> Result<PathBuf> {
        cached(&format!("lines-{}.csv", self.rows), |out| {
            let (mut random, mut clock) = (Rng::with_seed(2), Clock::default());
            let (vocabulary, words) = (vocabulary(&mut random), Zipf::new(WORDS as u64));
            for row in 0..self.rows {
                clock.write(row, &mut random, out)?;
                for place in 0..random.u8(4..=12) {
                    out.write_all(if place == 0 { b"," } else { b" " })?;
                    out.write_all(vocabulary[words.draw(&mut random) as usize].as_bytes())?;
                }
                out.write_all(b"\n")?;
            }
            Ok(())
        })
    }
}

/// Statements that put the names of [`blacklist`] in a table of that name.
pub const BLACKLIST_TABLE: &str = "
    CREATE TABLE blacklist (name TEXT PRIMARY KEY);
    INSERT INTO blacklist SELECT 'user' || n FROM generate_series(0, 999999, 100) AS n;";

/// The path of a file with 10,000 of the [`USERS`], one name to a line.
pub fn blacklist() -> Result<PathBuf> {
    cached("blacklist.csv", |out| {
        (0..USERS).step_by(USERS_PER_BLACKLISTED).try_for_each(|user| writeln!(out, "user{user}"))
    })
}

/// The folder of the files that are kept between runs.
pub fn folder() -> Result<PathBuf> {
    let folder = freshet_harness::tools_folder().join(FOLDER);
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

/// The path of the kept file of this name, which `fill` writes if it is not there yet.
pub fn cached(
    name: &str,
    fill: impl FnOnce(&mut BufWriter<NamedTempFile>) -> io::Result<()>,
) -> Result<PathBuf> {
    let folder = folder()?;
    let path = folder.join(name);
    if !path.exists() {
        eprintln!("making {}", path.display());
        let mut out = BufWriter::with_capacity(1 << 20, NamedTempFile::new_in(folder)?);
        fill(&mut out)?;
        let file = out.into_inner().map_err(|error| error.into_error())?;
        // Written out now, so that no timed fsync has this file to wait for.
        file.as_file().sync_all()?;
        file.persist(&path)?;
    }
    Ok(path)
}

/// Distinct words of 3 to 10 letters.
fn vocabulary(random: &mut Rng) -> Vec<String> {
    let mut seen = HashSet::new();
    let word = || (0..random.u8(3..=10)).map(|_| random.lowercase()).collect::<String>();
    std::iter::repeat_with(word).filter(|word| seen.insert(word.clone())).take(WORDS).collect()
}

/// Draws from `0..keys`, the key of rank k with a chance in proportion to 1/k.
struct Zipf {
    keys: u64,
    log_end: f64,
}

impl Zipf {
    /// A prime above any number of keys. Multiplying by it scatters the ranks over the keys, so
    /// that the frequent keys are neither neighbours nor the shortest to write.
    const SCATTER: u64 = 2_654_435_761;

    fn new(keys: u64) -> Self {
        Self { keys, log_end: (keys as f64).ln_1p() }
    }

    /// A log-uniform draw gives rank k a weight of ln(1 + 1/k), which rejection corrects to 1/k.
    fn draw(&self, random: &mut Rng) -> u64 {
        loop {
            let rank = (random.f64() * self.log_end).exp().floor();
            if random.f64() * rank * rank.recip().ln_1p() <= std::f64::consts::LN_2 {
                return rank as u64 * Self::SCATTER % self.keys;
            }
        }
    }
}

/// Writes event times, formatting each second only once.
#[derive(Default)]
struct Clock {
    seconds: Vec<String>,
}

impl Clock {
    fn write(&mut self, row: u64, random: &mut Rng, out: &mut impl Write) -> io::Result<()> {
        let milliseconds = row / ROWS_PER_MILLISECOND + random.u64(..DISORDER_MILLISECONDS);
        let second = (milliseconds / 1_000) as usize;
        for second in self.seconds.len()..=second {
            let time = DateTime::from_timestamp((START_SECONDS + second as u64) as i64, 0);
            self.seconds.push(time.unwrap_or_default().naive_utc().to_string());
        }
        write!(out, "{}.{:03}", self.seconds[second], milliseconds % 1_000)
    }
}
