//! What a direct query does to its rows.

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{
    SortColumn, SortOptions, filter_record_batch, lexsort_to_indices, take_record_batch,
};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::utils::normalize_float_zero;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr};
use freshet_types::{Changes, Error, Result};

use super::{UNIT, admit};
use crate::query::formula::{Compiler, Formula};
use crate::query::given::Givens;

pub(super) enum Step {
    Filter(Formula),
    Project(Vec<Formula>, SchemaRef),
    Sort(Vec<(Formula, SortOptions)>),
    Limit { skip: Formula, fetch: Formula },
}

impl Step {
    /// The input of `node`, if that is of a kind that a chain may hold.
    pub fn input(node: &LogicalPlan) -> Option<&LogicalPlan> {
        match node {
            LogicalPlan::Filter(filter) => Some(&filter.input),
            LogicalPlan::Projection(projection) => Some(&projection.input),
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => Some(&sort.input),
            LogicalPlan::Limit(limit) => Some(&limit.input),
            LogicalPlan::SubqueryAlias(alias) => Some(&alias.input),
            _ => None,
        }
    }

    /// Compiles `node`, if that can be done. One that only renames takes no step.
    pub fn new(node: &LogicalPlan, compiler: Compiler) -> Option<Option<Step>> {
        let input = Step::input(node)?.schema();
        let value = |expr: &Expr| admit(expr, |expr| compiler.value(expr, input));
        Some(Some(match node {
            LogicalPlan::Filter(filter) => {
                Step::Filter(admit(&filter.predicate, |expr| compiler.condition(expr, input))?)
            }
            LogicalPlan::Projection(projection) => {
                let columns = projection.expr.iter().map(value).collect::<Option<_>>()?;
                Step::Project(columns, unnamed(&projection.schema))
            }
            LogicalPlan::Sort(sort) => {
                let key = |SortExpr { expr, asc, nulls_first }: &SortExpr| {
                    Some((value(expr)?, SortOptions::new(!asc, *nulls_first)))
                };
                Step::Sort(sort.expr.iter().map(key).collect::<Option<_>>()?)
            }
            LogicalPlan::Limit(limit) => {
                let count = |count: Option<&Expr>| {
                    count.map_or(Some(Formula::Literal(ScalarValue::Int64(None))), value)
                };
                let (skip, fetch) = (count(limit.skip.as_deref())?, count(limit.fetch.as_deref())?);
                Step::Limit { skip, fetch }
            }
            _ => return Some(None),
        }))
    }

    /// The columns that it passes on, if it does nothing else.
    pub fn picks(&self) -> Option<Vec<usize>> {
        let Step::Project(columns, _) = self else { return None };
        let pick = |it: &Formula| if let Formula::Column(at) = it { Some(*at) } else { None };
        columns.iter().map(pick).collect()
    }

    pub fn apply(&self, rows: RecordBatch, givens: Givens) -> Result<RecordBatch> {
        let count = rows.num_rows();
        match self {
            Step::Filter(_) if count == 0 => Ok(rows),
            Step::Filter(condition) => {
                let keep = condition.column(&rows, givens)?;
                let keep = keep.as_boolean_opt().ok_or_else(|| unfit("condition"))?;
                Ok(if keep.true_count() == count {
                    rows
                } else {
                    filter_record_batch(&rows, keep)?
                })
            }
            Step::Project(_, schema) if count == 0 => Ok(RecordBatch::new_empty(schema.clone())),
            Step::Project(columns, schema) => {
                let columns = columns.iter().map(|column| column.column(&rows, givens));
                Changes::batch(schema, columns.collect::<Result<_>>()?, count)
            }
            Step::Sort(_) if count == 0 => Ok(rows),
            Step::Sort(keys) => {
                let column = |(key, options): &(Formula, SortOptions)| {
                    // -0 and 0 tie, so that the next key decides.
                    let values = normalize_float_zero(&key.column(&rows, givens)?);
                    Ok(SortColumn { values, options: Some(*options) })
                };
                let keys: Vec<_> = keys.iter().map(column).collect::<Result<_>>()?;
                Ok(take_record_batch(&rows, &lexsort_to_indices(&keys, None)?)?)
            }
            Step::Limit { skip, fetch } => {
                let skip = row_count(skip, givens)?.unwrap_or(0).min(count);
                let fetch = row_count(fetch, givens)?.unwrap_or(count).min(count - skip);
                Ok(rows.slice(skip, fetch))
            }
        }
    }
}

/// The types of `schema`, which are all that formulas go by.
pub(super) fn unnamed(schema: &DFSchema) -> SchemaRef {
    let fields = schema.fields().iter().map(|it| Field::new("", it.data_type().clone(), true));
    Schema::new(fields.collect::<Vec<_>>()).into()
}

fn row_count(count: &Formula, givens: Givens) -> Result<Option<usize>> {
    match count.scalar(&UNIT, givens)? {
        ScalarValue::Int64(None) => Ok(None),
        ScalarValue::Int64(Some(count @ 0..)) => Ok(Some(count as usize)),
        _ => Err(unfit("number of rows")),
    }
}

fn unfit(what: &str) -> Error {
    Error::internal(format!("not a {what}"))
}
