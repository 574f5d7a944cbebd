//! Fetching many keys at once: from the cache, and what it lacks in one multi-get.

use freshet_types::{Packed, Result};

use super::{ENTRY, KeyedState, Slot, head};
use crate::{ByteMap, Snapshot};

impl KeyedState {
    /// Brings `keys` into the cache, whether they have a value or not. Keys of one section that
    /// follow each other are looked up together.
    pub fn load<'a>(
        &mut self,
        snapshot: &Snapshot,
        keys: impl Iterator<Item = (i64, &'a [u8])>,
    ) -> Result<Vec<Slot>> {
        let mut slots = Vec::with_capacity(keys.size_hint().0);
        let (mut missed, mut missed_keys) = (Vec::new(), Packed::new());
        let mut keys = keys.peekable();
        while let Some(&(number, _)) = keys.peek() {
            let place = self.section(snapshot, number, keys.size_hint().0)?;
            let section = &mut self.sections[place];
            let run = std::iter::from_fn(|| Some(keys.next_if(|&(next, _)| next == number)?.1));
            for entry in section.admit_all(run, |entry| slots.push(Slot { place, entry })) {
                missed.push(Slot { place, entry });
                push_stored(&mut missed_keys, number, section.entries().key(entry));
            }
        }
        snapshot.get_many(self.space, &missed_keys, |index, value| {
            let Slot { place, entry } = missed[index];
            self.sections[place].fill(entry, value);
        })?;
        Ok(slots)
    }

    /// Calls `found`, in no particular order, with the position and the value of each of `keys`
    /// that has one in a section. A value that is not in the cache enters it only if it has at most
    /// `cached_bytes`, so any amount can be read this way.
    pub fn peek<'a>(
        &mut self,
        snapshot: &Snapshot,
        number: i64,
        keys: impl Iterator<Item = &'a [u8]> + Clone,
        cached_bytes: usize,
        mut found: impl FnMut(usize, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let place = self.section(snapshot, number, keys.size_hint().0)?;
        let section = &mut self.sections[place];
        let mut entries = Vec::with_capacity(keys.size_hint().0);
        section.entries().find_all(keys.clone(), |entry| entries.push(entry));
        let (mut missed, mut missed_keys) = (Vec::new(), Packed::new());
        for (index, (entry, key)) in entries.into_iter().zip(keys).enumerate() {
            match entry {
                Some(entry) => section.used(entry).map_or(Ok(()), |value| found(index, value))?,
                None if section.is_complete() => {}
                None => {
                    missed.push((index, key));
                    push_stored(&mut missed_keys, number, key);
                }
            }
        }
        let mut outcome = Ok(());
        snapshot.get_many(self.space, &missed_keys, |miss, value| {
            let (index, key) = missed[miss];
            if value.len() <= cached_bytes {
                section.remember(key, value);
            }
            if outcome.is_ok() {
                outcome = found(index, value);
            }
        })?;
        outcome
    }

    /// The values of `keys` in section 0, for an operator that will not change them, and holds no
    /// slot. However many are read in one commit, the cache grows by about `preload_bytes` at most.
    pub fn read(&mut self, snapshot: &Snapshot, keys: &Packed) -> Result<Vec<Option<&[u8]>>> {
        let place = self.section(snapshot, 0, 0)?;
        if self.sections[place].is_complete() {
            // Loading would fill the cache with keys that are already known to be absent.
            let (map, mut values) =
                (self.sections[place].entries(), Vec::with_capacity(keys.len()));
            map.find_all(keys.iter(), |entry| values.push(entry.and_then(|it| map.value(it))));
            return Ok(values);
        }
        let section = &mut self.sections[place];
        if section.dirty().is_empty() && section.pending_bytes() as u64 > self.preload_bytes {
            self.memory -= section.accounted_memory();
            *section = section.emptied();
        }
        let slots = self.load(snapshot, keys.iter().map(|key| (0, key)))?;
        Ok(slots.into_iter().map(|slot| self.get(slot)).collect())
    }

    /// Reads section 0 into the cache, if it is small and enough has been read of it.
    pub fn preload(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.section(snapshot, 0, 0).map(drop)
    }

    /// The keys and values of section 0, if all are in the cache.
    pub fn whole(&self) -> Option<&ByteMap> {
        self.sections.get(0).filter(|it| it.is_complete()).map(|it| it.entries())
    }
}

fn push_stored(keys: &mut Packed, section: i64, key: &[u8]) {
    keys.push_with(|bytes| {
        bytes.extend_from_slice(&head(ENTRY, section));
        bytes.extend_from_slice(key);
    });
}
