//! Pulling through a join inside a subquery.
//!
//! The conditions of both sides pass an inner join. Those of the left side pass any but a full one.
//! Whatever decides which rows *match* cannot be put off, so the left side must then carry the outer
//! values that it depends on.

use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan};
use freshet_types::Result;

use super::build::{alias, choose, conditions_of, not_distinct};
use super::exact::exact;
use super::pull::Puller;
use super::pulled::{Count, Pulled};
use super::references::{references, refers_to};
use crate::planner::rows::{columns_of, join};
use crate::planner::select::replace;

impl Puller<'_> {
    pub fn join(&self, original: &Join) -> Result<Pulled> {
        let (left, right, on) = (&*original.left, &*original.right, conditions_of(original));
        match original.join_type {
            JoinType::Inner => self.inner_join(left, right, on),
            JoinType::Full => self.full_join(left, right, on),
            JoinType::Right => {
                let mut rows = self.left_join(right, JoinType::Left, left, on)?;
                rows.columns.rotate_left(right.schema().fields().len());
                Ok(rows)
            }
            kind => self.left_join(left, kind, right, on),
        }
    }

    /// One input, with names that the other cannot have.
    fn side(&self, plan: &LogicalPlan) -> Result<Pulled> {
        let rows = self.unpadded(self.pull(plan)?)?;
        // A chain of joins is left in one piece, for a `WHERE` above it to supply its keys.
        let has_own_names = matches!(plan, LogicalPlan::Join(_)) || !self.is_correlated(plan);
        if has_own_names { Ok(rows) } else { rows.narrow(self.names) }
    }

    /// Both inputs, and `on` over them.
    fn sides(
        &self,
        left: &LogicalPlan,
        right: &LogicalPlan,
        on: Vec<Expr>,
    ) -> Result<(Pulled, Pulled, Vec<Expr>)> {
        let (first, second) = (self.side(left)?, self.side(right)?);
        let on = second.translate(right, first.translate(left, on)?)?;
        Ok((first, second, on))
    }

    fn inner_join(&self, left: &LogicalPlan, right: &LogicalPlan, on: Vec<Expr>) -> Result<Pulled> {
        let (left, right, on) = self.sides(left, right, on)?;
        let (pulled, own) = on.into_iter().partition(|it| refers_to(it, self.schema()));
        let plan = join(left.plan, JoinType::Inner, right.plan, own)?;
        let conditions = [left.conditions, right.conditions, pulled].concat();
        Ok(Pulled::new(plan, conditions, [left.columns, right.columns].concat(), Count::Any))
    }

    /// A left, semi, anti or mark join.
    fn left_join(
        &self,
        left: &LogicalPlan,
        kind: JoinType,
        right: &LogicalPlan,
        on: Vec<Expr>,
    ) -> Result<Pulled> {
        let (mut left, mut right, mut on) = self.sides(left, right, on)?;
        on.append(&mut right.conditions);
        let outer = references(&on, self.schema());
        if !outer.is_empty() {
            let values;
            (left, values) = self.bind(left, outer)?;
            on.iter_mut().try_for_each(|condition| replace(condition, &values))?;
        }
        let mut count = left.count;
        if kind == JoinType::Left {
            let padded;
            (right.plan, padded) = self.names.pad(right.plan, right.columns)?;
            left.columns.extend(padded);
            count = Count::Any;
        } else if kind == JoinType::LeftMark {
            // The mark is named after the right side.
            let named = alias(right.plan.clone(), self.names.fresh("subquery"))?;
            on = Pulled::whole(&named).translate(&right.plan, on)?;
            right.plan = named;
        }
        let plan = join(left.plan, kind, right.plan, on)?;
        left.columns.extend(columns_of(&plan).pop().filter(|_| kind == JoinType::LeftMark));
        Ok(Pulled::new(plan, left.conditions, left.columns, count))
    }

    fn full_join(&self, left: &LogicalPlan, right: &LogicalPlan, on: Vec<Expr>) -> Result<Pulled> {
        let (left, right, mut on) = self.sides(left, right, on)?;
        let deciding = on.iter().chain(&left.conditions).chain(&right.conditions);
        let outer = references(deciding, self.schema());
        let (left, of_left) = self.bind(left, outer.clone())?;
        let (right, of_right) = self.bind(right, outer)?;
        on.iter_mut().try_for_each(|condition| replace(condition, &of_left))?;
        let mut conditions = Vec::new();
        for ((outer, left), (_, right)) in of_left.into_iter().zip(of_right) {
            let (left, right) = (exact(&outer, left)?, exact(&outer, right)?);
            on.push(not_distinct(left.clone(), right.clone()));
            let either = choose(left.clone().is_null(), right, left);
            conditions.push(not_distinct(exact(&outer, outer.clone())?, either));
        }
        let (left, first) = self.names.pad(left.plan, left.columns)?;
        let (right, second) = self.names.pad(right.plan, right.columns)?;
        let plan = join(left, JoinType::Full, right, on)?;
        Ok(Pulled::new(plan, conditions, [first, second].concat(), Count::Any))
    }
}
