//! Expressions as SQL, for `EXPLAIN`.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Case, Expr, Operator, ScalarUDFImpl};
use freshet_types::{SqlType, text};

use super::aggregates::{ENTRY, render_entry};
use super::builtin::Builtin;
use super::chain::Chain;
use super::types::is_number;

/// A planned expression as a person would write it. Columns appear without their relation.
pub fn render(expr: &Expr) -> String {
    let postfix = |operand: &Expr, words: &str| format!("{} {words}", nested(operand));
    let not = |negated: bool| if negated { "NOT " } else { "" };
    match expr {
        _ if let Some(written) = Chain::unfuse(expr) => render(&written),
        Expr::Alias(alias) => render(&alias.expr),
        Expr::Column(column) | Expr::OuterReferenceColumn(_, column) => column.name.clone(),
        Expr::Literal(value, _) => literal(value).unwrap_or_else(|| value.to_string()),
        Expr::BinaryExpr(binary) if matches!(binary.op, Operator::And | Operator::Or) => {
            let side = |side: &Expr| match side {
                Expr::BinaryExpr(inner)
                    if inner.op == Operator::Or && binary.op == Operator::And =>
                {
                    nested(side)
                }
                _ => render(side),
            };
            format!("{} {} {}", side(&binary.left), binary.op, side(&binary.right))
        }
        Expr::BinaryExpr(binary) => {
            let symbol =
                if binary.op == Operator::NotEq { "<>".into() } else { binary.op.to_string() };
            format!("{} {symbol} {}", nested(&binary.left), nested(&binary.right))
        }
        Expr::Not(operand) => format!("NOT {}", nested(operand)),
        Expr::IsNull(operand) | Expr::IsUnknown(operand) => postfix(operand, "IS NULL"),
        Expr::IsNotNull(operand) | Expr::IsNotUnknown(operand) => postfix(operand, "IS NOT NULL"),
        Expr::IsTrue(operand) => postfix(operand, "IS TRUE"),
        Expr::IsNotTrue(operand) => postfix(operand, "IS NOT TRUE"),
        Expr::IsFalse(operand) => postfix(operand, "IS FALSE"),
        Expr::IsNotFalse(operand) => postfix(operand, "IS NOT FALSE"),
        Expr::Like(like) => {
            let word = if like.case_insensitive { "ILIKE" } else { "LIKE" };
            postfix(&like.expr, &format!("{}{word} {}", not(like.negated), nested(&like.pattern)))
        }
        Expr::InList(test) => {
            postfix(&test.expr, &format!("{}IN ({})", not(test.negated), list(&test.list)))
        }
        Expr::Case(branches) => case(branches),
        Expr::Cast(cast) => match SqlType::of(&cast.field) {
            Ok(ty) => format!("{}::{ty}", nested(&cast.expr)),
            Err(_) => render(&cast.expr),
        },
        Expr::ScalarFunction(call) => match Builtin::of(expr) {
            Some((builtin, [operand])) if builtin.name().ends_with("cast") => {
                format!("{}::{}", nested(operand), builtin.result)
            }
            Some((builtin, [operand]))
                if let Some((_, zone)) = builtin.name().split_once("cast[") =>
            {
                format!("{}::{}[{zone}", nested(operand), builtin.result)
            }
            Some((builtin, arguments))
                if builtin.name() == ENTRY
                    && let Some(written) = render_entry(arguments) =>
            {
                written
            }
            Some((builtin, [operand])) if builtin.name() == "conform" => render(operand),
            Some((builtin, [operand])) if is_operator(expr) => {
                format!("{}{}", builtin.name(), nested(operand))
            }
            Some((builtin, [left, right])) if is_operator(expr) => {
                format!("{} {} {}", nested(left), builtin.name(), nested(right))
            }
            _ => format!("{}({})", call.name(), list(&call.args)),
        },
        Expr::AggregateFunction(call) => {
            let (name, given) = (call.func.name(), &call.params);
            let counts_rows = name == "count"
                && !given.distinct
                && given.args == [super::aggregates::every_row()];
            let arguments = if counts_rows { "*".into() } else { list(&given.args) };
            let distinct = if given.distinct { "DISTINCT " } else { "" };
            let filter =
                given.filter.as_ref().map(|filter| format!(" FILTER (WHERE {})", render(filter)));
            format!("{name}({distinct}{arguments}){}", filter.unwrap_or_default())
        }
        _ => expr.to_string(),
    }
}

fn is_operator(expr: &Expr) -> bool {
    Builtin::of(expr).is_some_and(|(builtin, _)| !builtin.name().starts_with(char::is_alphabetic))
}

fn nested(expr: &Expr) -> String {
    match expr {
        _ if let Some(written) = Chain::unfuse(expr) => nested(&written),
        Expr::Alias(alias) => nested(&alias.expr),
        Expr::Column(_)
        | Expr::Literal(..)
        | Expr::Placeholder(_)
        | Expr::Cast(_)
        | Expr::Case(_) => render(expr),
        Expr::ScalarFunction(_) | Expr::AggregateFunction(_) if !is_operator(expr) => render(expr),
        _ => format!("({})", render(expr)),
    }
}

fn list(exprs: &[Expr]) -> String {
    exprs.iter().map(render).collect::<Vec<_>>().join(", ")
}

fn case(case: &Case) -> String {
    let subject = case.expr.iter().map(|subject| format!(" {}", render(subject)));
    let branches = (case.when_then_expr.iter())
        .map(|(test, result)| format!(" WHEN {} THEN {}", render(test), render(result)));
    let otherwise = case.else_expr.iter().map(|otherwise| format!(" ELSE {}", render(otherwise)));
    format!("CASE{} END", subject.chain(branches).chain(otherwise).collect::<String>())
}

fn literal(value: &ScalarValue) -> Option<String> {
    let ty = SqlType::from_arrow(&value.data_type()).ok()?;
    if value.is_null() || ty == SqlType::Boolean {
        return None;
    }
    let mut written = Vec::new();
    text::Writer::new(&value.to_array().ok()?, &ty).ok()?.write(0, &mut written);
    let written = String::from_utf8(written).ok()?;
    Some(if is_number(&ty) { written } else { format!("'{}'", written.replace('\'', "''")) })
}
