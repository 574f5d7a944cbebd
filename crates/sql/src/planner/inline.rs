//! Calls of users' functions. The body is planned in place of the call, with the arguments for its
//! parameters, so a view needs no operator for it.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, when};
use freshet_types::{Error, Result, SqlState};

use super::binder::{Binder, Clause, Place};
use super::rows::Output;
use super::{Planner, from_datafusion};
use crate::catalog::{Function, Scope};
use crate::postgres::functions::no_function;
use crate::postgres::{Coercion, Operand};

impl Planner {
    /// Fails if the body of `function` cannot be planned.
    pub(crate) fn check_function(&self, function: &Function, scope: &Scope) -> Result<()> {
        let parameters = function.parameters.iter().enumerate();
        let arguments = parameters.map(|(at, (_, ty))| {
            Operand::Typed(datafusion::logical_expr::ident(format!("${at}")), ty.clone())
        });
        Binder::new(Some(scope), "", &[]).inline(function, arguments.collect()).map(drop)
    }
}

impl Binder<'_> {
    pub(super) fn inline(&self, function: &Function, given: Vec<Operand>) -> Result<Operand> {
        let Function { name, parameters, returns, .. } = function;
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
        let value = binder.expr(&function.body, Place::new(&named, Clause::Other("a function")))?;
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
