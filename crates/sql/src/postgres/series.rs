//! Functions that return sets. Each yields an array for a row, which the planner then unnests.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType, ListArray, PrimitiveArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{Decimal128Type, Field, Int32Type, Int64Type, IntervalMonthDayNano};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::conditional::common_type;
use super::functions::{self, no_function};
use super::kernel::{retype, values};
use super::types::{array_of, is_float, is_number};
use super::{Coercion, Operand, datetime, json, pattern};

/// The most values that `generate_series` builds for one batch of rows. A series of integers with
/// constant bounds, in `FROM`, is streamed and has no such limit.
const MAX_SERIES_VALUES: usize = 10_000_000;

/// Whether `name` is that of a function that returns a set.
pub(crate) fn returns_set(name: &str) -> bool {
    const NAMES: [&str; 6] = [
        "unnest",
        "generate_series",
        "generate_subscripts",
        "string_to_table",
        "regexp_matches",
        "regexp_split_to_table",
    ];
    NAMES.contains(&name) || json_set(name).is_some()
}

/// Which of [`json::SETS`] it is.
fn json_set(name: &str) -> Option<&str> {
    let (ty, set) = name.split_once('_')?;
    (matches!(ty, "json" | "jsonb") && json::SETS.contains(&set)).then_some(set)
}

/// The array of the rows of `name(arguments)`, and the type of its elements.
pub(crate) fn rows(name: &str, arguments: Vec<Operand>) -> Result<(Operand, SqlType)> {
    let one = || Operand::constant(1, SqlType::Integer);
    match (name, arguments.as_slice()) {
        ("generate_series", _) => {
            let (arguments, ty) = series_arguments(arguments)?;
            Ok((series(arguments, ty.clone())?, ty))
        }
        ("generate_subscripts", [_, _]) => {
            rows("generate_series", vec![one(), functions::call("array_length", arguments)?])
        }
        ("string_to_table" | "regexp_split_to_table", _) => {
            Ok((functions::call(&name.replace("table", "array"), arguments)?, SqlType::Text))
        }
        ("regexp_matches", _) => pattern::all_matches(arguments),
        ("unnest", [array]) if let Some(SqlType::Array(element)) = array.ty() => {
            Ok((array.clone(), (**element).clone()))
        }
        _ => match json_set(name) {
            Some("each" | "each_text") => Err(Error::unsupported(format!(
                "{name} is supported only in FROM, since it has two columns"
            ))),
            Some(set) => json::parts(name, &arguments, set == "object_keys"),
            None => Err(no_function(name, &arguments)),
        },
    }
}

/// The name of a column, the array of its values, and their type.
type NamedColumn = (&'static str, Operand, SqlType);

/// As [`rows`], for a function that names its columns.
pub(crate) fn columns(name: &str, arguments: &[Operand]) -> Option<Result<Vec<NamedColumn>>> {
    let names: &[_] = match json_set(name)? {
        "each" | "each_text" => &["key", "value"],
        "object_keys" => return None,
        _ => &["value"],
    };
    let column = |column: &&'static str| {
        json::parts(name, arguments, *column == "key").map(|(array, ty)| (*column, array, ty))
    };
    Some(names.iter().map(column).collect())
}

/// The start, end and step of a series, and the type of its values.
pub(crate) fn series_arguments(mut arguments: Vec<Operand>) -> Result<(Vec<Operand>, SqlType)> {
    let missing = no_function("generate_series", &arguments);
    let is_time = arguments.iter().take(2).any(|it| it.ty().is_some_and(datetime::is_instant))
        || arguments.last().and_then(Operand::ty) == Some(&SqlType::Interval);
    if arguments.len() == 2 && !is_time {
        arguments.push(Operand::constant(1, SqlType::Integer));
    }
    let bounds = arguments.get(..if is_time { 2 } else { 3 }).filter(|_| arguments.len() == 3);
    let ty = match bounds.and_then(|bounds| common_type("generate_series", bounds).ok()) {
        Some(SqlType::Timestamp) => SqlType::Timestamp,
        Some(_) if is_time => SqlType::TimestampTz,
        Some(SqlType::SmallInt) => SqlType::Integer,
        Some(ty) if is_number(&ty) && !is_float(&ty) => ty,
        _ => return Err(missing),
    };
    let types = [&ty, &ty, if is_time { &SqlType::Interval } else { &ty }];
    if !arguments
        .iter()
        .zip(types)
        .all(|(argument, ty)| argument.converts_to(ty, Coercion::Implicit))
    {
        return Err(missing);
    }
    let arguments = arguments.into_iter().zip(types).map(|(argument, ty)| argument.coerce(ty));
    Ok((arguments.collect::<Result<_>>()?, ty))
}

fn series(arguments: Vec<Operand>, ty: SqlType) -> Result<Operand> {
    let result = array_of(ty.clone())?;
    datetime::apply_in_zone("generate_series", arguments, result, move |columns, zone| match ty {
        SqlType::Integer => {
            build::<Int32Type, i32>(columns, &ty, |step| step.signum().into(), i32::checked_add)
        }
        SqlType::BigInt => {
            build::<Int64Type, i64>(columns, &ty, |step| step.signum().into(), i64::checked_add)
        }
        SqlType::Numeric(_) => {
            build::<Decimal128Type, i128>(columns, &ty, i128::signum, i128::checked_add)
        }
        _ => build::<Int64Type, IntervalMonthDayNano>(
            columns,
            &ty,
            |step| datetime::length(step).signum(),
            |time, step| datetime::shift_in_zone(time, step, 1, zone.rules).ok(),
        ),
    })
}

fn build<T: ArrowPrimitiveType, Step: arrow::datatypes::ArrowNativeType>(
    columns: &[ArrayRef],
    ty: &SqlType,
    direction: fn(Step) -> i128,
    advance: impl Fn(T::Native, Step) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let (starts, ends) = (values::<T::Native>(&columns[0]), values::<T::Native>(&columns[1]));
    let steps = values::<Step>(&columns[2]);
    let (mut elements, mut lengths) = (Vec::new(), Vec::new());
    for row in 0..starts.len() {
        let before = elements.len();
        if columns.iter().all(|column| column.is_valid(row)) {
            let is_within = match direction(steps[row]) {
                0 => return Err(zero_step()),
                1 => PartialOrd::le,
                _ => PartialOrd::ge,
            };
            let all = std::iter::successors(Some(starts[row]), |last| advance(*last, steps[row]));
            elements.extend(
                all.take_while(|it| is_within(it, &ends[row])).take(MAX_SERIES_VALUES + 1 - before),
            );
        }
        if elements.len() > MAX_SERIES_VALUES {
            let message =
                format!("generate_series would yield more than {MAX_SERIES_VALUES} values");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(
                "In FROM, a series of integers with constant bounds may be of any length.",
            ));
        }
        lengths.push(elements.len() - before);
    }
    let elements = retype(&PrimitiveArray::<T>::new(elements.into(), None), ty)?;
    let item = Arc::new(Field::new_list_field(ty.arrow(), true));
    Ok(Arc::new(ListArray::try_new(item, OffsetBuffer::from_lengths(lengths), elements, None)?))
}

pub(crate) fn zero_step() -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, "step size cannot equal zero")
}
