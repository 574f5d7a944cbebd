//! The rows that a transaction has appended to one stream, in memory or, if many, in files.

use std::fs::{self, File};
use std::io::{BufReader, BufWriter};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use freshet_types::{Error, Result};

/// Rows move to a file when they hold this much memory.
const SPILL_BYTES: usize = 32 << 20;

/// Batches, in order. A clone shares them, and grows on its own.
#[derive(Clone)]
pub(crate) struct Spool {
    directory: PathBuf,
    /// Each file, and the sizes of those of its batches that have not been taken back.
    spilled: Vec<(Arc<SpillFile>, Vec<usize>)>,
    held: Vec<RecordBatch>,
    memory: usize,
    rows: usize,
}

impl Spool {
    pub fn new(directory: impl Into<PathBuf>) -> Spool {
        let (spilled, held) = (Vec::new(), Vec::new());
        Spool { directory: directory.into(), spilled, held, memory: 0, rows: 0 }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        // A file has one schema, and `ADD COLUMN` may come between two batches.
        let widens = self.held.last().is_some_and(|last| last.num_columns() != batch.num_columns());
        if self.memory >= SPILL_BYTES || widens {
            self.spill().map_err(|error| error.with_context("spilling a transaction's rows"))?;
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
            } else if let Some((_, sizes)) = self.spilled.last_mut() {
                self.rows -= sizes.pop().unwrap_or(0);
                self.spilled.pop_if(|(_, sizes)| sizes.is_empty());
            }
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The memory held by the rows that are not in files.
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// The batches pushed so far. Blocks.
    pub fn batches(&self) -> impl Iterator<Item = Result<RecordBatch>> + Send + use<> {
        let files = self.spilled.clone().into_iter();
        let spilled = files.flat_map(|(file, sizes)| file.read().take(sizes.len()));
        spilled.chain(self.held.clone().into_iter().map(Ok))
    }

    fn spill(&mut self) -> Result<()> {
        static FILES: AtomicU64 = AtomicU64::new(0);
        let name = format!("spool-{}", FILES.fetch_add(1, Ordering::Relaxed));
        let file = SpillFile(self.directory.join(name));
        let out = BufWriter::new(File::create(&file.0)?);
        let mut writer = StreamWriter::try_new(out, self.held[0].schema_ref())?;
        self.held.iter().try_for_each(|batch| writer.write(batch))?;
        writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
        self.spilled.push((Arc::new(file), self.held.iter().map(RecordBatch::num_rows).collect()));
        self.held.clear();
        self.memory = 0;
        Ok(())
    }
}

struct SpillFile(PathBuf);

impl SpillFile {
    fn read(self: Arc<Self>) -> Box<dyn Iterator<Item = Result<RecordBatch>> + Send> {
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
