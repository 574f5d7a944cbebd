//! Knowing a log again in the copy that rotation has made of it.
//!
//! Two files with the same bytes may well be two inputs, so a copy must also have the name of one.

use std::collections::BTreeMap;

use freshet_types::{Error, Result, SqlState};

use super::{Entry, Known};
use crate::file::Files;
use crate::file::location::Listed;
use crate::file::reader::{Bookmark, Reader, Stop};
use crate::pool::Pool;
use crate::source::Batch;

/// The entry for the latest unread copy of `entry` among the files `beside` it.
pub(super) fn find_copy(
    files: &Files,
    entry: &Entry,
    beside: &[Listed],
    entries: &BTreeMap<String, Entry>,
) -> Result<Option<Entry>> {
    let bookmark = entry.known.as_ref().and_then(|known| known.at);
    let Some(bookmark) = bookmark.filter(|bookmark| *bookmark != Bookmark::default()) else {
        return Ok(None);
    };
    let is_read = |file: &Listed| {
        let entry = entries.get(&file.name);
        entry.is_some_and(|it| it.known.is_some() && it.file.identity == file.identity)
    };
    let is_copy = |file: &&Listed| is_copy_name(&entry.file.name, &file.name) && !is_read(file);
    let mut copies: Vec<_> = beside.iter().filter(is_copy).collect();
    copies.sort_by_key(|file| std::cmp::Reverse(file.modified));
    for file in copies {
        // The file that had this name a moment ago must be traced first.
        if entries.get(&file.name).is_some_and(|it| it.known.is_some()) {
            return Err(in_motion(file));
        }
        let at = match open(files, file, bookmark)? {
            Some(_) => Some(bookmark),
            None => end_of_shorter(files, file, bookmark)?,
        };
        if at.is_some() {
            let known = Some(Known { at, rotated: true, ..Known::default() });
            return Ok(Some(Entry { file: file.clone(), known, summed_up: false }));
        }
    }
    Ok(None)
}

/// `None` unless `file` holds `bookmark`.
fn open(files: &Files, file: &Listed, bookmark: Bookmark) -> Result<Option<Reader>> {
    let blob = files.location.open(file)?.ok_or_else(|| in_motion(file))?;
    // A copy does not grow, so half a line at its end is not waited for.
    unless_unfit(Reader::open(&files.decoding, &file.name, blob, bookmark, true))
}

/// The bookmark at the end of `file`, if it begins as the original did and ends before `original`.
/// Lines written between the copying and the truncation were read, but are not in the copy.
fn end_of_shorter(files: &Files, file: &Listed, original: Bookmark) -> Result<Option<Bookmark>> {
    if original.start.is_none() {
        return Ok(None);
    }
    let Some(mut reader) = open(files, file, Bookmark::default())? else { return Ok(None) };
    loop {
        let more =
            unless_unfit(reader.read(&Pool::default(), &mut Batch::default()))? == Some(true);
        let bookmark = reader.bookmark();
        if bookmark.start != original.start || bookmark.offset.bytes >= original.offset.bytes {
            return Ok(None);
        }
        if !more {
            return Ok(Some(bookmark));
        }
    }
}

fn unless_unfit<T>(result: Result<T, Stop>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Stop::Io(error)) => Err(error),
        Err(_) => Ok(None),
    }
}

/// `name` without what rotation adds: `app.log` for `app.log.2.gz` and `app.log-20240304`.
pub(super) fn root(name: &str) -> &str {
    let mut root = name.strip_suffix(".gz").unwrap_or(name);
    while let Some((rest, number)) = root.rsplit_once(['.', '-', '_'])
        && !number.is_empty()
        && number.bytes().all(|byte| byte.is_ascii_digit())
    {
        root = rest;
    }
    root
}

/// Whether rotation could have made `copy` out of `original`, by copying or by compressing it.
pub(super) fn is_copy_name(original: &str, copy: &str) -> bool {
    let compresses = copy.ends_with(".gz") && !original.ends_with(".gz");
    copy != original && (root(copy) == original || compresses && root(copy) == root(original))
}

/// The error for a listing that a rotation has overtaken. The next attempt will do.
pub(super) fn in_motion(file: &Listed) -> Error {
    let message = format!("{} was renamed while its directory was being read", file.name);
    Error::new(SqlState::IO_ERROR, message)
}
