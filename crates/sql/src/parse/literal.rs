//! Constants that shape a definition, such as a window's size, read straight from the syntax.

use arrow::datatypes::IntervalMonthDayNano;
use freshet_types::{Error, Result, SqlState, text};
use sqlparser::ast::{DataType, Expr, Interval, UnaryOperator, Value};

/// The characters of `literal`, if it is a string.
pub(crate) fn string_value(literal: &Value) -> Option<&str> {
    match literal {
        Value::SingleQuotedString(text)
        | Value::EscapedStringLiteral(text)
        | Value::UnicodeStringLiteral(text)
        | Value::NationalStringLiteral(text) => Some(text),
        Value::DollarQuotedString(text) => Some(&text.value),
        _ => None,
    }
}

/// The characters of `expr`, if it is a string literal.
pub(crate) fn string_literal(expr: &Expr) -> Option<&str> {
    if let Expr::Value(literal) = expr { string_value(&literal.value) } else { None }
}

/// The value of `INTERVAL '5 seconds'`, `INTERVAL '5' SECOND`, `'5 seconds'` or a cast of that,
/// with or without a sign. `what` names the constant in errors.
pub(crate) fn interval_literal(expr: &Expr, what: &str) -> Result<IntervalMonthDayNano> {
    let not_literal = || {
        Error::new(SqlState::INVALID_PARAMETER_VALUE, format!("{what} must be an interval literal"))
            .with_hint("Write it like INTERVAL '10 seconds'.")
    };
    match expr {
        Expr::Nested(inner)
        | Expr::UnaryOp { op: UnaryOperator::Plus, expr: inner }
        | Expr::Cast {
            expr: inner,
            data_type: DataType::Interval { fields: None, precision: None },
            ..
        } => interval_literal(inner, what),
        Expr::UnaryOp { op: UnaryOperator::Minus, expr: inner } => interval_literal(inner, what)?
            .checked_neg()
            .ok_or_else(|| Error::new(SqlState::DATETIME_FIELD_OVERFLOW, "interval out of range")),
        Expr::Interval(Interval {
            value, leading_field: None, leading_precision: None, ..
        }) => text::parse_interval(string_literal(value).ok_or_else(not_literal)?),
        Expr::Interval(Interval {
            value,
            leading_field: Some(unit),
            last_field: None,
            fractional_seconds_precision: None,
            ..
        }) => {
            let count = string_literal(value).map_or_else(|| value.to_string(), str::to_owned);
            // PostgreSQL would drop a fraction of any other unit, which nobody means here.
            let is_count = count.trim().parse::<i64>().is_ok()
                || (count.parse::<f64>().is_ok() && unit.to_string().starts_with("SECOND"));
            if !is_count {
                return Err(not_literal());
            }
            text::parse_interval(&format!("{count} {unit}"))
        }
        _ => text::parse_interval(string_literal(expr).ok_or_else(not_literal)?),
    }
}
