//! Parsed and prepared statements.
//!
//! A plan is good for one catalog, search path and time zone. When any of them changes it is made
//! again, with the same parameter types, and must give the columns that the client was told of.
//! Privileges are no part of it: they are checked at each execution.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{FieldRef, SchemaRef};
use freshet_sql::StatementKind;
use freshet_types::{Error, Result, SqlState, SqlType, conform};
use parking_lot::Mutex;
use sqlparser::ast;

use super::Session;
use super::conceal::may_hold_secret;
use super::plan::{Action, Destination, Plan};
use crate::budget::Claim;
use crate::outcome::Outcome;
use crate::write::syntax::identifier;

/// One parsed statement; see [`Session::parse`].
#[derive(Clone)]
pub struct Statement(Arc<freshet_sql::Statement>, Option<Arc<Claim>>);

impl Statement {
    pub(super) fn new(statement: freshet_sql::Statement) -> Statement {
        Statement(Arc::new(statement), None)
    }

    /// Has it keep the `claim` to the memory of its script.
    pub(super) fn holding(self, claim: Option<Arc<Claim>>) -> Statement {
        Statement(self.0, claim)
    }

    pub(super) fn into_claim(self) -> Option<Arc<Claim>> {
        self.1
    }

    /// Its text, without the semicolon.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// Whether it reads rows and comes to an end, as `SELECT` and `COPY … TO` do.
    #[doc(hidden)]
    pub fn is_query(&self) -> bool {
        match &self.0.kind {
            StatementKind::CopyTo { .. } | StatementKind::CheckView(_) => true,
            StatementKind::Sql(sql) => {
                use ast::Statement::{Declare, Execute, Query};
                matches!(**sql, Query(_) | Declare { .. } | Execute { .. })
            }
            _ => false,
        }
    }

    /// The cursor that it names, if it is a `FETCH`, `MOVE` or `CLOSE`.
    #[doc(hidden)]
    pub fn cursor(&self) -> Option<String> {
        match &self.0.kind {
            StatementKind::Fetch { cursor, .. } => Some(cursor.clone()),
            StatementKind::Sql(sql) => match &**sql {
                ast::Statement::Close { cursor: ast::CloseCursor::Specific { name } } => {
                    Some(identifier(name))
                }
                _ => None,
            },
            _ => None,
        }
    }
}

/// A planned statement; see [`Session::prepare`]. Clones share the plan.
#[derive(Clone)]
pub struct Prepared(Arc<Promise>);

/// What the client knows of a prepared statement, and the latest plan that keeps to it.
struct Promise {
    statement: Statement,
    parameters: Vec<SqlType>,
    schema: Option<SchemaRef>,
    plan: Mutex<Arc<Plan>>,
}

impl Prepared {
    pub(super) fn text(&self) -> &str {
        self.0.statement.text()
    }

    pub(super) fn statement(&self) -> &freshet_sql::Statement {
        &self.0.statement.0
    }

    /// The plan that it had last, which may be out of date.
    pub(super) fn latest_plan(&self) -> Arc<Plan> {
        self.0.plan.lock().clone()
    }

    /// Like [`Statement::cursor`].
    #[doc(hidden)]
    pub fn cursor(&self) -> Option<String> {
        self.0.statement.cursor()
    }

    /// Whether it is a query that returns its rows, and so writes nothing.
    #[doc(hidden)]
    pub fn is_select(&self) -> bool {
        matches!(self.latest_plan().action, Action::Query(_, Destination::Rows))
    }

    /// The types of `$1`, `$2`, ….
    pub fn parameters(&self) -> &[SqlType] {
        &self.0.parameters
    }

    /// The columns of its rows, or `None` if its outcome is not [`Outcome::Rows`].
    pub fn schema(&self) -> Option<SchemaRef> {
        self.0.schema.clone()
    }
}

impl Session {
    pub(super) fn prepare_statement(
        &self,
        statement: Statement,
        parameters: &[Option<SqlType>],
    ) -> Result<Prepared> {
        self.check_ready(&statement.0)?;
        let plan = self.plan(&statement.0, parameters)?;
        Ok(Prepared(Arc::new(Promise {
            schema: self.describe(&plan, &statement.0)?,
            parameters: plan.parameters.clone(),
            plan: Mutex::new(Arc::new(plan)),
            statement,
        })))
    }

    pub(super) async fn execute_prepared(
        &mut self,
        prepared: &Prepared,
        values: Vec<ArrayRef>,
        last: bool,
    ) -> Result<Outcome> {
        let values = self.accept(prepared, &values)?;
        let plan = self.current_plan(prepared)?;
        self.execute_plan(&plan, prepared.statement(), values, last).await
    }

    /// `values` as the parameters of `prepared`, if the session can take that now.
    pub(super) fn accept(
        &self,
        prepared: &Prepared,
        values: &[ArrayRef],
    ) -> Result<Arc<[ArrayRef]>> {
        self.check_ready(prepared.statement())?;
        bind(prepared.parameters(), values)
    }

    /// A plan of `prepared` that is good now.
    pub(super) fn current_plan(&self, Prepared(promise): &Prepared) -> Result<Arc<Plan>> {
        let statement = &promise.statement.0;
        let mut plan = promise.plan.lock().clone();
        if !self.is_current(&plan) {
            let declared: Vec<_> = promise.parameters.iter().cloned().map(Some).collect();
            plan = Arc::new(self.plan(statement, &declared)?);
            *promise.plan.lock() = plan.clone();
        }
        if !look_alike(self.describe(&plan, statement)?.as_ref(), promise.schema.as_ref()) {
            return Err(changed_result());
        }
        Ok(plan)
    }

    /// A plan in place of an `outdated` one, whose columns the client may have been told of.
    pub(super) fn plan_again(
        &self,
        outdated: &Plan,
        statement: &freshet_sql::Statement,
    ) -> Result<Plan> {
        let declared: Vec<_> = outdated.parameters.iter().cloned().map(Some).collect();
        let plan = self.plan(statement, &declared)?;
        let (was, is) = (self.describe(outdated, statement)?, self.describe(&plan, statement)?);
        if look_alike(was.as_ref(), is.as_ref()) { Ok(plan) } else { Err(changed_result()) }
    }

    pub(super) async fn execute_once(
        &mut self,
        Statement(statement, _claim): Statement,
        last: bool,
    ) -> Result<Outcome> {
        self.check_ready(&statement)?;
        loop {
            let plan = self.plan(&statement, &[])?;
            if !plan.parameters.is_empty() {
                let message = format!("there is no parameter ${}", plan.parameters.len());
                return Err(Error::new(SqlState::UNDEFINED_PARAMETER, message));
            }
            match self.execute_plan(&plan, &statement, Arc::default(), last).await {
                // This client has been told of no columns yet.
                Err(error) if error == changed_result() && !self.is_current(&plan) => {}
                outcome => return outcome,
            }
        }
    }
}

/// JDBC and asyncpg know this error by its routine, and then prepare again unasked.
fn changed_result() -> Error {
    Error::unsupported("cached plan must not change result type")
        .with_routine("RevalidateCachedQuery")
        .with_hint("Prepare the statement again.")
}

/// Whether two results have the same names and types. A client is not told what may be NULL.
fn look_alike(one: Option<&SchemaRef>, other: Option<&SchemaRef>) -> bool {
    let (Some(one), Some(other)) = (one, other) else { return one.is_none() && other.is_none() };
    if Arc::ptr_eq(one, other) {
        return true;
    }
    let is_alike = |(one, other): (&FieldRef, &FieldRef)| {
        one == other || (one.name() == other.name() && SqlType::of(one) == SqlType::of(other))
    };
    one.fields().len() == other.fields().len()
        && one.fields().iter().zip(other.fields()).all(is_alike)
}

fn bind(types: &[SqlType], values: &[ArrayRef]) -> Result<Arc<[ArrayRef]>> {
    if values.len() != types.len() || values.iter().any(|value| value.len() != 1) {
        let message = format!("the statement takes {} parameters of one value each", types.len());
        return Err(Error::new(SqlState::PROTOCOL_VIOLATION, message));
    }
    values.iter().zip(types).map(|(value, ty)| conform(value, ty)).collect()
}

impl fmt::Debug for Statement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match may_hold_secret(self.text()) {
            true => f.debug_tuple("Statement").finish_non_exhaustive(),
            false => f.debug_tuple("Statement").field(&self.text()).finish(),
        }
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prepared").field(&self.0.statement).finish()
    }
}
