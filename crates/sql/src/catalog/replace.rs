//! `CREATE OR REPLACE VIEW` and `REFRESH`: a new version of a view takes the place of the old.
//!
//! The new version has the old one's identity and a new id, so it can be filled beside it. All
//! that depends on it is planned again, and is then one of two things. It is *renewed*, that is,
//! replaced in its turn; or it is *kept*, with its rows and state, and the engine hands it the
//! difference between the two versions. What may be kept is decided in `reliance`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use freshet_types::{Error, Notice, Options, RelationId, Result, SqlState};

use super::create::Draft;
use super::stored::{creation, reparse};
use super::{Catalog, Edit, Relation, RelationKind, Retention, reliance, view};
use crate::parse::{CreateView, ObjectKind, Refresh};

/// What becomes of the dependants of a view that is replaced or rebuilt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Downstream {
    /// They get the difference between the two versions.
    #[default]
    Update,
    /// Views are computed anew, and sinks get the difference.
    Rebuild,
    /// They keep what they have, and get the rows that are appended from now on.
    Keep,
}

impl Downstream {
    const OPTION: &str = "downstream";

    pub(crate) fn take(options: &mut Options) -> Result<Downstream> {
        let choices = [("update", Self::Update), ("rebuild", Self::Rebuild), ("keep", Self::Keep)];
        Ok(options.take_choice(Self::OPTION, &choices)?.unwrap_or_default())
    }
}

impl Edit<'_> {
    pub fn replace(&mut self, old: &Relation, create: &CreateView) -> Result<()> {
        if old.object_kind() != ObjectKind::View {
            return Err(not_a("view", old));
        }
        let time_zone = self.session.time_zone().into();
        let draft = Draft { time_zone, ..old.draft(self.statement, self.planner) };
        let bindings = self.catalog.bind(create, self.statement, self.search_path)?;
        let new = view::define(&self.catalog, draft, create, bindings)?;
        // A script that is run again must not cost a view the history that its inputs have lost.
        if old.bindings == new.bindings && old.time_zone == new.time_zone && says(old, create)? {
            let notice = Notice::info(format!("{} has this definition, skipping", old.title()));
            self.notices.push(notice);
            return Ok(());
        }
        self.note_growing_join(&new);
        self.supersede(old, new)
    }

    pub fn refresh(&mut self, refresh: &Refresh) -> Result<()> {
        let old = self.own(&refresh.name)?;
        if old.sink().is_some() {
            return Err(not_a("materialized view", &old).with_hint("Drop it and create it again."));
        } else if old.plan().is_none() {
            return Err(not_a("materialized view", &old));
        }
        let new = Relation { downstream: refresh.downstream, ..self.redefine(&old, &old.text)? };
        self.supersede(&old, new)
    }

    /// Puts `new` in the place of `old`, and has the dependants read it.
    fn supersede(&mut self, old: &Relation, new: Relation) -> Result<()> {
        let (before, downstream) = (self.catalog.clone(), new.downstream);
        let dependants = before.dependants(old.id);
        check_no_cycle(old, &new, &dependants)?;
        if let Some(reader) = dependants.iter().find(|it| it.index().is_none()) {
            reliance::check_columns(old, &new, reader)?;
        }
        self.catalog.move_column_comments(old, &new);
        self.catalog.remove(old.id);
        dependants.iter().for_each(|dependant| self.catalog.remove(dependant.id));

        let is_inlined = old.plan().is_none() || new.plan().is_none();
        let outdated = if is_inlined { outdated(old, &dependants)? } else { BTreeSet::new() };
        let mut renewed = BTreeMap::from([(old.id, self.renew(new)?)]);
        for dependant in dependants {
            let next = Relation { downstream, ..self.rebound(dependant, &renewed)? };
            let is_view = next.plan().is_some() && next.sink().is_none() && next.index().is_none();
            if is_view && (downstream == Downstream::Rebuild || outdated.contains(&next.id)) {
                self.notices.push(Notice::info(format!("{} is rebuilt too", next.title())));
                renewed.insert(dependant.id, self.renew(next)?);
            } else if dependant.index().is_some_and(|index| renewed.contains_key(&index.on)) {
                self.add(next)?;
            } else {
                reliance::check(old, [(&before, dependant), (&self.catalog, &next)])?;
                self.catalog.insert(Relation { misplanned: dependant.misplanned.clone(), ..next });
            }
        }
        Ok(())
    }

    /// `dependant`, planned over the `renewed` versions of its inputs.
    fn rebound(
        &self,
        dependant: &Relation,
        renewed: &BTreeMap<RelationId, RelationId>,
    ) -> Result<Relation> {
        let mut next = dependant.clone();
        for bound in next.bindings.values_mut() {
            if let Some(&id) = renewed.get(&bound.id) {
                // An index holds whole rows.
                (bound.id, bound.width) = (id, bound.width.filter(|_| dependant.index().is_none()));
            }
        }
        self.redefine(&next, &dependant.text).map_err(|error| reliance::unplanned(dependant, error))
    }

    /// Adds a new version, and warns of what it cannot know of the past.
    fn renew(&mut self, view: Relation) -> Result<RelationId> {
        let (title, plan) = (view.title(), view.plan());
        let inputs = plan.iter().flat_map(|plan| plan.inputs());
        for input in inputs.filter_map(|input| self.catalog.get(input)) {
            if input.retention != Retention::Forever {
                let input = input.title();
                self.notices.push(Notice::warning(format!(
                    "{title} starts from the rows that {input} still holds, which has a retention"
                )));
            }
        }
        if plan.is_some_and(|plan| !plan.looked_up().is_empty()) {
            self.notices.push(Notice::warning(format!(
                "the earlier rows of {title} now meet what it looks up as that is today"
            )));
        }
        self.add(view)
    }
}

impl Catalog {
    /// All that reads `relation`, directly or not, each after its inputs.
    fn dependants(&self, relation: RelationId) -> Vec<&Arc<Relation>> {
        let mut found = BTreeSet::from([relation]);
        let depends = |it: &&Arc<Relation>| {
            it.dependencies().any(|input| found.contains(&input)) && found.insert(it.id)
        };
        self.relations().filter(depends).collect()
    }
}

/// Those of the `dependants` that cannot be kept when the query of `alias` changes: the ones that
/// have it built in, and all that those read, since a new version can take no difference.
fn outdated(alias: &Relation, dependants: &[&Arc<Relation>]) -> Result<BTreeSet<RelationId>> {
    let (mut inlined, mut outdated) = (BTreeSet::from([alias.id]), BTreeSet::new());
    for dependant in dependants {
        if dependant.index().is_none() && dependant.dependencies().any(|it| inlined.contains(&it)) {
            match (dependant.plan(), dependant.sink()) {
                (None, _) => inlined.insert(dependant.id),
                (_, None) => outdated.insert(dependant.id),
                (_, Some(_)) => return Err(reliance::inlined(alias, dependant)),
            };
        }
    }
    for dependant in dependants.iter().rev() {
        if outdated.contains(&dependant.id) {
            outdated.extend(dependant.dependencies());
        }
    }
    Ok(outdated)
}

/// Whether `view` was made by a statement that says the same as `create`.
fn says(view: &Relation, create: &CreateView) -> Result<bool> {
    let statement = reparse(&view.text)?;
    let options = |create: &CreateView| -> BTreeSet<_> {
        create.options.iter().filter(|(name, _)| name != Downstream::OPTION).cloned().collect()
    };
    Ok(creation(&statement)?.2.is_some_and(|old| {
        (&old.query, &old.columns, old.emit_on_close, options(old))
            == (&create.query, &create.columns, create.emit_on_close, options(create))
    }))
}

fn check_no_cycle(old: &Relation, new: &Relation, dependants: &[&Arc<Relation>]) -> Result<()> {
    let mut all = dependants.iter().map(|it| it.as_ref()).chain([old]);
    let Some(read) = all.find(|it| new.dependencies().any(|input| input == it.id)) else {
        return Ok(());
    };
    let message = format!("{} cannot depend on itself", old.title());
    Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, message)
        .with_detail(format!("Its new query reads {}.", read.title())))
}

fn not_a(kind: &str, relation: &Relation) -> Error {
    let error =
        Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{}\" is not a {kind}", relation.name));
    match relation.kind {
        RelationKind::Alias(_) => error.with_detail("It stores no rows."),
        _ => error,
    }
}
