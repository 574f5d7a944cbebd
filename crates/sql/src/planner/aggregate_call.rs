//! Calls of aggregates and window functions, with their `DISTINCT`, `ORDER BY` and `FILTER`.

use arrow::compute::SortOptions;
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::{Expr, WindowFunctionDefinition};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, Function, FunctionArg, FunctionArgExpr};

use super::binder::{Binder, Clause, ExprContext};
use super::call::{Inside, positional};
use crate::postgres::aggregates::{self, Call, Composed, Written};
use crate::postgres::compare::{canonical, check_equality};
use crate::postgres::{Operand, guard, library};

impl Binder<'_> {
    pub(super) fn aggregate_call(
        &mut self,
        name: &str,
        call: &Function,
        inside: &Inside,
        context: ExprContext,
    ) -> Result<Operand> {
        let message = match context.clause {
            Clause::Select | Clause::Having | Clause::SetArgument | Clause::WindowArgument => None,
            Clause::AggregateArgument => Some("aggregate function calls cannot be nested".into()),
            clause => Some(format!("aggregate functions are not allowed in {}", clause.name())),
        };
        if let Some(message) = message {
            return Err(Error::new(SqlState::GROUPING_ERROR, message));
        }
        let context = context.within(Clause::AggregateArgument);
        if let Some(function) = self.composed(name, &call.name)? {
            return self.composed_call(name, function, call, inside, context);
        }
        // What WITHIN GROUP orders by is the first argument of DataFusion's function.
        let mut arguments = self.exprs(call.within_group.iter().map(|key| &key.expr), context)?;
        arguments.extend(self.aggregated(name, inside, context)?);
        let resolved = Call::aggregate(name, arguments)?;
        let WindowFunctionDefinition::AggregateUDF(function) = resolved.function.clone() else {
            return Err(Error::internal(format!("{name} is not an aggregate function")));
        };
        if !call.within_group.is_empty() && !function.supports_within_group_clause() {
            let message =
                format!("{name} is not an ordered-set aggregate, so it cannot have WITHIN GROUP");
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        let mut order = self.sort_exprs(
            if call.within_group.is_empty() { inside.order } else { &call.within_group },
            context,
        )?;
        if matches!(name, "count" | "sum" | "avg" | "min" | "max") {
            order.clear();
        }
        let filter = self.aggregate_filter(call, context)?;
        check_not_outer(&resolved.arguments, filter.as_deref())?;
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
        context: ExprContext,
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
        let arguments = self.own_arguments(positional(inside.arguments)?, context)?;
        let mut order = Vec::new();
        for key in keys {
            let descending = key.options.asc == Some(false);
            let nulls_first = key.options.nulls_first.unwrap_or(descending);
            order.push((self.expr(&key.expr, context)?, SortOptions { descending, nulls_first }));
        }
        let read = arguments.iter().chain(order.iter().map(|(key, _)| key));
        let read = read.filter(|it| it.ty().is_some()).cloned().map(Operand::into_expr);
        let filter = self.aggregate_filter(call, context)?;
        check_not_outer(&read.collect::<Result<Vec<_>>>()?, filter.as_deref())?;
        let written = Written {
            arguments,
            order,
            is_distinct: inside.is_distinct,
            ignores_nulls: inside.nulls().is_some(),
            filter: filter.map(|filter| *filter),
        };
        function.call(name, written)
    }

    pub(super) fn window_call(
        &mut self,
        name: &str,
        call: &Function,
        inside: &Inside,
        over: &ast::WindowType,
        context: ExprContext,
    ) -> Result<Operand> {
        if !matches!(context.clause, Clause::Select | Clause::SetArgument) {
            let state = if context.clause == Clause::AggregateArgument {
                SqlState::GROUPING_ERROR
            } else {
                SqlState::WINDOWING_ERROR
            };
            return Err(Error::new(
                state,
                format!("window functions are not allowed in {}", context.clause.name()),
            ));
        }
        if inside.is_distinct || !inside.order.is_empty() || !call.within_group.is_empty() {
            return Err(Error::unsupported(
                "DISTINCT and ORDER BY are not supported inside the call of a window function",
            ));
        }
        let context = context.within(Clause::WindowArgument);
        let arguments = self.aggregated(name, inside, context)?;
        let filter = self.aggregate_filter(call, context)?;
        if let Some(function) = self.composed(name, &call.name)?.filter(Composed::runs_over_frames)
        {
            let written = Written { arguments, filter: filter.map(|it| *it), ..Written::default() };
            return self.aggregates_over(function.call(name, written)?, over, context);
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
        self.over(&mut function, over, context)?;
        resolved.result(function.into())
    }

    fn aggregated(
        &mut self,
        name: &str,
        inside: &Inside,
        context: ExprContext,
    ) -> Result<Vec<Operand>> {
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
        let arguments = self.own_arguments(positional(inside.arguments)?, context)?;
        if inside.is_distinct {
            arguments.iter().filter_map(Operand::ty).try_for_each(check_equality)?;
            if name == "count" {
                return arguments.into_iter().map(canonical).collect();
            }
        }
        Ok(arguments)
    }

    fn aggregate_filter(
        &mut self,
        call: &Function,
        context: ExprContext,
    ) -> Result<Option<Box<Expr>>> {
        let context =
            if call.over.is_some() { context } else { context.within(Clause::Other("FILTER")) };
        let filter = self.own_arguments(call.filter.as_deref(), context)?.pop();
        let filter = filter.map(|filter| filter.argument_of("FILTER", &SqlType::Boolean));
        Ok(filter.transpose()?.map(Box::new))
    }

    /// The arguments of a call that a step of the plan computes. Equal calls are computed once, so
    /// a volatile argument gets a name that sets its call apart.
    pub(super) fn own_arguments<'e>(
        &mut self,
        written: impl IntoIterator<Item = &'e ast::Expr>,
        context: ExprContext,
    ) -> Result<Vec<Operand>> {
        let mut arguments = self.exprs(written, context)?;
        for argument in arguments.iter_mut().filter_map(Operand::expr_mut) {
            if argument.is_volatile() {
                *argument = std::mem::take(argument).alias(self.fresh("#volatile"));
            }
        }
        Ok(arguments)
    }
}

fn guarded(call: &Call, filter: Option<&Expr>) -> Vec<Expr> {
    call.arguments.iter().map(|argument| guard::filtered(argument.clone(), filter)).collect()
}

/// An aggregate that reads nothing of its own query would belong to the outer one.
fn check_not_outer(arguments: &[Expr], filter: Option<&Expr>) -> Result<()> {
    let read = || arguments.iter().chain(filter);
    if read().any(Expr::contains_outer) && !read().any(Expr::any_column_refs) {
        return Err(Error::unsupported(
            "an aggregate over only columns of an outer query is not supported",
        ));
    }
    Ok(())
}
