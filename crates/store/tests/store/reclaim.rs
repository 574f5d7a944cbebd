//! The space of deleted keys comes back.

use freshet_store::{Batch, Reclaimer, Space};
use freshet_types::RelationId;

use crate::{file_bytes, open, workers};

#[test]
fn keys_that_a_neighbours_compaction_had_to_keep_are_reclaimed() {
    let (store, directory) = open();
    let (workers, mut random) = (workers(1), fastrand::Rng::with_seed(1));
    let mut set = |relations: &[u32], is_deletion: bool| {
        let mut batch = Batch::default();
        for (&id, key) in relations.iter().flat_map(|id| (0..200_u32).map(move |key| (id, key))) {
            let row: Vec<u8> = (0..500).map(|_| random.u8(..)).collect();
            let row = (!is_deletion).then_some(&row[..]);
            batch.set(Space::rows(RelationId(id)), &key.to_be_bytes(), row);
        }
        store.commit(batch, &workers).unwrap()
    };
    drop(set(&[1, 2], false));
    store.flush().unwrap();
    assert!(file_bytes(directory.path(), "sst") > 200_000);

    // The two share their files, and a reader still sees the second.
    let reader = set(&[1], true);
    let latest = set(&[2], true);
    let mut reclaimer = Reclaimer::new(store.clone());
    reclaimer.add(RelationId(1)..RelationId(2), reader.sequence().unwrap(), false);
    assert_eq!(reclaimer.run(), None);
    assert!(file_bytes(directory.path(), "sst") > 100_000);

    drop(reader);
    reclaimer.add(RelationId(2)..RelationId(3), latest.sequence().unwrap(), false);
    assert_eq!(reclaimer.run(), None);
    assert!(file_bytes(directory.path(), "sst") < 20_000);
}
