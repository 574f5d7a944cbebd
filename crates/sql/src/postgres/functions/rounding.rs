//! Dropping digits: `round` and its kin, `trim_scale` and `div`. All are exact for numerics.

use arrow::datatypes::{Decimal128Type, i256};
use freshet_types::SqlType::{Double, Integer};
use freshet_types::{Error, Result, SqlType};

use super::math::{NUMERIC, each};
use super::{Overload, call, kernel, rewrite};
use crate::postgres::arithmetic::division_by_zero;
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict, values};
use crate::postgres::numeric::{self, Digits, Fit};
use crate::postgres::{Coercion, Operand};

pub const FUNCTIONS: &[Overload] = &[
    kernel("round", &[Double], Double, |columns| each(columns, |x| Ok(x.round_ties_even()))),
    rewrite("round", &[NUMERIC], |arguments| round("round", arguments)),
    rewrite("round", &[NUMERIC, Integer], |arguments| round("round", arguments)),
    kernel("trunc", &[Double], Double, |columns| each(columns, |x| Ok(x.trunc()))),
    rewrite("trunc", &[NUMERIC], |arguments| round("trunc", arguments)),
    rewrite("trunc", &[NUMERIC, Integer], |arguments| round("trunc", arguments)),
    kernel("floor", &[Double], Double, |columns| each(columns, |x| Ok(x.floor()))),
    rewrite("floor", &[NUMERIC], |arguments| round("floor", arguments)),
    kernel("ceil", &[Double], Double, |columns| each(columns, |x| Ok(x.ceil()))),
    rewrite("ceil", &[NUMERIC], |arguments| round("ceil", arguments)),
    rewrite("ceiling", &[Double], |arguments| call("ceil", arguments)),
    rewrite("ceiling", &[NUMERIC], |arguments| call("ceil", arguments)),
    rewrite("trim_scale", &[NUMERIC], trim_scale),
    rewrite("div", &[NUMERIC, NUMERIC], whole_quotient),
];

/// A bare `numeric` prints without trailing zeros.
fn trim_scale(mut arguments: Vec<Operand>) -> Result<Operand> {
    if digits_of(&arguments[0]).scale > Digits::of(&NUMERIC).scale {
        return Err(Error::unsupported("trim_scale is not supported beyond 18 decimals"));
    }
    arguments.remove(0).cast(&NUMERIC, Coercion::Explicit)
}

fn digits_of(operand: &Operand) -> Digits {
    Digits::of(operand.ty().unwrap_or(&NUMERIC))
}

/// `div(a, b)`: the quotient, cut toward zero.
fn whole_quotient(arguments: Vec<Operand>) -> Result<Operand> {
    let (dividend, divisor) = (digits_of(&arguments[0]), digits_of(&arguments[1]));
    let ty = Digits { whole: dividend.whole + divisor.scale, scale: 0 }.ty();
    apply("div", arguments, ty.clone(), move |columns| {
        let (left, right, fit) =
            (values::<i128>(&columns[0]), values::<i128>(&columns[1]), Fit::of(&ty));
        let scale = dividend.scale.max(divisor.scale);
        strict::<Decimal128Type>(columns, &ty, |row| {
            let (left, right) = (
                numeric::rescale(left[row], dividend.scale, scale),
                numeric::rescale(right[row], divisor.scale, scale),
            );
            fit.check(left.checked_div(right).ok_or_else(division_by_zero)?)
        })
    })
}

/// `round`, `trunc`, `floor` or `ceil` of a numeric, to some number of places. If that is a
/// constant it is the scale of the result.
fn round(name: &'static str, arguments: Vec<Operand>) -> Result<Operand> {
    let given = digits_of(&arguments[0]);
    let places = match arguments.get(1).map(Operand::value) {
        None => Some(0),
        Some(Some(datafusion::common::ScalarValue::Int32(places))) => *places,
        Some(_) => None,
    };
    let ty = match places {
        Some(places) => Digits { whole: given.whole + 1, scale: places }.ty(),
        None if given.whole < 20 && given.scale <= 18 || arguments[0].ty() == Some(&NUMERIC) => {
            NUMERIC
        }
        None => Digits { whole: given.whole + 1, ..given }.ty(),
    };
    let divide: fn(i128, i128) -> i256 = match name {
        "round" => |value, unit| numeric::rounded_quotient(i256::from_i128(value), unit),
        "trunc" => |value, unit| i256::from_i128(value / unit),
        "floor" => |value, unit| i256::from_i128(value.div_euclid(unit)),
        _ => |value, unit| i256::from_i128(-(-value).div_euclid(unit)),
    };
    apply(name, arguments, ty.clone(), move |columns| {
        let (input, places) = (values::<i128>(&columns[0]), columns.get(1).map(values::<i32>));
        let (scale, fit) = (Digits::of(&ty).scale, Fit::of(&ty));
        strict::<Decimal128Type>(columns, &ty, |row| {
            let places = places.as_ref().map_or(0, |places| places[row]).min(given.scale);
            if places < given.scale - i32::from(SqlType::MAX_PRECISION) {
                return Ok(0);
            }
            let kept = divide(input[row], numeric::ten_to(given.scale - places)).as_i128();
            fit.check(numeric::rescale(kept, places, scale))
        })
    })
}
