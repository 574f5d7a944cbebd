//! Edits of keyed rows, against the standard library's sort and map.

use std::collections::BTreeMap;

use freshet_store::{Batch, Direction, KeyRange, PendingRows, RowEdits, Space, Store};
use freshet_types::RelationId;

type Edit = (Vec<u8>, Option<Vec<u8>>);

/// Edits whose keys often share a start, end in zeros, or repeat.
fn edits(seed: u64) -> Vec<Edit> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (start, count) = (vec![7; random.usize(..12)], random.u8(..));
    let edit = |number| {
        let mut key = start.clone();
        for _ in 0..random.usize(..4) {
            key.extend(vec![[0, 1, 255][random.usize(..3)]; random.usize(1..6)]);
        }
        (key, random.bool().then(|| vec![number; random.usize(..3)]))
    };
    (0..count).map(edit).collect()
}

#[test]
fn sorting_keeps_the_order_of_the_edits_of_one_key() {
    for seed in 0..200 {
        let (mut model, mut list) = (edits(seed), RowEdits::default());
        model.iter().for_each(|(key, row)| list.push(key, row.as_deref()));
        list.sort();
        model.sort_by(|a, b| a.0.cmp(&b.0));
        let expected = model.iter().map(|(key, row)| (&key[..], row.as_deref()));
        assert!(list.iter().eq(expected), "seed {seed}");
    }
}

#[test]
fn the_last_edit_of_a_key_counts_however_long_they_came_in_order() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::open(directory.path(), 16 << 20).unwrap();
    for seed in 0..50 {
        let space = Space::rows(RelationId(seed + 1));
        let (mut pending, mut model) = (PendingRows::new(space), BTreeMap::new());
        let mut early = edits(seed.into());
        let late = early.split_off(early.len() / 2);
        for (key, row) in BTreeMap::from_iter(early).into_iter().chain(late) {
            assert_eq!(pending.get(&key), model.get(&key).map(Option::as_deref), "seed {seed}");
            pending.set(&key, row.as_deref());
            model.insert(key, row);
        }
        let mut batch = Batch::default();
        pending.flush(&mut batch);
        store.write(batch).unwrap();

        let mut stored = Vec::new();
        let visit = |key: &[u8], row: &[u8]| {
            stored.push((key.to_vec(), Some(row.to_vec())));
            Ok(true)
        };
        store.snapshot().scan(space, &KeyRange::default(), Direction::Ascending, visit).unwrap();
        assert!(model.keys().all(|key| pending.get(key).is_none()), "seed {seed}");
        model.retain(|_, row| row.is_some());
        assert_eq!(stored, Vec::from_iter(model), "seed {seed}");
    }
}
