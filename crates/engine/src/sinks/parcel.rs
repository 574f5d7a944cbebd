//! From a sink's log to one delivery.
//!
//! A delivery is as many whole commits as fit, so that the target moves from one state of the view
//! to another. Only a commit that is too large by itself is cut. Of the changes to one key, the
//! last is all that is sent.

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use freshet_connectors::{Delivery, Output, Refused};
use freshet_sql::Relation;
use freshet_store::{ByteMap, KeyRange, LogEntry};
use freshet_types::{Changes, Error, RelationId, Result, SqlType, key, row, text};

use super::keys_of;
use crate::health::in_full;
use crate::version::Version;

/// The most chunks in a delivery, since the commit loop deletes them one by one.
const MAX_CHUNKS: usize = 16_384;

/// The most that one delivery holds.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub rows: u64,
    pub bytes: u64,
}

impl Capacity {
    pub const USUAL: Capacity = Capacity { rows: 262_144, bytes: 16 << 20 };
    /// For a sink that holds changes back because it wants them in large pieces.
    pub const LINGERING: Capacity = Capacity { rows: 4 << 20, bytes: 64 << 20 };
}

/// A delivery, and where its rows are in the log.
pub(super) struct Parcel {
    pub delivery: Delivery,
    /// How far past the start each upsert, and then each delete, is. `None` if nothing was netted.
    offsets: Option<Vec<u32>>,
}

impl Parcel {
    /// The changes from position `start` on, of which there must be some. Blocks.
    pub fn read(
        version: &Version,
        sink: RelationId,
        output: &Output,
        start: u64,
        capacity: Capacity,
    ) -> Result<Parcel> {
        let (mut entries, mut bytes) = (Vec::<LogEntry>::new(), 0);
        LogEntry::scan(&version.snapshot, sink, start, |entry| {
            bytes += entry.bytes();
            let fits = entries.is_empty()
                || bytes <= capacity.bytes && entry.positions().end - start <= capacity.rows;
            entries.extend(fits.then_some(entry));
            Ok(fits && entries.len() < MAX_CHUNKS)
        })?;
        if entries.first().is_none_or(|first| first.positions().start != start) {
            return Err(Error::corrupt(format!("the change log has nothing at position {start}")));
        }
        if let Some(last) = entries.iter().rposition(LogEntry::ends_commit) {
            entries.truncate(last + 1);
        }
        let pieces = entries.iter().map(|it| it.read(&version.snapshot, sink, &output.schema));
        let changes = Changes::concat(&output.schema, &pieces.collect::<Result<Vec<_>>>()?)?;
        let positions = start..start + changes.len() as u64;

        let Some(key) = &output.key else {
            let none = RecordBatch::new_empty(output.schema.clone());
            let delivery = Delivery::new(positions, changes.rows().clone(), none);
            return Ok(Parcel { delivery, offsets: None });
        };
        let (upserts, deletes): (Vec<_>, Vec<_>) = (last_of_each_key(changes.rows(), key)?)
            .into_iter()
            .partition(|&row| changes.weight(row as usize) > 0);
        let take = |rows: &[u32]| with_plain_zeros(changes.take(rows)?.rows().clone(), key);
        let delivery = Delivery::new(positions, take(&upserts)?, take(&deletes)?);
        Ok(Parcel { delivery, offsets: Some([upserts, deletes].concat()) })
    }

    /// The position, detail and payload of a row that the target has refused.
    pub fn describe(&self, refused: &Refused) -> Result<(u64, String, String)> {
        let (Delivery { start, upserts, deletes, .. }, row) = (&self.delivery, refused.row);
        let payload = match row.checked_sub(upserts.num_rows()) {
            None => text::row_json(upserts, row),
            Some(row) if row < deletes.num_rows() => text::row_json(deletes, row),
            Some(_) => return Err(Error::internal("the sink refused a row that it was not given")),
        };
        let offset = self.offsets.as_ref().map_or(row as u64, |offsets| offsets[row].into());
        Ok((start + offset, in_full(&refused.error), payload))
    }
}

/// The delivery that brings an empty mirror to `acknowledged`, the position in `version`. Blocks.
pub(super) fn everything(
    version: &Version,
    sink: &Relation,
    output: &Output,
    acknowledged: u64,
) -> Result<Delivery> {
    let pages = kept_rows(version, sink).collect::<Result<Vec<_>>>()?;
    let none = RecordBatch::new_empty(sink.schema.clone());
    let key = output.key.as_deref().unwrap_or_default();
    let rows = with_plain_zeros(concat_batches(&sink.schema, &pages)?, key)?;
    Ok(Delivery::new(0..acknowledged, rows, none))
}

/// `rows` with 0 for -0 in their `key`. The two are one key, also to a target that compares text.
fn with_plain_zeros(mut rows: RecordBatch, key: &[usize]) -> Result<RecordBatch> {
    for &column in key {
        let field = rows.schema_ref().field(column);
        if matches!(SqlType::of(field)?.scalar(), SqlType::Real | SqlType::Double) {
            let keys = keys_of(&rows, &[column])?;
            let plain = key::decode(std::slice::from_ref(field.data_type()), keys.iter())?;
            let mut columns = rows.columns().to_vec();
            columns.splice(column..=column, plain);
            rows = RecordBatch::try_new(rows.schema(), columns)?;
        }
    }
    Ok(rows)
}

/// The rows that `sink` has stored beside its log. Blocks.
fn kept_rows(version: &Version, sink: &Relation) -> impl Iterator<Item = Result<RecordBatch>> {
    let types: Vec<_> = sink.columns.iter().map(|column| column.ty.arrow()).collect();
    version.entries(sink.id, KeyRange::default()).map(move |page| {
        let (_, rows) = page?;
        Changes::batch(&sink.schema, row::decode(&types, rows.iter())?, rows.len())
    })
}

/// In order, the rows that no later one shares a key with.
fn last_of_each_key(rows: &RecordBatch, key: &[usize]) -> Result<Vec<u32>> {
    let (keys, mut seen) = (keys_of(rows, key)?, ByteMap::default());
    let is_new = |row: &u32| seen.len() == seen.intern(keys.get(*row as usize)) as usize;
    let mut last: Vec<_> = (0..keys.len() as u32).rev().filter(is_new).collect();
    last.reverse();
    Ok(last)
}
