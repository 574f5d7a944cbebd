//! Conversions between types: which are allowed where, and what they compute.
//!
//! Whatever goes to or from text uses the same readers and writers as `COPY`, so a value has one
//! text form everywhere.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array};
use arrow::compute::cast as arrow_cast;
use arrow::datatypes::{DataType, Decimal128Type, Float32Type, Float64Type, Int64Type};
use datafusion::logical_expr::{self as logical, Expr};
use freshet_types::{Error, Result, SqlState, SqlType, text};

use super::arithmetic::{check_float, out_of_range};
use super::arrays::map_elements;
use super::builtin::apply;
use super::kernel::{strict, strict_text, strings, values};
use super::numeric::{self, Digits, Fit};
use super::types::{base, is_float, is_integer, is_number, is_string, rank};
use super::{Operand, datetime, system};

/// Where a conversion happens. Each place allows all that the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Coercion {
    /// For the argument of an operator or function.
    Implicit,
    /// For a value stored in a column.
    Assignment,
    /// In `CAST` or `::`.
    Explicit,
}

impl Coercion {
    pub(super) fn allows(self, source: &SqlType, target: &SqlType) -> bool {
        Self::needed(source, target).is_some_and(|needed| needed <= self)
    }

    fn needed(source: &SqlType, target: &SqlType) -> Option<Self> {
        use SqlType::*;
        Some(match (source, target) {
            (Array(source), Array(target)) => return Self::needed(source, target),
            _ if base(source) == base(target) => Self::Implicit,
            (System(_), _) | (_, System(_)) => return system::cast::needed(source, target),
            _ if let (Some(from), Some(to)) = (rank(source), rank(target))
                && from.0 == to.0 =>
            {
                if from <= to {
                    Self::Implicit
                } else {
                    Self::Assignment
                }
            }
            (Timestamp | TimestampTz, Time) | (Json, Jsonb) | (Jsonb, Json) => Self::Assignment,
            (_, Text | Varchar(_)) => Self::Assignment,
            (Text | Varchar(_), _) | (Integer, Boolean) | (Boolean, Integer) => Self::Explicit,
            (Jsonb, _) if is_number(target) || *target == Boolean => Self::Explicit,
            _ => return None,
        })
    }
}

/// Converts `expr` from `source` to `target`.
pub(super) fn convert(
    expr: Expr,
    source: SqlType,
    target: &SqlType,
    coercion: Coercion,
) -> Result<Operand> {
    if !coercion.allows(&source, target) {
        let message = format!("cannot cast type {} to {}", base(&source), base(target));
        return Err(Error::new(SqlState::CANNOT_COERCE, message));
    }
    if changes_nothing(&source, target) {
        return Ok(Operand::Typed(expr, target.clone()));
    }
    // DataFusion sees through its own cast, and so still finds `key = $1` behind a wider `$1`.
    let widens = is_integer(&source) && is_integer(target) && rank(&source) < rank(target);
    if widens && expr.as_literal().is_none() {
        return Ok(Operand::Typed(logical::cast(expr, target.arrow()), target.clone()));
    }
    let truncates =
        coercion == Coercion::Explicit && matches!(target.scalar(), SqlType::Varchar(Some(_)));
    if datetime::cast_needs_zone(&source, target) {
        return datetime::cast_in_zone(Operand::Typed(expr, source), target, truncates);
    }
    let name = if truncates { "truncating_cast" } else { "cast" };
    let (operand, to) = (Operand::Typed(expr, source.clone()), target.clone());
    apply(name, [operand], target.clone(), move |columns| {
        column(&columns[0], &source, &to, truncates)
    })
}

fn changes_nothing(source: &SqlType, target: &SqlType) -> bool {
    use SqlType::*;
    match (source, target) {
        (Array(source), Array(target)) => changes_nothing(source, target),
        (Text | Varchar(_) | Json | Jsonb, Text | Varchar(None)) | (Jsonb, Json) => true,
        (Varchar(Some(source)), Varchar(Some(target))) => source <= target,
        (System(_), Text | Varchar(None)) | (_, &SqlType::NAME) if is_string(source) => true,
        (Numeric(_), Numeric(_)) => source.arrow() == target.arrow(),
        _ => source == target,
    }
}

/// Converts a column. With `truncates`, text too long for a `varchar(n)` is cut and not refused.
pub(super) fn column(
    input: &ArrayRef,
    source: &SqlType,
    target: &SqlType,
    truncates: bool,
) -> Result<ArrayRef> {
    use SqlType::*;
    match (source, target) {
        _ if changes_nothing(source, target) => Ok(Arc::clone(input)),
        (Array(source), Array(target)) => {
            map_elements(input, |elements| column(elements, source, target, truncates))
        }
        (Text | Varchar(_), Array(_)) if truncates => {
            let whole = base(target);
            column(&through_text(input, source, &whole)?, &whole, target, truncates)
        }
        (Text | Varchar(_), Varchar(Some(length))) if truncates => {
            truncate(input, *length as usize)
        }
        (_, Varchar(Some(_))) if !is_string(source) => {
            column(&column(input, source, &Text, false)?, &Text, target, truncates)
        }
        (Boolean, Text | Varchar(_)) => {
            let words =
                input.as_boolean().iter().map(|it| it.map(|it| if it { "true" } else { "false" }));
            Ok(Arc::new(words.collect::<arrow::array::StringArray>()))
        }
        (Integer, Boolean) | (Boolean, Integer) => Ok(arrow_cast(input, &target.arrow())?),
        (System(_), _) | (_, System(_))
            if let Some(converted) = system::cast::column(input, source, target, truncates) =>
        {
            converted
        }
        (Jsonb, _) if is_number(target) || *target == Boolean => from_jsonb(input, target),
        _ if is_number(source) && is_number(target) => number(input, source, target),
        (
            Date | Time | Timestamp | TimestampTz | Interval,
            Date | Time | Timestamp | TimestampTz | Interval,
        ) => datetime::convert(input, source, target),
        _ => through_text(input, source, target),
    }
}

fn number(input: &ArrayRef, source: &SqlType, target: &SqlType) -> Result<ArrayRef> {
    let columns = std::slice::from_ref(input);
    let narrow =
        |wide: ArrayRef| freshet_types::conform(&wide, target).map_err(|_| out_of_range(target));
    match (source, target) {
        (_, SqlType::Numeric(_)) if is_float(source) => float_to_numeric(input, source, target),
        (_, SqlType::Numeric(_)) => {
            let (from, to, fit) =
                (Digits::of(source).scale, Digits::of(target).scale, Fit::of(target));
            let unscaled = unscaled(input)?;
            if from == to && Digits::of(source).whole <= Digits::of(target).whole {
                let same = Decimal128Array::new(unscaled, input.nulls().cloned());
                return Ok(Arc::new(same.with_data_type(target.arrow())));
            }
            strict::<Decimal128Type>(columns, target, |row| {
                fit.check(numeric::rescale(unscaled[row], from, to))
            })
        }
        (SqlType::Numeric(_), SqlType::Double) => numeric_to_double(input, source),
        (SqlType::Numeric(_), SqlType::Real) => through_text(input, source, target),
        (SqlType::Numeric(_), _) => {
            let (unscaled, scale) = (values::<i128>(input), Digits::of(source).scale);
            narrow(strict::<Int64Type>(columns, &SqlType::BigInt, |row| {
                let whole = numeric::rescale(unscaled[row], scale, 0).to_i128();
                whole.and_then(|it| it.try_into().ok()).ok_or_else(|| out_of_range(target))
            })?)
        }
        (SqlType::Double, SqlType::Real) => {
            let doubles = values::<f64>(input);
            strict::<Float32Type>(columns, target, |row| {
                let (wide, real) = (doubles[row], doubles[row] as f32);
                check_float(real.into(), wide.is_infinite(), wide == 0.0).map(|_| real)
            })
        }
        _ if is_float(source) && is_integer(target) => {
            let doubles = values::<f64>(&arrow_cast(input, &DataType::Float64)?);
            narrow(strict::<Int64Type>(columns, &SqlType::BigInt, |row| {
                let whole = doubles[row].round_ties_even();
                let fits = (i64::MIN as f64..i64::MAX as f64).contains(&whole);
                if fits { Ok(whole as i64) } else { Err(out_of_range(target)) }
            })?)
        }
        _ => narrow(Arc::clone(input)),
    }
}

/// The digits of an integer or numeric column, without the point.
pub(super) fn unscaled(input: &ArrayRef) -> Result<arrow::buffer::ScalarBuffer<i128>> {
    if let DataType::Decimal128(..) = input.data_type() {
        return Ok(values(input));
    }
    Ok(values::<i64>(&arrow_cast(input, &DataType::Int64)?)
        .iter()
        .map(|it| i128::from(*it))
        .collect())
}

fn numeric_to_double(input: &ArrayRef, source: &SqlType) -> Result<ArrayRef> {
    let (unscaled, scale) = (values::<i128>(input), Digits::of(source).scale);
    let unit = numeric::ten_to(scale) as f64;
    let mut digits = String::new();
    strict::<Float64Type>(std::slice::from_ref(input), &SqlType::Double, |row| {
        // One division is correctly rounded as long as both its operands are exact.
        if unscaled[row].unsigned_abs() < 1 << f64::MANTISSA_DIGITS && scale <= 22 {
            return Ok(unscaled[row] as i64 as f64 / unit);
        }
        digits.clear();
        std::fmt::write(&mut digits, format_args!("{}e-{scale}", unscaled[row]))
            .map_err(|_| numeric::overflow())?;
        digits.parse().map_err(|_| numeric::overflow())
    })
}

/// Keeps the digits that the float is sure of, as PostgreSQL does: 15 of a double, 6 of a real.
fn float_to_numeric(input: &ArrayRef, source: &SqlType, target: &SqlType) -> Result<ArrayRef> {
    use std::io::Write;
    let decimals = if *source == SqlType::Real { f32::DIGITS } else { f64::DIGITS } as usize - 1;
    let doubles = arrow_cast(input, &DataType::Float64)?;
    let doubles = doubles.as_primitive::<Float64Type>();
    read_each(input, target, |row, text| match doubles.value(row) {
        value if value.is_finite() => Ok(write!(text, "{value:.decimals$e}")?),
        _ => Err(Error::unsupported("cannot convert NaN or infinity to numeric")),
    })
}

fn from_jsonb(input: &ArrayRef, target: &SqlType) -> Result<ArrayRef> {
    let wanted = if *target == SqlType::Boolean { "boolean" } else { "number" };
    if let Some(kind) =
        strings(input).iter().flatten().map(super::json::kind).find(|it| *it != wanted)
    {
        let message = format!("cannot cast jsonb {kind} to type {}", base(target));
        return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
    }
    if !is_integer(target) {
        return through_text(input, &SqlType::Text, target);
    }
    let whole = Digits { whole: SqlType::MAX_PRECISION.into(), scale: 0 }.ty();
    number(&through_text(input, &SqlType::Text, &whole)?, &whole, target)
}

fn through_text(input: &ArrayRef, source: &SqlType, target: &SqlType) -> Result<ArrayRef> {
    let writer = text::Writer::new(input, source)?;
    read_each(input, target, |row, text| {
        writer.write(row, text);
        Ok(())
    })
}

/// Reads as `target` what `write` writes for each row of `input` that is not NULL.
fn read_each(
    input: &ArrayRef,
    target: &SqlType,
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let mut reader = text::Reader::new(target, input.len());
    let mut text = Vec::new();
    for row in 0..input.len() {
        if input.is_null(row) {
            reader.push_null();
        } else {
            text.clear();
            write(row, &mut text)?;
            reader.push(&text)?;
        }
    }
    Ok(reader.finish())
}

fn truncate(input: &ArrayRef, length: usize) -> Result<ArrayRef> {
    strict_text(input.len(), std::slice::from_ref(input), |row, out| {
        let text = strings(input).value(row);
        let end = text.char_indices().nth(length).map_or(text.len(), |(end, _)| end);
        out.extend_from_slice(&text.as_bytes()[..end]);
        Ok(true)
    })
}
