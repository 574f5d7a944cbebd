//! Commits of all sizes, through files and through the log, against the standard library's map.

use std::collections::BTreeMap;

use freshet_store::{Batch, Direction, KeyRange, PendingResults, RowEdits, Snapshot, Space, Store};
use freshet_types::{Packed, RelationId};

use crate::{MEMORY, file_bytes, open, workers};

/// Enough keys in one space that a commit does not go through the log.
const LARGE: u32 = 9000;
const SPACES: u32 = 4;

type Model = BTreeMap<(Space, Vec<u8>), Vec<u8>>;

fn space(number: u32) -> Space {
    Space::rows(RelationId(number + 1))
}

fn key(number: u32) -> Vec<u8> {
    number.to_be_bytes().to_vec()
}

fn contents(snapshot: &Snapshot) -> Model {
    let mut stored = Model::new();
    for space in (0..SPACES).map(space) {
        let visit = |key: &[u8], value: &[u8]| {
            stored.insert((space, key.to_vec()), value.to_vec());
            Ok(true)
        };
        snapshot.scan(space, &KeyRange::default(), Direction::Ascending, visit).unwrap();
    }
    stored
}

/// About `keys` edits in overlapping runs. Space 0 grows at its end, and the others are overwritten.
fn random_batch(random: &mut fastrand::Rng, round: u32, keys: u32, model: &mut Model) -> Batch {
    let mut batch = Batch::default();
    let doomed: Vec<_> = (0..random.u32(..3))
        .map(|_| (space(random.u32(..SPACES)), random.u32(..LARGE), random.u32(..LARGE)))
        .map(|(space, from, length)| (space, key(from)..key(from + length)))
        .collect();
    model.retain(|(space, key), _| !doomed.iter().any(|it| it.0 == *space && it.1.contains(key)));
    for (number, count) in [(0, keys), (1, keys / 3), (2, 5), (0, keys / 4), (1, keys / 3), (3, 9)]
    {
        let mut part = Batch::default();
        let mut at = if number == 0 { round * LARGE * 3 / 2 } else { 0 };
        for _ in 0..count {
            at = if random.u32(..500) == 0 { at - at.min(50) } else { at + random.u32(..4) };
            let value = (random.u8(..8) > 0).then(|| vec![random.u8(..); random.usize(..9)]);
            part.set(space(number), &key(at), value.as_deref());
            match value {
                Some(value) => model.insert((space(number), key(at)), value),
                None => model.remove(&(space(number), key(at))),
            };
        }
        batch.append(part);
    }
    for (space, keys) in doomed {
        batch.delete_range(space, &KeyRange { start: keys.start, end: Some(keys.end) });
    }
    batch
}

#[test]
fn large_and_small_commits_leave_what_a_map_would_hold() {
    for count in [1, 3] {
        let ((store, directory), workers) = (open(), workers(count));
        let (mut random, mut model) = (fastrand::Rng::with_seed(count as u64), Model::new());
        let mut earlier = Vec::new();
        for (round, keys) in (0..).zip([LARGE, LARGE, 60, LARGE, LARGE, LARGE, 9, 60, LARGE, 60]) {
            let batch = random_batch(&mut random, round, keys, &mut model);
            earlier.push((store.commit(batch, &workers).unwrap(), model.clone()));
        }
        store.sync().unwrap();
        for (round, (snapshot, model)) in earlier.into_iter().enumerate() {
            assert!(contents(&snapshot) == model, "round {round} on {count} workers");
        }
        drop(store);
        let store = Store::open(directory.path(), MEMORY).unwrap();
        assert!(contents(&store.snapshot()) == model, "after reopening");
    }
}

#[test]
fn a_large_commit_goes_past_the_log_and_one_that_fails_changes_nothing() {
    let ((store, directory), workers) = (open(), workers(2));
    let (mut random, mut model) = (fastrand::Rng::with_seed(1), Model::new());
    store.commit(random_batch(&mut random, 0, LARGE, &mut model), &workers).unwrap();
    store.sync().unwrap();
    assert_eq!(file_bytes(directory.path(), "log"), 0);
    assert!(file_bytes(directory.path(), "sst") > 0);

    // This fails unless the files have been moved out of it.
    std::fs::remove_dir(store.scratch_dir()).unwrap();
    let lost = random_batch(&mut random, 1, LARGE, &mut model.clone());
    assert!(store.commit(lost, &workers).is_err());
    assert!(contents(&store.snapshot()) == model);

    std::fs::create_dir(store.scratch_dir()).unwrap();
    assert!(store.sync().is_err());
    let store = store.recover().unwrap();
    let after = store.commit(random_batch(&mut random, 1, LARGE, &mut model), &workers).unwrap();
    assert!(contents(&after) == model);
}

#[test]
fn many_keys_are_found_in_any_order() {
    let (store, _directory) = open();
    let mut batch = Batch::default();
    (1000..4000).step_by(2).for_each(|at| batch.set(space(0), &key(at), Some(&key(at))));
    store.write(batch).unwrap();
    // More tombstones than the seek for a vacant range will step over.
    let mut batch = Batch::default();
    (1000..2000).for_each(|at| batch.set(space(0), &key(at), None));
    store.write(batch).unwrap();

    for asked in [0..1000, 0..2001, 3998..5000, 3999..5000, 0..5000] {
        let mut numbers: Vec<_> = asked.clone().chain(asked.clone().step_by(7)).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut numbers);
        let keys: Packed = numbers.iter().copied().map(key).collect();
        let mut found = vec![None; keys.len()];
        let note = |at: usize, value: &[u8]| found[at] = Some(value.to_vec());
        store.snapshot().get_many(space(0), &keys, note).unwrap();
        let stored = |&at: &u32| ((2000..4000).contains(&at) && at % 2 == 0).then(|| key(at));
        assert!(found.into_iter().eq(numbers.iter().map(stored)), "{asked:?}");
    }
}

#[test]
fn results_that_change_again_and_again_take_memory_by_their_keys() {
    const KEYS: usize = 100_000;
    let (store, _directory) = open();
    let keys: Packed = (0..KEYS as u32).map(key).collect();
    let (mut pending, mut most_bytes) = (PendingResults::new(space(0)), 0);
    // The last rounds have ever fewer keys, so what they leave alone comes from before the merge.
    for (round, count) in (0u8..).zip([KEYS; 21].into_iter().chain([20, 10])) {
        let row = [round; 19];
        let row = |at: usize| (at % 3 != usize::from(round) % 3).then_some(&row[..]);
        pending.add(RowEdits::latest(count, |at| keys.get(at), row), &workers(3)).unwrap();
        most_bytes = most_bytes.max(pending.bytes());
    }
    assert!(pending.bytes() < most_bytes / 10);

    let mut batch = Batch::default();
    pending.flush(&mut batch);
    let stored = contents(&store.commit(batch, &workers(2)).unwrap());
    let last_round = |at: u32| 20 + u32::from(at < 20) + u32::from(at < 10);
    let kept = (0..KEYS as u32).filter(|&at| at % 3 != last_round(at) % 3);
    assert!(
        stored.into_iter().eq(kept.map(|at| ((space(0), key(at)), vec![last_round(at) as u8; 19])))
    );
}
