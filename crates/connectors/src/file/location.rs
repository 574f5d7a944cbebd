//! What option `path` stands for: a file, the files of a directory, or those that match a glob.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use freshet_types::{Error, Options, Result, SqlState};
use glob::{MatchOptions, Pattern};

use super::blob::Blob;
use super::local;
use super::s3::Bucket;
use crate::connector::invalid;

/// The most files that one path may stand for. Each takes some memory while it is there.
pub(super) const MAX_FILES: usize = 1_000_000;

/// As in a shell: `*` stays within a directory, and passes over names that begin with a dot.
pub(super) const MATCHING: MatchOptions = MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// A file, as a listing shows it. Times are microseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Listed {
    /// Its whole path or URL.
    pub(super) name: String,
    /// Stays when a local file grows or is renamed, and changes when another takes its place.
    pub(super) identity: u64,
    pub(super) size: u64,
    pub(super) modified: i64,
    /// When anything last happened to it, a rename too. Unlike `modified`, it cannot be set back.
    pub(super) changed: i64,
    /// The earliest of its times.
    pub(super) oldest: i64,
    /// An object's entity tag.
    pub(super) tag: Option<String>,
}

pub(super) enum Location {
    Local(String),
    /// With the key, prefix or pattern in the bucket.
    S3(Bucket, String),
}

impl Location {
    /// Takes `path` and, for S3, the options that say how to get there.
    pub(super) fn take(options: &mut Options) -> Result<Self> {
        Self::at(options.require("path")?, options)
    }

    /// Like [`take`](Self::take), for a `path` that is not among the options.
    pub(super) fn at(path: String, options: &mut Options) -> Result<Self> {
        match path.split_once("://") {
            _ if path.is_empty() => Err(invalid("option \"path\" is empty")),
            None => Ok(Self::Local(path)),
            Some(("file", path)) => Ok(Self::Local(path.to_owned())),
            Some(("s3" | "s3a", rest)) => {
                let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
                Ok(Self::S3(Bucket::take(bucket, options)?, key.to_owned()))
            }
            Some((scheme, _)) => {
                Err(Error::unsupported(format!("paths that begin {scheme}:// are not supported"))
                    .with_hint("Use a local path or s3://bucket/key."))
            }
        }
    }

    /// The files in the order of their names, or `None` if there is no such file or directory.
    pub(super) fn list(&self) -> Result<Option<Vec<Listed>>> {
        let mut files = match self {
            Self::Local(path) => local::list(path)?,
            Self::S3(bucket, key) => Some(bucket.list(key)?),
        };
        if let Some(files) = &mut files {
            if files.len() > MAX_FILES {
                let message = format!("{} has more than {MAX_FILES} files", self.path());
                return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                    .with_hint("Remove those that have been read."));
            }
            files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        }
        Ok(files)
    }

    /// Opens `file`, unless it has gone or been replaced since it was listed.
    pub(super) fn open(&self, file: &Listed) -> Result<Option<Blob>> {
        match self {
            Self::Local(_) => local::open(file),
            Self::S3(bucket, _) => Ok(Some(Blob::object(bucket.object(file)?, file.size))),
        }
    }

    /// The files in the same directory as `name`, where rotation may have put it.
    pub(super) fn beside(&self, name: &str) -> Result<Vec<Listed>> {
        match self {
            Self::Local(_) => local::beside(name),
            Self::S3(..) => Ok(Vec::new()),
        }
    }

    /// The path as the user gave it.
    pub(super) fn path(&self) -> String {
        match self {
            Self::Local(path) => path.clone(),
            Self::S3(bucket, key) => bucket.url(key),
        }
    }

    /// The error for a path that stands for no file.
    pub(super) fn nothing_there(&self) -> Error {
        let error = Error::new(SqlState::IO_ERROR, format!("there is no file at {}", self.path()));
        match (self, std::env::current_dir()) {
            (Self::Local(path), Ok(here)) if !path.starts_with('/') => {
                error.with_hint(format!("A relative path starts at {}.", here.display()))
            }
            _ => error,
        }
    }
}

/// `path` as a pattern, if it has the look of one.
pub(super) fn pattern(path: &str) -> Option<Pattern> {
    path.contains(['*', '?', '[']).then(|| Pattern::new(path).ok())?
}

/// Whether the file is one that writers keep beside the data, such as `_SUCCESS` or `.part.crc`.
pub(super) fn is_hidden(path: &str) -> bool {
    path.rsplit('/').next().is_some_and(|name| name.starts_with(['.', '_']))
}

/// A file's time, in microseconds since 1970.
pub(super) fn micros(time: SystemTime) -> i64 {
    time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_micros() as i64)
}

/// How far a file's time is from now. A time ahead counts too, so that a skewed clock cannot make
/// a file look fresh for long.
pub(super) fn age(time: i64) -> Duration {
    Duration::from_micros(micros(SystemTime::now()).abs_diff(time))
}
