//! Taking JSON apart: `->`, `->>`, `#>`, `#>>`, and the functions that return its parts as a set.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use freshet_types::Result;
use freshet_types::SqlType::{self, Integer, Jsonb, Text};
use sqlparser::ast::BinaryOperator;

use super::{Json, document, invalid, kind, texts};
use crate::postgres::builtin::apply;
use crate::postgres::functions::{Overload, kernel, no_function};
use crate::postgres::kernel::{strict, strict_text, text_arrays};
use crate::postgres::operators::no_operator;
use crate::postgres::types::{array_of, is_integer};
use crate::postgres::{Coercion, Operand};

pub const FUNCTIONS: &[Overload] = &[
    kernel("json_typeof", &[SqlType::Json], Text, kinds),
    kernel("jsonb_typeof", &[Jsonb], Text, kinds),
    kernel("json_array_length", &[SqlType::Json], Integer, lengths),
    kernel("jsonb_array_length", &[Jsonb], Integer, lengths),
];

/// The functions that return a set, without the `json_` or `jsonb_` before their names.
pub const SETS: [&str; 5] =
    ["array_elements", "array_elements_text", "each", "each_text", "object_keys"];

/// `document <operator> selector`.
pub fn extract(whole: Operand, operator: &BinaryOperator, selector: Operand) -> Result<Operand> {
    let step = if selector.ty().is_some_and(is_integer) { Integer } else { Text };
    let (symbol, ty, as_text) = match operator {
        BinaryOperator::Arrow => ("->", step, false),
        BinaryOperator::LongArrow => ("->>", step, true),
        BinaryOperator::HashArrow => ("#>", array_of(Text)?, false),
        _ => ("#>>", array_of(Text)?, true),
    };
    if !selector.converts_to(&ty, Coercion::Implicit) {
        return Err(no_operator(&whole, symbol, &selector));
    }
    let result = whole.ty().filter(|_| !as_text).cloned().unwrap_or(Text);
    // To PostgreSQL a scalar of `jsonb` is an array of one element.
    let is_jsonb = whole.ty() == Some(&Jsonb);
    apply(symbol, [whole, selector.coerce(&ty)?], result, move |columns| {
        strict_text(columns[0].len(), columns, |row, out| {
            let part = match select(document(&columns[0], row), &columns[1], row, is_jsonb) {
                Some(part) if as_text => part.text()?,
                part => part.map(|part| part.0.into()),
            };
            Ok(part.map(|part| out.extend_from_slice(part.as_bytes())).is_some())
        })
    })
}

fn select<'a>(whole: Json<'a>, steps: &ArrayRef, row: usize, is_jsonb: bool) -> Option<Json<'a>> {
    if let Some(keys) = steps.as_string_opt::<i32>() {
        return whole.member(keys.value(row));
    }
    if let Some(indexes) = steps.as_primitive_opt::<Int32Type>() {
        let is_itself = is_jsonb && whole.is_scalar() && matches!(indexes.value(row), -1 | 0);
        return if is_itself { Some(whole) } else { whole.element(indexes.value(row)) };
    }
    texts(steps, row).try_fold(whole, |part, step| {
        if part.is_array() { part.element(step?.parse().ok()?) } else { part.member(step?) }
    })
}

fn kinds(columns: &[ArrayRef]) -> Result<ArrayRef> {
    strict_text(columns[0].len(), columns, |row, out| {
        out.extend_from_slice(kind(document(&columns[0], row).0).as_bytes());
        Ok(true)
    })
}

fn lengths(columns: &[ArrayRef]) -> Result<ArrayRef> {
    strict::<Int32Type>(columns, &Integer, |row| match document(&columns[0], row) {
        array if array.is_array() => Ok(array.children().count() as i32),
        _ => Err(invalid("cannot get array length of a non-array")),
    })
}

/// For one of [`SETS`], the array of the keys in its rows, or else of the values, and their type.
pub fn parts(name: &str, arguments: &[Operand], keys: bool) -> Result<(Operand, SqlType)> {
    let ty = if name.starts_with("jsonb") { Jsonb } else { SqlType::Json };
    let whole = match arguments {
        [whole] if whole.converts_to(&ty, Coercion::Implicit) => whole.clone().coerce(&ty)?,
        _ => return Err(no_function(name, arguments)),
    };
    let (of_array, as_text) = (name.contains("_array_"), keys || name.ends_with("_text"));
    let element = if as_text { Text } else { ty };
    let (function, own) =
        (name.to_owned(), if keys && name.contains("each") { "_keys" } else { "" });
    let array =
        apply(format!("{name}{own}"), [whole], array_of(element.clone())?, move |columns| {
            text_arrays(columns, |row, parts| {
                let whole = document(&columns[0], row);
                if whole.is_scalar() || whole.is_array() != of_array {
                    let found = match kind(whole.0) {
                        "object" => "an object",
                        "array" => "an array",
                        _ => "a scalar",
                    };
                    return Err(invalid(match of_array {
                        true => format!("cannot extract elements from {found}"),
                        false => format!("cannot call {function} on {found}"),
                    }));
                }
                for (key, value) in whole.children() {
                    let part = key.filter(|_| keys).unwrap_or(value);
                    parts.append_option(if as_text { part.text()? } else { Some(part.0.into()) });
                }
                Ok(true)
            })
        })?;
    Ok((array, element))
}
