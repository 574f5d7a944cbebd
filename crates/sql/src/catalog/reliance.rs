//! What a dependant relies on, and so what a new version of its input must not change.
//!
//! A dependant that is kept goes on with the state that it has. That is sound if its SQL yields the
//! same operators over the new version, and they follow the same watermarks. Whether they can take
//! the rows that differ depends on those rows, and is for the engine to say.

use std::collections::BTreeMap;

use freshet_types::{Error, Result, SqlState};

use super::{Catalog, Downstream, Relation, Retention};
use crate::stream::{Operation, Timeline};

impl Relation {
    /// Whether it is a sink that passes rows on one by one, and remembers none.
    pub fn is_plain_sink(&self) -> bool {
        use Operation::{Filter, Project, Scan};
        let mut nodes = self.plan().into_iter().flat_map(|plan| plan.nodes());
        self.sink().is_some()
            && nodes.all(|it| matches!(it.operation, Scan(_) | Filter(_) | Project(_)))
    }

    /// Whether its columns start with all those of `old`.
    pub fn extends(&self, old: &Relation) -> bool {
        check_columns(old, self, self).is_ok()
    }

    /// The refusal of a new version of this view, for the sake of `dependant`. `can_keep` says
    /// whether [`Downstream::Keep`] would do.
    pub fn needed_by(&self, dependant: &Relation, why: &str, can_keep: bool) -> Error {
        let mut hint = match dependant.sink() {
            Some(_) => format!("Drop {} first, and create it again.", dependant.title()),
            None => "Add WITH (downstream = 'rebuild') to compute its dependants anew.".to_owned(),
        };
        if can_keep {
            hint += " WITH (downstream = 'keep') leaves them as they are, to get only new rows.";
        }
        let message = format!("cannot replace {}: {} {why}", self.title(), dependant.title());
        Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message).with_hint(hint)
    }
}

/// PostgreSQL's rule, for a view that has a `reader`: columns may only be added, at the end.
pub(super) fn check_columns(old: &Relation, new: &Relation, reader: &Relation) -> Result<()> {
    let fault = old.columns.iter().enumerate().find_map(|(at, was)| match new.columns.get(at) {
        None => Some("cannot drop columns from view".to_owned()),
        Some(is) if is.name != was.name => {
            Some(format!("cannot change name of view column \"{}\" to \"{}\"", was.name, is.name))
        }
        Some(is) if is.ty != was.ty => Some(format!(
            "cannot change data type of view column \"{}\" from {} to {}",
            was.name, was.ty, is.ty
        )),
        Some(_) => None,
    });
    let Some(message) = fault else { return Ok(()) };
    Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
        .with_detail(format!("{} depends on {}", reader.title(), old.title()))
        .with_hint("Add new columns at the end, or drop the dependent objects first."))
}

/// Fails unless a dependant of `replaced` can be kept. It is given as it was and as it will be,
/// each with its catalog.
pub(super) fn check(replaced: &Relation, versions: [(&Catalog, &Relation); 2]) -> Result<()> {
    let [(before, dependant), (after, next)] = versions;
    let (Some(plan), Some(next_plan)) = (dependant.plan(), next.plan()) else { return Ok(()) };
    let inputs = plan.inputs().into_iter().filter_map(|input| {
        let old = before.get(input)?;
        Some((old.as_ref(), after.identified(old.identity)?.as_ref()))
    });
    let inputs: Vec<_> = inputs.collect();

    let is_alike = plan.layout() == next_plan.layout()
        && plan.nodes().map(|it| it.title(before)).eq(next_plan.nodes().map(|it| it.title(after)))
        && (plan.time_sources().is_empty()
            || inputs.iter().all(|(old, new)| timelines(old, old) == timelines(new, old)));
    if !is_alike {
        let why = inputs.iter().find_map(|(old, new)| change(old, new));
        let why = why.unwrap_or_else(|| "would need other operators".to_owned());
        return Err(replaced.needed_by(dependant, &why, false));
    }
    let mut renewed = inputs.into_iter().filter(|(old, new)| old.id != new.id);
    renewed.try_for_each(|(old, new)| check_history(old, new, dependant))
}

/// Fails if `dependant` would need rows of its input that have expired, or cannot do without them.
fn check_history(old: &Relation, new: &Relation, dependant: &Relation) -> Result<()> {
    let appends = old.properties.append_only && new.properties.append_only;
    let is_whole = old.retention == Retention::Forever && new.retention == Retention::Forever;
    match new.downstream {
        Downstream::Keep if !appends => {
            let why = "holds rows that can change, so it cannot be left as it is";
            Err(old.needed_by(dependant, why, false))
        }
        Downstream::Keep | Downstream::Rebuild if appends => Ok(()),
        // A row that has expired is at worst written again, under the same key.
        _ if is_whole || dependant.is_plain_sink() && !old.properties.append_only => Ok(()),
        _ => {
            let why = "needs the difference, which is unknown for a view with a retention";
            Err(old.needed_by(dependant, why, appends))
        }
    }
}

/// What a reader of `old` may rely on, and `new` does not give it.
fn change(old: &Relation, new: &Relation) -> Option<String> {
    let (was, is, name) = (&old.properties, new.properties.narrowed(old.columns.len()), &old.name);
    Some(if was.append_only != is.append_only {
        let how = if was.append_only { "only appends rows" } else { "can retract rows" };
        format!("is built for a \"{name}\" that {how}")
    } else if timelines(old, old) != timelines(new, old) {
        format!("relies on the watermarks of the columns of \"{name}\"")
    } else if was.key() != is.key() {
        format!("relies on the unique key of \"{name}\"")
    } else if was.stream_fed != is.stream_fed {
        format!("relies on whether a stream feeds \"{name}\"")
    } else {
        return None;
    })
}

/// The watermarks of those columns of `relation` that `old` has too.
fn timelines<'a>(relation: &'a Relation, old: &Relation) -> BTreeMap<&'a usize, &'a Timeline> {
    relation.properties.timelines().range(..old.columns.len()).collect()
}

/// The refusal for a `sink` whose own operators would have to change with `replaced`.
pub(super) fn inlined(replaced: &Relation, sink: &Relation) -> Error {
    replaced.needed_by(sink, "has the query of a view that is not materialized built in", false)
}

/// The refusal for a `dependant` whose SQL fails over the new version.
pub(super) fn unplanned(dependant: &Relation, error: Error) -> Error {
    let title = dependant.title();
    let message = format!("the new version would break {title}: {}", error.message());
    Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
        .with_hint(format!("Drop {title} first."))
}
