//! Making commits durable, and only then visible.
//!
//! One fsync covers every commit written before it, so commits that queue up while the disk is
//! busy share the next.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use freshet_store::Store;
use freshet_types::{Error, Result};
use tokio::sync::watch;

use crate::version::Version;

/// How many commits may wait for their fsync before the commit loop waits too.
const MAX_UNSYNCED: usize = 64;

/// Something that must not happen before its commit is durable: an acknowledgement, say.
pub(super) type Effect = Box<dyn FnOnce(Result<&Arc<Version>>) + Send>;

struct Written {
    /// `None` if the commit changed nothing.
    version: Option<Arc<Version>>,
    effects: Vec<Effect>,
}

pub(super) struct Publisher {
    queue: SyncSender<Written>,
    thread: JoinHandle<()>,
    failure: Arc<OnceLock<Error>>,
}

impl Publisher {
    pub fn start(store: Store, latest: watch::Sender<Arc<Version>>) -> Result<Publisher> {
        let (queue, written) = mpsc::sync_channel(MAX_UNSYNCED);
        let failure = Arc::<OnceLock<Error>>::default();
        let shared = failure.clone();
        let thread =
            super::thread("publish").spawn(move || run(&store, &latest, &written, &shared))?;
        Ok(Publisher { queue, thread, failure })
    }

    pub fn publish(&self, version: Option<Version>, effects: Vec<Effect>) {
        if version.is_some() || !effects.is_empty() {
            self.queue.send(Written { version: version.map(Arc::new), effects }).ok();
        }
    }

    /// Why no commit can succeed any more, if that is so.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Publishes what is queued, and ends.
    pub fn close(self) {
        drop(self.queue);
        self.thread.join().ok();
    }
}

fn run(
    store: &Store,
    latest: &watch::Sender<Arc<Version>>,
    written: &Receiver<Written>,
    failure: &OnceLock<Error>,
) {
    while let Ok(first) = written.recv() {
        let commits: Vec<_> =
            std::iter::once(first).chain(written.try_iter().take(MAX_UNSYNCED)).collect();
        // After a failed fsync nobody knows what is on disk, and a second one may lie.
        if failure.get().is_none()
            && commits.iter().any(|commit| commit.version.is_some())
            && let Err(error) = store.sync()
        {
            tracing::error!("no more writes are taken: {error}");
            failure.set(error.with_hint("Mend the disk, then restart the server.")).ok();
        }
        for Written { version, effects } in commits {
            if let Some(version) = version.filter(|_| failure.get().is_none()) {
                latest.send_replace(version);
            }
            let version = latest.borrow().clone();
            for effect in effects {
                effect(failure.get().cloned().map_or(Ok(&version), Err));
            }
        }
    }
}
