//! `SESSION` in an ad hoc query, as window functions.

use arrow::datatypes::DataType;
use datafusion::common::Result as PlanResult;
use datafusion::functions_aggregate::min_max::max_udaf;
use datafusion::functions_window::lead_lag::lag_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, WindowFrame, WindowFunctionDefinition,
    cast, ident, lit, when,
};
use freshet_types::SqlType;

use super::{WINDOW_END, WINDOW_START};
use crate::planner::to_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::canonical;

// No statement can hold a NUL, so these names cannot clash with the input's.
const PREVIOUS: &str = "\0previous";
const START: &str = "\0start";
const LAST: &str = "\0last";

/// A row starts a session if it is `gap` or more after the one before it. Its session is the last
/// one started, and ends `gap` after the last row that has the same.
pub(super) fn expand(
    input: &LogicalPlan,
    time: &Expr,
    gap: i64,
    keys: &[Expr],
) -> PlanResult<LogicalPlan> {
    let time_type = time.get_type(input.schema())?;
    let keys = &keys.iter().map(|key| as_bytes(key, input)).collect::<PlanResult<Vec<_>>>()?[..];
    let micros = cast(time.clone(), DataType::Int64);
    let over =
        |function: WindowFunctionDefinition, argument: Expr, keys: Vec<Expr>, sorted: bool| {
            let mut call = WindowFunction::new(function, vec![argument]);
            call.params.partition_by = keys;
            call.params.order_by.extend(sorted.then(|| micros.clone().sort(true, false)));
            call.params.window_frame = WindowFrame::new(sorted.then_some(false));
            Expr::from(call)
        };
    let previous = over(lag_udwf().into(), micros.clone(), keys.to_vec(), true);
    let starts = ident(PREVIOUS).is_null().or((ident(PREVIOUS) + lit(gap)).lt_eq(micros.clone()));
    let start = over(max_udaf().into(), when(starts, micros.clone()).end()?, keys.to_vec(), true);
    let last = over(max_udaf().into(), micros.clone(), [keys, &[ident(START)]].concat(), false);

    let bounds = [(ident(START), WINDOW_START), (ident(LAST) + lit(gap), WINDOW_END)];
    let bounds = bounds.map(|(micros, name)| cast(micros, time_type.clone()).alias(name));
    LogicalPlanBuilder::from(input.clone())
        .filter(time.clone().is_not_null())?
        .window([previous.alias(PREVIOUS)])?
        .window([start.alias(START)])?
        .window([last.alias(LAST)])?
        .project(input.schema().columns().into_iter().map(Expr::Column).chain(bounds))?
        .build()
}

/// DataFusion partitions by bytes, which tell `1 day` from `24 hours`, and 0 from -0.
fn as_bytes(key: &Expr, input: &LogicalPlan) -> PlanResult<Expr> {
    let ty = SqlType::from_arrow(&key.get_type(input.schema())?);
    ty.and_then(|ty| canonical(Operand::Typed(key.clone(), ty))?.into_expr()).map_err(to_datafusion)
}
