//! Conditions, and the tests that have a syntax of their own: `IS`, `IN`, `BETWEEN`, `LIKE`, `ANY`,
//! `ALL`, and comparisons of rows.

use datafusion::logical_expr::{Expr, Operator};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, BinaryOperator, FunctionArguments, Spanned};

use super::binder::{Binder, ExprContext};
use super::call::positional;
use super::expr::unsupported;
use super::operator::unqualified;
use crate::parse::{string_value, too_complex};
use crate::postgres::compare::{any_of, compare, in_list};
use crate::postgres::extent::Extent;
use crate::postgres::system::vectors;
use crate::postgres::{arrays, builtin_name, chain, operators, pattern};

/// The most values in a row that is compared with another. Each nests the comparison of the rest.
const MAX_ROW_VALUES: usize = 100;

/// The parts of a plain comparison of two values, with the `AND` that joins it to the next.
const PARTS_PER_VALUE: usize = 8;

impl Binder<'_> {
    /// `expr`, if it is one of the tests that are written with keywords.
    pub(super) fn test(&mut self, expr: &ast::Expr, context: ExprContext) -> Result<Option<Expr>> {
        use ast::Expr as Is;
        let mut truth = |operand: &ast::Expr, test: &str| {
            self.expr(operand, context)?.argument_of(test, &SqlType::Boolean)
        };
        let (test, is_negated) = match expr {
            Is::IsTrue(operand) => (truth(operand, "IS TRUE")?.is_true(), false),
            Is::IsNotTrue(operand) => (truth(operand, "IS NOT TRUE")?.is_not_true(), false),
            Is::IsFalse(operand) => (truth(operand, "IS FALSE")?.is_false(), false),
            Is::IsNotFalse(operand) => (truth(operand, "IS NOT FALSE")?.is_not_false(), false),
            Is::IsUnknown(operand) => (truth(operand, "IS UNKNOWN")?.is_null(), false),
            Is::IsNotUnknown(operand) => (truth(operand, "IS NOT UNKNOWN")?.is_not_null(), false),
            Is::IsNull(operand) => (self.expr(operand, context)?.null_test(), false),
            Is::IsNotNull(operand) => (self.expr(operand, context)?.null_test(), true),
            Is::IsDistinctFrom(left, right) => {
                (self.comparison(left, Operator::IsDistinctFrom, right, context)?, false)
            }
            Is::IsNotDistinctFrom(left, right) => {
                (self.comparison(left, Operator::IsNotDistinctFrom, right, context)?, false)
            }
            Is::InList { expr, list, negated } => (self.in_list(expr, list, context)?, *negated),
            Is::InSubquery { expr, subquery, negated } => {
                (self.any(expr, Operator::Eq, subquery, context)?, *negated)
            }
            Is::Exists { subquery, negated } => (self.exists(subquery, context)?, *negated),
            Is::Between { expr, negated, low, high } => {
                (self.between(expr, low, high, context)?, *negated)
            }
            Is::AnyOp { left, compare_op, right, .. } => {
                (self.quantified(left, compare_op, right, false, context)?, false)
            }
            Is::AllOp { left, compare_op, right } => {
                (self.quantified(left, compare_op, right, true, context)?, false)
            }
            Is::Like { negated, any: false, expr: subject, pattern, escape_char }
            | Is::ILike { negated, any: false, expr: subject, pattern, escape_char }
            | Is::SimilarTo { negated, expr: subject, pattern, escape_char } => {
                let (subject, pattern) =
                    (self.expr(subject, context)?, self.expr(pattern, context)?);
                let escape = escape_char
                    .as_ref()
                    .map(|it| string_value(&it.value).ok_or_else(|| unsupported(expr)))
                    .transpose()?;
                let test = match expr {
                    Is::SimilarTo { .. } => pattern::similar(subject, pattern, escape)?,
                    _ => pattern::like(subject, pattern, escape, matches!(expr, Is::ILike { .. }))?,
                };
                (test.into_expr()?, *negated)
            }
            _ => return Ok(None),
        };
        Ok(Some(match test {
            _ if !is_negated => test,
            Expr::IsNull(operand) => Expr::IsNotNull(operand),
            _ => !test,
        }))
    }

    /// The condition of `WHERE`, `HAVING` or `ON`.
    pub(super) fn condition(
        &mut self,
        condition: &ast::Expr,
        context: ExprContext,
    ) -> Result<Expr> {
        self.conjunct(condition, context, context.clause.name()).map(chain::with_few_terms)
    }

    fn conjunct(
        &mut self,
        condition: &ast::Expr,
        context: ExprContext,
        construct: &str,
    ) -> Result<Expr> {
        let bound = match condition {
            ast::Expr::Nested(inner) => self.conjunct(inner, context, construct),
            ast::Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                let left = self.conjunct(left, context, "AND")?;
                Ok(left.and(self.conjunct(right, context, "AND")?))
            }
            _ => self.expr(condition, context)?.argument_of(construct, &SqlType::Boolean),
        };
        bound.map_err(|error| self.locate(error, condition.span()))
    }

    /// `left <operator> right`, for two values or two rows.
    pub(super) fn comparison(
        &mut self,
        left: &ast::Expr,
        operator: Operator,
        right: &ast::Expr,
        context: ExprContext,
    ) -> Result<Expr> {
        let (Some(left), Some(right)) = (row_of(left), row_of(right)) else {
            let [left, right] = self.sides([left, right], context)?;
            return compare(left, operator, right);
        };
        let unequal =
            || Error::new(SqlState::SYNTAX_ERROR, "unequal number of entries in row expressions");
        if left.len() != right.len() {
            return Err(unequal());
        }
        if left.len() > MAX_ROW_VALUES {
            return Err(too_complex(format_args!("a row of more than {MAX_ROW_VALUES} values")));
        }
        let mut pairs: Vec<_> =
            self.exprs(left, context)?.into_iter().zip(self.exprs(right, context)?).collect();
        let (left, right) = pairs.pop().ok_or_else(unequal)?;
        pairs.into_iter().try_rfold(compare(left, operator, right)?, |later, (left, right)| {
            let strictly = match operator {
                Operator::Eq | Operator::IsNotDistinctFrom => {
                    return Ok(compare(left, operator, right)?.and(later));
                }
                Operator::NotEq | Operator::IsDistinctFrom => {
                    return Ok(compare(left, operator, right)?.or(later));
                }
                Operator::Lt | Operator::LtEq => Operator::Lt,
                _ => Operator::Gt,
            };
            let decided = compare(left.repeat()?, strictly, right.repeat()?)?;
            Ok(decided.or(compare(left, Operator::Eq, right)?.and(later)))
        })
    }

    /// `value IN (list)`.
    fn in_list(
        &mut self,
        value: &ast::Expr,
        list: &[ast::Expr],
        context: ExprContext,
    ) -> Result<Expr> {
        if row_of(value).is_some() {
            let alternatives = list.iter().map(|row| {
                // Each has a copy of the value. Small ones are no more than the list's own size.
                let test = self.comparison(value, Operator::Eq, row, context)?;
                let extent = Extent::of(&test);
                let own = PARTS_PER_VALUE * row_of(row).map_or(1, |values| values.len());
                Extent { parts: extent.parts.saturating_sub(own), ..extent }.copy(1).map(|()| test)
            });
            return Ok(any_of(alternatives.collect::<Result<_>>()?));
        }
        in_list(self.expr(value, context)?, self.exprs(list, context)?)
    }

    /// `value BETWEEN low AND high`.
    fn between(
        &mut self,
        value: &ast::Expr,
        low: &ast::Expr,
        high: &ast::Expr,
        context: ExprContext,
    ) -> Result<Expr> {
        let value = self.expr(value, context)?;
        let above = compare(value.repeat()?, Operator::GtEq, self.expr(low, context)?)?;
        Ok(above.and(compare(value, Operator::LtEq, self.expr(high, context)?)?))
    }

    /// `value <operator> ANY (set)`, or `ALL`, where the set is a subquery or an array.
    fn quantified(
        &mut self,
        value: &ast::Expr,
        operator: &BinaryOperator,
        set: &ast::Expr,
        is_all: bool,
        context: ExprContext,
    ) -> Result<Expr> {
        let operator = unqualified(operator);
        if pattern::is_matching(operator) && !matches!(set, ast::Expr::Subquery(_)) {
            let (value, patterns) = (self.expr(value, context)?, self.expr(set, context)?);
            return pattern::quantified(value, operator, patterns, is_all)?.into_expr();
        }
        // All compare so if none compares otherwise.
        let sought = operators::comparison(operator)
            .and_then(|it| if is_all { it.negate() } else { Some(it) });
        let sought = sought.ok_or_else(|| {
            Error::unsupported(format!("{operator} is not supported with ANY or ALL"))
        })?;
        let any = match set {
            ast::Expr::Subquery(query) => self.any(value, sought, query, context)?,
            array => {
                let value = self.expr(value, context)?;
                arrays::any(value, sought, vectors::as_array(self.expr(array, context)?)?)?
                    .into_expr()?
            }
        };
        Ok(if is_all { !any } else { any })
    }
}

/// The values of `(a, b)` or `ROW(a, b)`, if `expr` is such a row.
pub(super) fn row_of(expr: &ast::Expr) -> Option<Vec<&ast::Expr>> {
    match expr {
        ast::Expr::Tuple(values) => Some(values.iter().collect()),
        ast::Expr::Function(ast::Function {
            name, args: FunctionArguments::List(list), ..
        }) if builtin_name(name) == "row" => positional(&list.args).ok(),
        _ => None,
    }
}
