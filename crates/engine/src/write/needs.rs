//! The privileges that a write takes on the relation that it changes.
//!
//! As in PostgreSQL, one that looks at the relation's rows, in `WHERE`, `SET` or `RETURNING`, takes
//! `SELECT` too. In doubt it counts as looking.

use std::ops::ControlFlow;

use freshet_sql::Privilege::{self, Delete, Insert, Select, Truncate, Update};
use sqlparser::ast::{
    self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, OnConflictAction, OnInsert,
};

use super::syntax::is_default;

pub(super) struct Needs {
    pub privileges: &'static [Privilege],
    /// Whether it is an `UPDATE` or `DELETE` that scans its table only to find every row.
    pub is_blind: bool,
}

impl Needs {
    /// Those of `write`, which may come after a `with` clause that could read anything.
    pub fn of(write: &ast::Statement, with: Option<&ast::With>) -> Needs {
        let names_nothing = |write| with.is_none() && names_nothing(write);
        let (privileges, is_blind): (&[Privilege], _) = match write {
            ast::Statement::Insert(insert) => match (&insert.on, &insert.returning) {
                (Some(OnInsert::OnConflict(clause)), _)
                    if matches!(clause.action, OnConflictAction::DoUpdate(_)) =>
                {
                    (&[Insert, Update, Select], false)
                }
                (_, Some(_)) => (&[Insert, Select], false),
                (_, None) => (&[Insert], false),
            },
            ast::Statement::Update(it)
                if it.from.is_none() && it.returning.is_none() && names_nothing(write) =>
            {
                (&[Update], true)
            }
            ast::Statement::Update(_) => (&[Update, Select], false),
            ast::Statement::Delete(it)
                if it.using.is_none() && it.returning.is_none() && names_nothing(write) =>
            {
                (&[Delete], true)
            }
            ast::Statement::Delete(_) => (&[Delete, Select], false),
            ast::Statement::Truncate(_) => (&[Truncate], false),
            _ => (&Privilege::ALL, false),
        };
        Needs { privileges, is_blind }
    }
}

/// Whether the expressions of `write` are of kinds that can name no column and no relation.
fn names_nothing(write: &ast::Statement) -> bool {
    let is_expression =
        |argument: &FunctionArg| matches!(argument, FunctionArg::Unnamed(FunctionArgExpr::Expr(_)));
    let is_closed = |expr: &Expr| match expr {
        Expr::Function(call) => match &call.args {
            FunctionArguments::None => true,
            FunctionArguments::List(list) => list.args.iter().all(is_expression),
            FunctionArguments::Subquery(_) => false,
        },
        Expr::Value(_)
        | Expr::TypedString(_)
        | Expr::Interval(_)
        | Expr::Array(_)
        | Expr::Tuple(_)
        | Expr::Nested(_)
        | Expr::Cast { .. }
        | Expr::UnaryOp { .. }
        | Expr::BinaryOp { .. } => true,
        other => is_default(other),
    };
    let visit = |expr: &Expr| match is_closed(expr) {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    };
    ast::visit_expressions(write, visit).is_continue()
}
