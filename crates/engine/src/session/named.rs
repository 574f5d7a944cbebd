//! `PREPARE`, `EXECUTE` and `DEALLOCATE`: prepared statements that SQL names.
//!
//! As in PostgreSQL they belong to the session, and a rollback neither removes nor restores one.

use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_sql::{Statement, StatementKind, sql_type};
use freshet_types::{Error, Result, SqlState, SqlType};
use futures::TryStreamExt;
use sqlparser::ast::{self, DataType, Expr, Ident, SelectItem};

use super::{Prepared, Session, prepared};
use crate::outcome::{Deallocated, Outcome, Tag};
use crate::query::Query;
use crate::write::syntax::{identifier, select};

/// The most statements that one session names.
const MAX_NAMED: usize = 10_000;

impl Session {
    /// The statement that `PREPARE` made under `name`, which a protocol may execute too.
    #[doc(hidden)]
    pub fn named(&self, name: &str) -> Option<&Prepared> {
        self.named.get(name)
    }

    /// Forgets the statement that `PREPARE` made under `name`, if there is one.
    #[doc(hidden)]
    pub fn close_named(&mut self, name: &str) {
        self.named.remove(name);
    }

    pub(super) fn prepare_named(
        &mut self,
        statement: &Statement,
        name: &Ident,
        types: &[DataType],
        body: &ast::Statement,
    ) -> Result<Outcome> {
        use ast::Statement::{Delete, Insert, Update};
        if !matches!(body, ast::Statement::Query(_) | Insert(_) | Update(_) | Delete(_)) {
            let message = "PREPARE takes a query, INSERT, UPDATE or DELETE";
            return Err(Error::new(SqlState::SYNTAX_ERROR, message));
        }
        let name = identifier(name);
        if self.named.contains_key(&name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_PREPARED_STATEMENT, message));
        }
        if self.named.len() == MAX_NAMED {
            let message = format!("a session can PREPARE at most {MAX_NAMED} statements");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                .with_hint("DEALLOCATE those that are no longer needed."));
        }
        let declared = |ty: &DataType| sql_type(ty).map(unbounded).map(Some);
        let types: Vec<_> = types.iter().map(declared).collect::<Result<_>>()?;
        let claim = self.claim_for(&statement.text)?;
        let kind = StatementKind::Sql(Box::new(body.clone()));
        let body = prepared::Statement::new(Statement { kind, ..statement.clone() });
        let prepared = self.prepare_statement(body.holding(claim), &types)?;
        self.named.insert(name, prepared);
        Ok(Outcome::done("PREPARE"))
    }

    /// If `statement` is an `EXECUTE`: the statement that it names, and its arguments.
    pub(super) fn executed<'a>(
        &self,
        statement: &'a Statement,
    ) -> Result<Option<(Prepared, &'a [Expr])>> {
        let StatementKind::Sql(sql) = &statement.kind else { return Ok(None) };
        let ast::Statement::Execute { name, parameters, into, using, output, default, .. } = &**sql
        else {
            return Ok(None);
        };
        let is_plain = into.is_empty() && using.is_empty() && !output && !default;
        let name = match name.as_ref().map(|name| name.0.as_slice()) {
            Some([ast::ObjectNamePart::Identifier(name)]) if is_plain => identifier(name),
            _ => {
                let message = "EXECUTE takes a name, and its arguments in parentheses";
                return Err(Error::new(SqlState::SYNTAX_ERROR, message));
            }
        };
        let prepared = self.named.get(&name).cloned().ok_or_else(|| {
            let message = format!("prepared statement \"{name}\" does not exist");
            Error::new(SqlState::INVALID_SQL_STATEMENT_NAME, message)
        })?;
        Ok(Some((prepared, parameters)))
    }

    /// The values that the `arguments` of `statement` give the parameters of `prepared`.
    pub(super) async fn arguments(
        &mut self,
        statement: &Statement,
        prepared: &Prepared,
        arguments: &[Expr],
    ) -> Result<Arc<[ArrayRef]>> {
        let types = prepared.parameters();
        if arguments.len() != types.len() {
            let (needed, given) = (types.len(), arguments.len());
            let message = "wrong number of parameters for prepared statement";
            return Err(Error::new(SqlState::SYNTAX_ERROR, message)
                .with_detail(format!("Expected {needed} parameters but got {given}.")));
        }
        if arguments.is_empty() {
            return Ok(Arc::default());
        }
        let items = arguments.iter().cloned().map(SelectItem::UnnamedExpr).collect();
        let targets = (1..).zip(types).map(|(at, ty)| Arc::new(ty.field(format!("${at}"), true)));
        let (catalog, standing) = (self.catalog(), self.standing());
        let mut composer = self.composer(&catalog, &standing, statement, &[]);
        let query =
            composer.values(&select(items, Vec::new(), None), &targets.collect::<Vec<_>>())?;
        let context = self.context(Arc::default());
        let mut rows = context.run(&Query::new(query), &self.transaction.writes, &[]).await?;
        let row = rows.try_next().await?.ok_or_else(|| Error::internal("no row of arguments"))?;
        Ok(row.columns().into())
    }

    pub(super) fn deallocate(&mut self, name: &Ident) -> Outcome {
        Outcome::Done(match identifier(name) {
            all if all == "all" && name.quote_style.is_none() => {
                self.named.clear();
                Tag::deallocating("DEALLOCATE ALL", Deallocated::All)
            }
            name if self.named.remove(&name).is_some() => Tag::new("DEALLOCATE"),
            name => Tag::deallocating("DEALLOCATE", Deallocated::Named(name)),
        })
    }
}

/// `ty` without a length or scale. As in PostgreSQL, a parameter's neither cuts nor rounds its value.
fn unbounded(ty: SqlType) -> SqlType {
    let whole = |(precision, scale): (u8, i8)| i16::from(precision) - i16::from(scale);
    let bare = SqlType::BARE_NUMERIC;
    match ty {
        // One with more digits than a bare `numeric` has, on either side of the point, keeps them.
        SqlType::Numeric(Some(digits)) if whole(digits) <= whole(bare) && digits.1 <= bare.1 => {
            SqlType::Numeric(None)
        }
        SqlType::Varchar(_) => SqlType::Varchar(None),
        SqlType::Array(element) => SqlType::Array(Box::new(unbounded(*element))),
        other => other,
    }
}
