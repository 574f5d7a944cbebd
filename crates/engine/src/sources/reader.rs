//! A source that is opened when needed, and tried again after a failure that may pass.
//!
//! The wait starts over only once records arrive, so a peer that accepts and hangs up at once is not
//! called in a tight loop.
//!
//! After a failed commit it goes back to the committed position. A stream's source that gives no
//! positions cannot, so its batches are [kept](Kept) and read again.

use std::sync::Arc;

use freshet_connectors::{Batch, Column, Connector, Connectors, Fault, Input, Source, Start};
use freshet_sql::{Fill, Relation, RelationKind};
use freshet_types::{Options, Result};

use super::kept::Kept;
use crate::budget::Appetite;
use crate::engine::Engine;
use crate::health::Backoff;
use crate::version::Progress;

/// With this many bytes kept, reading waits for a commit.
const KEPT_BYTES: usize = 16 << 20;

pub(super) struct Reader {
    connectors: Arc<Connectors>,
    relation: Arc<Relation>,
    start: Start,
    /// `None` for a table, whose refresh commits whole however it is read.
    pub appetite: Option<Appetite>,
    /// How many records were committed when it was made.
    first_record: u64,
    source: Option<Box<dyn Source>>,
    backoff: Backoff,
    /// `None` if the source can be opened again at a position, or feeds a table.
    kept: Option<Kept>,
}

impl Reader {
    /// Will read on from the position that `relation` has committed.
    pub fn new(
        engine: &Engine,
        connectors: &Arc<Connectors>,
        relation: &Arc<Relation>,
    ) -> Result<Self> {
        let Progress { position, rows_read, .. } = engine.latest().progress(relation.id)?;
        let keeps = position.is_none() && matches!(relation.kind, RelationKind::Stream(_));
        let appetite = matches!(relation.kind, RelationKind::Stream(_)).then(Appetite::default);
        let (clock, share, paced) = (engine.clock.clone(), engine.batch_bytes(), appetite.clone());
        Ok(Self {
            kept: keeps.then(|| Kept::after(rows_read)),
            connectors: connectors.clone(),
            relation: relation.clone(),
            start: Start::new(position, Arc::new(move || clock.now()))
                .with_means(engine.workers.clone(), move || {
                    share().min(paced.as_ref().map_or(usize::MAX, Appetite::get))
                }),
            appetite,
            first_record: rows_read,
            source: None,
            backoff: Backoff::default(),
        })
    }

    /// Reads the secrets, and checks the options against the columns.
    pub fn connector(&self) -> Result<Connector> {
        let options = self.relation.source().map(|(options, _)| options.to_vec());
        self.connectors.source(Options::from(options.unwrap_or_default()), &input(&self.relation))
    }

    /// Opens the source, unless it is open.
    pub fn open(&mut self) -> Result<&mut Box<dyn Source>, Fault> {
        let source = match self.source.take() {
            Some(source) => source,
            // A secret that is missing now may be there later.
            None => self.connector().map_err(Fault::Transient)?.open(self.start.clone())?,
        };
        Ok(self.source.insert(source))
    }

    /// The next batch or failure, after any wait that the last failure calls for. Cancel-safe.
    pub async fn read(&mut self) -> Result<Batch, Fault> {
        self.backoff.wait().await;
        let result = match self.unread() {
            Some(batch) => Ok(batch),
            None => async { self.open()?.read().await }.await,
        };
        if let Ok(batch) = &result {
            self.kept.take_if(|_| batch.position.is_some());
            self.kept.iter_mut().for_each(|kept| kept.push(batch));
        }
        match &result {
            Ok(batch) if batch.records() > 0 => self.backoff.succeeded(),
            Ok(_) => {}
            Err(_) => self.backoff.failed(),
        }
        result
    }

    /// Whether it keeps as much as it may.
    pub fn is_full(&self) -> bool {
        self.kept.as_ref().is_some_and(|kept| kept.bytes() >= KEPT_BYTES)
    }

    /// Notes that so many more `records` are durable, and perhaps a `position`.
    pub fn committed(&mut self, records: u64, position: Option<&str>) {
        self.kept.iter_mut().for_each(|kept| kept.committed(records));
        if let Some((source, position)) = self.source.as_mut().zip(position) {
            source.committed(position);
        }
    }

    /// Whether `progress` is what it was made to go on from.
    pub fn starts_at(&self, progress: &Progress) -> bool {
        (&self.start.position, self.first_record) == (&progress.position, progress.rows_read)
            && !progress.finished
    }

    /// Has reading go on from `progress`, whatever has been read since.
    pub fn rewind(&mut self, progress: Progress) {
        self.kept.take_if(|_| progress.position.is_some());
        match &mut self.kept {
            Some(kept) => kept.rewind(progress.rows_read),
            None => (self.source, self.start.position) = (None, progress.position),
        }
    }

    /// The next of the batches that are to be read again.
    pub fn unread(&mut self) -> Option<Batch> {
        self.kept.as_mut()?.unread()
    }

    /// Closes the source, and returns its last batch.
    pub fn close(&mut self) -> Result<Batch> {
        self.source.take().map_or_else(|| Ok(Batch::default()), Source::close)
    }
}

/// What the source of `relation` is to fill.
fn input(relation: &Relation) -> Input {
    let (mut input, mut filled) = (Input::stream(Vec::new()), Vec::new());
    let first_added = relation.columns.len() - relation.added.len();
    for (index, (column, field)) in
        relation.columns.iter().zip(relation.schema.fields()).enumerate()
    {
        if let Some(name) = &column.metadata {
            input.metadata.push((field.clone(), name.clone()));
        } else if !column.fill.is_computed() {
            // Records of the shape that came before `ADD COLUMN` must go on being read.
            let has_default = matches!(column.fill, Fill::Default(_)) || index >= first_added;
            input.columns.push(Column::new(field.clone(), has_default));
            filled.push(index);
        }
    }
    if let RelationKind::Table(table) = &relation.kind {
        // A key that records do not hold is none that a source could delete by.
        let key = table.primary_key.iter().map(|key| filled.iter().position(|it| it == key));
        input.table_key = Some(key.collect::<Option<_>>().unwrap_or_default());
    }
    input
}
