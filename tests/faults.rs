//! Faults of the disk and the clock, damaged files and panics.

mod broken;
mod clock;
mod connectors;
mod damage;
mod full;
mod panics;
mod power;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::{Path, PathBuf};

use freshet_harness::{Connection, Server, describe, eventually};

use crate::{FRESHET, LEAST_MEMORY};

const FULL: &str = "53100";
const BROKEN: &str = "58030";
const UNKNOWN: &str = "40003";
const DAMAGED: &str = "XX001";

/// The way that a write takes to the disk.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Size {
    /// The log.
    Small,
    /// Table files, which are ingested.
    Large,
    /// The same, after a file of chunks.
    Bulky,
}

/// Numbered writes, and what their writer was told of each.
#[derive(Default)]
struct Ledger {
    /// The rows of each that must be there, and of each that may be.
    certain: BTreeMap<i64, i64>,
    possible: BTreeMap<i64, i64>,
    written: i64,
}

/// A server on a faulty disk, with the relations of a [`Ledger`].
fn start() -> (Server, Connection, Ledger) {
    let server = Server::start_faulty(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (id INT, part INT, pad TEXT);
         CREATE VIEW parts AS SELECT id, part, count(*) AS n FROM s GROUP BY id, part;
         CREATE VIEW writes AS SELECT id, count(*) AS parts, sum(n) AS n FROM parts GROUP BY id",
    );
    let mut ledger = Ledger::default();
    ledger.write(&mut db, Size::Small).unwrap();
    (server, db, ledger)
}

impl Ledger {
    /// Makes the next write. An error is its SQLSTATE, or empty if the connection broke.
    fn write(&mut self, db: &mut Connection, size: Size) -> Result<(), String> {
        self.written += 1;
        let (rows, pad) = match size {
            Size::Small => (3, 10),
            Size::Large => (5000, 0),
            Size::Bulky => (5000, 600),
        };
        let (mut data, pads) = (String::new(), noise(rows * pad));
        for part in 0..rows {
            writeln!(data, "{},{part},{}", self.written, &pads[part * pad..][..pad]).unwrap();
        }
        let outcome = db.try_copy_from("COPY s FROM STDIN WITH (FORMAT csv)", data);
        let outcome = outcome.map(drop).map_err(|error| state(&error));
        match outcome.as_ref().map_err(String::as_str) {
            Ok(()) => self.certain.insert(self.written, rows as i64),
            Err(UNKNOWN | "") => self.possible.insert(self.written, rows as i64),
            Err(_) => None,
        };
        outcome
    }

    /// Waits until the server takes writes again, and checks what it holds then.
    #[track_caller]
    fn resume(&mut self, db: &mut Connection) {
        eventually(|| self.write(db, Size::Small).is_ok());
        self.settle(db);
    }

    /// Checks what the server holds, once no write is in doubt. That must then stay.
    #[track_caller]
    fn settle(&mut self, db: &mut Connection) {
        let held = held(db).unwrap_or_else(|error| panic!("{}", describe(&error)));
        let possible = std::mem::take(&mut self.possible);
        self.certain.extend(possible.into_iter().filter(|(id, _)| held.contains_key(id)));
        assert_eq!(held, self.certain);
    }
}

/// The rows of each write, on which the stream and its views must agree.
fn held(db: &mut Connection) -> Result<BTreeMap<i64, i64>, postgres::Error> {
    let rows = db.try_rows(
        "SELECT id, count(*), count(*) FROM s WHERE coalesce(pad, '') <> '?' GROUP BY id ORDER BY id",
    )?;
    assert_eq!(db.try_rows("SELECT * FROM writes ORDER BY id")?, rows);
    assert_eq!(
        db.try_rows("SELECT id, count(*), sum(n) FROM parts GROUP BY id ORDER BY id")?,
        rows
    );
    Ok(rows.iter().map(|row| (row[0].parse().unwrap(), row[1].parse().unwrap())).collect())
}

fn state(error: &postgres::Error) -> String {
    error.code().map_or("", |state| state.code()).to_owned()
}

/// Text that does not compress.
fn noise(bytes: usize) -> String {
    let mut noise = vec![0; bytes];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    noise.iter_mut().for_each(|byte| *byte = b'?' + 1 + *byte % 60);
    String::from_utf8(noise).unwrap()
}

/// The files in `directory` that have `part` in their names, in order.
fn files(directory: &Path, part: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(directory).into_iter().flatten().flatten();
    let entries = entries.filter(|entry| entry.file_name().to_string_lossy().contains(part));
    let mut paths = Vec::from_iter(entries.map(|entry| entry.path()));
    paths.sort();
    paths
}
