//! `UNION`, `INTERSECT` and `EXCEPT`.

use std::sync::Arc;

use datafusion::common::NullEquality;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Distinct, Expr, Join, JoinConstraint, JoinType, LogicalPlan, Union, Window,
};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{SetOperator, SetQuantifier};

use super::binder::Binder;
use super::from_datafusion;
use super::rows::{Rows, columns_of};
use crate::postgres::compare::{canonical, check_equality, key};
use crate::postgres::conditional::common_type;

impl Binder<'_> {
    pub(super) fn set_operation(
        &mut self,
        left: Rows,
        operator: SetOperator,
        quantifier: SetQuantifier,
        mut right: Rows,
    ) -> Result<Rows> {
        let name = operator.to_string();
        let keeps_duplicates = match quantifier {
            SetQuantifier::All => true,
            SetQuantifier::Distinct | SetQuantifier::None => false,
            _ => return Err(Error::unsupported(format!("{name} {quantifier} is not supported"))),
        };
        if left.columns.len() != right.columns.len() {
            return Err(unequal_widths(&name));
        }
        let mut types = Vec::new();
        for (left, right) in left.columns.iter().zip(&mut right.columns) {
            types.push(common_type(&name, [&left.value, &right.value])?);
            right.name.clone_from(&left.name);
        }
        if !(keeps_duplicates && operator == SetOperator::Union) {
            types.iter().try_for_each(check_equality)?;
        }
        let conform =
            |side: Rows| side.convert(|at, value| value.coerce(&types[at]))?.materialize();
        let (left, right) = (conform(left)?, conform(right)?);
        let heading = left.heading();
        let plan = match operator {
            SetOperator::Union => union(left.plan, right.plan, keeps_duplicates)?,
            SetOperator::Intersect => {
                self.match_rows(left, JoinType::LeftSemi, right, keeps_duplicates)?
            }
            SetOperator::Except | SetOperator::Minus => {
                self.match_rows(left, JoinType::LeftAnti, right, keeps_duplicates)?
            }
        };
        let plan = if keeps_duplicates {
            plan
        } else {
            LogicalPlan::Distinct(Distinct::All(Arc::new(plan)))
        };
        Ok(Rows::of(plan, heading))
    }

    /// Joins on all columns. To count duplicates, the copies of a row are numbered on each side,
    /// and the number must match too.
    fn match_rows(
        &mut self,
        left: Rows,
        kind: JoinType,
        right: Rows,
        counts: bool,
    ) -> Result<LogicalPlan> {
        let mut side = |rows: Rows| -> Result<_> {
            let Rows { mut plan, columns, .. } = rows.qualify(None, &self.fresh("operand"))?;
            let mut keys: Vec<_> =
                columns.iter().map(|column| key(column.value.clone())).collect::<Result<_>>()?;
            if counts {
                let mut number = WindowFunction::new(row_number_udwf(), Vec::new());
                let values = columns.into_iter().map(|it| canonical(it.value)?.into_expr());
                number.params.partition_by = values.collect::<Result<_>>()?;
                let number = Expr::from(number).alias(self.fresh("#copy"));
                plan = LogicalPlan::Window(
                    Window::try_new(vec![number], Arc::new(plan)).map_err(from_datafusion)?,
                );
                keys.extend(columns_of(&plan).pop());
            }
            Ok((plan, keys))
        };
        let ((left, left_keys), (right, right_keys)) = (side(left)?, side(right)?);
        let on = left_keys.into_iter().zip(right_keys).collect();
        let nulls = NullEquality::NullEqualsNull;
        let join = Join::try_new(
            Arc::new(left),
            Arc::new(right),
            on,
            None,
            kind,
            JoinConstraint::On,
            nulls,
            false,
        );
        join.map(LogicalPlan::Join).map_err(from_datafusion)
    }
}

/// The rows of both. A chain of unions is one step, so that nothing is done once for each link.
fn union(left: LogicalPlan, right: LogicalPlan, keeps_duplicates: bool) -> Result<LogicalPlan> {
    let left = match left {
        LogicalPlan::Distinct(Distinct::All(rows)) if !keeps_duplicates => rows,
        left => Arc::new(left),
    };
    let both = Union::try_new_with_loose_types(vec![Arc::clone(&left), Arc::new(right)]);
    let mut both = both.map_err(from_datafusion)?;
    if let LogicalPlan::Union(earlier) = &*left {
        both.inputs.splice(..1, earlier.inputs.iter().cloned());
    }
    Ok(LogicalPlan::Union(both))
}

pub(super) fn unequal_widths(operator: &str) -> Error {
    Error::new(
        SqlState::SYNTAX_ERROR,
        format!("each {operator} query must have the same number of columns"),
    )
}
