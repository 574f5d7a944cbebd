//! What a stream knows of each file, and the position that carries it over a restart.
//!
//! In memory there is an entry for every file. The position holds only the latest few, and sums up
//! the `Earlier` ones by their last name and their last time, so it stays small however many files
//! have been read. A file that the summary cannot vouch for either way is reported, not guessed at.

mod copies;
mod rotation;

use std::collections::BTreeMap;

use freshet_types::{Error, Result};
use serde::{Deserialize, Serialize};

use super::location::Listed;
use super::reader::Bookmark;

pub(super) struct Ledger {
    pub(super) entries: BTreeMap<String, Entry>,
    earlier: Option<Earlier>,
    /// The entries are those of a position, and have not met a listing yet.
    restored: bool,
    /// Whether there is a new position to commit.
    pub(super) changed: bool,
}

#[derive(Clone)]
pub(super) struct Entry {
    /// As it was last listed.
    pub(super) file: Listed,
    /// `None` until the file is first opened.
    pub(super) known: Option<Known>,
    /// The summary stands for it in the position.
    summed_up: bool,
}

/// What a position says about one file.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Known {
    id: u64,
    /// `None` for a file that was read before a restart, and is known only from the summary.
    pub(super) at: Option<Bookmark>,
    /// Its size and time when reading last came to rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) seen: Option<(u64, i64)>,
    /// Its end is incomplete.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) waiting: bool,
    /// It was appended to between readings, as a log is.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) grows: bool,
    /// It has been given another name, perhaps one outside the path.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) rotated: bool,
    /// A checksum of the complaint last made about it, which is not to be repeated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) refused: Option<u32>,
}

/// The files that have been read and are no longer in the position one by one.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Earlier {
    /// None has a later name.
    through: String,
    /// None had been touched after this.
    until: i64,
    /// How many of them were still there.
    count: usize,
}

#[derive(Default, Serialize, Deserialize)]
struct Position {
    files: BTreeMap<String, Known>,
    #[serde(skip_serializing_if = "Option::is_none")]
    earlier: Option<Earlier>,
}

impl Entry {
    fn unread(file: Listed) -> Self {
        Self { file, known: None, summed_up: false }
    }

    /// Whether the file is as it was when reading last came to rest.
    pub(super) fn is_unchanged(&self) -> bool {
        let now = Some((self.file.size, self.file.modified));
        self.is(|known| known.seen == now)
    }

    /// Whether `test` holds for what is known of the file.
    pub(super) fn is(&self, test: impl Fn(&Known) -> bool) -> bool {
        self.known.as_ref().is_some_and(test)
    }
}

impl Ledger {
    /// The ledger as of `position`.
    pub(super) fn restore(position: Option<&str>) -> Result<Self> {
        let position: Option<Position> =
            position.map(serde_json::from_str).transpose().map_err(|error| {
                Error::corrupt(format!("the position of a file source is unreadable: {error}"))
            })?;
        let Position { files, earlier } = position.unwrap_or_default();
        let entry = |(name, known): (String, Known)| {
            let file = Listed { name: name.clone(), identity: known.id, ..Listed::default() };
            (name, Entry { file, known: Some(known), summed_up: false })
        };
        let entries = files.into_iter().map(entry).collect();
        Ok(Self { entries, earlier, restored: true, changed: false })
    }

    /// Changes what is known of the file `name`.
    pub(super) fn update(&mut self, name: &str, change: impl FnOnce(&mut Known, &Listed)) {
        let Some(entry) = self.entries.get_mut(name) else { return };
        let before = entry.known.clone();
        let known =
            entry.known.get_or_insert(Known { at: Some(Bookmark::default()), ..Known::default() });
        change(known, &entry.file);
        entry.summed_up = false;
        self.changed |= entry.known != before;
    }

    /// The position, with about `limit` files in it one by one.
    pub(super) fn position(&mut self, limit: usize) -> Result<String> {
        self.sum_up(limit);
        self.changed = false;
        let listed = self.entries.iter().filter(|(_, entry)| !entry.summed_up);
        let files = listed.filter_map(|(name, entry)| {
            Some((name.clone(), Known { id: entry.file.identity, ..entry.known.clone()? }))
        });
        let count = self.entries.values().filter(|entry| entry.summed_up).count();
        let earlier = self.earlier.clone().map(|earlier| Earlier { count, ..earlier });
        serde_json::to_string(&Position { files: files.collect(), earlier })
            .map_err(|error| Error::internal(error.to_string()))
    }

    /// Hands the oldest finished files over to the summary, as far as it then covers no unread one.
    fn sum_up(&mut self, limit: usize) {
        let single = self.entries.values().filter(|it| it.known.is_some() && !it.summed_up);
        let excess = single.clone().count().saturating_sub(limit);
        if excess == 0 {
            return;
        }
        let mut finished: Vec<_> =
            single.filter(|it| it.is_unchanged() && !it.is(|known| known.waiting)).collect();
        // A rotation touches all the old parts of a log at once, so those go by their content's age.
        finished.sort_by_key(|it| match it.is(|known| known.rotated) {
            true => (false, it.file.modified),
            false => (it.is(|known| known.grows), it.file.changed),
        });
        let unread = self.entries.values().filter(|it| it.known.is_none());
        let unread: Vec<_> = unread.map(|entry| &entry.file).collect();
        let mut names = Vec::new();
        for entry in finished.into_iter().take(excess) {
            let file = &entry.file;
            // The parts of a log may be renamed again, to any name of its family.
            let name = match entry.is(|known| known.rotated || known.grows) {
                true => format!("{}{}", copies::root(&file.name), char::MAX),
                false => file.name.clone(),
            };
            let mut wider = self.earlier.clone().unwrap_or_default();
            wider.through = wider.through.max(name);
            wider.until = wider.until.max(file.changed);
            let mut before = unread.iter().take_while(|it| it.name <= wider.through);
            if !before.any(|it| it.oldest <= wider.until) {
                self.earlier = Some(wider);
                names.push(file.name.clone());
            }
        }
        for name in names {
            self.entries.entry(name).and_modify(|entry| entry.summed_up = true);
        }
    }
}

impl Earlier {
    /// Whether `file` is certainly one of them, and unchanged.
    fn covers(&self, file: &Listed) -> bool {
        file.name <= self.through && file.changed <= self.until
    }

    /// The entry for a file that the position does not list. One that is as old as the earlier
    /// files but has been touched since has no bookmark and is not at rest, so it will be reported.
    fn recall(&self, file: Listed) -> Entry {
        if file.name > self.through || file.oldest > self.until || file.size == 0 {
            return Entry::unread(file);
        }
        let summed_up = self.covers(&file);
        let seen = summed_up.then_some((file.size, file.modified));
        Entry { file, known: Some(Known { seen, ..Known::default() }), summed_up }
    }
}
