//! The stored rows of one side of a symmetric join.
//!
//! Each distinct row is an entry of its own, under its join key and then its row encoding, so
//! adding one costs the same however many share its key. Its value is its number of copies and its
//! number of matches on the other side. Where time frees rows, it also picks their section.

use std::ops::{Range, RangeInclusive};

use freshet_store::{ByteMap, Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Error, Packed, Result};

use super::matching::Keyed;
use crate::encoding::encode_rows;

/// One distinct row.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub section: i64,
    pub key_length: usize,
    /// For a change, its weight.
    pub copies: i64,
    pub matches: i64,
}

/// The net changes of one batch, by distinct row.
pub(super) struct Delta {
    /// The join key and the row of each.
    pub stored_keys: ByteMap,
    pub entries: Vec<Entry>,
    /// Where each is in the batch.
    pub rows: Vec<u32>,
}

impl Delta {
    pub fn new(keyed: &Keyed, section: impl Fn(usize) -> i64) -> Result<Delta> {
        let Keyed { changes, keys, .. } = keyed;
        let mut delta =
            Delta { stored_keys: ByteMap::default(), entries: Vec::new(), rows: Vec::new() };
        let mut bytes = Vec::new();
        for (index, row) in encode_rows(changes.rows().columns(), changes.len())?.iter().enumerate()
        {
            let (key, copies) = (keys.get(index), changes.weight(index));
            bytes.clear();
            bytes.extend_from_slice(key);
            bytes.extend_from_slice(row);
            match delta.entries.get_mut(delta.stored_keys.intern(&bytes) as usize) {
                Some(entry) => entry.copies += copies,
                None => {
                    let (section, key_length) = (section(index), key.len());
                    delta.entries.push(Entry { section, key_length, copies, matches: 0 });
                    delta.rows.push(index as u32);
                }
            }
        }
        Ok(delta)
    }

    pub fn join_key(&self, entry: u32) -> &[u8] {
        &self.stored_keys.key(entry)[..self.entries[entry as usize].key_length]
    }

    /// Adds the given entries to `state`.
    pub fn store(&self, which: &[u32], state: &mut KeyedState, snapshot: &Snapshot) -> Result<()> {
        let keys =
            which.iter().map(|&e| (self.entries[e as usize].section, self.stored_keys.key(e)));
        let mut value = Vec::new();
        for (slot, &entry) in state.load(snapshot, keys)?.into_iter().zip(which) {
            let mut entry = self.entries[entry as usize];
            entry.copies +=
                state.get(slot).map_or(Ok(0), |mut stored| varint::take(&mut stored))?;
            if entry.copies < 0 {
                return Err(Error::internal("a join retracted a row that it does not hold"));
            }
            state.set(slot, (entry.copies > 0).then_some(entry.encode(&mut value)));
        }
        Ok(())
    }
}

/// Stored rows that were read because their keys are those of some changes of the other side.
#[derive(Default)]
pub(super) struct Candidates {
    stored_keys: Packed,
    pub entries: Vec<Entry>,
}

impl Candidates {
    /// Adds the rows with `key` in `sections`, in order of section, and says where.
    pub fn read(
        &mut self,
        state: &KeyedState,
        snapshot: &Snapshot,
        (key, sections): (&[u8], RangeInclusive<i64>),
    ) -> Result<Range<usize>> {
        let (first, range, mut failure) = (self.entries.len(), KeyRange::prefix(key), Ok(()));
        for section in state.sections(sections) {
            state.range(
                snapshot,
                section,
                &range,
                Direction::Ascending,
                |stored_key, mut value| {
                    match (varint::take(&mut value), varint::take(&mut value)) {
                        (Ok(copies), Ok(matches)) => {
                            self.stored_keys.push(stored_key);
                            self.entries.push(Entry {
                                section,
                                key_length: key.len(),
                                copies,
                                matches,
                            });
                        }
                        (Err(error), _) | (_, Err(error)) => failure = Err(error),
                    }
                    failure.is_ok()
                },
            )?;
        }
        failure.map(|()| first..self.entries.len())
    }

    /// The row encoding of each.
    pub fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.stored_keys.iter().zip(&self.entries).map(|(key, entry)| &key[entry.key_length..])
    }

    /// Writes back the given entries, whose number of matches has changed.
    pub fn store(
        &self,
        which: &[usize],
        state: &mut KeyedState,
        snapshot: &Snapshot,
    ) -> Result<()> {
        let keys = which.iter().map(|&e| (self.entries[e].section, self.stored_keys.get(e)));
        let mut value = Vec::new();
        for (slot, &entry) in state.load(snapshot, keys)?.into_iter().zip(which) {
            state.set(slot, Some(self.entries[entry].encode(&mut value)));
        }
        Ok(())
    }
}

impl Entry {
    fn encode<'a>(&self, value: &'a mut Vec<u8>) -> &'a [u8] {
        value.clear();
        varint::put(value, self.copies);
        varint::put(value, self.matches);
        value
    }
}
