//! One stream, table, view or sink, as the commit loop holds it.

use std::collections::BTreeSet;
use std::sync::Arc;

use freshet_dataflow::{Dataflow, Rejections};
use freshet_sql::stream::TimeSource;
use freshet_sql::{Relation, RelationKind, Retention};
use freshet_store::{Batch, Snapshot};
use freshet_types::{RelationId, Result, Timestamp};

use super::committer::Committer;
use super::expiry::WindowExpiry;
use super::gather::FIRST_STEP_ROWS;
use super::outbox::Outbox;
use super::peers::PeerLog;
use super::rows::Rows;
use super::spread::Spread;
use super::tally::Tally;
use crate::clock::shows_arrival_time;
use crate::feed::Captured;
use crate::version::{Progress, store_rejections};

pub(super) struct Live {
    pub relation: Arc<Relation>,
    pub rows: Rows,
    pub peers: PeerLog,
    pub view: Option<View>,
    pub outbox: Option<Outbox>,
    pub progress: Progress,
    stored_progress: Progress,
    /// Set aside in the commit under way.
    pub rejections: Rejections,
    /// The changes of the commit under way, if anybody subscribes to them.
    pub captured: Captured,
    /// Since when each partition of a stream has been silent with nothing waiting to be read.
    pub quiet_since: Vec<Option<Timestamp>>,
    pub expiry: Option<WindowExpiry>,
    /// Whether chunks were added since merging last found nothing to do.
    pub may_merge: bool,
    /// Expired since their disk space was last reclaimed.
    pub expired_bytes: u64,
    /// How many of its rows are gathered for one step.
    pub step_rows: usize,
    pub tally: Tally,
}

pub(super) struct View {
    pub dataflow: Dataflow,
    pub inputs: Vec<RelationId>,
    /// The inputs that feed the reference side of a lookup.
    pub looked_up: BTreeSet<RelationId>,
    pub time_sources: BTreeSet<TimeSource>,
    cached_bytes: usize,
}

impl Committer {
    /// Takes up `relation` where the store has it, which for a new one is the beginning.
    pub fn open_relation(&mut self, relation: &Arc<Relation>) -> Result<()> {
        let live = self.open_live(relation)?;
        self.relations.extend(live.map(|live| (relation.id, live)));
        Ok(())
    }

    /// The same, without making it one of the loop's relations. `None` if it stores nothing.
    pub fn open_live(&mut self, relation: &Arc<Relation>) -> Result<Option<Live>> {
        if matches!(relation.kind, RelationKind::Alias(_) | RelationKind::System) {
            return Ok(None);
        }
        self.open_or_fail(relation, |this, progress| this.open_at(relation, progress)).map(Some)
    }

    fn open_at(&mut self, relation: &Arc<Relation>, progress: Progress) -> Result<Live> {
        let (id, snapshot) = (relation.id, &self.snapshot);
        let mut view = None;
        if let (Some(plan), None) = (relation.plan(), &progress.failure) {
            let allowance = self.budget.operators();
            view = Some(View {
                dataflow: Dataflow::open(id, plan, snapshot, allowance, &self.workers)?,
                inputs: plan.inputs(),
                looked_up: plan.looked_up(),
                time_sources: plan.time_sources(),
                cached_bytes: 0,
            });
        }
        let rows = match &progress.failure {
            Some(failure) if failure.rows_lost => Rows::Discarded,
            _ => Rows::open(relation, snapshot, &self.workers, &mut self.current.batch)?,
        };
        if let Some(watermark) = progress.watermark {
            self.watermarks.advance(TimeSource::Event(id), watermark);
        }
        let is_quiet = relation.source().is_none() || progress.finished;
        let quiet_since =
            vec![is_quiet.then(|| self.clock.now()); progress.partitions.len().max(1)];
        let meters = view.as_mut().map(|view| view.dataflow.meters()).unwrap_or_default();
        Ok(Live {
            relation: relation.clone(),
            rows,
            peers: PeerLog::open(snapshot, id)?,
            view,
            outbox: Outbox::open(relation, &progress, snapshot, &mut self.current.batch)?,
            stored_progress: progress.clone(),
            progress,
            rejections: Rejections::default(),
            captured: Captured::new(self.budget.subscriber()),
            quiet_since,
            expiry: WindowExpiry::of(relation),
            may_merge: true,
            expired_bytes: 0,
            step_rows: FIRST_STEP_ROWS,
            tally: self.publisher.tally(id, meters),
        })
    }
}

impl Live {
    /// Roughly the memory that a flush would free, or let be evicted.
    pub fn pending_bytes(&mut self) -> usize {
        let outbox = self.outbox.as_ref().map_or(0, Outbox::pending_bytes);
        let states = self.view.iter_mut().flat_map(|view| view.dataflow.states());
        let states: usize = states.map(|state| state.dirty_bytes()).sum();
        self.rows.pending_bytes() + states + outbox
    }

    /// Whether time alone can give it something to do.
    pub fn follows_clock(&self) -> bool {
        let Relation { kind, retention, .. } = &*self.relation;
        shows_arrival_time(&self.relation)
            || self.view.as_ref().is_some_and(|it| it.time_sources.contains(&TimeSource::Arrival))
            || matches!(kind, RelationKind::Stream(stream) if stream.idle_timeout.is_some())
            || !self.progress.partitions.is_empty()
            || matches!(retention, Retention::For(_))
            || self.expiry.is_some() && *retention == Retention::None
            || self.has_space_to_reclaim(false)
            || self.may_merge && matches!(self.rows, Rows::Chunks(_))
    }

    /// The writes that store all that has changed since the last flush.
    pub fn flush(&mut self, snapshot: &Snapshot, now: Timestamp, spread: Spread) -> Result<Batch> {
        let mut writes = Batch::default();
        let batch = &mut writes;
        let id = self.relation.id;
        self.peers.flush(self.progress.rows, batch);
        let change = self.rows.flush(snapshot, now, batch)?;
        self.may_merge |= change.chunks > 0;
        self.progress.resize(change);
        if let Some(outbox) = &mut self.outbox {
            self.expired_bytes += outbox.flush(snapshot, &mut self.progress, batch)?;
        }
        if let Some(view) = &mut self.view {
            view.dataflow.settle(snapshot)?;
            let mut states = view.dataflow.states();
            let parts = spread.map(states.iter_mut().collect(), |state| {
                let mut part = Batch::default();
                state.flush(&mut part);
                part
            });
            parts.into_iter().for_each(|part| batch.append(part));
            view.cached_bytes = states.iter().map(|state| state.memory()).sum();
            self.progress.state_bytes = states.iter().map(|state| state.stored_bytes()).sum();
            let (meters, progress) = (view.dataflow.meters(), &mut self.progress);
            self.tally.flush_operators(&self.relation, meters, &self.rejections, progress);
        } else if self.relation.plan().is_none() {
            self.tally.flush_rows();
        }
        store_rejections(id, &std::mem::take(&mut self.rejections), now, &mut self.progress, batch);
        if self.progress != self.stored_progress {
            self.progress.store(id, batch)?;
            self.stored_progress = self.progress.clone();
        }
        Ok(writes)
    }

    pub fn cached_bytes(&self) -> usize {
        self.view.as_ref().map_or(0, |view| view.cached_bytes)
    }

    /// Shrinks the largest cache of the view. Enough calls in a row empty them all.
    pub fn evict(&mut self) {
        let Some(view) = &mut self.view else { return };
        let mut states = view.dataflow.states();
        if let Some(largest) = states.iter_mut().max_by_key(|state| state.memory()) {
            largest.evict();
        }
        view.cached_bytes = states.iter().map(|state| state.memory()).sum();
    }
}
