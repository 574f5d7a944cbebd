//! Pages by linear hashing, for a side in which a row must be found again: to retract it, or to
//! count one more copy.
//!
//! Each distinct row adds to the *load* of its join key, and the load says how many pages there
//! are. A key that needs only one keeps its rows in the head. Going from `n` pages to `n + 1` splits
//! one page and leaves the others alone, so a change costs the same however many rows share its key.

use freshet_store::{KeyedState, Slot, Snapshot};
use freshet_types::{Error, Packed, Result};

use super::delta::Delta;
use super::pages::{Head, Record, put_key};

/// The load of the average page.
const PAGE_LOAD: i64 = 512;

/// A join key whose rows are in pages, or are about to be.
struct Table {
    group: usize,
    head: Slot,
    /// How many pages it had before the changes.
    pages: u32,
    load: i64,
}

/// Applies the netted changes of `delta` to `state`.
pub(super) fn apply(state: &mut KeyedState, snapshot: &Snapshot, delta: &Delta) -> Result<()> {
    let (mut records, mut value) = (Vec::new(), Vec::new());
    // Each change to a page: its table, the number of the page, and its row.
    let (mut tables, mut paged) = (Vec::new(), Vec::new());
    for (group, slot) in state.load(snapshot, delta.keys())?.into_iter().enumerate() {
        let (head, members) = (Head::read(state.get(slot))?, delta.groups.members(group));
        let Head { pages, load, .. } = head;
        if pages > 0 {
            let page = |row: u32| page_of(hash(delta.rows.get(row as usize)), pages);
            paged.extend(members.iter().map(|&row| (tables.len(), page(row), row)));
            tables.push(Table { group, head: slot, pages, load });
            continue;
        }
        let changes = members.iter().map(|&row| delta.record(row));
        let [_, load] = merge(head.records, changes, &mut records)?;
        if load <= PAGE_LOAD {
            state.set(slot, Head { pages, load, records: &records }.value(&mut value));
        } else {
            Table { group, head: slot, pages, load }.resize(
                &mut records,
                state,
                snapshot,
                delta,
            )?;
        }
    }

    paged.sort_unstable();
    let by_page = || paged.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1));
    let (mut sections, mut keys) = (Vec::new(), Packed::new());
    for (table, page, _) in by_page().map(|changes| changes[0]) {
        sections.push(delta.groups.sections[tables[table].group]);
        keys.push_with(|out| put_key(delta.key(tables[table].group), Some(page), out));
    }
    let slots = state.load(snapshot, sections.into_iter().zip(keys.iter()))?;
    for (slot, same_page) in slots.into_iter().zip(by_page()) {
        let changes = same_page.iter().map(|&(.., row)| delta.record(row));
        let [before, after] = merge(state.get(slot).unwrap_or_default(), changes, &mut records)?;
        tables[same_page[0].0].load += after - before;
        state.set(slot, (!records.is_empty()).then_some(&records));
    }
    tables.iter().try_for_each(|table| {
        records.clear();
        table.resize(&mut records, state, snapshot, delta)
    })
}

impl Table {
    /// Gives it as many pages as its load asks for, and writes its head. `records` are those that
    /// the head held, if any.
    fn resize(
        &self,
        records: &mut Vec<u8>,
        state: &mut KeyedState,
        snapshot: &Snapshot,
        delta: &Delta,
    ) -> Result<()> {
        let pages = match self.load {
            ..=PAGE_LOAD => 0,
            load => (load.cast_unsigned().div_ceil(PAGE_LOAD as u64)) as u32,
        };
        // The pages that come or go, and those that their rows are in without them.
        let (fewer, more) = (pages.min(self.pages), pages.max(self.pages));
        let mut moved: Vec<u32> = (fewer..more).collect();
        moved.extend((fewer..more).filter(|_| fewer > 0).map(|page| page_of(page, fewer)));
        moved.sort_unstable();
        moved.dedup();

        let (section, mut keys) = (delta.groups.sections[self.group], Packed::new());
        for &page in &moved {
            keys.push_with(|out| put_key(delta.key(self.group), Some(page), out));
        }
        let existing = moved.partition_point(|&page| page < self.pages);
        let slots = state.load(snapshot, keys.iter().take(existing).map(|key| (section, key)))?;
        for &slot in &slots {
            records.extend_from_slice(state.get(slot).unwrap_or_default());
            state.set(slot, None);
        }

        let mut bytes = Vec::new();
        if pages > 0 {
            let (mut unread, mut placed) = (&records[..], Vec::new());
            while let Some(record) = Record::take(&mut unread)? {
                placed.push((page_of(hash(record.row), pages), record));
            }
            placed.sort_unstable_by_key(|&(page, _)| page);
            for same_page in placed.chunk_by(|a, b| a.0 == b.0) {
                bytes.clear();
                same_page.iter().for_each(|(_, record)| record.put(&mut bytes));
                let at = moved.binary_search(&same_page[0].0);
                let at = at.map_err(|_| Error::corrupt("a join's row is in the wrong page"))?;
                state.create(self.head, keys.get(at), &bytes);
            }
            records.clear();
        }
        state.set(self.head, Head { pages, load: self.load, records }.value(&mut bytes));
        Ok(())
    }
}

/// Replaces `out` by `page` with `changes`, no two of which have the same row. Returns the load of
/// the page before and after.
fn merge<'a>(
    mut page: &'a [u8],
    changes: impl Iterator<Item = Record<'a>>,
    out: &mut Vec<u8>,
) -> Result<[i64; 2]> {
    let mut old = Vec::new();
    while let Some(record) = Record::take(&mut page)? {
        old.push(record);
    }
    let mut loads = [old.iter().map(load).sum(), 0];
    out.clear();
    let mut keep = |record: Record| {
        if record.copies > 0 {
            record.put(out);
            loads[1] += load(&record);
        }
    };
    for mut change in changes {
        if let Some(at) = old.iter().position(|record| record.row == change.row) {
            change.copies += old.swap_remove(at).copies;
        }
        if change.copies < 0 {
            return Err(Error::internal("a join retracted a row that it does not hold"));
        }
        keep(change);
    }
    old.into_iter().for_each(keep);
    Ok(loads)
}

/// The size of a row, held within bounds so that the average page has from 2 to 16 rows.
fn load(record: &Record) -> i64 {
    (record.row.len() as i64).clamp(PAGE_LOAD / 16, PAGE_LOAD / 2)
}

/// Which of so many `pages`, at least one, holds a row with this hash.
fn page_of(hash: u32, pages: u32) -> u32 {
    let mask = pages.next_power_of_two() - 1;
    if hash & mask < pages { hash & mask } else { hash & (mask >> 1) }
}

/// Part of the format on disk.
fn hash(row: &[u8]) -> u32 {
    let mix = |hash: u64, word: [u8; 8]| {
        let product = u128::from(hash ^ u64::from_le_bytes(word)) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    };
    let ((words, rest), mut last) = (row.as_chunks(), [0; 8]);
    last[..rest.len()].copy_from_slice(rest);
    let hash = words.iter().fold(row.len() as u64, |hash, &word| mix(hash, word));
    mix(mix(hash, last), [0; 8]) as u32
}
