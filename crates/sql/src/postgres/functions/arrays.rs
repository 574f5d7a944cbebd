//! The functions on arrays of any type.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int32Array, Int32Builder, ListBuilder};
use arrow::datatypes::Int32Type;
use freshet_types::SqlType::{self, Integer, Text};
use freshet_types::{Error, Result, SqlState};

use super::format::array_to_string;
use crate::postgres::Operand;
use crate::postgres::arrays::{self, alike, construct, extent, gather};
use crate::postgres::builtin::apply;
use crate::postgres::compare::{check_equality, comparator};
use crate::postgres::kernel::{any_null, strict_text, values};
use crate::postgres::room::check_elements;
use crate::postgres::types::array_of;

/// `name(arguments)`, if it is one of these.
pub fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
    let is_array = |operand: &Operand| matches!(operand.ty(), Some(SqlType::Array(_)));
    let all = || arguments.to_vec();
    Some(match (name, arguments) {
        ("array_cat", [left, right]) if is_array(left) || is_array(right) => {
            arrays::concatenate(left.clone(), right.clone())
        }
        ("array_append", [array, element]) if is_array(array) || array.ty().is_none() => {
            singleton(element, array).and_then(|last| arrays::concatenate(array.clone(), last))
        }
        ("array_prepend", [element, array]) if is_array(array) || array.ty().is_none() => {
            singleton(element, array).and_then(|first| arrays::concatenate(first, array.clone()))
        }
        ("array_fill", [value, lengths]) => fill(value, lengths),
        _ if !arguments.first().is_some_and(is_array) => return None,
        ("cardinality", [_]) => measure("cardinality", all(), |length, _| Some(length)),
        ("array_length" | "array_upper", [_, _]) => {
            measure("array_length", all(), |length, dimension| {
                (length > 0 && dimension == 1).then_some(length)
            })
        }
        ("array_lower", [_, _]) => measure("array_lower", all(), |length, dimension| {
            (length > 0 && dimension == 1).then_some(1)
        }),
        ("array_ndims", [_]) => {
            measure("array_ndims", all(), |length, _| (length > 0).then_some(1))
        }
        ("array_dims", [_]) => dimensions(all()),
        ("array_remove", [array, unwanted]) => replace(array, unwanted, None),
        ("array_replace", [array, old, new]) => replace(array, old, Some(new)),
        ("array_position", [array, sought]) => {
            position(array, sought, Operand::constant(1, Integer))
        }
        ("array_position", [array, sought, start]) => position(array, sought, start.clone()),
        ("array_positions", [array, sought]) => positions(array, sought),
        ("trim_array", [array, count]) => trim(array, count),
        ("array_to_string", [_, _] | [_, _, _]) => array_to_string(all()),
        _ => return None,
    })
}

/// The array of just `element`, which takes its type from `array` if it has none.
fn singleton(element: &Operand, array: &Operand) -> Result<Operand> {
    construct(vec![element.clone().or_like(array.ty().map_or(&Text, SqlType::scalar))?], None)
}

/// `array` and the array of just `sought`, in one type whose values can be compared.
fn searching(array: &Operand, sought: &Operand) -> Result<([Operand; 2], SqlType)> {
    let (sides, ty) = alike(array.clone(), "=", singleton(sought, array)?)?;
    check_equality(&ty).map(|()| (sides, ty))
}

/// For the two columns of [`searching`], tells whether an element is the one that its row seeks.
/// Here NULL equals NULL.
fn finder(columns: &[ArrayRef]) -> Result<impl Fn(usize, usize) -> bool> {
    let (arrays, sought) = (columns[0].as_list::<i32>(), columns[1].as_list::<i32>());
    let order = comparator(arrays.values(), sought.values())?;
    Ok(move |row, at| order(at, extent(sought, row).start).is_eq())
}

/// `array_replace(array, old, new)`, or without `new`, `array_remove`.
fn replace(array: &Operand, old: &Operand, new: Option<&Operand>) -> Result<Operand> {
    let new = new.map(|new| singleton(new, array)).transpose()?;
    let array = match &new {
        Some(new) => alike(array.clone(), "=", new.clone()).map(|([array, _], _)| array)?,
        None => array.clone(),
    };
    let (sides, ty) = searching(&array, old)?;
    let name = if new.is_some() { "array_replace" } else { "array_remove" };
    let arguments = sides.into_iter().chain(new.map(|new| new.coerce(&ty)).transpose()?);
    apply(name, arguments, ty, |columns| {
        let (arrays, is_old) = (columns[0].as_list::<i32>(), finder(columns)?);
        let new = columns.get(2).map(|new| new.as_list::<i32>());
        let sources = [arrays.values(), new.unwrap_or(arrays).values()];
        gather(&sources, arrays.len(), arrays.nulls().cloned(), |row, picks| {
            picks.extend(extent(arrays, row).filter_map(|at| match is_old(row, at) {
                true => new.map(|new| (1, extent(new, row).start)),
                false => Some((0, at)),
            }));
        })
    })
}

fn position(array: &Operand, sought: &Operand, start: Operand) -> Result<Operand> {
    let arguments = searching(array, sought)?.0.into_iter().chain([start.coerce(&Integer)?]);
    apply("array_position", arguments, Integer, |columns| {
        let (arrays, is_sought) = (columns[0].as_list::<i32>(), finder(columns)?);
        let starts = columns[2].as_primitive::<Int32Type>().iter().enumerate();
        let positions = starts.map(|(row, start)| match start {
            None if arrays.is_valid(row) => Err(Error::new(
                SqlState::NULL_VALUE_NOT_ALLOWED,
                "initial position must not be null",
            )),
            start => Ok((1..)
                .zip(extent(arrays, row))
                .find(|(position, at)| Some(*position) >= start && is_sought(row, *at))
                .map(|(position, _)| position)),
        });
        Ok(Arc::new(positions.collect::<Result<Int32Array>>()?))
    })
}

fn positions(array: &Operand, sought: &Operand) -> Result<Operand> {
    apply("array_positions", searching(array, sought)?.0, array_of(Integer)?, |columns| {
        let (arrays, is_sought) = (columns[0].as_list::<i32>(), finder(columns)?);
        let mut all = ListBuilder::new(Int32Builder::new());
        for row in 0..arrays.len() {
            let found = (1..).zip(extent(arrays, row)).filter(|(_, at)| is_sought(row, *at));
            all.values().extend(found.map(|(position, _)| Some(position)));
            all.append(arrays.is_valid(row));
        }
        Ok(Arc::new(all.finish()))
    })
}

fn trim(array: &Operand, count: &Operand) -> Result<Operand> {
    let ty = array.ty().cloned().unwrap_or(Text);
    apply("trim_array", [array.clone(), count.clone().coerce(&Integer)?], ty, |columns| {
        let (arrays, counts) = (columns[0].as_list::<i32>(), values::<i32>(&columns[1]));
        let nulls = any_null(columns);
        let is_valid = |row: &usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row));
        let mut rows = (0..arrays.len()).filter(is_valid);
        if rows.any(|row| !(0..=arrays.value_length(row)).contains(&counts[row])) {
            let message = "number of elements to trim must be between 0 and the array's length";
            return Err(Error::new(SqlState::ARRAY_SUBSCRIPT_ERROR, message));
        }
        gather(&[arrays.values()], arrays.len(), nulls, |row, picks| {
            let all = extent(arrays, row);
            picks.extend((all.start..all.end - counts[row] as usize).map(|at| (0, at)));
        })
    })
}

/// `array_fill(value, ARRAY[length])`.
fn fill(value: &Operand, lengths: &Operand) -> Result<Operand> {
    let ty = array_of(value.ty().cloned().unwrap_or(Text))?;
    let lengths = lengths.clone().coerce(&array_of(Integer)?)?;
    apply("array_fill", [value.clone(), lengths], ty, |columns| {
        let lists = columns[1].as_list::<i32>();
        let lengths = lists.values().as_primitive::<Int32Type>();
        let length = |row| match extent(lists, row) {
            dimensions if dimensions.len() > 1 => array_of(array_of(Integer)?).map(|_| 0),
            dimensions
                if lists.is_null(row) || dimensions.clone().any(|at| lengths.is_null(at)) =>
            {
                Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "dimensions cannot be null"))
            }
            mut dimensions => {
                Ok(dimensions.next().map_or(0, |at| lengths.value(at) as u32 as usize))
            }
        };
        let lengths: Vec<_> = (0..lists.len()).map(length).collect::<Result<_>>()?;
        check_elements(lengths.iter().copied().max().unwrap_or(0), lengths.iter().sum())?;
        gather(&[&columns[0]], lists.len(), None, |row, picks| {
            picks.extend(std::iter::repeat_n((0, row), lengths[row]));
        })
    })
}

fn dimensions(arguments: Vec<Operand>) -> Result<Operand> {
    apply("array_dims", arguments, Text, |columns| {
        strict_text(columns[0].len(), columns, |row, out| {
            let length = columns[0].as_list::<i32>().value_length(row);
            write!(out, "[1:{length}]")?;
            Ok(length > 0)
        })
    })
}

/// A function of an array's length and, if there is a second argument, a dimension.
fn measure(
    name: &'static str,
    mut arguments: Vec<Operand>,
    of: fn(i32, i32) -> Option<i32>,
) -> Result<Operand> {
    let dimension = if arguments.len() > 1 { arguments.pop() } else { None };
    arguments.push(dimension.unwrap_or(Operand::constant(1, Integer)).coerce(&Integer)?);
    apply(name, arguments, Integer, move |columns: &[ArrayRef]| {
        let arrays = columns[0].as_list::<i32>();
        let dimensions = columns[1].as_primitive::<Int32Type>().iter().enumerate();
        let results = dimensions.map(|(row, dimension)| {
            of(arrays.is_valid(row).then(|| arrays.value_length(row))?, dimension?)
        });
        Ok(Arc::new(results.collect::<Int32Array>()))
    })
}
