//! Doing work on the workers if there is enough of it, and in place if not.

use std::collections::BTreeMap;

use freshet_types::{RelationId, Workers};

use super::live::Live;

/// Work on this many rows is worth handing over.
const MANY_ROWS: usize = 4096;
/// A relation's fixed cost in a step or a flush is about that of this many rows.
const ROWS_PER_RELATION: usize = 128;

/// Where some work is done.
#[derive(Clone, Copy)]
pub(super) struct Spread<'a>(Option<&'a Workers>);

impl<'a> Spread<'a> {
    /// For work on about `rows` rows in each of `relations`.
    pub fn of(workers: &'a Workers, relations: usize, rows: usize) -> Spread<'a> {
        Spread((relations * (rows + ROWS_PER_RELATION) >= MANY_ROWS).then_some(workers))
    }

    /// The result of `work` for each item, in order.
    pub fn map<T: Send, R: Send>(self, items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        match self.0 {
            Some(workers) => workers.map(items, work),
            None => items.into_iter().map(work).collect(),
        }
    }

    /// The result of `work` for each of the relations with these ascending `ids` that exists.
    pub fn each<R: Send>(
        self,
        relations: &mut BTreeMap<RelationId, Live>,
        ids: &[RelationId],
        work: impl Fn(&mut Live) -> R + Sync,
    ) -> Vec<R> {
        let (Some(workers), Some(first), Some(last)) = (self.0, ids.first(), ids.last()) else {
            return ids.iter().filter_map(|id| relations.get_mut(id).map(&work)).collect();
        };
        let chosen = relations.range_mut(first..=last).filter(|it| ids.binary_search(it.0).is_ok());
        workers.map(chosen.map(|(_, live)| live).collect(), work)
    }
}
