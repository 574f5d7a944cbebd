//! Calls of users' functions. The body is planned in place of the call, with the arguments for its
//! parameters, so a view needs no operator for it. An aggregate's functions are inlined likewise.

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, when};
use freshet_types::{Error, Result, SqlState, SqlType, text};
use sqlparser::ast::ObjectName;

use super::binder::{Binder, Clause, ExprContext};
use super::rows::Output;
use super::{Planner, from_datafusion};
use crate::catalog::{Function, Scope};
use crate::parse::FunctionBody;
use crate::postgres::aggregates::{Composed, Fold, FoldDefinition, slot};
use crate::postgres::extent::Allowance;
use crate::postgres::functions::{self, no_function};
use crate::postgres::types::base;
use crate::postgres::{Coercion, Operand, builtin_name};

/// The built-in functions that can be an `SFUNC`. None is strict, which a call would not show.
const BUILT_IN_STEPS: &[&str] = &["array_append", "array_cat"];

impl Planner {
    /// Fails if the body of `function` cannot be planned.
    pub(crate) fn check_function(&self, function: &Function, scope: &Scope) -> Result<()> {
        let (_allowance, binder) = (Allowance::grant(), Binder::new(Some(scope), "", &[]));
        match binder.fold(function)? {
            Some(definition) => Fold::new(&definition, false).map(drop),
            None => {
                binder.inline(function, slots(function.parameters.iter().map(|it| &it.1))).map(drop)
            }
        }
    }
}

impl Binder<'_> {
    /// The composed aggregate that is `written` so, be it a user's or the built-in `name`.
    pub(super) fn composed(&self, name: &str, written: &ObjectName) -> Result<Option<Composed>> {
        match self.own(written) {
            Some(function) => Ok(self.fold(function)?.map(|it| Composed::Fold(Box::new(it)))),
            None => Ok(Composed::named(name)),
        }
    }

    fn own(&self, name: &ObjectName) -> Option<&Function> {
        self.scope?.catalog().function(name).map(AsRef::as_ref)
    }

    /// What `function` does with its rows, if it is an aggregate.
    fn fold(&self, function: &Function) -> Result<Option<FoldDefinition>> {
        let FunctionBody::Fold { step, initial, finish } = &function.body else { return Ok(None) };
        let (name, state) = (function.name.clone(), function.returns.clone());
        let parameters: Vec<_> = function.parameters.iter().map(|(_, ty)| ty.clone()).collect();
        let call = |called: &ObjectName, arguments: Vec<Operand>| match self.own(called) {
            Some(called) => self.inline(called, arguments)?.settle(),
            None => self.scalar_call(&builtin_name(called), arguments)?.settle(),
        };

        let built_in = builtin_name(step);
        if functions::exists(&built_in) && !BUILT_IN_STEPS.contains(&built_in.as_str()) {
            return Err(Error::unsupported(format!("{built_in}() as an SFUNC is not supported"))
                .with_hint("Call it in a function of your own, made with CREATE FUNCTION."));
        }
        let is_strict = self.own(step).is_some_and(|step| step.is_strict);
        let (next, ty) = call(step, slots([&state].into_iter().chain(&parameters)))?;
        if base(&ty) != state {
            let message = format!("return type of transition function {step} is not {state}");
            return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
        }
        if is_strict && initial.is_none() && parameters[0].arrow() != state.arrow() {
            return Err(Error::new(
                SqlState::INVALID_FUNCTION_DEFINITION,
                "must not omit initial value when transition function is strict and transition \
                 type is not compatible with input type",
            ));
        }
        let initial = match initial {
            Some(initial) => ScalarValue::try_from_array(&text::parse(initial, &state)?, 0),
            None => ScalarValue::try_new_null(&state.arrow()),
        };
        let initial = initial.map_err(from_datafusion)?;

        let finish = finish.as_ref().map(|finish| call(finish, slots([&state])));
        let (finish, returns) = finish.unwrap_or_else(|| Ok((slot(0), state.clone())))?;
        // Without the call, nothing would be left to say that the query has groups.
        if !finish.any_column_refs() {
            return Err(Error::unsupported("a FINALFUNC that ignores the state is not supported"));
        }
        let step = next;
        Ok(Some(FoldDefinition {
            name,
            state,
            parameters,
            initial,
            step,
            is_strict,
            finish,
            returns,
        }))
    }

    pub(super) fn inline(&self, function: &Function, given: Vec<Operand>) -> Result<Operand> {
        let Function { name, parameters, returns, .. } = function;
        let FunctionBody::Return(body) = &function.body else {
            let message = format!("{name} is an aggregate function");
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        };
        let fits = given
            .iter()
            .zip(parameters)
            .all(|(it, (_, ty))| it.converts_to(ty, Coercion::Implicit));
        if given.len() != parameters.len() || !fits {
            return Err(no_function(name, &given));
        }
        let (mut arguments, mut named) = (Vec::new(), Vec::new());
        for (argument, (parameter, ty)) in given.into_iter().zip(parameters) {
            let argument = argument.coerce(ty)?.repeat()?;
            // Each use of the parameter would compute it anew.
            if argument.clone().into_expr()?.is_volatile() {
                return Err(Error::unsupported(format!(
                    "a volatile argument of {name}() is not supported"
                ))
                .with_hint("Compute it in a subquery."));
            }
            named.extend(parameter.iter().map(|parameter| Output {
                table: Some(name.clone()),
                ..Output::new(parameter, argument.clone())
            }));
            arguments.push(argument);
        }

        // The body's spans are in another script, and it sees nothing of the query around the call.
        let mut binder = Binder::new(self.scope, "", &[]);
        binder.arguments = Some(arguments.clone());
        let value = binder.expr(body, ExprContext::new(&named, Clause::Other("a function")))?;
        if !value.converts_to(returns, Coercion::Assignment) {
            let message = format!("return type mismatch in function declared to return {returns}");
            return Err(Error::new(SqlState::INVALID_FUNCTION_DEFINITION, message)
                .with_detail(format!("Actual return type is {}.", value.type_name())));
        }
        let mut value = value.cast(returns, Coercion::Assignment)?.into_expr()?;
        check_kept(name, &arguments, &value)?;
        let present = arguments.into_iter().map(|argument| !argument.null_test());
        if function.is_strict
            && let Some(all_present) = present.reduce(Expr::and)
        {
            value = when(all_present, value).end().map_err(from_datafusion)?;
        }
        Operand::Typed(value, returns.clone()).repeat()
    }
}

/// A value of each type, of which nothing else is known.
fn slots<'a>(types: impl IntoIterator<Item = &'a SqlType>) -> Vec<Operand> {
    types.into_iter().enumerate().map(|(at, ty)| Operand::Typed(slot(at), ty.clone())).collect()
}

/// An aggregate or a set decides how many rows the query has, even in an argument that is not used.
fn check_kept(name: &str, arguments: &[Operand], value: &Expr) -> Result<()> {
    let is_lost = |part: &Expr| {
        let counts = matches!(part, Expr::AggregateFunction(_) | Expr::Unnest(_));
        Ok(counts && !value.exists(|kept| Ok(kept == part))?)
    };
    for argument in arguments {
        if argument.clone().into_expr()?.exists(is_lost).map_err(from_datafusion)? {
            return Err(Error::unsupported(format!(
                "an aggregate or a set is not supported in an argument that {name}() does not use"
            )));
        }
    }
    Ok(())
}
