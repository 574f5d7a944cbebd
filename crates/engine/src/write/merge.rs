//! A table as its own transaction sees it: the stored rows, with the changes merged in by key.

use std::ops::Range;
use std::sync::Arc;

use freshet_sql::Relation;
use freshet_store::KeyRange;
use freshet_types::{Packed, Result};

use super::TableChanges;
use crate::version::Version;

/// The most rows in one page.
const PAGE_ROWS: usize = 8192;

/// Keys, and the encoded row under each.
type Page = (Packed, Packed);

/// The entries of `table` within `range` once `changes` are applied, in key order.
pub(crate) fn merged(
    version: &Arc<Version>,
    table: &Relation,
    range: KeyRange,
    changes: Arc<TableChanges>,
) -> impl Iterator<Item = Result<Page>> + Send + use<> {
    let order = changes.order();
    let place = |key: &[u8]| order.partition_point(|&entry| changes.key(entry) < key);
    Merge {
        unmerged: place(&range.start)..range.end.as_deref().map_or(order.len(), place),
        pages: Box::new(version.entries(table.id, range).fuse()),
        page: Page::default(),
        position: 0,
        changes,
        order,
    }
}

struct Merge {
    pages: Box<dyn Iterator<Item = Result<Page>> + Send>,
    /// The stored page being merged, and how much of it is done.
    page: Page,
    position: usize,
    changes: Arc<TableChanges>,
    order: Arc<[u32]>,
    /// The part of `order` that is still to merge.
    unmerged: Range<usize>,
}

impl Iterator for Merge {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        while self.position == self.page.0.len() {
            match self.pages.next() {
                Some(Ok(page)) => (self.page, self.position) = (page, 0),
                Some(Err(error)) => return Some(Err(error)),
                None if self.unmerged.is_empty() => return None,
                None => break,
            }
        }
        let (keys, rows) = &self.page;
        let stored_remain = self.position < keys.len();
        let mut page = Page::default();
        for _ in 0..PAGE_ROWS {
            let stored = (self.position < keys.len()).then(|| keys.get(self.position));
            // The next stored page may hold keys that come before the next change.
            if stored.is_none() && stored_remain {
                break;
            }
            let comes_first =
                |&entry: &u32| stored.is_none_or(|key| self.changes.key(entry) <= key);
            let entry = self.unmerged.clone().next().map(|at| self.order[at]).filter(comes_first);
            let (key, row) = match (entry, stored) {
                (Some(entry), _) => {
                    self.unmerged.start += 1;
                    let Some((key, _, row)) = self.changes.at(entry) else { continue };
                    (key, row)
                }
                (None, Some(key)) => (key, Some(rows.get(self.position))),
                (None, None) => break,
            };
            self.position += usize::from(stored == Some(key));
            if let Some(row) = row {
                page.0.push(key);
                page.1.push(row);
            }
        }
        Some(Ok(page))
    }
}
