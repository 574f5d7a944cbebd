//! From the results of groups, before and after a batch, to the changes that the aggregate emits.

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::{interleave, take_arrays};
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, Error, Result, SqlState};

use crate::encoding::{Decoder, encode_rows, fit};
use crate::operator::Context;

/// The value of each call for each group of a batch.
pub(super) struct Results {
    columns: Vec<ArrayRef>,
    /// Whether the group has a row in the output.
    shown: Vec<bool>,
    /// Groups left out because a result does not fit its type. Their state is exact all the same,
    /// so they come back if retractions bring it into range.
    overflowed: Vec<usize>,
}

impl Results {
    pub fn new(columns: Vec<ArrayRef>, mut shown: Vec<bool>, mut overflowed: Vec<usize>) -> Self {
        overflowed.retain(|&group| std::mem::take(&mut shown[group]));
        Results { columns, shown, overflowed }
    }
}

pub(super) struct Output {
    schema: SchemaRef,
    keys: Decoder,
}

impl Output {
    pub fn new(schema: &SchemaRef, keys: usize) -> Result<Output> {
        let keys = Decoder::new(schema.fields()[..keys].iter().map(|field| field.data_type()))?;
        Ok(Output { schema: schema.clone(), keys })
    }

    /// Gives key columns the types that they have in the output.
    pub fn fit_keys(&self, keys: Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
        fit(keys, &self.schema)
    }

    /// The key columns of groups.
    pub fn keys<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        self.keys.keys(keys)
    }

    /// Inserts each group's row.
    pub fn insertions<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        results: Results,
        cx: &Context,
    ) -> Result<Changes> {
        self.rows(self.keys.keys(keys)?, &results, cx)?.filter(&results.shown.into())
    }

    /// Retracts the old row, and then inserts the new one, of each group whose row changed.
    pub fn difference<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        before: Results,
        after: Results,
        cx: &Context,
    ) -> Result<Changes> {
        let (keys, groups) = (self.keys.keys(keys)?, after.shown.len());
        self.rows(keys.clone(), &after, cx)?;
        let (old, new) =
            (encode_rows(&before.columns, groups)?, encode_rows(&after.columns, groups)?);
        let changed = |g: &usize| before.shown[*g] != after.shown[*g] || old.get(*g) != new.get(*g);
        let changed: Vec<usize> = (0..groups).filter(changed).collect();

        let mut picks: Vec<(usize, usize)> = Vec::with_capacity(2 * changed.len());
        for (side, results) in [&before, &after].into_iter().enumerate() {
            picks.extend(changed.iter().filter(|&&g| results.shown[g]).map(|&g| (side, g)));
        }
        let indices = UInt32Array::from_iter_values(picks.iter().map(|&(_, group)| group as u32));
        let mut columns = take_arrays(&keys, &indices, None)?;
        for (old, new) in before.columns.iter().zip(&after.columns) {
            columns.push(interleave(&[old, new], &picks)?);
        }
        let rows = Changes::batch(&self.schema, fit(columns, &self.schema)?, picks.len())?;
        Ok(Changes::weighted(rows, picks.iter().map(|&(side, _)| [-1, 1][side]).collect()))
    }

    /// A row for every group, shown or not. Lists those that overflowed.
    fn rows(&self, mut columns: Vec<ArrayRef>, results: &Results, cx: &Context) -> Result<Changes> {
        columns.extend(results.columns.iter().cloned());
        let columns = fit(columns, &self.schema)?;
        let rows = Changes::inserts(Changes::batch(&self.schema, columns, results.shown.len())?);
        let overflow = |&group: &usize| {
            (
                group,
                Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "aggregate value out of range"),
            )
        };
        let failures: Vec<_> = results.overflowed.iter().map(overflow).collect();
        cx.rejections.borrow_mut().failed(&rows, &failures);
        Ok(rows)
    }
}
