//! The end of a commit: flushing the relations that it touched, writing it, and making room.

use std::collections::BTreeMap;
use std::time::Instant;

use freshet_types::{RelationId, Result};

use super::committer::Committer;
use super::live::Live;
use super::spread::Spread;
use crate::version::Version;

/// The bounds on what a commit may hold, however little or much memory there is.
const PENDING_BYTES: [usize; 2] = [16 << 20, 512 << 20];

impl Committer {
    /// Whether the commit under way holds so much that it should take no further write.
    pub fn is_full(&mut self) -> bool {
        let budget = (self.cache_bytes / 4).clamp(PENDING_BYTES[0], PENDING_BYTES[1]);
        let pending = |id| self.relations.get_mut(id).map_or(0, Live::pending_bytes);
        self.current.touched.iter().map(pending).sum::<usize>() >= budget
    }

    /// Writes the commit, unless it changed nothing.
    pub fn finish(&mut self) -> Result<Option<Version>> {
        self.step_gathered()?;
        if !self.current.moved.is_empty() {
            self.step(BTreeMap::new())?;
        }
        let started = Instant::now();
        let touched = Vec::from_iter(std::mem::take(&mut self.current.touched));
        self.flush(&touched)?;
        // Rows that are stored nowhere still need a commit id of their own if somebody sees them.
        let is_seen = |id| self.relations.get(id).is_some_and(Live::has_captured);
        let is_change = !self.current.batch.is_empty() || touched.iter().any(is_seen);
        if is_change {
            self.head.commit.0 += 1;
            self.head.store(&mut self.current.batch)?;
            self.write_early()?;
            self.catalog = self.current.catalog.take().unwrap_or_else(|| self.catalog.clone());
        }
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
            (live.cached_bytes(), live.flush(snapshot, now, within), live.cached_bytes())
        });
        for (cached_before, writes, cached_after) in flushed {
            self.cached_bytes = self.cached_bytes + cached_after - cached_before;
            self.current.batch.append(writes?);
        }
        Ok(())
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
        while self.cached_bytes > self.cache_bytes {
            if let Some(largest) = self.relations.values_mut().max_by_key(|l| l.cached_bytes()) {
                largest.evict();
            }
            self.cached_bytes = self.relations.values().map(Live::cached_bytes).sum();
        }
    }

    fn tell_subscribers(&mut self, id: RelationId) {
        let Some((changes, bytes)) = self.relations.get_mut(&id).and_then(Live::take_captured)
        else {
            return;
        };
        let Some(subscribers) = self.subscribers.get_mut(&id) else { return };
        let commit = self.head.commit;
        subscribers.retain(|subscriber| {
            let (room, changes, to) =
                (subscriber.reserve(bytes), changes.clone(), subscriber.clone());
            let stays = room.is_ok() && !subscriber.is_gone();
            self.current.effects.push(Box::new(move |durable| match durable.and(room) {
                Ok(()) => to.send(commit, changes, bytes),
                Err(error) => to.fail(error),
            }));
            stays
        });
        if subscribers.is_empty() {
            self.subscribers.remove(&id);
        }
    }
}
