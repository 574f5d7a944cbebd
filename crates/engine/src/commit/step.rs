//! One step: some changes go through every view that they concern, in dependency order.

use std::collections::{BTreeMap, BTreeSet};

use freshet_dataflow::Step;
use freshet_sql::stream::TimeSource;
use freshet_sql::{Catalog, Relation, RelationKind};
use freshet_store::Batch;
use freshet_types::{Changes, Error, RelationId, Result, SqlState, Timestamp, Workers, conform};

use super::committer::Committer;
use super::fail::{Damage, contained};
use super::graph::Turn;
use super::live::Live;
use super::spread::Spread;
use super::warnings::Warnings;
use crate::fault;

/// The bytes of new chunks are written ahead of their commit once there are this many.
const EARLY_BYTES: usize = 4 << 20;

/// The changes of each relation in one step.
pub(super) type AllChanges = BTreeMap<RelationId, Vec<Changes>>;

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
    pub fn step(&mut self, changes: AllChanges) -> Result<(Warnings, usize)> {
        debug_assert!(self.current.gathered.is_none());
        let (mut due, moved) = (BTreeSet::new(), std::mem::take(&mut self.current.moved));
        for &id in changes.keys() {
            due.insert(Turn { wave: 0, id });
            due.extend(self.graph.readers(id));
        }
        for &source in &moved {
            due.extend(self.graph.followers(source));
        }
        let outcome = self.run_waves(changes, due)?;
        for (source, to) in moved.iter().filter_map(|&it| Some((it, self.watermarks.get(it)?))) {
            self.current.stepped.advance(source, to);
        }
        Ok(outcome)
    }

    /// Gives their turns to the relations that are `due`, and to the readers of what they change.
    pub fn run_waves(
        &mut self,
        mut changes: AllChanges,
        mut due: BTreeSet<Turn>,
    ) -> Result<(Warnings, usize)> {
        let (mut warnings, mut output_bytes, has_rows) =
            (Warnings::default(), 0, !changes.is_empty());
        while let Some(&Turn { wave, .. }) = due.first() {
            let later = due.split_off(&Turn { wave: wave + 1, id: RelationId(0) });
            let ids: Vec<_> = std::mem::replace(&mut due, later).iter().map(|it| it.id).collect();
            for done in self.run_wave(ids, &changes) {
                let done = match done {
                    Ok(done) => done,
                    Err(failure) => {
                        self.fail_in_step(failure, has_rows, &mut warnings)?;
                        continue;
                    }
                };
                self.current.batch.append(done.batch);
                warnings.add(self.fills.for_writers(done.id, done.warnings));
                output_bytes += done.output_bytes;
                if !done.output.is_empty() {
                    due.extend(self.graph.readers(done.id));
                    changes.insert(done.id, done.output);
                }
            }
        }
        self.fills.note_step(&changes, &self.watermarks);
        if self.current.batch.bytes() >= EARLY_BYTES {
            self.current.ahead.start(&self.store, std::mem::take(&mut self.current.batch))?;
        }
        Ok((warnings, output_bytes))
    }

    /// Gives their turns, side by side, to the relations with these ascending `ids`.
    fn run_wave(
        &mut self,
        ids: Vec<RelationId>,
        changes: &AllChanges,
    ) -> Vec<Result<Done, (RelationId, Error, Damage)>> {
        let Committer { relations, graph, current, subscribers, workers, fills, .. } = self;
        let (snapshot, catalog, now) = (&self.snapshot, &*self.catalog, self.head.arrival);
        let held = current.switch.as_ref().map_or(&graph.failures, |switch| &switch.held);
        let (present, rows) =
            (&self.watermarks, changes.values().flatten().map(Changes::len).sum());
        let followed: Vec<_> = ids.iter().copied().filter(|&id| fills.follows(id)).collect();
        let turns = Spread::of(workers, ids.len(), rows).each(relations, &ids, |live| {
            let (id, mut warnings, mut batch) =
                (live.relation.id, Warnings::default(), Batch::default());
            let watermarks = held.get(id).map_or(present, |trouble| &trouble.watermarks);
            let ran = contained(|| {
                if graph.failures.get(id).is_some_and(|trouble| trouble.has_stale_lookup) {
                    live.check_no_stream_rows(changes, catalog)?;
                }
                fault::view_step(&live.relation.name.name);
                let now = watermarks.get(TimeSource::Arrival);
                let step =
                    Step { changes, watermarks, now, snapshot, first: false, first_lookup: false };
                live.run(step, &mut warnings)
            });
            let (mut output, output_bytes) = ran.map_err(|error| (id, error, Damage::State))?;
            let pieces = changes.get(&id).unwrap_or(&output);
            live.note_marks(pieces, watermarks);
            let is_subscribed = subscribers.contains_key(&id);
            contained(|| live.store(pieces, is_subscribed, now, workers, &mut batch))
                .map_err(|error| (id, error, Damage::Rows))?;
            if graph.readers(id).is_empty() && !followed.contains(&id) {
                output.clear();
            }
            Ok(Done { id, output, output_bytes, warnings, batch })
        });
        current.touched.extend(ids);
        current.rows += rows;
        turns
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
        let widened = self.widened(step.changes)?;
        let step = Step { changes: widened.as_ref().unwrap_or(step.changes), ..step };
        let Some(view) = &mut self.view else { return Ok((Vec::new(), 0)) };
        let Relation { schema, columns, name, .. } = &*self.relation;
        let (mut output, mut bytes) = (Vec::new(), 0);
        let stepped = view.dataflow.step(step, |changes| {
            bytes += changes.bytes();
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

    /// Fails if rows of a stream have come, for a view whose lookup is out of date: no later
    /// difference could mend what they would be joined to.
    fn check_no_stream_rows(&self, changes: &AllChanges, catalog: &Catalog) -> Result<()> {
        let mut inputs = self.view.iter().flat_map(|view| &view.inputs);
        let is_stream_fed = |id| catalog.get(id).is_none_or(|it| it.properties.stream_fed);
        if !inputs.any(|&input| changes.contains_key(&input) && is_stream_fed(input)) {
            return Ok(());
        }
        let message = "rows came while a view that it looks up had failed";
        Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message))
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
        self.tally.count(pieces.iter().map(|changes| changes.len()).sum());
        if is_subscribed {
            pieces.iter().for_each(|changes| self.captured.push(changes));
        }
        match (&mut self.outbox, &self.relation.kind) {
            (Some(outbox), _) => pieces.iter().try_for_each(|changes| outbox.add(changes, batch)),
            // A table's rows came encoded, and are stored already.
            (None, RelationKind::Table(_)) => Ok(()),
            (None, _) => self.rows.apply(pieces, now, workers, batch),
        }
    }
}
