//! A line on the terminal that says how a long script is getting on.
//!
//! The runner only notes what it is doing. A task of its own draws that, a few times a second.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use freshet_engine::{Database, ProgressNotices};
use futures::FutureExt;
use tokio::task::JoinHandle;

use crate::ask::ask;
use crate::{logging, terminal};

/// A script that is done sooner shows nothing.
const DELAY: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(250);

const ROWS_READ: &str = "SELECT sum(rows_read) FROM freshet.sources";
const CHANGES_LEFT: &str = "SELECT sum(lag) FROM freshet.sinks WHERE status <> 'paused'";

/// What the script is waiting for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Activity {
    /// The statement itself.
    #[default]
    Running,
    /// The data of a COPY, of which this many bytes are read.
    Copying { done: u64, total: Option<u64> },
    /// The sources.
    Reading,
    /// The sinks.
    Delivering,
    /// Rows are being printed or typed, so the line would be in the way.
    Hidden,
}

#[derive(Clone, Copy, Default)]
struct Step {
    /// Counted from 1.
    statement: usize,
    activity: Activity,
}

/// The runner's end. Dropping it erases the line.
#[derive(Default)]
pub struct Progress {
    step: Arc<Mutex<Step>>,
    painter: Option<JoinHandle<()>>,
}

impl Progress {
    /// Starts showing the progress of a script of so many `statements`, if anybody is watching.
    pub fn start(&mut self, database: &Database, fills: ProgressNotices, statements: usize) {
        if logging::is_watched() {
            let painter = paint(self.step.clone(), database.clone(), fills, statements);
            self.painter = Some(tokio::spawn(painter));
        }
    }

    /// Notes that the next statement is running.
    pub fn advance(&self) {
        let mut step = lock(&self.step);
        *step = Step { statement: step.statement + 1, activity: Activity::Running };
    }

    /// Notes what is being waited for.
    pub fn set(&self, activity: Activity) {
        let mut step = lock(&self.step);
        step.activity = activity;
        if activity == Activity::Hidden {
            terminal::show(&[]);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(painter) = self.painter.take() {
            painter.abort();
            self.set(Activity::Hidden);
        }
    }
}

fn lock(step: &Mutex<Step>) -> MutexGuard<'_, Step> {
    step.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn paint(shared: Arc<Mutex<Step>>, database: Database, fills: ProgressNotices, of: usize) {
    let (started, mut fill) = (Instant::now(), None::<(usize, String)>);
    tokio::time::sleep(DELAY).await;
    loop {
        let Step { statement, activity } = *lock(&shared);
        fill = match fills.next().now_or_never() {
            Some(notice) => Some((statement, notice.message.replace(char::is_control, " "))),
            None => fill.filter(|(filling, _)| *filling == statement),
        };
        let detail = match activity {
            Activity::Running | Activity::Hidden => fill.clone().map(|(_, message)| message),
            Activity::Copying { done, total } => Some(copied(done, total)),
            Activity::Reading => count(&database, ROWS_READ, "rows read from sources").await,
            Activity::Delivering => count(&database, CHANGES_LEFT, "changes left for sinks").await,
        };
        let detail = detail.map(|detail| format!(": {detail}")).unwrap_or_default();
        let seconds = started.elapsed().as_secs();
        let line = format!("[{}:{:02}] statement {statement} of {of}", seconds / 60, seconds % 60);
        {
            // Drawn under the lock, so that it cannot appear just after it was hidden.
            let step = lock(&shared);
            if step.activity != Activity::Hidden {
                terminal::show(&[line + &detail]);
            }
        }
        tokio::time::sleep(TICK).await;
    }
}

fn copied(done: u64, total: Option<u64>) -> String {
    let megabytes = |bytes: u64| format!("{:.1} MB", bytes as f64 / f64::from(1 << 20));
    match total.filter(|&total| total >= done.max(1)) {
        Some(total) => format!("{}% of {} copied", done * 100 / total, megabytes(total)),
        None => format!("{} copied", megabytes(done)),
    }
}

/// The number that `query` gives, in groups of three digits, and then `what`.
async fn count(database: &Database, query: &str, what: &str) -> Option<String> {
    let [mut number] =
        ask::<1>(database, query).await.ok()?.pop().filter(|[sum]| !sum.is_empty())?;
    for comma in (1..number.len()).rev().skip(2).step_by(3) {
        number.insert(comma, ',');
    }
    Some(format!("{number} {what}"))
}
