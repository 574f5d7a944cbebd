//! A job's answer as a digest, so that millions of rows compare without being held or sorted.

use std::collections::HashMap;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use crate::Result;

/// Equal for the same rows in any order. A row that is missing, changed or repeated alters it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Answer {
    /// How many rows there are.
    pub rows: u64,
    /// The sum of their hashes.
    digest: u64,
}

impl Answer {
    /// Of rows in CSV.
    pub fn of_rows(csv: impl BufRead) -> Result<Self> {
        let mut answer = Self::default();
        for row in csv.lines() {
            answer.add(hash(&row?));
        }
        Ok(answer)
    }

    /// Of the rows that a log of upserts leaves. Each is a key, a count that only grows, and maybe
    /// more; so a key's latest row has its greatest count, in whatever order the log is read.
    pub fn of_upserts(log: impl BufRead) -> Result<Self> {
        let mut latest = HashMap::<String, (u64, u64)>::new();
        for row in log.lines() {
            let row = row?;
            let mut values = values(&row);
            let (Some(key), Some(Ok(count))) = (values.next(), values.next().map(str::parse))
            else {
                return Err(format!("{row:?} is not a key and a count").into());
            };
            let kept = latest.entry(key.to_owned()).or_default();
            *kept = (count, hash(&row)).max(*kept);
        }
        let mut answer = Self::default();
        latest.into_values().for_each(|(_, hash)| answer.add(hash));
        Ok(answer)
    }

    fn add(&mut self, hash: u64) {
        self.rows += 1;
        self.digest = self.digest.wrapping_add(hash);
    }
}

/// The files under `path`, end to end. Those that a sink hides, with `.` or `_`, are not committed
/// or not data, and are left out.
pub fn committed(path: &Path) -> Result<impl BufRead + use<>> {
    let mut all: Box<dyn Read> = Box::new(std::io::empty());
    let mut paths = vec![path.to_owned()];
    while let Some(path) = paths.pop() {
        if path.is_file() {
            all = Box::new(File::open(path)?.chain(all));
            continue;
        }
        for entry in fs::read_dir(path)? {
            let entry = entry?;
            if !entry.file_name().to_string_lossy().starts_with(['.', '_']) {
                paths.push(entry.path());
            }
        }
    }
    Ok(BufReader::with_capacity(1 << 20, all))
}

/// Numbers count by value, since ten is `10.00` to one system and `1E+1` to another. None has more
/// than the 15 digits that a float tells apart.
fn hash(row: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    for value in values(row) {
        match value.parse::<f64>() {
            Ok(number) if number.is_finite() => number.to_bits().hash(&mut hasher),
            _ => value.hash(&mut hasher),
        }
    }
    hasher.finish()
}

/// The values of a row of CSV, or of one of Flink's upserts, `+U[a, 1]`. None holds a comma.
fn values(row: &str) -> impl Iterator<Item = &str> {
    let upsert = row.strip_prefix("+I[").or_else(|| row.strip_prefix("+U["));
    let row = upsert.and_then(|row| row.strip_suffix(']')).unwrap_or(row);
    row.split(',').map(|value| value.trim_matches([' ', '"']))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(csv: &str) -> Answer {
        Answer::of_rows(csv.as_bytes()).unwrap()
    }

    #[test]
    fn order_and_spelling_do_not_count() {
        assert_eq!(rows("00:10,1,2.50\nb,2,10.00"), rows("b,2,1E+1\n\"00:10\",1,2.5"));
    }

    #[test]
    fn any_other_difference_does() {
        let right = rows("a,10,2.5\nb,2,1");
        for wrong in [
            "a,10,2.5",
            "a,10,2.5\nb,2,1\nb,2,1",
            "a,10,2.51\nb,2,1",
            "a,1,2.5\nb,2,1",
            "a,2,2.5\nb,10,1",
            "a1,0,2.5\nb,2,1",
        ] {
            assert_ne!(rows(wrong), right, "{wrong}");
        }
    }

    #[test]
    fn the_latest_upsert_of_a_key_stands() {
        let log = "+U[a, 10, 2.50]\n+I[a, 9, 7.00]\n+I[b, 2, 1.00]";
        assert_eq!(Answer::of_upserts(log.as_bytes()).unwrap(), rows("a,10,2.5\nb,2,1"));
    }
}
