//! Room for the long values of a [`ByteMap`](super::ByteMap), in blocks that never move.
//!
//! One buffer that doubles would copy every value once more, into memory that the system must first
//! clear. For long values that costs more than all else that is done with them.

/// Each new block is as large as all before it, up to this many bytes or the value that needs it.
const MAX_BLOCK: usize = 4 << 20;

/// Where a value is: its block, its offset, and its room, as little-endian numbers.
pub(super) type Address = [u8; 12];

#[derive(Default)]
pub(super) struct Blocks {
    all: Vec<Vec<u8>>,
    memory: usize,
}

impl Blocks {
    #[inline]
    pub fn get(&self, address: &Address, length: usize) -> &[u8] {
        let [block, at, _] = numbers(address);
        &self.all[block][at..][..length]
    }

    /// Stores `value` in the place of the one at `old` if it fits, and else in a new one.
    pub fn put(&mut self, old: Option<&Address>, value: &[u8]) -> Address {
        let room = match old.map(|old| (old, numbers(old))) {
            Some((old, [block, at, room])) if value.len() <= room => {
                self.all[block][at..][..value.len()].copy_from_slice(value);
                return *old;
            }
            // Growing by a share keeps the space that a value leaves behind in proportion to it.
            Some(_) => value.len() + value.len() / 4,
            None => value.len(),
        };
        if self.all.last().is_none_or(|block| block.capacity() - block.len() < room) {
            let block = Vec::with_capacity(self.memory.min(MAX_BLOCK).max(room));
            self.memory += block.capacity();
            self.all.push(block);
        }
        let number = self.all.len() - 1;
        let (at, block) = (self.all[number].len(), &mut self.all[number]);
        block.extend_from_slice(value);
        block.resize(at + room, 0);
        let mut address = Address::default();
        address
            .copy_from_slice([number, at, room].map(|it| (it as u32).to_le_bytes()).as_flattened());
        address
    }

    pub fn memory(&self) -> usize {
        self.memory
    }
}

#[inline]
fn numbers(address: &Address) -> [usize; 3] {
    let (words, _) = address.as_chunks();
    [0, 1, 2].map(|word| u32::from_le_bytes(words[word]) as usize)
}
