//! The extended protocol: Parse makes a statement, Bind makes a portal of it, Execute runs that.
//!
//! Statements last until they are closed, portals until their transaction ends, `CLOSE ALL`, or a
//! rollback to a savepoint from before them.

use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_engine::Prepared;
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState, SqlType};
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Parse, ParseComplete,
    TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
};

use super::Connection;
use super::portal::{Portal, no_portal};
use crate::failure::{Step, violation};
use crate::limits::{MAX_PORTALS, MAX_STATEMENTS};
use crate::protocol::{Described, Formats, Request, parameter};

/// The type OIDs with which a client leaves a parameter's type to us: none, and `unknown`.
const UNSPECIFIED_OIDS: [u32; 2] = [0, 705];

/// What Parse made of a query string.
pub(super) struct PreparedStatement {
    /// `None` for a string with no statement in it.
    pub prepared: Option<Prepared>,
    /// Each parameter's OID, as declared where it was, and the type it is read as.
    parameters: Vec<(u32, SqlType)>,
    /// Most drivers ask for its columns at every execution.
    described: Described,
    /// Those of its columns, which no new plan changes.
    pub types: OnceLock<Result<Vec<SqlType>>>,
}

impl PreparedStatement {
    fn new(prepared: Option<Prepared>, parameters: Vec<(u32, SqlType)>) -> Arc<Self> {
        Arc::new(Self { prepared, parameters, described: Described::new(), types: OnceLock::new() })
    }

    pub fn schema(&self) -> Option<SchemaRef> {
        self.prepared.as_ref()?.schema()
    }
}

impl Connection<'_> {
    /// Serves one message of an extended query.
    pub(super) async fn extended_query(&mut self, request: Result<Request>) -> Step {
        match request? {
            Request::Parse(parse) => self.parse(parse).await,
            Request::Bind(bind) => self.bind(bind).await,
            Request::Describe(describe) => self.describe(describe),
            Request::Execute(execute) => self.execute(execute).await,
            Request::Close(close) => self.close(close),
        }
    }

    async fn parse(&mut self, Parse { name, query, type_oids, .. }: Parse) -> Step {
        if let Some(text) = &name {
            if self.statements.contains_key(&name) || self.session.named(text).is_some() {
                let message = format!("prepared statement \"{text}\" already exists");
                return Err(Error::new(SqlState::DUPLICATE_PREPARED_STATEMENT, message).into());
            }
            check_room(self.statements.len(), MAX_STATEMENTS, "prepared statements")?;
        } else {
            // Even if this Parse fails, a later Bind must not find the statement before it.
            self.statements.remove(&None);
        }
        let mut statements = self.session.parse(&query)?;
        if statements.len() > 1 {
            let message = "cannot insert multiple commands into a prepared statement";
            return Err(Error::new(SqlState::SYNTAX_ERROR, message).into());
        }
        let declared = declared_types(&type_oids)?;
        let prepared = match statements.pop() {
            Some(statement) => {
                self.share_portal(statement.cursor()).await?;
                Some(self.client.interruptible(self.session.prepare(statement, &declared)).await?)
            }
            None => None,
        };
        let inferred = prepared.as_ref().map_or(&[][..], Prepared::parameters);
        let parameters = (0..declared.len().max(inferred.len()))
            .map(|index| match declared.get(index) {
                Some(Some(ty)) => (type_oids[index], ty.clone()),
                _ => {
                    let ty = inferred.get(index).unwrap_or(&SqlType::Text);
                    (ty.oid(), ty.clone())
                }
            })
            .collect();
        self.statements.insert(name, PreparedStatement::new(prepared, parameters));
        self.client.outbox.send(ParseComplete::new())
    }

    async fn bind(&mut self, bind: Bind) -> Step {
        let statement = self.statement(&bind.statement_name)?;
        if let Some(text) = &bind.portal_name {
            if self.has_portal(&bind.portal_name) {
                let message = format!("portal \"{text}\" already exists");
                return Err(Error::new(SqlState::DUPLICATE_CURSOR, message).into());
            }
            check_room(self.portals.len(), MAX_PORTALS, "open portals")?;
        }
        let parameters = parameters(&bind, &statement, self.session.time_zone())?;
        let formats = match statement.schema() {
            Some(schema) => {
                Formats::new(&bind.result_column_format_codes, schema.fields().len(), "columns")?
            }
            None => Formats::default(),
        };
        let mut portal = Portal::new(self.session.number_portal(), statement, formats, parameters);
        if bind.portal_name.is_some() {
            Box::pin(self.start_query(&mut portal)).await?;
        }
        self.portals.insert(bind.portal_name, portal);
        self.client.outbox.send(BindComplete::new())
    }

    fn describe(&mut self, Describe { target_type, name, .. }: Describe) -> Step {
        let (schema, formats) = match target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let statement = self.statement(&name)?;
                let oids = statement.parameters.iter().map(|(oid, _)| *oid).collect();
                self.client.outbox.send(ParameterDescription::new(oids))?;
                (statement.schema(), &Formats::default())
            }
            TARGET_TYPE_BYTE_PORTAL => match self.portals.get(&name) {
                Some(Portal { statement, formats, .. }) => match statement.schema() {
                    Some(schema) => {
                        let outbox = &mut self.client.outbox;
                        return outbox.describe_again(&schema, formats, &statement.described);
                    }
                    None => (None, formats),
                },
                // In PostgreSQL a cursor is a portal, and psycopg describes it before it fetches.
                None => {
                    let schema = name.as_deref().and_then(|name| self.session.cursor_schema(name));
                    (Some(schema.ok_or_else(|| no_portal(&name))?), &Formats::default())
                }
            },
            other => return Err(violation(format!("invalid Describe target {other}")).into()),
        };
        match schema {
            Some(schema) => self.client.outbox.describe(&schema, formats),
            None => self.client.outbox.send(NoData::new()),
        }
    }

    fn close(&mut self, Close { target_type, name, .. }: Close) -> Step {
        match target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                self.statements.remove(&name);
                if let Some(name) = &name {
                    self.session.close_named(name);
                }
            }
            TARGET_TYPE_BYTE_PORTAL => self.close_portal(&name),
            other => return Err(violation(format!("invalid Close target {other}")).into()),
        }
        self.client.outbox.send(CloseComplete::new())
    }

    /// Does for `DEALLOCATE name` what a Close would, except that the statement must exist.
    pub(super) fn deallocate(&mut self, name: &str) -> Result<()> {
        let name = Some(name.to_owned());
        self.statement(&name)?;
        self.statements.remove(&name);
        Ok(())
    }

    /// The statement that Parse, or else SQL's `PREPARE`, made under `name`.
    fn statement(&self, name: &Option<String>) -> Result<Arc<PreparedStatement>> {
        let by_sql = || {
            let prepared = self.session.named(name.as_ref()?)?.clone();
            let parameters =
                prepared.parameters().iter().map(|ty| (ty.oid(), ty.clone())).collect();
            Some(PreparedStatement::new(Some(prepared), parameters))
        };
        self.statements.get(name).cloned().or_else(by_sql).ok_or_else(|| {
            let name = name.as_deref().unwrap_or_default();
            let message = format!("prepared statement \"{name}\" does not exist");
            Error::new(SqlState::INVALID_SQL_STATEMENT_NAME, message)
        })
    }
}

fn declared_types(oids: &[u32]) -> Result<Vec<Option<SqlType>>> {
    let declared = |(number, oid): (usize, &u32)| match SqlType::from_oid(*oid) {
        _ if UNSPECIFIED_OIDS.contains(oid) => Ok(None),
        Some(ty) => Ok(Some(ty)),
        None => {
            Err(Error::unsupported(format!("parameter ${number} has unsupported type OID {oid}")))
        }
    };
    (1..).zip(oids).map(declared).collect()
}

fn parameters(bind: &Bind, statement: &PreparedStatement, zone: Zone) -> Result<Vec<ArrayRef>> {
    let (given, needed) = (bind.parameters.len(), statement.parameters.len());
    if given != needed {
        return Err(violation(format!(
            "bind message supplies {given} parameters, but the statement requires {needed}"
        )));
    }
    let formats = Formats::new(&bind.parameter_format_codes, given, "parameters")?;
    let values = bind.parameters.iter().zip(&statement.parameters).enumerate();
    values
        .map(|(index, (value, (_, ty)))| {
            parameter(value.as_deref(), ty, formats.is_binary(index), zone)
                .map_err(|error| error.with_context(format!("parameter ${}", index + 1)))
        })
        .collect()
}

fn check_room(held: usize, limit: usize, what: &str) -> Result<()> {
    if held < limit {
        return Ok(());
    }
    let message = format!("too many {what}: the limit is {limit}");
    Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
        .with_hint("Close those that are no longer needed."))
}
