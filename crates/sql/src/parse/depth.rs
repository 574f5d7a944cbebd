//! How deep expressions are, and making long chains of `AND` and `OR` shallow.

use std::ops::ControlFlow;

use freshet_types::{Error, Result};
use sqlparser::ast::{BinaryOperator, Expr, Value, Visit, VisitMut, Visitor, VisitorMut};

use super::limits::{MAX_CHAIN, MAX_CONNECTIVES, MAX_DEPTH, too_complex, too_deep};

/// The longest chain of operators that is planned as it is written, one inside the next.
pub(crate) const SHORT_CHAIN: usize = 64;

/// Whether the planner takes a chain of `operator` in a loop, so that it may be long.
pub(crate) fn is_chained(operator: &BinaryOperator) -> bool {
    use BinaryOperator::*;
    matches!(operator, And | Or | Plus | Minus | Multiply | Divide | Modulo | StringConcat)
        || matches!(operator, BitwiseAnd | BitwiseOr | PGBitwiseXor)
}

/// Regroups each long chain of `AND` or `OR` in `tree`, and refuses what is still too deep.
pub(super) fn flatten(tree: &mut impl VisitMut) -> Result<()> {
    VisitMut::visit(tree, &mut Depth::default()).break_value().map_or(Ok(()), Err)
}

pub(super) fn is_too_deep(tree: &impl Visit) -> bool {
    Visit::visit(tree, &mut Depth::default()).is_break()
}

/// How many expressions enclose the one being visited.
#[derive(Default)]
struct Depth {
    chained: usize,
    parentheses: usize,
    others: usize,
}

impl Depth {
    fn counter(&mut self, expr: &Expr) -> &mut usize {
        match expr {
            Expr::BinaryOp { op, .. } if is_chained(op) => &mut self.chained,
            // These were limited on the tokens.
            Expr::Nested(_) => &mut self.parentheses,
            _ => &mut self.others,
        }
    }
}

impl Visitor for Depth {
    type Break = Error;

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        let is_too_deep = self.others > MAX_DEPTH;
        *self.counter(expr) += 1;
        if is_too_deep || self.chained > MAX_CHAIN {
            return ControlFlow::Break(too_deep());
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        *self.counter(expr) -= 1;
        ControlFlow::Continue(())
    }
}

impl VisitorMut for Depth {
    type Break = Error;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        if let Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } = expr {
            let op = op.clone();
            match chain_length(expr, &op) {
                length if length <= SHORT_CHAIN => {}
                ..=MAX_CONNECTIVES => *expr = balanced(take_terms(expr, &op), &op),
                _ => {
                    let has = format_args!("a chain of more than {MAX_CONNECTIVES} {op}s");
                    let hint = "Use IN (…), or join with a table of the values.";
                    return ControlFlow::Break(too_complex(has).with_hint(hint));
                }
            }
        }
        Visitor::pre_visit_expr(self, expr)
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        Visitor::post_visit_expr(self, expr)
    }
}

fn chain_length(mut expr: &Expr, operator: &BinaryOperator) -> usize {
    let mut length = 0;
    while let Expr::BinaryOp { left, op, .. } = expr
        && op == operator
    {
        (expr, length) = (left, length + 1);
    }
    length
}

/// Takes `a AND b AND …` apart, in the order written.
fn take_terms(chain: &mut Expr, operator: &BinaryOperator) -> Vec<Expr> {
    let (mut rest, mut terms) = (std::mem::replace(chain, Expr::value(Value::Null)), Vec::new());
    loop {
        match rest {
            Expr::BinaryOp { left, op, right } if op == *operator => {
                terms.push(*right);
                rest = *left;
            }
            first => break terms.push(first),
        }
    }
    terms.reverse();
    terms
}

/// Joins `terms` in their order. It adds no parentheses, so the tree prints as it was written.
fn balanced(mut terms: Vec<Expr>, op: &BinaryOperator) -> Expr {
    if terms.len() == 1 {
        return terms.remove(0);
    }
    let right = balanced(terms.split_off(terms.len() / 2), op).into();
    Expr::BinaryOp { left: balanced(terms, op).into(), op: op.clone(), right }
}
