//! What the commit loop holds in memory, and the frame around every commit.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use freshet_sql::Catalog;
use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_store::{Batch, Snapshot, Store};
use freshet_types::{Error, Notice, RelationId, Result, SqlState, Timestamp, Workers};

use super::ahead::WriteAhead;
use super::fill::Fills;
use super::gather::{Gathered, Sharing};
use super::graph::Graph;
use super::janitor::Janitor;
use super::live::Live;
use super::publish::{Effect, Publisher, Written};
use super::recover::Recovery;
use super::request::{Command, Reply, SourceProgress};
use super::switch::Switch;
use super::warnings::Warnings;
use crate::budget::Budget;
use crate::clock::Clock;
use crate::feed::Subscriber;
use crate::idempotency::{Answer, AnswerExpiry, IdempotencyKey};
use crate::version::{self, Head, Version};

pub(super) struct Committer {
    pub store: Store,
    pub clock: Arc<dyn Clock>,
    pub budget: Budget,
    pub workers: Workers,
    pub janitor: Janitor,
    pub fills: Fills,
    pub publisher: Publisher,
    pub recovery: Recovery,
    pub subscribers: BTreeMap<RelationId, Vec<Subscriber>>,
    /// Sources that lost a write. Their later ones would move the position past its rows.
    pub broken_sources: BTreeSet<RelationId>,
    /// Every write that was queued before this time has been taken.
    pub heard_until: Timestamp,
    /// Relations whose writers do not share steps, since their rows have failed in one.
    pub unshared: BTreeSet<RelationId>,
    /// How long it took to flush and write the last commit of a source.
    pub write_time: Duration,

    /// The store and the catalog as last written, synced or not.
    pub snapshot: Snapshot,
    pub catalog: Arc<Catalog>,

    // What a failed commit spoils.
    pub head: Head,
    pub watermarks: Watermarks,
    pub relations: BTreeMap<RelationId, Live>,
    pub graph: Graph,
    /// The sum over `relations`.
    pub cached_bytes: usize,
    pub answer_expiry: AnswerExpiry,
    pub current: Commit,
    pub is_spoiled: bool,
}

/// The commit under way.
#[derive(Default)]
pub(super) struct Commit {
    pub batch: Batch,
    pub ahead: WriteAhead,
    pub gathered: Option<Gathered>,
    pub sharing: Sharing,
    /// The number in the mark of the next row.
    pub next_row: u32,
    /// Roughly how many rows it has worked on.
    pub rows: usize,
    /// The relations that have something to flush.
    pub touched: BTreeSet<RelationId>,
    /// The watermarks that have moved since the views last ran.
    pub moved: BTreeSet<TimeSource>,
    /// Those that the views have run under, as far as they have moved in this commit.
    pub stepped: Watermarks,
    /// The views that it has marked failed.
    pub failed: Vec<RelationId>,
    pub switch: Option<Switch>,
    /// The sources that it has writes of.
    pub sources: Vec<RelationId>,
    /// The catalog, if it changes.
    pub catalog: Option<Arc<Catalog>>,
    pub waiters: Vec<Waiter>,
    /// The one whose request is being served.
    pub writer: usize,
    /// Those of them that have an idempotency key, and what is to be remembered of each.
    pub keyed: BTreeMap<IdempotencyKey, (usize, Answer)>,
    /// What else happens if it succeeds.
    pub effects: Vec<Effect>,
}

/// Somebody who waits for a commit, and what to say if it succeeds.
pub(super) struct Waiter {
    reply: Reply,
    pub answer: Result<Vec<Notice>>,
    pub warnings: Warnings,
}

impl Committer {
    pub fn open(
        store: Store,
        catalog: Arc<Catalog>,
        budget: Budget,
        workers: Workers,
        clock: Arc<dyn Clock>,
        publisher: Publisher,
    ) -> Result<Committer> {
        let mut committer = Committer {
            clock,
            budget,
            workers,
            janitor: Janitor::start(store.clone())?,
            fills: Fills::default(),
            publisher,
            recovery: Recovery::default(),
            subscribers: BTreeMap::new(),
            broken_sources: BTreeSet::new(),
            heard_until: Timestamp::default(),
            unshared: BTreeSet::new(),
            write_time: Duration::ZERO,
            snapshot: store.snapshot(),
            catalog,
            head: Head::default(),
            watermarks: Watermarks::default(),
            relations: BTreeMap::new(),
            graph: Graph::default(),
            cached_bytes: 0,
            answer_expiry: AnswerExpiry::default(),
            current: Commit::default(),
            is_spoiled: true,
            store,
        };
        match committer.load() {
            // A store that cannot be written serves reads until it has recovered.
            Err(error) if committer.store.failure().is_none() => Err(error),
            _ => Ok(committer),
        }
    }

    /// Works out what follows from `relations`, after some have come or gone.
    pub fn survey(&mut self) {
        self.graph = Graph::of(&self.relations);
        self.cached_bytes = self.relations.values().map(Live::cached_bytes).sum();
    }

    /// Runs `work` as one commit, and has its replies sent once it is durable or has failed.
    pub fn commit(&mut self, work: impl FnOnce(&mut Committer) -> Result<()>) {
        self.publisher.begin();
        let attempt = catch_unwind(AssertUnwindSafe(|| {
            self.ensure_store()?;
            if self.is_spoiled {
                self.load()?;
            }
            work(self)?;
            self.finish()
        }));
        let outcome =
            attempt.unwrap_or_else(|_| Err(Error::internal("a commit failed unexpectedly")));

        self.fills.end_commit(outcome.is_ok());
        let mut commit = std::mem::take(&mut self.current);
        let mut written = Written::default();
        match &outcome {
            Ok(_) => (written.effects, written.sources) = (commit.effects, commit.sources),
            Err(error) => {
                if !std::mem::replace(&mut self.is_spoiled, true) && self.store.failure().is_none()
                {
                    tracing::error!("a commit failed, and changed nothing: {error}");
                }
                // Loading anew must find all that this commit has left, to delete it.
                commit.ahead.finish().ok();
                self.broken_sources.extend(commit.sources);
            }
        }
        for Waiter { reply, answer, warnings } in commit.waiters {
            let answer = answer.map(|notices| [notices, warnings.into_notices()].concat());
            written.answers.push((reply, outcome.as_ref().map_err(Error::clone).and(answer)));
        }
        written.version = outcome.ok().flatten().map(Arc::new);
        self.publisher.publish(written);
    }

    pub fn version(&self) -> Version {
        let (catalog, snapshot) = (self.catalog.clone(), self.snapshot.clone());
        Version {
            commit: self.head.commit,
            catalog,
            snapshot,
            failures: self.graph.failures.clone(),
        }
    }

    pub fn command(&mut self, command: Command, reply: Reply) {
        self.enlist(reply, None);
        self.commit(|this| {
            let answer = match command {
                Command::Alter(catalog, first) => Ok(this.alter(catalog, first)?),
                Command::Fill(view, status) => this.start_fill(&view, status).map(|()| Vec::new()),
                Command::AdvanceWatermark(stream, to) => this.live(stream).map(drop).map(|()| {
                    this.advance_watermark(stream, to);
                    Vec::new()
                }),
                Command::Subscribe(relation, subscriber) => {
                    this.subscribe(relation, subscriber).map(|()| Vec::new())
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
        let waiter = Waiter { reply, answer: Ok(Vec::new()), warnings: Warnings::default() };
        self.current.writer = self.current.waiters.len();
        self.current.waiters.push(waiter);
        self.current.sources.extend(source.map(|source| source.relation));
    }

    /// Sets what the request being served is told if the commit succeeds.
    pub fn answer(&mut self, answer: Result<Vec<Notice>>) {
        if let Some(waiter) = self.current.waiters.get_mut(self.current.writer) {
            waiter.answer = answer;
        }
    }

    /// Adds to what a client is told.
    pub fn warn(&mut self, writer: Option<usize>, warnings: Warnings) {
        if let Some(waiter) = writer.and_then(|writer| self.current.waiters.get_mut(writer)) {
            waiter.warnings.add(warnings);
        }
    }

    pub fn live(&mut self, id: RelationId) -> Result<&mut Live> {
        self.relations.get_mut(&id).ok_or_else(dropped)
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
