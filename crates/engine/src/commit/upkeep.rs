//! What the commit loop does as time passes: moving watermarks that follow the clock, merging small
//! chunks, and expiring old rows.

use std::time::Duration;

use freshet_sql::Retention;
use freshet_store::Size;
use freshet_types::{RelationId, Result};

use super::committer::Committer;
use super::fail::{Damage, contained};
use super::live::Live;
use super::outbox::Outbox;
use super::rows::Rows;
use crate::clock::shows_arrival_time;

/// Less than this of expired rows is left for RocksDB's own compactions to find.
const RECLAIM_BYTES: u64 = 1 << 20;
/// The same for the delivered changes of a sink that has gone quiet, and of a busy one, which would
/// otherwise have them reclaimed every second.
const RECLAIM_LOG_BYTES: [u64; 2] = [8 << 20, 256 << 20];

impl Committer {
    /// Moves the arrival time, and the watermarks of idle streams, up to the clock.
    pub fn tick(&mut self) -> Result<()> {
        self.advance_arrival();
        let now = self.heard_until;
        self.relations.values().for_each(|live| live.tell_idle(now));
        let idle =
            self.relations.iter().filter_map(|(&id, live)| Some((id, live.idle_watermark(now)?)));
        for (stream, watermark) in idle.collect::<Vec<_>>() {
            self.advance_watermark(stream, watermark);
        }
        Ok(())
    }

    /// Expires rows and answers, merges chunks, and has the space of what is gone reclaimed.
    pub fn upkeep(&mut self) -> Result<()> {
        let (now, batch) = (self.head.arrival, &mut self.current.batch);
        self.answer_expiry.run(&self.snapshot, self.clock.now(), batch)?;
        let (mut shows_arrival, mut errors) = (false, Vec::new());
        for (&id, live) in &mut self.relations {
            shows_arrival |= shows_arrival_time(&live.relation);
            let retention = match live.relation.retention {
                Retention::Forever => None,
                Retention::None => Some(Duration::ZERO),
                Retention::For(retention) => Some(retention),
            };

            let (mut expired, mut change) = (Size::default(), Size::default());
            let tended = contained(|| {
                if let Rows::Chunks(log) = &mut live.rows {
                    if let Some(retention) = retention {
                        expired = log.expire(&self.snapshot, now.before(retention), batch)?;
                    }
                    if expired.rows > 0 {
                        live.peers.expire(&self.snapshot, expired.rows as u64, batch)?;
                    }
                    if live.may_merge {
                        let span = retention.map_or(Duration::MAX, |retention| retention / 16);
                        (change, live.may_merge) = log.merge(&self.snapshot, span, batch)?;
                    }
                } else if let (Some(expiry), Some(retention)) = (&mut live.expiry, retention)
                    // A view that waits has not closed the windows that the watermarks have.
                    && self.graph.failures.get(id).is_none()
                {
                    expired =
                        expiry.run(&self.snapshot, &self.watermarks, now, retention, batch)?;
                }
                Ok(())
            });
            errors.extend(tended.err().map(|error| (id, error)));
            change -= expired;
            if change != Size::default() {
                live.progress.resize(change);
                self.current.touched.insert(id);
            }

            live.expired_bytes += expired.bytes as u64;
            let is_busy = live.outbox.as_mut().is_some_and(Outbox::take_trimmed);
            if live.has_space_to_reclaim(is_busy) {
                live.expired_bytes = 0;
                self.current.effects.push(self.janitor.reclaim(id));
            }
        }
        if shows_arrival {
            // Otherwise readers would see the watermark stand still while nothing is written.
            self.head.store(batch)?;
        }
        for (id, error) in errors {
            self.fail_view(id, error, Damage::Rows)?;
        }
        if std::mem::take(&mut self.janitor.is_behind) { self.reclaim_unused() } else { Ok(()) }
    }

    /// Reclaims whatever files are left under the ids that no relation has.
    fn reclaim_unused(&mut self) -> Result<()> {
        let mut first = RelationId(1);
        for used in self.relations.keys().copied().chain([RelationId(u32::MAX)]) {
            let unused = std::mem::replace(&mut first, RelationId(used.0.saturating_add(1)))..used;
            if !unused.is_empty() && self.store.has_files_for(&unused) {
                self.current.effects.push(self.janitor.reclaim_all(unused, true));
                // Readers must move on to a snapshot from after the orphans were deleted.
                self.head.store(&mut self.current.batch)?;
            }
        }
        Ok(())
    }
}

impl Live {
    /// Whether enough has expired, or has been delivered by a sink that may still be `busy`.
    pub fn has_space_to_reclaim(&self, is_busy: bool) -> bool {
        let least = match self.outbox {
            Some(_) => RECLAIM_LOG_BYTES[usize::from(is_busy)],
            None => RECLAIM_BYTES,
        };
        self.expired_bytes >= least.max(self.progress.bytes / 2)
    }
}
