//! The file `SYNCED`, which tells damage from a torn tail.
//!
//! A log or manifest that ends early looks the same whether a crash cut off what was never synced,
//! or a bad disk took what was acknowledged. So each sync is followed by a note of how far both
//! reach. The note is not synced itself: after a power cut it may say too little, never too much.

use std::cmp::Ordering;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use freshet_types::Result;

use super::home::{self, Home};
use super::{damaged, logs};

const FILE: &str = "SYNCED";

/// What is known to be durable.
#[derive(Clone, Copy, Default)]
pub(super) struct Synced {
    /// RocksDB's number for the last write.
    sequence: u64,
    /// The manifest's number, how much of it there is, and the checksum of that.
    manifest: u64,
    length: u64,
    checksum: u64,
}

impl Synced {
    /// `None` if there is none, as after a restore, or it cannot be trusted.
    pub fn read(data_directory: &Path) -> io::Result<Option<Synced>> {
        let bytes = match fs::read(data_directory.join(FILE)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes?,
        };
        let words = Vec::from_iter(bytes.as_chunks().0.iter().copied().map(u64::from_be_bytes));
        let [sequence, manifest, length, checksum, _] = words[..] else { return Ok(None) };
        let synced = Synced { sequence, manifest, length, checksum };
        Ok((synced.to_bytes()[..] == bytes).then_some(synced))
    }

    fn to_bytes(self) -> [u8; 40] {
        let mut words =
            [self.sequence, self.manifest, self.length, self.checksum, 0].map(u64::to_be_bytes);
        words[4] = u64::from(crc32fast::hash(words[..4].as_flattened())).to_be_bytes();
        words.as_flattened().try_into().expect("five words")
    }

    /// Checks what was synced of the manifest among `files`, and cuts off a torn tail.
    pub fn check_manifest(&self, files: &Path) -> Result<()> {
        let name = home::manifest(files)?;
        let path = files.join(&name);
        match number(&name).filter(|_| path.exists()).map(|it| it.cmp(&self.manifest)) {
            Some(Ordering::Equal) => {}
            Some(Ordering::Greater) => return Ok(()),
            Some(Ordering::Less) | None => {
                let current = files.join("CURRENT");
                return Err(damaged(format!(
                    "the MANIFEST that {} should name is missing",
                    current.display()
                )));
            }
        }
        let (bytes, length) = (fs::read(&path)?, self.length as usize);
        if bytes.get(..length).is_none_or(|it| u64::from(crc32fast::hash(it)) != self.checksum) {
            return Err(damaged(format!("{} has changed since it was synced", path.display())));
        }
        if let Some(torn) = logs::torn_tail(&bytes, length) {
            // What was synced stays, so that this check passes again.
            File::options().write(true).open(path)?.set_len(torn.max(length) as u64)?;
        }
        Ok(())
    }

    /// Checks the number of the last write that `files` give back.
    pub fn check_sequence(&self, files: &Path, recovered: u64) -> Result<()> {
        if recovered >= self.sequence {
            return Ok(());
        }
        let (files, last) = (files.display(), self.sequence);
        let what = format!("the log in {files} can be read up to write {recovered} of {last}");
        Err(damaged(what).with_hint(format!(
            "Restore a backup. Or remove the file {FILE} to start without the later commits, \
             though they were acknowledged."
        )))
    }
}

/// Keeps the file up to date while a database is open.
pub(crate) struct Witness {
    file: File,
    files: PathBuf,
    synced: Synced,
    /// Read as far as `synced` says.
    manifest: File,
    hasher: Hasher,
}

impl Witness {
    /// For a database that has just been opened, which made all up to `sequence` durable.
    pub(super) fn open(home: &Home, sequence: u64) -> io::Result<Witness> {
        let path = home.data_directory().join(FILE);
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        let witness = Witness::follow(file, home.path(), sequence)?;
        home.sync_name()?;
        Ok(witness)
    }

    /// Starts on the manifest that is now in force.
    fn follow(file: File, files: &Path, sequence: u64) -> io::Result<Witness> {
        let name = home::manifest(files)?;
        let synced = Synced {
            manifest: number(&name).ok_or(io::ErrorKind::InvalidData)?,
            ..Synced::default()
        };
        let (manifest, hasher) = (File::open(files.join(name))?, Hasher::new());
        let mut witness = Witness { file, files: files.to_owned(), synced, manifest, hasher };
        witness.note(sequence)?;
        witness.file.sync_data()?;
        Ok(witness)
    }

    /// Notes that all up to `sequence` is durable.
    pub fn note(&mut self, sequence: u64) -> io::Result<()> {
        let manifest = self.manifest.metadata()?;
        if manifest.nlink() == 0
            && number(&home::manifest(&self.files)?) > Some(self.synced.manifest)
        {
            *self = Witness::follow(self.file.try_clone()?, &self.files, sequence)?;
            return Ok(());
        }
        if manifest.len() > self.synced.length {
            let mut more = Vec::new();
            self.manifest.read_to_end(&mut more)?;
            // A compaction may be between its write and its own sync.
            self.manifest.sync_data()?;
            self.hasher.update(&more);
            self.synced.length += more.len() as u64;
            self.synced.checksum = self.hasher.clone().finalize().into();
        }
        self.synced.sequence = sequence;
        self.file.write_all_at(&self.synced.to_bytes(), 0)
    }
}

fn number(manifest: &str) -> Option<u64> {
    manifest.strip_prefix("MANIFEST-")?.parse().ok()
}
