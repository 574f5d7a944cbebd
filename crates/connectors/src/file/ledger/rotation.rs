//! Telling which file of a new listing is which, when files are renamed, copied and replaced.
//!
//! | What happened | How it shows | What is read |
//! |---|---|---|
//! | Renamed | the same identity under another name in its directory | its rest |
//! | Copied, then truncated or deleted | a file with a rotated name holds its bookmark | the copy's rest |
//! | Saved anew | another identity under its name | its rest if it holds the bookmark, or else all |

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use freshet_types::{Error, Result, SqlState};

use super::copies::{find_copy, in_motion, is_copy_name, root};
use super::{Entry, Known, Ledger};
use crate::file::location::Listed;
use crate::file::reader::Bookmark;
use crate::file::{Files, local};
use crate::format::rejected;
use crate::source::Batch;

impl Ledger {
    /// Brings the entries up to date with `listing`, or else leaves them as they were. What may
    /// have been missed is reported in `out`.
    pub(in crate::file) fn survey(
        &mut self,
        files: &Files,
        listing: Vec<Listed>,
        out: &mut Batch,
    ) -> Result<()> {
        let mut survey = Survey { files, entries: BTreeMap::new(), beside: HashMap::new() };
        let mut strangers = BTreeMap::new();
        for file in listing {
            match self.entries.get(&file.name).filter(|it| it.file.identity == file.identity) {
                Some(entry) => survey.keep(entry, file),
                None => drop(strangers.insert(file.name.clone(), file)),
            }
        }
        let lost = self.entries.values().filter(|it| !survey.entries.contains_key(&it.file.name));
        let lost: Vec<_> = lost.filter(|it| it.known.is_some()).collect();
        let gone = survey.trace(lost, &mut strangers)?;

        // A link is one more name for a file, and not one more file.
        let mut identities: HashSet<_> =
            survey.entries.values().map(|it| it.file.identity).collect();
        let earlier = self.earlier.as_ref().filter(|_| self.restored);
        for (name, file) in strangers {
            if !survey.entries.contains_key(&name) && identities.insert(file.identity) {
                let entry = earlier.map_or(Entry::unread(file.clone()), |it| it.recall(file));
                survey.entries.insert(name, entry);
            }
        }
        let mut entries = survey.entries;
        for entry in entries.values_mut().filter(|it| it.summed_up) {
            entry.summed_up = self.earlier.as_ref().is_some_and(|it| it.covers(&entry.file));
        }
        let summed_up = entries.values().filter(|it| it.summed_up).count();
        if let Some(extra @ 1..) = earlier.map(|it| summed_up.saturating_sub(it.count)) {
            let path = files.location.path();
            let message = format!("{extra} more files than were read look as if they had been");
            let hint = "They are older, in name and in time, than files that were read. Copy them \
                        to new names to have them read.";
            out.rejected.push(rejected(
                &path,
                path.as_bytes(),
                &complaint(message).with_hint(hint),
            ));
        }
        for entry in gone.iter().filter(|it| it.is(|known| known.waiting || known.seen.is_none())) {
            let (name, error) = (&entry.file.name, complaint("it went before its end was read"));
            out.rejected.push(rejected(name, name.as_bytes(), &error));
        }
        let state = |it: &Entry| (it.file.identity, it.summed_up);
        let before = self.entries.iter().filter(|(_, it)| it.known.is_some());
        let after = entries.iter().filter(|(_, it)| it.known.is_some());
        self.changed |= !before
            .map(|(name, it)| (name, state(it)))
            .eq(after.map(|(name, it)| (name, state(it))));
        (self.entries, self.restored) = (entries, false);
        Ok(())
    }

    /// Starts over with the file `name`, which no longer holds its bookmark. Returns the names to
    /// read next: that of a copy that does hold it, and its own.
    pub(in crate::file) fn start_over(&mut self, files: &Files, name: &str) -> Result<Vec<String>> {
        let Some(entry) = self.entries.get(name) else { return Ok(Vec::new()) };
        let copy = find_copy(files, entry, &files.location.beside(name)?, &self.entries)?;
        let copied = copy.as_ref().map(|copy| copy.file.name.clone());
        self.entries.extend(copied.clone().zip(copy));
        if files.follow && self.may_be_copy(name) {
            // One rotation's copy was replaced by the next's, which its original will claim.
            self.entries.remove(name);
            self.changed = true;
            return Ok(copied.into_iter().collect());
        }
        self.update(name, |known, _| {
            *known =
                Known { at: Some(Bookmark::default()), grows: known.grows, ..Known::default() };
        });
        Ok(copied.into_iter().chain([name.to_owned()]).collect())
    }

    /// Whether the file `name` may be a copy that rotation is making of one that has been read.
    pub(in crate::file) fn may_be_copy(&self, name: &str) -> bool {
        let root = root(name);
        let related = self.entries.range(root.to_owned()..).take_while(|it| it.0.starts_with(root));
        root != name
            && related
                .into_iter()
                .any(|(other, it)| it.known.is_some() && is_copy_name(other, name))
    }

    /// Whether a file follows `name` in a series, as opposed to being an old part of it.
    pub(in crate::file) fn has_successor(&self, name: &str) -> bool {
        self.entries.range(name.to_owned()..).skip(1).any(|(later, _)| root(later) != name)
    }
}

/// The entries for one listing.
struct Survey<'a> {
    files: &'a Files,
    entries: BTreeMap<String, Entry>,
    /// The directories that have been searched.
    beside: HashMap<Option<&'a Path>, Beside>,
}

/// The files of one directory.
struct Beside {
    by_identity: HashMap<u64, Listed>,
    /// Those with a name that rotation could have given them.
    rotated: Vec<Listed>,
}

impl<'a> Survey<'a> {
    fn keep(&mut self, entry: &Entry, file: Listed) {
        let mut known = entry.known.clone();
        if let Some(known) = &mut known {
            known.rotated |= file.name != entry.file.name;
            known.seen = known.seen.filter(|_| file.identity == entry.file.identity);
        }
        self.entries.insert(file.name.clone(), Entry { file, known, summed_up: entry.summed_up });
    }

    /// Looks for the files that are not where they were, and returns those that are nowhere.
    fn trace(
        &mut self,
        lost: Vec<&'a Entry>,
        strangers: &mut BTreeMap<String, Listed>,
    ) -> Result<Vec<&'a Entry>> {
        let listed: HashMap<_, _> = strangers.values().map(|it| (it.identity, it)).collect();
        let mut unmoved = Vec::new();
        for entry in lost {
            let Listed { name, identity, .. } = &entry.file;
            let mut found = listed.get(identity).map(|file| Listed::clone(file));
            if found.is_none() && entry.is(|known| known.rotated) {
                found = local::stat(name)?.filter(|file| file.identity == *identity);
            }
            // This also finds a file that was renamed past the listing while that was made.
            if found.is_none() {
                found = self.beside(entry)?.by_identity.get(identity).cloned();
            }
            match found {
                Some(file) if self.entries.contains_key(&file.name) => {
                    return Err(in_motion(&file));
                }
                Some(file) => self.keep(entry, file),
                None => unmoved.push(entry),
            }
        }
        let mut gone = Vec::new();
        for entry in unmoved {
            let name = &entry.file.name;
            let has_bookmark = entry.is(|known| known.at.is_some());
            match strangers.get(name).filter(|_| !self.entries.contains_key(name)) {
                Some(file) if has_bookmark => self.keep(entry, file.clone()),
                // With no bookmark to compare, it is reported like any other change.
                Some(file) if file.modified <= entry.file.modified => {
                    self.keep(entry, file.clone())
                }
                Some(_) => {}
                None => {
                    self.beside(entry)?;
                    let beside = &self.beside[&Path::new(name).parent()].rotated;
                    match find_copy(self.files, entry, beside, &self.entries)? {
                        Some(copy) => drop(self.entries.insert(copy.file.name.clone(), copy)),
                        None => gone.push(entry),
                    }
                }
            }
        }
        Ok(gone)
    }

    fn beside(&mut self, entry: &'a Entry) -> Result<&Beside> {
        let directory = Path::new(&entry.file.name).parent();
        if !self.beside.contains_key(&directory) {
            let mut files = self.files.location.beside(&entry.file.name)?;
            let by_identity = files.iter().map(|file| (file.identity, file.clone())).collect();
            files.retain(|file| root(&file.name) != file.name);
            self.beside.insert(directory, Beside { by_identity, rotated: files });
        }
        Ok(&self.beside[&directory])
    }
}

fn complaint(message: impl Into<String>) -> Error {
    Error::new(SqlState::IO_ERROR, message)
}
