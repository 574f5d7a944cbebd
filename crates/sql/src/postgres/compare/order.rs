//! Which values are equal, and in what order the others come.
//!
//! Arrow compares intervals field by field, and tells -0 from 0. DataFusion puts the latter right
//! for a float, but not for one in an array. So such values are compared by their *keys*, in which
//! an interval has given way to its length and -0 to 0.

use std::slice;

use arrow::array::{Array, ArrayRef, DynComparator, make_comparator};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Decimal128Type, IntervalMonthDayNano};
use datafusion::common::ScalarValue;
use datafusion::common::utils::normalize_float_zero;
use datafusion::logical_expr::{Expr, lit};
use freshet_types::{Error, Result, SqlState, SqlType};

use crate::postgres::arithmetic::Arithmetic;
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict, values};
use crate::postgres::types::{base, is_float, is_object_id};
use crate::postgres::{Operand, arrays, datetime};

/// The type of the length of an interval, in seconds.
const LENGTH: SqlType = SqlType::Numeric(Some((SqlType::MAX_PRECISION, 6)));

/// Whether two values of `ty` can be equal and yet differ, as -0 and 0 or `'1 day'` and `'24 hours'`.
pub(crate) fn equals_may_differ(ty: &SqlType) -> bool {
    is_float(ty) || key_type(ty).is_some()
}

/// The type of the keys of `ty`, unless DataFusion can compare its values as they are.
pub(crate) fn key_type(ty: &SqlType) -> Option<SqlType> {
    match ty {
        SqlType::Interval => Some(LENGTH),
        SqlType::Array(element) if is_float(element) => Some(ty.clone()),
        SqlType::Array(element) => Some(SqlType::Array(Box::new(key_type(element)?))),
        _ => None,
    }
}

/// The keys of a column of any type.
fn keys(column: &ArrayRef) -> Result<ArrayRef> {
    match column.data_type() {
        DataType::Interval(_) => {
            let intervals = values::<IntervalMonthDayNano>(column);
            strict::<Decimal128Type>(slice::from_ref(column), &LENGTH, |row| {
                Ok(datetime::length(intervals[row]))
            })
        }
        list @ DataType::List(_) if key_type(&SqlType::from_arrow(list)?).is_some() => {
            arrays::map_elements(column, keys)
        }
        _ => Ok(normalize_float_zero(column)),
    }
}

/// Compares a row of `left` with one of `right`. NULL equals NULL, and comes last.
pub(crate) fn comparator(left: &ArrayRef, right: &ArrayRef) -> Result<DynComparator> {
    Ok(make_comparator(&keys(left)?, &keys(right)?, SortOptions::default().nulls_last())?)
}

/// An expression that DataFusion compares as SQL does `operand`.
pub(crate) fn key(operand: Operand) -> Result<Expr> {
    // Two references to one object may print differently.
    if operand.ty().is_some_and(is_object_id) {
        return operand.coerce(&SqlType::OID)?.into_expr();
    }
    // DataFusion finds `x = 0 AND x = -0` contradictory. These patterns match either zero.
    match operand.value() {
        Some(ScalarValue::Float32(Some(0.0))) => return Ok(lit(0.0_f32)),
        Some(ScalarValue::Float64(Some(0.0))) => return Ok(lit(0.0_f64)),
        _ => {}
    }
    let Some(ty) = operand.ty().and_then(key_type) else { return operand.into_expr() };
    let name = if is_float(ty.scalar()) { "unsigned_zeros" } else { "interval_length" };
    apply(name, [operand], ty, |columns| keys(&columns[0]))?.into_expr()
}

/// An expression that sorts as `operand` should.
pub(crate) fn sort_key(operand: Operand) -> Result<Expr> {
    operand.ty().map_or(Ok(()), check_order)?;
    key(operand)
}

/// An operand whose bytes are equal just where the values of `operand` are.
pub(crate) fn canonical(operand: Operand) -> Result<Operand> {
    match operand.ty().cloned() {
        Some(ty) if let Some(keyed) = key_type(&ty) => Ok(Operand::Typed(key(operand)?, keyed)),
        // Adding zero to -0.0 gives 0.0.
        Some(ty) if is_float(&ty) => {
            Arithmetic::Add.apply(operand, Operand::number("0")?.coerce(&ty)?)
        }
        _ => Ok(operand),
    }
}

/// `operand`, made [`canonical`] if it is a float: for a value that is looked up by its bytes.
pub(crate) fn without_negative_zero(operand: Operand) -> Result<Operand> {
    if operand.ty().is_some_and(is_float) { canonical(operand) } else { Ok(operand) }
}

/// Refuses to group by a type that has no equality.
pub(crate) fn check_equality(ty: &SqlType) -> Result<()> {
    if *ty.scalar() == SqlType::Json {
        let message = format!("could not identify an equality operator for type {ty}");
        return Err(
            Error::new(SqlState::UNDEFINED_FUNCTION, message).with_hint("Cast it to jsonb.")
        );
    }
    Ok(())
}

/// Refuses to sort by a type that has no order, or whose order in Arrow is not PostgreSQL's.
pub(crate) fn check_order(ty: &SqlType) -> Result<()> {
    match (ty, ty.scalar()) {
        (_, SqlType::Json) => Err(Error::new(
            SqlState::UNDEFINED_FUNCTION,
            format!("could not identify an ordering operator for type {ty}"),
        )),
        (_, SqlType::Jsonb) | (SqlType::Array(_), SqlType::Interval) => Err(Error::unsupported(
            format!("ordering values of type {} is not supported", base(ty)),
        )
        .with_hint("Order by a part of the value, or by its text.")),
        _ => Ok(()),
    }
}
