//! What the commit loop holds in memory, and the frame around every commit.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use freshet_sql::Catalog;
use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_store::{Batch, Snapshot, Store};
use freshet_types::{Error, Notice, RelationId, Result, SqlState, Timestamp};

use super::ahead::WriteAhead;
use super::live::Live;
use super::publish::{Effect, Publisher};
use super::request::{Command, Reply, SourceProgress};
use super::upkeep::Janitor;
use crate::clock::Clock;
use crate::feed::Subscriber;
use crate::version::{self, Head, Version};

pub(super) struct Committer {
    pub store: Store,
    pub clock: Arc<dyn Clock>,
    /// The budget for the caches of all operators together.
    pub cache_bytes: usize,
    pub janitor: Janitor,
    publisher: Publisher,
    pub subscribers: BTreeMap<RelationId, Vec<Subscriber>>,
    /// Sources that lost a write. Their later ones would move the position past its rows.
    pub broken_sources: BTreeSet<RelationId>,
    /// Every write that was queued before this time has been taken.
    pub heard_until: Timestamp,

    /// The store and the catalog as last written, synced or not.
    pub snapshot: Snapshot,
    pub catalog: Arc<Catalog>,

    // What a failed commit spoils.
    pub head: Head,
    pub watermarks: Watermarks,
    pub relations: BTreeMap<RelationId, Live>,
    pub current: Commit,
    is_spoiled: bool,
}

/// The commit under way.
pub(super) struct Commit {
    pub batch: Batch,
    pub ahead: WriteAhead,
    /// The relations that have something to flush.
    pub touched: BTreeSet<RelationId>,
    /// The watermarks that have moved since the views last ran.
    pub moved: BTreeSet<TimeSource>,
    /// The sources that it has writes of.
    pub sources: Vec<RelationId>,
    /// The catalog, if it changes.
    pub catalog: Option<Arc<Catalog>>,
    /// Who is waiting for it, each with what to say if it succeeds.
    pub replies: Vec<(Reply, Result<Vec<Notice>>)>,
    /// What else happens if it does.
    pub effects: Vec<Effect>,
}

impl Commit {
    fn new(store: &Store) -> Commit {
        Commit {
            batch: store.batch(),
            ahead: WriteAhead::default(),
            touched: BTreeSet::new(),
            moved: BTreeSet::new(),
            sources: Vec::new(),
            catalog: None,
            replies: Vec::new(),
            effects: Vec::new(),
        }
    }
}

impl Committer {
    pub fn open(
        store: Store,
        catalog: Arc<Catalog>,
        cache_bytes: usize,
        clock: Arc<dyn Clock>,
        publisher: Publisher,
    ) -> Result<Committer> {
        let mut committer = Committer {
            clock,
            cache_bytes,
            janitor: Janitor::start(store.clone())?,
            publisher,
            subscribers: BTreeMap::new(),
            broken_sources: BTreeSet::new(),
            heard_until: Timestamp::default(),
            snapshot: store.snapshot(),
            catalog,
            head: Head::default(),
            watermarks: Watermarks::default(),
            relations: BTreeMap::new(),
            current: Commit::new(&store),
            is_spoiled: false,
            store,
        };
        committer.set_ceilings()?;
        committer.load()?;
        Ok(committer)
    }

    /// Reads all that is held in memory from the store, and deletes what a commit that never
    /// finished has left there.
    fn load(&mut self) -> Result<()> {
        self.snapshot = self.store.snapshot();
        self.head = Head::load(&self.snapshot)?;
        self.watermarks = Watermarks::default();
        self.watermarks.advance(TimeSource::Arrival, self.head.arrival);
        self.relations.clear();

        let mut next = self.catalog.next_id();
        while let Some(orphan) = self.snapshot.next_relation(next)? {
            self.current.batch.delete_relation(orphan);
            next = RelationId(orphan.0 + 1);
        }
        for relation in self.catalog.clone().relations() {
            self.open_relation(relation)?;
        }
        self.write_early()?;
        self.is_spoiled = false;
        Ok(())
    }

    /// Runs `work` as one commit, and has its replies sent once it is durable or has failed.
    pub fn commit(&mut self, work: impl FnOnce(&mut Committer) -> Result<()>) {
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            if let Some(failure) = self.publisher.failure() {
                return Err(failure.clone());
            }
            if self.is_spoiled {
                self.load()?;
            }
            work(self)?;
            self.finish()
        }));
        let outcome =
            attempt.unwrap_or_else(|_| Err(Error::internal("a commit failed unexpectedly")));

        let mut commit = std::mem::replace(&mut self.current, Commit::new(&self.store));
        let (version, mut effects, failure) = match outcome {
            Ok(version) => (version, commit.effects, None),
            Err(error) => {
                if !std::mem::replace(&mut self.is_spoiled, true) {
                    tracing::error!("a commit failed, and changed nothing: {error}");
                }
                // Loading anew must find all that this commit has left, to delete it.
                commit.ahead.finish().ok();
                self.broken_sources.extend(commit.sources);
                (None, Vec::new(), Some(error))
            }
        };
        for (reply, answer) in commit.replies {
            let answer = failure.clone().map_or(answer, Err);
            effects.push(Box::new(move |version| {
                reply.send(version.and_then(|version| Ok((version.clone(), answer?)))).ok();
            }));
        }
        self.publisher.publish(version, effects);
    }

    /// Writes the commit, unless it changed nothing.
    fn finish(&mut self) -> Result<Option<Version>> {
        if !self.current.moved.is_empty() {
            self.step(BTreeMap::new())?;
        }
        let touched = std::mem::take(&mut self.current.touched);
        for id in &touched {
            if let Some(live) = self.relations.get_mut(id) {
                live.flush(&self.snapshot, self.head.arrival, &mut self.current.batch)?;
            }
        }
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
        Ok(is_change.then(|| self.version()))
    }

    /// Writes the batch so far. Before the end of a commit, that must hold nothing that shows.
    pub fn write_early(&mut self) -> Result<()> {
        self.current.ahead.finish()?;
        if !self.current.batch.is_empty() {
            self.store.write(std::mem::replace(&mut self.current.batch, self.store.batch()))?;
            self.snapshot = self.store.snapshot();
        }
        Ok(())
    }

    /// Shrinks the largest caches until all are within the budget. Nothing may be unwritten.
    pub fn evict(&mut self) {
        while self.relations.values().map(Live::cached_bytes).sum::<usize>() > self.cache_bytes {
            if let Some(largest) = self.relations.values_mut().max_by_key(|l| l.cached_bytes()) {
                largest.evict();
            }
        }
    }

    pub fn version(&self) -> Version {
        let (catalog, snapshot) = (self.catalog.clone(), self.snapshot.clone());
        Version { commit: self.head.commit, catalog, snapshot }
    }

    pub fn command(&mut self, command: Command, reply: Reply) {
        self.enlist(reply, None);
        self.commit(|this| {
            let answer = match command {
                Command::Alter(catalog, first) => Ok(this.alter(catalog, first)?),
                Command::AdvanceWatermark(stream, to) => this.live(stream).map(drop).map(|()| {
                    this.advance_watermark(stream, to);
                    Vec::new()
                }),
                Command::Subscribe(relation, subscriber) => {
                    this.live(relation).map(drop).map(|()| {
                        this.subscribers.entry(relation).or_default().push(subscriber);
                        Vec::new()
                    })
                }
                Command::SetFlag(name) => {
                    version::store_flag(&name, &mut this.current.batch);
                    Ok(Vec::new())
                }
                Command::Checkpoint => this.store.flush().map(|()| Vec::new()),
            };
            this.answer(answer);
            Ok(())
        });
    }

    /// Makes a request, perhaps of a source, share the fate of the commit under way.
    pub fn enlist(&mut self, reply: Reply, source: Option<&SourceProgress>) {
        self.current.replies.push((reply, Ok(Vec::new())));
        self.current.sources.extend(source.map(|source| source.relation));
    }

    /// Sets what the latest request is told if the commit succeeds.
    pub fn answer(&mut self, answer: Result<Vec<Notice>>) {
        if let Some((_, latest)) = self.current.replies.last_mut() {
            *latest = answer;
        }
    }

    pub fn live(&mut self, id: RelationId) -> Result<&mut Live> {
        self.relations.get_mut(&id).ok_or_else(dropped)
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

    pub fn close(self) {
        self.publisher.close();
        self.store.stop_background_work();
        self.janitor.close();
    }
}

pub(super) fn dropped() -> Error {
    Error::new(SqlState::UNDEFINED_TABLE, "the stream, table or view has been dropped")
}
