//! Functions that no list of parameter types describes: they take any type, any array, any number
//! of arguments, or none.

use arrow::array::{Array, ArrayRef, AsArray, Int32Array};
use datafusion::logical_expr::Operator;
use freshet_types::SqlType::{Date, Double, Integer, Text, Time, Timestamp, Uuid};
use freshet_types::{Error, Result, SqlType, text};

use crate::postgres::arithmetic::{self, Arithmetic};
use crate::postgres::builtin::{apply, strict_text, strings};
use crate::postgres::types::{catalog_type, is_number};
use crate::postgres::{Coercion, Operand, arrays, conditional, datetime, library};

/// What `version()` says. Clients read the PostgreSQL version from its start.
const VERSION: &str = concat!("PostgreSQL 15.0 (Freshet ", env!("CARGO_PKG_VERSION"), ")");

/// `name(arguments)`, if it is one of these.
pub fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
    let is_array = |operand: &Operand| matches!(operand.ty(), Some(SqlType::Array(_)));
    let all = || arguments.to_vec();
    let now_as = |ty| datetime::now().cast(ty, Coercion::Explicit);
    Some(match (name, arguments) {
        ("coalesce" | "ifnull" | "nvl", [_, ..]) => conditional::coalesce(all()),
        ("nullif", [value, other]) => conditional::null_if(value.clone(), other.clone()),
        ("greatest", [_, ..]) => conditional::extreme(Operator::Gt, all()),
        ("least", [_, ..]) => conditional::extreme(Operator::Lt, all()),
        ("abs", [value]) if value.ty().is_none_or(is_number) => arithmetic::absolute(value.clone()),
        ("abs" | "mod" | "nullif" | "concat" | "concat_ws", [] | [_])
            if name != "concat" || arguments.is_empty() =>
        {
            Err(super::no_function(name, arguments))
        }
        ("mod", [left, right]) => Arithmetic::Remainder.apply(left.clone(), right.clone()),
        ("concat", _) => join("concat", [&[Operand::text("")], arguments].concat()),
        ("concat_ws", _) => join("concat_ws", all()),
        ("pg_typeof", [value]) => Ok(Operand::text(value.type_name())),
        ("extract", [unit, source]) => datetime::extract(unit.clone(), source.clone()),
        ("date_part" | "datepart", [unit, source]) => {
            datetime::date_part(unit.clone(), source.clone())
        }
        ("make_interval", _) if arguments.len() < 7 => {
            let zeros = std::iter::repeat(Operand::constant(0, Integer));
            super::call(name, all().into_iter().chain(zeros).take(7).collect())
        }
        ("now" | "current_timestamp" | "transaction_timestamp", []) => Ok(datetime::now()),
        ("localtimestamp", []) => now_as(&Timestamp),
        ("current_date", []) => now_as(&Date),
        ("localtime" | "current_time", []) => now_as(&Time),
        ("clock_timestamp" | "statement_timestamp", []) => {
            Err(Error::unsupported(format!("{name}() is not supported")).with_hint("Use now()."))
        }
        ("version", []) => Ok(Operand::text(VERSION)),
        (
            "current_database" | "current_catalog" | "current_user" | "session_user"
            | "current_role" | "user",
            [],
        ) => Ok(Operand::text("freshet")),
        ("pi", []) => Ok(Operand::constant(std::f64::consts::PI, Double)),
        ("gen_random_uuid", []) => {
            library::call("uuid", Vec::new()).and_then(|it| it.cast(&Uuid, Coercion::Explicit))
        }
        ("cardinality", [array]) if is_array(array) => {
            measure("cardinality", all(), |length, _| Some(length))
        }
        ("array_length" | "array_upper", [array, _]) if is_array(array) => {
            measure("array_length", all(), |length, dimension| {
                (length > 0 && dimension == 1).then_some(length)
            })
        }
        ("array_lower", [array, _]) if is_array(array) => {
            measure("array_lower", all(), |length, dimension| {
                (length > 0 && dimension == 1).then_some(1)
            })
        }
        ("array_cat", [left, right]) if is_array(left) || is_array(right) => {
            arrays::concatenate(left.clone(), right.clone())
        }
        ("array_append", [array, element]) if is_array(array) => as_element(element, array)
            .and_then(|element| arrays::concatenate(array.clone(), element)),
        ("array_prepend", [element, array]) if is_array(array) => as_element(element, array)
            .and_then(|element| arrays::concatenate(element, array.clone())),
        ("array_remove", [array, element]) if is_array(array) => {
            as_element(element, array).and_then(|element| arrays::remove(array.clone(), element))
        }
        ("array_replace", [array, _, _]) if is_array(array) => {
            library::call("array_replace_all", all())
        }
        ("array_ndims", [array]) if is_array(array) => {
            measure("array_ndims", all(), |length, _| (length > 0).then_some(1))
        }
        ("array_position", [array, _] | [array, _, _]) if is_array(array) => {
            library::call(name, all()).and_then(|it| it.cast(&Integer, Coercion::Assignment))
        }
        ("array_to_string", [array, _] | [array, _, _]) if is_array(array) => {
            array_to_string(all())
        }
        (_, [value]) => value.clone().cast(
            &catalog_type(name).filter(|ty| !matches!(ty, SqlType::Numeric(_)))?,
            Coercion::Explicit,
        ),
        _ => return None,
    })
}

fn as_element(element: &Operand, array: &Operand) -> Result<Operand> {
    element.clone().or_like(array.ty().map_or(&Text, SqlType::scalar))
}

/// Writes the arguments after the first in their text forms, with the first between them. NULLs
/// are left out.
fn join(name: &'static str, mut arguments: Vec<Operand>) -> Result<Operand> {
    arguments[0] = arguments[0].clone().coerce(&Text)?;
    let types: Vec<_> = arguments[1..].iter().map(|it| it.ty().cloned().unwrap_or(Text)).collect();
    apply(name, arguments, Text, move |columns| {
        let writers =
            columns[1..].iter().zip(&types).map(|(column, ty)| text::Writer::new(column, ty));
        let writers: Vec<_> = writers.collect::<Result<_>>()?;
        strict_text(columns[0].len(), &columns[..1], |row, out| {
            for (written, writer) in
                writers.iter().filter(|writer| !writer.is_null(row)).enumerate()
            {
                if written > 0 {
                    out.extend_from_slice(strings(&columns[0]).value(row).as_bytes());
                }
                writer.write(row, out);
            }
            Ok(true)
        })
    })
}

/// `array_to_string(array, separator [, what to write for NULL])`.
fn array_to_string(mut arguments: Vec<Operand>) -> Result<Operand> {
    let element = arguments[0].ty().map_or(Text, |ty| ty.scalar().clone());
    for argument in &mut arguments[1..] {
        *argument = argument.clone().coerce(&Text)?;
    }
    apply("array_to_string", arguments, Text, move |columns| {
        let arrays = columns[0].as_list::<i32>();
        let writer = text::Writer::new(arrays.values(), &element)?;
        strict_text(arrays.len(), &columns[..2], |row, out| {
            let null =
                columns.get(2).filter(|it| it.is_valid(row)).map(|it| strings(it).value(row));
            let shown =
                arrays::extent(arrays, row).filter(|at| null.is_some() || !writer.is_null(*at));
            for (written, at) in shown.enumerate() {
                if written > 0 {
                    out.extend_from_slice(strings(&columns[1]).value(row).as_bytes());
                }
                match null.filter(|_| writer.is_null(at)) {
                    Some(null) => out.extend_from_slice(null.as_bytes()),
                    None => writer.write(at, out),
                }
            }
            Ok(true)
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
        let dimensions =
            columns[1].as_primitive::<arrow::datatypes::Int32Type>().iter().enumerate();
        let results = dimensions.map(|(row, dimension)| {
            of(arrays.is_valid(row).then(|| arrays.value_length(row))?, dimension?)
        });
        Ok(std::sync::Arc::new(results.collect::<Int32Array>()))
    })
}
