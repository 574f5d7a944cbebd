//! Statements that take effect at once, whatever becomes of their transaction: DDL and
//! `ADVANCE WATERMARK`.
//!
//! An implicit transaction first commits what it has written, so that a script's statements take
//! effect in their order. The writes of a transaction block stay pending.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::datatypes::{Schema, TimestampMicrosecondType};
use datafusion::common::DFSchema;
use freshet_sql::{Applied, RelationKind, Statement, from_datafusion};
use freshet_types::{Changes, Error, Notice, Result, SqlState, SqlType, Timestamp, conform};
use sqlparser::ast::{Expr, ObjectName, Spanned};

use super::Session;
use crate::database::Shared;
use crate::outcome::Outcome;
use crate::query::task::detached;

impl Session {
    pub(super) async fn define(&mut self, statement: &Statement) -> Result<Outcome> {
        self.transaction.check_writable("DDL")?;
        self.commit_early().await?;
        let (database, statement) = (self.database.clone(), statement.clone());
        let search_path = self.settings.search_path();
        self.probe.set(true);
        let defined = detached(async move { define(&database, &statement, &search_path).await });
        let (tag, notices) = defined.await?;
        self.transaction.adopt(self.database.core.latest().catalog.clone());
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
        self.database.core.advance_watermark(stream.id, to).await?;
        self.transaction.adopt(self.catalog());
        Ok(Outcome::done("ALTER STREAM"))
    }

    /// The value of `expr`, a time that depends on no column.
    fn instant(&self, statement: &Statement, expr: &Expr) -> Result<Timestamp> {
        let (planner, ty) = (&self.database.core.planner, SqlType::TimestampTz);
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

/// Commits the catalog that `statement` makes, and brings the connectors into line with it.
async fn define(
    database: &Shared,
    statement: &Statement,
    search_path: &[String],
) -> Result<(&'static str, Vec<Notice>)> {
    let _definitions = database.definitions.lock().await;
    let current = database.core.latest().catalog.clone();
    let Applied { catalog, tag, mut notices } =
        current.apply(statement, &database.core.planner, search_path)?;
    for created in catalog.relations().filter(|relation| relation.id >= current.next_id()) {
        database.sources.check(created)?;
    }
    notices.extend(database.core.alter(catalog).await?);
    database.sources.reconcile().await;
    Ok((tag, notices))
}
