//! Statements that take effect at once, whatever becomes of their transaction: DDL and
//! `ADVANCE WATERMARK`.
//!
//! An implicit transaction first commits what it has written, so that a script's statements take
//! effect in their order. The writes of a transaction block stay pending.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Schema, TimestampMicrosecondType};
use datafusion::common::DFSchema;
use freshet_sql::{
    AccessChange, Applied, Catalog, Ddl, RelationKind, SessionFacts, Statement, StatementKind,
    from_datafusion,
};
use freshet_types::{Changes, Error, Result, Severity, SqlState, SqlType, Timestamp, conform};
use sqlparser::ast::{Expr, ObjectName, Spanned};

use super::Session;
use crate::definitions::{Edit, Turn};
use crate::outcome::Outcome;
use crate::task::{attached, before, detached};
use crate::write::Writes;

impl Session {
    pub(super) async fn define(&mut self, statement: &Statement) -> Result<Outcome> {
        self.transaction.check_writable("DDL")?;
        self.commit_early().await?;
        let (database, statement) = (self.database.clone(), statement.clone());
        let standing = self.standing();
        if let StatementKind::Ddl(Ddl::Access(change)) = &statement.kind {
            check_not_in_use(change, &standing.facts)?;
        }
        let facts = SessionFacts { now: Some(self.transaction.now()), ..(*standing.facts).clone() };
        let edit = Edit { statement, search_path: standing.search_path.to_vec(), session: facts };
        let reporter = self.progress.reporter(self.settings.shows(Severity::Notice));
        let deadline = self.settings.deadline();
        let turn = attached(async move { database.take_turn(edit, reporter).await });
        let Turn { current, applied, hold } = before(deadline, turn).await?;
        let Applied { catalog, tag, notices } = applied;
        check_not_written(&self.transaction.writes, &current, &catalog)?;

        self.probe.set(true);
        let database = self.database.clone();
        let committed = detached(async move {
            let _hold = hold;
            database.alter(catalog).await
        });
        let notices = [notices, committed.await?].concat();
        self.transaction.adopt(self.database.engine.latest().catalog.clone());
        self.notify(notices);
        Ok(Outcome::done(tag))
    }

    pub(super) async fn advance_watermark(
        &mut self,
        statement: &Statement,
        name: &ObjectName,
        to: &Expr,
    ) -> Result<Outcome> {
        self.transaction.check_writable("ALTER STREAM")?;
        let stream = self.resolve(statement, name)?;
        if !matches!(&stream.kind, RelationKind::Stream(stream) if stream.watermark.is_some()) {
            let message =
                format!("{} \"{}\" has no watermark of its own", stream.kind_name(), stream.name);
            let error = Error::new(SqlState::WRONG_OBJECT_TYPE, message)
                .with_hint("Only a stream with a WATERMARK clause can be advanced by hand.");
            return Err(statement.locate(error, name.span()));
        }
        let to = self.instant(statement, to)?;
        self.settle(&stream, "advance").await?;
        self.commit_early().await?;
        self.probe.set(true);
        self.database.engine.advance_watermark(stream.id, to).await?;
        self.transaction.adopt(self.catalog());
        Ok(Outcome::done("ALTER STREAM"))
    }

    /// The value of `expr`, a time that depends on no column.
    fn instant(&self, statement: &Statement, expr: &Expr) -> Result<Timestamp> {
        let planner = self.database.engine.planner.in_zone(self.standing().facts.time_zone())?;
        let ty = SqlType::TimestampTz;
        let (nothing, target) = (Arc::new(Schema::empty()), Arc::new(ty.field("watermark", true)));
        let planned = planner.expression(expr, &nothing, &target, &statement.script)?;
        let compiled =
            planner.compile(planned, &DFSchema::empty(), Some(self.transaction.now()))?;
        let value = compiled.evaluate(&Changes::batch(&nothing, Vec::new(), 1)?);
        let value =
            conform(&value.and_then(|value| value.into_array(1)).map_err(from_datafusion)?, &ty)?;
        if value.is_null(0) {
            let error = Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, "a watermark cannot be NULL");
            return Err(statement.locate(error, expr.span()));
        }
        Ok(Timestamp(value.as_primitive::<TimestampMicrosecondType>().value(0)))
    }
}

/// Refuses to drop the role as which the `session` itself runs.
fn check_not_in_use(change: &AccessChange, session: &SessionFacts) -> Result<()> {
    match change {
        AccessChange::DropRoles { names, .. }
            if names.contains(&session.user) || names.contains(&session.session_user) =>
        {
            Err(Error::new(SqlState::OBJECT_IN_USE, "current user cannot be dropped"))
        }
        _ => Ok(()),
    }
}

/// Refuses to go from the `current` catalog to one that widens a table with `pending` writes.
fn check_not_written(pending: &Writes, current: &Catalog, next: &Catalog) -> Result<()> {
    if let (None, Some(table)) = (pending.widened(current), pending.widened(next)) {
        let message = format!(
            "cannot add a column to table \"{}\" while this transaction has uncommitted writes to it",
            table.name
        );
        return Err(Error::new(SqlState::OBJECT_IN_USE, message).with_hint("COMMIT first."));
    }
    Ok(())
}
