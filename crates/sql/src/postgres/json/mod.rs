//! The operators and functions of `json` and `jsonb`.
//!
//! Both are text, the latter in normal form, and any part of a normal form is in normal form too.
//! So a part is found without building a tree, and copied as it stands. What makes a new `jsonb`
//! value writes plain JSON and has that normalized, which also sorts keys and drops repeated ones.

mod build;
mod contain;
mod edit;
mod order;
mod scan;
mod select;

use arrow::array::{Array, ArrayRef, AsArray};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::BinaryOperator;

pub(crate) use self::build::aggregate;
pub(super) use self::build::call;
pub(super) use self::order::sorted;
use self::scan::Json;
pub(super) use self::scan::kind;
pub(super) use self::select::{SETS, extract, parts};
use super::functions::{self, Overload};
use super::kernel::strings;
use super::{Operand, arrays};

/// The functions with fixed parameter types.
pub(super) const FUNCTIONS: [&[Overload]; 3] =
    [contain::FUNCTIONS, edit::FUNCTIONS, select::FUNCTIONS];

/// `left <operator> right`, if that is one of the operators that only `jsonb` has.
pub(super) fn operator(
    left: &Operand,
    operator: &BinaryOperator,
    right: &Operand,
) -> Option<Result<Operand>> {
    let sides = [left.ty(), right.ty()];
    if !sides.contains(&Some(&SqlType::Jsonb)) {
        return None;
    }
    let name = match operator {
        BinaryOperator::AtArrow => "jsonb_contains",
        BinaryOperator::ArrowAt => "jsonb_contained",
        BinaryOperator::Question => "jsonb_exists",
        BinaryOperator::QuestionPipe => "jsonb_exists_any",
        BinaryOperator::QuestionAnd => "jsonb_exists_all",
        BinaryOperator::Minus => "jsonb_delete",
        BinaryOperator::HashMinus => "jsonb_delete_path",
        BinaryOperator::StringConcat if sides.iter().flatten().all(|ty| **ty == SqlType::Jsonb) => {
            "jsonb_concat"
        }
        BinaryOperator::AtQuestion | BinaryOperator::AtAt => {
            return Some(Err(Error::unsupported("JSON paths are not supported")));
        }
        _ => return None,
    };
    Some(functions::operator(name, left.clone(), &operator.to_string(), right.clone()))
}

/// The document in a row of a column.
fn document(column: &ArrayRef, row: usize) -> Json<'_> {
    Json::new(strings(column).value(row))
}

/// The elements of the `text[]` in a row of a column.
fn texts(column: &ArrayRef, row: usize) -> impl Iterator<Item = Option<&str>> + Clone {
    let arrays = column.as_list::<i32>();
    let elements = strings(arrays.values());
    arrays::extent(arrays, row).map(|at| elements.is_valid(at).then(|| elements.value(at)))
}

/// Brings a column of JSON text into the normal form.
fn normalized(documents: &ArrayRef) -> Result<ArrayRef> {
    super::cast::column(documents, &SqlType::Text, &SqlType::Jsonb, false)
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}
