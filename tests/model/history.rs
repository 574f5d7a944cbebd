//! Random input: events out of order and full of NULLs, with table changes between them.
//!
//! Values come from small ranges, so that keys collide and times fall exactly on window bounds.

use fastrand::Rng;

pub const SCHEMA: &str = "
    CREATE STREAM events (id INT, ts TIMESTAMPTZ, name TEXT, k INT, x INT, f DOUBLE PRECISION,
                          WATERMARK FOR ts AS ts - INTERVAL '3 seconds');
    CREATE TABLE users (name TEXT PRIMARY KEY, k INT, level INT)";

/// The watermark's delay in [`SCHEMA`], in seconds.
pub const DELAY: i64 = 3;

const ROUNDS: usize = 6;
const EVENTS_PER_ROUND: usize = 20;
pub const EVENTS: usize = ROUNDS * EVENTS_PER_ROUND;

/// Table changes, then the events that meet them.
pub struct Round {
    pub changes: Vec<Change>,
    pub events: Vec<Event>,
}

/// A row of `events`.
#[derive(Clone)]
pub struct Event {
    pub id: i64,
    /// Seconds since 1970.
    pub ts: Option<i64>,
    pub name: Option<char>,
    pub k: Option<i64>,
    pub x: Option<i64>,
    /// A small multiple of a quarter, so that sums are exact in any order.
    pub f: Option<f64>,
}

/// A row of `users`.
#[derive(Clone)]
pub struct User {
    pub name: char,
    pub k: Option<i64>,
    pub level: i64,
}

/// A statement that changes `users`.
#[derive(Clone)]
pub enum Change {
    Upsert(User),
    Delete(char),
    Demote { k: i64 },
}

impl Change {
    pub fn sql(&self) -> String {
        match self {
            Change::Upsert(User { name, k, level }) => format!(
                "INSERT INTO users VALUES ('{name}', {}, {level}) \
                 ON CONFLICT (name) DO UPDATE SET k = excluded.k, level = excluded.level",
                text(*k)
            ),
            Change::Delete(name) => format!("DELETE FROM users WHERE name = '{name}'"),
            Change::Demote { k } => format!("UPDATE users SET level = level - 1 WHERE k = {k}"),
        }
    }
}

pub fn generate(seed: u64) -> Vec<Round> {
    let (rng, mut source) = (&mut Rng::with_seed(seed), Source::new(seed));
    let round = |_| Round {
        changes: (0..rng.usize(2..7)).map(|_| change(rng)).collect(),
        events: source.events(rng, EVENTS_PER_ROUND),
    };
    (0..ROUNDS).map(round).collect()
}

/// Makes events with ids that count up, and times that mostly do.
pub struct Source {
    last_id: i64,
    /// No event so far is later than this.
    pub clock: i64,
}

impl Source {
    pub fn new(seed: u64) -> Source {
        // Odd seeds cross 1970, where division that rounds to zero finds the wrong window.
        Source { last_id: 0, clock: if seed % 2 == 1 { -60 } else { 1_700_000_000 } }
    }

    pub fn events(&mut self, rng: &mut Rng, count: usize) -> Vec<Event> {
        let next = |_| {
            self.last_id += 1;
            event(rng, self.last_id, &mut self.clock)
        };
        (0..count).map(next).collect()
    }
}

pub fn change(rng: &mut Rng) -> Change {
    let name = rng.char('a'..='f');
    match rng.u8(..6) {
        0 => Change::Delete(name),
        1 => Change::Demote { k: rng.i64(0..3) },
        _ => Change::Upsert(User { name, k: maybe(rng, |r| r.i64(0..3)), level: rng.i64(0..6) }),
    }
}

fn event(rng: &mut Rng, id: i64, clock: &mut i64) -> Event {
    // Now and then a leap closes several windows at once.
    *clock += if rng.u8(..30) == 0 { rng.i64(10..40) } else { rng.i64(0..3) };
    let behind = if rng.u8(..4) == 0 { rng.i64(0..25) } else { rng.i64(0..5) };
    Event {
        id,
        ts: maybe(rng, |_| *clock - behind),
        name: maybe(rng, |rng| rng.char('a'..='f')),
        k: maybe(rng, |rng| rng.i64(0..3)),
        x: maybe(rng, |rng| rng.i64(-2..7)),
        f: maybe(rng, |rng| f64::from(rng.i16(1..400)) / 4.0),
    }
}

fn maybe<T>(rng: &mut Rng, value: impl FnOnce(&mut Rng) -> T) -> Option<T> {
    (rng.u8(..10) > 0).then(|| value(rng))
}

/// A value as the harness reads it back.
pub fn text(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "NULL".to_owned(), |value| value.to_string())
}

/// A time as the server prints it.
pub fn timestamp(seconds: i64) -> String {
    chrono::DateTime::from_timestamp(seconds, 0).unwrap().format("%F %T+00").to_string()
}

impl Event {
    /// As the harness reads it back.
    pub fn row(&self) -> String {
        self.values("").replace(',', "|")
    }

    /// The values, separated by commas, with `quote` around those that are not numbers.
    fn values(&self, quote: &str) -> String {
        let ts = text(self.ts.map(|ts| format!("{quote}{}{quote}", timestamp(ts))));
        let name = text(self.name.map(|name| format!("{quote}{name}{quote}")));
        format!("{},{ts},{name},{},{},{}", self.id, text(self.k), text(self.x), text(self.f))
    }
}

/// The statement that inserts these events, of which there must be one.
pub fn insert(events: &[Event]) -> String {
    let rows: Vec<_> = events.iter().map(|event| format!("({})", event.values("'"))).collect();
    format!("INSERT INTO events VALUES {}", rows.join(", "))
}

/// The statement that takes what [`csv`] gives.
pub const COPY: &str = "COPY events FROM STDIN WITH (FORMAT csv, NULL 'NULL')";

pub fn csv(events: &[Event]) -> String {
    events.iter().map(|event| event.values("") + "\n").collect()
}
