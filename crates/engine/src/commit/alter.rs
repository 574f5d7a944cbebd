//! Moving to a new catalog: filling the views that it adds, and freeing what it drops.
//!
//! A new view is filled by running its own operators over the stored rows of its inputs. What that
//! produces is written as it goes, so it need not fit in memory; none of it shows until the catalog
//! names the view, and after a crash before then it is deleted.

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_dataflow::Step;
use freshet_sql::Catalog;
use freshet_sql::stream::Watermarks;
use freshet_store::{KeyRange, Space};
use freshet_types::{Changes, Notice, RelationId, Result};

use super::WriteSet;
use super::committer::{Committer, dropped};
use super::outbox::Outbox;
use super::warnings::Warnings;
use crate::sinks::kept_rows;
use crate::version::{self, Scan};

/// A view that is being filled is flushed after this many rows of input.
const FLUSH_ROWS: usize = 262_144;

impl Committer {
    /// Moves to `catalog`. The writes `first` show in the same commit.
    pub fn alter(&mut self, catalog: Catalog, first: Vec<WriteSet>) -> Result<Vec<Notice>> {
        let (old, mut warnings) = (self.version(), Warnings::default());
        for relation in catalog.relations() {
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
                None => {
                    self.open_relation(relation)?;
                    self.fill(relation.id, &mut warnings)?;
                }
            }
        }
        self.survey();
        for mut writes in first {
            self.advance_arrival();
            self.write(&mut writes)?;
        }
        self.step_gathered()?;

        let mut notices = warnings.into_notices();
        let gone = self.relations.extract_if(.., |&id, _| catalog.get(id).is_none());
        for (id, live) in gone.collect::<Vec<_>>() {
            notices.extend(live.undelivered());
            self.current.batch.delete_relation(id);
            self.unshared.remove(&id);
            self.current.effects.push(self.janitor.reclaim(id));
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

    /// Brings a new view up to date with its inputs.
    fn fill(&mut self, id: RelationId, warnings: &mut Warnings) -> Result<()> {
        let Some(view) = self.relations.get(&id).and_then(|live| live.view.as_ref()) else {
            return Ok(());
        };
        let inputs = view.inputs.iter().filter_map(|input| self.relations.get(input));
        let mut inputs: Vec<_> = inputs.map(|input| input.relation.clone()).collect();
        let looked_up = view.looked_up.clone();
        // Lookups must find their reference relations complete.
        inputs.sort_by_key(|input| (input.properties.stream_fed, !looked_up.contains(&input.id)));

        // Stored marks say which rows were late, so no window needs to close before the end.
        let (version, unmoved) = (self.version(), Watermarks::default());
        self.fill_step(id, None, &unmoved, true, warnings)?;
        let mut unflushed = 0;
        for input in inputs {
            for changes in version.changes(&input, Scan::default()) {
                let changes = changes?;
                unflushed += changes.len();
                self.fill_step(id, Some((input.id, changes)), &unmoved, false, warnings)?;
                if unflushed >= FLUSH_ROWS {
                    self.flush_filled(id)?;
                    unflushed = 0;
                }
            }
            if looked_up.contains(&input.id) && input.properties.stream_fed {
                self.flush_filled(id)?;
            }
        }
        self.fill_step(id, None, &self.watermarks.clone(), false, warnings)?;
        self.log_filled(id)
    }

    /// Moves the rows that filling has left for a sink into its log.
    fn log_filled(&mut self, id: RelationId) -> Result<()> {
        if !self.live(id)?.outbox.as_ref().is_some_and(Outbox::is_filling) {
            return Ok(());
        }
        self.flush_filled(id)?;
        let (version, sink) = (self.version(), self.live(id)?.relation.clone());
        for rows in kept_rows(&version, &sink) {
            if let Some(outbox) = self.relations.get_mut(&id).and_then(|it| it.outbox.as_mut()) {
                outbox.add_filled(rows?, &mut self.current.batch)?;
            }
            self.write_early()?;
        }
        self.live(id)?.outbox.iter_mut().for_each(Outbox::end_filling);
        self.current.batch.delete_range(Space::rows(id), &KeyRange::default());
        Ok(())
    }

    fn fill_step(
        &mut self,
        id: RelationId,
        input: Option<(RelationId, Changes)>,
        watermarks: &Watermarks,
        first: bool,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let changes: BTreeMap<_, _> =
            input.map(|(id, rows)| (id, vec![rows])).into_iter().collect();
        let step = Step { changes: &changes, watermarks, snapshot: &self.snapshot, first };
        let live = self.relations.get_mut(&id).ok_or_else(dropped)?;
        let (output, _) = live.run(step, warnings)?;
        self.current.touched.insert(id);
        self.current.rows += changes.values().flatten().map(Changes::len).sum::<usize>();
        live.store(&output, false, self.head.arrival, &self.workers, &mut self.current.batch)
    }

    fn flush_filled(&mut self, id: RelationId) -> Result<()> {
        self.flush(&[id])?;
        self.write_early()?;
        self.evict();
        Ok(())
    }
}
