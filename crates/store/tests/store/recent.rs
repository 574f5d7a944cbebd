//! Rows that are remembered between reads, against the same snapshots read from RocksDB.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use freshet_store::{Batch, KeyRange, Snapshot, Space};
use freshet_types::{RelationId, Workers};

use crate::open;

/// The keys that are read.
const HOT: u32 = 6;
const RELATIONS: [RelationId; 2] = [RelationId(1), RelationId(2)];

/// One of each way in which a row can change.
fn random_batch(random: &mut fastrand::Rng, round: u32) -> Batch {
    let (mut batch, relation) = (Batch::default(), RELATIONS[random.usize(..2)]);
    let (space, row) = (Space::rows(relation), round.to_be_bytes().repeat(8));
    let mut set = |keys: std::ops::Range<u32>, row: Option<&[u8]>| {
        keys.for_each(|key| batch.set(space, &key.to_be_bytes(), row));
    };
    let key = random.u32(..HOT);
    match random.u8(..24) {
        0 => set(0..9000, Some(&row)),
        1..3 => set(0..300, Some(&row)),
        3..6 => set(key..key + 1, None),
        6 => batch.delete_range(space, &KeyRange::default()),
        7 => batch.delete_relation(relation),
        _ => set(key..key + 2, Some(&row)),
    }
    batch
}

fn check(snapshot: &Snapshot) {
    for (relation, key) in RELATIONS.into_iter().flat_map(|it| (0..HOT).map(move |key| (it, key))) {
        let key = key.to_be_bytes();
        let stored = snapshot.get(Space::rows(relation), &key).unwrap();
        assert_eq!(snapshot.row(relation, &key).unwrap(), stored);
    }
}

#[test]
fn a_row_is_that_of_its_snapshot_whoever_read_it_last() {
    let ((store, _directory), mut random) = (open(), fastrand::Rng::with_seed(1));
    let workers = Workers::start(NonZeroUsize::MIN, 2 << 20).unwrap();
    let (snapshots, is_over) = (Mutex::new(vec![store.snapshot()]), AtomicBool::new(false));
    let check_any = |random: &mut fastrand::Rng| {
        let snapshot = random.choice(snapshots.lock().unwrap().iter().rev().take(4)).cloned();
        check(&snapshot.unwrap());
    };
    let write = || {
        for round in 0..150 {
            let snapshot = store.commit(random_batch(&mut random, round), &workers).unwrap();
            snapshots.lock().unwrap().push(snapshot);
            (0..3).for_each(|_| check_any(&mut random));
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(2);
            while !is_over.load(Ordering::Relaxed) {
                check_any(&mut random);
                thread::yield_now();
            }
        });
        let written = scope.spawn(write).join();
        is_over.store(true, Ordering::Relaxed);
        written.unwrap();
    });
}

#[test]
fn rows_are_kept_within_a_limit() {
    let ((store, _directory), mut batch) = (open(), Batch::default());
    let (relation, keys) = (RELATIONS[0], || (0..3000_u32).map(u32::to_be_bytes));
    keys().for_each(|key| batch.set(Space::rows(relation), &key, Some(&[7; 1000])));
    store.write(batch).unwrap();
    let (snapshot, before) = (store.snapshot(), store.cached_bytes());
    keys().for_each(|key| assert_eq!(snapshot.row(relation, &key).unwrap().unwrap(), [7; 1000]));
    let kept = store.cached_bytes() - before;
    assert!((100_000..=crate::MEMORY / 16 + 100_000).contains(&kept), "{kept}");
}
