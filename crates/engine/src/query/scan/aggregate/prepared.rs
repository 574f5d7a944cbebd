//! What a tally takes: rows, or the groups of other rows.

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, UInt32Array};
use arrow::compute::{take, take_arrays};
use freshet_types::Result;

/// Rows that are ready to be added.
pub(super) struct PreparedRows {
    pub keys: Vec<ArrayRef>,
    /// Which row of `keys` each row has, unless that is its own.
    pub key_of_row: Option<Vec<u32>>,
    /// The arguments of each function, and which rows of them count.
    pub calls: Vec<(Vec<ArrayRef>, Option<BooleanArray>)>,
    /// Whether the rows are groups, with states in the place of arguments.
    pub is_summed: bool,
}

impl PreparedRows {
    /// The `groups` of a tally, in which the states have so many columns each.
    pub fn summed(groups: &RecordBatch, widths: &[usize]) -> PreparedRows {
        let keys = groups.num_columns() - widths.iter().sum::<usize>();
        let mut columns = groups.columns().iter().cloned();
        let mut next = |count: usize| -> Vec<_> { columns.by_ref().take(count).collect() };
        let keys = next(keys);
        let calls = widths.iter().map(|&width| (next(width), None)).collect();
        PreparedRows { keys, key_of_row: None, calls, is_summed: true }
    }

    /// The same, with a key of its own for each row.
    pub fn flattened(mut self) -> Result<PreparedRows> {
        if let Some(keys) = self.key_of_row.take() {
            self.keys = take_arrays(&self.keys, &UInt32Array::from(keys), None)?;
        }
        Ok(self)
    }

    /// Some of its `rows`. It must be flattened.
    pub fn take(&self, rows: &UInt32Array) -> Result<PreparedRows> {
        let mut calls = Vec::with_capacity(self.calls.len());
        for (arguments, counted) in &self.calls {
            let counted = counted.as_ref().map(|it| take(it, rows, None)).transpose()?;
            let counted = counted.map(|it| it.as_boolean().clone());
            calls.push((take_arrays(arguments, rows, None)?, counted));
        }
        let keys = take_arrays(&self.keys, rows, None)?;
        Ok(PreparedRows { keys, key_of_row: None, calls, is_summed: self.is_summed })
    }

    /// Roughly its memory, not counting the rest of anything that it is a slice of.
    pub fn memory(&self) -> usize {
        let arguments = self.calls.iter().flat_map(|(arguments, _)| arguments);
        let size = |it: &ArrayRef| it.to_data().get_slice_memory_size().unwrap_or_default();
        self.keys.iter().chain(arguments).map(size).sum()
    }
}
