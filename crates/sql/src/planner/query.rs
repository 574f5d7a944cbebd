//! A query: `WITH`, a body, and then `ORDER BY` and `LIMIT`.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, lit};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{
    self, LimitClause, OrderByExpr, OrderByKind, Query, SetExpr, SetOperator, SetQuantifier,
    Spanned,
};

use super::binder::{Binder, Clause, ExprContext};
use super::rows::Rows;
use super::select::check_width;

/// The clauses that end a query.
#[derive(Clone, Copy)]
struct Ending<'a> {
    order: &'a [OrderByExpr],
    limit: Option<&'a ast::Expr>,
    offset: Option<&'a ast::Expr>,
    fetch: Option<&'a ast::Fetch>,
}

impl<'a> Ending<'a> {
    fn of(query: &'a Query) -> Result<Self> {
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            None => &[],
            Some(OrderByKind::Expressions(order)) => order.as_slice(),
            Some(OrderByKind::All(_)) => {
                return Err(Error::unsupported("ORDER BY ALL is not supported"));
            }
        };
        let (limit, offset) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, .. }) => {
                (limit.as_ref(), offset.as_ref().map(|it| &it.value))
            }
            Some(LimitClause::OffsetCommaLimit { .. }) => {
                return Err(Error::new(
                    SqlState::SYNTAX_ERROR,
                    "LIMIT #,# syntax is not supported",
                )
                .with_hint("Use LIMIT and OFFSET."));
            }
        };
        Ok(Self { order, limit, offset, fetch: query.fetch.as_ref() })
    }

    /// The clauses of both, unless they have one in common.
    fn and(self, other: Self) -> Option<Self> {
        let has = |it: Self| {
            [!it.order.is_empty(), it.limit.is_some() || it.fetch.is_some(), it.offset.is_some()]
        };
        let overlap = has(self).into_iter().zip(has(other)).any(|(one, other)| one && other);
        (!overlap).then(|| Self {
            order: if self.order.is_empty() { other.order } else { self.order },
            limit: self.limit.or(other.limit),
            offset: self.offset.or(other.offset),
            fetch: self.fetch.or(other.fetch),
        })
    }
}

impl Binder<'_> {
    pub(super) fn query(&mut self, mut query: &Query) -> Result<Rows> {
        let visible = self.ctes.len();
        let mut ending = Ending::of(query)?;
        // Parentheses make no subquery: `(SELECT … LIMIT 3) ORDER BY a` sorts first.
        loop {
            if let Some(with) = &query.with {
                self.with(with)?;
            }
            let SetExpr::Query(inner) = &*query.body else { break };
            let Some(both) = ending.and(Ending::of(inner)?) else { break };
            (query, ending) = (&**inner, both);
        }
        let rows = self.body(&query.body, ending.order)?;
        let rows = self.limit(rows, ending)?;
        self.ctes.truncate(visible);
        Ok(rows)
    }

    pub(super) fn body(&mut self, body: &SetExpr, order: &[OrderByExpr]) -> Result<Rows> {
        check_width("sort lists", order.len())?;
        let rows = match body {
            SetExpr::Select(select) => return self.select(select, order),
            SetExpr::Query(query) => self.query(query)?,
            SetExpr::Values(values) => self.values(values)?,
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let first = self.self_references.len();
                let left = self.body(left, &[])?;
                let middle = self.self_references.len();
                let right = self.body(right, &[])?;
                let end = self.self_references.len();
                let refused = match (op, set_quantifier) {
                    (SetOperator::Union, _) => end,
                    (_, SetQuantifier::All) => first,
                    (SetOperator::Intersect, _) => end,
                    _ => middle,
                };
                self.refuse_self_references(refused..end, &op.to_string())?;
                self.set_operation(left, *op, *set_quantifier, right)?
            }
            SetExpr::Table(_) => {
                return Err(Error::unsupported("TABLE is not supported as a query")
                    .with_hint("Use SELECT * FROM."));
            }
            _ => {
                return Err(Error::unsupported(
                    "INSERT, UPDATE and DELETE are not supported inside a query",
                ));
            }
        };
        self.sort_result(rows, order)
    }

    fn limit(&mut self, rows: Rows, Ending { limit, offset, fetch, .. }: Ending) -> Result<Rows> {
        let fetch = match fetch {
            None => self.row_count(limit, "LIMIT")?,
            Some(fetch) if fetch.with_ties || fetch.percent => {
                return Err(Error::unsupported("FETCH with WITH TIES or PERCENT is not supported")
                    .with_hint("Filter on rank() instead."));
            }
            Some(_) if limit.is_some() => {
                return Err(Error::new(
                    SqlState::SYNTAX_ERROR,
                    "multiple LIMIT clauses not allowed",
                ));
            }
            Some(ast::Fetch { quantity: None, .. }) => Some(lit(1_i64).into()),
            Some(fetch) => self.row_count(fetch.quantity.as_ref(), "LIMIT")?,
        };
        let skip = self.row_count(offset, "OFFSET")?;
        if skip.is_none() && fetch.is_none() {
            return Ok(rows);
        }
        Ok(Rows {
            plan: LogicalPlan::Limit(Limit { skip, fetch, input: Arc::new(rows.plan) }),
            ..rows
        })
    }

    fn row_count(
        &mut self,
        count: Option<&ast::Expr>,
        clause: &'static str,
    ) -> Result<Option<Box<Expr>>> {
        let Some(written) = count else { return Ok(None) };
        let count = self.expr(written, ExprContext::new(&[], Clause::Other(clause)))?;
        match count
            .argument_of(clause, &SqlType::BigInt)
            .map_err(|error| self.locate(error, written.span()))?
        {
            Expr::Literal(ScalarValue::Int64(None), _) => Ok(None),
            Expr::Literal(ScalarValue::Int64(Some(..0)), _) => {
                let state = match clause {
                    "LIMIT" => SqlState::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE,
                    _ => SqlState::INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE,
                };
                Err(Error::new(state, format!("{clause} must not be negative")))
            }
            count if super::subquery::is_in(&count) => {
                Err(Error::unsupported(format!("a subquery in {clause} is not supported")))
            }
            count => Ok(Some(count.into())),
        }
    }
}
