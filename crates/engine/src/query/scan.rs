//! Reads a stored relation as one transaction sees it: a version, with its own writes on top.
//!
//! A stream's own rows follow its committed ones. A table's own changes are merged in by key, a
//! page at a time, so its rows come in key order either way.

use std::iter;
use std::ops::Bound;
use std::sync::Arc;

use arrow::array::{BinaryArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_store::KeyRange;
use freshet_types::{Changes, Packed, Result, key};

use super::access::Access;
use super::task::BlockingBatches;
use crate::version::{Scan, Version};
use crate::write::{Own, TableChanges};

/// The most keys looked up at once, and the most own changes merged into one page.
const PAGE_ROWS: usize = 8192;

/// Keys, and the encoded row under each.
type Page = (Packed, Packed);

/// A stream, table or view at one instant.
#[derive(Clone)]
pub(super) struct Stored {
    pub version: Arc<Version>,
    pub relation: Arc<Relation>,
    pub own: Own,
    /// Whether each row's key is added as a last column.
    pub with_ids: bool,
}

impl Stored {
    /// The rows along `access`, under `schema`. Nothing is read until they are asked for.
    pub fn read(self, access: &Access, schema: SchemaRef) -> BlockingBatches {
        match access {
            Access::Points(keys) => {
                let keys: Vec<_> = keys.iter().collect();
                let pages: Vec<Packed> =
                    keys.chunks(PAGE_ROWS).map(|page| page.iter().copied().collect()).collect();
                Box::new(pages.into_iter().map(move |keys| self.decode(self.get(&keys)?, &schema)))
            }
            Access::Ranges(ranges) => Box::new(
                ranges
                    .clone()
                    .into_iter()
                    .flat_map(move |keys| self.scan(Scan { keys, ..Scan::default() }, &schema)),
            ),
            Access::Index(index, ranges) => {
                let (index, version) = (index.clone(), self.version.clone());
                let pages = (ranges.clone().into_iter())
                    .flat_map(move |keys| version.scan(&index, Scan { keys, ..Scan::default() }));
                Box::new(pages.map(move |rows| self.indexed(rows?, &schema)))
            }
            Access::Bounds(bounds) => {
                let scan = Scan { bounds: bounds.clone(), ..Scan::default() };
                Box::new(iter::once_with(move || self.scan(scan, &schema)).flatten())
            }
            Access::Full => {
                Box::new(iter::once_with(move || self.scan(Scan::default(), &schema)).flatten())
            }
        }
    }

    /// The indexes that can stand in for the relation: they lack a transaction's own writes, and
    /// the ids of rows that have no key.
    pub fn indexes(&self) -> Vec<&Arc<Relation>> {
        let lacks_ids = self.with_ids && self.relation.storage == Storage::Numbered;
        if lacks_ids || !matches!(self.own, Own::Nothing) {
            return Vec::new();
        }
        self.version.catalog.indexes(self.relation.id).map(|(index, _)| index).collect()
    }

    /// The `rows` of an index as those of its relation.
    fn indexed(&self, rows: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
        let count = rows.num_rows();
        let mut columns = self.relation.fit(Changes::inserts(rows))?.rows().columns().to_vec();
        if let (true, Storage::Keyed(key)) = (self.with_ids, &self.relation.storage) {
            let key: Vec<_> = key.iter().map(|&column| columns[column].clone()).collect();
            columns.push(Arc::new(BinaryArray::from_iter_values(key::encode(&key, count)?.iter())));
        }
        Changes::batch(schema, columns, count)
    }

    fn get(&self, keys: &Packed) -> Result<Page> {
        let mut page = Page::default();
        for (key, row) in keys.iter().zip(self.own.get(&self.version, self.relation.id, keys)?) {
            push(&mut page, key, row.as_deref());
        }
        Ok(page)
    }

    fn scan(&self, scan: Scan, schema: &SchemaRef) -> BlockingBatches {
        let changes = match &self.own {
            Own::Table(changes) => changes.clone(),
            Own::Nothing if self.with_ids => Arc::default(),
            Own::Nothing => return self.version.scan(&self.relation, scan),
            Own::Stream(rows) => {
                let stream = self.relation.clone();
                let own = rows
                    .batches()
                    .map(move |rows| Ok(stream.fit(Changes::inserts(rows?))?.rows().clone()));
                return Box::new(self.version.scan(&self.relation, scan).chain(own));
            }
        };
        let (this, schema) = (self.clone(), schema.clone());
        let pages = merged(&self.version, &self.relation, scan.keys, changes);
        Box::new(pages.map(move |page| this.decode(page?, &schema)))
    }

    fn decode(&self, (keys, rows): Page, schema: &SchemaRef) -> Result<RecordBatch> {
        let (_, mut columns, _) = self.version.decoder(&self.relation)(&rows)?.into_parts();
        if self.with_ids {
            columns.push(Arc::new(BinaryArray::from_iter_values(keys.iter())));
        }
        Changes::batch(schema, columns, keys.len())
    }
}

/// The entries of `table` within `range` once `changes` are applied, in key order.
fn merged(
    version: &Arc<Version>,
    table: &Relation,
    range: KeyRange,
    changes: Arc<TableChanges>,
) -> impl Iterator<Item = Result<Page>> + Send + use<> {
    Merge {
        from: Bound::Included(range.start.as_slice().into()),
        end: range.end.clone(),
        pages: Box::new(version.entries(table.id, range).fuse()),
        page: Page::default(),
        position: 0,
        changes,
    }
}

struct Merge {
    pages: Box<dyn Iterator<Item = Result<Page>> + Send>,
    /// The stored page being merged, and how much of it is done.
    page: Page,
    position: usize,
    changes: Arc<TableChanges>,
    /// The keys of the changes that are still to merge.
    from: Bound<Box<[u8]>>,
    end: Option<Vec<u8>>,
}

impl Iterator for Merge {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Result<Page>> {
        while self.position == self.page.0.len() {
            match self.pages.next() {
                Some(Ok(page)) => (self.page, self.position) = (page, 0),
                Some(Err(error)) => return Some(Err(error)),
                None => break,
            }
        }
        let (keys, rows) = &self.page;
        let stored_remain = self.position < keys.len();
        let mut changes = (self.changes)
            .range::<[u8], _>((self.from.as_ref().map(Box::as_ref), Bound::Unbounded))
            .take_while(|(key, _)| self.end.as_deref().is_none_or(|end| ***key < *end))
            .peekable();
        if !stored_remain {
            changes.peek()?;
        }
        let (mut page, mut last_change) = (Page::default(), None);
        for _ in 0..PAGE_ROWS {
            let stored = (self.position < keys.len()).then(|| keys.get(self.position));
            // The next stored page may hold keys that come before the next change.
            if stored.is_none() && stored_remain {
                break;
            }
            match changes.next_if(|(key, _)| stored.is_none_or(|stored| ***key <= *stored)) {
                Some((key, change)) => {
                    self.position += usize::from(stored == Some(key));
                    push(&mut page, key, change.after.as_deref());
                    last_change = Some(key);
                }
                None => {
                    let Some(key) = stored else { break };
                    push(&mut page, key, Some(rows.get(self.position)));
                    self.position += 1;
                }
            }
        }
        if let Some(key) = last_change {
            self.from = Bound::Excluded(key.clone());
        }
        Some(Ok(page))
    }
}

fn push((keys, rows): &mut Page, key: &[u8], row: Option<&[u8]>) {
    if let Some(row) = row {
        keys.push(key);
        rows.push(row);
    }
}
