//! Reading the rows of a relation, a bounded page at a time, however they are stored.

use std::iter;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_store::{ChunkInfo, Direction, KeyRange, PendingCounts, Space, varint};
use freshet_types::{Changes, Packed, RelationId, Result, row};

use super::Version;

/// A page of keyed rows ends at this many rows, or at [`PAGE_BYTES`].
const PAGE_ROWS: usize = 8192;
const PAGE_BYTES: usize = 4 << 20;
/// The first page is short, for a reader that wants few rows. Each is [`GROWTH`] times the last.
const FIRST_PAGE_ROWS: usize = 256;
const GROWTH: usize = 8;
/// How many entries of a chunk index are read at once.
const CHUNKS_AT_ONCE: usize = 256;

/// What a reader needs of a relation. It may get more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scan {
    /// For keyed storage.
    pub keys: KeyRange,
}

type Pages<T> = Box<dyn Iterator<Item = Result<T>> + Send>;

impl Version {
    /// The rows of `relation`, each copy on its own. Blocks.
    pub fn scan(&self, relation: &Arc<Relation>, scan: Scan) -> Pages<RecordBatch> {
        Box::new(self.changes(relation, scan).flat_map(|page| match page {
            Ok(changes) if changes.weights().is_some() => {
                Box::new(changes.copies(PAGE_ROWS)) as Pages<_>
            }
            page => Box::new(iter::once(page.map(|changes| changes.rows().clone()))),
        }))
    }

    /// The rows of `relation` as insertions, with their weights and marks. Blocks.
    pub fn changes(&self, relation: &Arc<Relation>, scan: Scan) -> Pages<Changes> {
        let (id, relation, decode) = (relation.id, relation.clone(), self.decoder(relation));
        match relation.storage {
            Storage::Nothing => Box::new(iter::empty()),
            Storage::Chunks => {
                let snapshot = self.snapshot.clone();
                let chunks = self.chunks(id).flat_map(|page| match page {
                    Ok(page) => page.into_iter().map(Ok).collect(),
                    Err(error) => vec![Err(error)],
                });
                Box::new(chunks.map(move |chunk| {
                    chunk?.read_as(&snapshot, id, &relation.schema, &relation.added)
                }))
            }
            Storage::Keyed(_) | Storage::Numbered => Box::new(
                self.entries(id, scan.keys)
                    .map(move |page| Ok(Changes::inserts(decode(&page?.1)?))),
            ),
            Storage::Counted | Storage::Indexed(_) => {
                Box::new(self.entries(id, scan.keys).map(move |page| {
                    let (mut rows, counts) = page?;
                    if relation.storage != Storage::Counted {
                        rows =
                            rows.iter().map(PendingCounts::indexed_row).collect::<Result<_>>()?;
                    }
                    let weights = counts.iter().map(|mut count| varint::take(&mut count));
                    Ok(Changes::weighted(decode(&rows)?, weights.collect::<Result<_>>()?))
                }))
            }
        }
    }

    /// Reads encoded rows of this version as rows of `relation`, which may be defined as it was
    /// before an `ADD COLUMN` that this version has seen, or after one that it has not.
    pub fn decoder(
        &self,
        relation: &Arc<Relation>,
    ) -> impl Fn(&Packed) -> Result<RecordBatch> + Send + use<> {
        let stored = self.catalog.get(relation.id).unwrap_or(relation).schema.clone();
        let types: Vec<_> = stored.fields().iter().map(|field| field.data_type().clone()).collect();
        let relation = relation.clone();
        move |rows| {
            let rows = Changes::batch(&stored, row::decode(&types, rows.iter())?, rows.len())?;
            Ok(relation.fit(Changes::inserts(rows))?.rows().clone())
        }
    }

    /// The chunks of `relation` in order, a page at a time. Blocks.
    pub fn chunks(
        &self,
        relation: RelationId,
    ) -> impl Iterator<Item = Result<Vec<ChunkInfo>>> + Send + use<> {
        let (snapshot, mut next) = (self.snapshot.clone(), Some(0));
        iter::from_fn(move || {
            let page = ChunkInfo::list(&snapshot, relation, next.take()?, CHUNKS_AT_ONCE);
            next = page
                .iter()
                .find_map(|page| page.get(CHUNKS_AT_ONCE - 1))
                .map(|last| last.number + 1);
            Some(page)
        })
    }

    /// The stored keys and values of `relation` within `range`, in key order. Blocks.
    pub fn entries(
        &self,
        relation: RelationId,
        range: KeyRange,
    ) -> impl Iterator<Item = Result<(Packed, Packed)>> + Send + use<> {
        let (snapshot, mut rest) = (self.snapshot.clone(), Some(range));
        let mut page_rows = FIRST_PAGE_ROWS;
        iter::from_fn(move || {
            let mut range = rest.take()?;
            let (mut keys, mut values, mut full) = (Packed::new(), Packed::new(), false);
            let read =
                snapshot.scan(Space::rows(relation), &range, Direction::Ascending, |k, v| {
                    keys.push(k);
                    values.push(v);
                    full = keys.len() == page_rows
                        || keys.byte_len() + values.byte_len() >= PAGE_BYTES;
                    Ok(!full)
                });
            if full {
                range.resume_after(keys.get(keys.len() - 1));
                (rest, page_rows) = (Some(range), PAGE_ROWS.min(page_rows * GROWTH));
            }
            read.map(|()| (!keys.is_empty()).then_some((keys, values))).transpose()
        })
    }
}
