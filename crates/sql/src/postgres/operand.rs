//! An expression and its SQL type.
//!
//! A quoted literal, `NULL` or `$n` has no type of its own. It stays *open* until an operator, a
//! function or a target column asks for one, and becomes text if nothing ever does.

use std::cell::OnceCell;
use std::rc::Rc;

use arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::Placeholder;
use freshet_types::{Error, Result, SqlState, SqlType, text};

use super::extent::Extent;
use super::numeric::Digits;
use super::{Coercion, builtin, cast, numeric, types};
use crate::planner::from_datafusion;

/// The type of one `$n`, shared by all its uses and set by the first that needs it.
pub(crate) type ParameterType = Rc<OnceCell<SqlType>>;

/// A value in a query.
#[derive(Clone, Debug)]
pub(crate) enum Operand {
    /// An expression that yields exactly the Arrow form of the type.
    Typed(Expr, SqlType),
    /// A quoted literal, or `NULL`.
    Literal(Option<String>),
    /// `$n`, counted from 1.
    Parameter(usize, ParameterType),
}

impl Operand {
    /// A constant whose value is already in the Arrow form of `ty`.
    pub fn constant(value: impl Into<ScalarValue>, ty: SqlType) -> Self {
        Self::Typed(Expr::Literal(value.into(), None), ty)
    }

    /// The constant in the first row of `array`.
    pub fn first_of(array: &ArrayRef, ty: SqlType) -> Result<Self> {
        Ok(Self::constant(ScalarValue::try_from_array(array, 0).map_err(from_datafusion)?, ty))
    }

    pub fn text(value: impl Into<String>) -> Self {
        Self::constant(value.into(), SqlType::Text)
    }

    pub fn boolean(expr: Expr) -> Self {
        Self::Typed(expr, SqlType::Boolean)
    }

    /// An unquoted number: the first of integer, bigint and numeric that holds it.
    pub fn number(digits: &str) -> Result<Self> {
        if let Ok(value) = digits.parse::<i32>() {
            return Ok(Self::constant(value, SqlType::Integer));
        }
        if let Ok(value) = digits.parse::<i64>() {
            return Ok(Self::constant(value, SqlType::BigInt));
        }
        let ty = match numeric::literal_type(digits) {
            Some(ty) => ty,
            None if digits.contains(['e', 'E']) => SqlType::Double,
            None => return Err(numeric::overflow()),
        };
        Self::first_of(&text::parse(digits, &ty)?, ty)
    }

    /// Its type, unless that is still open.
    pub fn ty(&self) -> Option<&SqlType> {
        match self {
            Self::Typed(_, ty) => Some(ty),
            Self::Literal(_) => None,
            Self::Parameter(_, ty) => ty.get(),
        }
    }

    /// Its type as error messages name it.
    pub fn type_name(&self) -> String {
        self.ty().map_or_else(|| "unknown".into(), |ty| types::base(ty).to_string())
    }

    /// Its value, if it is a constant with a type.
    pub fn value(&self) -> Option<&ScalarValue> {
        match self {
            Self::Typed(Expr::Literal(value, _), _) => Some(value),
            _ => None,
        }
    }

    /// Its expression, if it is in a plan.
    pub fn expr_mut(&mut self) -> Option<&mut Expr> {
        match self {
            Self::Typed(expr, _) => Some(expr),
            _ => None,
        }
    }

    /// `self IS NULL`. That says nothing of a parameter's type, which a later use may still decide.
    pub fn null_test(self) -> Expr {
        match self {
            Self::Typed(expr, _) => expr.is_null(),
            Self::Literal(text) => Expr::Literal(text.is_none().into(), None),
            Self::Parameter(number, ty) => placeholder(number, ty.get()).is_null(),
        }
    }

    /// Its characters, if it is a string constant other than NULL.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Literal(text) => text.as_deref(),
            _ => self.value()?.try_as_str()?,
        }
    }

    /// Gives an open operand the kind of type that `like` is. It takes no length or scale from it:
    /// `'1.234'` beside a `numeric(10,2)` must not be rounded.
    pub fn or_like(self, like: &SqlType) -> Result<Self> {
        let ty = match (&self, like) {
            _ if self.ty().is_some() => return Ok(self),
            (Self::Literal(None), _) => like.clone(),
            // References compare by their ids, whatever they print as.
            _ if types::is_object_id(like) => SqlType::OID,
            (Self::Literal(Some(digits)), SqlType::Numeric(_)) => {
                numeric::literal_type(digits).unwrap_or(SqlType::Numeric(None))
            }
            _ => types::base(like),
        };
        let (expr, ty) = self.close(ty)?;
        Ok(Self::Typed(expr, ty))
    }

    /// Its expression and type, which is text if nothing has decided otherwise.
    pub fn settle(self) -> Result<(Expr, SqlType)> {
        self.close(SqlType::Text)
    }

    /// The same operand, no longer open.
    pub fn settled(self) -> Result<Self> {
        self.settle().map(|(expr, ty)| Self::Typed(expr, ty))
    }

    /// The same, or the error that computing it is sure to raise.
    pub fn evaluated(self) -> Result<Self> {
        match &self {
            Self::Typed(expr, _) => builtin::check_constant(expr).map(|()| self),
            _ => Ok(self),
        }
    }

    /// Its expression, settled.
    pub fn into_expr(self) -> Result<Expr> {
        Ok(self.settle()?.0)
    }

    fn close(self, ty: SqlType) -> Result<(Expr, SqlType)> {
        let value = match self {
            Self::Typed(expr, ty) => return Ok((expr, ty)),
            Self::Parameter(number, slot) => {
                let ty = slot.get_or_init(|| ty);
                return Ok((placeholder(number, Some(ty)), ty.clone()));
            }
            Self::Literal(None) => ScalarValue::try_new_null(&ty.arrow()),
            Self::Literal(Some(text)) if ty == SqlType::Text => Ok(text.into()),
            Self::Literal(Some(text)) => {
                ScalarValue::try_from_array(&super::datetime::read_literal(&text, &ty)?, 0)
            }
        };
        Ok((Expr::Literal(value.map_err(from_datafusion)?, None), ty))
    }

    /// Converts it to exactly `target`, if `coercion` allows that.
    pub fn cast(self, target: &SqlType, coercion: Coercion) -> Result<Self> {
        // A parameter keeps what digits it is given, unless only the target has room for them.
        let (bare, wanted) = (Digits::of(&SqlType::Numeric(None)), Digits::of(target));
        let needs_its_digits = wanted.whole > bare.whole || wanted.scale > bare.scale;
        let open_as = match (&self, target.scalar()) {
            (Self::Literal(_), SqlType::Numeric(_)) => target.clone(),
            _ if needs_its_digits => target.clone(),
            _ => types::base(target),
        };
        let (expr, source) = self.close(open_as)?;
        cast::convert(expr, source, target, coercion)
    }

    /// Converts it as an operator or function does with its argument.
    pub fn coerce(self, target: &SqlType) -> Result<Self> {
        self.cast(target, Coercion::Implicit)
    }

    /// Whether [`Self::cast`] has a way to `target`.
    pub fn converts_to(&self, target: &SqlType, coercion: Coercion) -> bool {
        self.ty().is_none_or(|source| coercion.allows(source, target))
    }

    /// Its expression, as the argument of `construct`, which takes only `ty`.
    pub fn argument_of(self, construct: &str, ty: &SqlType) -> Result<Expr> {
        if !self.converts_to(ty, Coercion::Assignment) {
            let actual = self.type_name();
            let message = format!("argument of {construct} must be type {ty}, not type {actual}");
            return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
        }
        self.cast(ty, Coercion::Assignment)?.into_expr()
    }

    /// A copy, for a construct that is planned as two uses of one operand.
    pub fn repeat(&self) -> Result<Self> {
        let extent = match self {
            Self::Typed(expr, _) => Extent::of(expr),
            Self::Literal(Some(text)) => Extent { bytes: text.len(), ..Extent::default() },
            _ => Extent::default(),
        };
        if !extent.is_repeatable() {
            return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, "expression is too complex")
                .with_hint("Compute a part of it in a subquery."));
        }
        extent.copy(1).map(|()| self.clone())
    }
}

fn placeholder(number: usize, ty: Option<&SqlType>) -> Expr {
    let field = ty.map(|ty| ty.field("", true).into());
    Expr::Placeholder(Placeholder::new_with_field(format!("${number}"), field))
}
