//! Planning the calls of an aggregate: which function, and the column that it reads.

use datafusion::logical_expr::{Expr, LogicalPlan, when};
use freshet_types::{Error, Result};

use super::refuse;
use crate::postgres::Summary;
use crate::stream::{AggregateCall, AggregateFunction, Properties};
use crate::{from_datafusion, render};

/// The columns that `calls` read, and the calls.
pub(super) fn lower_calls(
    calls: &[Expr],
    input: &Properties,
) -> Result<(Vec<Expr>, Vec<AggregateCall>)> {
    let mut columns = Vec::new();
    let calls = calls.iter().map(|call| lower_call(call, input, &mut columns));
    calls.collect::<Result<_>>().map(|calls| (columns, calls))
}

fn lower_call(call: &Expr, input: &Properties, columns: &mut Vec<Expr>) -> Result<AggregateCall> {
    let Expr::AggregateFunction(call) = call.clone().unalias() else {
        return Err(refuse(&render(call)));
    };
    let unknown = || refuse(&format!("the aggregate function {}()", call.func.name()));
    let function = match call.func.name() {
        "count" => AggregateFunction::Count,
        "sum" => AggregateFunction::Sum,
        "avg" => AggregateFunction::Avg,
        "min" | "bool_and" => AggregateFunction::Min,
        "max" | "bool_or" => AggregateFunction::Max,
        // The value of a scalar subquery, which is read only if there is no other.
        "first_value" if call.params.order_by.is_empty() => AggregateFunction::Min,
        _ => AggregateFunction::Summary(Summary::of(&call.func).ok_or_else(unknown)?),
    };
    // An ORDER BY that matters is part of the argument by now.
    let argument = call.params.args.first().ok_or_else(unknown)?;
    let distinct = match function {
        AggregateFunction::Min | AggregateFunction::Max => !input.append_only,
        _ => call.params.distinct,
    };
    let argument = match (&call.params.filter, argument) {
        (Some(filter), _) => {
            Some(when((**filter).clone(), argument.clone()).end().map_err(from_datafusion)?)
        }
        (None, Expr::Literal(value, _))
            if function == AggregateFunction::Count && !distinct && !value.is_null() =>
        {
            None
        }
        (None, _) => Some(argument.clone()),
    };
    Ok(AggregateCall { function, argument: argument.map(|a| place(columns, a)), distinct })
}

/// The index of `column` in `columns`, where it is added if need be.
pub(super) fn place(columns: &mut Vec<Expr>, column: Expr) -> usize {
    columns.iter().position(|placed| *placed == column).unwrap_or_else(|| {
        columns.push(column);
        columns.len() - 1
    })
}

/// Refuses a list that counts on the order of a sorted subquery, which a view's rows do not have.
pub(super) fn check_unordered(calls: &[AggregateCall], input: &LogicalPlan) -> Result<()> {
    let is_bag = |call: &AggregateCall| call.function == AggregateFunction::Summary(Summary::Bag);
    match input {
        _ if !calls.iter().any(is_bag) => Ok(()),
        LogicalPlan::Sort(_) => Err(Error::unsupported(
            "array_agg() and string_agg() in a continuous view cannot take their order from a subquery",
        )
        .with_hint("Write the ORDER BY inside the call, as in array_agg(x ORDER BY y).")),
        LogicalPlan::Projection(_)
        | LogicalPlan::SubqueryAlias(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Limit(_) => {
            input.inputs().into_iter().try_for_each(|input| check_unordered(calls, input))
        }
        _ => Ok(()),
    }
}
