//! The rows that a transaction has appended to one stream, in memory or, if many, in files.
//!
//! They are cut into parts. The last is always in memory; each earlier one stays there if the
//! budget that all transactions share has room for it, and goes to a file if not.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use freshet_types::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A part ends when it holds this much memory.
const PART_BYTES: usize = 32 << 20;

/// Batches, in order. A clone shares them, and grows on its own.
#[derive(Clone)]
pub(crate) struct Spool {
    directory: PathBuf,
    /// The bytes of memory that full parts may still take.
    room: Option<Arc<Semaphore>>,
    /// Each full part, and the sizes of those of its batches that have not been taken back.
    parts: Vec<(Arc<Part>, Vec<usize>)>,
    held: Vec<RecordBatch>,
    memory: usize,
    rows: usize,
}

enum Part {
    Kept { batches: Vec<RecordBatch>, _room: OwnedSemaphorePermit },
    Spilled(SpillFile),
}

type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl Spool {
    /// One that keeps only its last part in memory, and the others in `directory`.
    pub fn new(directory: impl Into<PathBuf>) -> Spool {
        let (parts, held) = (Vec::new(), Vec::new());
        Spool { directory: directory.into(), room: None, parts, held, memory: 0, rows: 0 }
    }

    /// Lets it keep parts in memory for as long as `room` has a permit for each byte.
    pub fn within(self, room: Arc<Semaphore>) -> Spool {
        Spool { room: Some(room), ..self }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        // A file has one schema, and `ADD COLUMN` may come between two batches.
        let widens = self.held.last().is_some_and(|last| last.num_columns() != batch.num_columns());
        if self.memory >= PART_BYTES || widens {
            self.end_part().map_err(|error| error.with_context("spilling a transaction's rows"))?;
        }
        if batch.num_rows() > 0 {
            self.memory += batch.get_array_memory_size();
            self.rows += batch.num_rows();
            self.held.push(batch);
        }
        Ok(())
    }

    /// Takes back the batches pushed since it held `rows` rows.
    pub fn truncate(&mut self, rows: usize) {
        while self.rows > rows {
            if let Some(batch) = self.held.pop() {
                self.memory -= batch.get_array_memory_size();
                self.rows -= batch.num_rows();
            } else if let Some((_, sizes)) = self.parts.last_mut() {
                self.rows -= sizes.pop().unwrap_or(0);
                self.parts.pop_if(|(_, sizes)| sizes.is_empty());
            }
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The memory of its last part, which no budget accounts for.
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// The batches pushed so far. Blocks.
    pub fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let parts = self.parts.clone().into_iter();
        let earlier = parts.flat_map(|(part, sizes)| part.read().take(sizes.len()));
        earlier.chain(self.held.clone().into_iter().map(Ok))
    }

    fn end_part(&mut self) -> Result<()> {
        let room = self.room.clone().zip(u32::try_from(self.memory).ok());
        let part = match room.and_then(|(room, bytes)| room.try_acquire_many_owned(bytes).ok()) {
            Some(_room) => Part::Kept { batches: self.held.clone(), _room },
            None => Part::Spilled(SpillFile::write(&self.directory, &self.held)?),
        };
        self.parts.push((Arc::new(part), self.held.drain(..).map(|it| it.num_rows()).collect()));
        self.memory = 0;
        Ok(())
    }
}

impl Part {
    fn read(&self) -> Batches {
        match self {
            Part::Kept { batches, .. } => Box::new(batches.clone().into_iter().map(Ok)),
            Part::Spilled(file) => file.read(),
        }
    }
}

struct SpillFile(PathBuf);

impl SpillFile {
    fn write(directory: &Path, batches: &[RecordBatch]) -> Result<SpillFile> {
        static FILES: AtomicU64 = AtomicU64::new(0);
        let name = format!("spool-{}", FILES.fetch_add(1, Ordering::Relaxed));
        let file = SpillFile(directory.join(name));
        let out = BufWriter::new(File::create(&file.0)?);
        let mut writer = StreamWriter::try_new(out, batches[0].schema_ref())?;
        batches.iter().try_for_each(|batch| writer.write(batch))?;
        writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
        Ok(file)
    }

    fn read(&self) -> Batches {
        let open = || Ok(StreamReader::try_new(BufReader::new(File::open(&self.0)?), None)?);
        match open() {
            Ok(batches) => Box::new(batches.map(|batch| batch.map_err(Error::from))),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        // One that stays is removed at the next start.
        fs::remove_file(&self.0).ok();
    }
}
