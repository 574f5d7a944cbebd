//! Hands a transaction's writes to the commit loop.
//!
//! Concurrency is optimistic: the loop refuses a commit if a row that it replaces has changed since
//! it was read. The loser then runs its statements again while holding `table_commits` alone. Every
//! commit that writes a table holds that lock shared until it is visible, so the second attempt
//! reads the newest rows and cannot lose. Commits to streams alone never take the lock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use freshet_types::{Notice, Result, SqlState};
use tokio::runtime::Handle;

use super::Session;
use super::journal::conflict;
use super::transaction::Transaction;
use crate::commit::{Pending, WriteSet};
use crate::engine::Engine;
use crate::write::Written;

/// Tells whether a session is in the middle of a commit; see [`Session::commit_probe`].
#[derive(Clone, Debug, Default)]
pub struct CommitProbe(Arc<AtomicBool>);

impl CommitProbe {
    /// Whether the call under way may already have taken effect. If so, wait for its result:
    /// dropping it would stop nothing.
    pub fn is_committing(&self) -> bool {
        self.0.load(Ordering::Acquire)
    }

    pub(super) fn set(&self, committing: bool) {
        self.0.store(committing, Ordering::Release);
    }
}

impl Session {
    /// A handle that tells, while a call on this session is under way, whether it is committing.
    pub fn commit_probe(&self) -> CommitProbe {
        self.probe.clone()
    }

    /// Commits the transaction. It is over afterwards, whether or not that worked.
    pub(super) async fn commit(&mut self) -> Result<()> {
        self.transaction.explicit = false;
        self.commit_writes().await?;
        self.end_transaction(true);
        Ok(())
    }

    /// Commits what an implicit transaction has written so far, and lets it go on.
    pub(super) async fn commit_early(&mut self) -> Result<()> {
        if !self.transaction.explicit {
            self.commit_writes().await?;
            self.probe.set(false);
        }
        Ok(())
    }

    pub(super) fn end_transaction(&mut self, committed: bool) {
        self.apply_queued();
        if !self.transaction.is_untouched() {
            self.transaction = Transaction::new(&self.database.transactions);
        }
        self.settings.end_transaction(committed);
        self.cursors.end_transaction(committed);
    }

    /// Commits the pending writes. If they had to run again and the last statement's result is not
    /// yet told, gives its new result.
    pub(super) async fn commit_writes(&mut self) -> Result<Option<Written>> {
        if self.transaction.writes.is_empty() && self.transaction.keyed.is_none() {
            return Ok(None);
        }
        // Boxed, or every statement would carry this large future about.
        Box::pin(self.hand_over_writes()).await
    }

    async fn hand_over_writes(&mut self) -> Result<Option<Written>> {
        let database = self.database.clone();
        let (engine, lock) = (&database.engine, &database.table_commits);
        let (writes, journal) = self.transaction.take_writes();
        let keyed = self.transaction.keyed.take();
        let writes = WriteSet { keyed: keyed.clone(), ..writes.into_write_set().await? };
        if writes.tables.is_empty() {
            self.probe.set(true);
            let warnings = engine.submit(writes).await?.await?;
            self.warn_of_commit(warnings);
            return Ok(None);
        }

        let streams = writes.streams.clone();
        let shared = lock.clone().read_owned().await;
        self.probe.set(true);
        let (warnings, written) = match submit(engine, writes, shared).await {
            Err(error) if error.state() == SqlState::SERIALIZATION_FAILURE => {
                self.probe.set(false);
                if self.transaction.mode().repeatable {
                    return Err(conflict("its isolation level is REPEATABLE READ"));
                }
                journal.check_replayable()?;
                let alone = lock.clone().write_owned().await;
                let context = self.context(Arc::default());
                let (writes, written) = Box::pin(journal.replay(&context, streams)).await?;
                if writes.is_empty() {
                    return Ok(written);
                }
                let writes = WriteSet { keyed, ..writes.into_write_set().await? };
                self.probe.set(true);
                (submit(engine, writes, alone).await?, written)
            }
            committed => (committed?, None),
        };
        self.warn_of_commit(warnings);
        Ok(written)
    }
}

/// Commits `writes`, and holds `guard` until they are visible even if the caller stops waiting.
async fn submit(
    engine: &Engine,
    writes: WriteSet,
    guard: impl Send + 'static,
) -> Result<Vec<Notice>> {
    let mut waiting = Waiting(None);
    let (pending, _) = waiting.0.insert((engine.submit(writes).await?, guard));
    let warnings = pending.await;
    waiting.0 = None;
    warnings
}

/// A commit and the guard that must outlast it. If dropped, it leaves them to a task.
struct Waiting<G: Send + 'static>(Option<(Pending, G)>);

impl<G: Send + 'static> Drop for Waiting<G> {
    fn drop(&mut self) {
        if let (Some((pending, guard)), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(async move {
                pending.await.ok();
                drop(guard);
            });
        }
    }
}
