//! What flows between operators: rows, each with a weight.
//!
//! A weight of +1 inserts a row and -1 retracts it; an update is one of each. Where the rows have
//! a unique key, a key's retraction comes before its insertion. The common case, a batch of
//! inserts that all came on time, is just the Arrow batch.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array};
use arrow::compute::{concat_batches, filter_record_batch, take_arrays};
use arrow::datatypes::SchemaRef;

use crate::{Error, Result};

/// How far event time had got when a row arrived. This, and not the watermark at the end of the
/// row's batch, decides whether the row is late, so lateness does not depend on batching.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark {
    /// The watermark set by the rows before this one, or `i64::MIN` if this row is not behind it.
    pub watermark: i64,
    /// Tells the rows that arrived together apart, so that copies of one are listed once.
    pub row: u32,
}

impl Mark {
    /// The mark of a row that is not behind the watermark.
    pub const ON_TIME: Mark = Mark { watermark: i64::MIN, row: 0 };
}

/// A batch of weighted rows.
#[derive(Clone, Debug)]
pub struct Changes {
    rows: RecordBatch,
    weights: Option<Arc<[i64]>>,
    marks: Option<Arc<[Mark]>>,
}

impl Changes {
    /// Inserts each of `rows` once.
    pub fn inserts(rows: RecordBatch) -> Changes {
        Changes { rows, weights: None, marks: None }
    }

    /// Gives each of `rows` its weight.
    pub fn weighted(rows: RecordBatch, weights: Vec<i64>) -> Changes {
        assert_eq!(rows.num_rows(), weights.len());
        let weights = weights.iter().any(|&weight| weight != 1).then(|| weights.into());
        Changes { rows, weights, marks: None }
    }

    /// Builds a batch that keeps its row count even when it has no columns.
    pub fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
    }

    /// The rows of all `pieces`, in order.
    pub fn concat(schema: &SchemaRef, pieces: &[Changes]) -> Result<Changes> {
        if let [only] = pieces {
            return Ok(only.clone());
        }
        Ok(Changes {
            rows: concat_batches(schema, pieces.iter().map(Changes::rows))?,
            weights: join(pieces, Changes::weights, 1),
            marks: join(pieces, Changes::marks, Mark::ON_TIME),
        })
    }

    /// Replaces the marks, one for each row.
    pub fn with_marks(mut self, marks: Option<Vec<Mark>>) -> Changes {
        assert!(marks.as_ref().is_none_or(|marks| marks.len() == self.len()));
        self.marks = marks.map(Arc::from);
        self
    }

    /// Replaces the columns, keeping each row's weight and mark.
    pub fn with_columns(&self, schema: &SchemaRef, columns: Vec<ArrayRef>) -> Result<Changes> {
        let rows = Changes::batch(schema, columns, self.len())?;
        Ok(Changes { rows, weights: self.weights.clone(), marks: self.marks.clone() })
    }

    /// The same rows under `schema`, which may have gained or lack some last columns. `added` has
    /// the one value that older rows have in each of the last columns of `schema`.
    pub fn fit(self, schema: &SchemaRef, added: &[ArrayRef]) -> Result<Changes> {
        let (have, want) = (self.rows.num_columns(), schema.fields().len());
        if self.rows.schema_ref() == schema {
            return Ok(self);
        }
        let lacking = added.len().checked_sub(want.saturating_sub(have));
        let lacking = lacking.ok_or_else(|| Error::corrupt("stored rows lack a column"))?;
        let mut columns = self.rows.columns()[..have.min(want)].to_vec();
        if have < want {
            let firsts = UInt32Array::from_value(0, self.len());
            columns.extend(take_arrays(&added[lacking..], &firsts, None)?);
        }
        self.with_columns(schema, columns)
    }

    /// The rows, without their weights.
    pub fn rows(&self) -> &RecordBatch {
        &self.rows
    }

    /// The weights, or `None` if all are +1.
    pub fn weights(&self) -> Option<&[i64]> {
        self.weights.as_deref()
    }

    /// The weight of one row.
    #[inline]
    pub fn weight(&self, row: usize) -> i64 {
        self.weights.as_ref().map_or(1, |weights| weights[row])
    }

    /// The marks, or `None` if no row is behind the watermark.
    pub fn marks(&self) -> Option<&[Mark]> {
        self.marks.as_deref()
    }

    /// The number of rows, whatever their weights.
    pub fn len(&self) -> usize {
        self.rows.num_rows()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes that the rows take up, not counting the rest of any buffer they are a slice of.
    pub fn bytes(&self) -> usize {
        fn size(column: &ArrayRef) -> usize {
            let nulls = column.nulls().map_or(0, |nulls| nulls.len().div_ceil(8));
            if let Some(width) = column.data_type().primitive_width() {
                nulls + width * column.len()
            } else if let Some(ends) = column.as_string_opt::<i32>().map(|it| it.value_offsets()) {
                nulls + size_of_val(ends) + (ends[ends.len() - 1] - ends[0]) as usize
            } else if let Some(list) = column.as_list_opt::<i32>() {
                let ends = list.value_offsets();
                let (first, count) = (ends[0] as usize, (ends[ends.len() - 1] - ends[0]) as usize);
                nulls + size_of_val(ends) + size(&list.values().slice(first, count))
            } else {
                column.to_data().get_slice_memory_size().unwrap_or_default()
            }
        }
        self.rows.columns().iter().map(size).sum()
    }

    /// Keeps the rows for which `keep` is true; NULL counts as false.
    pub fn filter(&self, keep: &BooleanArray) -> Result<Changes> {
        if keep.true_count() == self.len() {
            return Ok(self.clone());
        }
        let kept = || keep.iter().enumerate().filter_map(|(row, keep)| keep?.then_some(row));
        Ok(self.pick(filter_record_batch(&self.rows, keep)?, kept))
    }

    /// The given `rows`, which share their columns' memory with these.
    pub fn slice(&self, rows: Range<usize>) -> Changes {
        if rows == (0..self.len()) {
            return self.clone();
        }
        Changes {
            rows: self.rows.slice(rows.start, rows.len()),
            weights: self.weights.as_ref().map(|all| all[rows.clone()].into()),
            marks: self.marks.as_ref().map(|all| all[rows.clone()].into()),
        }
    }

    /// The rows at `indices`, in that order, with repeats.
    pub fn take(&self, indices: &[u32]) -> Result<Changes> {
        if indices.iter().copied().eq(0..self.len() as u32) {
            return Ok(self.clone());
        }
        if indices.is_empty() {
            return Ok(self.slice(0..0));
        }
        let columns = take_arrays(self.rows.columns(), &UInt32Array::from(indices.to_vec()), None)?;
        let rows = Changes::batch(self.rows.schema_ref(), columns, indices.len())?;
        Ok(self.pick(rows, || indices.iter().map(|&row| row as usize)))
    }

    /// Each row as often as its weight says, in batches of up to `at_once`. Retractions give none.
    pub fn copies(self, at_once: usize) -> impl Iterator<Item = Result<RecordBatch>> + Send {
        let weights: Vec<_> = (0..self.len()).map(|row| self.weight(row).max(0) as usize).collect();
        let mut rows =
            (0..).zip(weights).flat_map(|(row, copies)| std::iter::repeat_n(row, copies));
        std::iter::from_fn(move || {
            let batch: Vec<u32> = rows.by_ref().take(at_once).collect();
            (!batch.is_empty()).then(|| Ok(self.take(&batch)?.rows))
        })
    }

    fn pick<I: Iterator<Item = usize>>(&self, rows: RecordBatch, from: impl Fn() -> I) -> Changes {
        Changes {
            rows,
            weights: self.weights.as_ref().map(|all| from().map(|row| all[row]).collect()),
            marks: self.marks.as_ref().map(|all| from().map(|row| all[row]).collect()),
        }
    }
}

/// Strings together a value that each piece has either for every row, or not at all.
fn join<T: Copy>(
    pieces: &[Changes],
    values: impl Fn(&Changes) -> Option<&[T]>,
    absent: T,
) -> Option<Arc<[T]>> {
    pieces.iter().find_map(&values)?;
    let mut all = Vec::new();
    for piece in pieces {
        match values(piece) {
            Some(values) => all.extend_from_slice(values),
            None => all.resize(all.len() + piece.len(), absent),
        }
    }
    Some(all.into())
}
