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
use crate::commit::Spool;
use crate::outcome::{Outcome, Tag};
use crate::query::Context;
use crate::query::task::before;
use crate::write::{Intake, Place, Table, Writes, is_stream, listed_columns, writable_columns};

/// A `COPY` that is taking data.
pub(super) struct CopyIn {
    decoding: Decoding,
    load: Load,
    /// Whether it ends an implicit transaction.
    commits: bool,
}

/// Takes decoded rows into a transaction.
struct Load {
    target: Arc<Relation>,
    intake: Intake,
    context: Context,
    count: u64,
    /// For a table, the rows once more, in case the commit has to be tried again.
    kept: Option<Spool>,
}

impl Load {
    async fn take(&mut self, batches: Vec<RecordBatch>, writes: &mut Writes) -> Result<()> {
        for given in batches {
            let (place, now) = (Place::new("COPY", self.count), self.context.now);
            let rows = self.intake.complete_at(given.columns(), given.num_rows(), now, place)?;
            self.count += rows.num_rows() as u64;
            match &mut self.kept {
                None => writes.append(self.target.id, rows, &self.context.database)?,
                Some(kept) => {
                    Table::new(&self.target, &self.context, writes).insert(&rows, place).await?;
                    kept.push(rows)?;
                }
            }
        }
        Ok(())
    }
}

impl Session {
    pub(super) fn start_copy(
        &mut self,
        statement: &Statement,
        name: &ObjectName,
        columns: &[Ident],
        options: &Options,
        last: bool,
    ) -> Result<Outcome> {
        self.transaction.check_writable("COPY FROM")?;
        let context = self.context(Arc::default());
        let (core, catalog, standing) = (&self.database.core, self.catalog(), self.standing());
        self.transaction.check_widths(&catalog)?;
        let composer = self.composer(&catalog, &standing, statement, &[]);
        let target = composer.writable(name, "COPY INTO")?;
        let columns = match columns {
            [] => writable_columns(&target),
            names => listed_columns(&composer, &target, names)?,
        };
        let intake = Intake::new(&core.planner, &target, &columns)?;
        let format = CopyFormat::from_options(options.clone())?;
        let schema = Arc::new(target.schema.project(&columns)?);
        let decoder =
            CopyDecoder::new(&format, &target.name.to_string(), schema)?.in_zone(standing.zone);
        let kept = (!is_stream(&target)).then(|| self.database.spool());
        let load = Load { target, intake, context, count: 0, kept };
        let commits = last && !self.transaction.explicit;
        let decoding = Decoding::new(decoder, core.workers.clone());
        self.copy = Some(Box::new(CopyIn { decoding, load, commits }));
        Ok(Outcome::CopyIn { columns: columns.len(), binary: format.is_binary() })
    }

    pub(super) async fn continue_copy(&mut self, data: &[u8]) -> Result<()> {
        let copy = self.copy.as_mut().ok_or_else(not_copying)?;
        let CopyIn { decoding, load, .. } = &mut **copy;
        let (deadline, writes) = (load.context.deadline, &mut self.transaction.writes);
        before(deadline, async { load.take(decoding.push(data).await?, writes).await }).await
    }

    pub(super) async fn finish_copy(&mut self) -> Result<Tag> {
        let CopyIn { mut decoding, mut load, commits } =
            *self.copy.take().ok_or_else(not_copying)?;
        // Rows that were decoded before an error may hold an earlier one.
        load.take(decoding.catch_up().await?, &mut self.transaction.writes).await?;
        load.take(decoding.finish()?, &mut self.transaction.writes).await?;
        match load.kept {
            Some(rows) => self.transaction.journal.note_load(load.target, rows),
            None => self.transaction.journal.note_append(load.target.id, load.count),
        }
        if commits {
            self.commit().await?;
        }
        Ok(Tag::counted("COPY", load.count))
    }
}

fn not_copying() -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, "no COPY FROM STDIN is under way")
}
