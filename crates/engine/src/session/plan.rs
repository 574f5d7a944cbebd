//! Plans a statement, and says what columns it will return.
//!
//! Only queries and writes have anything to plan. Other commands are read from their syntax tree
//! when they run.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use freshet_connectors::CopyFormat;
use freshet_sql::{Catalog, CopySource, QueryPlan, Relation, Statement, StatementKind};
use freshet_types::{Error, RelationId, Result, SqlState, SqlType};
use sqlparser::ast::{self, Expr, SelectItem};

use super::standing::Standing;
use super::{Session, control, show, subscription};
use crate::backup::Backup;
use crate::query::Query;
use crate::write::syntax::{identifier, quoted, select, stored};
use crate::write::{Composer, WritePlan, listed_columns, writable_columns};

/// A statement, planned against one catalog.
pub(super) struct Plan {
    pub action: Action,
    pub parameters: Vec<SqlType>,
    /// The relations that it reads.
    pub reads: BTreeSet<RelationId>,
    /// The aliases among them that it does not inline; see [`Standing::to_seal`].
    sealed: BTreeSet<RelationId>,
    /// All of `reads` but those that it reaches only through `sealed`.
    scanned: BTreeSet<RelationId>,
    catalog: Arc<Catalog>,
    standing: Arc<Standing>,
}

impl Plan {
    /// Whether `catalog`, which is not its own, lacks a relation that it reads.
    pub fn misses_in(&self, catalog: &Arc<Catalog>) -> bool {
        !Arc::ptr_eq(&self.catalog, catalog)
            && self.reads.iter().any(|id| catalog.get(*id).is_none())
    }

    /// The relations whose rows its own expressions meet.
    pub fn scanned(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.scanned.iter().filter_map(|id| self.catalog.get(*id))
    }
}

pub(super) enum Action {
    Query(Box<Query>, Destination),
    Write(Arc<WritePlan>),
    Command,
}

/// What becomes of a query's rows.
pub(super) enum Destination {
    Rows,
    Copy(Box<CopyFormat>),
    Cursor { name: String, hold: bool },
    Explain { analyze: bool },
}

impl Session {
    /// Fails unless the session can take `statement` now.
    pub(super) fn check_ready(&self, statement: &Statement) -> Result<()> {
        self.check_not_copying()?;
        if self.standing().access().role(self.origin.user).is_none() {
            let message = "the role of this session was dropped";
            return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message));
        }
        if self.transaction.failed && !control::ends_transaction(statement) {
            return Err(Error::new(
                SqlState::IN_FAILED_SQL_TRANSACTION,
                "current transaction is aborted, commands ignored until end of transaction block",
            ));
        }
        Ok(())
    }

    /// The catalog in which names are looked up.
    pub(super) fn catalog(&self) -> Arc<Catalog> {
        self.transaction.catalog(&self.standing().newest).clone()
    }

    pub(super) fn is_current(&self, plan: &Plan) -> bool {
        let (then, now) = (&plan.standing, self.standing());
        Arc::ptr_eq(&plan.catalog, self.transaction.catalog(&now.newest))
            && (Arc::ptr_eq(then, &now)
                || (then.search_path == now.search_path
                    && then.facts.time_zone() == now.facts.time_zone()
                    && now.to_seal(&plan.catalog, &plan.reads) == plan.sealed))
    }

    pub(super) fn composer<'a>(
        &'a self,
        catalog: &'a Catalog,
        standing: &'a Standing,
        statement: &'a Statement,
        parameters: &[Option<SqlType>],
    ) -> Composer<'a> {
        let (planner, session) = (&self.database.engine.planner, standing.facts.clone());
        Composer::new(planner, catalog, &standing.search_path, session, statement, parameters)
    }

    pub(super) fn plan(
        &self,
        statement: &Statement,
        parameters: &[Option<SqlType>],
    ) -> Result<Plan> {
        let (catalog, standing) = (self.catalog(), self.standing());
        let compose = |catalog: &Catalog| -> Result<_> {
            let mut composer = self.composer(catalog, &standing, statement, parameters);
            let action = self.plan_action(statement, &mut composer)?;
            Ok((action, composer.parameters(), composer.reads().clone()))
        };
        let inlined = compose(&catalog)?;
        let reads = inlined.2.clone();
        let sealed = standing.to_seal(&catalog, &reads);
        let (action, parameters, scanned) =
            if sealed.is_empty() { inlined } else { compose(&catalog.sealing(&sealed))? };
        Ok(Plan { action, parameters, reads, sealed, scanned, catalog, standing })
    }

    fn plan_action(&self, statement: &Statement, composer: &mut Composer) -> Result<Action> {
        Ok(match &statement.kind {
            StatementKind::Sql(sql) => plan_sql(sql, composer)?,
            StatementKind::CopyTo { source, options } => {
                let format = Box::new(CopyFormat::from_options(options.clone())?);
                Action::Query(
                    Box::new(Query::new(plan_copy(source, composer)?)),
                    Destination::Copy(format),
                )
            }
            StatementKind::CheckView(name) => {
                // Even its refusal to plan tells of the view's rows.
                self.authorize(statement, None)?;
                let check = composer.check(name, &self.database.engine.latest())?;
                Action::Query(Box::new(Query::new(check)), Destination::Rows)
            }
            _ => Action::Command,
        })
    }

    /// The columns that `statement` returns, if it returns rows.
    pub(super) fn describe(&self, plan: &Plan, statement: &Statement) -> Result<Option<SchemaRef>> {
        if let Some((prepared, _)) = self.executed(statement)? {
            return Ok(prepared.schema());
        }
        Ok(match (&plan.action, &statement.kind) {
            (Action::Query(query, Destination::Rows), _) => Some(query.schema.clone()),
            (Action::Query(_, Destination::Explain { .. }), _) => Some(show::plan_schema()),
            (Action::Query(..), _) => None,
            (Action::Write(write), _) => write.schema(),
            (_, StatementKind::Subscribe(subscribe)) => {
                Some(subscription::schema(&*self.resolve(statement, &subscribe.relation)?))
            }
            (_, StatementKind::Fetch { moves: true, .. }) => None,
            (_, StatementKind::Fetch { cursor, .. }) => Some(self.cursors.get(cursor)?.schema()),
            (_, StatementKind::Backup { .. }) => Some(Backup::schema()),
            (_, kind) => show::schema(kind),
        })
    }
}

fn plan_sql(sql: &ast::Statement, composer: &mut Composer) -> Result<Action> {
    if let Some(write) = WritePlan::new(sql, composer)? {
        return Ok(Action::Write(Arc::new(write)));
    }
    let (query, destination) = match sql {
        ast::Statement::Query(query) => (query.as_ref(), Destination::Rows),
        ast::Statement::Declare { stmts } => declaration(stmts)?,
        ast::Statement::Explain { statement, analyze, format, options, .. } => {
            let ast::Statement::Query(query) = statement.as_ref() else {
                return Err(Error::unsupported("EXPLAIN takes a query, VIEW or CREATE VIEW")
                    .with_hint(
                        "To see how a write finds its rows, explain a SELECT with its WHERE.",
                    ));
            };
            if format.is_some() {
                return Err(Error::unsupported("EXPLAIN has only the text format"));
            }
            let analyze = explain_options(options.as_deref().unwrap_or_default())? || *analyze;
            (query.as_ref(), Destination::Explain { analyze })
        }
        _ => return Ok(Action::Command),
    };
    crate::fault::bug("query-plan");
    let mut query = composer.query(query)?;
    query.mark_origins();
    Ok(Action::Query(Box::new(Query::new(query)), destination))
}

fn declaration(declarations: &[ast::Declare]) -> Result<(&ast::Query, Destination)> {
    let [ast::Declare { names, for_query: Some(query), binary, scroll, hold, .. }] = declarations
    else {
        return Err(Error::unsupported("DECLARE takes one cursor and its query"));
    };
    if *binary == Some(true) || *scroll == Some(true) {
        return Err(Error::unsupported("BINARY and SCROLL cursors are not supported"));
    }
    let name = names.first().map(identifier).unwrap_or_default();
    Ok((query, Destination::Cursor { name, hold: *hold == Some(true) }))
}

/// Whether the options in `EXPLAIN (…)` ask for `ANALYZE`.
fn explain_options(options: &[ast::UtilityOption]) -> Result<bool> {
    let mut analyze = false;
    for option in options {
        let value = option.arg.as_ref().map(|value| value.to_string().to_ascii_lowercase());
        let value = value.as_deref().map(|value| value.trim_matches('\''));
        match (identifier(&option.name).as_str(), value) {
            ("analyze", value) => analyze = !matches!(value, Some("false" | "off" | "0")),
            ("verbose" | "costs" | "buffers" | "timing" | "summary", _)
            | ("format", Some("text")) => {}
            _ => return Err(Error::unsupported(format!("EXPLAIN ({option}) is not supported"))),
        }
    }
    Ok(analyze)
}

fn plan_copy(source: &CopySource, composer: &mut Composer) -> Result<QueryPlan> {
    let (relation, names) = match source {
        CopySource::Query(query) => return composer.query(query),
        CopySource::Relation { name, columns } => (composer.resolve(name)?, columns),
    };
    // Computed columns are left out unless asked for, so that the output can be copied back in.
    let columns = match names.is_empty() {
        true => writable_columns(&relation),
        false => listed_columns(composer, &relation, names)?,
    };
    let item = |column: usize| {
        SelectItem::UnnamedExpr(Expr::Identifier(quoted(&relation.columns[column].name)))
    };
    composer.query(&select(
        columns.into_iter().map(item).collect(),
        vec![stored(&relation, None)],
        None,
    ))
}
