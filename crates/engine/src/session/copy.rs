//! `COPY … FROM STDIN`.
//!
//! Bytes become columns in the decoder (`decoding`), whole rows in the intake, and for a stream go
//! straight on to the transaction's spool. Nothing on that path is done per row.

use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_connectors::{CopyDecoder, CopyFormat};
use freshet_sql::{Relation, Statement};
use freshet_types::{Error, Options, Result, SqlState};
use sqlparser::ast::{Ident, ObjectName};

use super::Session;
use super::decoding::Decoding;
use super::journal::Journal;
use crate::commit::Spool;
use crate::outcome::{Outcome, Tag};
use crate::query::Context;
use crate::task::before;
use crate::write::{Intake, Numbering, Table, Writes, is_stream, listed_columns, writable_columns};

/// A `COPY` that is taking data.
pub(super) struct CopyIn {
    decoding: Decoding,
    intake: Intake,
    load: Load,
    /// Whether it ends an implicit transaction.
    commits: bool,
}

/// Takes rows into a transaction, a batch at a time.
pub(super) struct Load {
    pub target: Arc<Relation>,
    pub context: Context,
    /// What errors call it.
    command: &'static str,
    count: u64,
    /// For a table, the rows once more, in case the commit has to be tried again.
    kept: Option<Spool>,
}

impl Load {
    /// Adds whole `rows`.
    pub async fn add(&mut self, rows: RecordBatch, writes: &mut Writes) -> Result<()> {
        let numbering = self.numbering();
        self.count += rows.num_rows() as u64;
        let Some(kept) = &mut self.kept else {
            return writes.append(self.target.id, rows, &self.context.database);
        };
        Table::new(&self.target, &self.context, writes).insert(&rows, numbering).await?;
        kept.push(rows)
    }

    /// Notes all that it has added in `journal`.
    pub fn end(self, journal: &mut Journal) {
        match self.kept {
            Some(rows) => journal.note_load(self.target, rows),
            None => journal.note_append(self.target.id, self.count),
        }
    }

    async fn take(
        &mut self,
        intake: &Intake,
        batches: Vec<RecordBatch>,
        writes: &mut Writes,
    ) -> Result<()> {
        for given in batches {
            let (numbering, now) = (self.numbering(), self.context.now);
            let rows = intake.complete_at(given.columns(), given.num_rows(), now, numbering)?;
            self.add(rows, writes).await?;
        }
        Ok(())
    }

    fn numbering(&self) -> Numbering {
        Numbering::new(self.command, self.count)
    }
}

impl Session {
    /// Begins to add rows to the relation that `statement` calls `name`.
    pub(super) fn start_load(
        &mut self,
        statement: &Statement,
        name: &ObjectName,
        command: &'static str,
    ) -> Result<Load> {
        self.transaction.check_writable("COPY FROM")?;
        let context = self.context(Arc::default());
        let (catalog, standing) = (self.catalog(), self.standing());
        self.transaction.check_widths(&catalog)?;
        let composer = self.composer(&catalog, &standing, statement, &[]);
        let target = composer.writable(name, "COPY INTO")?;
        let kept = (!is_stream(&target)).then(|| self.database.spool());
        Ok(Load { target, context, command, count: 0, kept })
    }

    pub(super) fn start_copy(
        &mut self,
        statement: &Statement,
        name: &ObjectName,
        columns: &[Ident],
        options: &Options,
        last: bool,
    ) -> Result<Outcome> {
        let load = self.start_load(statement, name, "COPY")?;
        let (engine, catalog, standing) = (&self.database.engine, self.catalog(), self.standing());
        let composer = self.composer(&catalog, &standing, statement, &[]);
        let target = load.target.clone();
        let columns = match columns {
            [] => writable_columns(&target),
            names => listed_columns(&composer, &target, names)?,
        };
        let intake = Intake::new(&engine.planner, &target, &columns)?;
        let format = CopyFormat::from_options(options.clone())?;
        let schema = Arc::new(target.schema.project(&columns)?);
        let decoder =
            CopyDecoder::new(&format, &target.name.to_string(), schema)?.in_zone(standing.zone);
        let commits = last && !self.transaction.explicit;
        let decoding = Decoding::new(decoder, engine.workers.clone());
        self.copy = Some(Box::new(CopyIn { decoding, intake, load, commits }));
        Ok(Outcome::CopyIn { columns: columns.len(), binary: format.is_binary() })
    }

    pub(super) async fn continue_copy(&mut self, data: &[u8]) -> Result<()> {
        let copy = self.copy.as_mut().ok_or_else(not_copying)?;
        let CopyIn { decoding, intake, load, .. } = &mut **copy;
        let (deadline, writes) = (load.context.deadline, &mut self.transaction.writes);
        before(deadline, async { load.take(intake, decoding.push(data).await?, writes).await })
            .await
    }

    pub(super) async fn finish_copy(&mut self) -> Result<Tag> {
        let CopyIn { mut decoding, intake, mut load, commits } =
            *self.copy.take().ok_or_else(not_copying)?;
        // Rows that were decoded before an error may hold an earlier one.
        load.take(&intake, decoding.catch_up().await?, &mut self.transaction.writes).await?;
        load.take(&intake, decoding.finish()?, &mut self.transaction.writes).await?;
        let tag = Tag::counted("COPY", load.count);
        load.end(&mut self.transaction.journal);
        if commits {
            self.commit().await?;
        }
        Ok(tag)
    }
}

fn not_copying() -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, "no COPY FROM STDIN is under way")
}
