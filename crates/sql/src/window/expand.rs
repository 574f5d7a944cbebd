//! Windows in ad hoc queries, as plain DataFusion nodes.
//!
//! A tumbling window is a projection. A hopping one unnests the steps `0, 1, …` up to the most
//! windows a row can have, and keeps those that lead from the row's first window to no further than
//! its last. Unlike a join with the steps, that keeps the rows in order, as a view does.

use std::sync::Arc;

use arrow::array::{AsArray, Int64Array, ListArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, Result as PlanResult, ScalarValue, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, ident, lit,
};
use freshet_types::Result;

use super::{WINDOW_END, WINDOW_START, WindowNode, WindowShape, Windows};
use crate::planner::from_datafusion;

// No statement can hold a NUL, so these names cannot clash with the input's.
const FIRST: &str = "\0first";
const LAST: &str = "\0last";
const STEP: &str = "\0step";

/// The longest list that is made for each row. More steps are taken as strides, then steps in those.
const MAX_STEPS: i64 = 100;

/// Replaces every [`WindowNode`] in `plan` and its subqueries, and makes it safe to optimize.
pub fn expand(plan: LogicalPlan) -> Result<LogicalPlan> {
    let expanded = plan.transform_up_with_subqueries(|plan| match WindowNode::of(&plan) {
        Some(window) => expand_node(window).map(Transformed::yes),
        None => Ok(Transformed::no(plan)),
    });
    expanded.and_then(|expanded| super::repeats::hide_keys(expanded.data)).map_err(from_datafusion)
}

fn expand_node(window: &WindowNode) -> PlanResult<LogicalPlan> {
    let WindowNode { input, time, windows, .. } = window;
    let shape = match windows {
        Windows::Fixed(shape) => shape,
        Windows::Sessions { gap, keys } => return super::session::expand(input, time, *gap, keys),
    };
    let time_type = time.get_type(input.schema())?;
    let call = |step, argument| {
        let returns = match step {
            Step::FirstOpen | Step::LastStarted => DataType::Int64,
            Step::Start | Step::End => time_type.clone(),
        };
        let signature = Signature::any(1, Volatility::Immutable);
        ScalarUDF::from(Arithmetic { shape: shape.clone(), step, returns, signature })
            .call(vec![argument])
    };
    let columns_and = |extra: [Expr; 2]| {
        input.schema().columns().into_iter().map(Expr::Column).chain(extra).collect::<Vec<_>>()
    };

    let timed = LogicalPlanBuilder::from(input.clone()).filter(time.clone().is_not_null())?;
    let first = call(Step::FirstOpen, time.clone());
    let (rows, number) = if shape.is_tumbling() {
        (timed, first)
    } else {
        let last = call(Step::LastStarted, time.clone());
        let (mut rows, mut bounds, count) = (timed, [first, last], shape.windows_per_row());
        let strides = (count > MAX_STEPS).then(|| (0..count).step_by(MAX_STEPS as usize));
        for steps in strides.into_iter().chain([(0..count.min(MAX_STEPS)).step_by(1)]) {
            let steps = ListArray::from_iter_primitive::<Int64Type, _, _>([Some(steps.map(Some))]);
            let [first, last] = bounds;
            let mut columns = columns_and([first.alias(FIRST), last.alias(LAST)]);
            columns.push(lit(ScalarValue::List(Arc::new(steps))).alias(STEP));
            rows = rows.project(columns)?.unnest_column(Column::new_unqualified(STEP))?;
            bounds = [ident(FIRST) + ident(STEP), ident(LAST)];
        }
        let [number, last] = bounds;
        (rows.filter(number.clone().lt_eq(last))?, number)
    };
    let start = call(Step::Start, number.clone()).alias(WINDOW_START);
    rows.project(columns_and([start, call(Step::End, number).alias(WINDOW_END)]))?.build()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Step {
    FirstOpen,
    LastStarted,
    Start,
    End,
}

/// One method of [`WindowShape`] as a function of a column.
///
/// It never returns NULL, so that the bounds stay as `NOT NULL` as the node declared them. What
/// it returns for a NULL time is meaningless, and the plan filters those rows out.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Arithmetic {
    shape: WindowShape,
    step: Step,
    returns: DataType,
    signature: Signature,
}

impl ScalarUDFImpl for Arithmetic {
    fn name(&self) -> &str {
        match self.step {
            Step::FirstOpen => "first_window",
            Step::LastStarted => "last_window",
            Step::Start => "start_of_window",
            Step::End => "end_of_window",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> PlanResult<DataType> {
        Ok(self.returns.clone())
    }

    fn return_field_from_args(&self, _: ReturnFieldArgs) -> PlanResult<FieldRef> {
        Ok(Arc::new(Field::new(self.name(), self.returns.clone(), false)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> PlanResult<ColumnarValue> {
        let [argument] = call.args.as_slice() else {
            return internal_err!("{} takes one argument", self.name());
        };
        let argument = cast(&argument.to_array(call.number_rows)?, &DataType::Int64)?;
        let values = argument.as_primitive::<Int64Type>().values().iter();
        let shape = &self.shape;
        let result = match self.step {
            Step::FirstOpen => Int64Array::from_iter_values(values.map(|&t| shape.first_open(t))),
            Step::LastStarted => {
                Int64Array::from_iter_values(values.map(|&t| shape.last_started(t)))
            }
            Step::Start => Int64Array::from_iter_values(values.map(|&n| shape.start(n))),
            Step::End => Int64Array::from_iter_values(values.map(|&n| shape.end(n))),
        };
        Ok(ColumnarValue::Array(cast(&result, &self.returns)?))
    }
}
