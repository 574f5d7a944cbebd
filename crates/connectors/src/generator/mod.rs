//! The `generator` source: made-up rows, for demonstrations and load.
//!
//! | Option | Meaning | Default |
//! |---|---|---|
//! | `kind` | [`clicks`] or one of [`nexmark`]; see there for columns and further options | required |
//! | `rate` | rows a second | the kind's; with `rows`, as fast as they are taken |
//! | `rows` | how many rows to make before finishing | no end |
//! | `seed` | picks one of many sequences | 0 |
//! | `start` | the time of the first row; the others follow `rate` to a second | the clock |
//!
//! A row is a pure function of the seed and its number, and the position is the number of rows
//! made so far, so a restart neither loses nor doubles any. The one exception is the time: without
//! `start` it is the clock's, which keeps a demonstration current after a pause or a restart.

mod clicks;
mod columns;
mod nexmark;
mod random;

use std::time::Duration;

use arrow::array::AsArray;
use arrow::datatypes::TimestampMicrosecondType;
use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlType, Timestamp, text};
use tokio::time::{Instant, sleep_until};

use self::clicks::Clicks;
use self::nexmark::{Nexmark, PARTS};
use self::random::Random;
use crate::connector::{Open, invalid, take_positive};
use crate::source::{Batch, Column, Fault, Now, Source, Start};

const MAX_RATE: u64 = 1_000_000_000;

/// The most rows in one batch.
const BATCH_ROWS: u64 = 16_384;

/// The least time between batches while keeping up. Each one costs a commit.
const TICK: Duration = Duration::from_millis(50);

/// Rows that fell due longer ago than this, say during a pause, are not hurried after.
const MAX_ARREARS: Duration = Duration::from_secs(1);

#[derive(Clone)]
enum Kind {
    Clicks(Clicks),
    Nexmark(Nexmark),
}

/// Where the rows of a batch take their times from.
#[derive(Clone, Copy)]
enum Times {
    /// All have this one.
    Clock(Timestamp),
    /// The first of all rows has this one, and each follows from its number.
    Since(Timestamp),
}

#[derive(Clone)]
struct Settings {
    kind: Kind,
    /// `None` is as fast as possible.
    rate: Option<u64>,
    rows: Option<u64>,
    start: Option<Timestamp>,
}

pub(crate) fn configure(options: &mut Options, columns: &[Column]) -> Result<Box<dyn Open>> {
    let kind = options.require("kind")?.to_ascii_lowercase();
    let rows = options.take_u64("rows")?;
    let rate = take_positive(options, "rate", MAX_RATE)?;
    let random = Random::new(options.take_u64("seed")?.unwrap_or(0));
    let start = options.take_with("start", "a time such as '2024-01-01 00:00:00+00'", |value| {
        let time = text::parse(value, &SqlType::TimestampTz).ok()?;
        time.as_primitive_opt::<TimestampMicrosecondType>()?.iter().next()?.map(Timestamp)
    })?;
    let (natural_rate, kind) = if kind == "clicks" {
        let clicks = Clicks::new(random, rate, options, columns)?;
        (clicks.rate, Kind::Clicks(clicks))
    } else if let Some(part) = PARTS.iter().find(|part| part.kind == kind) {
        let nexmark = Nexmark::new(part, random, rate, options, columns)?;
        (nexmark.natural_rate(), Kind::Nexmark(nexmark))
    } else {
        return Err(invalid(format!("unknown generator kind \"{kind}\"")).with_hint(
            "The kinds are 'clicks', 'nexmark_person', 'nexmark_auction' and 'nexmark_bid'.",
        ));
    };
    let rate = rate.or(rows.is_none().then_some(natural_rate));
    Ok(Box::new(Settings { kind, rate, rows, start }))
}

impl Open for Settings {
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        let position = start.position.as_deref().unwrap_or("0");
        let next = position.parse().map_err(|_| {
            Fault::Fatal(Error::corrupt(format!("\"{position}\" is not a generator's position")))
        })?;
        let pace = Pace { since: Instant::now(), made: 0 };
        Ok(Box::new(Generator { settings: self.clone(), now: start.now, next, pace }))
    }
}

struct Generator {
    settings: Settings,
    now: Now,
    /// The number of the next row.
    next: u64,
    pace: Pace,
}

/// Holds a rate over the long run: the nth row is due n / rate seconds after `since`.
struct Pace {
    since: Instant,
    made: u64,
}

impl Pace {
    /// Waits until rows are due, and returns how many.
    async fn due(&mut self, rate: u64) -> u64 {
        let nanos = (u128::from(self.made) * 1_000_000_000).div_ceil(rate.into());
        let next = self.since + Duration::from_nanos(nanos as u64);
        if next.elapsed() > MAX_ARREARS {
            *self = Self { since: Instant::now(), made: 0 };
        } else if self.overdue(rate) < BATCH_ROWS {
            sleep_until(next + TICK).await;
        }
        self.overdue(rate)
    }

    fn overdue(&self, rate: u64) -> u64 {
        let due = self.since.elapsed().as_nanos() * u128::from(rate) / 1_000_000_000 + 1;
        (due as u64).saturating_sub(self.made)
    }
}

#[async_trait]
impl Source for Generator {
    async fn read(&mut self) -> Result<Batch, Fault> {
        let left = self.settings.rows.unwrap_or(u64::MAX).saturating_sub(self.next);
        let due = match self.settings.rate {
            Some(rate) => self.pace.due(rate).await.min(left),
            None => left,
        };
        let count = due.min(BATCH_ROWS);
        let numbers = self.next..self.next + count;
        let times = self.settings.start.map_or_else(|| Times::Clock((self.now)()), Times::Since);
        let rows = match &self.settings.kind {
            Kind::Clicks(clicks) => clicks.rows(numbers, times),
            Kind::Nexmark(nexmark) => nexmark.rows(numbers, times),
        };
        self.next += count;
        self.pace.made += count;
        Ok(Batch {
            rows: vec![rows.map_err(Fault::Fatal)?],
            position: Some(self.next.to_string()),
            lag: Some(due - count),
            caught_up: due == count,
            finished: left == count,
            ..Batch::default()
        })
    }
}
