//! `width_bucket`: which bar of a histogram a value falls in.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use freshet_types::SqlType::{self, Double, Integer, Numeric};
use freshet_types::{Error, Result, SqlState};

use super::{Overload, kernel, rewrite};
use crate::postgres::arithmetic::out_of_range;
use crate::postgres::builtin::apply;
use crate::postgres::compare::{check_order, comparator};
use crate::postgres::conditional::common_type;
use crate::postgres::kernel::{strict, values};
use crate::postgres::{Operand, arrays, numeric};

pub const FUNCTIONS: &[Overload] = &[
    kernel("width_bucket", &[Double, Double, Double, Integer], Integer, floats),
    rewrite("width_bucket", &[Numeric(None), Numeric(None), Numeric(None), Integer], exact),
];

/// The bucket of `value` among `count` from `first` to `last`. Where it is between them, `before`
/// tells how many whole buckets come before it.
fn bucket<T: PartialOrd>(
    [value, first, last]: [T; 3],
    count: i32,
    before: impl FnOnce() -> i32,
) -> Result<i32> {
    let Some(direction) = first.partial_cmp(&last).filter(|it| it.is_ne()) else {
        return Err(invalid("lower bound cannot equal upper bound"));
    };
    let precedes = |bound: &T| value.partial_cmp(bound) == Some(direction);
    match () {
        _ if count <= 0 => Err(invalid("count must be greater than zero")),
        _ if precedes(&first) => Ok(0),
        _ if precedes(&last) => Ok(before().min(count - 1) + 1),
        _ => count.checked_add(1).ok_or_else(|| out_of_range(&Integer)),
    }
}

fn floats(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let numbers: [_; 3] = std::array::from_fn(|at| values::<f64>(&columns[at]));
    let counts = values::<i32>(&columns[3]);
    strict::<Int32Type>(columns, &Integer, |row| {
        let all @ [value, first, last] = numbers.each_ref().map(|numbers| numbers[row]);
        if value.is_nan() || !first.is_finite() || !last.is_finite() {
            return Err(invalid("the operand cannot be NaN, and the bounds must be finite"));
        }
        bucket(all, counts[row], || {
            (f64::from(counts[row]) * (value - first) / (last - first)) as i32
        })
    })
}

fn exact(mut arguments: Vec<Operand>) -> Result<Operand> {
    let ty = common_type("width_bucket", &arguments[..3])?;
    for number in &mut arguments[..3] {
        *number = number.clone().coerce(&ty)?;
    }
    apply("width_bucket", arguments, Integer, |columns| {
        let numbers: [_; 3] = std::array::from_fn(|at| values::<i128>(&columns[at]));
        let counts = values::<i32>(&columns[3]);
        strict::<Int32Type>(columns, &Integer, |row| {
            let all @ [value, first, last] = numbers.each_ref().map(|numbers| numbers[row]);
            let from_first =
                |to, times| numeric::product(to, times) - numeric::product(first, times);
            bucket(all, counts[row], || {
                (from_first(value, counts[row].into()) / from_first(last, 1)).as_i128() as i32
            })
        })
    })
}

/// `width_bucket(value, thresholds)`, where those are in ascending order.
pub fn by_thresholds(value: &Operand, thresholds: &Operand) -> Result<Operand> {
    let like = thresholds.ty().map_or(&SqlType::Text, SqlType::scalar);
    let value = arrays::construct(vec![value.clone().or_like(like)?], None)?;
    let ([value, thresholds], ty) = arrays::alike(value, "<", thresholds.clone())?;
    check_order(&ty)?;
    let value = arrays::element(value, Operand::constant(1, Integer))?;
    apply("width_bucket", [value, thresholds], Integer, |columns| {
        let lists = columns[1].as_list::<i32>();
        let order = comparator(&columns[0], lists.values())?;
        strict::<Int32Type>(columns, &Integer, |row| {
            let thresholds = arrays::extent(lists, row);
            if thresholds.clone().any(|at| lists.values().is_null(at)) {
                let message = "thresholds array must not contain NULLs";
                return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
            }
            Ok(thresholds.take_while(|at| order(row, *at) != Ordering::Less).count() as i32)
        })
    })
}

fn invalid(message: &str) -> Error {
    Error::new(SqlState::INVALID_ARGUMENT_FOR_WIDTH_BUCKET_FUNCTION, message)
}
