//! The stored rows of one side that have the join keys of some changes to the other.

use std::collections::BTreeMap;
use std::ops::Range;

use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Error, Packed, Result};

use super::delta::Delta;
use super::pages::{Head, Record, put_key};

/// How many entries are fetched at a time.
pub(super) const ENTRIES_AT_ONCE: usize = 1024;
/// A head of up to this many bytes stays in the cache when it is read. No page does.
const CACHED_BYTES: usize = 2048;

/// A head or a page, and the group of changes that it is read for.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub group: usize,
    section: i64,
    page: Option<u32>,
}

#[derive(Default)]
pub(super) struct Candidates {
    pub rows: Packed,
    pub copies: Vec<i64>,
    /// Which of the rows came from where.
    pub origins: Vec<(Origin, Range<usize>)>,
}

/// A stored row that has gained its first match or lost its last.
pub(super) struct Flip {
    pub candidate: usize,
    pub has_match: bool,
}

impl Candidates {
    /// Adds the rows in the heads of some `groups`. Returns the pages that those heads count.
    pub fn read_heads(
        &mut self,
        (state, snapshot): (&mut KeyedState, &Snapshot),
        section: i64,
        delta: &Delta,
        groups: Range<usize>,
    ) -> Result<impl Iterator<Item = (usize, u32)> + use<>> {
        let (keys, mut paged) = (groups.clone().map(|group| delta.key(group)), Vec::new());
        state.peek(snapshot, section, keys, CACHED_BYTES, |index, value| {
            let (group, head) = (groups.start + index, Head::read(Some(value))?);
            paged.extend((head.pages > 0).then_some((group, head.pages)));
            self.add(Origin { group, section, page: None }, head.records)
        })?;
        Ok(paged.into_iter().flat_map(|(group, pages)| (0..pages).map(move |page| (group, page))))
    }

    /// Adds the rows of `pages`, each given by its group and its number.
    pub fn read_pages(
        &mut self,
        (state, snapshot): (&mut KeyedState, &Snapshot),
        section: i64,
        delta: &Delta,
        pages: &[(usize, u32)],
    ) -> Result<()> {
        let mut keys = Packed::new();
        for &(group, page) in pages {
            keys.push_with(|out| put_key(delta.key(group), Some(page), out));
        }
        state.peek(snapshot, section, keys.iter(), 0, |index, records| {
            self.add(Origin { group: pages[index].0, section, page: Some(pages[index].1) }, records)
        })
    }

    /// Counts the matches of both sides without making pairs, for a join in which all rows of a key
    /// match.
    pub fn match_all(&self, delta: &mut Delta, gained: &mut [i64]) {
        let mut totals = BTreeMap::new();
        for (origin, rows) in &self.origins {
            let members = delta.groups.members(origin.group).iter();
            let own = || (members.map(|&row| delta.copies[row as usize]).sum(), 0);
            let (own, theirs) = totals.entry(origin.group).or_insert_with(own);
            *theirs += self.copies[rows.clone()].iter().sum::<i64>();
            gained[rows.clone()].fill(*own);
        }
        for (group, (_, theirs)) in totals {
            let members = delta.groups.members(group).iter();
            members.for_each(|&row| delta.matches[row as usize] += theirs);
        }
    }

    /// Adds to the stored matches of each row what it has `gained`.
    pub fn recount(
        &self,
        (state, snapshot): (&mut KeyedState, &Snapshot),
        delta: &Delta,
        gained: &[i64],
    ) -> Result<Vec<Flip>> {
        let has_changed =
            |(_, rows): &&(_, Range<usize>)| gained[rows.clone()].iter().any(|&n| n != 0);
        let changed: Vec<_> = self.origins.iter().filter(has_changed).collect();
        let mut keys = Packed::new();
        for (origin, _) in &changed {
            keys.push_with(|out| put_key(delta.key(origin.group), origin.page, out));
        }
        let sections = changed.iter().map(|(origin, _)| origin.section);
        let slots = state.load(snapshot, sections.zip(keys.iter()))?;

        let (mut flips, mut value) = (Vec::new(), Vec::new());
        for (slot, (origin, rows)) in slots.into_iter().zip(changed) {
            let stored = state.get(slot).unwrap_or_default();
            let mut unread = match origin.page {
                Some(_) => stored,
                None => Head::read(Some(stored))?.records,
            };
            stored[..stored.len() - unread.len()].clone_into(&mut value);
            for candidate in rows.clone() {
                let record = Record::take(&mut unread)?;
                let record = record.ok_or_else(|| Error::internal("a join's page has shrunk"))?;
                let matches = record.matches + gained[candidate];
                if (record.matches > 0) != (matches > 0) {
                    flips.push(Flip { candidate, has_match: matches > 0 });
                }
                Record { matches, ..record }.put(&mut value);
            }
            state.set(slot, Some(&value));
        }
        Ok(flips)
    }

    fn add(&mut self, origin: Origin, mut records: &[u8]) -> Result<()> {
        let first = self.copies.len();
        while let Some(record) = Record::take(&mut records)? {
            self.rows.push(record.row);
            self.copies.push(record.copies);
        }
        self.origins.push((origin, first..self.copies.len()));
        Ok(())
    }
}
