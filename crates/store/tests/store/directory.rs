//! Which directories open.

use std::fs;
use std::path::Path;

use freshet_store::{Batch, Space, Store};
use freshet_types::RelationId;
use tempfile::TempDir;

use crate::{MEMORY, open};

fn refusal(path: &Path) -> String {
    Store::open(path, MEMORY).err().expect("the directory must be refused").to_string()
}

#[test]
fn a_directory_is_locked_until_its_last_snapshot_goes() {
    let (store, directory) = open();
    let snapshot = store.snapshot();
    drop(store);
    assert!(refusal(directory.path()).contains("is locked"));
    drop(snapshot);
    assert!(Store::open(directory.path(), MEMORY).is_ok());
}

#[test]
fn a_foreign_directory_is_left_as_it_was() {
    let directory = TempDir::new().unwrap();
    fs::write(directory.path().join("notes.txt"), "mine").unwrap();
    assert!(refusal(directory.path()).contains("not a Freshet data directory"));
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
}

#[test]
fn a_newer_format_is_refused() {
    let (store, directory) = open();
    drop(store);
    let unfinished = directory.path().join("scratch/unfinished");
    fs::write(&unfinished, "x").unwrap();
    for (text, reason) in [
        (&b"freshet 2\n"[..], "format version 2, newer"),
        (b"freshet 10 zstd\n\xff", "format version 10, newer"),
        (b"freshet 1 zstd\n", "not a Freshet data directory"),
    ] {
        fs::write(directory.path().join("FORMAT"), text).unwrap();
        assert!(refusal(directory.path()).contains(reason), "{reason}");
    }
    assert!(unfinished.exists(), "a refused directory is left as it was");
}

#[test]
fn the_manifest_is_rewritten_as_it_grows_and_the_new_one_is_checked_too() {
    let (store, directory) = open();
    let (db, space) = (directory.path().join("db"), Space::rows(RelationId(1)));
    let manifest = || db.join(fs::read_to_string(db.join("CURRENT")).unwrap().trim());
    let (first, mut flushes) = (manifest(), 0_u8);
    // A file's entry in the manifest has its first and last key.
    let key = |number| [number; 1000];
    while first.exists() {
        assert!(flushes < 100, "the manifest only grows");
        let mut batch = Batch::default();
        batch.set(space, &key(flushes), Some(b"x"));
        store.write(batch).and_then(|()| store.flush()).unwrap();
        flushes += 1;
    }
    store.sync().unwrap();
    drop(store);

    let whole = fs::read(manifest()).unwrap();
    fs::write(manifest(), &whole[..whole.len() / 2]).unwrap();
    assert!(refusal(directory.path()).contains("has changed since it was synced"));
    fs::write(manifest(), whole).unwrap();
    let snapshot = Store::open(directory.path(), MEMORY).unwrap().snapshot();
    assert!((0..flushes).all(|number| snapshot.get(space, &key(number)).unwrap().is_some()));
}

#[test]
fn deleting_a_relation_spares_its_neighbours() {
    let (store, _directory) = open();
    let mut batch = Batch::default();
    for id in (255..=257).map(RelationId) {
        batch.set(Space::progress(id), b"", Some(b"x"));
        batch.set(Space::state(id, u16::MAX, u8::MAX), &[0xff; 4], Some(b"x"));
    }
    batch.delete_relation(RelationId(256));
    store.write(batch).unwrap();

    let snapshot = store.snapshot();
    assert_eq!(snapshot.next_relation(RelationId(256)).unwrap(), Some(RelationId(257)));
    let last = Space::state(RelationId(255), u16::MAX, u8::MAX);
    assert!(snapshot.get(last, &[0xff; 4]).unwrap().is_some());
}
