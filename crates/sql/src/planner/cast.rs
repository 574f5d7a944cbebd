//! Casts that a query spells out, which can do more than those that happen unasked.

use freshet_types::{Result, SqlType};
use sqlparser::ast::{self, CastKind};

use super::binder::{Binder, ExprContext};
use crate::postgres::system::{self, vectors};
use crate::postgres::{Operand, arithmetic, functions, type_names, types};

impl Binder<'_> {
    /// `operand::ty`. A number that is cast to a bare `numeric` keeps the digits it has.
    pub(super) fn cast(&self, operand: Operand, ty: &SqlType) -> Result<Operand> {
        let is_exact =
            operand.ty().is_none_or(|own| types::is_number(own) && !types::is_float(own));
        if *ty == SqlType::Numeric(None) && is_exact {
            return Ok(arithmetic::to_numeric(operand)?.0);
        }
        vectors::cast(self.reference(operand, ty)?, ty)
    }

    /// `operand` as `ty`, if that is a reference such as `regclass`. Those take the catalog to make.
    pub(super) fn reference(&self, operand: Operand, ty: &SqlType) -> Result<Operand> {
        match ty {
            SqlType::System(kind) if kind.is_reference() => {
                self.check_has_session(kind.name())?;
                system::reference_to(*kind, operand)
            }
            _ => Ok(operand),
        }
    }

    /// The two sides of a comparison. Only here may one be cast to `char(n)`, a type that we lack:
    /// its padding cannot show, for it compares as the text without trailing spaces. Beside it, a
    /// literal or a `varchar` is taken for a `char` too.
    pub(super) fn sides(
        &mut self,
        sides: [&ast::Expr; 2],
        context: ExprContext,
    ) -> Result<[Operand; 2]> {
        let has_padding = sides.iter().any(|side| padded(side).is_some());
        let mut bind = |side: &ast::Expr| {
            let value = match padded(side) {
                Some((value, ty)) => self.expr(value, context).and_then(|it| self.cast(it, &ty))?,
                None => self.expr(side, context)?,
            };
            match value.ty() {
                None | Some(SqlType::Varchar(_)) if has_padding => {
                    functions::call("rtrim", vec![value])
                }
                _ => Ok(value),
            }
        };
        Ok([bind(sides[0])?, bind(sides[1])?])
    }
}

/// What `expr` casts to `char(n)`, if it is such a cast, and the `varchar(n)` of that length.
fn padded(expr: &ast::Expr) -> Option<(&ast::Expr, SqlType)> {
    match expr {
        ast::Expr::Nested(inner) => padded(inner),
        ast::Expr::Cast {
            kind: CastKind::Cast | CastKind::DoubleColon,
            expr,
            data_type,
            array: false,
            format: None,
        } => Some((expr, type_names::unpadded_type(data_type)?)),
        _ => None,
    }
}
