//! A thread that gives back disk space, which takes too long for the commit loop to wait.

use std::ops::Range;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use freshet_store::{Reclaimer, Store};
use freshet_types::{RelationId, Result};

use super::publish::Effect;

pub(super) struct Janitor {
    /// The arguments of [`Reclaimer::add`].
    queue: Sender<(Range<RelationId>, u64, bool)>,
    thread: JoinHandle<()>,
    /// Whether there may be deletions that it was never told of, as after a crash.
    pub is_behind: bool,
}

impl Janitor {
    pub fn start(store: Store) -> Result<Janitor> {
        let (queue, deletions) = mpsc::channel();
        let thread = super::thread("janitor").spawn(move || {
            let (mut reclaimer, mut pause) = (Reclaimer::new(store), None);
            loop {
                let first = match deletions.recv_timeout(pause.unwrap_or(Duration::MAX)) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    first => first.ok(),
                };
                for (relations, sequence, is_old) in first.into_iter().chain(deletions.try_iter()) {
                    reclaimer.add(relations, sequence, is_old);
                }
                pause = reclaimer.run();
            }
        })?;
        Ok(Janitor { queue, thread, is_behind: true })
    }

    /// Reclaims what the commit under way deletes from `relation`.
    pub fn reclaim(&self, relation: RelationId) -> Effect {
        self.reclaim_all(relation..RelationId(relation.0 + 1), false)
    }

    pub fn reclaim_all(&self, relations: Range<RelationId>, is_old: bool) -> Effect {
        let queue = self.queue.clone();
        Box::new(move |version| {
            if let Ok(sequence) = version.and_then(|version| version.snapshot.sequence()) {
                queue.send((relations, sequence, is_old)).ok();
            }
        })
    }

    pub fn close(self) {
        drop(self.queue);
        self.thread.join().ok();
    }
}
