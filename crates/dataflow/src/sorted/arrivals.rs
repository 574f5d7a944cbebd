//! The changes that reach an operator, from columns to sorted bytes.
//!
//! They are first gathered by partition, which reads only the partition's columns. An operator may
//! then leave rows out by their order, so that the other columns of those are never touched.

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, interleave, take};
use freshet_sql::stream::{SortColumn, Sorting};
use freshet_types::{Changes, Packed, Result};

use super::entry::{Change, Entry, Partition};
use crate::encoding::{encode_keys, encode_rows, micros};
use crate::gathered::Gathered;
use crate::piece::PIECE_ROWS;

/// Small pieces of one step are taken together, so that no result in between is emitted.
#[derive(Default)]
pub(super) struct Waiting {
    pieces: Vec<Changes>,
    /// The number of the first row of each piece.
    starts: Vec<u32>,
    rows: u32,
}

impl Waiting {
    /// Adds a piece. Returns whether there are enough rows to get on with.
    pub fn push(&mut self, changes: Changes) -> bool {
        self.starts.push(self.rows);
        self.rows += changes.len() as u32;
        self.pieces.push(changes);
        self.rows as usize >= PIECE_ROWS / 2
    }

    /// Takes all the rows, if there are any.
    pub fn take(&mut self, sorting: &Sorting) -> Result<Option<Arrivals>> {
        let all = std::mem::take(self);
        if all.rows == 0 {
            return Ok(None);
        }
        let keys = sorting.partition.iter().map(|&column| all.column(column));
        let keys = encode_keys(&keys.collect::<Result<Vec<_>>>()?, all.rows as usize)?;
        let windows = sorting.closing.as_ref().map(|(column, _)| micros(&all.column(*column)?));
        let windows = windows.transpose()?;
        let sections = windows.as_ref().map(|windows| &windows.values()[..]);
        let groups = Gathered::new(&keys, sections, (0..all.rows).collect());
        let first = |group| keys.get(groups.members(group)[0] as usize);
        let weights = all.pieces.iter().flat_map(|it| (0..it.len()).map(|row| it.weight(row)));
        let (keys, weights) = ((0..groups.len()).map(first).collect(), weights.collect());
        Ok(Some(Arrivals { all, keys, weights, groups }))
    }

    fn parts(&self, column: usize) -> Vec<&dyn Array> {
        self.pieces.iter().map(|piece| piece.rows().column(column).as_ref()).collect()
    }

    fn column(&self, column: usize) -> Result<ArrayRef> {
        Ok(concat(&self.parts(column))?)
    }

    /// Some `rows` of some `columns`.
    fn gather(&self, columns: impl Iterator<Item = usize>, rows: &[u32]) -> Result<Vec<ArrayRef>> {
        if let [only] = &self.pieces[..] {
            let rows = UInt32Array::from(rows.to_vec());
            return columns.map(|it| Ok(take(only.rows().column(it), &rows, None)?)).collect();
        }
        let place = |&row: &u32| {
            let piece = self.starts.partition_point(|&start| start <= row) - 1;
            (piece, (row - self.starts[piece]) as usize)
        };
        let places: Vec<_> = rows.iter().map(place).collect();
        columns.map(|column| Ok(interleave(&self.parts(column), &places)?)).collect()
    }
}

/// Changes by partition.
pub(super) struct Arrivals {
    all: Waiting,
    /// The key of each partition.
    keys: Packed,
    /// The weight of each row.
    pub weights: Vec<i64>,
    /// The rows of each partition that have not been left out.
    pub groups: Gathered,
}

impl Arrivals {
    pub fn partitions(&self) -> impl Iterator<Item = Partition<'_>> {
        self.groups.sections.iter().copied().zip(self.keys.iter())
    }

    /// The order, `by` these columns, of each of the rows in `groups`.
    pub fn orders(&self, by: &[SortColumn]) -> Result<Packed> {
        let rows = &self.groups.rows;
        orders(by, &self.all.gather(by.iter().map(|key| key.column), rows)?, rows.len())
    }

    pub fn encode(self, sorting: &Sorting) -> Result<Encoded> {
        let (schema, count) = (self.all.pieces[0].rows().schema_ref(), self.groups.rows.len());
        let columns = self.all.gather(0..schema.fields().len(), &self.groups.rows)?;
        let keys: Vec<_> = sorting.order.iter().map(|key| columns[key.column].clone()).collect();
        Ok(Encoded {
            orders: orders(&sorting.order, &keys, count)?,
            rows: encode_rows(&columns, count)?,
            batch: Changes::batch(schema, columns, count)?,
            arrivals: Arrivals { all: Waiting::default(), ..self },
        })
    }
}

fn orders(by: &[SortColumn], columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    let keys = columns.iter().map(|column| encode_keys(std::slice::from_ref(column), rows));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    let mut orders = Packed::with_capacity(rows, keys.iter().map(Packed::byte_len).sum());
    for row in 0..rows {
        orders.push_with(|out| {
            by.iter().zip(&keys).for_each(|(by, keys)| by.put_key(keys.get(row), out));
        });
    }
    Ok(orders)
}

/// The rows that were not left out, as columns and as bytes, one partition after the other.
pub(super) struct Encoded {
    arrivals: Arrivals,
    pub batch: RecordBatch,
    orders: Packed,
    rows: Packed,
}

impl Encoded {
    /// The net change of each row, by partition and then in order of place.
    pub fn sorted(&self) -> Vec<Change<'_>> {
        let Arrivals { groups, weights, .. } = &self.arrivals;
        let (mut changes, mut own) = (Vec::with_capacity(self.rows.len()), Vec::new());
        for (group, partition) in self.arrivals.partitions().enumerate() {
            own.extend(groups.span(group).map(|at| {
                let copies = weights[groups.rows[at] as usize];
                (Entry { order: self.orders.get(at), row: self.rows.get(at), copies }, at as u32)
            }));
            own.sort_unstable_by_key(|(entry, _)| entry.place());
            own.dedup_by(|(next, _), (kept, _)| {
                let is_same = next.place() == kept.place();
                kept.copies += if is_same { next.copies } else { 0 };
                is_same
            });
            let net = own.drain(..).filter(|(entry, _)| entry.copies != 0);
            let group = group as u32;
            changes.extend(net.map(|(entry, source)| Change { partition, group, entry, source }));
        }
        changes
    }
}
