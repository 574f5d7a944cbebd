//! Some entries of a [`ByteMap`], in the order of their keys.
//!
//! They are held by number, in sorted blocks. A change is only noted, and the notes are sorted in
//! when the order is next read, so that writing costs no comparison.

use crate::{ByteMap, Direction, KeyRange};

/// A block is split when it has twice as many entries.
const BLOCK: usize = 128;

#[derive(Default)]
pub(super) struct Order {
    /// None is empty.
    blocks: Vec<Vec<u32>>,
    /// The entries that may have gained or lost their value since `blocks` was right.
    noted: Vec<u32>,
}

impl Order {
    /// The order of those of `entries` that have a value.
    pub fn new(map: &ByteMap, mut entries: Vec<u32>) -> Order {
        entries.retain(|&entry| map.value(entry).is_some());
        map.sort(&mut entries);
        Order { blocks: entries.chunks(BLOCK).map(Vec::from).collect(), noted: Vec::new() }
    }

    #[inline]
    pub fn note(&mut self, entry: u32) {
        self.noted.push(entry);
    }

    /// How many changes it has yet to catch up with.
    pub fn backlog(&self) -> usize {
        self.noted.len()
    }

    pub fn catch_up(&mut self, map: &ByteMap) {
        let mut noted = std::mem::take(&mut self.noted);
        map.sort(&mut noted);
        noted.dedup();
        for entry in noted {
            let (number, at) = self.seek(map, map.key(entry));
            let Some(block) = self.blocks.get_mut(number) else {
                self.blocks.extend(map.value(entry).map(|_| vec![entry]));
                continue;
            };
            match (block.get(at) == Some(&entry), map.value(entry).is_some()) {
                (false, true) => block.insert(at, entry),
                (true, false) => _ = block.remove(at),
                _ => {}
            }
            if block.is_empty() {
                self.blocks.remove(number);
            } else if block.len() == 2 * BLOCK {
                let upper = block.split_off(BLOCK);
                self.blocks.insert(number + 1, upper);
            }
        }
    }

    /// The keys in `range` and their values. It must have caught up.
    pub fn range<'a>(
        &'a self,
        map: &'a ByteMap,
        range: &'a KeyRange,
        direction: Direction,
    ) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let ascends = direction == Direction::Ascending;
        let from = if ascends { Some(&range.start) } else { range.end.as_ref() };
        let (number, at) = from.map_or((self.blocks.len(), 0), |key| self.seek(map, key));
        let (before, after) =
            self.blocks.get(number).map_or((&[][..], &[][..]), |b| b.split_at(at));
        let mut up = after.iter().chain(self.blocks.iter().skip(number + 1).flatten());
        let mut down = self.blocks[..number].iter().flatten().chain(before).rev();
        std::iter::from_fn(move || {
            let entry = *if ascends { up.next() } else { down.next() }?;
            let key = map.key(entry);
            let is_within = match ascends {
                true => range.end.as_deref().is_none_or(|end| key < end),
                false => key >= &range.start[..],
            };
            is_within.then_some((key, map.value(entry)?))
        })
    }

    pub fn memory(&self) -> usize {
        (self.blocks.len() * 2 * BLOCK + self.noted.capacity()) * size_of::<u32>()
    }

    /// The block in which `key` is or would be, and how many of its entries come before it.
    fn seek(&self, map: &ByteMap, key: &[u8]) -> (usize, usize) {
        let number =
            self.blocks.partition_point(|block| map.key(block[0]) <= key).saturating_sub(1);
        let place = |block: &Vec<u32>| block.partition_point(|&entry| map.key(entry) < key);
        (number, self.blocks.get(number).map_or(0, place))
    }
}
