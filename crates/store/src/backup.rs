//! What a backup needs of the store: its files as of one commit, and proof that they can be read.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use freshet_types::Result;
use rocksdb::ReadOptions;
use rocksdb::checkpoint::Checkpoint;

use crate::Store;
use crate::recover::db_error;

/// How much one step of [`Store::scrub`] reads.
const SCRUB_BYTES: usize = 8 << 20;

/// RocksDB's files as they were at one instant. Most are hard links, which take no room until
/// compaction replaces the originals. Dropping it removes them.
pub struct Image {
    path: PathBuf,
    /// Names the database for good. A restored copy has the same.
    pub database: String,
}

impl Image {
    /// The directory that holds the files.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name and size of each file, in the order of their names.
    pub fn files(&self) -> Result<Vec<(String, u64)>> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            files.push((entry.file_name().to_string_lossy().into_owned(), entry.metadata()?.len()));
        }
        files.sort();
        Ok(files)
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        // What stays is removed at the next start.
        fs::remove_dir_all(&self.path).ok();
    }
}

impl Store {
    /// Makes all that was written durable, and takes an image of it.
    ///
    /// No commit may be written meanwhile. RocksDB lists its tables before it measures its log, so
    /// the image could lack an ingested commit and have a later one.
    pub fn image(&self) -> Result<Image> {
        static IMAGES: AtomicU64 = AtomicU64::new(0);
        self.sync()?;
        self.flush()?;
        let name = format!("image-{}", IMAGES.fetch_add(1, Ordering::Relaxed));
        let database = self.db().get_db_identity().map_err(db_error)?;
        let database = String::from_utf8_lossy(&database).into_owned();
        let image = Image { path: self.scratch_dir().join(name), database };
        // The log has just been emptied, so whatever it has gained since is copied, not flushed.
        Checkpoint::new(self.db())
            .and_then(|it| it.create_checkpoint_with_log_size(&image.path, u64::MAX))
            .map_err(db_error)?;
        Ok(image)
    }

    /// Reads all that is stored, a part for each item, so that RocksDB checks it against its
    /// checksums. Nothing is pinned between two items.
    pub fn scrub(&self) -> impl Iterator<Item = Result<()>> + Send + use<> {
        [Store::keyed, Store::chunks].map(|family| (self.clone(), family)).into_iter().flat_map(
            |(store, family)| {
                let mut next = Some(Vec::new());
                std::iter::from_fn(move || {
                    let mut options = ReadOptions::default();
                    options.fill_cache(false);
                    let mut cursor = store.db().raw_iterator_cf_opt(family(&store), options);
                    cursor.seek(next.take()?);
                    let mut bytes = 0;
                    while let Some((key, value)) = cursor.item() {
                        if bytes >= SCRUB_BYTES {
                            next = Some(key.to_vec());
                            break;
                        }
                        bytes += key.len() + value.len();
                        cursor.next();
                    }
                    Some(cursor.status().map_err(db_error))
                })
            },
        )
    }
}
