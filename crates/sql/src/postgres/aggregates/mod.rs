//! Aggregate and window functions: which one a call means, and its type.
//!
//! `count`, `sum`, `avg`, `min` and `max` keep their names and their arguments' types, because views
//! maintain them with operators of their own and must arrive at the same values. The
//! [`composed`] ones are built from those and a few more. The [`paired`] ones are for ad hoc queries
//! only. The rest are DataFusion's, as are those composed ones that it can run before `OVER`.

mod addend;
mod buffered;
mod composed;
mod entry;
mod equal_keys;
mod exact_sum;
mod fold;
mod list;
mod moments;
mod ordered;
mod paired;
mod restrained;
mod spread;
mod summary;
mod sums;
mod total;

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::{FieldRef, Int64Type};
use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::{count::count_udaf, first_last::first_value_udaf};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::function::WindowUDFFieldArgs;
use datafusion::logical_expr::{AggregateUDF, Expr, WindowFunctionDefinition, lit};
use freshet_types::{Error, Result, SqlState, SqlType};

pub(crate) use self::composed::{Composed, Written};
pub(super) use self::entry::{ENTRY, render_entry};
pub(crate) use self::equal_keys::compare_by_keys;
pub use self::exact_sum::ExactSum;
pub use self::fold::Fold;
pub(crate) use self::fold::{FoldDefinition, slot};
pub use self::list::{ListWriter, MAX_LIST_BYTES};
pub use self::moments::{Moments, Number};
pub use self::ordered::Quantile;
use self::paired::Paired;
use self::restrained::restrained;
pub use self::summary::Summary;
pub use self::total::takes_unscaled;
use self::total::{Kind, Total};
use super::builtin::apply;
use super::compare::check_order;
use super::conditional::unify;
use super::functions::no_function;
use super::library::{self, Arguments};
use super::types::{array_of, is_float, is_number, is_string};
use super::{Coercion, Operand};
use crate::planner::from_datafusion;

/// A resolved call, to which the planner adds `DISTINCT`, `FILTER`, `ORDER BY` or `OVER`.
pub(crate) struct Call {
    pub function: WindowFunctionDefinition,
    pub arguments: Vec<Expr>,
    /// What the function returns.
    returns: FieldRef,
    /// The type that PostgreSQL gives it, if that does not follow from `returns`.
    ty: Option<SqlType>,
}

/// The argument of `count(*)`.
pub(crate) fn every_row() -> Expr {
    lit(1_i64)
}

/// Whether `name` is that of an aggregate function.
pub(crate) fn is_aggregate(name: &str) -> bool {
    library::aggregate(canonical(name)).is_some() || Composed::named(name).is_some()
}

fn canonical(name: &str) -> &str {
    match name {
        "every" => "bool_and",
        "variance" => "var_samp",
        "mean" => "avg",
        _ => name,
    }
}

impl Call {
    /// The aggregate function `name`.
    pub fn aggregate(name: &str, mut operands: Vec<Operand>) -> Result<Self> {
        let missing = no_function(name, &operands);
        let name = canonical(name);
        let first = operands.first().and_then(Operand::ty).cloned();
        let own = match (name, &first) {
            ("sum", _) => Some(Kind::Sum),
            ("avg", _) => Some(Kind::Average),
            ("min", Some(SqlType::Interval | SqlType::Real | SqlType::Double)) => Some(Kind::Least),
            ("max", Some(SqlType::Interval | SqlType::Real | SqlType::Double)) => {
                Some(Kind::Greatest)
            }
            _ => None,
        };
        if let Some(kind) = own {
            let total = first
                .filter(|_| operands.len() == 1)
                .and_then(|ty| Total::new(kind, ty))
                .ok_or(missing)?;
            let ty = total.result().clone();
            return Self::own(total.into(), operands, ty);
        }
        if let Some(paired) = Paired::named(name) {
            let fits = |it: &Operand| it.converts_to(&SqlType::Double, Coercion::Implicit);
            if operands.len() != 2 || !operands.iter().all(fits) {
                return Err(missing);
            }
            let doubles = operands.into_iter().map(|it| it.coerce(&SqlType::Double));
            let ty = paired.result();
            return Self::own(paired.into(), doubles.collect::<Result<_>>()?, ty);
        }
        let is_spread = name.starts_with("stddev") || name.starts_with("var");
        let ty = match (name, first) {
            ("count", _) if operands.len() > 1 => return Err(missing),
            ("min" | "max", Some(SqlType::Json | SqlType::Jsonb)) => return Err(missing),
            ("min" | "max", Some(ty)) if is_string(&ty) => Some(SqlType::Text),
            ("min" | "max", Some(ty)) => check_order(&ty).map(|()| Some(ty))?,
            ("first_value" | "last_value" | "nth_value" | "any_value", ty) => ty,
            ("array_agg", Some(ty)) => Some(array_of(ty)?),
            (_, Some(ty)) if is_spread && is_number(&ty) && !is_float(&ty) => {
                Some(SqlType::Numeric(None))
            }
            _ => None,
        };
        if is_spread || name == "median" {
            for operand in operands.iter_mut().filter(|it| it.ty().is_none_or(is_number)) {
                *operand = operand.clone().coerce(&SqlType::Double)?;
            }
        }
        let function = library::aggregate(name).ok_or(missing)?;
        let arguments = Arguments::coerce(name, function.as_ref(), operands)?;
        let returns = function.return_field(&arguments.fields).map_err(from_datafusion)?;
        Ok(Self { function: restrained(function).into(), arguments: arguments.exprs, returns, ty })
    }

    /// A call of an aggregate of ours, which takes `operands` as they are and returns `ty`.
    fn own(function: AggregateUDF, operands: Vec<Operand>, ty: SqlType) -> Result<Self> {
        let arguments = operands.into_iter().map(Operand::into_expr).collect::<Result<_>>()?;
        let returns = ty.field("", true).into();
        Ok(Self { function: Arc::new(function).into(), arguments, returns, ty: Some(ty) })
    }

    /// The window or aggregate function `name`, before `OVER`.
    pub fn window(name: &str, mut operands: Vec<Operand>) -> Result<Self> {
        // DataFusion's `min` and `max` can follow a moving frame, and these two cannot.
        let name = match (canonical(name), operands.first().and_then(Operand::ty)) {
            ("bool_and", Some(SqlType::Boolean)) => "min",
            ("bool_or", Some(SqlType::Boolean)) => "max",
            _ => name,
        };
        let Some(function) = library::window(name) else {
            if is_aggregate(name) && library::aggregate(canonical(name)).is_none() {
                return Err(Error::unsupported(format!("{name}() is not supported before OVER"))
                    .with_hint("Aggregate with GROUP BY in a subquery, and join that."));
            }
            return Self::aggregate(name, operands);
        };
        let constant = |operand: &Operand| match operand.value() {
            Some(value) if !value.is_null() => Ok(()),
            _ => Err(Error::unsupported(format!(
                "{name} takes only a constant as its offset or default"
            ))),
        };
        if let Some(count) = operands.get_mut(usize::from(name != "ntile")) {
            *count = count.clone().coerce(&SqlType::BigInt)?;
            constant(count)?;
            if matches!(
                (name, count.value()),
                ("ntile" | "nth_value", Some(ScalarValue::Int64(Some(..=0))))
            ) {
                return Err(Error::new(
                    match name {
                        "ntile" => SqlState::INVALID_ARGUMENT_FOR_NTILE_FUNCTION,
                        _ => SqlState::INVALID_ARGUMENT_FOR_NTH_VALUE_FUNCTION,
                    },
                    format!("argument of {name} must be greater than zero"),
                ));
            }
        }
        if let [value, _, default] = operands.as_mut_slice() {
            let (exprs, ty) = unify(name, vec![value.clone(), default.clone()])?;
            for (operand, expr) in [&mut *value, &mut *default].into_iter().zip(exprs) {
                *operand = Operand::Typed(expr, ty.clone());
            }
            default.value().map_or_else(|| constant(default), |_| Ok(()))?;
        }
        let ty = match name {
            "ntile" => Some(SqlType::Integer),
            _ => operands.first().and_then(Operand::ty).cloned(),
        };
        let arguments = Arguments::coerce(name, function.as_ref(), operands)?;
        let returns = function
            .field(WindowUDFFieldArgs::new(&arguments.fields, name))
            .map_err(from_datafusion)?;
        Ok(Self { function: Arc::clone(function).into(), arguments: arguments.exprs, returns, ty })
    }

    /// The value of the call, once the planner has made it into `expr`.
    pub fn result(&self, expr: Expr) -> Result<Operand> {
        match &self.ty {
            Some(ty) if ty.arrow() == *self.returns.data_type() => {
                Ok(Operand::Typed(expr, ty.clone()))
            }
            Some(ty) => {
                library::adopt(expr, self.returns.data_type(), &[])?.cast(ty, Coercion::Assignment)
            }
            None => library::adopt(expr, self.returns.data_type(), &[]),
        }
    }
}

/// `count(*)`.
pub(crate) fn count_rows() -> Expr {
    Expr::AggregateFunction(AggregateFunction::new_udf(
        count_udaf(),
        vec![every_row()],
        false,
        None,
        Vec::new(),
        None,
    ))
}

/// The value of `expr` in any one row.
pub(crate) fn any_row(expr: Expr) -> Expr {
    first_value_udaf().call(vec![expr])
}

/// The value of a scalar subquery, from how many rows it has and the value in one of them.
pub(crate) fn only_row(count: Expr, value: Expr, ty: SqlType) -> Result<Operand> {
    let arguments = [Operand::Typed(count, SqlType::BigInt), Operand::Typed(value, ty.clone())];
    apply("only_row", arguments, ty, |columns| {
        if columns[0].as_primitive::<Int64Type>().iter().flatten().any(|count| count > 1) {
            let message = "more than one row returned by a subquery used as an expression";
            return Err(Error::new(SqlState::CARDINALITY_VIOLATION, message));
        }
        Ok(Arc::clone(&columns[1]))
    })
}
