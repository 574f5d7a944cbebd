//! Listing and opening files on this machine.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use freshet_types::{Error, Result};

use super::blob::Blob;
use super::in_file;
use super::location::{Listed, MATCHING, MAX_FILES, is_hidden, micros, pattern};

/// The files that `path` stands for. A name that exists is never taken for a pattern.
pub(super) fn list(path: &str) -> Result<Option<Vec<Listed>>> {
    match found(path, fs::metadata(path))? {
        Some(metadata) if metadata.is_dir() => directory(Path::new(path)).map(Some),
        Some(metadata) if metadata.is_file() => Ok(Some(vec![describe(path, &metadata)])),
        Some(_) => Err(Error::unsupported(format!("{path} is neither a file nor a directory"))
            .with_hint("For a pipe, use COPY FROM STDIN or the socket connector.")),
        None if pattern(path).is_none() => Ok(None),
        None => {
            let paths = glob::glob_with(path, MATCHING).into_iter().flatten();
            describe_all(path, paths.map(|path| path.map_err(io::Error::from))).map(Some)
        }
    }
}

/// The files in the same directory as `name`.
pub(super) fn beside(name: &str) -> Result<Vec<Listed>> {
    directory(Path::new(name).parent().unwrap_or(Path::new("")))
}

fn directory(path: &Path) -> Result<Vec<Listed>> {
    let shown = path.to_string_lossy();
    // Joined to a dot, the empty parent of a bare name is the working directory.
    let entries = found(&shown, fs::read_dir(path.join(".")))?.into_iter().flatten();
    describe_all(&shown, entries.map(|entry| Ok(path.join(entry?.file_name()))))
}

fn describe_all(of: &str, paths: impl Iterator<Item = io::Result<PathBuf>>) -> Result<Vec<Listed>> {
    let mut files = Vec::new();
    for path in paths {
        let Some(path) = found(of, path)? else { continue };
        let Some(name) = path.to_str() else {
            return Err(Error::unsupported(format!("the name {path:?} is not UTF-8"))
                .with_hint("Rename the file."));
        };
        if !is_hidden(name) {
            files.extend(stat(name)?);
        }
        if files.len() > MAX_FILES {
            break;
        }
    }
    Ok(files)
}

/// The file called `name`, if there is one.
pub(super) fn stat(name: &str) -> Result<Option<Listed>> {
    let metadata = found(name, fs::metadata(name))?;
    Ok(metadata.filter(Metadata::is_file).map(|metadata| describe(name, &metadata)))
}

/// Opens `file`, if it is still the one that was listed.
pub(super) fn open(file: &Listed) -> Result<Option<Blob>> {
    let opened = File::open(&file.name).and_then(|handle| Ok((handle.metadata()?, handle)));
    let same = found(&file.name, opened)?.filter(|(now, _)| identity(now) == file.identity);
    Ok(same.map(|(now, handle)| Blob::local(handle, now.len())))
}

fn describe(name: &str, metadata: &Metadata) -> Listed {
    let modified = metadata.modified().map_or(0, micros);
    let changed = metadata.ctime() * 1_000_000 + metadata.ctime_nsec() / 1000;
    Listed {
        name: name.to_owned(),
        identity: identity(metadata),
        size: metadata.len(),
        modified,
        changed,
        oldest: metadata.created().map_or(changed, micros).min(modified),
        tag: None,
    }
}

/// The number of a deleted file's inode is soon used again, so the time of birth is mixed in.
fn identity(metadata: &Metadata) -> u64 {
    let born = metadata.created().map_or(0, micros).cast_unsigned();
    metadata.ino() ^ metadata.dev().rotate_left(48) ^ born.rotate_left(24)
}

/// `None` for what is not there, since files come and go while they are being listed.
fn found<T>(name: &str, result: io::Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(in_file(name, &error.into())),
    }
}
