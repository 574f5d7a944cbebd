//! Telling outer values apart that are equal and yet differ, as `'1 mon'` and `'30 days'` do.
//!
//! A subquery can see the difference, so it has to be computed for each. Such values are therefore
//! grouped and joined by their text.

use datafusion::logical_expr::Expr;
use freshet_types::{Result, SqlType};

use super::build::not_distinct;
use crate::postgres::compare::equals_may_differ;
use crate::postgres::{Coercion, Operand};

/// The type of `reference`, if equal values of it can differ.
pub(super) fn inexact_type(reference: &Expr) -> Option<SqlType> {
    let Expr::OuterReferenceColumn(field, _) = reference else { return None };
    let ty = SqlType::from_arrow(field.data_type()).ok()?;
    equals_may_differ(&ty).then_some(ty)
}

/// `value`, which has the type of `reference`, in a form that equals only the very same value.
pub(super) fn exact(reference: &Expr, value: Expr) -> Result<Expr> {
    let Some(ty) = inexact_type(reference) else { return Ok(value) };
    Operand::Typed(value, ty).cast(&SqlType::Text, Coercion::Explicit)?.into_expr()
}

/// The reverse of [`exact`].
pub(super) fn from_exact(reference: &Expr, form: Expr) -> Result<Expr> {
    let Some(ty) = inexact_type(reference) else { return Ok(form) };
    Operand::Typed(form, SqlType::Text).cast(&ty, Coercion::Explicit)?.into_expr()
}

/// The conditions that `carried` are the very values of the `outer` references.
pub(super) fn belonging(outer: &[Expr], carried: Vec<Expr>) -> Result<Vec<Expr>> {
    let same = |(outer, value): (&Expr, Expr)| {
        Ok(not_distinct(exact(outer, outer.clone())?, exact(outer, value)?))
    };
    outer.iter().zip(carried).map(same).collect()
}
