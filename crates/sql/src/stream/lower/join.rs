//! Planning joins: which side is the stream, and which conditions are keys.

use datafusion::common::{DFSchema, NullEquality};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Join, JoinType, LogicalPlan};
use datafusion::logical_expr::{Operator, binary_expr};
use freshet_types::{Error, Result};

use super::scalar::{columns_of, uses_only};
use super::{Lowering, refuse, schema_of};
use crate::stream::{Lookup, Node, Operation, Properties};
use crate::{RelationSource, from_datafusion};

impl Lowering<'_> {
    pub(super) fn join(&mut self, join: &Join, conditions: Vec<Expr>) -> Result<Node> {
        let (swapped, outer) = self.orient(join)?;
        let (stream, reference) =
            if swapped { (&join.right, &join.left) } else { (&join.left, &join.right) };
        // A match has values on both sides, but the output of an outer join may not.
        let pair = stream.schema().join(reference.schema()).map_err(from_datafusion)?;
        let width = stream.schema().fields().len();

        let equal = match join.null_equality {
            NullEquality::NullEqualsNothing => Operator::Eq,
            NullEquality::NullEqualsNull => Operator::IsNotDistinctFrom,
        };
        let mut on: Vec<_> =
            join.on.iter().map(|(a, b)| binary_expr(a.clone(), equal, b.clone())).collect();
        on.extend(join.filter.clone().into_iter().flat_map(split_conjunction_owned));
        let (before, mut after): (Vec<_>, Vec<_>) =
            conditions.into_iter().partition(|condition| uses_only(condition, &pair, 0..width));
        if !outer {
            on.append(&mut after);
        }

        let stream_node = self.lower(stream, before)?;
        let reference_node = self.lower(reference, Vec::new())?;
        if !stream_node.properties.append_only {
            return Err(not_a_lookup("a join whose stream side can retract rows").with_hint(
                "Join before aggregating, or read a view that has EMIT ON WINDOW CLOSE.",
            ));
        }

        let (mut stream_keys, mut reference_keys, mut rest) = (Vec::new(), Vec::new(), Vec::new());
        for condition in on {
            match as_key(&condition, &pair, width) {
                Some((ours, theirs)) => {
                    stream_keys.push(self.scalar(ours, stream.schema())?);
                    reference_keys.push(self.scalar(theirs, reference.schema())?);
                }
                None => rest.push(condition),
            }
        }
        let condition = conjunction(rest).map(|rest| self.condition(rest, &pair)).transpose()?;
        let lookup =
            Lookup { id: self.next_state(), outer, stream_keys, reference_keys, condition };
        let mut node = Node {
            operation: Operation::Lookup(lookup),
            schema: schema_of(&pair),
            properties: Properties { key: None, ..stream_node.properties.clone() },
            inputs: vec![reference_node, stream_node],
        };
        if swapped {
            node = self.project(node, &columns_of(&join.schema), &pair, schema_of(&join.schema))?;
        }
        self.filter(node, after, &join.schema)
    }

    /// Whether the stream is on the right, and whether its unmatched rows are kept.
    fn orient(&self, join: &Join) -> Result<(bool, bool)> {
        let swapped = match (is_stream_fed(&join.left), is_stream_fed(&join.right)) {
            (true, true) => return Err(not_a_lookup("a join between two streams")),
            (false, false) => return Err(not_a_lookup("a join between two reference relations")),
            (left, _) => !left,
        };
        if !self.options.lookup_joins {
            return Err(not_a_lookup("a join with lookup_joins = false"));
        }
        match (join.join_type, swapped) {
            (JoinType::Inner, _) => Ok((swapped, false)),
            (JoinType::Left, false) | (JoinType::Right, true) => Ok((swapped, true)),
            (JoinType::Full, _) => Err(not_a_lookup("FULL JOIN")),
            (JoinType::Left | JoinType::Right, _) => {
                Err(not_a_lookup("an outer join that keeps the rows of the reference relation"))
            }
            _ => Err(refuse("a semi join, an anti join, INTERSECT or EXCEPT")),
        }
    }
}

fn not_a_lookup(construct: &str) -> Error {
    refuse(construct).with_hint(
        "A view can join append-only rows of a stream, INNER or LEFT, to a table or to a view \
         that no stream feeds.",
    )
}

fn is_stream_fed(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::TableScan(scan) => RelationSource::relation_of(scan.source.as_ref())
            .is_some_and(|relation| relation.properties.stream_fed),
        _ => plan.inputs().into_iter().any(is_stream_fed),
    }
}

/// The stream's and the reference relation's side of `condition`, if it equates one with the other.
fn as_key<'a>(condition: &'a Expr, pair: &DFSchema, width: usize) -> Option<(&'a Expr, &'a Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition else {
        return None;
    };
    // Keys are compared as bytes, which only works within one type.
    if left.get_type(pair).ok()? != right.get_type(pair).ok()? {
        return None;
    }
    [(&**left, &**right), (&**right, &**left)].into_iter().find(|(ours, theirs)| {
        theirs.any_column_refs()
            && uses_only(ours, pair, 0..width)
            && uses_only(theirs, pair, width..pair.fields().len())
    })
}
