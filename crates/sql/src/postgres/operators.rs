//! What each operator symbol does for which types.

use arrow::array::ArrayRef;
use arrow::compute::kernels::concat_elements::concat_elements_dyn;
use arrow::datatypes::{DataType, Int64Type};
use datafusion::logical_expr::{Operator, binary_expr};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{BinaryOperator, UnaryOperator};

use super::arithmetic::{self, Arithmetic};
use super::builtin::apply;
use super::compare::compare;
use super::kernel::{strict, values};
use super::room::{check_column, check_value};
use super::types::{common, is_integer, is_number, is_string};
use super::{Coercion, Operand, arrays, functions, json, pattern};

/// DataFusion's name for a comparison.
pub(crate) fn comparison(operator: &BinaryOperator) -> Option<Operator> {
    Some(match operator {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        _ => return None,
    })
}

/// `left <operator> right`.
pub(crate) fn binary(left: Operand, operator: &BinaryOperator, right: Operand) -> Result<Operand> {
    use BinaryOperator as Is;
    if let Some(comparison) = comparison(operator) {
        return compare(left, comparison, right).map(Operand::boolean);
    }
    let is_array = |operand: &Operand| matches!(operand.ty(), Some(SqlType::Array(_)));
    let has_array = is_array(&left) || is_array(&right);
    let has_json = matches!(left.ty(), Some(SqlType::Json | SqlType::Jsonb));
    match operator {
        Is::And => logical(left, Operator::And, right),
        Is::Or => logical(left, Operator::Or, right),
        Is::Arrow | Is::LongArrow | Is::HashArrow | Is::HashLongArrow if has_json => {
            json::extract(left, operator, right)
        }
        Is::Arrow | Is::LongArrow | Is::HashArrow | Is::HashLongArrow if left.ty().is_none() => {
            Err(ambiguous_operator(&left, &operator.to_string(), &right))
        }
        _ if let Some(result) = json::operator(&left, operator, &right) => result,
        Is::Plus => Arithmetic::Add.apply(left, right),
        Is::Minus => Arithmetic::Subtract.apply(left, right),
        Is::Multiply => Arithmetic::Multiply.apply(left, right),
        Is::Divide => Arithmetic::Divide.apply(left, right),
        Is::Modulo => Arithmetic::Remainder.apply(left, right),
        Is::PGExp => functions::operator("power", left, "^", right),
        Is::PGStartsWith => functions::operator("starts_with", left, "^@", right),
        Is::StringConcat if has_array => arrays::concatenate(left, right),
        Is::StringConcat => concatenate(left, right),
        Is::AtArrow if has_array => arrays::contains(left, right),
        Is::ArrowAt if has_array => arrays::contains(right, left),
        Is::PGOverlap if has_array => arrays::overlaps(left, right),
        Is::PGRegexMatch => pattern::regex(left, Operator::RegexMatch, right),
        Is::PGRegexIMatch => pattern::regex(left, Operator::RegexIMatch, right),
        Is::PGRegexNotMatch => pattern::regex(left, Operator::RegexNotMatch, right),
        Is::PGRegexNotIMatch => pattern::regex(left, Operator::RegexNotIMatch, right),
        Is::PGLikeMatch => pattern::like(left, right, None, false),
        Is::PGILikeMatch => pattern::like(left, right, None, true),
        Is::PGNotLikeMatch => not(pattern::like(left, right, None, false)?),
        Is::PGNotILikeMatch => not(pattern::like(left, right, None, true)?),
        Is::BitwiseAnd => bitwise(left, "&", right, |a, b, _| a & b),
        Is::BitwiseOr => bitwise(left, "|", right, |a, b, _| a | b),
        Is::PGBitwiseXor => bitwise(left, "#", right, |a, b, _| a ^ b),
        Is::PGBitwiseShiftLeft => {
            bitwise(left, "<<", right, |a, b, bits| a << (b & (bits.max(32) - 1)))
        }
        Is::PGBitwiseShiftRight => {
            bitwise(left, ">>", right, |a, b, bits| a >> (b & (bits.max(32) - 1)))
        }
        _ => Err(no_operator(&left, &operator.to_string(), &right)),
    }
}

/// `<operator> operand`.
pub(crate) fn prefix(operator: UnaryOperator, operand: Operand) -> Result<Operand> {
    match operator {
        UnaryOperator::Not => not(operand),
        UnaryOperator::Minus => arithmetic::negate(operand),
        UnaryOperator::Plus if operand.ty().is_none_or(is_number) => {
            operand.or_like(&SqlType::Double)
        }
        UnaryOperator::PGAbs => arithmetic::absolute(operand),
        UnaryOperator::PGSquareRoot => {
            functions::call("sqrt", vec![operand.coerce(&SqlType::Double)?])
        }
        UnaryOperator::PGCubeRoot => functions::call("cbrt", vec![operand]),
        UnaryOperator::BitwiseNot if operand.ty().is_some_and(is_integer) => {
            bitwise(operand, "#", Operand::constant(-1_i16, SqlType::SmallInt), |a, b, _| a ^ b)
        }
        _ => Err(no_prefix_operator(&operator.to_string(), &operand)),
    }
}

/// `NOT operand`.
pub(crate) fn not(operand: Operand) -> Result<Operand> {
    Ok(Operand::boolean(!operand.argument_of("NOT", &SqlType::Boolean)?))
}

fn logical(left: Operand, operator: Operator, right: Operand) -> Result<Operand> {
    let side = |side: Operand| side.argument_of(&operator.to_string(), &SqlType::Boolean);
    Ok(Operand::boolean(binary_expr(side(left)?, operator, side(right)?)))
}

/// `||` joins two byte strings, or a string and anything else.
fn concatenate(left: Operand, right: Operand) -> Result<Operand> {
    let sides = [left.ty(), right.ty()];
    let ty =
        if sides.contains(&Some(&SqlType::Bytea)) && !sides.into_iter().flatten().any(is_string) {
            SqlType::Bytea
        } else {
            SqlType::Text
        };
    let fits = [&left, &right].map(|side| side.converts_to(&ty, Coercion::Implicit));
    if fits == [false; 2] || (ty == SqlType::Bytea && fits != [true; 2]) {
        return Err(no_operator(&left, "||", &right));
    }
    let sides = [left.cast(&ty, Coercion::Explicit)?, right.cast(&ty, Coercion::Explicit)?];
    apply("||", sides, ty, |columns| {
        let [left, right] = [0, 1].map(|at| arrays::byte_offsets(&columns[at]).unwrap_or(&[0]));
        let bytes = |from: usize, to: usize| {
            (left[to] - left[from]) as usize + (right[to] - right[from]) as usize
        };
        let rows = left.len() - 1;
        if check_value(bytes(0, rows)).is_err() {
            check_column(bytes(0, rows))?;
            (0..rows).try_for_each(|row| check_value(bytes(row, row + 1)))?;
        }
        Ok(concat_elements_dyn(&columns[0], &columns[1])?)
    })
}

/// Computes in 64 bits and keeps as many as the result has: bits shifted out are not an error.
fn bitwise(
    left: Operand,
    symbol: &'static str,
    right: Operand,
    compute: fn(i64, i64, i64) -> i64,
) -> Result<Operand> {
    let known = left.ty().or(right.ty()).cloned().unwrap_or(SqlType::Integer);
    if ![&left, &right].iter().all(|side| side.ty().is_none_or(is_integer)) {
        return Err(no_operator(&left, symbol, &right));
    }
    let is_shift = matches!(symbol, "<<" | ">>");
    let ty = right.ty().filter(|_| !is_shift).and_then(|ty| common(&known, ty)).unwrap_or(known);
    let arguments = [left.or_like(&ty)?, right.or_like(&ty)?];
    apply(symbol, arguments, ty.clone(), move |columns| {
        let widen = |column: &ArrayRef| arrow::compute::cast(column, &DataType::Int64);
        let (left, right) =
            (values::<i64>(&widen(&columns[0])?), values::<i64>(&widen(&columns[1])?));
        let bits = i64::from(ty.size()) * 8;
        let wide = strict::<Int64Type>(columns, &SqlType::BigInt, |row| {
            Ok(compute(left[row], right[row], bits) << (64 - bits) >> (64 - bits))
        })?;
        freshet_types::conform(&wide, &ty)
    })
}

const ADD_CASTS: &str =
    "No operator takes these types. Cast an operand to the type you mean, as in x::integer.";

pub(super) fn no_operator(left: &Operand, symbol: &str, right: &Operand) -> Error {
    no_prefix_operator(&format!("{} {symbol}", left.type_name()), right)
}

pub(super) fn no_prefix_operator(symbol: &str, operand: &Operand) -> Error {
    let message = format!("operator does not exist: {symbol} {}", operand.type_name());
    Error::new(SqlState::UNDEFINED_FUNCTION, message).with_hint(ADD_CASTS)
}

pub(super) fn ambiguous_operator(left: &Operand, symbol: &str, right: &Operand) -> Error {
    let message =
        format!("operator is not unique: {} {symbol} {}", left.type_name(), right.type_name());
    Error::new(SqlState::AMBIGUOUS_FUNCTION, message)
        .with_hint("Cast an operand to the type you mean, as in $1::integer.")
}
