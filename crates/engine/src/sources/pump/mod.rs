//! The task that moves one source's batches into commits.
//!
//! It reads on while earlier batches are being committed, until the commit loop's queue is full;
//! then it stops reading, and the sender feels it. A paused task reads nothing but keeps its source
//! open, so input waits where it is. The task ends with its input, or at a failure that will not
//! pass. A failure of our own storage will: the task then goes back to what was committed.

mod run;

use std::sync::Arc;

use freshet_connectors::{Batch, Fault};
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Notice, Result};
use futures::StreamExt;
use futures::future::{Join, Ready, join, ready};
use futures::stream::FuturesOrdered;
use parking_lot::Mutex;

use super::admission::{Admission, is_refresh};
use super::reader::Reader;
use crate::commit::{Flow, Pending, WriteSet};
use crate::engine::Engine;
use crate::fault;
use crate::health::{PartitionStatus, Report, State, is_outage};
use crate::task::blocking;

pub(crate) struct Pump {
    engine: Arc<Engine>,
    relation: Arc<Relation>,
    reader: Reader,
    admission: Arc<Mutex<Admission>>,
    report: Report,
    in_flight: FuturesOrdered<Join<Pending, Ready<Sent>>>,
    /// What the commit loop was last told of each partition, if anything.
    told: Vec<Option<Flow>>,
    /// Whether the last refresh could not be used. Edits that build on it cannot either.
    is_stale: bool,
    /// What was committed together with the relation.
    loaded: Vec<Sent>,
    /// The lag as of the last batch read. It shows once all up to there is committed.
    lag: Option<u64>,
    /// What that batch said of its own partition, if anything.
    place: Option<PartitionStatus>,
    /// Whether storage has lost a write, or may have, so that no later one must follow it.
    is_cut_off: bool,
}

/// What follows from a write once it is committed.
struct Sent {
    position: Option<String>,
    records: u64,
    caught_up: bool,
    lag: Option<u64>,
    /// Its partition, how many there are, and how far it gets in that one.
    place: Option<(usize, usize, PartitionStatus)>,
}

impl Pump {
    pub(super) fn new(
        engine: &Arc<Engine>,
        relation: &Arc<Relation>,
        reader: Reader,
        report: Report,
    ) -> Result<Self> {
        Ok(Self {
            engine: engine.clone(),
            relation: relation.clone(),
            reader,
            admission: Arc::new(Mutex::new(Admission::new(engine.clone(), relation.clone())?)),
            report,
            in_flight: FuturesOrdered::new(),
            told: Vec::new(),
            is_stale: false,
            loaded: Vec::new(),
            lag: None,
            place: None,
            is_cut_off: false,
        })
    }

    pub(super) fn report(&self) -> &Report {
        &self.report
    }

    /// Reads until the source has caught up, and returns the writes to commit with the relation.
    pub(super) async fn load(&mut self) -> Result<Vec<WriteSet>> {
        let (mut writes, mut held) = (Vec::new(), Batch::default());
        loop {
            let mut batch = self.reader.read().await?;
            let is_last = batch.caught_up || batch.finished;
            // No version has the table yet, so its edits must meet each other in one batch.
            if self.is_table() {
                batch.rows.splice(..0, held.rows);
                batch.edits.splice(..0, held.edits);
                batch.rejected.splice(..0, held.rejected);
                batch.position = batch.position.or(held.position);
                batch.partitions = batch.partitions.or(held.partitions);
                if !is_last {
                    held = batch;
                    continue;
                }
                held = Batch::default();
            }
            self.lag = batch.lag;
            self.report.running(self.lag);
            let write = self.admit(batch).await?;
            let sent = self.note(&write);
            self.loaded.push(sent);
            writes.push(write);
            if is_last {
                return Ok(writes);
            }
        }
    }

    /// Opens the source, so that a port is bound before the task runs.
    pub(super) fn open(&mut self) -> Result<()> {
        match self.reader.open() {
            Ok(_) => self.report.running(self.report.health().lag),
            Err(Fault::Transient(error)) => {
                self.report.trouble(&self.relation, State::Retrying, error);
            }
            Err(fault) => return Err(fault.into()),
        }
        Ok(())
    }

    /// Queues a batch for commit, unless it has nothing new to say.
    async fn take(&mut self, batch: Batch) -> Result<(), Fault> {
        let (lag, finished) = (batch.lag, batch.finished);
        if is_refresh(&batch) {
            self.settle().await.map_err(Fault::Fatal)?;
        } else if self.is_stale {
            let unmended = self.report.health().last_error.filter(|_| finished);
            return unmended.map_or(Ok(()), |error| Err(Fault::Fatal(error)));
        } else if self.is_old_news(&batch) {
            self.lag = lag;
            self.report.running(if self.in_flight.is_empty() {
                lag
            } else {
                self.report.health().lag
            });
            return Ok(());
        }
        let admitted = self.admit(batch).await;
        self.is_cut_off |= matches!(&admitted, Err(Fault::Fatal(error)) if is_outage(error));
        self.is_stale = admitted.is_err();
        let write = admitted.map_err(|it| if finished { Fault::Fatal(it.into()) } else { it })?;
        self.lag = lag;
        self.report.running(self.report.health().lag);
        self.submit(write).await.map_err(Fault::Fatal)
    }

    fn is_old_news(&self, batch: &Batch) -> bool {
        let flow = if batch.caught_up { Flow::CaughtUp } else { Flow::Behind };
        batch.records() == 0
            && batch.position.is_none()
            && !batch.finished
            && batch.partitions.is_none_or(|count| count as usize == self.told.len())
            && self.told.get(batch.partition as usize) == Some(&Some(flow))
    }

    async fn admit(&mut self, mut batch: Batch) -> Result<WriteSet, Fault> {
        let place =
            PartitionStatus { position: batch.partition_position.take(), lag: batch.partition_lag };
        self.place = (place.position.is_some() || place.lag.is_some()).then_some(place);
        if !self.is_table() {
            return self.admission.lock().admit(batch);
        }
        let admission = self.admission.clone();
        blocking(move || Ok(admission.lock().admit(batch))).await.map_err(Fault::Fatal)?
    }

    /// Tells the commit loop that input may be piling up out of reach, so silence is not idleness.
    async fn interrupt(&mut self) -> Result<()> {
        if !self.told.contains(&Some(Flow::CaughtUp)) {
            return Ok(());
        }
        let write = self.admission.lock().interruption();
        self.submit(write).await
    }

    async fn submit(&mut self, mut write: WriteSet) -> Result<()> {
        write.appetite = self.reader.appetite.clone();
        let sent = self.note(&write);
        if sent.records > 0 {
            fault::point("source-before-commit");
        }
        self.in_flight.push_back(join(self.engine.submit(write).await?, ready(sent)));
        Ok(())
    }

    /// Remembers what `write` tells the commit loop.
    fn note(&mut self, write: &WriteSet) -> Sent {
        let source = write.source.as_ref();
        if let Some(source) = source {
            self.told.resize(source.partitions, None);
            match source.flow {
                Flow::Behind | Flow::CaughtUp => self.told[source.partition] = Some(source.flow),
                flow => self.told.fill(Some(flow)),
            }
        }
        let is_done = |flow: &_| matches!(flow, Some(Flow::CaughtUp | Flow::Finished { .. }));
        Sent {
            position: source.and_then(|source| source.position.clone()),
            records: source.map_or(0, |source| source.rows_read),
            caught_up: self.told.iter().all(is_done),
            lag: self.lag,
            place: (source.filter(|it| it.flow != Flow::Interrupted).zip(self.place.take()))
                .map(|(source, place)| (source.partition, source.partitions, place)),
        }
    }

    fn committed(&mut self, (outcome, sent): (Result<Vec<Notice>>, Sent)) -> Result<()> {
        outcome.inspect_err(|error| self.is_cut_off = is_outage(error))?;
        if sent.records > 0 {
            fault::point("source-after-commit");
        }
        self.reader.committed(sent.records, sent.position.as_deref());
        if self.report.health().state == State::Running {
            self.report.running(if self.in_flight.is_empty() { self.lag } else { sent.lag });
        }
        if let Some((partition, partitions, place)) = sent.place {
            self.report.reached(partition, partitions, place);
        }
        self.report.caught_up(sent.caught_up);
        Ok(())
    }

    /// Waits for every batch in flight.
    async fn settle(&mut self) -> Result<()> {
        while let Some(outcome) = self.in_flight.next().await {
            self.committed(outcome)?;
        }
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        self.settle().await?;
        while let Some(batch) = self.reader.unread() {
            self.take(batch).await?;
        }
        let last = self.reader.close()?;
        if last.records() > 0 {
            self.take(last).await?;
        }
        self.interrupt().await?;
        self.settle().await
    }

    fn is_table(&self) -> bool {
        matches!(self.relation.kind, RelationKind::Table(_))
    }
}
