//! Function calls: telling scalar, aggregate, window and set-returning functions apart, and
//! checking that each stands where it may.

use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment, Unnest, WindowFunction};
use datafusion::logical_expr::{Expr, WindowFunctionDefinition};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{
    self, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, OrderByExpr,
};

use super::binder::{Binder, Clause, Place};
use crate::postgres::aggregates::{self, Call, OrderedSet};
use crate::postgres::compare::{canonical, check_equality};
use crate::postgres::{Operand, builtin_name, functions, guard, identifier, library, series};

/// The parameters of `make_interval`, the one function whose arguments are usually named.
const INTERVAL_PARTS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

/// What stands between a call's parentheses.
#[derive(Default)]
struct Inside<'a> {
    arguments: &'a [FunctionArg],
    is_distinct: bool,
    order: &'a [OrderByExpr],
    nulls: Option<ast::NullTreatment>,
}

impl<'a> Inside<'a> {
    fn of(call: &'a Function) -> Result<Self> {
        let mut inside = Self { nulls: call.null_treatment, ..Self::default() };
        let FunctionArguments::List(list) = &call.args else { return Ok(inside) };
        inside.arguments = &list.args;
        inside.is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        for clause in &list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(order) => inside.order = order,
                FunctionArgumentClause::IgnoreOrRespectNulls(nulls) => inside.nulls = Some(*nulls),
                _ => {
                    return Err(Error::unsupported(format!(
                        "{clause} is not supported in a function call"
                    )));
                }
            }
        }
        Ok(inside)
    }

    fn nulls(&self) -> Option<NullTreatment> {
        (self.nulls? == ast::NullTreatment::IgnoreNulls).then_some(NullTreatment::IgnoreNulls)
    }
}

impl Binder<'_> {
    pub(super) fn call(&mut self, call: &Function, place: Place) -> Result<Operand> {
        let (name, inside) = (builtin_name(&call.name), Inside::of(call)?);
        if let FunctionArguments::Subquery(query) = &call.args {
            if name == "array" {
                return self.array_subquery(query, place);
            }
            return Err(Error::new(
                SqlState::SYNTAX_ERROR,
                "a subquery as an argument needs parentheses of its own",
            ));
        }
        if let Some(over) = &call.over {
            return self.window_call(&name, call, &inside, over, place);
        }
        if library::window(&name).is_some()
            && (inside.order.is_empty() || !aggregates::is_aggregate(&name))
        {
            return Err(Error::new(
                SqlState::WRONG_OBJECT_TYPE,
                format!("window function {name} requires an OVER clause"),
            ));
        }
        if aggregates::is_aggregate(&name) {
            return self.aggregate_call(&name, call, &inside, place);
        }
        let result = if series::returns_set(&name) {
            self.set_call(&name, &inside, place)
        } else {
            let arguments = self.scalar_arguments(&name, inside.arguments, place)?;
            self.scalar_call(&name, arguments)
        }?;
        if inside.is_distinct
            || !inside.order.is_empty()
            || call.filter.is_some()
            || !call.within_group.is_empty()
        {
            let message = format!(
                "DISTINCT, ORDER BY or FILTER specified, but {name} is not an aggregate function"
            );
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        Ok(result)
    }

    pub(super) fn scalar_call(&self, name: &str, arguments: Vec<Operand>) -> Result<Operand> {
        if name == "current_schema" && arguments.is_empty() {
            let schema = self.scope.and_then(|scope| scope.current_schema());
            return schema.map(Operand::text).ok_or_else(|| {
                Error::unsupported("there is no current schema here")
                    .with_hint("Views and column definitions have no search path.")
            });
        }
        functions::call(name, arguments).map_err(|error| match functions::suggestion(name) {
            Some(near) if error.message().starts_with("function ") && near != name => {
                error.with_hint(format!("Perhaps you meant the function {near}."))
            }
            _ => error,
        })
    }

    fn scalar_arguments(
        &mut self,
        name: &str,
        written: &[FunctionArg],
        place: Place,
    ) -> Result<Vec<Operand>> {
        if name != "make_interval" || written.len() > INTERVAL_PARTS.len() {
            return self.exprs(positional(written)?, place);
        }
        let mut parts = vec![Operand::constant(0, SqlType::Integer); INTERVAL_PARTS.len()];
        for (at, argument) in written.iter().enumerate() {
            match argument {
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
                    if let Some(at) =
                        INTERVAL_PARTS.iter().position(|part| *part == identifier(name)) =>
                {
                    parts[at] = self.expr(value, place)?;
                }
                _ => parts[at] = self.expr(unnamed(argument)?, place)?,
            }
        }
        Ok(parts)
    }

    fn set_call(&mut self, name: &str, inside: &Inside, place: Place) -> Result<Operand> {
        if place.clause != Clause::Select {
            let message =
                format!("set-returning functions are not allowed in {}", place.clause.name());
            return Err(Error::unsupported(message).with_hint("Call the function in FROM."));
        }
        let arguments =
            self.exprs(positional(inside.arguments)?, place.within(Clause::SetArgument))?;
        let (array, ty) = series::rows(name, arguments)?;
        Ok(Operand::Typed(Expr::Unnest(Unnest::new(array.into_expr()?)), ty))
    }

    fn aggregate_call(
        &mut self,
        name: &str,
        call: &Function,
        inside: &Inside,
        place: Place,
    ) -> Result<Operand> {
        let message = match place.clause {
            Clause::Select | Clause::Having | Clause::SetArgument | Clause::WindowArgument => None,
            Clause::AggregateArgument => Some("aggregate function calls cannot be nested".into()),
            clause => Some(format!("aggregate functions are not allowed in {}", clause.name())),
        };
        if let Some(message) = message {
            return Err(Error::new(SqlState::GROUPING_ERROR, message));
        }
        let place = place.within(Clause::AggregateArgument);
        if let Some(function) = OrderedSet::named(name) {
            return self.ordered_set_call(function, call, inside, place);
        }
        // What WITHIN GROUP orders by is the first argument of DataFusion's function.
        let mut arguments = self.exprs(call.within_group.iter().map(|key| &key.expr), place)?;
        arguments.extend(self.aggregated(name, inside, place)?);
        let resolved = Call::aggregate(name, arguments)?;
        let WindowFunctionDefinition::AggregateUDF(function) = resolved.function.clone() else {
            return Err(Error::internal(format!("{name} is not an aggregate function")));
        };
        if !call.within_group.is_empty() && !function.supports_within_group_clause() {
            let message =
                format!("{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP");
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        if resolved.arguments.iter().any(|it| it.contains_outer())
            && !resolved.arguments.iter().any(Expr::any_column_refs)
        {
            return Err(Error::unsupported(
                "an aggregate over only columns of an outer query is not supported",
            ));
        }
        let mut order = self.sort_exprs(
            if call.within_group.is_empty() { inside.order } else { &call.within_group },
            place,
        )?;
        if matches!(name, "count" | "sum" | "avg" | "min" | "max") {
            order.clear();
        }
        let filter = self.aggregate_filter(call, place)?;
        let arguments = guarded(&resolved, filter.as_deref());
        let aggregate = AggregateFunction::new_udf(
            function,
            arguments,
            inside.is_distinct,
            filter,
            order,
            inside.nulls(),
        );
        resolved.result(Expr::AggregateFunction(aggregate))
    }

    fn ordered_set_call(
        &mut self,
        function: OrderedSet,
        call: &Function,
        inside: &Inside,
        place: Place,
    ) -> Result<Operand> {
        let [key] = call.within_group.as_slice() else {
            let message = format!("{} needs WITHIN GROUP (ORDER BY one expression)", call.name);
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        };
        let arguments = self.exprs(positional(inside.arguments)?, place)?;
        let (value, filter) = (self.expr(&key.expr, place)?, self.aggregate_filter(call, place)?);
        function.call(arguments, value, key.options.asc == Some(false), |value| {
            let resolved = Call::aggregate("array_agg", vec![value])?;
            let arguments = guarded(&resolved, filter.as_deref());
            let collected = AggregateFunction::new_udf(
                array_agg_udaf(),
                arguments,
                false,
                filter,
                Vec::new(),
                None,
            );
            resolved.result(Expr::AggregateFunction(collected))
        })
    }

    fn window_call(
        &mut self,
        name: &str,
        call: &Function,
        inside: &Inside,
        over: &ast::WindowType,
        place: Place,
    ) -> Result<Operand> {
        if !matches!(place.clause, Clause::Select | Clause::SetArgument) {
            let state = if place.clause == Clause::AggregateArgument {
                SqlState::GROUPING_ERROR
            } else {
                SqlState::WINDOWING_ERROR
            };
            return Err(Error::new(
                state,
                format!("window functions are not allowed in {}", place.clause.name()),
            ));
        }
        if inside.is_distinct || !inside.order.is_empty() || !call.within_group.is_empty() {
            return Err(Error::unsupported(
                "DISTINCT and ORDER BY are not supported inside the call of a window function",
            ));
        }
        let place = place.within(Clause::WindowArgument);
        let resolved = Call::window(name, self.aggregated(name, inside, place)?)?;
        let filter = self.aggregate_filter(call, place)?;
        let mut function =
            WindowFunction::new(resolved.function.clone(), guarded(&resolved, filter.as_deref()));
        function.params.filter = filter;
        function.params.null_treatment = inside.nulls();
        if function.params.filter.is_some() && library::window(name).is_some() {
            return Err(Error::unsupported(
                "FILTER is not supported for window functions that are not aggregates",
            ));
        }
        self.over(&mut function, over, place)?;
        resolved.result(function.into())
    }

    fn aggregated(&mut self, name: &str, inside: &Inside, place: Place) -> Result<Vec<Operand>> {
        match inside.arguments {
            [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]
                if name == "count" && !inside.is_distinct =>
            {
                return Ok(vec![Operand::Typed(aggregates::every_row(), SqlType::BigInt)]);
            }
            [] if name == "count" => {
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, "count needs an argument")
                    .with_hint("To count rows, write count(*)."));
            }
            _ => {}
        }
        let arguments = self.exprs(positional(inside.arguments)?, place)?;
        if inside.is_distinct {
            arguments.iter().filter_map(Operand::ty).try_for_each(check_equality)?;
            if name == "count" {
                return arguments.into_iter().map(canonical).collect();
            }
        }
        Ok(arguments)
    }

    fn aggregate_filter(&mut self, call: &Function, place: Place) -> Result<Option<Box<Expr>>> {
        let place = if call.over.is_some() { place } else { place.within(Clause::Other("FILTER")) };
        let filter = call
            .filter
            .as_ref()
            .map(|filter| self.expr(filter, place)?.argument_of("FILTER", &SqlType::Boolean));
        Ok(filter.transpose()?.map(Box::new))
    }
}

fn guarded(call: &Call, filter: Option<&Expr>) -> Vec<Expr> {
    call.arguments.iter().map(|argument| guard::filtered(argument.clone(), filter)).collect()
}

/// The arguments of a call that must have no names.
pub(super) fn positional(arguments: &[FunctionArg]) -> Result<Vec<&ast::Expr>> {
    arguments.iter().map(unnamed).collect()
}

fn unnamed(argument: &FunctionArg) -> Result<&ast::Expr> {
    match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Ok(expr),
        _ => Err(Error::unsupported(format!(
            "{argument} is not supported as an argument of this function"
        ))),
    }
}
