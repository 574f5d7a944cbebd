//! Loading a body of JSON or CSV into a stream or table, as one transaction.
//!
//! It is a `COPY` with another decoder, and takes the same privilege. The body is read a piece at a
//! time, so what it holds in memory is what any transaction may.
//!
//! Nothing locks an idempotency key. Two requests that have the same one both run, the commit loop
//! refuses the later, and that then finds the answer of the earlier.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use bytes::Bytes;
use freshet_connectors::Column;
use freshet_connectors::format::StrictDecoder;
use freshet_sql::{Fill, Relation, StatementKind};
use freshet_types::{Error, Notice, Result, SqlState, Timestamp};
use futures::TryStreamExt;
use futures::stream::BoxStream;

use super::Session;
use super::copy::Load;
use crate::append::{Intakes, given_columns};
use crate::engine::Engine;
use crate::idempotency::{Answer, IdempotencyKey, KEY_LIFE};
use crate::task::{blocking, contain};
use crate::write::{Numbering, writable_columns};

/// What errors call it.
const COMMAND: &str = "ingest into";
/// The body is decoded in pieces of about this many bytes.
const PIECE_BYTES: usize = 256 << 10;
/// Less than this is decoded in place. It also bounds the batches of single rows that are held at
/// once, where each record leaves other columns to their defaults.
const SLICE_BYTES: usize = 16 << 10;

/// A committed [`Session::ingest`].
#[doc(hidden)]
#[derive(Debug)]
pub struct Ingested {
    /// How many rows it added.
    pub rows: u64,
    /// What its sender should know, such as that rows were late.
    pub warnings: Vec<Notice>,
    /// Whether it was an earlier request with the same key that added them.
    pub is_repeat: bool,
}

impl Session {
    /// Adds the records in `body` to the relation `name`, or `schema.name`, all or none of them.
    ///
    /// `options` are those of a source's format. If a `key` has been used for that relation, the
    /// body must be the same, and gets the same answer without being added again.
    #[doc(hidden)]
    pub async fn ingest(
        mut self,
        name: &str,
        options: Vec<(String, String)>,
        key: Option<&[u8]>,
        body: BoxStream<'static, Result<Bytes>>,
    ) -> Result<Ingested> {
        contain(async move {
            let load = self.start_ingest(name).map_err(Error::without_position)?;
            let key = key.map(|key| IdempotencyKey::new(load.target.id, key));
            let hash = key.map(|_| blake3::Hasher::new());
            let mut body = Body { rest: Some(body), hash, is_broken: false };
            let mut first = self.answer_to(key)?;
            if first.is_none() {
                match self.commit_body(load, options, key, &mut body).await {
                    Ok(answer) => return Ok(self.ingested(&answer, false)),
                    Err(error) if body.is_broken => return Err(error),
                    Err(error) => first = Some(self.answer_to(key)?.ok_or(error)?),
                }
            }
            while body.rest.is_some() {
                body.piece().await?;
                tokio::task::yield_now().await;
            }
            let first = first.filter(|first| first.body == body.digest()).ok_or_else(reused)?;
            self.warn_of_commit(first.notices());
            Ok(self.ingested(&first, true))
        })
        .await
    }

    fn start_ingest(&mut self, name: &str) -> Result<Load> {
        let parts = name.splitn(2, '.').map(|part| format!("\"{}\"", part.replace('"', "\"\"")));
        let copy = format!("COPY {} FROM STDIN", parts.collect::<Vec<_>>().join("."));
        let statement = freshet_sql::parse(&copy)?.pop().ok_or_else(not_a_copy)?;
        let StatementKind::CopyFrom { relation, .. } = &statement.kind else {
            return Err(not_a_copy());
        };
        self.start_transaction();
        self.transaction.stand_alone();
        self.authorize(&statement, None)?;
        self.start_load(&statement, relation, COMMAND)
    }

    fn answer_to(&self, key: Option<IdempotencyKey>) -> Result<Option<Answer>> {
        let engine = &self.database.engine;
        key.map_or(Ok(None), |key| key.answer(&engine.latest().snapshot, engine.clock.now()))
    }

    async fn commit_body(
        &mut self,
        mut load: Load,
        options: Vec<(String, String)>,
        key: Option<IdempotencyKey>,
        body: &mut Body,
    ) -> Result<Answer> {
        let mut piece = body.piece().await?;
        let mut reading = Box::new(Reading {
            decoder: StrictDecoder::new(options, &columns(&load.target), &piece)?,
            intakes: Intakes::default(),
            engine: self.database.engine.clone(),
            target: load.target.clone(),
            now: load.context.now,
            count: 0,
        });
        loop {
            let (last, is_small) = (body.rest.is_none(), piece.len() <= SLICE_BYTES);
            let read = move || reading.read(&piece, last).map(|rows| (reading, rows));
            let (returned, batches) = if is_small { read()? } else { blocking(read).await? };
            reading = returned;
            for rows in batches {
                load.add(rows, &mut self.transaction.writes).await?;
            }
            if last {
                break;
            }
            piece = body.piece().await?;
        }
        let ignored = reading.decoder.ignored().to_vec();
        let answer =
            Answer { body: body.digest(), rows: reading.count, ignored, ..Answer::default() };
        load.end(&mut self.transaction.journal);
        self.transaction.keyed = key.map(|key| Box::new((key, answer.clone())));
        self.commit().await.map(|()| answer)
    }

    fn ingested(&mut self, answer: &Answer, is_repeat: bool) -> Ingested {
        let ignored = answer.ignored.iter().map(|key| {
            Notice::warning(format!("key \"{key}\" was ignored: no column of that name takes it"))
        });
        let warnings = ignored.chain(self.take_notices()).collect();
        Ingested { rows: answer.rows, warnings, is_repeat }
    }
}

/// The bytes of a request.
struct Body {
    /// Absent once they have ended.
    rest: Option<BoxStream<'static, Result<Bytes>>>,
    hash: Option<blake3::Hasher>,
    is_broken: bool,
}

impl Body {
    async fn piece(&mut self) -> Result<Vec<u8>> {
        let mut piece = Vec::new();
        while piece.len() < PIECE_BYTES
            && let Some(rest) = &mut self.rest
        {
            let next = rest.try_next().await;
            self.is_broken = next.is_err();
            match next? {
                Some(bytes) => piece.extend_from_slice(&bytes),
                None => self.rest = None,
            }
        }
        if let Some(hash) = &mut self.hash {
            hash.update(&piece);
        }
        Ok(piece)
    }

    fn digest(&self) -> String {
        self.hash.as_ref().map(|hash| hash.finalize().to_string()).unwrap_or_default()
    }
}

/// Makes whole rows of a body.
struct Reading {
    decoder: StrictDecoder,
    intakes: Intakes,
    engine: Arc<Engine>,
    target: Arc<Relation>,
    now: Timestamp,
    count: u64,
}

impl Reading {
    fn read(&mut self, piece: &[u8], last: bool) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for slice in piece.chunks(SLICE_BYTES) {
            let given = self.decoder.push(slice, false)?;
            batches.extend(self.complete(given)?);
        }
        let given = if last { self.decoder.push(&[], true)? } else { self.decoder.flush()? };
        batches.extend(self.complete(given)?);
        Ok(batches)
    }

    /// One batch of all the `given` rows, with their defaults and generated columns.
    fn complete(&mut self, given: Vec<RecordBatch>) -> Result<Option<RecordBatch>> {
        let mut whole = Vec::new();
        for rows in given {
            let columns = given_columns(&self.target, &rows)?;
            let intake = self.intakes.of(&self.engine.planner, &self.target, &columns)?;
            let numbering = Numbering::new(COMMAND, self.count);
            whole.push(intake.complete_at(rows.columns(), rows.num_rows(), self.now, numbering)?);
            self.count += rows.num_rows() as u64;
        }
        if whole.len() <= 1 {
            return Ok(whole.pop());
        }
        Ok(Some(concat_batches(&self.target.schema, &whole)?))
    }
}

/// The columns that records may fill.
fn columns(relation: &Relation) -> Vec<Column> {
    let column = |at: usize| {
        let has_default = matches!(relation.columns[at].fill, Fill::Default(_));
        Column::new(relation.schema.fields()[at].clone(), has_default)
    };
    writable_columns(relation).into_iter().map(column).collect()
}

fn reused() -> Error {
    let hours = KEY_LIFE.as_secs() / 3600;
    let message = "the idempotency key was already used with another body";
    Error::new(SqlState::INTEGRITY_CONSTRAINT_VIOLATION, message)
        .with_hint(format!("Give each body a key of its own. A key holds for {hours} hours."))
}

fn not_a_copy() -> Error {
    Error::internal("a quoted name changed the statement around it")
}
