//! Giving the disk space of deleted keys back.
//!
//! Three things hold on to it. RocksDB compacts a range only when new writes push it to, so the range
//! is compacted by hand. A snapshot from before the deletion keeps the keys, so that is done again
//! when the last such has gone. And a blob file lives while any chunk in it does, so when too much of
//! the blob files is dead, the rest is moved.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Range, RangeInclusive};
use std::time::{Duration, Instant};

use freshet_types::RelationId;
use rocksdb::{BottommostLevelCompaction, CompactOptions};

use crate::Store;

/// Most snapshots are those of short queries, and are worth waiting for this long.
const GRACE: Duration = Duration::from_secs(1);
const SOON: Duration = Duration::from_millis(50);
/// Keyed rows of this size are worth a compaction. For chunks any size is, being that of references.
const WORTHWHILE_BYTES: u64 = 256 << 10;
/// Blobs are moved from when this share of their bytes is dead, until less than the second is.
const DEAD_SHARE: [f64; 2] = [0.3, 0.15];
const LEAST_DEAD_BYTES: u64 = 1 << 20;
/// A deletion is reported within this many compactions of its commit.
const REMEMBERED: usize = 256;

/// The deletions whose space is yet to be given back.
pub struct Reclaimer {
    store: Store,
    /// By the first relation and the one past the last.
    owed: BTreeMap<[RelationId; 2], Deletion>,
    /// The deletions whose keys each of the latest compactions had to keep, by sequence. One takes
    /// whole files into the last level, and so also the keys of other relations.
    kept: VecDeque<RangeInclusive<u64>>,
    is_moving_blobs: bool,
}

struct Deletion {
    /// Snapshots from this one on do not see the keys.
    sequence: u64,
    /// When to compact even if older ones are left. `None` once that has been done.
    latest: Option<Instant>,
    /// Whether its keys may have been kept by a compaction that is not remembered.
    was_kept: bool,
}

impl Store {
    /// Whether the files hold enough under the ids of `relations` to be worth reclaiming.
    pub fn has_files_for(&self, relations: &Range<RelationId>) -> bool {
        let [start, end] = [relations.start, relations.end].map(|id| id.0.to_be_bytes());
        let range = [rocksdb::Range::new(&start, &end)];
        let bytes = |family| self.db().get_approximate_sizes_cf(family, &range).iter().sum::<u64>();
        bytes(self.keyed()) >= WORTHWHILE_BYTES || bytes(self.chunks()) > 0
    }
}

impl Reclaimer {
    /// One with nothing to do yet.
    pub fn new(store: Store) -> Reclaimer {
        Reclaimer { store, owed: BTreeMap::new(), kept: VecDeque::new(), is_moving_blobs: false }
    }

    /// Notes that keys of `relations` were deleted before the snapshot with this
    /// [`sequence`](crate::Snapshot::sequence). If that `is_old`, a compaction may have kept them.
    pub fn add(&mut self, relations: Range<RelationId>, sequence: u64, is_old: bool) {
        let new = Deletion { sequence, latest: None, was_kept: false };
        let deletion = self.owed.entry([relations.start, relations.end]).or_insert(new);
        deletion.sequence = sequence;
        deletion.was_kept |= is_old;
        deletion.latest.get_or_insert(Instant::now() + GRACE);
    }

    /// Does what can be done now, which may take long. Returns when to call again, unless all is done.
    pub fn run(&mut self) -> Option<Duration> {
        let (store, kept) = (&self.store, &mut self.kept);
        self.owed.retain(|relations, deletion| {
            let oldest = store.db().property_int_value("rocksdb.oldest-snapshot-sequence");
            let oldest = oldest.ok().flatten().filter(|&sequence| sequence > 0);
            let oldest = oldest.unwrap_or_else(|| store.db().latest_sequence_number());
            let is_seen = oldest < deletion.sequence;
            if !is_seen || deletion.latest.take_if(|at| *at <= Instant::now()).is_some() {
                deletion.was_kept |= kept.iter().any(|kept| kept.contains(&deletion.sequence));
                compact(store, *relations, deletion.was_kept && !is_seen);
                kept.truncate(REMEMBERED - 1);
                kept.push_front(oldest + 1..=store.db().latest_sequence_number());
                deletion.was_kept = true;
            }
            is_seen
        });
        self.steer_blobs();
        match self.owed.values().any(|deletion| deletion.latest.is_some()) {
            true => Some(SOON),
            false => (!self.owed.is_empty() || self.is_moving_blobs).then_some(GRACE),
        }
    }

    /// Has compaction move blobs for as long as too many are dead. To do so always would copy each
    /// chunk at every level.
    fn steer_blobs(&mut self) {
        let (db, family) = (self.store.db(), self.store.chunks());
        let bytes = |name| db.property_int_value_cf(family, name).ok().flatten().unwrap_or(0);
        let (dead, all) =
            (bytes("rocksdb.live-blob-file-garbage-size"), bytes("rocksdb.live-blob-file-size"));
        let most = DEAD_SHARE[usize::from(self.is_moving_blobs)];
        let should_move = dead >= LEAST_DEAD_BYTES && dead as f64 > most * all as f64;
        if should_move != self.is_moving_blobs {
            // When idle, these are RocksDB's defaults.
            let (oldest, share) = if should_move { (1.0, DEAD_SHARE[1]) } else { (0.25, 1.0) };
            let (oldest, share) = (f64::to_string(&oldest), share.to_string());
            let options = [
                ("blob_garbage_collection_age_cutoff", oldest.as_str()),
                ("blob_garbage_collection_force_threshold", share.as_str()),
            ];
            // This fails only to record them in a file, which nothing reads.
            db.set_options_cf(family, &options).ok();
            self.is_moving_blobs = should_move;
        }
    }
}

/// Compacts the keys of `relations` into the last level, and if it must be `thorough`, that too.
fn compact(store: &Store, relations: [RelationId; 2], thorough: bool) {
    let [start, end] = relations.map(|id| id.0.to_be_bytes());
    let mut options = CompactOptions::default();
    if thorough {
        options.set_bottommost_level_compaction(BottommostLevelCompaction::ForceOptimized);
    }
    for family in [store.keyed(), store.chunks()] {
        store.db().compact_range_cf_opt(family, Some(start), Some(end), &options);
    }
}
