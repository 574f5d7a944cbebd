//! Mathematical functions.
//!
//! Rounding is exact for numerics. Roots, powers and logarithms are computed in double precision
//! also for numeric arguments, and then have 15 significant digits.

use arrow::array::ArrayRef;
use arrow::datatypes::{Decimal128Type, Float64Type, i256};
use freshet_types::SqlType::{BigInt, Double, Integer, Numeric, SmallInt};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{Overload, borrowed, call, kernel, rewrite};
use crate::postgres::arithmetic::{Arithmetic, check_float, division_by_zero};
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict, values};
use crate::postgres::numeric::{self, Digits, Fit};
use crate::postgres::{Coercion, Operand, library};

const NUMERIC: SqlType = Numeric(None);
const WHOLE: SqlType = Numeric(Some((SqlType::MAX_PRECISION, 0)));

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
    kernel("sign", &[Double], Double, |columns| {
        each(columns, |x| Ok(f64::from(i8::from(x > 0.0) - i8::from(x < 0.0))))
    }),
    rewrite("sign", &[NUMERIC], |arguments| {
        call("sign", as_doubles(arguments)?)?
            .cast(&SmallInt, Coercion::Explicit)?
            .coerce(&Numeric(Some((1, 0))))
    }),
    kernel("factorial", &[BigInt], WHOLE, factorial),
    rewrite("trim_scale", &[NUMERIC], trim_scale),
    rewrite("div", &[NUMERIC, NUMERIC], whole_quotient),
    rewrite("gcd", &[Integer, Integer], |arguments| {
        library::call("gcd", arguments)?.cast(&Integer, Coercion::Assignment)
    }),
    borrowed("gcd", &[BigInt, BigInt]),
    rewrite("lcm", &[Integer, Integer], |arguments| {
        library::call("lcm", arguments)?.cast(&Integer, Coercion::Assignment)
    }),
    borrowed("lcm", &[BigInt, BigInt]),
    kernel("sqrt", &[Double], Double, |columns| {
        each(columns, |x| {
            if x < 0.0 {
                Err(bad_power("cannot take square root of a negative number"))
            } else {
                Ok(x.sqrt())
            }
        })
    }),
    rewrite("sqrt", &[NUMERIC], |arguments| through_doubles("sqrt", arguments)),
    kernel("cbrt", &[Double], Double, |columns| each(columns, |x| Ok(x.cbrt()))),
    kernel("exp", &[Double], Double, |columns| {
        each(columns, |x| check_float(x.exp(), x.is_infinite(), x.is_infinite()))
    }),
    rewrite("exp", &[NUMERIC], |arguments| through_doubles("exp", arguments)),
    kernel("ln", &[Double], Double, |columns| each(columns, |x| Ok(positive(x)?.ln()))),
    rewrite("ln", &[NUMERIC], |arguments| through_doubles("ln", arguments)),
    kernel("log10", &[Double], Double, |columns| each(columns, |x| Ok(positive(x)?.log10()))),
    rewrite("log10", &[NUMERIC], |arguments| through_doubles("log10", arguments)),
    rewrite("log", &[Double], |arguments| call("log10", arguments)),
    rewrite("log", &[NUMERIC], |arguments| call("log10", arguments)),
    rewrite("log", &[NUMERIC, NUMERIC], logarithm),
    kernel("power", &[Double, Double], Double, power),
    rewrite("power", &[NUMERIC, NUMERIC], |arguments| through_doubles("power", arguments)),
    rewrite("pow", &[Double, Double], |arguments| call("power", arguments)),
    rewrite("pow", &[NUMERIC, NUMERIC], |arguments| call("power", arguments)),
    kernel("sin", &[Double], Double, |columns| within_domain(columns, f64::sin)),
    kernel("cos", &[Double], Double, |columns| within_domain(columns, f64::cos)),
    kernel("tan", &[Double], Double, |columns| within_domain(columns, f64::tan)),
    kernel("asin", &[Double], Double, |columns| within_domain(columns, f64::asin)),
    kernel("acos", &[Double], Double, |columns| within_domain(columns, f64::acos)),
    kernel("acosh", &[Double], Double, |columns| within_domain(columns, f64::acosh)),
    kernel("atanh", &[Double], Double, |columns| within_domain(columns, f64::atanh)),
    borrowed("atan", &[Double]),
    borrowed("atan2", &[Double, Double]),
    borrowed("cot", &[Double]),
    borrowed("sinh", &[Double]),
    borrowed("cosh", &[Double]),
    borrowed("tanh", &[Double]),
    borrowed("asinh", &[Double]),
    borrowed("degrees", &[Double]),
    borrowed("radians", &[Double]),
];

fn each(columns: &[ArrayRef], compute: impl Fn(f64) -> Result<f64>) -> Result<ArrayRef> {
    let input = values::<f64>(&columns[0]);
    strict::<Float64Type>(columns, &Double, |row| compute(input[row]))
}

fn within_domain(columns: &[ArrayRef], compute: fn(f64) -> f64) -> Result<ArrayRef> {
    each(columns, |x| match compute(x) {
        y if y.is_nan() && !x.is_nan() => {
            Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "input is out of range"))
        }
        y => check_float(y, true, true),
    })
}

fn positive(x: f64) -> Result<f64> {
    let what = match x {
        0.0 => "zero",
        ..0.0 => "a negative number",
        _ => return Ok(x),
    };
    Err(Error::new(
        SqlState::INVALID_ARGUMENT_FOR_LOGARITHM,
        format!("cannot take logarithm of {what}"),
    ))
}

fn bad_power(message: &str) -> Error {
    Error::new(SqlState::INVALID_ARGUMENT_FOR_POWER_FUNCTION, message)
}

fn power(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (bases, exponents) = (values::<f64>(&columns[0]), values::<f64>(&columns[1]));
    strict::<Float64Type>(columns, &Double, |row| match (bases[row], exponents[row]) {
        (0.0, ..0.0) => Err(bad_power("zero raised to a negative power is undefined")),
        (..0.0, exponent) if exponent.floor() < exponent => Err(bad_power(
            "a negative number raised to a non-integer power yields a complex result",
        )),
        (base, exponent) => {
            let is_infinite = base.is_infinite() || exponent.is_infinite();
            check_float(base.powf(exponent), is_infinite, is_infinite || base == 0.0)
        }
    })
}

fn factorial(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let counts = values::<i64>(&columns[0]);
    strict::<Decimal128Type>(columns, &WHOLE, |row| match counts[row] {
        ..0 => {
            let message = "factorial of a negative number is undefined";
            Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message))
        }
        count => (1..=count.into()).try_fold(1, i128::checked_mul).ok_or_else(numeric::overflow),
    })
}

/// A bare `numeric` prints without trailing zeros.
fn trim_scale(mut arguments: Vec<Operand>) -> Result<Operand> {
    if digits_of(&arguments[0]).scale > Digits::of(&NUMERIC).scale {
        return Err(Error::unsupported("trim_scale is not supported beyond 18 decimals"));
    }
    arguments.remove(0).cast(&NUMERIC, Coercion::Explicit)
}

fn as_doubles(arguments: Vec<Operand>) -> Result<Vec<Operand>> {
    arguments.into_iter().map(|argument| argument.coerce(&Double)).collect()
}

fn through_doubles(name: &str, arguments: Vec<Operand>) -> Result<Operand> {
    call(name, as_doubles(arguments)?)?.cast(&NUMERIC, Coercion::Assignment)
}

/// `log(base, x)`.
fn logarithm(arguments: Vec<Operand>) -> Result<Operand> {
    let mut logarithms = as_doubles(arguments)?.into_iter().rev().map(|it| call("ln", vec![it]));
    let mut next = || logarithms.next().unwrap_or(Ok(Operand::Literal(None)));
    Arithmetic::Divide.apply(next()?, next()?)?.cast(&NUMERIC, Coercion::Assignment)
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
