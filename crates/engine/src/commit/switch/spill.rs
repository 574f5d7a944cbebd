//! Many lists of records that grow side by side, and share one scratch file once they are long.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use freshet_types::Result;

/// Shorter blocks would make the file slow to read.
const LEAST_BLOCK_BYTES: usize = 8 << 10;

pub(super) struct Spill {
    path: PathBuf,
    /// Made when the first block is full.
    file: Option<File>,
    length: u64,
    block_bytes: usize,
    lists: Vec<List>,
}

#[derive(Clone, Default)]
struct List {
    /// The offset and length of each of its blocks in the file.
    blocks: Vec<(u64, usize)>,
    last: Vec<u8>,
}

impl Spill {
    /// Empty `lists`, which together keep about `memory` bytes out of the file.
    pub fn new(directory: &Path, lists: usize, memory: usize) -> Spill {
        Spill {
            // Only the commit loop makes one, and the name is gone as soon as the file is open.
            path: directory.join("difference"),
            file: None,
            length: 0,
            block_bytes: (memory / lists).max(LEAST_BLOCK_BYTES),
            lists: vec![List::default(); lists],
        }
    }

    /// Appends to `list` the record that `write` appends to its argument.
    pub fn push(&mut self, list: usize, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let List { blocks, last } = &mut self.lists[list];
        write(last);
        if last.len() < self.block_bytes {
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let file = File::create_new(&self.path)?;
                fs::remove_file(&self.path)?;
                none.insert(file)
            }
        };
        file.write_all_at(last, self.length)?;
        blocks.push((self.length, last.len()));
        self.length += last.len() as u64;
        last.clear();
        Ok(())
    }

    /// Calls `visit` with each block of `list`, in order. A block holds whole records.
    pub fn read(&self, list: usize, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (List { blocks, last }, mut block) = (&self.lists[list], Vec::new());
        if let Some(file) = &self.file {
            for &(offset, length) in blocks {
                block.resize(length, 0);
                file.read_exact_at(&mut block, offset)?;
                visit(&block)?;
            }
        }
        visit(last)
    }
}
