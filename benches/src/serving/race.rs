//! The two servers, and the table of how they compare.

use std::path::Path;
use std::time::Duration;

use freshet_harness::{Connection, Postgres, Server};

use super::check;
use crate::Result;
use crate::report::{Spread, Table, grouped};

/// Both servers, and the cases that they have run.
pub struct Race {
    freshet: Server,
    postgres: Postgres,
    runs: u32,
    results: Vec<[String; 8]>,
}

/// One of the servers.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Freshet(&'a Server),
    Postgres(&'a Postgres),
}

/// What one run of a case did.
pub struct Lap {
    /// How many statements or rows.
    pub count: u64,
    /// How many a second.
    pub rate: f64,
    /// The server's CPU time.
    pub cpu: Duration,
}

impl Race {
    /// Starts both servers, to run each case this often.
    pub fn start(binary: &Path, runs: u32) -> Result<Race> {
        let programs = Postgres::programs().ok_or("PostgreSQL's server is not installed")?;
        let postgres = Postgres::start_with(&programs, &[]);
        for setting in ["fsync", "synchronous_commit"] {
            check(setting, postgres.connect().value(&format!("SHOW {setting}")), "on".into())?;
        }
        Ok(Race { freshet: Server::start(binary), postgres, runs, results: Vec::new() })
    }

    /// Freshet, then PostgreSQL.
    pub fn sides(&self) -> [Side<'_>; 2] {
        [Side::Freshet(&self.freshet), Side::Postgres(&self.postgres)]
    }

    /// Has the servers take turns at `lap`, and notes the result under `name`.
    pub fn case(&mut self, name: &str, mut lap: impl FnMut(Side) -> Result<Lap>) -> Result<()> {
        let mut laps = [Vec::new(), Vec::new()];
        for _ in 0..self.runs {
            for (side, laps) in self.sides().into_iter().zip(&mut laps) {
                laps.push(lap(side)?);
            }
        }
        let [ours, theirs] = laps.each_ref().map(|laps| Spread::of(laps.iter().map(|it| it.rate)));
        let [our_cpu, their_cpu] = laps.each_ref().map(|laps| {
            let each = laps.iter().map(|lap| lap.cpu.as_secs_f64() * 1e6 / lap.count as f64);
            format!("{:.2}", Spread::of(each).median)
        });
        self.results.push([
            name.to_owned(),
            grouped(ours.median),
            ours.range(),
            grouped(theirs.median),
            theirs.range(),
            format!("{:.2}", ours.median / theirs.median),
            our_cpu,
            their_cpu,
        ]);
        Ok(())
    }

    /// Prints the cases so far, under a `title` that says what they count.
    pub fn report(&mut self, title: &str) {
        let cpu = ["Freshet, CPU µs each", "PostgreSQL, CPU µs each"];
        let rates = [title, "Freshet", "Range", "PostgreSQL", "Range", "Ratio"];
        let mut table = Table::new(rates.into_iter().chain(cpu));
        self.results.drain(..).for_each(|row| table.row(row));
        println!("{table}");
    }
}

impl Side<'_> {
    /// Opens a connection.
    pub fn connect(self) -> Connection {
        match self {
            Side::Freshet(server) => server.connect(),
            Side::Postgres(server) => server.connect(),
        }
    }

    /// Its loopback port.
    pub fn port(self) -> u16 {
        match self {
            Side::Freshet(server) => server.port(),
            Side::Postgres(server) => server.port(),
        }
    }

    /// The process whose CPU time, with that of its descendants, is the server's.
    pub fn pid(self) -> u32 {
        match self {
            Side::Freshet(server) => server.pid(),
            Side::Postgres(server) => server.pid(),
        }
    }

    /// Of two things, the one for this server.
    pub fn pick<T>(self, for_freshet: T, for_postgres: T) -> T {
        match self {
            Side::Freshet(_) => for_freshet,
            Side::Postgres(_) => for_postgres,
        }
    }
}
