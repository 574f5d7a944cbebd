//! Sending writes and tasks, and reading what the server holds.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::Path;
use std::time::Instant;

use freshet_harness::{Connection, DEADLINE, describe, eventually};
use postgres::Error;

use super::followers::sink_directory;
use super::script::{Form, Task, Write};
use crate::model::history::{self, Change, Event, timestamp};

/// How many rows of a difference, and events of a write, are shown.
const SHOWN: usize = 6;

/// What a client was told.
#[derive(Clone, PartialEq)]
pub enum Outcome {
    Done,
    /// An error which says that nothing has changed.
    Refused(String),
    /// It may have happened, but only as a whole.
    Unknown(String),
}

impl Outcome {
    pub fn of(result: Result<(), Error>) -> Outcome {
        let Err(error) = result else { return Outcome::Done };
        match error.code().map(|code| code.code()) {
            None | Some("40003") => Outcome::Unknown(describe(&error)),
            Some(_) => Outcome::Refused(describe(&error)),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Outcome::Done => "done",
            Outcome::Refused(_) => "refused",
            Outcome::Unknown(_) => "unknown",
        }
    }

    pub fn error(&self) -> &str {
        match self {
            Outcome::Done => "",
            Outcome::Refused(error) | Outcome::Unknown(error) => error,
        }
    }
}

impl Write {
    pub fn send(&self, db: &mut Connection) -> Result<(), Error> {
        let changes: String = self.changes.iter().map(|change| change.sql() + "; ").collect();
        let insert =
            |rows: &[Event]| if rows.is_empty() { String::new() } else { history::insert(rows) };
        let copy = |db: &mut Connection, rows| db.try_copy_from(history::COPY, history::csv(rows));
        if self.form == Form::Plain && self.changes.is_empty() && self.events.len() > 2 {
            return copy(db, &self.events).map(drop);
        } else if self.form == Form::Plain && self.events.len() < 100 {
            return db.batch_execute(&(changes + &insert(&self.events)));
        }
        let (first, rest) = self.events.split_at(self.events.len().min(3));
        db.batch_execute(&format!("BEGIN; {}", insert(first)))?;
        copy(db, rest)?;
        // The changes are written last, and within a transaction must still come first.
        db.batch_execute(&format!("{changes} SAVEPOINT s; DELETE FROM users; {}", insert(first)))?;
        let end = if self.form == Form::RolledBack { "ROLLBACK" } else { "ROLLBACK TO s; COMMIT" };
        db.batch_execute(end)
    }
}

impl Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes = self.changes.iter().map(Change::sql);
        let parts: Vec<_> = changes.chain(self.events.iter().take(SHOWN).map(Event::row)).collect();
        write!(f, "{:?} with {} events: {}", self.form, self.events.len(), parts.join("; "))
    }
}

impl Task {
    /// The statement, for a server whose disk is at `root`.
    pub fn sql(self, root: &Path) -> String {
        // Nothing can take back the rows of an append-only view from those that read it.
        let downstream = |view, rebuilds| match rebuilds || view == "valid" {
            true => "downstream = 'rebuild'",
            false => "downstream = 'update'",
        };
        match self {
            Task::Define { view, query, rebuilds } => {
                let options = query.options().into_iter().chain([downstream(view, rebuilds)]);
                let options = Vec::from_iter(options).join(", ");
                format!("CREATE OR REPLACE VIEW {view} WITH ({options}) AS {}", query.select())
            }
            Task::Rebuild(view) => format!(
                "REFRESH MATERIALIZED VIEW {view} WITH (force = true, {})",
                downstream(view, false)
            ),
            Task::Drop(view) => format!("DROP VIEW {view} CASCADE"),
            Task::Attach(it, number) => match it.index {
                Some((column, _)) => format!("CREATE INDEX {} ON {} ({column})", it.name, it.on),
                None => format!(
                    "CREATE SINK {} FROM {} WITH (connector = 'file', path = '{}', format = 'csv', \
                     roll_interval = '10 ms', change_column = 'change')",
                    it.name,
                    it.on,
                    sink_directory(root, it, number).display()
                ),
            },
            Task::Detach(it) if it.index.is_some() => format!("DROP INDEX {}", it.name),
            Task::Detach(it) => format!("DROP SINK {}", it.name),
            Task::AdvanceWatermark(to) => {
                format!("ALTER STREAM events ADVANCE WATERMARK TO '{}'", timestamp(to))
            }
            Task::Checkpoint => "CHECKPOINT".to_owned(),
            Task::Backup => format!("BACKUP TO '{}'", backup_url(root)),
        }
    }
}

pub fn backup_url(root: &Path) -> String {
    format!("file://{}/backups", root.display())
}

/// The first difference from the model.
pub type Verdict = Result<(), String>;

/// Asks each query once, however many states are compared with its answer.
pub struct Reader {
    db: Connection,
    answers: BTreeMap<String, Vec<String>>,
}

impl Reader {
    pub fn new(db: Connection) -> Reader {
        Reader { db, answers: BTreeMap::new() }
    }

    /// Whether `sql` gives these rows, in any order. A failed view gives the row `error 55000`.
    pub fn expect(&mut self, sql: &str, rows: impl IntoIterator<Item = impl ToString>) -> Verdict {
        let ask = || match self.db.try_rows(sql) {
            Ok(rows) => rows.iter().map(|row| row.join("|")).collect(),
            Err(error) if describe(&error).starts_with("55000") => vec!["error 55000".to_owned()],
            Err(error) => panic!("{}\n{sql}", describe(&error)),
        };
        let found = self.answers.entry(sql.to_owned()).or_insert_with(ask);
        let expected: Vec<_> = rows.into_iter().map(|row| row.to_string()).collect();
        same(sql, found, &expected)
    }
}

/// Whether two lists are the same multiset.
pub fn same(what: &str, found: &[String], expected: &[String]) -> Verdict {
    let mut surplus = BTreeMap::<&str, i64>::new();
    found.iter().for_each(|row| *surplus.entry(row).or_default() += 1);
    expected.iter().for_each(|row| *surplus.entry(row).or_default() -= 1);
    let [extra, missing] = [1, -1].map(|sign| {
        Vec::from_iter(surplus.iter().filter(|(_, n)| n.signum() == sign).map(|(row, _)| *row))
    });
    if extra.is_empty() && missing.is_empty() {
        return Ok(());
    }
    let some =
        |rows: &[&str]| format!("{} such as {:?}", rows.len(), &rows[..rows.len().min(SHOWN)]);
    Err(format!("{what}\n    extra: {}\n    missing: {}", some(&extra), some(&missing)))
}

/// The verdict on something that may take a while to come right.
pub fn patiently(mut judge: impl FnMut() -> Verdict) -> Verdict {
    let (started, mut verdict) = (Instant::now(), Ok(()));
    eventually(|| {
        verdict = judge();
        verdict.is_ok() || started.elapsed() > DEADLINE / 2
    });
    verdict
}

#[track_caller]
pub fn insist(verdict: Verdict) {
    if let Err(difference) = verdict {
        panic!("{difference}");
    }
}
