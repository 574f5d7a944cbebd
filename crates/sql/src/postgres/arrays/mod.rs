//! One-dimensional arrays: building them, subscripts, slices and `||`.

mod compare;
mod elements;

use arrow::array::{Array, AsArray, ListArray, UInt32Array};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use arrow::datatypes::Int32Type;
use freshet_types::{Error, Result, SqlState, SqlType};

pub(crate) use self::compare::any;
pub(super) use self::compare::{compare_arrays, contains, overlaps};
pub(super) use self::elements::{byte_offsets, extent, gather, map_elements};
use super::builtin::apply;
use super::conditional::common_type;
use super::kernel::values;
use super::operators::no_operator;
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
