//! Which views have failed, and which wait for them.
//!
//! A failed view stands still, with the rows that it had passed on. What is behind it goes on
//! following its other inputs, but under the watermarks of the moment of failure, so that it closes
//! no window for which rows may be missing. The rebuilt view then has only to pass on what differs.
//! Until then, none of them is read.

use std::collections::BTreeMap;

use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_sql::{Catalog, Relation, RelationKind};
use freshet_store::Snapshot;
use freshet_types::{Error, RelationId, Result, SqlState, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Head, Progress};
use crate::health::in_full;

/// The most characters of a cause that are kept.
const MAX_CAUSE_CHARS: usize = 2000;
/// Stands for arrival time among the ids of streams.
const ARRIVAL: RelationId = RelationId(0);

/// What is stored of a failed view.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Failure {
    cause: String,
    /// Whether its stored rows may be other than those that it has passed on.
    pub rows_lost: bool,
    /// Those up to which it had passed on everything.
    watermarks: Vec<(RelationId, Timestamp)>,
}

impl Failure {
    /// A failure at the watermarks in `snapshot`, or at those of `later` where it has any.
    pub fn at(
        cause: &Error,
        catalog: &Catalog,
        snapshot: &Snapshot,
        later: &Watermarks,
    ) -> Result<Failure> {
        let arrival = later.get(TimeSource::Arrival).unwrap_or(Head::load(snapshot)?.arrival);
        let mut watermarks = vec![(ARRIVAL, arrival)];
        for stream in catalog.relations().filter(|it| matches!(it.kind, RelationKind::Stream(_))) {
            let stored = Progress::load(snapshot, stream.id)?.watermark;
            let watermark = later.get(TimeSource::Event(stream.id)).or(stored);
            watermarks.extend(watermark.map(|watermark| (stream.id, watermark)));
        }
        let cause = in_full(cause).chars().take(MAX_CAUSE_CHARS).collect();
        Ok(Failure { cause, rows_lost: false, watermarks })
    }

    /// That of `view` in `snapshot`: the `stored` one, or the one that this build's plan for it is.
    pub fn at_start(
        view: &Relation,
        stored: Option<Failure>,
        catalog: &Catalog,
        snapshot: &Snapshot,
    ) -> Result<Option<Failure>> {
        let Some(misplanned) = &view.misplanned else { return Ok(stored) };
        let cause = Error::internal("this version of Freshet would misread what it has stored");
        let new = || Failure::at(&cause, catalog, snapshot, &Watermarks::default());
        let mut failure = stored.map_or_else(new, Ok)?;
        failure.rows_lost |= !misplanned.rows_are_readable;
        Ok(Some(failure))
    }

    /// This failure, in a view that was being held back by `trouble`.
    pub fn behind(self, trouble: &Trouble) -> Failure {
        Failure { watermarks: trouble.held_at.clone(), ..self }
    }
}

/// Why one view, sink or index is not up to date.
pub(crate) struct Trouble {
    /// If not, it waits for one that has.
    pub has_failed: bool,
    /// What its readers are told.
    pub error: Error,
    /// The watermarks that its operators are given.
    pub watermarks: Watermarks,
    /// Whether it still changes, by an input that goes on.
    pub is_fed: bool,
    /// Whether a relation that it looks up is out of date.
    pub has_stale_lookup: bool,
    held_at: Vec<(RelationId, Timestamp)>,
    /// The title of the failed view, and the cause.
    origin: (String, String),
}

impl Trouble {
    /// The word for it in the system tables.
    pub fn status(&self) -> &'static str {
        if self.has_failed { "failed" } else { "waiting" }
    }
}

/// The troubles of all relations at one instant. Mostly there are none.
#[derive(Default)]
pub(crate) struct Failures(BTreeMap<RelationId, Trouble>);

impl Failures {
    /// Those in `snapshot`.
    pub fn load(catalog: &Catalog, snapshot: &Snapshot) -> Result<Failures> {
        let mut views = Vec::new();
        for view in catalog.relations().filter(|it| it.plan().is_some()) {
            let stored = Progress::load(snapshot, view.id)?.failure;
            views.push((view, Failure::at_start(view, stored, catalog, snapshot)?));
        }
        Ok(Failures::of(views.iter().map(|(view, failure)| (view.as_ref(), failure.as_ref()))))
    }

    /// Follows each failure downstream. Each of `relations` comes after its inputs.
    pub fn of<'a>(
        relations: impl Iterator<Item = (&'a Relation, Option<&'a Failure>)>,
    ) -> Failures {
        let mut failures = Failures::default();
        for (relation, failure) in relations {
            let trouble = match failure {
                Some(failure) => Some(failed(relation, failure)),
                None if failures.0.is_empty() => None,
                None => failures.waiting(relation),
            };
            failures.0.extend(trouble.map(|trouble| (relation.id, trouble)));
        }
        failures
    }

    #[inline]
    pub fn get(&self, relation: RelationId) -> Option<&Trouble> {
        self.0.get(&relation)
    }

    pub fn iter(&self) -> impl Iterator<Item = (RelationId, &Trouble)> {
        self.0.iter().map(|(&id, trouble)| (id, trouble))
    }

    /// Fails unless the rows of `relation` are up to date.
    #[inline]
    pub fn check(&self, relation: RelationId) -> Result<()> {
        self.get(relation).map_or(Ok(()), |trouble| Err(trouble.error.clone()))
    }

    /// Whether the log of `sink` may hold what was computed from rows that are out of date.
    pub fn holds_back(&self, sink: RelationId) -> bool {
        self.get(sink).is_some_and(|trouble| trouble.is_fed)
    }

    fn waiting(&self, view: &Relation) -> Option<Trouble> {
        let (plan, inputs) = view.plan().map(|plan| (plan, plan.inputs()))?;
        // Watermarks only rise, so those of the earliest failure are the least, all of them.
        let troubles = inputs.iter().filter_map(|&input| self.get(input));
        let first = troubles.reduce(|a, b| if is_earlier(b, a) { b } else { a })?;
        let (title, cause) = &first.origin;
        let message = format!("{} is waiting for {title}, which has failed: {cause}", view.title());
        Some(Trouble {
            has_failed: false,
            error: Error::new(first.error.state(), message)
                .with_hint(first.error.hint().unwrap_or_default()),
            watermarks: first.watermarks.clone(),
            is_fed: inputs.iter().any(|&input| self.get(input).is_none_or(|it| it.is_fed)),
            has_stale_lookup: plan.looked_up().iter().any(|input| self.0.contains_key(input)),
            held_at: first.held_at.clone(),
            origin: first.origin.clone(),
        })
    }
}

fn failed(view: &Relation, Failure { cause, watermarks: held_at, .. }: &Failure) -> Trouble {
    let title = view.title();
    let hint = match view.sink() {
        Some(_) => "Drop the sink and create it again.".to_owned(),
        None => format!("Rebuild it with REFRESH MATERIALIZED VIEW {}.", view.name.to_sql(false)),
    };
    let message = format!("{title} has failed: {cause}");
    let mut watermarks = Watermarks::default();
    for &(stream, watermark) in held_at {
        watermarks.advance(source(stream), watermark);
    }
    Trouble {
        has_failed: true,
        error: Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).with_hint(hint),
        watermarks,
        is_fed: false,
        has_stale_lookup: false,
        held_at: held_at.clone(),
        origin: (title, cause.clone()),
    }
}

fn is_earlier(one: &Trouble, other: &Trouble) -> bool {
    let is_ahead = |&(stream, at): &(_, _)| one.watermarks.get(source(stream)) < Some(at);
    other.held_at.iter().any(is_ahead)
}

fn source(stream: RelationId) -> TimeSource {
    if stream == ARRIVAL { TimeSource::Arrival } else { TimeSource::Event(stream) }
}
