//! The way into RocksDB for large writes: as finished table files, ingested in one atomic step.
//!
//! A key is then written once, in order, by any of the workers, where the log and a memtable would
//! take it one at a time and a flush would write it again. The price is several fsyncs, which a
//! small commit could not bear.

mod cuts;

use std::fs;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use freshet_types::{Result, Workers};
use rocksdb::properties::{NUM_RUNNING_COMPACTIONS, num_files_at_level};
use rocksdb::{ColumnFamily, IngestExternalFileOptions, Options, SstFileWriter};

pub(crate) use self::cuts::Ends;
use self::cuts::{Span, cut};
use crate::options::{self, CROWDED_LEVEL_0};
use crate::recover::db_error;
use crate::runs::{Run, Runs, merge};
use crate::{Batch, Store, fault};

/// How often a writer that waits for compaction looks again.
const STALL: Duration = Duration::from_millis(5);

/// A table file that has all its keys, and is not yet finished. Dropping it removes it.
pub(crate) struct TableFile {
    path: PathBuf,
    writer: SstFileWriter<'static>,
}

impl Store {
    /// Files for all of `batch` but its chunks. `ends` is what the last call left there.
    pub(crate) fn keyed_files(
        &self,
        batch: &Batch,
        ends: &mut Ends,
        workers: &Workers,
    ) -> Result<Vec<TableFile>> {
        let runs = batch.keyed.runs();
        let (spans, next_ends) = cut(&runs, ends, workers.count());
        let files = workers.map(spans, |Span { keys, is_new }| {
            let runs: Vec<_> = runs.iter().filter_map(|run| run.within(&keys)).collect();
            let [start, end] = [keys.start, keys.end].map(|(space, key)| space.key(key));
            let ranges = batch.ranges.iter();
            let ranges = ranges.map(|it| (&it.start).max(&start)..(&it.end).min(&end));
            let ranges: Vec<_> = ranges.filter(|range| !range.is_empty()).collect();
            let options = if is_new { options::lasting_file() } else { options::passing_file() };
            (!runs.is_empty() || !ranges.is_empty()).then(|| self.file(options, &runs, &ranges))
        });
        *ends = next_ends;
        files.into_iter().flatten().collect()
    }

    /// A file for each relation's chunks, which lets it go straight to the last level.
    pub(crate) fn chunk_files(&self, chunks: &Runs) -> Result<Vec<TableFile>> {
        let runs = chunks.runs();
        let relations = runs.chunk_by(|run, next| run.space == next.space);
        relations.map(|runs| self.file(options::chunk_file(), runs, &[])).collect()
    }

    fn file(
        &self,
        options: &'static Options,
        runs: &[Run],
        ranges: &[Range<&Vec<u8>>],
    ) -> Result<TableFile> {
        static FILES: AtomicU64 = AtomicU64::new(0);
        let name = format!("table-{}.sst", FILES.fetch_add(1, Ordering::Relaxed));
        let (path, writer) = (self.scratch_dir().join(name), SstFileWriter::create(options));
        let mut file = TableFile { path, writer };
        file.writer.open(&file.path).map_err(db_error)?;
        // These leave the keys of the same file alone.
        for range in ranges {
            file.writer.delete_range(range.start, range.end).map_err(db_error)?;
        }
        let mut full = Vec::new();
        merge(runs, |space, key, value| {
            let key = space.key_in(key, &mut full);
            match value {
                Some(value) => file.writer.put(key, value).map_err(db_error),
                None => file.writer.delete(key).map_err(db_error),
            }
        })?;
        Ok(file)
    }

    /// Makes `files` part of `family`, atomically and durably, after all that was written before.
    /// `points` are the fault points on its two sides.
    pub(crate) fn ingest(
        &self,
        family: &ColumnFamily,
        mut files: Vec<TableFile>,
        points: [&str; 2],
    ) -> Result<()> {
        files.iter_mut().try_for_each(|file| file.writer.finish()).map_err(db_error)?;
        // The files must not survive a power cut that an earlier write does not.
        self.sync_log()?;
        self.wait_for_compaction(family)?;
        let mut options = IngestExternalFileOptions::default();
        options.set_move_files(true);
        let paths = files.iter().map(|file| &file.path).collect();
        // With no snapshot about, the files may get sequence number 0, and compaction would not keep
        // their keys for a snapshot of that number.
        let _numbered = self.db().snapshot();
        fault::point(points[0]);
        let is_commit = std::ptr::eq(family, self.keyed());
        self.0.is_ingesting_commit.fetch_or(is_commit, Ordering::Relaxed);
        self.db().ingest_external_file_cf_opts(family, &options, paths).map_err(db_error)?;
        self.0.is_ingesting_commit.fetch_and(!is_commit, Ordering::Relaxed);
        fault::point(points[1]);
        Ok(())
    }

    /// Whether large writes that can wait should do so, lest all writes have to.
    pub fn is_compaction_behind(&self) -> bool {
        // A failure is for the next write to meet.
        self.is_compacting(self.keyed(), CROWDED_LEVEL_0 * 2 / 3).unwrap_or(false)
    }

    /// RocksDB holds back writes to its log when compaction falls behind, but not ingestion.
    fn wait_for_compaction(&self, family: &ColumnFamily) -> Result<()> {
        while self.is_compacting(family, CROWDED_LEVEL_0)? {
            std::thread::sleep(STALL);
        }
        Ok(())
    }

    /// Whether compaction is at work, and has at least so many `files` to take from level 0.
    fn is_compacting(&self, family: &ColumnFamily, files: u64) -> Result<bool> {
        let (db, level_0) = (self.db(), num_files_at_level(0));
        Ok(db.property_int_value_cf(family, &*level_0).map_err(db_error)? >= Some(files)
            && db.property_int_value(NUM_RUNNING_COMPACTIONS).map_err(db_error)? > Some(0))
    }
}

impl Drop for TableFile {
    fn drop(&mut self) {
        // Ingesting has moved it. One that stays is removed at the next start.
        fs::remove_file(&self.path).ok();
    }
}
