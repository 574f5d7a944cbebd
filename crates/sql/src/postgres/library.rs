//! DataFusion's own functions, called with PostgreSQL's types.
//!
//! They say which Arrow types they take and give. Arguments are converted to those, and results
//! back to the one Arrow form of the nearest SQL type.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::ScalarValue;
use datafusion::execution::SessionStateDefaults;
use datafusion::logical_expr::type_coercion::functions::{UDFCoercionExt, fields_with_udf};
use datafusion::logical_expr::{
    self as logical, AggregateUDF, Expr, ReturnFieldArgs, ScalarUDF, WindowUDF,
};
use freshet_types::{Error, Result, SqlType};

use super::builtin::{Builtin, apply};
use super::compare::check_order;
use super::functions::no_function;
use super::kernel::{strict, values};
use super::types::{base, is_string, rank};
use super::{Coercion, Operand};
use crate::planner::from_datafusion;

/// Functions that read a clock, speak of Arrow's types or of files, share only their name with one
/// of PostgreSQL's, or would make a value of any size.
const HIDDEN: &[&str] = &[
    "array_dims",
    "today",
    "arrow_cast",
    "arrow_try_cast",
    "arrow_field",
    "arrow_metadata",
    "with_metadata",
    "cast_to_type",
    "try_cast_to_type",
    "input_file_name",
    "file_row_index",
    "get_field",
    "range",
    "array_concat",
    "list_concat",
    "list_cat",
    "array_repeat",
    "list_repeat",
    "array_resize",
    "list_resize",
    "array_replace_all",
    "list_replace_all",
    "array_replace_n",
    "list_replace_n",
    "array_join",
    "list_join",
    "list_to_string",
];

struct Library {
    scalars: HashMap<String, Arc<ScalarUDF>>,
    aggregates: HashMap<String, Arc<AggregateUDF>>,
    windows: HashMap<String, Arc<WindowUDF>>,
}

static LIBRARY: LazyLock<Library> = LazyLock::new(|| Library {
    scalars: by_name(SessionStateDefaults::default_scalar_functions(), |it| {
        (it.name(), it.aliases())
    }),
    aggregates: by_name(SessionStateDefaults::default_aggregate_functions(), |it| {
        (it.name(), it.aliases())
    }),
    windows: by_name(SessionStateDefaults::default_window_functions(), |it| {
        (it.name(), it.aliases())
    }),
});

fn by_name<F>(
    functions: Vec<Arc<F>>,
    names: fn(&F) -> (&str, &[String]),
) -> HashMap<String, Arc<F>> {
    let mut index = HashMap::new();
    for function in &functions {
        let (name, aliases) = names(function);
        let visible =
            aliases.iter().map(String::as_str).chain([name]).filter(|name| !HIDDEN.contains(name));
        index.extend(visible.map(|name| (name.to_owned(), Arc::clone(function))));
    }
    index
}

pub(super) fn scalar(name: &str) -> Option<&'static Arc<ScalarUDF>> {
    LIBRARY.scalars.get(name)
}

pub(crate) fn aggregate(name: &str) -> Option<&'static Arc<AggregateUDF>> {
    LIBRARY.aggregates.get(name)
}

pub(crate) fn window(name: &str) -> Option<&'static Arc<WindowUDF>> {
    LIBRARY.windows.get(name)
}

/// The names of all its functions.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    let Library { scalars, aggregates, windows } = &*LIBRARY;
    scalars.keys().chain(aggregates.keys()).chain(windows.keys()).map(String::as_str)
}

/// Calls the scalar function `name`.
pub(super) fn call(name: &str, mut operands: Vec<Operand>) -> Result<Operand> {
    let Some(function) = scalar(name) else { return Err(no_function(name, &operands)) };
    if let ("array_slice", [_, _, _, stride]) = (function.name(), operands.as_mut_slice()) {
        *stride = short_stride(stride.clone())?;
    }
    let arguments = Arguments::coerce(name, function.as_ref(), operands)?;
    arguments.types.iter().try_for_each(|ty| check_elements(function.name(), ty))?;
    let constants: Vec<_> = arguments.exprs.iter().map(Expr::as_literal).collect();
    let given = ReturnFieldArgs { arg_fields: &arguments.fields, scalar_arguments: &constants };
    let result = function.return_field_from_args(given).map_err(from_datafusion)?;
    adopt(function.call(arguments.exprs), result.data_type(), &arguments.types)
}

/// Refuses an argument of type `ty` if the function `name` would compare it by its bytes, wrongly.
fn check_elements(name: &str, ty: &SqlType) -> Result<()> {
    match name.strip_prefix("array_") {
        Some("sort" | "min" | "max") => check_order(ty),
        Some(
            "distinct" | "except" | "has" | "has_all" | "has_any" | "intersect" | "position"
            | "positions" | "remove" | "remove_all" | "remove_n" | "replace" | "union",
        ) if *ty.scalar() == SqlType::Interval => {
            Err(Error::unsupported(format!("{name}() is not supported for intervals")))
        }
        _ => Ok(()),
    }
}

/// DataFusion adds a stride to a position in 32 bits. Any that is longer than the array picks the
/// same element, so a huge one is cut.
fn short_stride(stride: Operand) -> Result<Operand> {
    const LONGEST: i64 = 1 << 30;
    apply("short_stride", [stride.coerce(&SqlType::BigInt)?], SqlType::BigInt, |columns| {
        let strides = values::<i64>(&columns[0]);
        strict::<Int64Type>(columns, &SqlType::BigInt, |row| {
            Ok(strides[row].clamp(-LONGEST, LONGEST))
        })
    })
}

/// The arguments of a call, as the function wants them.
pub(super) struct Arguments {
    pub exprs: Vec<Expr>,
    pub fields: Vec<FieldRef>,
    pub types: Vec<SqlType>,
}

impl Arguments {
    /// Open operands are tried as each of a few types in turn, until the function accepts them.
    pub fn coerce(
        name: &str,
        function: &impl UDFCoercionExt,
        operands: Vec<Operand>,
    ) -> Result<Self> {
        let field = |data_type| Arc::new(Field::new("", data_type, true));
        let element =
            operands.iter().filter_map(Operand::ty).find(|ty| matches!(ty, SqlType::Array(_)));
        let element = element.filter(|_| !name.ends_with("to_string")).map(|ty| base(ty.scalar()));
        let accepted = element
            .into_iter()
            .chain([SqlType::Text, SqlType::Double, SqlType::BigInt])
            .find_map(|guess| {
                let given: Vec<_> =
                    operands.iter().map(|it| field(it.ty().unwrap_or(&guess).arrow())).collect();
                Some((fields_with_udf(&given, function).ok()?, guess))
            });
        let missing = no_function(name, &operands);
        let (fields, guess) = accepted.ok_or_else(|| missing.clone())?;
        let mut arguments = Self { exprs: Vec::new(), fields: fields.clone(), types: Vec::new() };
        for (operand, wanted) in operands.into_iter().zip(&fields) {
            let nearest = SqlType::of(wanted).unwrap_or(guess.clone());
            let operand = operand.or_like(&nearest)?;
            let operand = match operand.ty() {
                Some(ty) if ty.arrow() == *wanted.data_type() => operand,
                // DataFusion would read text as anything, and write anything as text.
                Some(ty) if is_string(ty) != is_string(&nearest) && nearest != SqlType::Bytea => {
                    return Err(missing);
                }
                Some(ty) if holds_text(ty) != holds_text(&nearest) && nearest != SqlType::Bytea => {
                    return Err(missing);
                }
                Some(ty) if rank(ty).is_some() && Coercion::Implicit.allows(ty, &nearest) => {
                    operand.coerce(&nearest)?
                }
                _ => operand,
            };
            let (expr, ty) = operand.settle()?;
            arguments.exprs.push(in_form(expr, &ty, wanted.data_type()));
            arguments.types.push(ty);
        }
        Ok(arguments)
    }
}

/// Whether the values of `ty`, or their elements, are text to Arrow.
fn holds_text(ty: &SqlType) -> bool {
    ty.scalar().arrow() == DataType::Utf8
}

fn in_form(expr: Expr, ty: &SqlType, wanted: &DataType) -> Expr {
    if ty.arrow() == *wanted {
        return expr;
    }
    match expr.as_literal().map(|value: &ScalarValue| value.cast_to(wanted)) {
        Some(Ok(value)) => logical::lit(value),
        _ => logical::cast(expr, wanted.clone()),
    }
}

/// Gives a SQL type to what a function returns as `actual`. JSON in gives JSON out for the
/// functions that only pass values on, so those give the types of their `arguments`.
pub(super) fn adopt(expr: Expr, actual: &DataType, arguments: &[SqlType]) -> Result<Operand> {
    let ty = match (SqlType::from_arrow(actual)?, arguments.first().map(SqlType::scalar)) {
        (SqlType::Array(element), Some(given)) if given.arrow() == element.arrow() => {
            SqlType::Array(Box::new(given.clone()))
        }
        (ty, _) => ty,
    };
    if ty.arrow() == *actual {
        return Ok(Operand::Typed(expr, ty));
    }
    let operand = Operand::Typed(expr, ty.clone());
    apply("conform", [operand], ty.clone(), move |columns| freshet_types::conform(&columns[0], &ty))
}

/// The call inside `expr`, if that only gives its result the Arrow form of its SQL type.
pub(crate) fn conformed(expr: &Expr) -> Option<&Expr> {
    match (expr, Builtin::of(expr)?) {
        (Expr::ScalarFunction(call), (_, [operand])) if call.name() == "conform" => Some(operand),
        _ => None,
    }
}
