//! Runs a script on PostgreSQL to learn its outcomes, and on Freshet to compare them.

use std::fmt;

use freshet_harness::{Connection, Server, describe};

use super::script::{Script, Step};
use crate::FRESHET;

/// What a query may be refused for, by words of the message. Any other refusal is a failure.
const KNOWN_REFUSALS: &[&str] = &["cannot be a lookup", "depends on both sides of a FULL JOIN"];

const NOT_SUPPORTED: &str = "0A000";

/// The errors that a generated write may raise: a duplicate key, and a row upserted twice.
const WRITE_ERRORS: &[&str] = &["23505", "21000"];

/// The rows of a statement, or its error as [`describe`] puts it.
type Outcome = Result<Vec<String>, String>;

/// What PostgreSQL made of one step.
pub struct Expected {
    outcome: Outcome,
    /// The name and the rows of each view that the step may have changed.
    views: Vec<(String, Outcome)>,
}

/// How much was compared.
#[derive(Debug, Default)]
pub struct Tally {
    views: usize,
    queries: usize,
    commits: usize,
    restarts: usize,
    known_refusals: usize,
    pub reads: usize,
    pub reads_with_rows: usize,
}

/// The first difference between the servers.
pub struct Failure {
    /// The position of the step after which it showed.
    pub step: usize,
    statement: String,
    expected: Outcome,
    found: Outcome,
}

impl Failure {
    /// Whether both are wrong rows, or both the same kind of error.
    pub fn is_like(&self, other: &Failure) -> bool {
        state(&self.found) == state(&other.found)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Failure { statement, expected, found, .. } = self;
        write!(f, "-- {statement:.60}\n-- PostgreSQL: {expected:?}\n-- Freshet:    {found:?}")
    }
}

/// PostgreSQL's outcome for each step, or the error that shows the script to be invalid.
pub fn record(db: &mut Connection, script: &Script) -> Result<Vec<Expected>, String> {
    db.run("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    db.take_notices();
    let mut valid = |sql: &str| match run(db, sql) {
        Err(error) if !is_declined(&error) && !WRITE_ERRORS.contains(&&error[..5]) => {
            Err(format!("{error}\n{sql}"))
        }
        outcome => Ok(outcome),
    };
    let (mut names, mut expected) = (Vec::new(), Vec::new());
    for step in &script.steps {
        let outcome = match step {
            Step::Restart | Step::Crash => Ok(Vec::new()),
            _ => valid(&step.standard_sql())?,
        };
        let changed = match step {
            Step::Table { .. } | Step::Query(_) => &[],
            Step::View { name, .. } => {
                names.push(name.clone());
                std::slice::from_ref(name)
            }
            Step::Commit(_) | Step::Restart | Step::Crash => &names[..],
        };
        let read = |name: &String| Ok((name.clone(), valid(&format!("SELECT * FROM {name}"))?));
        let views = changed.iter().map(read).collect::<Result<_, String>>()?;
        expected.push(Expected { outcome, views });
    }
    Ok(expected)
}

/// Runs the script on a new server, up to the first outcome that is not the `expected` one.
pub fn check(script: &Script, expected: &[Expected], tally: &mut Tally) -> Result<(), Failure> {
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    let mut refused = Vec::new();
    for (at, (step, expected)) in script.steps.iter().zip(expected).enumerate() {
        let statement = script.statement(step, &[]);
        let found = match step {
            Step::Restart | Step::Crash => {
                if matches!(step, Step::Crash) {
                    server.kill();
                }
                server.restart();
                db = server.connect();
                Ok(Vec::new())
            }
            _ => run(&mut db, &statement),
        };
        match step {
            _ if found.as_ref().is_err_and(|error| is_known_refusal(error)) => {
                tally.known_refusals += 1;
                if let Step::View { name, .. } = step {
                    // As an alias it is there for later views, which are refused in their turn.
                    db.batch_execute(&script.statement(step, &["materialized = false"])).ok();
                    refused.push(name);
                }
                continue;
            }
            Step::Table { .. } => {}
            Step::View { .. } => tally.views += 1,
            Step::Commit(_) => tally.commits += 1,
            Step::Query(_) => tally.queries += 1,
            Step::Restart | Step::Crash => tally.restarts += 1,
        }
        compare(at, statement, &expected.outcome, found)?;
        for (name, rows) in expected.views.iter().filter(|(name, _)| !refused.contains(&name)) {
            tally.reads += 1;
            tally.reads_with_rows += usize::from(rows.as_ref().is_ok_and(|rows| !rows.is_empty()));
            let read = format!("SELECT * FROM {name}");
            let found = run(&mut db, &read);
            compare(at, read, rows, found)?;
        }
    }
    Ok(())
}

fn compare(
    step: usize,
    statement: String,
    expected: &Outcome,
    found: Outcome,
) -> Result<(), Failure> {
    let agrees = match expected {
        Ok(_) => *expected == found,
        Err(error) => is_declined(error) || state(expected) == state(&found),
    };
    if agrees {
        Ok(())
    } else {
        Err(Failure { step, statement, expected: expected.clone(), found })
    }
}

fn run(db: &mut Connection, sql: &str) -> Outcome {
    let outcome = db.try_multiset(sql).map_err(|error| describe(&error));
    if outcome.is_err() {
        // This fails only if the connection is lost, which the outcome already tells.
        db.batch_execute("ROLLBACK").ok();
    }
    outcome
}

/// The SQLSTATE of an error.
fn state(outcome: &Outcome) -> Option<&str> {
    outcome.as_ref().err().map(|error| &error[..5])
}

/// PostgreSQL has no plan for a `FULL JOIN` whose equality it has folded away.
fn is_declined(error: &str) -> bool {
    error.starts_with(NOT_SUPPORTED) && error.contains("FULL JOIN is only supported")
}

fn is_known_refusal(error: &str) -> bool {
    error.starts_with(NOT_SUPPORTED) && KNOWN_REFUSALS.iter().any(|words| error.contains(words))
}
