//! Objects as files. Each is written and synced under a name of its own, and then renamed.

use std::fs::{self, DirBuilder, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use bytes::Bytes;
use freshet_types::Result;

use super::{Objects, Tag};
use crate::file::blocking;

/// How much of a file is compared at a time.
const COMPARE_BYTES: usize = 64 << 10;

pub(super) struct Directory(PathBuf);

impl Directory {
    pub(super) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    async fn at<T: Send + 'static>(
        &self,
        key: &str,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let path = self.0.join(key);
        blocking(move || Ok(work(&path)?)).await
    }
}

#[async_trait]
impl Objects for Directory {
    async fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.at(folder, |path| {
            let entries = found(fs::read_dir(path))?.into_iter().flatten();
            entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
        })
        .await
    }

    async fn get(&self, key: &str, limit: u64) -> Result<Option<Bytes>> {
        self.at(key, move |path| {
            let Some(file) = found(File::open(path))? else { return Ok(None) };
            let mut content = Vec::with_capacity(file.metadata()?.len().min(limit) as usize);
            file.take(limit + 1).read_to_end(&mut content)?;
            Ok(Some(content.into()))
        })
        .await
    }

    async fn find(&self, key: &str, content: Bytes, _: &Tag) -> Result<Option<Tag>> {
        // A file that cannot be read is as good as none.
        self.at(key, move |path| Ok(holds(path, &content).unwrap_or(false).then_some(None))).await
    }

    async fn put(&self, key: &str, content: Bytes) -> Result<Tag> {
        self.at(key, move |path| fs::rename(&Draft::of(path, &content)?.0, path)).await?;
        Ok(None)
    }

    async fn create(&self, key: &str, content: Bytes) -> Result<bool> {
        self.at(key, move |path| {
            let draft = Draft::of(path, &content)?;
            match fs::hard_link(&draft.0, path) {
                Ok(()) => Ok(true),
                Err(_) if path.try_exists()? => Ok(false),
                // Some network and removable file systems have no links.
                Err(_) => fs::rename(&draft.0, path).map(|()| true),
            }
        })
        .await
    }

    async fn delete(&self, key: &str) -> Result<()> {
        self.at(key, |path| found(fs::remove_file(path)).map(drop)).await
    }

    async fn sync(&self, folder: &str) -> Result<()> {
        self.at(folder, |path| {
            let Some(folder) = found(path.canonicalize())? else { return Ok(()) };
            File::open(&folder)?.sync_all()?;
            // Any of these may be new. Those that are not need not even be readable.
            for above in folder.ancestors().skip(1) {
                File::open(above).and_then(|it| it.sync_all()).ok();
            }
            Ok(())
        })
        .await
    }
}

/// A synced file beside the one that it is to become. Dropping it removes it.
struct Draft(PathBuf);

impl Draft {
    fn of(path: &Path, content: &[u8]) -> io::Result<Draft> {
        let folder = path.parent().unwrap_or(path);
        if !folder.is_dir() {
            // A backup holds all rows, and the passwords of connectors.
            let place = folder.parent().unwrap_or(folder);
            DirBuilder::new().recursive(true).mode(0o700).create(place)?;
            fs::create_dir_all(folder)?;
        }
        let unique = RandomState::new().hash_one(std::process::id());
        let draft = Draft(path.with_added_extension(format!("{unique:016x}.draft")));
        let mut file = File::create_new(&draft.0)?;
        file.write_all(content)?;
        file.sync_all()?;
        Ok(draft)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

fn holds(path: &Path, content: &[u8]) -> io::Result<bool> {
    let (mut file, mut buffer) = (File::open(path)?, vec![0; COMPARE_BYTES]);
    for part in content.chunks(COMPARE_BYTES) {
        file.read_exact(&mut buffer[..part.len()])?;
        if buffer[..part.len()] != *part {
            return Ok(false);
        }
    }
    Ok(file.metadata()?.len() == content.len() as u64)
}

fn found<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
