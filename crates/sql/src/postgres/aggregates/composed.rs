//! The aggregates that are planned as a function of simpler ones.
//!
//! A view has to maintain only the simple ones: `count`, `min`, `max` and each [`Summary`]. The
//! function around them is the same code in a view and in an ad hoc query, so the two agree to the
//! last digit, and when it fails a view sets the group aside as it would any row.

use std::sync::Arc;

use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{AggregateUDF, Expr, lit, when};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::entry::{self, Keeps, OrderKey, entries};
use super::fold::FoldDefinition;
use super::spread::Spread;
use super::summary::Summary;
use crate::planner::from_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::{check_equality, check_order};
use crate::postgres::functions::no_function;

/// Which aggregate.
#[derive(Clone, PartialEq)]
pub(crate) enum Composed {
    First,
    Last,
    AnyValue,
    CountDistinct,
    Spread(Spread),
    StringAgg,
    ArrayAgg,
    Json,
    Continuous,
    Discrete,
    Median,
    Mode,
    /// A user's.
    Fold(Box<FoldDefinition>),
}

/// The parts of a call, bound.
#[derive(Clone, Default)]
pub(crate) struct Written {
    pub arguments: Vec<Operand>,
    /// The `ORDER BY` among the arguments, or that of `WITHIN GROUP`.
    pub order: Vec<OrderKey>,
    pub is_distinct: bool,
    pub ignores_nulls: bool,
    pub filter: Option<Expr>,
}

impl Composed {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "first" | "first_value" => Self::First,
            "last" | "last_value" => Self::Last,
            "any_value" => Self::AnyValue,
            "approx_count_distinct" | "approx_distinct" => Self::CountDistinct,
            "string_agg" => Self::StringAgg,
            "array_agg" => Self::ArrayAgg,
            "json_agg" | "jsonb_agg" | "json_object_agg" | "jsonb_object_agg" => Self::Json,
            "percentile_cont" => Self::Continuous,
            "percentile_disc" => Self::Discrete,
            "median" => Self::Median,
            "mode" => Self::Mode,
            _ => Self::Spread(Spread::named(name)?),
        })
    }

    /// Whether it is written with `WITHIN GROUP`.
    pub fn is_ordered_set(&self) -> bool {
        matches!(self, Self::Continuous | Self::Discrete | Self::Mode)
    }

    /// Whether the simple aggregates that it is made of can stand before `OVER`.
    pub fn runs_over_frames(&self) -> bool {
        matches!(self, Self::Spread(_) | Self::Fold(_))
    }

    /// Plans a call of it by the given name.
    pub fn call(self, name: &str, call: Written) -> Result<Operand> {
        call.order.iter().filter_map(|(key, _)| key.ty()).try_for_each(check_order)?;
        if call.is_distinct {
            call.arguments.iter().filter_map(Operand::ty).try_for_each(check_equality)?;
        }
        let is_argument = |key: &Operand| call.arguments.iter().any(|it| is_same(it, key));
        if call.is_distinct && !call.order.iter().all(|(key, _)| is_argument(key)) {
            let message =
                "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list";
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
        }
        match (&self, call.arguments.as_slice()) {
            (Self::Fold(definition), _) => definition.call(&call),
            (Self::First | Self::Last, [_]) if call.order.is_empty() => Err(Error::unsupported(
                format!("{name}() needs an ORDER BY"),
            )
            .with_hint(format!("Write {name}(x ORDER BY …), or any_value(x) if any row will do."))),
            (Self::First | Self::Last | Self::AnyValue, [value]) => {
                let (value, ty) = value.clone().settle()?;
                let skips_nulls = call.ignores_nulls || self == Self::AnyValue;
                let keeps = if skips_nulls { Keeps::Values } else { Keeps::Nulls };
                let value = vec![Operand::Typed(value, ty.clone())];
                let entries = call.filtered(entries(value, call.order.clone(), keeps)?)?;
                let extreme = if self == Self::Last { max_udaf() } else { min_udaf() };
                entry::value(Operand::Typed(extreme.call(vec![entries]), SqlType::Bytea), ty)
            }
            (Self::CountDistinct, [value]) => {
                value.ty().map_or(Ok(()), check_equality)?;
                let value = entries(vec![value.clone()], Vec::new(), Keeps::Equals)?;
                let count = aggregate(count_udaf(), vec![call.filtered(value)?], true);
                Ok(Operand::Typed(count, SqlType::BigInt))
            }
            (Self::Spread(spread), [value]) => spread.call(name, value.clone(), &call),
            (Self::ArrayAgg, [value]) => call.array_agg(value.clone()),
            (Self::Json, _) => call.json_agg(name),
            (Self::StringAgg, [value, separator]) => call.string_agg(value, separator),
            (Self::Median, [_]) if call.is_distinct => {
                Err(Error::unsupported("DISTINCT is not supported in median()"))
            }
            (Self::Median, [value]) => {
                let half = Operand::constant(0.5, SqlType::Double);
                call.percentile_cont(name, half, (value.clone(), Default::default()))
            }
            (Self::Continuous, [fraction]) if let [key] = call.order.as_slice() => {
                call.percentile_cont(name, fraction.clone(), key.clone())
            }
            (Self::Discrete, [fraction]) if let [key] = call.order.as_slice() => {
                call.percentile_disc(fraction.clone(), key.clone())
            }
            (Self::Mode, []) if let [key] = call.order.as_slice() => call.mode(key.clone()),
            _ => Err(no_function(name, &call.arguments)),
        }
    }
}

impl Written {
    /// `argument` in the rows that pass the `FILTER`, and NULL in the others.
    pub(super) fn filtered(&self, argument: Operand) -> Result<Expr> {
        let argument = argument.into_expr()?;
        let Some(filter) = self.filter.clone() else { return Ok(argument) };
        when(filter, argument).end().map_err(from_datafusion)
    }

    /// The `summary` of the values of `argument` in a group.
    pub(super) fn summarize(&self, summary: Summary, argument: Operand) -> Result<Operand> {
        let mut arguments = vec![self.filtered(argument)?];
        // DataFusion tells the calls of one function apart by their arguments.
        if let Summary::Percentile(place) = summary {
            arguments.push(lit(place.fraction()));
        }
        let call = aggregate(summary.function(), arguments, self.is_distinct);
        Ok(Operand::Typed(call, SqlType::Bytea))
    }
}

fn aggregate(function: Arc<AggregateUDF>, arguments: Vec<Expr>, is_distinct: bool) -> Expr {
    let call = AggregateFunction::new_udf(function, arguments, is_distinct, None, Vec::new(), None);
    Expr::AggregateFunction(call)
}

fn is_same(left: &Operand, right: &Operand) -> bool {
    matches!((left.clone().into_expr(), right.clone().into_expr()), (Ok(a), Ok(b)) if a == b)
}
