//! What the commit loop tells of its work since the server started.
//!
//! The loop leaves its counts here as it goes, so that reading them neither waits for a commit, nor
//! ends a long one early, nor wakes an idle server. Each lock is held only to add or to copy.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use freshet_dataflow::Meter;
use freshet_types::{RelationId, Timestamp};
use parking_lot::Mutex;

use super::history::History;
use crate::clock::Clock;

/// What one relation has done.
#[derive(Clone, Default)]
pub(crate) struct Activity {
    /// The changes that were written to a stream or table.
    pub written: u64,
    /// The meter of each operator of a view, in the order of its plan's nodes.
    pub operators: Vec<Meter>,
    /// The partitions of a stream that its watermark does not wait for, in ascending order.
    pub idle: Vec<usize>,
}

pub(crate) struct Monitor {
    pub started_at: Timestamp,
    pub(super) clock: Arc<dyn Clock>,
    /// An entry lasts as long as the loop holds its relation.
    relations: Mutex<BTreeMap<RelationId, Weak<Mutex<Activity>>>>,
    history: Mutex<History>,
}

impl Monitor {
    pub fn new(clock: Arc<dyn Clock>) -> Monitor {
        let (relations, history) = Default::default();
        Monitor { started_at: clock.now(), clock, relations, history }
    }

    /// What `relation` has done so far.
    pub fn activity(&self, relation: RelationId) -> Activity {
        let shared = self.relations.lock().get(&relation).and_then(Weak::upgrade);
        shared.map(|activity| activity.lock().clone()).unwrap_or_default()
    }

    /// The commits so far, and the time up to which that is all of them.
    pub fn history(&self) -> (History, Timestamp) {
        let history = self.history.lock();
        (history.clone(), self.clock.now())
    }

    /// Where the activity of `relation` is kept. One that is opened anew goes on counting.
    pub(super) fn enrol(&self, relation: RelationId) -> Arc<Mutex<Activity>> {
        let mut relations = self.relations.lock();
        if relations.len().is_power_of_two() {
            relations.retain(|_, activity| activity.strong_count() > 0);
        }
        let known = relations.entry(relation).or_default();
        let activity = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&activity);
        activity
    }

    /// Notes commits that have just become durable: the rows of each, and how long it took.
    pub(super) fn record(&self, commits: impl Iterator<Item = (u64, Duration)>) {
        let mut history = self.history.lock();
        let now = self.clock.now();
        commits.for_each(|(rows, took)| history.add(now, rows, took));
    }
}
