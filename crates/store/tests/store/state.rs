//! Keyed state against a plain ordered map, through flushes, evictions and reopenings.

use std::collections::BTreeMap;

use fastrand::Rng;
use freshet_store::{Batch, Direction, KeyRange, KeyedState, Space, Store, varint};
use freshet_types::{Packed, RelationId};

use crate::open;

type Model = BTreeMap<(i64, Vec<u8>), Vec<u8>>;

fn key(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(..5)).map(|_| [0, 1, 7, 9, 0xff][rng.usize(..5)]).collect()
}

fn open_state(store: &Store, space: Space, preload_bytes: u64) -> KeyedState {
    KeyedState::open_shards(&store.snapshot(), space, preload_bytes, 1).unwrap().remove(0)
}

fn flush(store: &Store, state: &mut KeyedState) {
    let mut batch = Batch::default();
    state.flush(&mut batch);
    store.write(batch).unwrap();
}

#[test]
fn state_behaves_like_a_map() {
    let (store, _directory) = open();
    for seed in 0..24 {
        let mut rng = Rng::with_seed(seed);
        let space = Space::state(RelationId(1), seed as u16, 0);
        let preload = [0, 1 << 20][seed as usize % 2];
        let reopen = || open_state(&store, space, preload);
        let (mut state, mut model, mut first) = (reopen(), Model::new(), -2);
        for _ in 0..400 {
            let (snapshot, section) = (store.snapshot(), first + rng.i64(0..3));
            match rng.usize(..20) {
                0 => {
                    state.drop_section(first);
                    model.retain(|(section, _), _| *section != first);
                    first += 1;
                }
                1..=4 => {
                    flush(&store, &mut state);
                    let sizes = model.iter().map(|((_, key), value)| 1 + key.len() + value.len());
                    assert_eq!(state.stored_bytes(), sizes.sum::<usize>() as u64, "seed {seed}");
                    match rng.usize(..4) {
                        0 => state = reopen(),
                        times => (1..times).for_each(|_| state.evict()),
                    }
                }
                5 => {
                    let mut found = Vec::new();
                    let visit = |k: &[u8], v: &[u8]| {
                        found.push(((section, k.to_vec()), v.to_vec()));
                        Ok(())
                    };
                    state.for_each(&snapshot, section, visit).unwrap();
                    let wanted = model.clone().into_iter().filter(|(key, _)| key.0 == section);
                    assert_eq!(found, wanted.collect::<Vec<_>>(), "seed {seed}");
                }
                10 => {
                    let keys: Vec<_> = (0..50).map(|_| key(&mut rng)).collect();
                    let mut found = vec![None; keys.len()];
                    let visit = |index: usize, value: &[u8]| {
                        assert!(found[index].replace(value.to_vec()).is_none(), "seed {seed}");
                        Ok(())
                    };
                    state.peek(&snapshot, section, keys.iter().map(|k| &k[..]), 20, visit).unwrap();
                    let wanted = keys.into_iter().map(|key| model.get(&(section, key)).cloned());
                    assert_eq!(found, wanted.collect::<Vec<_>>(), "seed {seed}");
                }
                6..=9 => {
                    let end = rng.bool().then(|| key(&mut rng));
                    let range = KeyRange { start: key(&mut rng), end };
                    let within = model.keys().filter(|(s, key)| {
                        *s == section && *key >= range.start && range.end.iter().all(|e| key < e)
                    });
                    let within: Vec<_> = within.map(|(_, key)| key).collect();
                    let mut found = Vec::new();
                    let visit = |key: &[u8], value: &[u8]| {
                        assert_eq!(value, model[&(section, key.to_vec())], "seed {seed}");
                        found.push(key.to_vec());
                        true
                    };
                    state.range(&snapshot, section, &range, Direction::Descending, visit).unwrap();
                    assert!(found.iter().rev().eq(within.iter().copied()), "seed {seed}");
                    let next = |way| state.neighbour(&snapshot, section, &range, way).unwrap();
                    assert_eq!(next(Direction::Ascending).as_ref(), within.first().copied());
                    assert_eq!(next(Direction::Descending).as_ref(), within.last().copied());
                }
                _ => {
                    let count = [3, 20, 1500][rng.usize(..3)];
                    let keys: Vec<_> =
                        (0..count).map(|_| (first + rng.i64(0..3), key(&mut rng))).collect();
                    let slots = state.load(&snapshot, keys.iter().map(|(s, key)| (*s, &key[..])));
                    for (key, slot) in keys.into_iter().zip(slots.unwrap()) {
                        assert_eq!(state.get(slot), model.get(&key).map(|v| &v[..]), "seed {seed}");
                        let length = [0, 0, 110, 300][rng.usize(..4)] + rng.usize(..40);
                        let value = (rng.u8(..3) > 0).then(|| vec![rng.u8(..); length]);
                        state.set(slot, value.as_deref());
                        match value {
                            Some(value) => model.insert(key, value),
                            None => model.remove(&key),
                        };
                    }
                }
            }
        }

        (first..first + 3).for_each(|section| state.drop_section(section));
        flush(&store, &mut state);
        let left = |key: &[u8], _: &[u8]| panic!("seed {seed} left {key:?} behind");
        store.snapshot().scan(space, &KeyRange::default(), Direction::Ascending, left).unwrap();
    }
}

#[test]
fn ranges_that_are_read_often_stay_right_as_keys_come_and_go() {
    let (store, _directory) = open();
    let space = Space::state(RelationId(1), 1, 0);
    let mut state = open_state(&store, space, 1 << 20);
    let (mut rng, mut model) = (Rng::with_seed(1), std::collections::BTreeSet::new());
    for round in 0..60 {
        let (snapshot, is_growing) = (store.snapshot(), round % 30 < 15);
        let first = rng.u16(..3000);
        let keys: Vec<_> = (first..first + rng.u16(..1200)).map(u16::to_be_bytes).collect();
        let slots = state.load(&snapshot, keys.iter().map(|key| (0, &key[..]))).unwrap();
        for (key, slot) in keys.into_iter().zip(slots) {
            let stays = is_growing && rng.u8(..4) > 0;
            state.set(slot, stays.then_some(&key[..]));
            _ = if stays { model.insert(key) } else { model.remove(&key) };
        }
        for _ in 0..[0, 1, 200][rng.usize(..3)] {
            let start = rng.u16(..4000);
            let [start, end] = [start, start + rng.u16(..300)].map(u16::to_be_bytes);
            let range = KeyRange { start: start.into(), end: Some(end.into()) };
            let direction = [Direction::Ascending, Direction::Descending][rng.usize(..2)];
            let mut found = Vec::new();
            let visit = |key: &[u8], _: &[u8]| {
                found.push([key[0], key[1]]);
                true
            };
            state.range(&snapshot, 0, &range, direction, visit).unwrap();
            if direction == Direction::Descending {
                found.reverse();
            }
            assert!(found.iter().eq(model.range(start..end)), "round {round}");
        }
        if rng.bool() {
            flush(&store, &mut state);
            assert_eq!(state.dirty_bytes(), 0);
        }
    }
}

#[test]
fn evictions_keep_the_keys_in_use_longest_and_lose_nothing() {
    let (store, _directory) = open();
    let space = Space::state(RelationId(1), 1, 0);
    let mut state = open_state(&store, space, 0);
    let numbers: Vec<_> = (0..5000u32).map(u32::to_be_bytes).collect();
    let keys: Packed = numbers.iter().map(|key| &key[..]).collect();
    let slots = state.load(&store.snapshot(), keys.iter().map(|key| (0, key))).unwrap();
    slots.into_iter().zip(keys.iter()).for_each(|(slot, key)| state.set(slot, Some(key)));
    assert!(state.dirty_bytes() > 2 * 5000 * 8);
    state.load(&store.snapshot(), keys.iter().take(100).map(|key| (0, key))).unwrap();
    flush(&store, &mut state);
    assert!(state.memory() > 5000 * 8);

    state.evict();
    assert!((100 * 8..5000 * 8).contains(&state.memory()));
    state.evict();
    assert_eq!(state.memory(), 0);
    let values = state.read(&store.snapshot(), &keys).unwrap();
    assert!(values.into_iter().eq(keys.iter().map(Some)));
}

#[test]
fn varints_have_fixed_bytes_and_notice_truncation() {
    let mut bytes = Vec::new();
    let values = [0, -1, 1, 64, i64::MIN, i64::MAX];
    values.iter().for_each(|&value| varint::put(&mut bytes, value));
    assert_eq!(bytes[..5], [0, 1, 2, 0x80, 1]);
    let mut rest = &bytes[..];
    assert_eq!(values.map(|_| varint::take(&mut rest).unwrap()), values);
    assert!(varint::take(&mut &[0x80][..]).is_err());
    assert!(varint::take_bytes(&mut &[4, 0][..]).is_err());
}
