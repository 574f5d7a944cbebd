//! Rows whose columns may be dictionaries, and expressions that make use of that.
//!
//! A function of one such column is computed once for each entry, not for each row, and gives a
//! dictionary again. A function that rounds a time gives one too (`steps`).

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, DictionaryArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::{Field, Schema, SchemaRef, UInt16Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use freshet_sql::from_datafusion;
use freshet_types::{Changes, Result};

use super::monotone::is_monotone;
use super::steps;

/// A column as a dictionary. No key is NULL, but an entry may be, and entries may repeat.
pub(super) type Coded = DictionaryArray<UInt16Type>;

/// Some rows.
pub(super) struct Columns {
    /// Each of them plain or [`Coded`].
    pub arrays: Vec<ArrayRef>,
    pub rows: usize,
}

impl Columns {
    /// The rows for which `keep` is set.
    pub fn filter(self, keep: BooleanBuffer) -> Result<Columns> {
        let rows = keep.count_set_bits();
        if rows == self.rows {
            return Ok(self);
        }
        let filter = FilterBuilder::new(&BooleanArray::new(keep, None));
        let filter = if self.arrays.len() > 1 { filter.optimize() } else { filter }.build();
        let arrays = self.arrays.iter().map(|array| filter.filter(array));
        Ok(Columns { arrays: arrays.collect::<std::result::Result<_, _>>()?, rows })
    }
}

/// The value in each row of `column`, which is plain or [`Coded`].
pub(super) fn expand(column: &ArrayRef) -> Result<ArrayRef> {
    Ok(match column.as_dictionary_opt::<UInt16Type>() {
        Some(coded) => take(coded.values(), coded.keys(), None)?,
        None => column.clone(),
    })
}

/// An expression over [`Columns`], whose value in a row depends on that row alone.
#[derive(Debug)]
pub(super) struct Term {
    /// Over only the columns that it names, which `schema` describes.
    expr: Arc<dyn PhysicalExpr>,
    schema: SchemaRef,
    /// Where those are in the input.
    inputs: Vec<usize>,
    is_monotone: bool,
}

impl Term {
    pub fn new(expr: &Arc<dyn PhysicalExpr>, input: &Schema) -> Result<Term> {
        let mut inputs: Vec<_> = collect_columns(expr).iter().map(Column::index).collect();
        inputs.sort_unstable();
        inputs.dedup();
        let renumbered = expr.clone().transform_up(|part| {
            let Some(column) = part.downcast_ref::<Column>() else {
                return Ok(Transformed::no(part));
            };
            let at = inputs.partition_point(|&input| input < column.index());
            Ok(Transformed::yes(Arc::new(Column::new(column.name(), at)) as _))
        });
        let expr = renumbered.map_err(from_datafusion)?.data;
        let field = |&at: &usize| -> Field { input.field(at).clone().with_nullable(true) };
        let schema = Arc::new(Schema::new(inputs.iter().map(field).collect::<Vec<_>>()));
        Ok(Term { is_monotone: is_monotone(expr.as_ref(), &schema), expr, schema, inputs })
    }

    /// The column that it names, if there is just one.
    pub fn only_input(&self) -> Option<usize> {
        if let [only] = self.inputs[..] { Some(only) } else { None }
    }

    /// Its values, plain or [`Coded`].
    pub fn evaluate(&self, input: &Columns) -> Result<ArrayRef> {
        if let Some(only) = self.only_input() {
            let only = &input.arrays[only];
            if self.expr.downcast_ref::<Column>().is_some() {
                return Ok(only.clone());
            }
            // These try values that no row may have, so only the rows can tell if an error is real.
            if let Ok(Some(coded)) = self.shortcut(only) {
                return Ok(Arc::new(coded));
            }
        }
        let arrays = self.inputs.iter().map(|&at| expand(&input.arrays[at]));
        self.compute(arrays.collect::<Result<_>>()?, input.rows)
    }

    /// The rows in which it is true.
    pub fn holds(&self, input: &Columns) -> Result<BooleanBuffer> {
        let truths = expand(&self.evaluate(input)?)?;
        let values = truths.as_boolean().values();
        Ok(truths.nulls().map_or_else(|| values.clone(), |valid| values & valid.inner()))
    }

    /// Its value for each of the `values` of its only column.
    pub fn of(&self, values: ArrayRef) -> Result<ArrayRef> {
        let rows = values.len();
        self.compute(vec![values], rows)
    }

    fn shortcut(&self, column: &ArrayRef) -> Result<Option<Coded>> {
        match column.as_dictionary_opt::<UInt16Type>() {
            Some(coded) if coded.values().len() <= coded.len() => {
                Ok(Some(coded.with_values(self.of(coded.values().clone())?)))
            }
            None if self.is_monotone => steps::find(column, |values| self.of(values)),
            _ => Ok(None),
        }
    }

    fn compute(&self, arrays: Vec<ArrayRef>, rows: usize) -> Result<ArrayRef> {
        let values = self.expr.evaluate(&Changes::batch(&self.schema, arrays, rows)?);
        values.and_then(|values| values.into_array(rows)).map_err(from_datafusion)
    }
}
