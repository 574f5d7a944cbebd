//! Function calls: telling scalar, aggregate, window and set-returning functions apart, and
//! checking that each stands where it may.

use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::NullTreatment;
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{
    self, CeilFloorKind, DateTimeField, DuplicateTreatment, Function, FunctionArg, FunctionArgExpr,
    FunctionArgumentClause, FunctionArguments, OrderByExpr, TrimWhereField, Value,
};

use super::binder::{Binder, ExprContext};
use super::expr::unsupported;
use crate::postgres::system::vectors;
use crate::postgres::{
    Operand, aggregates, builtin_name, functions, identifier, library, series, system,
};

/// The parameters of `make_interval`, the one function whose arguments are usually named.
const INTERVAL_PARTS: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];

/// What stands between a call's parentheses.
#[derive(Default)]
pub(super) struct Inside<'a> {
    pub arguments: &'a [FunctionArg],
    pub is_distinct: bool,
    pub order: &'a [OrderByExpr],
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

    pub fn nulls(&self) -> Option<NullTreatment> {
        (self.nulls? == ast::NullTreatment::IgnoreNulls).then_some(NullTreatment::IgnoreNulls)
    }
}

impl Binder<'_> {
    /// `call`, or with a `field`, `(call).field` of a function that returns several columns.
    pub(super) fn call(
        &mut self,
        call: &Function,
        field: Option<&str>,
        context: ExprContext,
    ) -> Result<Operand> {
        let (name, inside) = (builtin_name(&call.name), Inside::of(call)?);
        if let FunctionArguments::Subquery(query) = &call.args {
            if name == "array" {
                return self.array_subquery(query, context);
            }
            return Err(Error::new(
                SqlState::SYNTAX_ERROR,
                "a subquery as an argument needs parentheses of its own",
            ));
        }
        let own = self.scope.and_then(|scope| scope.catalog().function(&call.name));
        if let Some(over) = &call.over {
            return self.window_call(&name, call, &inside, over, context);
        }
        if name == "grouping" {
            return self.grouping_call(positional(inside.arguments)?, context);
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
            return self.aggregate_call(&name, call, &inside, context);
        }
        let result = if let Some(function) = own {
            let arguments = self.exprs(positional(inside.arguments)?, context)?;
            self.inline(function, arguments)
        } else if series::returns_set(&name) || system::column_names(&name).is_some() {
            self.set_call(&name, positional(inside.arguments)?, field, context)
        } else {
            let arguments = self.scalar_arguments(&name, inside.arguments, context)?;
            if name == "coalesce" {
                refuse_sets("COALESCE", &arguments)?;
            }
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
        context: ExprContext,
    ) -> Result<Vec<Operand>> {
        if name != "make_interval" || written.len() > INTERVAL_PARTS.len() {
            return self.exprs(positional(written)?, context);
        }
        let mut parts = vec![Operand::constant(0, SqlType::Integer); INTERVAL_PARTS.len()];
        let mut is_given = [false; INTERVAL_PARTS.len()];
        for (at, argument) in written.iter().enumerate() {
            let (at, value) = match argument {
                FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
                    if let Some(at) =
                        INTERVAL_PARTS.iter().position(|part| *part == identifier(name)) =>
                {
                    (at, value)
                }
                _ if written[..at].iter().any(|it| matches!(it, FunctionArg::Named { .. })) => {
                    unnamed(argument)?;
                    let message = "positional argument cannot follow named argument";
                    return Err(Error::new(SqlState::SYNTAX_ERROR, message));
                }
                _ => (at, unnamed(argument)?),
            };
            if std::mem::replace(&mut is_given[at], true) {
                let message =
                    format!("argument \"{}\" is given more than once", INTERVAL_PARTS[at]);
                return Err(Error::new(SqlState::SYNTAX_ERROR, message));
            }
            parts[at] = self.expr(value, context)?;
        }
        Ok(parts)
    }

    /// A function that the standard writes with keywords between its arguments.
    pub(super) fn keyword_call(
        &mut self,
        expr: &ast::Expr,
        context: ExprContext,
    ) -> Result<Operand> {
        use ast::Expr as Is;
        const PLAIN: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);
        let one = ast::Expr::value(Value::Number("1".into(), false));
        let (name, arguments): (_, Vec<&ast::Expr>) = match expr {
            Is::Extract { field, expr, .. } => {
                let unit = Operand::text(field.to_string().trim_matches('\'').to_lowercase());
                let source = self.expr(expr, context)?;
                return self.scalar_call("extract", vec![unit, source]);
            }
            Is::AtTimeZone { timestamp, time_zone } => ("timezone", vec![time_zone, timestamp]),
            Is::Ceil { expr, field } if *field == PLAIN => ("ceil", vec![expr]),
            Is::Floor { expr, field } if *field == PLAIN => ("floor", vec![expr]),
            Is::Position { expr, r#in } => ("strpos", vec![r#in, expr]),
            Is::Substring { expr, substring_from, substring_for, shorthand, .. } => {
                let start = substring_from.as_deref().or(substring_for.as_ref().map(|_| &one));
                (
                    if *shorthand { "substr" } else { "substring" },
                    [Some(&**expr), start, substring_for.as_deref()]
                        .into_iter()
                        .flatten()
                        .collect(),
                )
            }
            Is::Overlay { expr, overlay_what, overlay_from, overlay_for } => (
                "overlay",
                [expr, overlay_what, overlay_from]
                    .into_iter()
                    .chain(overlay_for)
                    .map(Box::as_ref)
                    .collect(),
            ),
            Is::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                (
                    name,
                    [&**expr]
                        .into_iter()
                        .chain(trim_what.as_deref())
                        .chain(trim_characters.iter().flatten())
                        .collect(),
                )
            }
            _ => return Err(unsupported(expr)),
        };
        let arguments = self.exprs(arguments, context)?;
        self.scalar_call(name, arguments)
    }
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

/// Refuses a set-returning function in the `operands` of a `construct` that computes only some of
/// them: its rows would come also where it is passed over.
pub(super) fn refuse_sets<'o>(
    construct: &str,
    operands: impl IntoIterator<Item = &'o Operand>,
) -> Result<()> {
    let returns_set = |operand: &Operand| {
        matches!(operand, Operand::Typed(expr, _)
            if expr.exists(|part| Ok(matches!(part, Expr::Unnest(_)))).unwrap_or(true))
    };
    if operands.into_iter().any(returns_set) {
        let message = format!("set-returning functions are not allowed in {construct}");
        return Err(Error::unsupported(message).with_hint("Call the function in FROM."));
    }
    Ok(())
}
