//! What the commit loop does as time passes: moving watermarks that follow the clock, merging small
//! chunks, and expiring old rows.

use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;
use std::time::Duration;

use freshet_sql::Retention;
use freshet_sql::stream::TimeSource;
use freshet_store::{Size, Store};
use freshet_types::{RelationId, Result};

use super::committer::Committer;
use super::publish::Effect;
use super::rows::Rows;

/// Less than this of expired rows is left for RocksDB's own compactions to find.
const RECLAIM_BYTES: u64 = 1 << 20;
/// The same for a sink's delivered changes, which a busy one would have reclaimed every second.
const RECLAIM_LOG_BYTES: u64 = 256 << 20;

impl Committer {
    /// Moves the arrival time, and the watermarks of idle streams, up to the clock.
    pub fn tick(&mut self) -> Result<()> {
        self.advance_arrival();
        let now = self.heard_until;
        let idle =
            self.relations.iter().filter_map(|(&id, live)| Some((id, live.idle_watermark(now)?)));
        for (stream, watermark) in idle.collect::<Vec<_>>() {
            self.advance_watermark(stream, watermark);
        }
        Ok(())
    }

    pub fn upkeep(&mut self) -> Result<()> {
        let (now, batch) = (self.head.arrival, &mut self.current.batch);
        let mut shows_arrival = false;
        for (&id, live) in &mut self.relations {
            let mut timelines = live.relation.properties.timelines().values();
            shows_arrival |= timelines.any(|t| t.sources().contains(&TimeSource::Arrival));
            let retention = match live.relation.retention {
                Retention::Forever => None,
                Retention::None => Some(Duration::ZERO),
                Retention::For(retention) => Some(retention),
            };

            let (mut expired, mut change) = (Size::default(), Size::default());
            if let Rows::Chunks(log) = &mut live.rows {
                if let Some(retention) = retention {
                    expired = log.expire(&self.snapshot, now.before(retention), batch)?;
                }
                if live.may_merge {
                    let span = retention.map_or(Duration::MAX, |retention| retention / 16);
                    (change, live.may_merge) = log.merge(&self.snapshot, span, batch)?;
                }
            } else if let (Some(expiry), Some(retention)) = (&mut live.expiry, retention) {
                expired = expiry.run(&self.snapshot, &self.watermarks, now, retention, batch)?;
            }
            change -= expired;
            if change != Size::default() {
                live.progress.resize(change);
                self.current.touched.insert(id);
            }

            live.expired_bytes += expired.bytes as u64;
            let least = if live.outbox.is_some() { RECLAIM_LOG_BYTES } else { RECLAIM_BYTES };
            if live.expired_bytes >= least.max(live.progress.bytes / 2) {
                live.expired_bytes = 0;
                self.current.effects.push(self.janitor.reclaim(id));
            }
        }
        if shows_arrival {
            // Otherwise readers would see the watermark stand still while nothing is written.
            self.head.store(batch)?;
        }
        Ok(())
    }
}

/// A thread that gives back disk space, which takes too long for the commit loop to wait.
pub(super) struct Janitor {
    queue: Sender<RelationId>,
    thread: JoinHandle<()>,
}

impl Janitor {
    pub fn start(store: Store) -> Result<Janitor> {
        let (queue, relations) = mpsc::channel();
        let thread = super::thread("janitor").spawn(move || {
            while let Ok(first) = relations.recv() {
                // However often a relation was queued meanwhile, once is enough.
                let due: std::collections::BTreeSet<_> =
                    relations.try_iter().chain([first]).collect();
                due.into_iter().for_each(|relation| store.reclaim(relation));
            }
        })?;
        Ok(Janitor { queue, thread })
    }

    /// Reclaims what the commit under way deletes from `relation`.
    pub fn reclaim(&self, relation: RelationId) -> Effect {
        let queue = self.queue.clone();
        Box::new(move |_| _ = queue.send(relation))
    }

    pub fn close(self) {
        drop(self.queue);
        self.thread.join().ok();
    }
}
