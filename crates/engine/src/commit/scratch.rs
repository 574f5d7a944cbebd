//! Temporary files, for what does not fit in memory.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use freshet_types::Result;

/// A file that is removed when this is dropped. It need not stay open, since there may be thousands.
pub(super) struct ScratchFile(PathBuf);

impl ScratchFile {
    /// An empty one in `directory`, named after its `purpose`, and open for writing and reading.
    pub fn create(directory: &Path, purpose: &str) -> Result<(ScratchFile, File)> {
        static FILES: AtomicU64 = AtomicU64::new(0);
        let path = directory.join(format!("{purpose}-{}", FILES.fetch_add(1, Ordering::Relaxed)));
        let file = File::create_new(&path)?;
        Ok((ScratchFile(path), file))
    }

    /// Opens it for reading from its start.
    pub fn open(&self) -> Result<File> {
        Ok(File::open(&self.0)?)
    }
}

impl Drop for ScratchFile {
    fn drop(&mut self) {
        // One that stays is removed at the next start.
        fs::remove_file(&self.0).ok();
    }
}
