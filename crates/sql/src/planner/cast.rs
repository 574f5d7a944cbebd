//! Casts that a query spells out, which can do more than those that happen unasked.

use freshet_types::{Result, SqlType};

use super::binder::Binder;
use crate::postgres::system::{self, vectors};
use crate::postgres::{Operand, arithmetic, types};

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
}
