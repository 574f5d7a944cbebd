//! Switching from the old versions of views to their new ones, which are filled, in one commit.
//!
//! A dependant that is kept has seen just the rows that the old version stores. So it is handed the
//! [`difference`] between those and the new version's, as if the old one had changed by so much,
//! provided that its operators can take that ([`audience`]). A [`comparison`] finds it before the
//! switch. Once the commit is written, the dependant is opened anew on the same state, to read the
//! new version.

mod audience;
mod comparison;
mod difference;
mod hand_over;
mod spill;

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_sql::{Catalog, Relation};
use freshet_types::{Error, RelationId, Result, SqlState};

pub(super) use self::comparison::Comparison;
use super::committer::Committer;
use super::warnings::Warnings;
use crate::feed::Subscriber;
use crate::version::{Failures, Version};

/// A switch in the commit under way.
pub(super) struct Switch {
    /// The troubles from before it, whose watermarks hold until the difference has been passed on.
    pub held: Arc<Failures>,
    /// The subscribers of the old versions, by the id of the new.
    subscribers: Vec<(RelationId, Vec<Subscriber>)>,
    /// The dependants that are kept.
    replanned: Vec<RelationId>,
}

impl Committer {
    /// Hands over from each view of `old` to its new version in `catalog`, if it has one. The old
    /// versions are left for the caller to free.
    pub fn switch(
        &mut self,
        old: &Version,
        catalog: &Catalog,
        mut comparisons: Vec<Comparison>,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let mut pairs = Vec::new();
        for new in catalog.relations().filter(|it| old.catalog.get(it.id).is_none()) {
            let mut inputs = new.plan().into_iter().flat_map(|plan| plan.inputs());
            inputs.try_for_each(|input| old.failures.check(input))?;
            pairs.extend(old.catalog.identified(new.identity).map(|was| (was, new)));
        }
        if pairs.iter().all(|(was, _)| was.index().is_some()) {
            return Ok(());
        }
        let is_replanned = |kept: &&Arc<Relation>| {
            let before = old.catalog.get(kept.id).and_then(|it| it.plan());
            before.zip(kept.plan()).is_some_and(|(before, now)| !Arc::ptr_eq(before, now))
        };
        let replanned = catalog.relations().filter(is_replanned).map(|it| it.id).collect();
        let held = old.failures.clone();
        self.current.switch = Some(Switch { held, subscribers: Vec::new(), replanned });

        // The old versions take no part in what follows.
        let retired = pairs.iter().filter_map(|(was, _)| self.relations.remove_entry(&was.id));
        let mut retired: BTreeMap<_, _> = retired.collect();
        self.survey();
        let mut followed = Vec::new();
        for (was, new) in &pairs {
            let Some(live) = retired.get(&was.id) else { continue };
            let own = comparisons.iter().position(|it| it.views() == [was.id, new.id]);
            let own = own.map(|at| comparisons.swap_remove(at));
            followed.push((was, new, self.hand_over(live, new, own, old, warnings)?));
        }
        self.release(old, warnings)?;
        for (was, new, can_follow) in followed {
            self.move_subscribers(was, new, can_follow);
        }
        self.relations.append(&mut retired);
        Ok(())
    }

    /// Ends a switch whose commit is written.
    pub fn end_switch(&mut self) -> Result<()> {
        let Some(Switch { subscribers, replanned, .. }) = self.current.switch.take() else {
            return Ok(());
        };
        self.subscribers.extend(subscribers);
        for id in replanned {
            let relation = self.live(id)?.relation.clone();
            let Some(mut fresh) = self.open_live(&relation)? else { continue };
            let live = self.live(id)?;
            // Its subscribers have yet to be told of this commit.
            std::mem::swap(&mut fresh.captured, &mut live.captured);
            *live = fresh;
        }
        self.survey();
        self.write_early()
    }

    /// Brings the views that were held back by a failure up to the present watermarks.
    fn release(&mut self, old: &Version, warnings: &mut Warnings) -> Result<()> {
        if let Some(switch) = &mut self.current.switch {
            switch.held = self.graph.failures.clone();
        }
        let held = old
            .failures
            .iter()
            .filter_map(|(id, _)| self.relations.get(&id)?.view.as_ref().map(|view| (id, view)));
        let due = held.flat_map(|(id, view)| {
            let turns = view.time_sources.iter().flat_map(|&source| self.graph.followers(source));
            turns.copied().filter(move |turn| turn.id == id)
        });
        let (released, _) = self.run_waves(BTreeMap::new(), due.collect())?;
        warnings.add(released);
        Ok(())
    }

    fn move_subscribers(&mut self, was: &Relation, new: &Relation, can_follow: bool) {
        let Some(subscribers) = self.subscribers.remove(&was.id) else { return };
        if let Some(switch) = self.current.switch.as_mut().filter(|_| can_follow) {
            return switch.subscribers.push((new.id, subscribers));
        }
        let message =
            format!("{} has been replaced in a way that a subscription cannot follow", was.title());
        let error = Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .with_detail("Its columns have changed, or it does not store all of its rows.")
            .with_hint("Subscribe again.");
        self.current.effects.push(Box::new(move |_| {
            subscribers.iter().for_each(|subscriber| subscriber.fail(error.clone()));
        }));
    }
}
