//! The order of a chain of inner joins, however it was written: with `ON`, or as a list in `FROM`.
//!
//! There are no statistics to go by, and the order must be the same at every start. So it is the
//! written one, except that a stream goes first, which makes lookups of the tables, and that an
//! input waits until an equality ties it to those before it, which avoids cross products.

use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan};
use freshet_types::{Error, Result};

use super::Lowering;
use super::join::{Side, as_key, on_clause};
use crate::from_datafusion;
use crate::stream::{JoinKind, Node};

impl Lowering<'_> {
    pub(super) fn inner_joins(
        &mut self,
        plan: &LogicalPlan,
        mut conditions: Vec<Expr>,
    ) -> Result<Node> {
        let (mut pending, mut inputs) = (vec![plan], Vec::new());
        while let Some(plan) = pending.pop() {
            match plan {
                LogicalPlan::Join(join) if join.join_type == JoinType::Inner => {
                    conditions.splice(..0, on_clause(join));
                    pending.extend([&*join.right, &*join.left]);
                }
                _ => inputs.push(plan),
            }
        }
        let mut sides = Vec::new();
        for input in inputs {
            sides.push(self.side(input, take_within(&mut conditions, input.schema()))?);
        }

        let is_stream = |side: &Side| side.node.properties.stream_fed && !side.as_of;
        let mut joined = sides.remove(sides.iter().position(is_stream).unwrap_or(0));
        while !sides.is_empty() {
            let width = joined.schema.fields().len();
            let pair = |at: usize| joined.schema.join(&sides[at].schema).map_err(from_datafusion);
            // As a rule the next in line has a key, and the others need not be looked at.
            let (mut with_key, mut with_condition) = (None, None);
            for at in 0..sides.len() {
                let pair = pair(at)?;
                if conditions.iter().any(|c| as_key(c, &pair, width).is_some()) {
                    with_key = Some(at);
                    break;
                }
                if with_condition.is_none() && conditions.iter().any(|c| is_within(c, &pair)) {
                    with_condition = Some(at);
                }
            }
            let next = with_key.or(with_condition).unwrap_or(0);
            let on = take_within(&mut conditions, &pair(next)?);
            joined = self.binary_join(JoinKind::Inner, [joined, sides.remove(next)], on)?;
        }
        if !conditions.is_empty() {
            return Err(Error::internal("a join's condition names a column of none of its inputs"));
        }
        self.reorder(joined, plan.schema())
    }
}

/// Removes and returns the conditions that read only columns of `schema`.
fn take_within(conditions: &mut Vec<Expr>, schema: &DFSchema) -> Vec<Expr> {
    conditions.extract_if(.., |condition| is_within(condition, schema)).collect()
}

fn is_within(condition: &Expr, schema: &DFSchema) -> bool {
    condition.column_refs().into_iter().all(|column| schema.has_column(column))
}
