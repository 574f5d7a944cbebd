//! Publishing files in a local directory, by renaming them out of a hidden one.
//!
//! The hidden directory holds `lock`, `position`, and each staged file as `END-NAME.staged`. Those
//! whose `END` is the position are committed.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use freshet_types::{Error, Result};

use super::{Part, Target, blocking};

const STAGED: &str = ".staged";

pub(super) struct Directory(Arc<Paths>);

/// Shared with the blocking threads, so that the lock outlasts work that was abandoned midway.
struct Paths {
    public: PathBuf,
    hidden: PathBuf,
    lock: OnceLock<File>,
}

impl Directory {
    /// Writes to `path`, and keeps its own files in the subdirectory `hidden`.
    pub(super) fn new(path: &str, hidden: &str) -> Self {
        let public = PathBuf::from(path);
        Self(Arc::new(Paths { hidden: public.join(hidden), public, lock: OnceLock::new() }))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Paths) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let paths = self.0.clone();
        blocking(move || {
            work(&paths).map_err(Error::from).map_err(|error| {
                let message = format!("cannot write to {}: {error}", paths.public.display());
                Error::new(error.state(), message)
            })
        })
        .await
    }
}

#[async_trait]
impl Target for Directory {
    async fn recover(&mut self) -> Result<Option<u64>> {
        self.run(Paths::recover).await
    }

    async fn stage(&mut self, end: u64, parts: Vec<Part>) -> Result<()> {
        self.run(move |paths| {
            for (name, content) in parts {
                write_durably(&paths.hidden.join(format!("{end}-{name}{STAGED}")), &content)?;
            }
            sync(&paths.hidden)
        })
        .await
    }

    async fn commit(&mut self, end: u64) -> Result<()> {
        self.run(move |paths| {
            let next = paths.hidden.join("position.next");
            write_durably(&next, format!("{end}\n").as_bytes())?;
            fs::rename(next, paths.hidden.join("position"))?;
            paths.settle(Some(end))
        })
        .await
    }
}

impl Paths {
    fn recover(&self) -> io::Result<Option<u64>> {
        if !self.hidden.is_dir() {
            fs::create_dir_all(&self.hidden)?;
            // The new directories must survive a power cut as their files do.
            for made in self.hidden.canonicalize()?.ancestors().skip(1) {
                sync(made).ok();
            }
        }
        let lock = File::create(self.hidden.join("lock"))?;
        lock.try_lock().map_err(|error| match error {
            fs::TryLockError::WouldBlock => io::Error::other("this sink has another writer"),
            fs::TryLockError::Error(error) => error,
        })?;
        self.lock.get_or_init(|| lock);
        let position = match fs::read_to_string(self.hidden.join("position")) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            text => Some(text?.trim().parse().map_err(|_| {
                io::Error::other(format!("the position in {} is damaged", self.hidden.display()))
            })?),
        };
        self.settle(position)?;
        Ok(position)
    }

    /// Publishes, in order, the staged files that lead to `position`, and removes any others.
    fn settle(&self, position: Option<u64>) -> io::Result<()> {
        // The position must be on disk before anything that it commits can be seen.
        sync(&self.hidden)?;
        let names = fs::read_dir(&self.hidden)?.map(|entry| Ok(entry?.file_name()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        names.sort();
        for staged in names {
            let parts = staged.to_str().and_then(|it| it.strip_suffix(STAGED)?.split_once('-'));
            match parts {
                Some((end, name)) if end.parse().is_ok_and(|end| Some(end) == position) => {
                    fs::rename(self.hidden.join(&staged), self.public.join(name))?;
                }
                Some(_) => fs::remove_file(self.hidden.join(&staged))?,
                None => {}
            }
        }
        sync(&self.public)?;
        sync(&self.hidden)
    }
}

fn write_durably(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = File::create(path)?;
    file.write_all(content)?;
    file.sync_all()
}

fn sync(directory: &Path) -> io::Result<()> {
    File::open(directory)?.sync_all()
}
