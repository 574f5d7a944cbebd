//! Rows whose columns may be dictionaries, and expressions that make use of that.
//!
//! A function of one such column is computed once for each entry, not for each row, and gives a
//! dictionary again. A function that rounds a time gives one too (`steps`).
//!
//! A numeric column may be *narrow*: its unscaled values, as `Int64`. It stays so through filters and
//! into sums, and is widened for any other use.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, DictionaryArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{FilterBuilder, take};
use arrow::datatypes::{DataType, Decimal128Type, Field, Int64Type, Schema, SchemaRef, UInt16Type};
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
    /// Each of them plain, narrow or [`Coded`].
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

/// Whether `column`, whose values are of `ty`, is narrow.
pub(super) fn is_narrow(column: &ArrayRef, ty: &DataType) -> bool {
    matches!((column.data_type(), ty), (DataType::Int64, DataType::Decimal128(..)))
}

/// `column`, whose values are of `ty`, as a plain array.
pub(super) fn expand(column: &ArrayRef, ty: &DataType) -> Result<ArrayRef> {
    Ok(match column.as_dictionary_opt::<UInt16Type>() {
        Some(coded) => take(coded.values(), coded.keys(), None)?,
        None if is_narrow(column, ty) => {
            let wide = column.as_primitive::<Int64Type>().unary::<_, Decimal128Type>(i128::from);
            Arc::new(wide.with_data_type(ty.clone()))
        }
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
    ty: DataType,
    is_monotone: bool,
    /// Its values for the first rows that it met, if it names no column, as in `count(*)`.
    constant: OnceLock<ArrayRef>,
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
        let ty = expr.data_type(&schema).map_err(from_datafusion)?;
        let is_monotone = is_monotone(expr.as_ref(), &schema);
        Ok(Term { expr, schema, inputs, ty, is_monotone, constant: OnceLock::new() })
    }

    /// The type of its values.
    pub fn ty(&self) -> &DataType {
        &self.ty
    }

    /// The column that it names, if there is just one.
    pub fn only_input(&self) -> Option<usize> {
        if let [only] = self.inputs[..] { Some(only) } else { None }
    }

    /// Its values, plain, narrow or [`Coded`].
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
        if let Some(constant) = self.constant.get().filter(|it| it.len() >= input.rows) {
            return Ok(constant.slice(0, input.rows));
        }
        let inputs = self.inputs.iter().zip(self.schema.fields());
        let arrays = inputs.map(|(&at, field)| expand(&input.arrays[at], field.data_type()));
        let values = self.compute(arrays.collect::<Result<_>>()?, input.rows)?;
        if self.inputs.is_empty() && self.ty.is_primitive() {
            self.constant.get_or_init(|| values.clone());
        }
        Ok(values)
    }

    /// The rows in which it is true.
    pub fn holds(&self, input: &Columns) -> Result<BooleanBuffer> {
        let truths = expand(&self.evaluate(input)?, &self.ty)?;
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
