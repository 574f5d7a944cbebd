//! A sink, as the commit loop holds it: changes go into its log, and receipts trim that.
//!
//! The log is written in the commit that causes its changes, so a sink misses none and a target
//! that is down costs only disk, until the log would fill that and the sink is failed instead.
//! Beside the log a sink may have rows stored by key: while it is filled, so that the target sees
//! the result and not the steps to it, and for good if it is a mirror.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_dataflow::Reason;
use freshet_sql::Relation;
use freshet_store::{Batch, ChangeLog, LogEntry, Snapshot, Space};
use freshet_types::{Changes, Error, Notice, RelationId, Result, SqlState, row};

use super::Receipt;
use super::committer::Committer;
use super::fail::Damage;
use super::live::Live;
use super::net::Net;
use crate::budget::MB;
use crate::fault;
use crate::sinks::{Target, keys_of};
use crate::version::{Progress, SinkProgress};

/// The key of the positions that are listed as refused and not yet acknowledged.
const REFUSED: &[u8] = b"refused";

/// How many copies of rows with greater weights are logged at a time.
const COPIES_AT_ONCE: usize = 8192;

/// A log may grow until it is this many times what is free on the disk,
const LOG_PER_FREE: u64 = 4;
/// or to this size, below which it is not what fills a disk.
const HARMLESS_LOG_BYTES: u64 = 32 << 20;

pub(super) struct Outbox {
    sink: RelationId,
    schema: SchemaRef,
    key: Option<Vec<usize>>,
    log: ChangeLog,
    /// `None` if rows are only appended.
    net: Option<Net>,
    is_filling: bool,
    /// A delivery that is tried again, perhaps with other bounds, must not list these twice.
    refused: BTreeSet<u64>,
    refused_changed: bool,
    /// The position that the commit under way acknowledges, and whether the sink is a mirror.
    taken: Option<(u64, bool)>,
    was_trimmed: bool,
    /// Whether the commit under way has changes for it.
    has_grown: bool,
}

impl Outbox {
    /// `None` if `relation` is not a sink.
    pub fn open(
        relation: &Relation,
        progress: &Progress,
        snapshot: &Snapshot,
        batch: &mut Batch,
    ) -> Result<Option<Outbox>> {
        let Some(Target { output, .. }) = Target::of(relation)? else { return Ok(None) };
        let (sink, end) = (relation.id, progress.sink.as_ref().map_or(0, |sink| sink.end));
        let refused = snapshot.get(Space::progress(sink), REFUSED)?.unwrap_or_default();
        Ok(Some(Outbox {
            sink,
            log: ChangeLog::open(snapshot, sink, output.schema.clone(), end, batch)?,
            net: (!output.append_only).then(Net::default),
            is_filling: !output.append_only && progress.sink.is_none(),
            schema: output.schema,
            key: output.key,
            refused: refused.as_chunks().0.iter().copied().map(u64::from_be_bytes).collect(),
            refused_changed: false,
            taken: None,
            was_trimmed: false,
            has_grown: false,
        }))
    }

    /// Takes the changes of the sink's query. `batch` gets nothing that shows before a flush.
    pub fn add(&mut self, changes: &Changes, batch: &mut Batch) -> Result<()> {
        self.has_grown = true;
        match (&mut self.net, &self.key) {
            (Some(net), Some(key)) => net.add(changes, key),
            _ if changes.weights().is_none() => self.log.append(changes, batch),
            _ => (changes.clone().copies(COPIES_AT_ONCE))
                .try_for_each(|rows| self.log.append(&Changes::inserts(rows?), batch)),
        }
    }

    /// Roughly the memory that the changes since the last flush take.
    pub fn pending_bytes(&self) -> usize {
        self.net.as_ref().map_or(0, Net::bytes)
    }

    /// Logs the net changes so far, to free their memory. `batch` gets nothing that shows yet.
    pub fn log_net(&mut self, batch: &mut Batch) -> Result<()> {
        let Some(net) = self.net.as_mut().map(std::mem::take) else { return Ok(()) };
        net.emit(&self.schema, |changes| self.log.append(&changes, batch))
    }

    /// Whether a flush stores rows by key instead of logging them.
    pub fn is_filling(&self) -> bool {
        self.is_filling
    }

    /// Logs rows that filling has stored.
    pub fn add_filled(&mut self, rows: RecordBatch, batch: &mut Batch) -> Result<()> {
        self.log.append(&Changes::inserts(rows), batch)
    }

    pub fn end_filling(&mut self) {
        self.is_filling = false;
    }

    /// Whether the log was trimmed since the last call.
    pub fn take_trimmed(&mut self) -> bool {
        std::mem::take(&mut self.was_trimmed)
    }

    /// Puts the commit's changes and receipts into `batch`. Returns the bytes trimmed off the log.
    pub fn flush(
        &mut self,
        snapshot: &Snapshot,
        progress: &mut Progress,
        batch: &mut Batch,
    ) -> Result<u64> {
        match self.net.as_mut().map(std::mem::take) {
            Some(net) if self.is_filling => net.store(Space::rows(self.sink), batch),
            Some(net) => net.emit(&self.schema, |changes| self.log.append(&changes, batch))?,
            None => {}
        }
        let added = self.log.flush(batch)?;
        self.has_grown = false;
        let sink = progress
            .sink
            .get_or_insert_with(|| SinkProgress { id: unique_id(), ..SinkProgress::default() });
        sink.end = self.log.end();
        let trimmed = self.trim(snapshot, sink, batch)?;
        self.was_trimmed |= trimmed > 0;
        progress.rows = sink.end - sink.acknowledged;
        progress.bytes = (progress.bytes + added).saturating_sub(trimmed);

        if std::mem::take(&mut self.refused_changed) {
            let positions: Vec<_> = self.refused.iter().flat_map(|at| at.to_be_bytes()).collect();
            let value = (!positions.is_empty()).then_some(&positions[..]);
            batch.set(Space::progress(self.sink), REFUSED, value);
        }
        Ok(trimmed)
    }

    fn trim(
        &mut self,
        snapshot: &Snapshot,
        sink: &mut SinkProgress,
        batch: &mut Batch,
    ) -> Result<u64> {
        let Some((before, is_mirror)) = self.taken.take().filter(|it| it.0 > sink.acknowledged)
        else {
            return Ok(0);
        };
        let mut bytes = 0;
        LogEntry::scan(snapshot, self.sink, sink.acknowledged, |entry| {
            if is_mirror {
                self.keep(&entry, snapshot, batch)?;
            }
            entry.delete(self.sink, batch);
            bytes += entry.bytes();
            Ok(entry.positions().end < before)
        })?;
        let later = self.refused.split_off(&before);
        let settled = std::mem::replace(&mut self.refused, later).len() as u64;
        self.refused_changed |= settled > 0;
        sink.refused += settled;
        sink.acknowledged = before;
        Ok(bytes)
    }

    /// Applies a chunk of the log to a mirror's rows. Without a key, each is under its position.
    fn keep(&self, entry: &LogEntry, snapshot: &Snapshot, batch: &mut Batch) -> Result<()> {
        let changes = entry.read(snapshot, self.sink, &self.schema)?;
        let keys = self.key.as_ref().map(|key| keys_of(changes.rows(), key)).transpose()?;
        let rows = row::encode(changes.rows().columns(), changes.len())?;
        for (index, position) in entry.positions().enumerate() {
            if !self.refused.contains(&position) {
                let position = position.to_be_bytes();
                let key = keys.as_ref().map_or(&position[..], |keys| keys.get(index));
                let row = (changes.weight(index) > 0).then(|| rows.get(index));
                batch.set(Space::rows(self.sink), key, row);
            }
        }
        Ok(())
    }
}

impl Committer {
    /// Records, before any log grows, how far each sink's target can have got. Positions only count
    /// changes, so a restored copy would later reach the target's position with different ones.
    pub fn set_ceilings(&mut self) -> Result<()> {
        for sink in self.catalog.relations().filter(|it| it.sink().is_some()) {
            let mut progress = Progress::load(&self.snapshot, sink.id)?;
            if let Some(SinkProgress { ceiling: ceiling @ None, end, .. }) = &mut progress.sink {
                *ceiling = Some(*end);
                progress.store(sink.id, &mut self.current.batch)?;
            }
        }
        self.write_early()
    }

    /// Fails the sinks whose logs are about to fill the disk, which would stop every writer. The
    /// commit under way is the last that they log, and what they have logged is still delivered.
    pub fn limit_logs(&mut self) -> Result<()> {
        if self.current.switch.is_some() || self.current.catalog.is_some() {
            return Ok(());
        }
        let is_growing = |live: &&Live| live.outbox.as_ref().is_some_and(|it| it.has_grown);
        let touched = self.current.touched.iter().filter_map(|id| self.relations.get(id));
        let logs = touched.filter(is_growing).map(|live| (live.relation.id, live.progress.bytes));
        for (sink, bytes) in Vec::from_iter(logs.filter(|&(_, bytes)| bytes > HARMLESS_LOG_BYTES)) {
            if let Some(free) = self.store.free_bytes().filter(|&free| free < bytes / LOG_PER_FREE)
            {
                let [bytes, free] = [bytes, free].map(|it| it / MB as u64);
                let message = format!(
                    "its undelivered changes took {bytes} MB, and left {free} MB of the disk free"
                );
                let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
                self.fail_view(sink, error, Damage::State)?;
            }
        }
        Ok(())
    }

    /// Takes a receipt into the commit under way, unless its sink has been dropped.
    pub fn note_receipt(&mut self, sink: RelationId, receipt: Receipt) {
        let live = self.relations.get_mut(&sink);
        let Some(Live { outbox: Some(outbox), rejections, progress, .. }) = live else { return };
        let Some(progress) = &mut progress.sink else { return };
        self.current.touched.insert(sink);
        match receipt {
            Receipt::Taken { before, is_mirror } => {
                outbox.taken = outbox.taken.max(Some((before, is_mirror)));
                (progress.ceiling, progress.restored) = (None, false);
                if before > progress.acknowledged {
                    self.current.effects.push(Box::new(|_| fault::point("sink-after-acknowledge")));
                }
            }
            Receipt::Refused(rows) => {
                for (position, detail, payload) in rows {
                    if outbox.refused.insert(position) {
                        outbox.refused_changed = true;
                        rejections.push(Reason::Error, detail, payload);
                    }
                }
            }
        }
    }
}

impl Live {
    /// The warning for dropping a sink whose target does not have everything.
    pub fn undelivered(&self) -> Option<Notice> {
        let sink = self.progress.sink.as_ref()?;
        let (name, lag) = (&self.relation.name, sink.end - sink.acknowledged);
        let changes = if lag == 1 { "change" } else { "changes" };
        (lag > 0).then(|| {
            Notice::warning(format!("sink \"{name}\" was dropped with {lag} {changes} undelivered"))
        })
    }
}

/// 128 random bits, so that no sink takes up the position of another, in whichever database.
fn unique_id() -> String {
    // The standard library seeds its hashers from the operating system.
    let random = || RandomState::new().hash_one(SystemTime::now());
    format!("{:016x}{:016x}", random(), random())
}
