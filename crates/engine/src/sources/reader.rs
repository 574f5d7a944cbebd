//! A source that is opened when needed, and tried again after a failure that may pass.
//!
//! The wait starts over only once records arrive, so a peer that accepts and hangs up at once is not
//! called in a tight loop.

use std::sync::Arc;

use freshet_connectors::{Batch, Column, Connector, Connectors, Fault, Input, Source, Start};
use freshet_sql::{Fill, Relation, RelationKind};
use freshet_types::{Options, Result};

use crate::core::Core;
use crate::health::Backoff;

pub(super) struct Reader {
    connectors: Arc<Connectors>,
    relation: Arc<Relation>,
    start: Start,
    source: Option<Box<dyn Source>>,
    backoff: Backoff,
}

impl Reader {
    /// Will read on from the position that `relation` has committed.
    pub fn new(
        core: &Core,
        connectors: &Arc<Connectors>,
        relation: &Arc<Relation>,
    ) -> Result<Self> {
        let (position, clock) = (core.latest().progress(relation.id)?.position, core.clock.clone());
        Ok(Self {
            connectors: connectors.clone(),
            relation: relation.clone(),
            start: Start::new(position, Arc::new(move || clock.now()))
                .with_workers(core.workers.clone()),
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
        let result = match self.open() {
            Ok(source) => source.read().await,
            Err(fault) => Err(fault),
        };
        match &result {
            Ok(batch) if batch.records() > 0 => self.backoff.succeeded(),
            Ok(_) => {}
            Err(_) => self.backoff.failed(),
        }
        result
    }

    pub fn committed(&mut self, position: &str) {
        if let Some(source) = &mut self.source {
            source.committed(position);
        }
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
            input.columns.push(Column { field: field.clone(), has_default });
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
