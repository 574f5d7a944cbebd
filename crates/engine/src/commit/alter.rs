//! Moving to a new catalog: taking up the relations that it adds, and freeing those that it drops.

use std::sync::Arc;

use freshet_sql::Catalog;
use freshet_types::{Notice, RelationId, Result};

use super::WriteSet;
use super::committer::{Committer, dropped};
use super::warnings::Warnings;
use crate::{fault, version};

impl Committer {
    /// Moves to `catalog`, whose new views are staged. The writes `first` show in the same commit.
    pub fn alter(&mut self, catalog: Catalog, first: Vec<WriteSet>) -> Result<Vec<Notice>> {
        let (old, mut warnings) = (self.version(), Warnings::default());
        let mut comparisons = Vec::new();
        for relation in catalog.relations() {
            if relation.plan().is_some() && old.catalog.get(relation.id).is_none() {
                comparisons.extend(self.fills.adopt(relation.id, &mut warnings)?.map(|it| *it));
                fault::point("fill-before-adopt");
                self.current.effects.push(Box::new(|_| fault::point("fill-after-adopt")));
            }
            match self.relations.get_mut(&relation.id) {
                Some(live) => {
                    if live.relation.is_paused() {
                        live.restart_silence(self.clock.now());
                    }
                    if live.relation.columns.len() != relation.columns.len() {
                        live.rows.widen(relation, &old)?;
                        self.current.touched.insert(relation.id);
                    }
                    live.relation = relation.clone();
                }
                None => self.open_relation(relation)?,
            }
        }
        self.survey();
        self.switch(&old, &catalog, comparisons, &mut warnings)?;
        for mut writes in first {
            self.advance_arrival();
            self.write(&mut writes)?;
        }
        self.step_gathered()?;

        let mut notices = warnings.into_notices();
        let is_gone = |id| catalog.get(id).is_none() && !self.fills.holds(id);
        let gone = self.relations.extract_if(.., |&id, _| is_gone(id));
        for (id, live) in gone.collect::<Vec<_>>() {
            notices.extend(live.undelivered());
            self.free(id);
            self.unshared.remove(&id);
            let subscribers = self.subscribers.remove(&id).unwrap_or_default();
            self.current.effects.push(Box::new(move |_| {
                subscribers.iter().for_each(|subscriber| subscriber.fail(dropped()));
            }));
        }
        self.survey();
        version::store_catalog(&catalog, &mut self.current.batch);
        self.current.catalog = Some(Arc::new(catalog));
        Ok(notices)
    }

    /// Deletes all that `id` has stored, and has its disk space given back after the commit.
    pub fn free(&mut self, id: RelationId) {
        self.current.batch.delete_relation(id);
        self.current.effects.push(self.janitor.reclaim(id));
    }

    /// Deletes what a fill that never ended has left in the store.
    pub fn free_orphans(&mut self) -> Result<()> {
        let is_used = |this: &Self, id| this.catalog.get(id).is_some() || this.fills.holds(id);
        let mut next = RelationId(1);
        loop {
            while is_used(self, next) {
                next.0 += 1;
            }
            let Some(stored) = self.snapshot.next_relation(next)? else { return Ok(()) };
            if !is_used(self, stored) {
                self.current.batch.delete_relation(stored);
                self.janitor.is_behind = true;
            }
            next = RelationId(stored.0 + 1);
        }
    }
}
