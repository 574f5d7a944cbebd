//! Taking one transaction, or one batch of a source, into the commit under way.

use std::collections::BTreeMap;
use std::ops::Range;

use freshet_dataflow::Reason;
use freshet_types::{Changes, Error, RelationId, Result, SqlState, Timestamp};

use super::arrival::arrive;
use super::committer::{Committer, Waiter};
use super::{Flow, SourceProgress, Spool, WriteSet};
use crate::budget::MB;

/// The watermark of a stream that has ended: 9999-12-31, the last day that most clients can show.
const END_OF_TIME: Timestamp = Timestamp(253_402_214_400_000_000);

/// The most rows in one piece of a step.
const PIECE_ROWS: usize = 1 << 18;
/// A transaction of more bytes shares its commit with no other write.
const LARGE_BYTES: usize = 2 * MB;

impl WriteSet {
    /// Whether it may change more than a commit can hold. It must then fail alone.
    pub fn needs_own_commit(&self) -> bool {
        self.source.is_none() && self.bytes() > LARGE_BYTES
    }
}

impl Committer {
    /// Applies `writes` and answers their request. One that is refused leaves the commit as it was;
    /// an error fails the whole of it.
    pub fn write(&mut self, writes: &mut WriteSet) -> Result<()> {
        if let Err(refusal) = self.check(writes) {
            self.broken_sources.extend(writes.source.as_ref().map(|source| source.relation));
            self.answer(Err(refusal));
            return Ok(());
        }
        let writer = writes.source.is_none().then_some(self.current.writer);
        if let Some((key, answer)) = writes.keyed.as_deref() {
            self.current.keyed.insert(*key, (self.current.writer, answer.clone()));
        }
        // Table changes come first, so that the same transaction's stream rows meet them.
        let mut tables = BTreeMap::new();
        if let Some(source) = &writes.source {
            self.live(source.relation)?.set_partitions(source.partitions);
            if !writes.edits.is_empty() {
                tables.insert(source.relation, self.edit_table(source.relation, &writes.edits)?);
            }
        }
        for (&table, changes) in &writes.tables {
            tables.insert(table, self.change_table(table, changes.iter())?);
        }
        self.step_tables(tables, writer)?;
        for (&stream, rows) in &writes.streams {
            let partition = writes.source.as_ref().map(|source| source.partition);
            self.append(stream, partition, rows, writer)?;
            if let Some(appetite) = &writes.appetite {
                appetite
                    .set(self.live(stream)?.step_rows * rows.memory().div_ceil(rows.rows().max(1)));
            }
        }
        writes.source.take().map_or(Ok(()), |source| self.note_source(source))
    }

    /// Puts into the batch what the writers that have idempotency keys will be told.
    pub fn store_answers(&mut self) -> Result<()> {
        for (key, (writer, mut answer)) in std::mem::take(&mut self.current.keyed) {
            if let Some(Waiter { answer: Ok(notices), warnings, .. }) =
                self.current.waiters.get_mut(writer)
            {
                notices.extend(std::mem::take(warnings).into_notices());
                answer.warnings =
                    notices.iter().map(|it| (it.message.clone(), it.hint.clone())).collect();
            }
            answer.at = self.clock.now();
            key.store(&answer, &mut self.current.batch)?;
        }
        Ok(())
    }

    fn check(&mut self, writes: &WriteSet) -> Result<()> {
        self.store.check_room()?;
        if let Some((key, _)) = writes.keyed.as_deref()
            && (self.current.keyed.contains_key(key)
                || key.answer(&self.snapshot, self.clock.now())?.is_some())
        {
            let message = "another request with the same idempotency key came first";
            return Err(Error::new(SqlState::SERIALIZATION_FAILURE, message));
        }
        let source = writes.source.as_ref().map(|source| source.relation);
        for &stream in writes.streams.keys().chain(&source) {
            self.live(stream)?;
        }
        if let Some(source) = &writes.source {
            if source.is_first {
                self.broken_sources.remove(&source.relation);
            } else if self.broken_sources.contains(&source.relation) {
                let message = "an earlier write of this source failed";
                return Err(Error::new(SqlState::IO_ERROR, message));
            }
            return Ok(());
        }
        self.check_tables(writes)
    }

    fn step_tables(
        &mut self,
        mut tables: BTreeMap<RelationId, Vec<Changes>>,
        writer: Option<usize>,
    ) -> Result<()> {
        tables.retain(|_, pieces| !pieces.is_empty());
        let Some((&table, pieces)) = tables.first_key_value() else { return Ok(()) };
        // Insertions have distinct keys, so those of several writes are as good as one batch.
        if let ([inserts], 1) = (&pieces[..], tables.len())
            && inserts.weights().is_none()
        {
            return self.in_pieces(table, inserts.len(), writer, |this, rows| {
                let piece = inserts.slice(rows);
                this.make_way(table, &piece, writer)?;
                this.gather(table, piece, writer)
            });
        }
        self.step_gathered()?;
        let (warnings, _) = self.step(tables)?;
        self.warn(writer, warnings);
        Ok(())
    }

    /// Appends rows that came through `partition` of the stream's source, or else from a session.
    fn append(
        &mut self,
        id: RelationId,
        partition: Option<usize>,
        rows: &Spool,
        writer: Option<usize>,
    ) -> Result<()> {
        let heard_until = self.heard_until;
        let mut front = self.live(id)?.front(partition, heard_until);
        let (now, stream) = (self.head.arrival, self.live(id)?.relation.clone());
        for batch in rows.batches() {
            // The rows may be older than a column.
            let all = stream.fit(Changes::inserts(batch?))?;
            self.in_pieces(id, all.len(), writer, |this, rows| {
                let rows = all.slice(rows);
                let changes = arrive(&stream, rows, this.current.next_row, now, &mut front)?;
                this.current.next_row = this.current.next_row.wrapping_add(changes.len() as u32);
                this.make_way(id, &changes, writer)?;
                if front.stream > i64::MIN {
                    this.advance_watermark(id, Timestamp(front.stream));
                }
                this.gather(id, changes, writer)
            })?;
        }
        if rows.rows() > 0 {
            self.live(id)?.note_rows(partition, &front, now);
        }
        Ok(())
    }

    /// Has `gather` take `count` new rows of `id`, at most a step's worth at a time.
    fn in_pieces(
        &mut self,
        id: RelationId,
        count: usize,
        writer: Option<usize>,
        mut gather: impl FnMut(&mut Committer, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let is_alone = writer.is_some() && self.current.waiters.len() == 1;
        let mut first = 0;
        while first < count {
            let end = count.min(first + self.live(id)?.step_rows.min(PIECE_ROWS));
            gather(self, first..end)?;
            if is_alone && self.current.gathered.is_none() {
                self.check_size()?;
            }
            first = end;
        }
        Ok(())
    }

    fn note_source(&mut self, source: SourceProgress) -> Result<()> {
        let now = self.head.arrival;
        self.current.touched.insert(source.relation);
        let live = self.live(source.relation)?;
        live.progress.rows_read += source.rows_read;
        live.progress.finished = matches!(source.flow, Flow::Finished { .. });
        live.note_flow(&source, now);
        if source.position.is_some() {
            live.progress.position = source.position;
        }
        for (detail, payload) in source.rejected {
            live.rejections.push(Reason::Decode, detail, payload);
        }
        if source.flow == (Flow::Finished { closes_windows: true })
            && live.watermark_delay().is_some()
        {
            self.step_others(source.relation)?;
            self.advance_watermark(source.relation, END_OF_TIME);
        }
        Ok(())
    }
}
