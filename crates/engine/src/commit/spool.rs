//! The rows that a transaction has appended to one stream, in memory or, if many, in files.
//!
//! They are cut into parts. Each full part stays in memory if the pool that all transactions share
//! has room for it, and goes to a file if not.

use std::io::{BufReader, BufWriter};
use std::iter;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use freshet_types::{Error, Result};

use super::scratch::ScratchFile;
use crate::budget::{Claim, MB, Need, Pool};

/// A part is full when it holds this much memory.
const PART_BYTES: usize = MB;

/// Batches, in order. A clone shares them, and grows on its own. The default is for rows that are
/// in memory already, and stay there.
#[derive(Clone, Default)]
pub(crate) struct Spool {
    /// What its full parts draw on, and where they go if that is used up. Without, it has no parts.
    room: Option<(Pool, PathBuf)>,
    /// Each full part, and the sizes of those of its batches that have not been taken back.
    parts: Vec<(Arc<Part>, Vec<Size>)>,
    held: Vec<RecordBatch>,
    held_bytes: usize,
    size: Size,
}

#[derive(Clone, Copy, Default)]
struct Size {
    rows: usize,
    bytes: usize,
}

impl Size {
    fn of(batch: &RecordBatch) -> Size {
        Size { rows: batch.num_rows(), bytes: batch.get_array_memory_size() }
    }
}

enum Part {
    Kept { batches: Vec<RecordBatch>, _claim: Claim },
    Spilled(ScratchFile),
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl Spool {
    /// One that spills to `directory` what `pool` has no room for.
    pub fn within(pool: Pool, directory: &Path) -> Spool {
        Spool { room: Some((pool, directory.to_owned())), ..Spool::default() }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        // A file has one schema, and `ADD COLUMN` may come between two batches.
        if self.held.last().is_some_and(|last| last.num_columns() != batch.num_columns()) {
            self.end_part()?;
        }
        let Size { rows, bytes } = Size::of(&batch);
        self.size = Size { rows: self.size.rows + rows, bytes: self.size.bytes + bytes };
        self.held_bytes += bytes;
        self.held.push(batch);
        if self.held_bytes >= PART_BYTES { self.end_part() } else { Ok(()) }
    }

    /// Takes back the batches pushed since it held `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        while self.size.rows > rows {
            let mut last = Size::default();
            if let Some(batch) = self.held.pop() {
                last = Size::of(&batch);
                self.held_bytes -= last.bytes;
            } else if let Some((_, sizes)) = self.parts.last_mut() {
                last = sizes.pop().unwrap_or_default();
                self.parts.pop_if(|(_, sizes)| sizes.is_empty());
            }
            self.size.rows -= last.rows;
            self.size.bytes -= last.bytes;
        }
    }

    pub fn rows(&self) -> usize {
        self.size.rows
    }

    /// The memory that its rows take, or would if none were spilled.
    pub fn memory(&self) -> usize {
        self.size.bytes
    }

    /// The batches pushed so far. Blocks.
    pub fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let parts = self.parts.clone().into_iter();
        let earlier = parts.flat_map(|(part, sizes)| part.read().take(sizes.len()));
        earlier.chain(self.held.clone().into_iter().map(Ok))
    }

    fn end_part(&mut self) -> Result<()> {
        let Some((pool, directory)) = &self.room else { return Ok(()) };
        let (mut claim, earlier) = (pool.claim(), self.size.bytes - self.held_bytes);
        let part = if claim.grow(self.held_bytes, earlier, Need::Spills) {
            Part::Kept { batches: self.held.clone(), _claim: claim }
        } else {
            let file = spill(directory, &self.held);
            Part::Spilled(file.map_err(|it| it.with_context("spilling a transaction's rows"))?)
        };
        self.parts.push((Arc::new(part), self.held.drain(..).map(|it| Size::of(&it)).collect()));
        self.held_bytes = 0;
        Ok(())
    }
}

impl Part {
    fn read(&self) -> Batches {
        match self {
            Part::Kept { batches, .. } => Box::new(batches.clone().into_iter().map(Ok)),
            Part::Spilled(file) => {
                read(file).unwrap_or_else(|error| Box::new(iter::once(Err(error))))
            }
        }
    }
}

fn spill(directory: &Path, batches: &[RecordBatch]) -> Result<ScratchFile> {
    let (file, out) = ScratchFile::create(directory, "spool")?;
    let mut writer = StreamWriter::try_new(BufWriter::new(out), batches[0].schema_ref())?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
    Ok(file)
}

fn read(file: &ScratchFile) -> Result<Batches> {
    let batches = StreamReader::try_new(BufReader::new(file.open()?), None)?;
    Ok(Box::new(batches.map(|batch| batch.map_err(Error::from))))
}
