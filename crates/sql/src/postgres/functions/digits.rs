//! Numbers for people to read: `to_char` with a template such as `FM999,990.00`, and
//! `pg_size_pretty`.

use std::io::Write;

use arrow::array::ArrayRef;
use freshet_types::SqlType::{self, BigInt, Double, Integer, Numeric, Real, Text};
use freshet_types::{Error, Result, text};

use super::number_template::Template;
use super::{Overload, kernel, rewrite};
use crate::postgres::Operand;
use crate::postgres::arithmetic::to_numeric;
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{LastParsed, strict_text, strings, values};
use crate::postgres::numeric::{self, Digits};

pub const FUNCTIONS: &[Overload] = &[
    kernel("to_char", &[Double, Text], Text, |columns| floats::<f64>(columns, f64::DIGITS)),
    kernel("to_char", &[Real, Text], Text, |columns| floats::<f32>(columns, f32::DIGITS)),
    rewrite("to_char", &[Numeric(None), Text], exact),
    rewrite("to_char", &[Integer, Text], exact),
    rewrite("to_char", &[BigInt, Text], exact),
    rewrite("pg_size_pretty", &[BigInt], size),
    rewrite("pg_size_pretty", &[Numeric(None)], size),
];

/// Prints each row's number, which `round(row, places, text)` writes with so many places at most.
fn print(
    columns: &[ArrayRef],
    round: impl Fn(usize, usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let (templates, mut template, mut number) =
        (strings(&columns[1]), LastParsed::new(), Vec::new());
    strict_text(columns[0].len(), columns, |row, out| {
        let template = template.get(templates.value(row), Template::parse)?;
        number.clear();
        round(row, template.places.unwrap_or(0), &mut number)?;
        let unsigned = number.strip_prefix(b"-");
        let mut parts = unsigned.unwrap_or(&number).split(|byte| *byte == b'.');
        let [whole, fraction] = [(); 2].map(|()| parts.next().unwrap_or_default());
        template.write(unsigned.is_some(), whole, fraction, out);
        Ok(true)
    })
}

/// A float shows only the digits that it is sure of.
fn floats<T: arrow::datatypes::ArrowNativeType + Into<f64>>(
    columns: &[ArrayRef],
    sure: u32,
) -> Result<ArrayRef> {
    let numbers = values::<T>(&columns[0]);
    print(columns, |row, places, out| {
        let number: f64 = numbers[row].into();
        if !number.is_finite() {
            return Err(Error::unsupported("to_char is not supported for NaN and infinity"));
        }
        write!(out, "{:.0}", number.abs())?;
        let places = places.min((sure as usize).saturating_sub(out.len()));
        out.clear();
        Ok(write!(out, "{number:.places$}")?)
    })
}

fn exact(mut arguments: Vec<Operand>) -> Result<Operand> {
    let (number, ty): (_, SqlType) = to_numeric(arguments.remove(0))?;
    let scale = Digits::of(&ty).scale;
    apply("to_char", [number, arguments.remove(0)], Text, move |columns| {
        let numbers = values::<i128>(&columns[0]);
        print(columns, |row, places, out| {
            let kept = places.min(scale as usize);
            let rounded = numeric::rescale(numbers[row], scale, kept as i32).as_i128();
            out.extend((rounded < 0).then_some(b'-'));
            write!(out, "{:01$}", rounded.unsigned_abs(), kept + 1)?;
            out.insert(out.len() - kept, b'.');
            out.resize(out.len() + places - kept, b'0');
            Ok(())
        })
    })
}

/// Each unit is used up to 10,240 of it, and halves round away from zero. Only bytes keep a fraction.
fn size(mut arguments: Vec<Operand>) -> Result<Operand> {
    const UNITS: [&str; 6] = ["bytes", "kB", "MB", "GB", "TB", "PB"];
    let (number, ty): (_, SqlType) = to_numeric(arguments.remove(0))?;
    let one = 10_u128.pow(Digits::of(&ty).scale as u32);
    apply("pg_size_pretty", [number], Text, move |columns| {
        let (sizes, as_given) = (values::<i128>(&columns[0]), text::Writer::new(&columns[0], &ty)?);
        strict_text(sizes.len(), columns, |row, out| {
            let bytes = sizes[row].unsigned_abs() / one;
            let count = |unit: usize| ((bytes << 1 >> (10 * unit)) + 1) >> 1;
            let unit = (0..UNITS.len()).find(|it| count(*it) < 10_240).unwrap_or(UNITS.len() - 1);
            match unit {
                0 => as_given.write(row, out),
                _ => write!(out, "{}{}", if sizes[row] < 0 { "-" } else { "" }, count(unit))?,
            }
            write!(out, " {}", UNITS[unit])?;
            Ok(true)
        })
    })
}
