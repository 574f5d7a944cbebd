//! `+ - * / %` on numbers: the result has PostgreSQL's type, and is right or an error.

use arrow::array::{ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType};
use arrow::datatypes::{Decimal128Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::builtin::apply;
use super::kernel::{strict, values};
use super::numeric::{self, Digits};
use super::operators::{ambiguous_operator, no_operator};
use super::types::{common, is_float, is_number};
use super::{Operand, datetime};

/// An arithmetic operator.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Arithmetic {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }

    /// `left <self> right`, for numbers, dates, times and intervals.
    pub fn apply(self, left: Operand, right: Operand) -> Result<Operand> {
        let Some(known) = left.ty().or(right.ty()).cloned() else {
            return Err(ambiguous_operator(&left, self.symbol(), &right));
        };
        if ![&left, &right].iter().all(|operand| operand.ty().is_none_or(is_number)) {
            return datetime::arithmetic(self, left, right);
        }
        let (left, right) = (left.or_like(&known)?, right.or_like(&known)?);
        match left.ty().zip(right.ty()).and_then(|(left, right)| operand_type(left, right)) {
            Some(SqlType::Numeric(_)) => self.on_numerics(left, right),
            Some(ty) if !(is_float(&ty) && self == Self::Remainder) => {
                let arguments = [left.coerce(&ty)?, right.coerce(&ty)?];
                apply(self.symbol(), arguments, ty.clone(), move |columns| match ty {
                    SqlType::SmallInt => self.on_integers::<Int16Type>(columns, &ty),
                    SqlType::Integer => self.on_integers::<Int32Type>(columns, &ty),
                    SqlType::BigInt => self.on_integers::<Int64Type>(columns, &ty),
                    SqlType::Real => self.on_floats::<Float32Type>(columns, &ty, |x| x as f32),
                    _ => self.on_floats::<Float64Type>(columns, &ty, |x| x),
                })
            }
            _ => Err(no_operator(&left, self.symbol(), &right)),
        }
    }

    fn on_numerics(self, left: Operand, right: Operand) -> Result<Operand> {
        let ((left, of_left), (right, of_right)) = (to_numeric(left)?, to_numeric(right)?);
        let result = numeric::result_type(self, &of_left, &of_right);
        let scales = (Digits::of(&of_left).scale, Digits::of(&of_right).scale);
        apply(self.symbol(), [left, right], result.clone(), move |columns| {
            numeric::compute(self, columns, scales, &result)
        })
    }

    fn on_integers<T: ArrowPrimitiveType>(
        self,
        columns: &[ArrayRef],
        ty: &SqlType,
    ) -> Result<ArrayRef> {
        let (left, right) = (values::<T::Native>(&columns[0]), values::<T::Native>(&columns[1]));
        strict::<T>(columns, ty, |row| {
            let (left, right) = (left[row], right[row]);
            let result = match self {
                Self::Add => left.add_checked(right),
                Self::Subtract => left.sub_checked(right),
                Self::Multiply => left.mul_checked(right),
                _ if right.is_zero() => return Err(division_by_zero()),
                Self::Divide => left.div_checked(right),
                Self::Remainder => Ok(left.mod_wrapping(right)),
            };
            result.map_err(|_| out_of_range(ty))
        })
    }

    /// Reals are computed as doubles: for these operators, rounding twice gives the same result.
    fn on_floats<T: ArrowPrimitiveType<Native: Into<f64>>>(
        self,
        columns: &[ArrayRef],
        ty: &SqlType,
        narrow: impl Fn(f64) -> T::Native,
    ) -> Result<ArrayRef> {
        let (left, right) = (values::<T::Native>(&columns[0]), values::<T::Native>(&columns[1]));
        strict::<T>(columns, ty, |row| {
            let (left, right): (f64, f64) = (left[row].into(), right[row].into());
            let (result, may_vanish) = match self {
                Self::Add => (left + right, true),
                Self::Subtract => (left - right, true),
                Self::Multiply => (left * right, left == 0.0 || right == 0.0),
                _ if right == 0.0 && !left.is_nan() => return Err(division_by_zero()),
                _ => (left / right, left == 0.0 || right.is_infinite()),
            };
            let may_be_infinite = left.is_infinite() || right.is_infinite();
            check_float(narrow(result).into(), may_be_infinite, may_vanish).map(&narrow)
        })
    }
}

/// The type in which an operator works on two numbers. A real meets anything else as a double.
pub(super) fn operand_type(left: &SqlType, right: &SqlType) -> Option<SqlType> {
    match common(left, right)? {
        SqlType::Real if left != right => Some(SqlType::Double),
        ty => Some(ty),
    }
}

/// An integer or numeric operand as a numeric, and its type. A constant gets only the digits it
/// has.
pub(crate) fn to_numeric(operand: Operand) -> Result<(Operand, SqlType)> {
    let operand = operand.or_like(&SqlType::Numeric(None))?;
    let ty = match operand.ty() {
        Some(ty @ SqlType::Numeric(_)) => ty.clone(),
        ty => (operand.value())
            .and_then(|value| numeric::literal_type(&value.to_string()))
            .unwrap_or_else(|| Digits::of(ty.unwrap_or(&SqlType::BigInt)).ty()),
    };
    Ok((operand.coerce(&ty)?, ty))
}

/// `-operand`.
pub(crate) fn negate(operand: Operand) -> Result<Operand> {
    if operand.ty() == Some(&SqlType::Interval) {
        return datetime::negate(operand);
    }
    change_sign("-", operand, |_| true)
}

/// `abs(operand)`.
pub(super) fn absolute(operand: Operand) -> Result<Operand> {
    change_sign("abs", operand.or_like(&SqlType::Double)?, |is_negative| is_negative)
}

fn change_sign(name: &'static str, operand: Operand, flips: fn(bool) -> bool) -> Result<Operand> {
    fn kernel<T: ArrowPrimitiveType>(
        columns: &[ArrayRef],
        ty: &SqlType,
        flips: fn(bool) -> bool,
    ) -> Result<ArrayRef> {
        let input = values::<T::Native>(&columns[0]);
        strict::<T>(columns, ty, |row| {
            let value = input[row];
            // Only NaN is unordered, and it must keep its sign to sort last.
            if value.partial_cmp(&value).is_none() || !flips(value.is_lt(T::Native::ZERO)) {
                return Ok(value);
            }
            value.neg_checked().map_err(|_| out_of_range(ty))
        })
    }
    let Some(ty) = operand.ty().filter(|ty| is_number(ty)).cloned() else {
        return Err(super::operators::no_prefix_operator(name, &operand));
    };
    apply(name, [operand], ty.clone(), move |columns| match ty {
        SqlType::SmallInt => kernel::<Int16Type>(columns, &ty, flips),
        SqlType::Integer => kernel::<Int32Type>(columns, &ty, flips),
        SqlType::BigInt => kernel::<Int64Type>(columns, &ty, flips),
        SqlType::Real => kernel::<Float32Type>(columns, &ty, flips),
        SqlType::Double => kernel::<Float64Type>(columns, &ty, flips),
        _ => kernel::<Decimal128Type>(columns, &ty, flips),
    })
}

/// Refuses a result that became infinite or zero only for lack of range. Any NaN becomes the
/// positive one, which Arrow sorts last as PostgreSQL does.
#[inline]
pub(super) fn check_float(result: f64, may_be_infinite: bool, may_vanish: bool) -> Result<f64> {
    match result {
        _ if result.is_nan() => Ok(f64::NAN),
        _ if result.is_infinite() && !may_be_infinite => Err(float_overflow()),
        0.0 if !may_vanish => {
            Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: underflow"))
        }
        _ => Ok(result),
    }
}

#[cold]
pub(super) fn float_overflow() -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value out of range: overflow")
}

#[cold]
pub(super) fn division_by_zero() -> Error {
    Error::new(SqlState::DIVISION_BY_ZERO, "division by zero")
}

#[cold]
pub(super) fn out_of_range(ty: &SqlType) -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, format!("{ty} out of range"))
}
