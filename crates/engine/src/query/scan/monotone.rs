//! Tells the expressions whose value never falls as their one column grows.
//!
//! Dashboards round times in many ways: `date_trunc`, `date_bin`, `TUMBLE`, `ts::date`, or
//! `floor(extract(epoch FROM ts) / 60) * 60`. For all of them, the values at two times bound those
//! in between. A function that depends on the session's zone has the zone in its name, so it is
//! not among these: its clock may go back.

use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::physical_expr::expressions::{CastExpr, Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};

/// Whether `expr` is such an expression, of a column of integers, dates or timestamps.
pub(super) fn is_monotone(expr: &dyn PhysicalExpr, schema: &Schema) -> bool {
    let Ok(result) = expr.data_type(schema) else { return false };
    if expr.downcast_ref::<Column>().is_some() {
        return result.is_signed_integer() || is_instant(&result);
    }
    let children = expr.children();
    let constants: Vec<_> = (children.iter())
        .map(|child| child.downcast_ref::<Literal>().map(Literal::value))
        .collect();
    let Some(operand) = constants.iter().position(Option::is_none).map(|at| children[at]) else {
        return false;
    };
    let Ok(source) = operand.data_type(schema) else { return false };
    let on_numbers = source.is_numeric() && result.is_numeric();
    let keeps_order = match expr.downcast_ref::<ScalarFunctionExpr>() {
        // DataFusion's own cast only widens.
        None => on_numbers && expr.downcast_ref::<CastExpr>().is_some(),
        Some(call) => match (call.name(), &constants[..]) {
            ("first_window" | "last_window" | "start_of_window" | "end_of_window", [None]) => true,
            ("date_trunc", [Some(_), None]) | ("date_bin", [Some(_), None, Some(_)]) => true,
            ("extract", [Some(unit), None]) => is_epoch(unit),
            (name, [Some(unit), None]) if name.starts_with("extract[") => is_epoch(unit),
            // A cast to `oid` wraps around.
            ("cast", [None]) if on_numbers => !result.is_integer() || !source.is_integer(),
            ("cast", [None]) => is_instant(&source) && is_instant(&result),
            ("floor", [None]) => on_numbers,
            ("+", [Some(number), None]) | ("+" | "-", [None, Some(number)]) => {
                on_numbers && finite(number).is_some()
            }
            ("*", [Some(number), None]) | ("*" | "/", [None, Some(number)]) => {
                on_numbers && finite(number).is_some_and(|number| number > 0.0)
            }
            _ => false,
        },
    };
    keeps_order && is_monotone(operand.as_ref(), schema)
}

fn is_instant(ty: &DataType) -> bool {
    matches!(ty, DataType::Date32 | DataType::Timestamp(..))
}

fn is_epoch(unit: &ScalarValue) -> bool {
    unit.try_as_str().flatten().is_some_and(|unit| unit.eq_ignore_ascii_case("epoch"))
}

fn finite(number: &ScalarValue) -> Option<f64> {
    match number.cast_to(&DataType::Float64) {
        Ok(ScalarValue::Float64(number)) => number.filter(|number| number.is_finite()),
        _ => None,
    }
}
