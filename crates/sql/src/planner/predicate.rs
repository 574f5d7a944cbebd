//! Conditions, and the comparisons that have a syntax of their own: `IN`, `BETWEEN`, `ANY`, `ALL`,
//! and those of rows.

use datafusion::logical_expr::{Expr, Operator};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, BinaryOperator, FunctionArguments, Spanned};

use super::binder::{Binder, Place};
use super::call::positional;
use super::operator::unqualified;
use crate::parse::too_complex;
use crate::postgres::compare::{any_of, compare, in_list};
use crate::postgres::extent::Extent;
use crate::postgres::system::vectors;
use crate::postgres::{arrays, builtin_name, chain, operators, pattern};

/// The most values in a row that is compared with another. Each nests the comparison of the rest.
const MAX_ROW_VALUES: usize = 100;

/// The parts of a plain comparison of two values, with the `AND` that joins it to the next.
const PARTS_PER_VALUE: usize = 8;

impl Binder<'_> {
    /// The condition of `WHERE`, `HAVING` or `ON`.
    pub(super) fn condition(&mut self, condition: &ast::Expr, place: Place) -> Result<Expr> {
        self.conjunct(condition, place, place.clause.name()).map(chain::with_few_terms)
    }

    fn conjunct(&mut self, condition: &ast::Expr, place: Place, construct: &str) -> Result<Expr> {
        let bound = match condition {
            ast::Expr::Nested(inner) => self.conjunct(inner, place, construct),
            ast::Expr::BinaryOp { left, op: BinaryOperator::And, right } => {
                let left = self.conjunct(left, place, "AND")?;
                Ok(left.and(self.conjunct(right, place, "AND")?))
            }
            _ => self.expr(condition, place)?.argument_of(construct, &SqlType::Boolean),
        };
        bound.map_err(|error| self.locate(error, condition.span()))
    }

    /// `left <operator> right`, for two values or two rows.
    pub(super) fn comparison(
        &mut self,
        left: &ast::Expr,
        operator: Operator,
        right: &ast::Expr,
        place: Place,
    ) -> Result<Expr> {
        let (Some(left), Some(right)) = (row_of(left), row_of(right)) else {
            let [left, right] = self.sides([left, right], place)?;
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
            self.exprs(left, place)?.into_iter().zip(self.exprs(right, place)?).collect();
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
    pub(super) fn in_list(
        &mut self,
        value: &ast::Expr,
        list: &[ast::Expr],
        place: Place,
    ) -> Result<Expr> {
        if row_of(value).is_some() {
            let alternatives = list.iter().map(|row| {
                // Each has a copy of the value. Small ones are no more than the list's own size.
                let test = self.comparison(value, Operator::Eq, row, place)?;
                let extent = Extent::of(&test);
                let own = PARTS_PER_VALUE * row_of(row).map_or(1, |values| values.len());
                Extent { parts: extent.parts.saturating_sub(own), ..extent }.copy(1).map(|()| test)
            });
            return Ok(any_of(alternatives.collect::<Result<_>>()?));
        }
        in_list(self.expr(value, place)?, self.exprs(list, place)?)
    }

    /// `value BETWEEN low AND high`.
    pub(super) fn between(
        &mut self,
        value: &ast::Expr,
        low: &ast::Expr,
        high: &ast::Expr,
        place: Place,
    ) -> Result<Expr> {
        let value = self.expr(value, place)?;
        let above = compare(value.repeat()?, Operator::GtEq, self.expr(low, place)?)?;
        Ok(above.and(compare(value, Operator::LtEq, self.expr(high, place)?)?))
    }

    /// `value <operator> ANY (set)`, or `ALL`, where the set is a subquery or an array.
    pub(super) fn quantified(
        &mut self,
        value: &ast::Expr,
        operator: &BinaryOperator,
        set: &ast::Expr,
        is_all: bool,
        place: Place,
    ) -> Result<Expr> {
        let operator = unqualified(operator);
        if pattern::is_matching(operator) && !matches!(set, ast::Expr::Subquery(_)) {
            let (value, patterns) = (self.expr(value, place)?, self.expr(set, place)?);
            return pattern::quantified(value, operator, patterns, is_all)?.into_expr();
        }
        // All compare so if none compares otherwise.
        let sought = operators::comparison(operator)
            .and_then(|it| if is_all { it.negate() } else { Some(it) });
        let sought = sought.ok_or_else(|| {
            Error::unsupported(format!("{operator} is not supported with ANY or ALL"))
        })?;
        let any = match set {
            ast::Expr::Subquery(query) => self.any(value, sought, query, place)?,
            array => {
                let value = self.expr(value, place)?;
                arrays::any(value, sought, vectors::as_array(self.expr(array, place)?)?)?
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
