//! Conversions to and from the types of the catalog, as far as they need no catalog. Making a
//! reference does, and is in [`super::functions`].

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::datatypes::{Int32Type, Int64Type};
use freshet_types::{Error, Result, SqlState, SqlType, SystemType, conform};

use crate::postgres::kernel::{strict, values};
use crate::postgres::types::{is_integer, is_object_id, is_string};
use crate::postgres::{Coercion, cast};

/// Where a conversion between two different types is allowed, if anywhere.
pub(in crate::postgres) fn needed(source: &SqlType, target: &SqlType) -> Option<Coercion> {
    use SqlType::{Array, BigInt, Integer, System, Text, Varchar};
    Some(match (source, target) {
        (System(vector), Array(target)) => {
            let element = vector.element()?;
            let all = [Coercion::Implicit, Coercion::Assignment, Coercion::Explicit];
            return all.into_iter().find(|coercion| coercion.allows(&element, target));
        }
        (_, Text | Varchar(_) | &SqlType::NAME) if is_string(source) => Coercion::Implicit,
        (System(SystemType::NodeTree), Text) => Coercion::Implicit,
        (_, &SqlType::OID) if is_integer(source) || is_object_id(source) => Coercion::Implicit,
        (_, Integer | BigInt) if is_object_id(source) => Coercion::Assignment,
        (_, Text | Varchar(_) | &SqlType::NAME) => Coercion::Assignment,
        (_, System(SystemType::Char)) if is_string(source) => Coercion::Assignment,
        (_, System(ty)) if ty.is_reference() => return None,
        _ if is_string(source) => Coercion::Explicit,
        _ => return None,
    })
}

/// Converts a column, unless that is done through its text form.
pub(in crate::postgres) fn column(
    input: &ArrayRef,
    source: &SqlType,
    target: &SqlType,
    truncates: bool,
) -> Option<Result<ArrayRef>> {
    Some(match (source, target) {
        (SqlType::System(vector), SqlType::Array(_)) => {
            cast::column(input, &SqlType::Array(Box::new(vector.element()?)), target, truncates)
        }
        (_, &SqlType::OID) if is_integer(source) => from_integer(input, source),
        (_, &SqlType::OID | SqlType::BigInt) if is_object_id(source) => Ok(ids(input)),
        (_, SqlType::Integer) if is_object_id(source) => {
            let ids = ids(input);
            Ok(Arc::new(ids.as_primitive::<Int64Type>().unary::<_, Int32Type>(|id| id as i32)))
        }
        _ => return None,
    })
}

/// A column of `oid` or of references, as the former.
fn ids(input: &ArrayRef) -> ArrayRef {
    let Some(references) = input.as_binary_opt::<i32>() else { return Arc::clone(input) };
    let ids = references.iter().map(|value| Some(i64::from(SystemType::referent(value?).0)));
    Arc::new(ids.collect::<Int64Array>())
}

/// A negative `integer` stands for the id with the same bits; a `bigint` must be in range.
fn from_integer(input: &ArrayRef, source: &SqlType) -> Result<ArrayRef> {
    let wide = conform(input, &SqlType::BigInt)?;
    let numbers = values::<i64>(&wide);
    strict::<Int64Type>(&[wide], &SqlType::OID, |row| match u32::try_from(numbers[row]) {
        Err(_) if *source == SqlType::BigInt => {
            Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "OID out of range"))
        }
        _ => Ok(i64::from(numbers[row] as u32)),
    })
}
