//! Sums up a chunk from its index entry, without reading it.
//!
//! That takes a chunk all of whose rows pass the conditions and fall into one group. A monotone
//! function that has one value at both bounds of a column has it in every row, and the same goes for
//! its comparison with a constant. A stream's chunk spans a short time, so most lie within one range
//! or bucket of it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, IsNotNullExpr, Literal};
use datafusion::physical_expr::{PhysicalExpr, split_conjunction};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use freshet_sql::postgres::takes_unscaled;
use freshet_store::ChunkInfo;

use super::prepared::PreparedRows;
use crate::query::scan::chunks::Chunks;
use crate::query::scan::columns::{Term, expand};
use crate::query::scan::monotone::is_monotone;

type Expr = Arc<dyn PhysicalExpr>;

/// An aggregate in terms of the columns of its scan, which `schema` describes.
#[derive(Debug)]
pub(super) struct Outline {
    schema: SchemaRef,
    conditions: Vec<Term>,
    keys: Vec<Term>,
    /// The state of each function, and the column that it takes, if any.
    calls: Vec<(Figure, Option<usize>)>,
}

#[derive(Clone, Copy, Debug)]
enum Figure {
    Count,
    /// A sum and a count.
    Total,
    Least,
    Greatest,
}

impl Outline {
    /// That of `aggregate`, if the index can ever answer it. Between it and its scan there must be
    /// only filters and projections.
    pub fn of(aggregate: &AggregateExec) -> Option<Outline> {
        let (mut keys, mut conditions) = (aggregate.group_expr().input_exprs(), Vec::new());
        let mut arguments = Vec::new();
        for (call, filter) in aggregate.aggr_expr().iter().zip(aggregate.filter_expr()) {
            let [argument] = <[Expr; 1]>::try_from(call.expressions()).ok()?;
            arguments.push((filter.is_none() && !call.is_distinct()).then_some(argument)?);
        }
        let mut input = aggregate.input();
        while let [below] = input.children()[..] {
            let (columns, schema) = (columns_of(input.as_ref())?, below.schema());
            for expr in keys.iter_mut().chain(&mut conditions).chain(&mut arguments) {
                *expr = inline(expr, &columns)?;
            }
            if let Some(filter) = input.downcast_ref::<FilterExec>() {
                conditions.extend(split_conjunction(filter.predicate()).into_iter().cloned());
            }
            // At each step, since inlining any other expression could double its size.
            are_simple(&keys, &conditions, &arguments, &schema).then_some(())?;
            input = below;
        }
        let schema = input.schema();
        are_simple(&keys, &conditions, &arguments, &schema).then_some(())?;
        let terms = |exprs: &[Expr]| -> Option<Vec<Term>> {
            exprs.iter().map(|expr| Term::new(expr, &schema).ok()).collect()
        };
        let calls = aggregate.aggr_expr().iter().zip(&arguments);
        let calls = calls.map(|(call, it)| figure(call, it, &schema)).collect::<Option<_>>()?;
        Some(Outline { conditions: terms(&conditions)?, keys: terms(&keys)?, calls, schema })
    }

    /// The one group of `chunk`, if the index tells it. It is for the rows to raise any error.
    pub fn sum_up(&self, chunks: &Chunks, chunk: &ChunkInfo) -> Option<PreparedRows> {
        let throughout = |term: &Term| {
            let column = term.only_input()?;
            let summary = chunks.summary(chunk, column).filter(|it| it.nulls == 0)?;
            let (least, greatest) = summary.bounds.clone()?.into_inner();
            let ends = term.of(self.typed(vec![least, greatest].into(), column)?).ok()?;
            Some(ends.slice(0, 1)).filter(|first| **first == *ends.slice(1, 1))
        };
        let keys = self.keys.iter().map(throughout).collect::<Option<_>>()?;
        for condition in &self.conditions {
            (throughout(condition)?.as_boolean_opt()?.true_count() == 1).then_some(())?;
        }
        let states = self.calls.iter().map(|&call| Some((self.state(call, chunks, chunk)?, None)));
        let calls = states.collect::<Option<_>>()?;
        chunks.count(chunk);
        Some(PreparedRows { keys, key_of_row: None, calls, is_summed: true })
    }

    fn state(
        &self,
        (figure, column): (Figure, Option<usize>),
        chunks: &Chunks,
        chunk: &ChunkInfo,
    ) -> Option<Vec<ArrayRef>> {
        let counted = |count: u64| Arc::new(Int64Array::from(vec![count as i64])) as ArrayRef;
        let Some(column) = column else { return Some(vec![counted(chunk.rows)]) };
        let summary = chunks.summary(chunk, column)?;
        let count = chunk.rows - summary.nulls;
        // Of no values, any of these figures is NULL.
        let known = |figure: Option<i64>| (figure.is_some() || count == 0).then_some(figure);
        let (least, greatest) = summary.bounds.clone().map(|it| it.into_inner()).unzip();
        Some(match figure {
            Figure::Count => vec![counted(count)],
            Figure::Total => {
                let sum = Decimal128Array::from(vec![known(summary.sum)?.map(i128::from)]);
                vec![Arc::new(sum), counted(count)]
            }
            Figure::Least => vec![self.typed(vec![known(least)?].into(), column)?],
            Figure::Greatest => vec![self.typed(vec![known(greatest)?].into(), column)?],
        })
    }

    /// The values of `column` that are stored as these `integers`.
    fn typed(&self, integers: Int64Array, column: usize) -> Option<ArrayRef> {
        match self.schema.field(column).data_type() {
            ty @ DataType::Decimal128(..) => expand(&(Arc::new(integers) as ArrayRef), ty).ok(),
            ty => cast(&integers, ty).ok(),
        }
    }
}

/// The columns that a filter or projection gives, in terms of its input.
fn columns_of(stage: &dyn ExecutionPlan) -> Option<Vec<Expr>> {
    let Some(filter) = stage.downcast_ref::<FilterExec>() else {
        let projection = stage.downcast_ref::<ProjectionExec>()?;
        return Some(projection.expr().iter().map(|column| column.expr.clone()).collect());
    };
    let schema = filter.input().schema();
    let column = |at: usize| Arc::new(Column::new(schema.field(at).name(), at)) as Expr;
    Some(match filter.projection() {
        Some(kept) => kept.iter().copied().map(column).collect(),
        None => (0..schema.fields().len()).map(column).collect(),
    })
}

fn inline(expr: &Expr, columns: &[Expr]) -> Option<Expr> {
    let inlined = expr.clone().transform_up(|part| {
        Ok(match part.downcast_ref::<Column>() {
            Some(column) => Transformed::yes(columns[column.index()].clone()),
            None => Transformed::no(part),
        })
    });
    Some(inlined.ok()?.data)
}

fn are_simple(keys: &[Expr], conditions: &[Expr], arguments: &[Expr], schema: &Schema) -> bool {
    let is_constant = |expr: &Expr| expr.downcast_ref::<Literal>().is_some();
    let is_range = |expr: &Expr| {
        use Operator::{Eq, Gt, GtEq, Lt, LtEq};
        expr.downcast_ref::<BinaryExpr>().is_some_and(|it| {
            matches!(it.op(), Eq | Gt | GtEq | Lt | LtEq)
                && is_monotone(it.left().as_ref(), schema)
                && is_constant(it.right())
        })
    };
    let is_presence = |expr: &Expr| {
        expr.downcast_ref::<IsNotNullExpr>()
            .is_some_and(|it| is_monotone(it.arg().as_ref(), schema))
    };
    keys.iter().all(|key| is_monotone(key.as_ref(), schema))
        && conditions.iter().all(|it| is_range(it) || is_presence(it))
        && arguments.iter().all(|it| is_constant(it) || it.downcast_ref::<Column>().is_some())
}

fn figure(
    call: &AggregateFunctionExpr,
    argument: &Expr,
    schema: &Schema,
) -> Option<(Figure, Option<usize>)> {
    let name = call.fun().name();
    let Some(column) = argument.downcast_ref::<Column>().map(Column::index) else {
        let is_null = argument.downcast_ref::<Literal>()?.value().is_null();
        return (name == "count" && !is_null).then_some((Figure::Count, None));
    };
    let ty = schema.field(column).data_type();
    let is_exact = ty.is_signed_integer() || matches!(ty, DataType::Decimal128(..));
    let is_time = matches!(ty, DataType::Date32 | DataType::Time64(_) | DataType::Timestamp(..));
    let figure = match (name, takes_unscaled(call.fun())) {
        ("count", _) => Figure::Count,
        ("sum" | "avg", true) if is_exact => Figure::Total,
        ("min", false) if is_exact || is_time => Figure::Least,
        ("max", false) if is_exact || is_time => Figure::Greatest,
        _ => return None,
    };
    Some((figure, Some(column)))
}
