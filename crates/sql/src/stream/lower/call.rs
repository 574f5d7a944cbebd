//! Planning the calls of an aggregate: which function, and the column that it reads.

use datafusion::logical_expr::{Expr, LogicalPlan, when};
use freshet_types::{Error, Result};

use super::refuse;
use crate::postgres::Summary;
use crate::stream::{AggregateCall, AggregateFunction, Fold, Node, Properties};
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
    if let Some(fold) = Fold::of(&call.func) {
        let inputs: Vec<_> = call.params.args.iter().map(|it| place(columns, it.clone())).collect();
        let argument = inputs.first().copied();
        let function = AggregateFunction::Fold(fold.clone(), inputs);
        return Ok(AggregateCall { function, argument, distinct: false });
    }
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
    let distinct = match &function {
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

/// Refuses a user's aggregate without `ORDER BY` over rows that have no order of arrival.
pub(super) fn check_arrival(calls: &[AggregateCall], input: &Node) -> Result<()> {
    let fold = calls.iter().find(|call| call.function.is_fold());
    let Some(name) = fold.map(|call| call.function.name()) else { return Ok(()) };
    if input.arrival_order().is_some() {
        return Ok(());
    }
    let rows = match input.properties.append_only {
        true => "rows that come in no definite order",
        false => "rows that can change",
    };
    Err(Error::unsupported(format!(
        "{name}() without ORDER BY is not supported in a continuous view over {rows}"
    ))
    .with_hint(format!("Write {name}(… ORDER BY …). The view then keeps each group's values.")))
}

/// Refuses a call that counts on the order of a sorted subquery, which a view's rows do not have.
pub(super) fn check_unordered(calls: &[AggregateCall], input: &LogicalPlan) -> Result<()> {
    let subject = calls.iter().find_map(|call| match &call.function {
        AggregateFunction::Summary(Summary::Bag) => Some("array_agg() and string_agg()"),
        AggregateFunction::Fold(..) => Some("user-defined aggregates"),
        _ => None,
    });
    let Some(subject) = subject else { return Ok(()) };
    match input {
        LogicalPlan::Sort(_) => Err(Error::unsupported(format!(
            "{subject} in a continuous view cannot take their order from a subquery"
        ))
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
