//! The end of a commit: flushing the relations that it touched, writing it, and making room.

use std::collections::BTreeMap;
use std::time::Instant;

use freshet_types::{Error, RelationId, Result, SqlState};

use super::committer::Committer;
use super::fail::contained;
use super::live::Live;
use super::spread::Spread;
use crate::budget::MB;
use crate::version::Version;

impl Committer {
    /// Whether the commit under way holds so much that it should take no further write.
    pub fn is_full(&mut self) -> bool {
        let has_many = |id| self.relations.get(id).is_some_and(|live| live.captured.is_full());
        self.subscribers.keys().any(has_many)
            || self.pending_bytes() >= self.budget.commit(self.cached_bytes)
    }

    /// Fails if the commit under way, which is one transaction, holds more than any may.
    pub fn check_size(&mut self) -> Result<()> {
        let limit = self.budget.largest_commit();
        if self.pending_bytes() <= limit {
            return Ok(());
        }
        let message = format!("the transaction changes over {} MB of views and state", limit / MB);
        Err(Error::new(SqlState::OUT_OF_MEMORY, message)
            .with_detail("All that one transaction changes is held in memory until it commits.")
            .with_hint("Write the rows in several transactions, or raise --memory."))
    }

    fn pending_bytes(&mut self) -> usize {
        let pending = |id| self.relations.get_mut(id).map_or(0, Live::pending_bytes);
        self.current.touched.iter().map(pending).sum()
    }

    /// Writes the commit, unless it changed nothing.
    pub fn finish(&mut self) -> Result<Option<Version>> {
        self.step_gathered()?;
        if !self.current.moved.is_empty() {
            self.step(BTreeMap::new())?;
        }
        self.limit_logs()?;
        let started = Instant::now();
        let touched = Vec::from_iter(std::mem::take(&mut self.current.touched));
        self.flush(&touched)?;
        self.store_answers()?;
        // Rows that are stored nowhere still need a commit id of their own if somebody sees them.
        let is_seen =
            |id| self.relations.get(id).is_some_and(|live: &Live| !live.captured.is_empty());
        let is_change = !self.current.batch.is_empty() || touched.iter().any(is_seen);
        if is_change {
            self.head.commit.0 += 1;
            self.head.store(&mut self.current.batch)?;
            self.write_early()?;
            if let Some(catalog) = self.current.catalog.take() {
                self.catalog = catalog;
                self.forget_paces();
            }
        }
        // The commit is written, so what goes wrong now is mended by loading anew.
        self.is_spoiled |= self.end_switch().is_err();
        self.announce_failures();
        touched.into_iter().for_each(|id| self.tell_subscribers(id));
        self.evict();
        if !self.current.sources.is_empty() {
            self.write_time = started.elapsed();
        }
        Ok(is_change.then(|| self.version()))
    }

    /// Puts into the batch all that has changed in the relations with these ascending `ids`.
    pub fn flush(&mut self, ids: &[RelationId]) -> Result<()> {
        let (snapshot, now, rows) = (&self.snapshot, self.head.arrival, self.current.rows);
        let (across, within) =
            (Spread::of(&self.workers, ids.len(), rows), Spread::of(&self.workers, 1, rows));
        let flushed = across.each(&mut self.relations, ids, |live| {
            let (id, cached_before) = (live.relation.id, live.cached_bytes());
            let writes = contained(|| live.flush(snapshot, now, within));
            (cached_before, writes.map_err(|error| (id, error)), live.cached_bytes())
        });
        let mut errors = Vec::new();
        for (cached_before, writes, cached_after) in flushed {
            self.cached_bytes = self.cached_bytes + cached_after - cached_before;
            errors.extend(writes.map(|writes| self.current.batch.append(writes)).err());
        }
        self.fail_unflushed(errors)
    }

    /// Writes the batch so far. Before the end of a commit, that must hold nothing that shows.
    pub fn write_early(&mut self) -> Result<()> {
        self.current.ahead.finish()?;
        if !self.current.batch.is_empty() {
            let batch = std::mem::take(&mut self.current.batch);
            self.snapshot = self.store.commit(batch, &self.workers)?;
        }
        Ok(())
    }

    /// Shrinks the largest caches until all are within the budget. Nothing may be unwritten.
    pub fn evict(&mut self) {
        self.evict_to(self.budget.caches());
    }

    /// The same, until they take at most `bytes`.
    pub fn evict_to(&mut self, bytes: usize) {
        while self.cached_bytes > bytes {
            if let Some(largest) = self.relations.values_mut().max_by_key(|l| l.cached_bytes()) {
                largest.evict();
            }
            self.cached_bytes = self.relations.values().map(Live::cached_bytes).sum();
        }
    }
}
