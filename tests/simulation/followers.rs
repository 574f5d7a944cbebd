//! What a subscriber and the sinks make of the changes that they are sent.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use freshet_harness::{Connection, DEADLINE};
use postgres::Error;

use super::client::{Verdict, same};
use super::state::Attachment;

/// The view that the subscriber follows.
pub const FOLLOWED: &str = "hopping";

pub struct Subscriber {
    db: Connection,
    weights: BTreeMap<String, i64>,
    /// The commit and the sign of the last change.
    position: (u64, i64),
}

impl Subscriber {
    pub fn new(mut db: Connection) -> Subscriber {
        db.run(&format!("DECLARE changes CURSOR FOR SUBSCRIBE {FOLLOWED}"));
        Subscriber { db, weights: BTreeMap::new(), position: (0, 0) }
    }

    /// Takes changes until they add up to `rows`.
    pub fn reach(&mut self, rows: &[String]) -> Result<Verdict, Error> {
        let started = Instant::now();
        loop {
            for change in self.db.try_rows("FETCH ALL FROM changes WITH (timeout = '5 ms')")? {
                let position = (change[0].parse().unwrap(), change[1].parse().unwrap());
                let weight = self.weights.entry(change[2..].join("|")).or_default();
                *weight += position.1;
                if position < self.position || !matches!(*weight, 0 | 1) {
                    return Ok(Err(format!(
                        "the subscriber got {change:?} after {:?}",
                        self.position
                    )));
                }
                self.position = position;
            }
            self.weights.retain(|_, weight| *weight > 0);
            let verdict =
                same("the subscriber", &Vec::from_iter(self.weights.keys().cloned()), rows);
            if verdict.is_ok() || started.elapsed() > DEADLINE / 2 {
                return Ok(verdict);
            }
        }
    }
}

pub fn sink_directory(root: &Path, sink: &Attachment, number: u32) -> PathBuf {
    root.join(format!("{}-{number}", sink.name))
}

/// Whether the files of a sink add up to `rows`. Only their integers are compared, which files and
/// queries write alike.
pub fn compare_sink(directory: &Path, sink: &Attachment, rows: &[String]) -> Verdict {
    let entries = fs::read_dir(directory).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        entries.filter(|path| path.extension() == Some("csv".as_ref())).collect();
    files.sort();
    let text: String = files.iter().map(|file| fs::read_to_string(file).unwrap()).collect();

    let (mut held, is_stream) = (BTreeMap::new(), sink.on == "events");
    let integers = |values: Vec<&str>| {
        let values = if is_stream { &values[..1] } else { &values[2..8] };
        Vec::from_iter(values.iter().map(|it| if it.is_empty() { "NULL" } else { it })).join("|")
    };
    for (number, line) in text.lines().enumerate() {
        let values: Vec<_> = line.split(',').collect();
        // A stream's rows have no key, so one that is written twice shows twice.
        let key = if is_stream { number.to_string() } else { values[..3].join(",") };
        match values.last() {
            Some(&"delete") => held.remove(&key),
            _ => held.insert(key, integers(values)),
        };
    }
    let expected: Vec<_> = rows.iter().map(|row| integers(row.split('|').collect())).collect();
    same(&format!("the files of {}", sink.name), &Vec::from_iter(held.into_values()), &expected)
}
