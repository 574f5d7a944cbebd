//! What outlasts the tasks of one sink, and how others reach the one that runs.

use std::sync::atomic::AtomicU64;

use tokio::sync::{Mutex, watch};

use crate::health::Report;
use crate::version::SinkProgress;

/// Shared by a sink's task and whoever drains, stops or reports on it.
pub(super) struct Route {
    pub report: Report,
    /// Changes before this position are not held back to fill a delivery.
    pub due: watch::Sender<u64>,
    /// Held while the target commits, when stopping would leave the outcome unknown.
    pub committing: Mutex<()>,
    /// The target cannot have got further than this from us.
    pub furthest: AtomicU64,
}

impl Route {
    /// For a sink that had made this `progress` before any task of this process ran.
    pub fn new(progress: &SinkProgress) -> Route {
        let (report, due, committing) = Default::default();
        let furthest = AtomicU64::new(progress.ceiling.unwrap_or(progress.end));
        Route { report, due, committing, furthest }
    }

    /// Has all before `position` delivered without delay.
    pub fn hurry(&self, position: u64) {
        self.due.send_modify(|due| *due = position.max(*due));
    }
}
