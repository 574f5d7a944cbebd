//! Many lists of records that grow side by side, and share one scratch file once they are long.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use freshet_types::Result;

use crate::commit::scratch::ScratchFile;

/// Shorter blocks would make the file slow to read.
const LEAST_BLOCK_BYTES: usize = 8 << 10;

pub(super) struct Spill {
    directory: PathBuf,
    /// Made when the first block is full.
    file: Option<Arc<(ScratchFile, File)>>,
    length: u64,
    block_bytes: usize,
    lists: Vec<List>,
}

#[derive(Clone, Default)]
pub(super) struct List {
    file: Option<Arc<(ScratchFile, File)>>,
    /// The offset and length of each of its blocks in the file.
    blocks: Vec<(u64, usize)>,
    last: Vec<u8>,
}

impl Spill {
    /// Empty `lists`, which together keep about `memory` bytes out of the file.
    pub fn new(directory: PathBuf, lists: usize, memory: usize) -> Spill {
        Spill {
            directory,
            file: None,
            length: 0,
            block_bytes: (memory / lists).max(LEAST_BLOCK_BYTES),
            lists: vec![List::default(); lists],
        }
    }

    /// Appends to `list` the record that `write` appends to its argument. Returns its length.
    pub fn push(&mut self, list: usize, write: impl FnOnce(&mut Vec<u8>)) -> Result<usize> {
        let List { blocks, last, .. } = &mut self.lists[list];
        let before = last.len();
        write(last);
        let written = last.len() - before;
        if last.len() >= self.block_bytes {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(Arc::new(ScratchFile::create(&self.directory, "difference")?)),
            };
            file.1.write_all_at(last, self.length)?;
            blocks.push((self.length, last.len()));
            self.length += last.len() as u64;
            last.clear();
        }
        Ok(written)
    }

    /// Gives up the records of `list`, which starts anew.
    pub fn take(&mut self, list: usize) -> List {
        List { file: self.file.clone(), ..std::mem::take(&mut self.lists[list]) }
    }
}

impl List {
    /// Calls `visit` with each block, in order. A block holds whole records.
    pub fn read(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut block = Vec::new();
        if let Some((_, file)) = self.file.as_deref() {
            for &(offset, length) in &self.blocks {
                block.resize(length, 0);
                file.read_exact_at(&mut block, offset)?;
                visit(&block)?;
            }
        }
        visit(&self.last)
    }
}
