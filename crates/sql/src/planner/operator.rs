//! Binary operators, however they are spelled.

use freshet_types::Result;
use sqlparser::ast::{self, BinaryOperator};

use super::binder::{Binder, ExprContext};
use crate::parse::{SHORT_CHAIN, is_chained};
use crate::postgres::extent::Extent;
use crate::postgres::system::vectors;
use crate::postgres::{Operand, chain, operators};

impl Binder<'_> {
    /// `left <operator> right`.
    pub(super) fn operator(
        &mut self,
        left: &ast::Expr,
        operator: &BinaryOperator,
        right: &ast::Expr,
        context: ExprContext,
    ) -> Result<Operand> {
        use BinaryOperator::{ArrowAt, AtArrow, PGOverlap};
        if is_chained(operator) {
            return self.chain(left, operator, right, context);
        }
        let operator = unqualified(operator);
        if let Some(operator) = operators::comparison(operator) {
            return self.comparison(left, operator, right, context).map(Operand::boolean);
        }
        let (mut left, mut right) = (self.expr(left, context)?, self.expr(right, context)?);
        if matches!(operator, ArrowAt | AtArrow | PGOverlap) {
            (left, right) = (vectors::as_array(left)?, vectors::as_array(right)?);
        }
        operators::binary(left, operator, right)
    }

    /// `a + b - c …`, from the left and in a loop, since it may be thousands of terms long.
    fn chain(
        &mut self,
        mut first: &ast::Expr,
        operator: &BinaryOperator,
        last: &ast::Expr,
        context: ExprContext,
    ) -> Result<Operand> {
        // The caller locates an error of the last operator.
        let mut links = vec![(operator, last, None)];
        while let ast::Expr::BinaryOp { left, op, right } = first
            && is_chained(op)
        {
            links.push((op, right, Some(first)));
            first = left;
        }
        let mut value = self.expr(first, context)?;
        for stretch in links.rchunks(SHORT_CHAIN) {
            for &(operator, right, whole) in stretch.iter().rev() {
                let right = self.expr(right, context)?;
                value = operators::binary(value, operator, right).map_err(|error| match whole {
                    Some(whole) => self.locate_in(error, whole),
                    None => error,
                })?;
            }
            let Some(expr) = value.expr_mut() else { continue };
            if links.len() > SHORT_CHAIN {
                *expr = chain::fuse(std::mem::take(expr));
            }
            Extent::of(expr).check_depth()?;
        }
        Ok(value)
    }
}

/// The operator that `OPERATOR(pg_catalog.symbol)` means, or else `operator` itself.
pub(super) fn unqualified(operator: &BinaryOperator) -> &BinaryOperator {
    use BinaryOperator::*;
    static KNOWN: [BinaryOperator; 24] = [
        Eq,
        NotEq,
        Lt,
        LtEq,
        Gt,
        GtEq,
        Plus,
        Minus,
        Multiply,
        Divide,
        Modulo,
        StringConcat,
        PGRegexMatch,
        PGRegexIMatch,
        PGRegexNotMatch,
        PGRegexNotIMatch,
        PGLikeMatch,
        PGILikeMatch,
        PGNotLikeMatch,
        PGNotILikeMatch,
        BitwiseAnd,
        AtArrow,
        ArrowAt,
        PGOverlap,
    ];
    let PGCustomBinaryOperator(parts) = operator else { return operator };
    let symbol = match parts.as_slice() {
        [symbol] => symbol,
        [schema, symbol] if schema.eq_ignore_ascii_case("pg_catalog") => symbol,
        _ => return operator,
    };
    KNOWN.iter().find(|known| known.to_string() == *symbol).unwrap_or(operator)
}
