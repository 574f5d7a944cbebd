//! Parsed and prepared statements.
//!
//! A plan is good for one catalog and one search path. When either changes it is made again, with
//! the same parameter types, and must give the columns that the client was told of.

use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_types::{Error, Result, SqlState, SqlType, conform};
use parking_lot::Mutex;

use super::Session;
use super::plan::Plan;
use crate::outcome::Outcome;

/// One parsed statement; see [`Session::parse`].
#[derive(Clone)]
pub struct Statement(Arc<freshet_sql::Statement>);

impl Statement {
    pub(super) fn new(statement: freshet_sql::Statement) -> Statement {
        Statement(Arc::new(statement))
    }

    /// Its text, without the semicolon.
    pub fn text(&self) -> &str {
        &self.0.text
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
        Prepared(promise): &Prepared,
        values: Vec<ArrayRef>,
        last: bool,
    ) -> Result<Outcome> {
        let statement = &promise.statement.0;
        self.check_ready(statement)?;
        let values = bind(&promise.parameters, &values)?;
        let mut plan = promise.plan.lock().clone();
        if !self.is_current(&plan) {
            let declared: Vec<_> = promise.parameters.iter().cloned().map(Some).collect();
            plan = Arc::new(self.plan(statement, &declared)?);
            *promise.plan.lock() = plan.clone();
        }
        if self.describe(&plan, statement)? != promise.schema {
            return Err(Error::unsupported("cached plan must not change result type")
                .with_hint("Prepare the statement again."));
        }
        self.execute_plan(&plan, statement, values, last).await
    }

    pub(super) async fn execute_once(
        &mut self,
        Statement(statement): Statement,
        last: bool,
    ) -> Result<Outcome> {
        self.check_ready(&statement)?;
        let plan = self.plan(&statement, &[])?;
        if !plan.parameters.is_empty() {
            let message = format!("there is no parameter ${}", plan.parameters.len());
            return Err(Error::new(SqlState::UNDEFINED_PARAMETER, message));
        }
        self.execute_plan(&plan, &statement, Arc::default(), last).await
    }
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
        f.debug_tuple("Statement").field(&self.text()).finish()
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Prepared").field(&self.0.statement.text()).finish()
    }
}
