//! The database at one instant: a catalog, and a snapshot of all that it names.

mod failure;
mod passage;
mod progress;
mod rejected;
mod scan;

use std::sync::Arc;

use freshet_sql::stream::{Storage, TimeSource};
use freshet_sql::{Catalog, Planner, Relation};
use freshet_store::{Batch, Direction, KeyRange, Snapshot, Space};
use freshet_types::{CommitId, Packed, RelationId, Result, Timestamp};

pub(crate) use self::failure::{Failure, Failures};
pub(crate) use self::passage::Passage;
pub(crate) use self::progress::{Head, Progress, SinkProgress};
pub(crate) use self::rejected::{Rejected, store_rejections};
pub(crate) use self::scan::Scan;

const CATALOG: &[u8] = b"catalog";

pub(crate) struct Version {
    pub commit: CommitId,
    pub catalog: Arc<Catalog>,
    pub snapshot: Snapshot,
    /// The views whose rows are not up to date.
    pub failures: Arc<Failures>,
}

impl Version {
    /// The version in `snapshot`, with its catalog planned anew on top of `empty`.
    pub fn restore(snapshot: Snapshot, empty: Catalog, planner: &Planner) -> Result<Version> {
        let catalog = match snapshot.get(Space::GLOBAL, CATALOG)? {
            Some(stored) => empty.restore(&stored, planner)?,
            None => empty,
        };
        let (commit, failures) =
            (Head::load(&snapshot)?.commit, Failures::load(&catalog, &snapshot)?);
        Ok(Version { commit, catalog: Arc::new(catalog), snapshot, failures: Arc::new(failures) })
    }

    /// The same instant, read from a successor of its store.
    pub fn with_snapshot(&self, snapshot: Snapshot) -> Version {
        let (catalog, failures) = (self.catalog.clone(), self.failures.clone());
        Version { commit: self.commit, catalog, snapshot, failures }
    }

    /// The encoded row under each of `keys`, in a table or keyed view.
    pub fn get(&self, relation: RelationId, keys: &Packed) -> Result<Vec<Option<Box<[u8]>>>> {
        let mut rows = vec![None; keys.len()];
        self.snapshot
            .get_many(Space::rows(relation), keys, |at, row| rows[at] = Some(row.into()))?;
        Ok(rows)
    }

    pub fn progress(&self, relation: RelationId) -> Result<Progress> {
        Progress::load(&self.snapshot, relation)
    }

    /// The watermark of the slowest stream behind `relation`, if it has one. Event time goes before
    /// arrival time.
    pub fn watermark(&self, relation: &Relation) -> Result<Option<Timestamp>> {
        let timelines = relation.properties.timelines().values();
        let Some(sources) = timelines.map(|timeline| timeline.sources()).min() else {
            return Ok(None);
        };
        let watermarks = sources.iter().map(|source| match source {
            TimeSource::Event(stream) => Ok(self.progress(*stream)?.watermark),
            TimeSource::Arrival => Ok(Some(Head::load(&self.snapshot)?.arrival)),
        });
        Ok(watermarks.collect::<Result<Vec<_>>>()?.into_iter().min().flatten())
    }

    /// The newest of the rows that `relation` has set aside, oldest first.
    pub fn rejected(&self, relation: RelationId) -> Result<Vec<Rejected>> {
        rejected::load(&self.snapshot, relation, Direction::Ascending, usize::MAX)
    }

    /// The last of them.
    pub fn last_rejected(&self, relation: RelationId) -> Result<Option<Rejected>> {
        Ok(rejected::load(&self.snapshot, relation, Direction::Descending, 1)?.pop())
    }

    /// Whether the flag `name` has been set.
    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(self.snapshot.get(Space::GLOBAL, &flag_key(name))?.is_some())
    }

    /// An id greater than that of any row in a table without a key.
    pub fn next_row_id(&self) -> Result<u64> {
        let mut next = 0;
        for table in self.catalog.relations().filter(|r| r.storage == Storage::Numbered) {
            let (space, all) = (Space::rows(table.id), KeyRange::default());
            self.snapshot.scan(space, &all, Direction::Descending, |key, _| {
                next = next.max(key.first_chunk().map_or(0, |id| u64::from_be_bytes(*id)) + 1);
                Ok(false)
            })?;
        }
        Ok(next)
    }
}

pub(crate) fn store_catalog(catalog: &Catalog, batch: &mut Batch) {
    batch.set(Space::GLOBAL, CATALOG, Some(&catalog.to_bytes()));
}

pub(crate) fn store_flag(name: &str, batch: &mut Batch) {
    batch.set(Space::GLOBAL, &flag_key(name), Some(&[]));
}

fn flag_key(name: &str) -> Vec<u8> {
    format!("flag/{name}").into_bytes()
}
