//! Expressions: each piece of syntax, handed to the rule in [`crate::postgres`] that types it.

use std::ops::ControlFlow;

use datafusion::logical_expr::lit;
use freshet_types::{Error, Result, SqlType};
use sqlparser::ast::{
    self, AccessExpr, CastKind, Spanned, Subscript, UnaryOperator, Value, ValueWithSpan,
};

use super::binder::{Binder, ExprContext};
use super::call::refuse_sets;
use crate::parse::string_value;
use crate::postgres::system::{self, vectors};
use crate::postgres::type_names::cast_type;
use crate::postgres::{
    Operand, arrays, builtin_name, conditional, datetime, identifier, operators, position, types,
};
use crate::supervision::check_stop;

/// Functions that are written without parentheses, though the parser takes them for columns.
const BARE_FUNCTIONS: [&str; 2] = ["current_schema", "current_role"];

impl Binder<'_> {
    pub(super) fn expr(&mut self, expr: &ast::Expr, context: ExprContext) -> Result<Operand> {
        check_stop()?;
        self.unlocated(expr, context).map_err(|error| self.locate_in(error, expr))
    }

    pub(super) fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
        context: ExprContext,
    ) -> Result<Vec<Operand>> {
        exprs.into_iter().map(|expr| self.expr(expr, context)).collect()
    }

    fn unlocated(&mut self, expr: &ast::Expr, context: ExprContext) -> Result<Operand> {
        use ast::Expr as Is;
        match expr {
            Is::Nested(inner) => self.expr(inner, context),
            Is::Identifier(name)
                if name.quote_style.is_none()
                    && BARE_FUNCTIONS.iter().any(|it| name.value.eq_ignore_ascii_case(it)) =>
            {
                self.scalar_call(&name.value.to_ascii_lowercase(), Vec::new())
            }
            Is::Identifier(name) => self.column(std::slice::from_ref(name), context),
            Is::CompoundIdentifier(parts) => self.column(parts, context),
            Is::CompoundFieldAccess { root, access_chain } => {
                self.subscripts(root, access_chain, context)
            }
            Is::Value(literal) => self.literal(&literal.value),
            Is::TypedString(literal) => {
                let value = self.literal(&literal.value.value)?;
                self.cast(value, &cast_type(&literal.data_type)?)
            }
            Is::Interval(interval) => match &*interval.value {
                Is::Value(ValueWithSpan { value, .. }) if let Some(text) = string_value(value) => {
                    datetime::interval_literal(text, interval)
                }
                _ => Err(unsupported(expr)
                    .with_hint("Write INTERVAL '5 minutes', or n * INTERVAL '1 minute'.")),
            },
            Is::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                array: false,
                format: None,
            } if let (plain, Some(digits)) = datetime::split_precision(data_type) => {
                let value = self.expr(expr, context)?;
                datetime::round(self.cast(value, &cast_type(&plain)?)?, digits)
            }
            Is::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                array,
                format: None,
            } => {
                let ty = cast_type(data_type)?;
                match (&**expr, if *array { types::array_of(ty)? } else { ty }) {
                    (Is::Array(array), SqlType::Array(element)) => {
                        let elements = self.exprs(&array.elem, context)?.into_iter();
                        let elements = elements.map(|it| self.reference(it, &element));
                        arrays::construct(elements.collect::<Result<_>>()?, Some(&element))
                    }
                    (_, ty) => self.expr(expr, context).and_then(|value| self.cast(value, &ty)),
                }
            }
            Is::UnaryOp { op, expr } => match (op, &**expr) {
                (
                    UnaryOperator::Minus,
                    Is::Value(ValueWithSpan { value: Value::Number(digits, _), .. }),
                ) => Operand::number(&format!("-{digits}")),
                _ => operators::prefix(*op, self.expr(expr, context)?),
            },
            Is::BinaryOp { left, op, right } => self.operator(left, op, right, context),
            Is::Case { operand, conditions, else_result, .. } => {
                let subject = self.exprs(operand.as_deref(), context)?.pop();
                let tests =
                    self.exprs(conditions.iter().map(|branch| &branch.condition), context)?;
                let results =
                    self.exprs(conditions.iter().map(|branch| &branch.result), context)?;
                let otherwise = self.exprs(else_result.as_deref(), context)?.pop();
                refuse_sets(
                    "CASE",
                    subject.iter().chain(&tests).chain(&results).chain(&otherwise),
                )?;
                conditional::case(subject, tests, results, otherwise)
            }
            Is::Array(array) if array.named => {
                arrays::construct(self.exprs(&array.elem, context)?, None)
            }
            Is::Function(call) => self.call(call, None, context),
            Is::Subquery(query) => self.scalar_subquery(query, context),
            Is::Collate { expr, collation }
                if matches!(
                    builtin_name(collation).as_str(),
                    "C" | "POSIX" | "default" | "ucs_basic"
                ) =>
            {
                self.expr(expr, context)
            }
            Is::Tuple(_) => Err(Error::unsupported(
                "row values are supported only in comparisons with other rows",
            )),
            _ if let Some(test) = self.test(expr, context)? => Ok(Operand::boolean(test)),
            _ => self.keyword_call(expr, context),
        }
    }

    fn literal(&mut self, literal: &Value) -> Result<Operand> {
        match literal {
            Value::Null => Ok(Operand::Literal(None)),
            Value::Boolean(value) => Ok(Operand::boolean(lit(*value))),
            Value::Number(digits, _) => Operand::number(digits),
            Value::Placeholder(name) => self.parameter(name),
            _ => match string_value(literal) {
                Some(text) => Ok(Operand::Literal(Some(text.into()))),
                None => Err(Error::unsupported(format!("the literal {literal} is not supported"))),
            },
        }
    }

    /// `table.column[1]` arrives as `table`, then `.column`, then `[1]`.
    fn subscripts(
        &mut self,
        root: &ast::Expr,
        mut chain: &[AccessExpr],
        context: ExprContext,
    ) -> Result<Operand> {
        if let (ast::Expr::Nested(row), [AccessExpr::Dot(ast::Expr::Identifier(field))]) =
            (root, chain)
            && let ast::Expr::Function(call) = &**row
            && system::column_names(&builtin_name(&call.name)).is_some()
        {
            return self.call(call, Some(&identifier(field)), context);
        }
        let array = if let ast::Expr::Identifier(first) = root {
            let mut parts = vec![first.clone()];
            while let [AccessExpr::Dot(ast::Expr::Identifier(part)), rest @ ..] = chain {
                parts.push(part.clone());
                chain = rest;
            }
            self.column(&parts, context)?
        } else {
            self.expr(root, context)?
        };
        let mut position = |index| vectors::position(&array, self.expr(index, context)?);
        match chain {
            [] => Ok(array),
            [AccessExpr::Dot(ast::Expr::Identifier(field))] => {
                vectors::field(array, &identifier(field))
            }
            [AccessExpr::Subscript(Subscript::Index { index })] => {
                let index = position(index)?;
                arrays::element(vectors::as_array(array)?, index)
            }
            [
                AccessExpr::Subscript(Subscript::Slice { lower_bound, upper_bound, stride: None }),
            ] => {
                let first = lower_bound.as_ref().map(&mut position).transpose()?;
                let last = upper_bound.as_ref().map(position).transpose()?;
                arrays::slice(vectors::as_array(array)?, first, last)
            }
            _ => Err(Error::unsupported(
                "fields of rows, and arrays with several dimensions, are not supported",
            )),
        }
    }

    /// Points at the literal that `error` quotes, or else at the operator or the start of `expr`.
    pub(super) fn locate_in(&self, error: Error, expr: &ast::Expr) -> Error {
        if error.position().is_some() {
            return error;
        }
        let culprit = ast::visit_expressions(expr, |part| match part {
            ast::Expr::Value(literal)
                if string_value(&literal.value)
                    .is_some_and(|text| error.message().ends_with(&format!(": \"{text}\""))) =>
            {
                ControlFlow::Break(literal.span)
            }
            _ => ControlFlow::Continue(()),
        });
        match (culprit.break_value(), expr) {
            (Some(literal), _) => self.locate(error, literal),
            (None, ast::Expr::BinaryOp { op, right, .. })
                if let Some(at) = self.last_before(&op.to_string(), right) =>
            {
                error.at(at)
            }
            _ => self.locate(error, expr.span()),
        }
    }

    /// The position of `symbol`, if just that and opening parentheses come before `operand`.
    fn last_before(&self, symbol: &str, operand: &ast::Expr) -> Option<usize> {
        let before: String =
            self.script.chars().take(position(self.script, operand.span())? - 1).collect();
        let before = before
            .trim_end_matches(|it: char| it.is_whitespace() || it == '(')
            .strip_suffix(symbol)?;
        Some(before.chars().count() + 1)
    }
}

pub(super) fn unsupported(expr: &ast::Expr) -> Error {
    Error::unsupported(format!("{expr} is not supported"))
}
