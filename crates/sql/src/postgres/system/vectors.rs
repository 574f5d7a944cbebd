//! `int2vector` and `oidvector`, and `_pg_expandarray`, which drivers call on them.
//!
//! All other arrays count from 1. A vector counts from 0, so it is made an ordinary array wherever
//! one is wanted, and each position that goes in or comes out is shifted.

use std::sync::Arc;

use datafusion::logical_expr::Expr;
use freshet_types::{Error, Result, SqlState, SqlType, SystemType};

use super::Columns;
use crate::postgres::arithmetic::Arithmetic;
use crate::postgres::builtin::apply;
use crate::postgres::types::array_of;
use crate::postgres::{Coercion, Operand, arrays, functions, series};

/// The function that pairs each element of an array with its position.
pub(crate) const EXPAND_ARRAY: &str = "information_schema._pg_expandarray";

/// Marks an array that was cast from a vector, and so still counts from 0.
const FROM_ZERO: &str = "from_zero";

const RECORD: SqlType = SqlType::System(SystemType::Subscripted);

fn element_type(operand: &Operand) -> Option<SqlType> {
    if let SqlType::System(ty) = operand.ty()? { ty.element() } else { None }
}

fn counts_from_zero(operand: &Operand) -> bool {
    element_type(operand).is_some()
        || matches!(operand, Operand::Typed(Expr::ScalarFunction(call), _) if call.name() == FROM_ZERO)
}

/// `operand`, as an ordinary array if it is a vector.
pub(crate) fn as_array(operand: Operand) -> Result<Operand> {
    match element_type(&operand) {
        Some(element) => Ok(Operand::Typed(operand.into_expr()?, array_of(element)?)),
        None => Ok(operand),
    }
}

/// `operand::ty`.
pub(crate) fn cast(operand: Operand, ty: &SqlType) -> Result<Operand> {
    let keeps_bounds = counts_from_zero(&operand) && matches!(ty, SqlType::Array(_));
    let converted = operand.cast(ty, Coercion::Explicit)?;
    if !keeps_bounds {
        return Ok(converted);
    }
    apply(FROM_ZERO, [converted], ty.clone(), |columns| Ok(Arc::clone(&columns[0])))
}

/// `subscript` of `array` as a position that counts from 1.
pub(crate) fn position(array: &Operand, subscript: Operand) -> Result<Operand> {
    if counts_from_zero(array) { Arithmetic::Add.apply(subscript, one()) } else { Ok(subscript) }
}

fn one() -> Operand {
    Operand::constant(1, SqlType::Integer)
}

/// `name(arguments)`, if that is a function of arrays and is given a vector.
pub(crate) fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
    let (vector, rest) = arguments.split_first().filter(|(first, _)| counts_from_zero(first))?;
    let gives_subscript = match (name, rest) {
        ("array_lower" | "array_upper" | "array_position", [_]) => true,
        ("array_length" | "array_ndims" | "array_to_string" | "cardinality", _) => false,
        _ => return None,
    };
    Some(as_array(vector.clone()).and_then(|array| {
        let result = functions::call(name, [&[array], rest].concat())?;
        if gives_subscript { Arithmetic::Subtract.apply(result, one()) } else { Ok(result) }
    }))
}

/// The rows of `name(arguments)`, if that is [`EXPAND_ARRAY`] or is given a vector.
pub(super) fn set(name: &str, arguments: &[Operand]) -> Option<Result<Columns>> {
    let elements = |array: &Operand| series::rows("unnest", vec![as_array(array.clone())?]);
    let series = |first, last| series::rows("generate_series", vec![first, last]);
    Some(match (name, arguments) {
        (EXPAND_ARRAY, [array]) => elements(array).and_then(|elements| {
            let length = functions::call("cardinality", vec![elements.0.repeat()?])?;
            Ok(vec![elements, series(one(), length)?])
        }),
        ("unnest", _) if arguments.iter().any(counts_from_zero) => {
            arguments.iter().map(elements).collect()
        }
        ("generate_subscripts", [_, _]) => {
            let (first, last) = (call("array_lower", arguments)?, call("array_upper", arguments)?);
            first.and_then(|first| Ok(vec![series(first, last?)?]))
        }
        _ => return None,
    })
}

/// A row of [`EXPAND_ARRAY`] as one value.
pub(crate) fn record(element: Operand, position: Operand) -> Result<Operand> {
    if element.ty() != Some(&SqlType::SmallInt) {
        let message = "_pg_expandarray() of this type is not supported in a select list";
        return Err(Error::unsupported(message).with_hint("Call the function in FROM."));
    }
    let pair = arrays::construct(vec![element, position], Some(&SqlType::SmallInt))?;
    Ok(Operand::Typed(pair.into_expr()?, RECORD))
}

/// The error for a field that a function's rows do not have.
pub(crate) fn no_field(name: &str) -> Error {
    let message = format!("could not identify column \"{name}\" in record data type");
    Error::new(SqlState::UNDEFINED_COLUMN, message)
}

/// `(record).name`.
pub(crate) fn field(record: Operand, name: &str) -> Result<Operand> {
    let (at, ty) = match name {
        _ if record.ty() != Some(&RECORD) => {
            return Err(Error::unsupported("fields of rows are not supported"));
        }
        "x" => (1, SqlType::SmallInt),
        "n" => (2, SqlType::Integer),
        _ => return Err(no_field(name)),
    };
    let pair = Operand::Typed(record.into_expr()?, SystemType::Subscripted.form());
    arrays::element(pair, Operand::constant(at, SqlType::Integer))?.coerce(&ty)
}
