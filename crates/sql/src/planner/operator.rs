//! Binary operators, however they are spelled.

use freshet_types::Result;
use sqlparser::ast::{self, BinaryOperator};

use super::binder::{Binder, Place};
use crate::postgres::system::vectors;
use crate::postgres::{Operand, operators};

impl Binder<'_> {
    /// `left <operator> right`.
    pub(super) fn operator(
        &mut self,
        left: &ast::Expr,
        operator: &BinaryOperator,
        right: &ast::Expr,
        place: Place,
    ) -> Result<Operand> {
        use BinaryOperator::{ArrowAt, AtArrow, PGOverlap};
        let operator = unqualified(operator);
        if let Some(operator) = operators::comparison(operator) {
            return self.comparison(left, operator, right, place).map(Operand::boolean);
        }
        let (mut left, mut right) = (self.expr(left, place)?, self.expr(right, place)?);
        if matches!(operator, ArrowAt | AtArrow | PGOverlap) {
            (left, right) = (vectors::as_array(left)?, vectors::as_array(right)?);
        }
        operators::binary(left, operator, right)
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
