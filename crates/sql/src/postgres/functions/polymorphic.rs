//! Functions that no list of parameter types describes: they take any type, any number of
//! arguments, or none.

use std::sync::Arc;

use arrow::array::{Array, Int32Array};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use freshet_types::SqlType::{Date, Double, Integer, Time, Timestamp, Uuid};
use freshet_types::{Error, Result, SqlType};

use super::{arrays, buckets, format};
use crate::postgres::arithmetic::{self, Arithmetic};
use crate::postgres::builtin::apply;
use crate::postgres::type_names::catalog_type;
use crate::postgres::types::is_number;
use crate::postgres::{Coercion, Operand, conditional, datetime, json, library};

/// What `version()` says. Clients read the PostgreSQL version from its start.
const VERSION: &str = concat!("PostgreSQL 15.0 (Freshet ", env!("CARGO_PKG_VERSION"), ")");

/// `name(arguments)`, if it is one of these.
pub fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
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
        ("concat", _) => format::join("concat", [&[Operand::text("")], arguments].concat()),
        ("concat_ws", _) => format::join("concat_ws", all()),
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
        ("current_timestamp" | "localtimestamp" | "localtime" | "current_time", [digits])
            if let Some(ScalarValue::Int32(Some(digits @ 0..))) = digits.value() =>
        {
            let now = super::call(name, Vec::new());
            now.and_then(|now| datetime::round(now, digits.unsigned_abs().into()))
        }
        ("clock_timestamp" | "statement_timestamp", []) => {
            Err(Error::unsupported(format!("{name}() is not supported")).with_hint("Use now()."))
        }
        ("version", []) => Ok(Operand::text(VERSION)),
        ("pi", []) => Ok(Operand::constant(std::f64::consts::PI, Double)),
        ("gen_random_uuid", []) => {
            library::call("uuid", Vec::new()).and_then(|it| it.cast(&Uuid, Coercion::Explicit))
        }
        ("width_bucket", [value, thresholds]) => buckets::by_thresholds(value, thresholds),
        ("format", [_, ..]) => format::format(all()),
        ("quote_literal", [value]) => format::quote(value.clone(), false),
        ("quote_nullable", [value]) => format::quote(value.clone(), true),
        ("num_nulls", [_, ..]) => count_nulls("num_nulls", all(), true),
        ("num_nonnulls", [_, ..]) => count_nulls("num_nonnulls", all(), false),
        _ if let Some(result) = arrays::call(name, arguments) => result,
        _ if let Some(result) = json::call(name, arguments) => result,
        (_, [value]) => value.clone().cast(
            &catalog_type(name).filter(|ty| !matches!(ty, SqlType::Numeric(_)))?,
            Coercion::Explicit,
        ),
        _ => return None,
    })
}

/// How many of the arguments are NULL, or else how many are not.
fn count_nulls(name: &'static str, arguments: Vec<Operand>, nulls: bool) -> Result<Operand> {
    apply(name, arguments, Integer, move |columns| {
        let count = |row| columns.iter().filter(|it| it.is_null(row) == nulls).count() as i32;
        Ok(Arc::new(Int32Array::from_iter_values((0..columns[0].len()).map(count))))
    })
}
