//! From the results of groups, before and after a batch, to the changes that the aggregate emits.

use std::iter::repeat_n;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat_batches;
use arrow::compute::kernels::cmp::distinct;
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, Error, Result, SqlState};

use crate::encoding::{Decoder, encode_rows, fit};
use crate::operator::Context;

/// The value of each call for each group of a batch.
pub(super) struct Results {
    columns: Vec<ArrayRef>,
    /// Whether the group has a row in the output.
    shown: BooleanBuffer,
    /// Groups left out because a result does not fit its type. Their state is exact all the same,
    /// so they come back if retractions bring it into range.
    overflowed: Vec<usize>,
}

impl Results {
    pub fn new(columns: Vec<ArrayRef>, mut shown: Vec<bool>, mut overflowed: Vec<usize>) -> Self {
        overflowed.retain(|&group| std::mem::take(&mut shown[group]));
        let shown = BooleanBuffer::collect_bool(shown.len(), |group| shown[group]);
        Results { columns, shown, overflowed }
    }
}

pub(super) struct Output {
    schema: SchemaRef,
    /// Which column of the output each column of a stored key is.
    stored_order: Vec<usize>,
    keys: Decoder,
}

impl Output {
    pub fn new(schema: &SchemaRef, stored_order: Vec<usize>) -> Result<Output> {
        let keys = Decoder::new(stored_order.iter().map(|&key| schema.field(key).data_type()))?;
        Ok(Output { schema: schema.clone(), stored_order, keys })
    }

    /// Gives key columns the types that they have in the output.
    pub fn fit_keys(&self, keys: Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
        fit(keys, &self.schema)
    }

    /// The key columns of groups.
    pub fn keys<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        let mut columns: Vec<_> = self.stored_order.iter().zip(self.keys.keys(keys)?).collect();
        columns.sort_by_key(|(place, _)| *place);
        Ok(columns.into_iter().map(|(_, column)| column).collect())
    }

    /// Inserts each group's row.
    pub fn insertions<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        results: Results,
        cx: &Context,
    ) -> Result<Changes> {
        let rows = self.rows(self.keys(keys)?, &results)?;
        list_overflowed(&rows, &results, cx);
        rows.filter(&BooleanArray::new(results.shown, None))
    }

    /// Retracts the old row, and then inserts the new one, of each group whose row changed.
    pub fn difference<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        before: Results,
        after: Results,
        cx: &Context,
    ) -> Result<Changes> {
        let keys = self.keys(keys)?;
        let (old, new) = (self.rows(keys.clone(), &before)?, self.rows(keys, &after)?);
        list_overflowed(&new, &after, cx);
        let mut changed = &before.shown ^ &after.shown;
        for (old, new) in before.columns.iter().zip(&after.columns) {
            changed = &changed | &differ(old, new)?;
        }
        let old = old.filter(&BooleanArray::new(&changed & &before.shown, None))?;
        let new = new.filter(&BooleanArray::new(&changed & &after.shown, None))?;
        let weights = repeat_n(-1, old.len()).chain(repeat_n(1, new.len())).collect();
        Ok(Changes::weighted(concat_batches(&self.schema, [old.rows(), new.rows()])?, weights))
    }

    /// A row for every group, shown or not.
    fn rows(&self, mut columns: Vec<ArrayRef>, results: &Results) -> Result<Changes> {
        columns.extend(results.columns.iter().cloned());
        let columns = fit(columns, &self.schema)?;
        Ok(Changes::inserts(Changes::batch(&self.schema, columns, results.shown.len())?))
    }
}

fn list_overflowed(rows: &Changes, results: &Results, cx: &Context) {
    let error = || Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "aggregate value out of range");
    let failures: Vec<_> = results.overflowed.iter().map(|&group| (group, error())).collect();
    cx.rejections.borrow_mut().failed(rows, &failures);
}

/// Where two columns are not exactly alike. So 0 differs from -0, and `1 mon` from `30 days`.
fn differ(old: &ArrayRef, new: &ArrayRef) -> Result<BooleanBuffer> {
    if !old.data_type().is_nested() && !old.data_type().is_null() {
        return Ok(distinct(old, new)?.into_parts().0);
    }
    let encode = |column: &ArrayRef| encode_rows(std::slice::from_ref(column), column.len());
    let (old, new) = (encode(old)?, encode(new)?);
    Ok(BooleanBuffer::collect_bool(old.len(), |row| old.get(row) != new.get(row)))
}
