//! What happens to the rows of a chunk before they are added to their groups.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::buffer::BooleanBuffer;
use arrow::compute::take_arrays;
use arrow::datatypes::Schema;
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use freshet_store::ChunkInfo;
use freshet_types::Result;

use super::call::Call;
use super::distinct::Distinct;
use super::integers::Integers;
use super::outline::Outline;
use super::prepared::PreparedRows;
use super::sums_floats;
use crate::query::scan::chunks::Chunks;
use crate::query::scan::columns::{Columns, Term, expand};

/// The filters and projections between a scan and an aggregate, and the aggregate's own expressions.
#[derive(Debug)]
pub(super) struct Pipeline {
    outline: Option<Outline>,
    stages: Vec<Stage>,
    keys: Vec<Term>,
    calls: Vec<Call>,
    /// Whether its rows go to a single tally, which should be spared all that it can be.
    is_for_one_tally: bool,
}

#[derive(Debug)]
enum Stage {
    /// The planner has seen to it that none of these conditions relies on another to guard it.
    Filter {
        conditions: Vec<Term>,
        columns: Option<Vec<usize>>,
    },
    Project(Vec<Term>),
}

impl Pipeline {
    /// That of `aggregate`, and the operator at which it starts.
    pub fn below(aggregate: &AggregateExec) -> Option<(Pipeline, &Arc<dyn ExecutionPlan>)> {
        let (mut input, mut stages) = (aggregate.input(), Vec::new());
        loop {
            if let Some(filter) =
                input.downcast_ref::<FilterExec>().filter(|it| it.fetch().is_none())
            {
                input = filter.input();
                let conditions = terms(split_conjunction(filter.predicate()), &input.schema())?;
                let columns = filter.projection().as_ref().map(|columns| columns.to_vec());
                stages.push(Stage::Filter { conditions, columns });
            } else if let Some(projection) = input.downcast_ref::<ProjectionExec>() {
                input = projection.input();
                let exprs = projection.expr().iter().map(|column| &column.expr);
                stages.push(Stage::Project(terms(exprs, &input.schema())?));
            } else {
                break;
            }
        }
        stages.reverse();
        let schema = aggregate.input().schema();
        let keys = terms(&aggregate.group_expr().input_exprs(), &schema)?;
        let calls =
            aggregate.aggr_expr().iter().zip(aggregate.filter_expr()).map(|(call, filter)| {
                let arguments = terms(&call.expressions(), &schema)?;
                Some(Call::new(call, arguments, terms(filter, &schema)?.pop(), !keys.is_empty()))
            });
        let calls = calls.collect::<Option<_>>()?;
        let (outline, is_for_one_tally) = (Outline::of(aggregate), sums_floats(aggregate));
        Some((Pipeline { outline, stages, keys, calls, is_for_one_tally }, input))
    }

    /// Takes the rows of `chunk` through all of it. `None` if no row is left. Blocks.
    pub fn prepare(&self, chunks: &Chunks, chunk: &ChunkInfo) -> Result<Option<PreparedRows>> {
        if let Some(group) = self.outline.as_ref().and_then(|it| it.sum_up(chunks, chunk)) {
            return Ok(Some(group));
        }
        let mut input = chunks.read(chunk)?;
        for stage in &self.stages {
            input = stage.apply(input)?;
            if input.rows == 0 {
                return Ok(None);
            }
        }
        let mut keys = evaluate(&self.keys, &input)?;
        let distinct = match &keys[..] {
            [] => None,
            [key] if Integers::takes(key.data_type()) && !self.is_for_one_tally => None,
            keys => Distinct::of(keys, input.rows),
        };
        if let Some(distinct) = &distinct {
            keys = take_arrays(&keys, &distinct.firsts, None)?;
        }
        let keys = keys.iter().zip(&self.keys).map(|(key, term)| expand(key, term.ty()));
        let calls = self.calls.iter().map(|call| call.prepare(&input));
        Ok(Some(PreparedRows {
            keys: keys.collect::<Result<_>>()?,
            key_of_row: distinct.map(|distinct| distinct.of_row),
            calls: calls.collect::<Result<_>>()?,
            is_summed: false,
        }))
    }
}

impl Stage {
    fn apply(&self, mut input: Columns) -> Result<Columns> {
        match self {
            Stage::Project(terms) => {
                Ok(Columns { arrays: evaluate(terms, &input)?, rows: input.rows })
            }
            Stage::Filter { conditions, columns } => {
                let mut keep = BooleanBuffer::new_set(input.rows);
                for condition in conditions {
                    keep = &keep & &condition.holds(&input)?;
                }
                if let Some(columns) = columns {
                    input.arrays = columns.iter().map(|&at| input.arrays[at].clone()).collect();
                }
                input.filter(keep)
            }
        }
    }
}

/// `exprs`, unless one must be computed anew for each row, and in order.
fn terms<'a>(
    exprs: impl IntoIterator<Item = &'a Arc<dyn PhysicalExpr>>,
    schema: &Schema,
) -> Option<Vec<Term>> {
    let term = |expr| if is_volatile(expr) { None } else { Term::new(expr, schema).ok() };
    exprs.into_iter().map(term).collect()
}

fn evaluate(terms: &[Term], input: &Columns) -> Result<Vec<ArrayRef>> {
    terms.iter().map(|term| term.evaluate(input)).collect()
}
