//! Function calls: telling scalar, aggregate, window and set-returning functions apart, and
//! checking that each stands where it may.

use arrow::compute::SortOptions;
use datafusion::logical_expr::expr::{AggregateFunction, NullTreatment, WindowFunction};
use datafusion::logical_expr::{Expr, WindowFunctionDefinition};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{
    self, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, OrderByExpr,
};

use super::binder::{Binder, Clause, Place};
use crate::postgres::aggregates::{self, Call, Composed, Written};
use crate::postgres::compare::{canonical, check_equality};
use crate::postgres::system::vectors;
use crate::postgres::{
    Operand, builtin_name, functions, guard, identifier, library, series, system,
};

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
    /// `call`, or with a `field`, `(call).field` of a function that returns several columns.
    pub(super) fn call(
        &mut self,
        call: &Function,
        field: Option<&str>,
        place: Place,
    ) -> Result<Operand> {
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
        let own = self.scope.and_then(|scope| scope.catalog().function(&call.name));
        if let Some(over) = &call.over {
            return self.window_call(&name, call, &inside, over, place);
        }
        if name == "grouping" {
            return self.grouping_call(positional(inside.arguments)?, place);
        }
        if own.is_none()
            && library::window(&name).is_some()
            && (inside.order.is_empty() || !aggregates::is_aggregate(&name))
        {
            return Err(Error::new(
                SqlState::WRONG_OBJECT_TYPE,
                format!("window function {name} requires an OVER clause"),
            ));
        }
        if own.map_or_else(|| aggregates::is_aggregate(&name), |own| own.is_aggregate()) {
            return self.aggregate_call(&name, call, &inside, place);
        }
        let result = if let Some(function) = own {
            let arguments = self.exprs(positional(inside.arguments)?, place)?;
            self.inline(function, arguments)
        } else if series::returns_set(&name) || system::column_names(&name).is_some() {
            self.set_call(&name, positional(inside.arguments)?, field, place)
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
        if let ("pg_typeof", [value]) = (name, arguments.as_slice()) {
            return Ok(system::type_of(value));
        }
        if let Some(call) = system::call(name, &arguments) {
            return self.check_has_session(&format!("{name}()")).and(call);
        }
        if let Some(call) = vectors::call(name, &arguments) {
            return call;
        }
        functions::call(name, arguments).map_err(|error| match functions::suggestion(name) {
            Some(near) if error.message().starts_with("function ") && near != name => {
                error.with_hint(format!("Perhaps you meant the function {near}."))
            }
            _ => error,
        })
    }

    /// Refuses `what`, which reads the catalog or the session, where there will be neither.
    pub(super) fn check_has_session(&self, what: &str) -> Result<()> {
        let refusal =
            || Error::unsupported(format!("{what} is not supported in a column's definition"));
        self.scope.map(drop).ok_or_else(refusal)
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
        if let Some(function) = self.composed(name, &call.name)? {
            return self.composed_call(name, function, call, inside, place);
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
        check_not_outer(&resolved.arguments)?;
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

    fn composed_call(
        &mut self,
        name: &str,
        function: Composed,
        call: &Function,
        inside: &Inside,
        place: Place,
    ) -> Result<Operand> {
        let wrong = |message: String| Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        let keys = match (function.is_ordered_set(), call.within_group.as_slice()) {
            (false, []) => inside.order,
            (true, key @ [_]) if inside.order.is_empty() && !inside.is_distinct => key,
            (true, _) => {
                return wrong(format!(
                    "{name} needs WITHIN GROUP (ORDER BY one expression), and no other ORDER BY or DISTINCT"
                ));
            }
            (false, _) => {
                return wrong(format!(
                    "{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP"
                ));
            }
        };
        let arguments = self.exprs(positional(inside.arguments)?, place)?;
        let mut order = Vec::new();
        for key in keys {
            let descending = key.options.asc == Some(false);
            let nulls_first = key.options.nulls_first.unwrap_or(descending);
            order.push((self.expr(&key.expr, place)?, SortOptions { descending, nulls_first }));
        }
        let read = arguments.iter().chain(order.iter().map(|(key, _)| key));
        let read = read.filter(|it| it.ty().is_some()).cloned().map(Operand::into_expr);
        check_not_outer(&read.collect::<Result<Vec<_>>>()?)?;
        let written = Written {
            arguments,
            order,
            is_distinct: inside.is_distinct,
            ignores_nulls: inside.nulls().is_some(),
            filter: self.aggregate_filter(call, place)?.map(|filter| *filter),
        };
        function.call(name, written)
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
        let arguments = self.aggregated(name, inside, place)?;
        let filter = self.aggregate_filter(call, place)?;
        if let Some(function) = self.composed(name, &call.name)?.filter(Composed::runs_over_frames)
        {
            let written = Written { arguments, filter: filter.map(|it| *it), ..Written::default() };
            return self.aggregates_over(function.call(name, written)?, over, place);
        }
        let resolved = Call::window(name, arguments)?;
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

/// An aggregate that reads nothing of its own query would belong to the outer one.
fn check_not_outer(read: &[Expr]) -> Result<()> {
    if read.iter().any(Expr::contains_outer) && !read.iter().any(Expr::any_column_refs) {
        return Err(Error::unsupported(
            "an aggregate over only columns of an outer query is not supported",
        ));
    }
    Ok(())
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
