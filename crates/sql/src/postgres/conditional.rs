//! `CASE`, `COALESCE`, `NULLIF`, `GREATEST` and `LEAST`: constructs that choose among values, which
//! must therefore have one type.

use datafusion::functions::core::expr_fn;
use datafusion::logical_expr::{Case, Expr, Operator};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::Operand;
use super::compare::{check_order, comparable, compare};
use super::types::{base, common};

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
    let branches = results.len();
    results.extend(otherwise);
    let (mut results, ty) = unify("CASE", results)?;
    let otherwise = results.split_off(branches).pop();
    let branches =
        tests.into_iter().zip(results).map(|(test, result)| (test.into(), result.into()));
    let case = Case::new(subject.map(Box::new), branches.collect(), otherwise.map(Box::new));
    Ok(Operand::Typed(Expr::Case(case), ty))
}

/// Keeps the subject apart where all tests want it in one form, so that it is computed once.
fn case_subject(subject: Operand, tests: Vec<Operand>) -> Result<(Option<Expr>, Vec<Expr>)> {
    let pairs = tests.into_iter().map(|test| comparable(subject.repeat()?, Operator::Eq, test));
    let (mut forms, tests): (Vec<_>, Vec<_>) = pairs.collect::<Result<_>>()?;
    if forms.windows(2).all(|pair| pair[0] == pair[1]) {
        return Ok((forms.pop(), tests));
    }
    Ok((None, forms.into_iter().zip(tests).map(|(form, test)| form.eq(test)).collect()))
}

/// `COALESCE(operands)`.
pub(crate) fn coalesce(operands: Vec<Operand>) -> Result<Operand> {
    // DataFusion plans it as a CASE that has each argument but the last twice.
    for operand in operands.iter().rev().skip(1) {
        operand.repeat()?;
    }
    let (exprs, ty) = unify("COALESCE", operands)?;
    Ok(Operand::Typed(expr_fn::coalesce(exprs), ty))
}

/// `NULLIF(value, other)`.
pub(super) fn null_if(value: Operand, other: Operand) -> Result<Operand> {
    let value = value.or_like(other.ty().unwrap_or(&SqlType::Text))?;
    let is_equal = Operand::boolean(compare(value.repeat()?, Operator::Eq, other)?);
    case(None, vec![is_equal], vec![Operand::Literal(None)], Some(value))
}

/// `GREATEST(operands)` for [`Operator::Gt`], or else `LEAST(operands)`. Both skip NULLs.
pub(crate) fn extreme(wins: Operator, operands: Vec<Operand>) -> Result<Operand> {
    let is_greatest = wins == Operator::Gt;
    let (exprs, ty) = unify(if is_greatest { "GREATEST" } else { "LEAST" }, operands)?;
    check_order(&ty)?;
    if ty != SqlType::Interval {
        let expr = if is_greatest { expr_fn::greatest(exprs) } else { expr_fn::least(exprs) };
        return Ok(Operand::Typed(expr, ty));
    }
    let mut intervals = exprs.into_iter().map(|expr| Operand::Typed(expr, SqlType::Interval));
    let first = intervals.next().unwrap_or(Operand::Literal(None));
    intervals.try_fold(first, |best, next| {
        let is_better = compare(next.repeat()?, wins, best.repeat()?)?;
        let replaces = Operand::boolean(best.repeat()?.into_expr()?.is_null().or(is_better));
        case(None, vec![replaces], vec![next], Some(best))
    })
}
