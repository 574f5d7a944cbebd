//! The directory of one opening of RocksDB: `db` after a start, then `db-2`, `db-3` and so on.
//!
//! A successor begins as hard links to the files of its predecessor, so each may delete what it
//! likes. It gets its name only when it is complete, and the highest number is the database.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

const SUCCESSOR: &str = "db-";

/// Once it is superseded, dropping it removes the directory.
pub(crate) struct Home {
    path: PathBuf,
    number: u64,
    is_superseded: AtomicBool,
}

impl Home {
    /// The home at `path`, after any successor of an earlier process has taken its place.
    pub(super) fn first(path: PathBuf) -> io::Result<Home> {
        let home = Home { path, number: 1, is_superseded: false.into() };
        let number = |name: &str| name.strip_prefix(SUCCESSOR)?.parse::<u64>().ok();
        let mut numbers =
            Vec::from_iter(names(home.data_directory())?.iter().flat_map(|it| number(it)));
        numbers.sort();
        if let Some(newest) = numbers.pop() {
            numbers.into_iter().try_for_each(|older| fs::remove_dir_all(home.numbered(older)))?;
            fs::remove_dir_all(&home.path)?;
            fs::rename(home.numbered(newest), &home.path)?;
            home.sync_name()?;
        }
        Ok(home)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn data_directory(&self) -> &Path {
        self.path.parent().expect("it is in the data directory")
    }

    /// Makes `draft` a database with the same contents.
    pub(super) fn draft(&self, draft: &Path) -> io::Result<()> {
        if draft.try_exists()? {
            fs::remove_dir_all(draft)?;
        }
        fs::create_dir(draft)?;
        // Copied first: whatever it lists is there by now, and what it gains later stays out.
        let manifest = manifest(&self.path)?;
        fs::copy(self.path.join(&manifest), draft.join(&manifest))?;
        fs::write(draft.join("CURRENT"), format!("{manifest}\n"))?;
        for name in names(&self.path)?.into_iter().filter(|name| is_data(name)) {
            fs::hard_link(self.path.join(&name), draft.join(name))?;
        }
        File::open(draft)?.sync_all()
    }

    /// Makes `draft` the successor. That is durable after [`Home::sync_name`].
    pub(super) fn promote(&self, draft: &Path) -> io::Result<Home> {
        let number = self.number + 1;
        fs::rename(draft, self.numbered(number))?;
        Ok(Home { path: self.numbered(number), number, is_superseded: false.into() })
    }

    pub(super) fn sync_name(&self) -> io::Result<()> {
        File::open(self.data_directory())?.sync_all()
    }

    pub(super) fn supersede(&self) {
        self.is_superseded.store(true, Ordering::Relaxed);
    }

    fn numbered(&self, number: u64) -> PathBuf {
        self.path.with_file_name(format!("{SUCCESSOR}{number}"))
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        if *self.is_superseded.get_mut() {
            // One that stays is removed at the next start.
            fs::remove_dir_all(&self.path).ok();
        }
    }
}

/// The name of the manifest that is in force among `files`.
pub(super) fn manifest(files: &Path) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(files.join("CURRENT"))?).trim_end().to_owned())
}

pub(super) fn has_data(files: &Path) -> io::Result<bool> {
    Ok(names(files)?.iter().any(|name| is_data(name)))
}

pub(super) fn names(directory: &Path) -> io::Result<Vec<String>> {
    let entries = fs::read_dir(directory)?;
    entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

fn is_data(name: &str) -> bool {
    [".sst", ".blob", ".log"].iter().any(|ending| name.ends_with(ending))
}
