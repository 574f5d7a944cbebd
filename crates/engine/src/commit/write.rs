//! Taking one transaction, or one batch of a source, into the commit under way.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use freshet_dataflow::Reason;
use freshet_sql::Relation;
use freshet_store::{RowEdits, Space};
use freshet_types::{Changes, Error, Packed, RelationId, Result, SqlState, Timestamp, row};

use super::arrival::arrive;
use super::committer::Committer;
use super::step::Warnings;
use super::{Flow, SourceProgress, Spool, WriteSet};
use crate::sources::check_writable;

/// The most rows of a stream that go through the views at a time. Smaller batches are gathered up
/// to half of this, or to [`STEP_BYTES`], since each step loads and stores its groups once.
const STEP_ROWS: usize = 262_144;
const STEP_BYTES: usize = 16 << 20;

/// The watermark of a stream that has ended: 9999-12-31, the last day that most clients can show.
const END_OF_TIME: Timestamp = Timestamp(253_402_214_400_000_000);

/// A key of a table, with its row before and after.
type Replacement<'a> = (&'a [u8], Option<&'a [u8]>, Option<&'a [u8]>);

impl Committer {
    /// Applies `writes` and answers their request. One that is refused leaves the commit as it was;
    /// an error fails the whole of it.
    pub fn write(&mut self, writes: WriteSet) -> Result<()> {
        if let Err(refusal) = self.check(&writes) {
            self.broken_sources.extend(writes.source.map(|source| source.relation));
            self.answer(Err(refusal));
            return Ok(());
        }
        let mut warnings = Warnings::default();
        // Table changes come first, so that the same transaction's stream rows meet them.
        let mut tables = BTreeMap::new();
        if let Some(source) = &writes.source {
            self.live(source.relation)?.set_partitions(source.partitions);
            if !writes.edits.is_empty() {
                tables.insert(source.relation, self.edit_table(source.relation, &writes.edits)?);
            }
        }
        for (&table, changes) in &writes.tables {
            let changes = changes.iter();
            let changes =
                changes.map(|(key, it)| (&key[..], it.before.as_deref(), it.after.as_deref()));
            tables.insert(table, self.change_table(table, changes)?);
        }
        if !tables.is_empty() {
            warnings.add(self.step(tables)?);
        }
        for (&stream, rows) in &writes.streams {
            let partition = writes.source.as_ref().map(|source| source.partition);
            self.append(stream, partition, rows, &mut warnings)?;
        }
        if let Some(source) = writes.source {
            self.note_source(source)?;
        }
        self.answer(Ok(warnings.into_notices()));
        Ok(())
    }

    fn check(&mut self, writes: &WriteSet) -> Result<()> {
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
        for (&table, changes) in &writes.tables {
            let snapshot = self.snapshot.clone();
            let live = self.live(table)?;
            check_writable(&live.relation)?;
            if writes.widths.get(&table).is_some_and(|&it| it != live.relation.columns.len()) {
                return Err(conflict(format!("A column was added to \"{}\".", live.relation.name)));
            }
            let keys: Packed = changes.keys().map(|key| &key[..]).collect();
            let expected: Vec<_> =
                changes.values().map(|change| change.before.as_deref()).collect();
            let mut holds: Vec<_> = expected.iter().map(Option::is_none).collect();
            snapshot.get_many(Space::rows(table), &keys, |at, row| {
                holds[at] = expected[at] == Some(row);
            })?;
            let is_unchanged = |(at, key)| match live.rows.pending(key) {
                Some(row) => row == expected[at],
                None => holds[at],
            };
            if !keys.iter().enumerate().all(is_unchanged) {
                let name = &live.relation.name;
                return Err(conflict(format!(
                    "Another transaction changed the same row of \"{name}\"."
                )));
            }
        }
        Ok(())
    }

    /// Looks up the rows that a source's edits replace, and changes its table.
    fn edit_table(&mut self, table: RelationId, edits: &RowEdits) -> Result<Vec<Changes>> {
        let (mut replaced, mut places) = (Packed::new(), vec![None; edits.len()]);
        let mut note = |at: usize, row: Option<&[u8]>| {
            places[at] = row.map(|_| replaced.len());
            replaced.extend(row);
        };
        if self.live(table)?.progress.rows > 0 {
            self.snapshot
                .get_many(Space::rows(table), edits.keys(), |at, row| note(at, Some(row)))?;
        }
        let rows = &self.live(table)?.rows;
        for (at, key) in edits.keys().iter().enumerate() {
            if let Some(row) = rows.pending(key) {
                note(at, row);
            }
        }
        let before = places.into_iter().map(|place| place.map(|place| replaced.get(place)));
        let changes = edits.iter().zip(before).map(|((key, after), before)| (key, before, after));
        self.change_table(table, changes)
    }

    /// Stores `changes`, and returns them as columns if a view or a subscriber wants them.
    fn change_table<'a>(
        &mut self,
        table: RelationId,
        changes: impl Iterator<Item = Replacement<'a>>,
    ) -> Result<Vec<Changes>> {
        let mut views = self.relations.values().filter_map(|live| live.view.as_ref());
        let is_read =
            self.subscribers.contains_key(&table) || views.any(|view| view.inputs.contains(&table));
        let live = self.live(table)?;
        let (mut old, mut new) = (Vec::new(), Vec::new());
        for (key, before, after) in changes.filter(|(_, before, after)| before != after) {
            live.rows.replace(key, before, after);
            if is_read {
                old.extend(before);
                new.extend(after);
            }
        }
        if !is_read {
            return Ok(Vec::new());
        }
        let weights = [vec![-1; old.len()], vec![1; new.len()]].concat();
        let Relation { schema, columns, .. } = &*live.relation;
        let types: Vec<_> = columns.iter().map(|column| column.ty.arrow()).collect();
        let columns = row::decode(&types, old.into_iter().chain(new))?;
        Ok(vec![Changes::weighted(Changes::batch(schema, columns, weights.len())?, weights)])
    }

    /// Appends rows that came through `partition` of the stream's source, or else from a session.
    fn append(
        &mut self,
        id: RelationId,
        partition: Option<usize>,
        rows: &Spool,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let heard_until = self.heard_until;
        let mut front = self.live(id)?.front(partition, heard_until);
        let (now, stream) = (self.head.arrival, self.live(id)?.relation.clone());
        let (mut gathered, mut count, mut bytes) = (Vec::<RecordBatch>::new(), 0, 0);
        let mut batches = rows.batches().peekable();
        while let Some(batch) = batches.next().transpose()? {
            count += batch.num_rows();
            bytes += batch.get_array_memory_size();
            // The rows may be older than a column.
            gathered.push(stream.fit(Changes::inserts(batch))?.rows().clone());
            if count < STEP_ROWS / 2 && bytes < STEP_BYTES && batches.peek().is_some() {
                continue;
            }
            let all = concat_batches(&stream.schema, &std::mem::take(&mut gathered))?;
            for first in (0..count).step_by(STEP_ROWS) {
                let rows = all.slice(first, STEP_ROWS.min(count - first));
                let changes = arrive(&stream, rows, now, &mut front)?;
                if front.stream > i64::MIN {
                    self.advance_watermark(id, Timestamp(front.stream));
                }
                warnings.add(self.step([(id, vec![changes])].into())?);
            }
            (count, bytes) = (0, 0);
        }
        if rows.rows() > 0 {
            self.live(id)?.note_rows(partition, &front, now);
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
            self.advance_watermark(source.relation, END_OF_TIME);
        }
        Ok(())
    }
}

fn conflict(detail: String) -> Error {
    let message = "could not serialize access due to concurrent update";
    Error::new(SqlState::SERIALIZATION_FAILURE, message)
        .with_detail(detail)
        .with_hint("Run the transaction again.")
}
