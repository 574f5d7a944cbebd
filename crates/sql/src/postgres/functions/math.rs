//! Mathematical functions, but for [rounding](super::rounding).
//!
//! Roots, powers and logarithms are computed in double precision also for numeric arguments, and
//! then have 15 significant digits.

use std::f64::consts::{LN_2, PI};

use arrow::array::ArrayRef;
use arrow::datatypes::{Decimal128Type, Float64Type};
use freshet_types::SqlType::{BigInt, Double, Integer, Numeric, SmallInt};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{Overload, borrowed, call, kernel, rewrite};
use crate::postgres::arithmetic::{Arithmetic, check_float};
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict, values};
use crate::postgres::{Coercion, Operand, cast, library, numeric};

pub const NUMERIC: SqlType = Numeric(None);
const WHOLE: SqlType = Numeric(Some((SqlType::MAX_PRECISION, 0)));
const RADIANS_PER_DEGREE: f64 = PI / 180.0;

/// From here on, adding 1 to a square changes nothing.
const HUGE: f64 = (1 << 28) as f64;

pub const FUNCTIONS: &[Overload] = &[
    kernel("sign", &[Double], Double, |columns| {
        each(columns, |x| Ok(f64::from(i8::from(x > 0.0) - i8::from(x < 0.0))))
    }),
    rewrite("sign", &[NUMERIC], |arguments| {
        call("sign", as_doubles(arguments)?)?
            .cast(&SmallInt, Coercion::Explicit)?
            .coerce(&Numeric(Some((1, 0))))
    }),
    kernel("factorial", &[BigInt], WHOLE, factorial),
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
    kernel("exp", &[Double], Double, |columns| exp(columns, false)),
    rewrite("exp", &[NUMERIC], |arguments| vanishing("exp", arguments, exp)),
    kernel("ln", &[Double], Double, |columns| each(columns, |x| Ok(positive(x)?.ln()))),
    rewrite("ln", &[NUMERIC], |arguments| through_doubles("ln", arguments)),
    kernel("log10", &[Double], Double, |columns| each(columns, |x| Ok(positive(x)?.log10()))),
    rewrite("log10", &[NUMERIC], |arguments| through_doubles("log10", arguments)),
    rewrite("log", &[Double], |arguments| call("log10", arguments)),
    rewrite("log", &[NUMERIC], |arguments| call("log10", arguments)),
    rewrite("log", &[NUMERIC, NUMERIC], logarithm),
    kernel("power", &[Double, Double], Double, |columns| power(columns, false)),
    rewrite("power", &[NUMERIC, NUMERIC], |arguments| vanishing("power", arguments, power)),
    rewrite("pow", &[Double, Double], |arguments| call("power", arguments)),
    rewrite("pow", &[NUMERIC, NUMERIC], |arguments| call("power", arguments)),
    kernel("sin", &[Double], Double, |columns| within_domain(columns, f64::sin)),
    kernel("cos", &[Double], Double, |columns| within_domain(columns, f64::cos)),
    kernel("tan", &[Double], Double, |columns| within_domain(columns, f64::tan)),
    kernel("cot", &[Double], Double, |columns| within_domain(columns, |x| x.tan().recip())),
    kernel("asin", &[Double], Double, |columns| within_domain(columns, f64::asin)),
    kernel("acos", &[Double], Double, |columns| within_domain(columns, f64::acos)),
    kernel("asinh", &[Double], Double, |columns| within_domain(columns, asinh)),
    kernel("acosh", &[Double], Double, |columns| within_domain(columns, acosh)),
    kernel("atanh", &[Double], Double, |columns| within_domain(columns, atanh)),
    borrowed("atan", &[Double]),
    borrowed("atan2", &[Double, Double]),
    borrowed("sinh", &[Double]),
    borrowed("cosh", &[Double]),
    borrowed("tanh", &[Double]),
    kernel("degrees", &[Double], Double, |columns| {
        each(columns, |x| check_float(x / RADIANS_PER_DEGREE, x.is_infinite(), x == 0.0))
    }),
    kernel("radians", &[Double], Double, |columns| {
        each(columns, |x| check_float(x * RADIANS_PER_DEGREE, x.is_infinite(), x == 0.0))
    }),
];

/// A column of what `compute` makes of each double.
pub fn each(columns: &[ArrayRef], compute: impl Fn(f64) -> Result<f64>) -> Result<ArrayRef> {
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

/// Rust's overflows for the largest numbers.
fn asinh(x: f64) -> f64 {
    if x.abs() >= HUGE { (x.abs().ln() + LN_2).copysign(x) } else { x.asinh() }
}

/// Rust's overflows too, and loses digits near 1.
fn acosh(x: f64) -> f64 {
    match x - 1.0 {
        above @ 0.0..=1.0 => (above + (2.0 * above + above * above).sqrt()).ln_1p(),
        _ if x >= HUGE => x.ln() + LN_2,
        _ => x.acosh(),
    }
}

/// Rust's loses digits near -1.
fn atanh(x: f64) -> f64 {
    x.abs().atanh().copysign(x)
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

fn exp(columns: &[ArrayRef], may_vanish: bool) -> Result<ArrayRef> {
    each(columns, |x| check_float(x.exp(), x.is_infinite(), x.is_infinite() || may_vanish))
}

fn power(columns: &[ArrayRef], may_vanish: bool) -> Result<ArrayRef> {
    let (bases, exponents) = (values::<f64>(&columns[0]), values::<f64>(&columns[1]));
    strict::<Float64Type>(columns, &Double, |row| match (bases[row], exponents[row]) {
        (0.0, ..0.0) => Err(bad_power("zero raised to a negative power is undefined")),
        (..0.0, exponent) if exponent.floor() < exponent => Err(bad_power(
            "a negative number raised to a non-integer power yields a complex result",
        )),
        (base, exponent) => {
            let is_infinite = base.is_infinite() || exponent.is_infinite();
            check_float(base.powf(exponent), is_infinite, is_infinite || base == 0.0 || may_vanish)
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

fn as_doubles(arguments: Vec<Operand>) -> Result<Vec<Operand>> {
    arguments.into_iter().map(|argument| argument.coerce(&Double)).collect()
}

fn through_doubles(name: &str, arguments: Vec<Operand>) -> Result<Operand> {
    call(name, as_doubles(arguments)?)?.cast(&NUMERIC, Coercion::Assignment)
}

/// A function of numerics whose result is zero where that of doubles would be an underflow.
fn vanishing(
    name: &str,
    arguments: Vec<Operand>,
    compute: fn(&[ArrayRef], bool) -> Result<ArrayRef>,
) -> Result<Operand> {
    apply(name, as_doubles(arguments)?, NUMERIC, move |columns| {
        cast::column(&compute(columns, true)?, &Double, &NUMERIC, false)
    })
}

/// `log(base, x)`.
fn logarithm(arguments: Vec<Operand>) -> Result<Operand> {
    let mut logarithms = as_doubles(arguments)?.into_iter().rev().map(|it| call("ln", vec![it]));
    let mut next = || logarithms.next().unwrap_or(Ok(Operand::Literal(None)));
    Arithmetic::Divide.apply(next()?, next()?)?.cast(&NUMERIC, Coercion::Assignment)
}
