//! The dependants that get the difference between two versions of a view, and whether they can.
//!
//! The catalog has seen to it that their operators suit both versions. But operators also rely on
//! promises about rows to come: that none is taken back, that none falls into a window that has
//! closed, that they come in their order. A difference may break any of these.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::TimestampMicrosecondType;
use freshet_sql::stream::{Operation, TimeSource, Watermarks};
use freshet_sql::{Downstream, Relation, Retention};
use freshet_types::{Changes, Error, RelationId, Result, Timestamp};

use super::difference::Part;
use crate::commit::committer::Committer;
use crate::version::Failures;

pub(super) struct Audience {
    old: Arc<Relation>,
    /// Whether both versions only append.
    appends: bool,
    /// Those that read the view itself.
    pub readers: Vec<Arc<Relation>>,
    /// Those, and all that is behind them.
    pub reached: BTreeMap<RelationId, Arc<Relation>>,
    /// Set if a sink that only appends is to ignore the rows that are taken back.
    spares_sinks: bool,
    frontiers: Vec<Frontier>,
}

/// How far a dependant has closed what follows one column.
struct Frontier {
    dependant: Arc<Relation>,
    column: usize,
    open_from: i64,
    watermark: Timestamp,
}

impl Audience {
    /// Those behind `old`, of which some may be `held` at earlier watermarks.
    pub fn of(
        committer: &Committer,
        old: &Arc<Relation>,
        new: &Relation,
        held: &Failures,
    ) -> Audience {
        let readers = |id| {
            let turns = committer.graph.readers(id).iter();
            turns.filter_map(|turn| Some(committer.relations.get(&turn.id)?.relation.clone()))
        };
        let (mut reached, mut pending) = (BTreeMap::new(), Vec::from_iter(readers(old.id)));
        while let Some(dependant) = pending.pop() {
            let id = dependant.id;
            if reached.insert(id, dependant).is_none() {
                pending.extend(readers(id));
            }
        }
        let frontiers = reached.values().flat_map(|dependant| {
            let trouble = held.get(dependant.id);
            frontiers(old, dependant, trouble.map_or(&committer.watermarks, |it| &it.watermarks))
        });
        Audience {
            frontiers: frontiers.collect(),
            old: old.clone(),
            appends: old.properties.append_only && new.properties.append_only,
            readers: readers(old.id).collect(),
            reached,
            spares_sinks: new.downstream == Downstream::Rebuild,
        }
    }

    /// Fails unless all of them can take `part`.
    pub fn check(&self, part: &Part) -> Result<()> {
        let (Part::Removed(rows) | Part::Added(rows) | Part::Appended(rows)) = part else {
            return Ok(());
        };
        let append_only = self.old.properties.append_only;
        let needs_all = |reader: &&Arc<Relation>| !(self.spares_sinks && reader.is_plain_sink());
        if let (Part::Removed(_), true) = (part, append_only)
            && let Some(reader) = self.readers.iter().find(needs_all)
        {
            let why = "relies on its rows being only appended, and the new version lacks some";
            return Err(self.refusal(reader, why));
        }
        if let (Part::Added(_), true) = (part, append_only)
            && let Some(dependant) = self.reached.values().find(|it| folds(it))
        {
            let why = "folds rows in their order, and the new version has others among them";
            return Err(self.refusal(dependant, why));
        }
        match self.frontiers.iter().find(|frontier| frontier.is_crossed_by(rows)) {
            Some(Frontier { dependant, .. }) => {
                Err(self.refusal(dependant, "has closed windows in which the new version differs"))
            }
            None => Ok(()),
        }
    }

    pub fn refusal(&self, dependant: &Relation, why: &str) -> Error {
        self.old.needed_by(dependant, why, self.appends)
    }
}

impl Frontier {
    fn is_crossed_by(&self, rows: &Changes) -> bool {
        let times = rows.rows().column(self.column).as_primitive_opt::<TimestampMicrosecondType>();
        let Some(times) = times else { return true };
        // A row that came later than this watermark is known by its mark to be late.
        let is_marked =
            |row: usize| rows.marks().is_some_and(|it| it[row].watermark >= self.watermark.0);
        let is_behind = |row| times.is_valid(row) && times.value(row) < self.open_from;
        (0..rows.len()).any(|row| is_behind(row) && !is_marked(row))
    }
}

/// What `dependant` has closed under `watermarks`, in terms of the columns of `old`.
fn frontiers(old: &Relation, dependant: &Arc<Relation>, watermarks: &Watermarks) -> Vec<Frontier> {
    let sources = closing_sources(dependant);
    let timelines = old.properties.timelines().iter();
    let followed = timelines.filter(|(_, timeline)| !timeline.sources().is_disjoint(&sources));
    let frontiers = followed.filter_map(|(&column, timeline)| {
        let open_from = timeline.open_from(watermarks)?;
        let watermark = watermarks.slowest(timeline.sources())?;
        Some(Frontier { dependant: dependant.clone(), column, open_from, watermark })
    });
    frontiers.collect()
}

/// The sources of time by which `view` frees state, or expires its rows.
fn closing_sources(view: &Relation) -> BTreeSet<TimeSource> {
    let mut sources = view.plan().map(|plan| plan.closing_sources()).unwrap_or_default();
    if view.retention != Retention::Forever && !view.properties.append_only {
        sources.extend(view.properties.timelines().values().flat_map(|it| it.sources()));
    }
    sources
}

/// Whether `view` has a user's aggregate, which can tell the order of rows.
fn folds(view: &Relation) -> bool {
    view.plan().into_iter().flat_map(|plan| plan.nodes()).any(|node| {
        matches!(&node.operation, Operation::Aggregate(aggregate)
            if aggregate.calls.iter().any(|call| call.function.is_fold()))
    })
}
