//! `CASE`, `COALESCE`, `NULLIF`, `GREATEST` and `LEAST`: constructs that choose among values, which
//! must therefore have one type.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::is_not_null;
use arrow::compute::kernels::zip::zip;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions::core::expr_fn;
use datafusion::logical_expr::{Case, Expr, Operator};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::Operand;
use super::arithmetic::to_numeric;
use super::builtin::apply;
use super::compare::{Forms, check_order, comparable, compare, without_negative_zero};
use super::extent::Extent;
use super::guard::can_fail;
use super::types::{base, common, is_float, is_integer, is_number};
use crate::planner::from_datafusion;

/// The type that `construct` gives to all of `operands`.
pub(crate) fn common_type<'a>(
    construct: &str,
    operands: impl IntoIterator<Item = &'a Operand> + Clone,
) -> Result<SqlType> {
    let mut known = operands.clone().into_iter().filter_map(Operand::ty);
    let first = known.next().cloned().unwrap_or(SqlType::Text);
    let widen = |so_far: SqlType, next: &SqlType| {
        common(&so_far, next).ok_or_else(|| {
            let message =
                format!("{construct} types {} and {} cannot be matched", base(&so_far), base(next));
            Error::new(SqlState::DATATYPE_MISMATCH, message)
        })
    };
    let ty = known.try_fold(first, widen)?;
    // An open operand follows the others, but may need more digits or characters than they have.
    operands.into_iter().filter(|operand| operand.ty().is_none()).try_fold(ty, |ty, open| {
        match (ty.scalar(), open.clone()) {
            (SqlType::Numeric(_) | SqlType::Varchar(_), open) => {
                widen(ty.clone(), &open.or_like(&ty)?.settle()?.1)
            }
            _ => Ok(ty),
        }
    })
}

/// `operands` in their common type.
pub(crate) fn unify(construct: &str, operands: Vec<Operand>) -> Result<(Vec<Expr>, SqlType)> {
    let ty = common_type(construct, &operands)?;
    let exprs = operands.into_iter().map(|operand| operand.coerce(&ty)?.into_expr());
    Ok((exprs.collect::<Result<_>>()?, ty))
}

/// `CASE [subject] WHEN tests THEN results ELSE otherwise END`.
pub(crate) fn case(
    subject: Option<Operand>,
    tests: Vec<Operand>,
    mut results: Vec<Operand>,
    otherwise: Option<Operand>,
) -> Result<Operand> {
    let (subject, tests) = match subject {
        Some(subject) => case_subject(subject.settled()?, tests)?,
        None => {
            let tests =
                tests.into_iter().map(|test| test.argument_of("CASE/WHEN", &SqlType::Boolean));
            (None, tests.collect::<Result<_>>()?)
        }
    };
    let tests =
        tests.into_iter().map(|test| if subject.is_none() { sealed(test) } else { Ok(test) });
    let tests: Vec<_> = tests.collect::<Result<_>>()?;
    let branches = results.len();
    results.extend(otherwise);
    let (mut results, ty) = unify("CASE", results)?;
    let otherwise = results.split_off(branches).pop();
    let branches =
        tests.into_iter().zip(results).map(|(test, result)| (test.into(), result.into()));
    let case = Case::new(subject.map(Box::new), branches.collect(), otherwise.map(Box::new));
    Ok(Operand::Typed(Expr::Case(case), ty))
}

/// DataFusion looks through a `WHEN` several times to learn if its result can be NULL, and so through
/// the `CASE`s in it, at a cost that is exponential in their nesting. It does not look into a call.
fn sealed(test: Expr) -> Result<Expr> {
    let is_case = |part: &Expr| Ok(matches!(part, Expr::Case(_)));
    let tests_a_case = |part: &Expr| match part {
        Expr::Case(case) => (case.when_then_expr.iter())
            .try_fold(false, |found, (test, _)| Ok(found || test.exists(is_case)?)),
        _ => Ok(false),
    };
    if !test.exists(tests_a_case).map_err(from_datafusion)? {
        return Ok(test);
    }
    let same = |columns: &[ArrayRef]| Ok(Arc::clone(&columns[0]));
    apply("conform", [Operand::boolean(test)], SqlType::Boolean, same)?.into_expr()
}

/// Keeps the subject apart where all tests want it in one form, so that it is computed once.
fn case_subject(subject: Operand, tests: Vec<Operand>) -> Result<(Option<Expr>, Vec<Expr>)> {
    let like = subject.ty().cloned().unwrap_or(SqlType::Text);
    // DataFusion compares the subject with the tests by their bytes.
    let mut forms = Forms::of(without_negative_zero(subject)?);
    let beside = |test: Operand| forms.beside(without_negative_zero(test.or_like(&like)?)?);
    let tests: Vec<_> = tests.into_iter().map(beside).collect::<Result<_>>()?;
    let mut forms = forms.finish()?;
    if forms.len() == 1 {
        return Ok((forms.pop(), tests.into_iter().map(|(_, test)| test).collect()));
    }
    let compare = |(form, test): (usize, Expr)| {
        Extent::of(&forms[form]).copy(1).map(|()| forms[form].clone().eq(test))
    };
    Ok((None, tests.into_iter().map(compare).collect::<Result<_>>()?))
}

/// `COALESCE(operands)`.
pub(crate) fn coalesce(operands: Vec<Operand>) -> Result<Operand> {
    let (exprs, ty) = unify("COALESCE", operands)?;
    // A CASE computes only the arguments it needs, but computes those twice.
    let must_be_lazy =
        exprs.iter().skip(1).any(can_fail) && !exprs.iter().rev().skip(1).any(Expr::is_volatile);
    let mut operands: Vec<_> =
        exprs.into_iter().map(|expr| Operand::Typed(expr, ty.clone())).collect();
    if !must_be_lazy {
        return apply("coalesce", operands, ty, |columns| {
            columns[1..].iter().try_fold(Arc::clone(&columns[0]), |known, next| {
                match known.null_count() {
                    0 => Ok(known),
                    _ => Ok(zip(&is_not_null(&known)?, &known, next)?),
                }
            })
        });
    }
    let last = operands.pop();
    let tests =
        operands.iter().map(|it| Ok(Operand::boolean(it.repeat()?.into_expr()?.is_not_null())));
    case(None, tests.collect::<Result<_>>()?, operands, last)
}

/// `NULLIF(value, other)`.
pub(super) fn null_if(value: Operand, other: Operand) -> Result<Operand> {
    let value = value.or_like(other.ty().unwrap_or(&SqlType::Text))?;
    // The result is the value as `=` takes it, which has no form for `varchar`, nor for numbers of
    // two kinds.
    let value = match (value.ty(), other.ty()) {
        (Some(SqlType::Varchar(_)), _) => value.coerce(&SqlType::Text)?,
        (Some(own), Some(SqlType::Numeric(_))) if is_integer(own) => to_numeric(value)?.0,
        (Some(own), Some(other)) if is_number(own) && !is_float(own) && is_float(other) => {
            value.coerce(&SqlType::Double)?
        }
        _ => value,
    };
    let (value, ty) = value.settle()?;
    let operand = Operand::Typed(value.clone(), ty.clone());
    let (form, other) = comparable(operand.repeat()?, Operator::Eq, other)?;
    // DataFusion's function computes the value once, but tells -0.0 from 0.0.
    if form == value && ty == *ty.scalar() && (!is_float(&ty) || value.is_volatile()) {
        return Ok(Operand::Typed(expr_fn::nullif(value, other), ty));
    }
    case(None, vec![Operand::boolean(form.eq(other))], vec![Operand::Literal(None)], Some(operand))
}

/// `GREATEST(operands)` for [`Operator::Gt`], or else `LEAST(operands)`. Both skip NULLs.
pub(crate) fn extreme(wins: Operator, operands: Vec<Operand>) -> Result<Operand> {
    let is_greatest = wins == Operator::Gt;
    let (exprs, ty) = unify(if is_greatest { "GREATEST" } else { "LEAST" }, operands)?;
    check_order(&ty)?;
    // DataFusion orders these in another way.
    if !matches!(ty, SqlType::Interval | SqlType::Array(_)) {
        let expr = if is_greatest { expr_fn::greatest(exprs) } else { expr_fn::least(exprs) };
        return Ok(Operand::Typed(expr, ty));
    }
    let mut values = exprs.into_iter().map(|expr| Operand::Typed(expr, ty.clone()));
    let first = values.next().unwrap_or(Operand::Literal(None));
    values.try_fold(first, |best, next| {
        let is_better = compare(next.repeat()?, wins, best.repeat()?)?;
        let replaces = Operand::boolean(best.repeat()?.into_expr()?.is_null().or(is_better));
        case(None, vec![replaces], vec![next], Some(best))
    })
}
