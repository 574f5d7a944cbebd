//! Planning one join: whether it is a lookup, and which conditions are keys.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, NullEquality};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, JoinType, LogicalPlan, Operator, binary_expr, logical_plan,
};
use freshet_types::{Error, Result, SqlType};

use super::scalar::{columns_of, conjuncts, uses_only};
use super::{Lowering, join_time, refuse, schema_of};
use crate::planner::is_as_of_proctime;
use crate::postgres::chain::conjunction;
use crate::stream::properties::Bounds;
use crate::stream::{Join, JoinKind, Lookup, Matching, Node, Operation, Properties, Scalar};
use crate::{from_datafusion, render};

/// One input of a join.
pub(super) struct Side {
    pub node: Node,
    /// The names under which conditions know its columns.
    pub schema: DFSchema,
    /// `FOR SYSTEM_TIME AS OF PROCTIME()`.
    pub as_of: bool,
}

impl Lowering<'_> {
    pub(super) fn join(
        &mut self,
        plan: &LogicalPlan,
        join: &logical_plan::Join,
        conditions: Vec<Expr>,
    ) -> Result<Node> {
        let (kind, left, right) = match join.join_type {
            JoinType::Inner => return self.inner_joins(plan, conditions),
            JoinType::Left => (JoinKind::Left, &join.left, &join.right),
            JoinType::Right => (JoinKind::Left, &join.right, &join.left),
            JoinType::Full => (JoinKind::Full, &join.left, &join.right),
            JoinType::LeftSemi => (JoinKind::Semi, &join.left, &join.right),
            JoinType::LeftAnti if !join.null_aware => (JoinKind::Anti, &join.left, &join.right),
            JoinType::LeftMark => (JoinKind::Mark, &join.left, &join.right),
            other => return Err(refuse(&format!("a {other} join"))),
        };
        let on_left = |c: &Expr| c.column_refs().iter().all(|c| left.schema().has_column(c));
        let (before, after): (Vec<_>, Vec<_>) =
            conditions.into_iter().partition(|c| kind != JoinKind::Full && on_left(c));
        let sides = [self.side(left, before)?, self.side(right, Vec::new())?];
        let joined = self.binary_join(kind, sides, on_clause(join))?;
        let node =
            if kind.emits_pairs() { self.reorder(joined, plan.schema())? } else { joined.node };
        self.filter(node, after, plan.schema())
    }

    pub(super) fn side(&mut self, plan: &LogicalPlan, conditions: Vec<Expr>) -> Result<Side> {
        let mut chain = std::iter::successors(Some(plan), |plan| match plan.inputs()[..] {
            [only] => Some(only),
            _ => None,
        });
        let as_of = chain.any(is_as_of_proctime);
        let outside = std::mem::replace(&mut self.expects_as_of, as_of);
        let node = self.lower(plan, conditions)?;
        self.expects_as_of = outside;
        Ok(Side { node, schema: plan.schema().as_ref().clone(), as_of })
    }

    /// Puts the columns of `joined` in the order of `schema`.
    pub(super) fn reorder(&self, joined: Side, schema: &DFSchema) -> Result<Node> {
        self.project(joined.node, &columns_of(schema), &joined.schema, schema_of(schema))
    }

    pub(super) fn binary_join(
        &mut self,
        kind: JoinKind,
        sides: [Side; 2],
        on: Vec<Expr>,
    ) -> Result<Side> {
        let [left, right] = &sides;
        // A match has values on both sides, even where the output of an outer join may not.
        let pair = left.schema.join(&right.schema).map_err(from_datafusion)?;
        let (width, is_lookup) = (left.schema.fields().len(), self.is_lookup(kind, left, right)?);
        for field in pair.fields() {
            // State can only hold the types that have an encoding.
            SqlType::from_arrow(field.data_type())?;
        }
        let properties = [&left.node.properties, &right.node.properties];
        let expiry = join_time::expiry(&on, &pair, width, properties).filter(|_| !is_lookup);

        let (mut keys, mut nulls_match, mut rest) =
            ([Vec::new(), Vec::new()], Vec::new(), Vec::new());
        for condition in on {
            match as_key(&condition, &pair, width) {
                Some((ours, theirs, nulls)) => {
                    keys[0].push(qualified(self.scalar(ours, &left.schema)?, ours));
                    keys[1].push(qualified(self.scalar(theirs, &right.schema)?, theirs));
                    nulls_match.push(nulls);
                }
                None => rest.push(condition),
            }
        }
        let compile = |rest: Expr| self.condition(rest.clone(), &pair).map(|c| qualified(c, &rest));
        let condition = conjunction(rest).map(compile).transpose()?;
        let matching = Matching { keys, nulls_match, condition };

        let mut fields =
            schema_of(if kind.emits_pairs() { &pair } else { &left.schema }).fields().to_vec();
        fields.extend(
            (kind == JoinKind::Mark).then(|| Field::new("mark", DataType::Boolean, true).into()),
        );
        let (id, schema) = (self.next_state(), Arc::new(Schema::new(fields)));
        let [left, right] = sides.map(|side| side.node);
        let node = if is_lookup {
            let lookup = Lookup { id, kind, matching, lags: right.properties.stream_fed };
            let properties = Properties { key: None, ..left.properties.clone() };
            Node {
                operation: Operation::Lookup(lookup),
                schema,
                properties,
                inputs: vec![right, left],
            }
        } else {
            let mut properties = joined(kind, &left.properties, &right.properties, width);
            let mut inputs = vec![left, right];
            if let Some(expiry) = &expiry {
                properties.timelines = join_time::timelines(expiry, kind, &inputs, width);
                inputs = join_time::on_time(expiry, inputs);
            }
            Node {
                operation: Operation::Join(Join { id, kind, matching, expiry }),
                schema,
                properties,
                inputs,
            }
        };
        Ok(Side { node, schema: pair, as_of: false })
    }

    fn is_lookup(&self, kind: JoinKind, left: &Side, right: &Side) -> Result<bool> {
        let Properties { append_only, stream_fed, .. } = left.node.properties;
        let can_be = append_only && stream_fed && kind != JoinKind::Full;
        if left.as_of || (right.as_of && !can_be) {
            return Err(Error::unsupported("FOR SYSTEM_TIME AS OF PROCTIME() in this join").with_hint(
                "It asks for a lookup, which needs an inner or left join with append-only rows of \
                 a stream on the other side.",
            ));
        }
        Ok(right.as_of
            || (can_be && self.options.lookup_joins && !right.node.properties.stream_fed))
    }
}

/// `scalar`, shown with the relation of each column, since both sides may have the same names.
fn qualified(scalar: Scalar, expression: &Expr) -> Scalar {
    let named = expression.clone().transform(|part| match part {
        Expr::Column(column) => Ok(Transformed::yes(Column::from_name(column.flat_name()).into())),
        other => Ok(Transformed::no(other)),
    });
    Scalar { text: named.map_or(scalar.text, |named| render(&named.data)), ..scalar }
}

/// The conjuncts of the condition of `join`.
pub(super) fn on_clause(join: &logical_plan::Join) -> Vec<Expr> {
    let equals = match join.null_equality {
        NullEquality::NullEqualsNothing => Operator::Eq,
        NullEquality::NullEqualsNull => Operator::IsNotDistinctFrom,
    };
    let keys = join.on.iter().map(|(left, right)| binary_expr(left.clone(), equals, right.clone()));
    keys.chain(join.filter.clone().into_iter().flat_map(conjuncts)).collect()
}

/// The properties of an ordinary join, apart from its watermarks.
fn joined(kind: JoinKind, left: &Properties, right: &Properties, width: usize) -> Properties {
    let shifted = right.windows.iter().filter(|_| kind.emits_pairs()).map(|bounds| Bounds {
        start: width + bounds.start,
        end: width + bounds.end,
        shape: bounds.shape.clone(),
    });
    Properties {
        append_only: left.append_only
            && right.append_only
            && matches!(kind, JoinKind::Inner | JoinKind::Semi),
        stream_fed: left.stream_fed || right.stream_fed,
        key: left.key.clone().filter(|_| !kind.emits_pairs()),
        timelines: Default::default(),
        windows: left.windows.iter().cloned().chain(shifted).collect(),
        stored_order: None,
    }
}

/// If `condition` equates the two sides: its left and right operand, and whether NULLs are equal.
pub(super) fn as_key<'a>(
    condition: &'a Expr,
    pair: &DFSchema,
    width: usize,
) -> Option<(&'a Expr, &'a Expr, bool)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    // Keys are compared as bytes, which only works within one type.
    if !matches!(op, Operator::Eq | Operator::IsNotDistinctFrom)
        || left.get_type(pair).ok()? != right.get_type(pair).ok()?
    {
        return None;
    }
    let (ours, theirs) =
        [(&**left, &**right), (&**right, &**left)].into_iter().find(|(ours, theirs)| {
            theirs.any_column_refs()
                && uses_only(ours, pair, 0..width)
                && uses_only(theirs, pair, width..pair.fields().len())
        })?;
    Some((ours, theirs, *op == Operator::IsNotDistinctFrom))
}
