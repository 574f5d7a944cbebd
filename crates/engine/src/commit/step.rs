//! One step: some changes go through every view that they concern, in dependency order.

use std::collections::BTreeMap;

use freshet_dataflow::{Reason, Rejections, Step};
use freshet_sql::stream::TimeSource;
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Changes, Error, Notice, RelationId, Result, SqlState, Timestamp, conform};

use super::committer::Committer;
use super::live::Live;

/// The most that one view may emit in one step.
const MAX_OUTPUT_BYTES: usize = 1 << 30;
/// The bytes of new chunks are written ahead of their commit once there are this many.
const EARLY_BYTES: usize = 4 << 20;

impl Committer {
    /// Stores `changes`, and the changes that they and the moved watermarks cause in views.
    pub fn step(&mut self, mut changes: BTreeMap<RelationId, Vec<Changes>>) -> Result<Warnings> {
        let moved = std::mem::take(&mut self.current.moved);
        let mut warnings = Warnings::default();
        // A view's id is greater than those of its inputs.
        for (&id, live) in &mut self.relations {
            let is_concerned = live.view.as_ref().is_some_and(|view| {
                view.inputs.iter().any(|input| changes.contains_key(input))
                    || !view.time_sources.is_disjoint(&moved)
            });
            if is_concerned {
                let (watermarks, snapshot) = (&self.watermarks, &self.snapshot);
                let step = Step { changes: &changes, watermarks, snapshot, first: false };
                let output = live.run(step, &mut warnings)?;
                self.current.touched.insert(id);
                changes.extend((!output.is_empty()).then_some((id, output)));
            }
        }
        for (id, pieces) in changes {
            self.store_changes(id, &pieces)?;
        }
        if self.current.batch.bytes() >= EARLY_BYTES {
            let chunks = std::mem::replace(&mut self.current.batch, self.store.batch());
            self.current.ahead.start(&self.store, chunks)?;
        }
        Ok(warnings)
    }

    pub fn store_changes(&mut self, id: RelationId, pieces: &[Changes]) -> Result<()> {
        let live = self.relations.get_mut(&id).ok_or_else(super::committer::dropped)?;
        self.current.touched.insert(id);
        for changes in pieces.iter().filter(|changes| !changes.is_empty()) {
            if let Some(outbox) = &mut live.outbox {
                outbox.add(changes, &mut self.current.batch)?;
            } else if !matches!(live.relation.kind, RelationKind::Table(_)) {
                // A table's rows came encoded, and are stored already.
                live.rows.apply(changes, self.head.arrival, &mut self.current.batch)?;
            }
            if self.subscribers.contains_key(&id) {
                live.capture(changes);
            }
        }
        Ok(())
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
    /// Runs a view's operators, and returns its changes.
    pub fn run(&mut self, step: Step, warnings: &mut Warnings) -> Result<Vec<Changes>> {
        let Some(view) = &mut self.view else { return Ok(Vec::new()) };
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
        Ok(output)
    }
}

/// What a writer is told of the rows that views set aside: per view and reason, the view's name,
/// how many, and the detail of one.
#[derive(Default)]
pub(super) struct Warnings(BTreeMap<(RelationId, Reason), (String, u64, String)>);

impl Warnings {
    fn note(&mut self, view: &Relation, rejections: &Rejections) {
        for reason in Reason::ALL.into_iter().filter(|&reason| rejections.count(reason) > 0) {
            let example = rejections.newest().find(|rejection| rejection.reason == reason);
            let detail = example.map(|example| example.detail.clone()).unwrap_or_default();
            let warning = (view.name.to_string(), rejections.count(reason), detail);
            self.add(Warnings([((view.id, reason), warning)].into()));
        }
    }

    pub fn add(&mut self, more: Warnings) {
        for (key, warning) in more.0 {
            let count = warning.1;
            self.0.entry(key).and_modify(|known| known.1 += count).or_insert(warning);
        }
    }

    pub fn into_notices(self) -> Vec<Notice> {
        let notices = self.0.into_iter().map(|((_, reason), (view, count, detail))| {
            let rows =
                if count == 1 { "1 row was".to_owned() } else { format!("{count} rows were") };
            let fate = if reason == Reason::Late { "late for" } else { "left out of" };
            Notice::warning(format!("{rows} {fate} view \"{view}\": {detail}"))
                .with_hint("See freshet.rejected_rows.")
        });
        notices.collect()
    }
}
