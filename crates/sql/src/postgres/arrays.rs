//! One-dimensional arrays: building, subscripts, `ANY` and `ALL`, and the array operators.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, ListArray, UInt32Array, make_comparator,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{SortOptions, interleave, take};
use arrow::datatypes::{Field, Int32Type};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::builtin::{apply, strict_bool, values};
use super::compare::{any_of, check_equality, check_order, compare, in_list};
use super::conditional::common_type;
use super::operators::no_operator;
use super::room::{check_column, check_elements, check_value};
use super::types::{array_of, base, common};
use super::{Coercion, Operand};

/// `ARRAY[elements]`. Inside a cast to an array type, `element` is the type of that one's elements.
pub(crate) fn construct(elements: Vec<Operand>, element: Option<&SqlType>) -> Result<Operand> {
    let (element, coercion) = match element {
        Some(element) => (element.clone(), Coercion::Explicit),
        None if elements.is_empty() => {
            return Err(Error::new(
                SqlState::INDETERMINATE_DATATYPE,
                "cannot determine type of empty array",
            )
            .with_hint("Cast it, as in ARRAY[]::integer[]."));
        }
        None => (common_type("ARRAY", &elements)?, Coercion::Implicit),
    };
    let ty = array_of(element.clone())?;
    if elements.is_empty() {
        return Operand::Literal(Some("{}".into())).coerce(&ty);
    }
    let elements = elements.into_iter().map(|it| it.cast(&element, coercion));
    apply("array", elements.collect::<Result<Vec<_>>>()?, ty, |columns| {
        let sources: Vec<_> = columns.iter().collect();
        gather(&sources, columns[0].len(), None, |row, picks| {
            picks.extend((0..columns.len()).map(|column| (column, row)));
        })
    })
}

/// A column of arrays whose elements `pick(row, picks)` chooses, as (source, index) pairs.
pub(super) fn gather(
    sources: &[&ArrayRef],
    rows: usize,
    nulls: Option<NullBuffer>,
    pick: impl Fn(usize, &mut Vec<(usize, usize)>),
) -> Result<ArrayRef> {
    let offsets: Option<Vec<_>> = sources.iter().map(|source| byte_offsets(source)).collect();
    let (mut picks, mut bytes) = (Vec::new(), 0);
    let lengths = (0..rows).map(|row| {
        let before = picks.len();
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            pick(row, &mut picks);
        }
        check_elements(picks.len() - before, picks.len())?;
        if let Some(offsets) = &offsets {
            let size = |&(from, at): &(usize, usize)| offsets[from][at + 1] - offsets[from][at];
            let own = picks[before..].iter().map(|pick| size(pick) as usize).sum();
            bytes += own;
            check_value(own).and(check_column(bytes))?;
        }
        Ok(picks.len() - before)
    });
    let offsets = OffsetBuffer::from_lengths(lengths.collect::<Result<Vec<_>>>()?);
    let sources: Vec<&dyn Array> = sources.iter().map(|source| source.as_ref()).collect();
    let elements = interleave(&sources, &picks)?;
    let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, offsets, elements, nulls)?))
}

/// Where each value starts, in a column of text or byte strings.
pub(super) fn byte_offsets(column: &ArrayRef) -> Option<&[i32]> {
    let of_text = column.as_string_opt::<i32>().map(|it| it.value_offsets());
    of_text.or_else(|| Some(column.as_binary_opt::<i32>()?.value_offsets()))
}

/// Converts the elements of a column of arrays. A slice of a column still holds the elements of the
/// other rows, which must not be the cause of an error, so they are left out first.
pub(super) fn map_elements(
    input: &ArrayRef,
    convert: impl Fn(&ArrayRef) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let own = take(input, &UInt32Array::from_iter_values(0..input.len() as u32), None)?;
    let (_, offsets, elements, nulls) = own.as_list::<i32>().clone().into_parts();
    let elements = convert(&elements)?;
    let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, offsets, elements, nulls)?))
}

/// Where the elements of a row are among those of its column; nowhere if it is NULL.
pub(super) fn extent(arrays: &ListArray, row: usize) -> Range<usize> {
    let offsets = arrays.value_offsets();
    if arrays.is_null(row) { 0..0 } else { offsets[row] as usize..offsets[row + 1] as usize }
}

fn element_type(array: &Operand) -> Option<SqlType> {
    match array.ty()? {
        SqlType::Array(element) => Some((**element).clone()),
        _ => None,
    }
}

fn subscripted(array: &Operand) -> Result<SqlType> {
    element_type(array).ok_or_else(|| {
        Error::new(
            SqlState::DATATYPE_MISMATCH,
            format!(
                "cannot subscript type {} because it does not support subscripting",
                array.type_name()
            ),
        )
    })
}

fn position(index: Operand) -> Result<Operand> {
    Ok(Operand::Typed(
        index.argument_of("an array subscript", &SqlType::Integer)?,
        SqlType::Integer,
    ))
}

/// `array[index]`, counted from 1; NULL outside the array.
pub(crate) fn element(array: Operand, index: Operand) -> Result<Operand> {
    if array.ty() == Some(&SqlType::Jsonb) {
        let step = construct(vec![index], Some(&SqlType::Text))?;
        return super::json::extract(array, &sqlparser::ast::BinaryOperator::HashArrow, step);
    }
    let ty = subscripted(&array)?;
    apply("subscript", [array, position(index)?], ty, |columns| {
        let arrays = columns[0].as_list::<i32>();
        let picks =
            columns[1].as_primitive::<Int32Type>().iter().enumerate().map(|(row, index)| {
                let skipped = usize::try_from(index?).ok()?.checked_sub(1)?;
                extent(arrays, row).nth(skipped).map(|at| at as u32)
            });
        Ok(take(arrays.values(), &picks.collect::<UInt32Array>(), None)?)
    })
}

/// `array[first:last]`.
pub(crate) fn slice(
    array: Operand,
    first: Option<Operand>,
    last: Option<Operand>,
) -> Result<Operand> {
    let ty = array_of(subscripted(&array)?)?;
    let bound = |given: Option<Operand>, or: i32| {
        position(given.unwrap_or(Operand::constant(or, SqlType::Integer)))
    };
    apply("slice", [array, bound(first, 1)?, bound(last, i32::MAX)?], ty, |columns| {
        let arrays = columns[0].as_list::<i32>();
        let (first, last) = (values::<i32>(&columns[1]), values::<i32>(&columns[2]));
        let bounds = NullBuffer::union(columns[1].nulls(), columns[2].nulls());
        let nulls = NullBuffer::union(arrays.nulls(), bounds.as_ref());
        gather(&[arrays.values()], arrays.len(), nulls, |row, picks| {
            let kept = extent(arrays, row).take(last[row].max(0) as usize);
            picks.extend(kept.skip(first[row].max(1) as usize - 1).map(|at| (0, at)));
        })
    })
}

/// Two operands, at least one of them an array, as arrays of one type.
pub(super) fn alike(
    left: Operand,
    symbol: &str,
    right: Operand,
) -> Result<([Operand; 2], SqlType)> {
    let ty = match (left.ty(), right.ty()) {
        (Some(left), Some(right)) => common(left, right),
        (known, other) => known.or(other).map(base),
    };
    match ty {
        Some(ty @ SqlType::Array(_)) => Ok(([left.coerce(&ty)?, right.coerce(&ty)?], ty)),
        _ => Err(no_operator(&left, symbol, &right)),
    }
}

/// `left || right`, where one side may be a single element. A NULL array counts as empty.
pub(super) fn concatenate(left: Operand, right: Operand) -> Result<Operand> {
    let as_array = |side: Operand| match side.ty() {
        None | Some(SqlType::Array(_)) => Ok(side),
        Some(_) => construct(vec![side], None),
    };
    let (sides, ty) = alike(as_array(left)?, "||", as_array(right)?)?;
    apply("||", sides, ty, |columns| {
        let sides = [columns[0].as_list::<i32>(), columns[1].as_list::<i32>()];
        let nulls = sides[0]
            .nulls()
            .zip(sides[1].nulls())
            .map(|(a, b)| NullBuffer::new(a.inner() | b.inner()));
        gather(&sides.map(ListArray::values), sides[0].len(), nulls, |row, picks| {
            for (source, side) in sides.iter().enumerate() {
                picks.extend(extent(side, row).map(|at| (source, at)));
            }
        })
    })
}

/// `left < right` and its kin. DataFusion's would put a NULL element first, and not last.
pub(super) fn compare_arrays(left: Operand, operator: Operator, right: Operand) -> Result<Operand> {
    let (sides, ty) = alike(left, &operator.to_string(), right)?;
    check_order(&ty)?;
    apply(operator.to_string(), sides, SqlType::Boolean, move |columns| {
        let order = make_comparator(&columns[0], &columns[1], SortOptions::default().nulls_last())?;
        strict_bool(columns, |row| Ok(holds(operator, order(row, row))))
    })
}

fn holds(operator: Operator, order: Ordering) -> bool {
    match operator {
        Operator::Eq => order.is_eq(),
        Operator::NotEq => order.is_ne(),
        Operator::Lt => order.is_lt(),
        Operator::LtEq => order.is_le(),
        Operator::Gt => order.is_gt(),
        _ => order.is_ge(),
    }
}

/// `left @> right`.
pub(super) fn contains(left: Operand, right: Operand) -> Result<Operand> {
    share(left, "@>", right, true)
}

/// `left && right`.
pub(super) fn overlaps(left: Operand, right: Operand) -> Result<Operand> {
    share(left, "&&", right, false)
}

/// Whether `left` has all of the elements of `right`, or else any. NULL equals no element.
fn share(left: Operand, symbol: &'static str, right: Operand, all: bool) -> Result<Operand> {
    let (sides, ty) = alike(left, symbol, right)?;
    check_equality(&ty)?;
    apply(symbol, sides, SqlType::Boolean, move |columns| {
        let (left, right) = (columns[0].as_list::<i32>(), columns[1].as_list::<i32>());
        let order = make_comparator(left.values(), right.values(), SortOptions::default())?;
        let results = (0..left.len()).map(|row| {
            let is_found = |at| {
                right.values().is_valid(at) && extent(left, row).any(|own| order(own, at).is_eq())
            };
            let mut wanted = extent(right, row);
            (left.is_valid(row) && right.is_valid(row))
                .then(|| if all { wanted.all(is_found) } else { wanted.any(is_found) })
        });
        Ok(Arc::new(results.collect::<BooleanArray>()))
    })
}

/// `value <operator> ANY (array)`.
pub(crate) fn any(value: Operand, operator: Operator, array: Operand) -> Result<Operand> {
    let like = element_type(&array).or(value.ty().cloned()).unwrap_or(SqlType::Text);
    let (value, array) = (value.or_like(&like)?, array.or_like(&array_of(like)?)?);
    let Some(element) = element_type(&array) else {
        return Err(Error::new(
            SqlState::WRONG_OBJECT_TYPE,
            "op ANY/ALL (array) requires array on right side",
        ));
    };
    if let Some(ScalarValue::List(constant)) = array.value()
        && constant.is_valid(0)
    {
        let elements = constant.value(0);
        let items = (0..elements.len())
            .map(|at| Operand::first_of(&elements.slice(at, 1), element.clone()));
        return Ok(Operand::boolean(match operator {
            Operator::Eq => in_list(value, items.collect::<Result<_>>()?)?,
            _ => any_of(
                items
                    .map(|item| compare(value.repeat()?, operator, item?))
                    .collect::<Result<_>>()?,
            ),
        }));
    }
    let Some(ty) = value.ty().and_then(|ty| common(ty, &element)) else {
        return Err(no_operator(
            &value,
            &operator.to_string(),
            &Operand::Literal(None).or_like(&element)?,
        ));
    };
    let ty_of_array = array_of(ty.clone())?;
    let name = format!("{} ANY", operator.to_string().replace("!=", "<>"));
    if ty != SqlType::Jsonb || !matches!(operator, Operator::Eq | Operator::NotEq) {
        check_order(&ty_of_array)?;
    }
    apply(
        name,
        [value.coerce(&ty)?, array.coerce(&ty_of_array)?],
        SqlType::Boolean,
        move |columns| {
            let (value, arrays) = (&columns[0], columns[1].as_list::<i32>());
            let order = make_comparator(value, arrays.values(), SortOptions::default())?;
            let results = (0..value.len()).map(|row| {
                let mut result = arrays.is_valid(row).then_some(false);
                for at in extent(arrays, row) {
                    if value.is_null(row) || arrays.values().is_null(at) {
                        result = None;
                    } else if holds(operator, order(row, at)) {
                        return Some(true);
                    }
                }
                result
            });
            Ok(Arc::new(results.collect::<BooleanArray>()))
        },
    )
}
