//! Planning conditions that compare a row's time with `now()`.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator};
use freshet_types::Result;

use super::Lowering;
use super::join_time::without_offset;
use crate::render;
use crate::stream::{Aging, Node, Operation, Properties, TimeSource, Timeline};

/// `time op now() + offset`.
pub(super) struct Comparison {
    time: Expr,
    op: Operator,
    offset: i64,
    text: String,
}

impl Comparison {
    pub fn of(condition: &Expr, over: &DFSchema) -> Option<Comparison> {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
        let (time, op, offset) = match (from_now(left, over), from_now(right, over)) {
            (None, Some(offset)) => (left, *op, offset),
            (Some(offset), None) => (right, op.swap()?, offset),
            _ => return None,
        };
        let orders = matches!(op, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq);
        orders.then(|| Comparison { time: (**time).clone(), op, offset, text: render(condition) })
    }
}

/// The microseconds by which `expression` is ahead of `now()`, if that is all it is.
fn from_now(expression: &Expr, over: &DFSchema) -> Option<i64> {
    let (Expr::ScalarFunction(call), offset) = without_offset(expression)? else { return None };
    match (call.name(), &call.args[..]) {
        ("now", []) => Some(offset),
        // In UTC, a timestamp and a timestamptz are the same number.
        ("cast", [inner]) if matches!(expression.get_type(over), Ok(DataType::Timestamp(..))) => {
            from_now(inner, over)?.checked_add(offset)
        }
        _ => None,
    }
}

impl Lowering<'_> {
    pub(super) fn aging(&mut self, input: Node, test: Comparison, over: &DFSchema) -> Result<Node> {
        let Comparison { time, op, offset, text } = test;
        let expires = matches!(op, Operator::Gt | Operator::GtEq);
        let after = i64::from(matches!(op, Operator::GtEq | Operator::Lt)) - offset;
        let (id, now) = (self.next_state(), Timeline::new(TimeSource::Arrival));
        let aging = Aging { id, time: self.scalar(&time, over)?, after, expires, now, text };
        // Rows come and go by the clock, whatever any watermark has promised.
        let properties = Properties {
            append_only: input.properties.append_only && !expires,
            timelines: Default::default(),
            ..input.properties.clone()
        };
        let schema = input.schema.clone();
        Ok(Node { operation: Operation::Aging(aging), inputs: vec![input], schema, properties })
    }
}
