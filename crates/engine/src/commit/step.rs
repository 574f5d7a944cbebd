//! One step: some changes go through every view that they concern, in dependency order.

use std::collections::{BTreeMap, BTreeSet};

use freshet_dataflow::Step;
use freshet_sql::stream::TimeSource;
use freshet_sql::{Relation, RelationKind};
use freshet_store::Batch;
use freshet_types::{Changes, Error, RelationId, Result, SqlState, Timestamp, Workers, conform};

use super::committer::Committer;
use super::graph::Turn;
use super::live::Live;
use super::spread::Spread;
use super::warnings::Warnings;

/// The most that one view may emit in one step.
const MAX_OUTPUT_BYTES: usize = 1 << 30;
/// The bytes of new chunks are written ahead of their commit once there are this many.
const EARLY_BYTES: usize = 4 << 20;

/// What came of one relation's turn.
struct Done {
    id: RelationId,
    /// The changes of a view that others read.
    output: Vec<Changes>,
    output_bytes: usize,
    warnings: Warnings,
    batch: Batch,
}

impl Committer {
    /// Stores `changes`, and the changes that they and the moved watermarks cause in views. Returns
    /// the warnings, and the bytes of those changes. Nothing may be left gathered.
    pub fn step(
        &mut self,
        mut changes: BTreeMap<RelationId, Vec<Changes>>,
    ) -> Result<(Warnings, usize)> {
        debug_assert!(self.current.gathered.is_none());
        let Committer { relations, graph, current, subscribers, workers, .. } = self;
        let (watermarks, snapshot, now) = (&self.watermarks, &self.snapshot, self.head.arrival);
        let mut due = BTreeSet::new();
        for &id in changes.keys() {
            due.insert(Turn { wave: 0, id });
            due.extend(graph.readers(id));
        }
        for source in std::mem::take(&mut current.moved) {
            due.extend(graph.followers(source));
        }

        let (mut warnings, mut output_bytes) = (Warnings::default(), 0);
        while let Some(&Turn { wave, .. }) = due.first() {
            let later = due.split_off(&Turn { wave: wave + 1, id: RelationId(0) });
            let ids: Vec<_> = std::mem::replace(&mut due, later).iter().map(|it| it.id).collect();
            let rows = changes.values().flatten().map(Changes::len).sum();
            let spread = Spread::of(workers, ids.len(), rows);
            let step = Step { changes: &changes, watermarks, snapshot, first: false };
            let turns = spread.each(relations, &ids, |live| -> Result<Done> {
                let (id, mut warnings, mut batch) =
                    (live.relation.id, Default::default(), Batch::default());
                let (mut output, output_bytes) = live.run(step, &mut warnings)?;
                let pieces = changes.get(&id).unwrap_or(&output);
                live.store(pieces, subscribers.contains_key(&id), now, workers, &mut batch)?;
                if graph.readers(id).is_empty() {
                    output.clear();
                }
                Ok(Done { id, output, output_bytes, warnings, batch })
            });
            current.touched.extend(ids);
            current.rows += rows;
            for done in turns {
                let done = done?;
                current.batch.append(done.batch);
                warnings.add(done.warnings);
                output_bytes += done.output_bytes;
                if !done.output.is_empty() {
                    due.extend(graph.readers(done.id));
                    changes.insert(done.id, done.output);
                }
            }
        }
        if current.batch.bytes() >= EARLY_BYTES {
            current.ahead.start(&self.store, std::mem::take(&mut current.batch))?;
        }
        Ok((warnings, output_bytes))
    }

    /// Brings the arrival time up to the clock, unless the clock has gone back.
    pub fn advance_arrival(&mut self) {
        self.head.arrival = self.head.arrival.max(self.clock.now());
        if self.watermarks.advance(TimeSource::Arrival, self.head.arrival) {
            self.current.moved.insert(TimeSource::Arrival);
        }
    }

    /// Moves the watermark of `stream` up to `to`. Views act on it in the next step.
    pub fn advance_watermark(&mut self, stream: RelationId, to: Timestamp) {
        if let Some(live) = self.relations.get_mut(&stream)
            && self.watermarks.advance(TimeSource::Event(stream), to)
        {
            live.progress.watermark = Some(to);
            self.current.touched.insert(stream);
            self.current.moved.insert(TimeSource::Event(stream));
        }
    }
}

impl Live {
    /// Runs a view's operators, and returns its changes and their bytes.
    pub fn run(&mut self, step: Step, warnings: &mut Warnings) -> Result<(Vec<Changes>, usize)> {
        let Some(view) = &mut self.view else { return Ok((Vec::new(), 0)) };
        let Relation { schema, columns, name, .. } = &*self.relation;
        let (mut output, mut bytes) = (Vec::new(), 0);
        let stepped = view.dataflow.step(step, |changes| {
            bytes += changes.bytes();
            if bytes > MAX_OUTPUT_BYTES {
                let message =
                    format!("one batch of input made over {} GB of rows", MAX_OUTPUT_BYTES >> 30);
                return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                    .with_hint("Write fewer rows at a time, or aggregate in the view."));
            }
            let arrays = changes.rows().columns().iter().zip(columns);
            let arrays = arrays.map(|(array, column)| conform(array, &column.ty));
            output.push(changes.with_columns(schema, arrays.collect::<Result<_>>()?)?);
            Ok(())
        });
        let rejections = stepped.map_err(|error| error.with_context(format!("view {name}")))?;
        warnings.note(&self.relation, &rejections);
        self.rejections.append(rejections);
        Ok((output, bytes))
    }

    /// Takes in the relation's own changes. `batch` gets nothing that shows before a flush.
    pub fn store(
        &mut self,
        pieces: &[Changes],
        is_subscribed: bool,
        now: Timestamp,
        workers: &Workers,
        batch: &mut Batch,
    ) -> Result<()> {
        let pieces: Vec<_> = pieces.iter().filter(|changes| !changes.is_empty()).collect();
        if is_subscribed {
            pieces.iter().for_each(|changes| self.capture(changes));
        }
        match (&mut self.outbox, &self.relation.kind) {
            (Some(outbox), _) => pieces.iter().try_for_each(|changes| outbox.add(changes, batch)),
            // A table's rows came encoded, and are stored already.
            (None, RelationKind::Table(_)) => Ok(()),
            (None, _) => self.rows.apply(pieces, now, workers, batch),
        }
    }
}
