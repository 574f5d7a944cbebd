//! `SUBSCRIBE`: a relation's rows at one commit, then the changes of every later one.
//!
//! The engine counts equal rows in a weight. Here a weight of `n` becomes `n` rows with a `diff`
//! of +1 or -1, a bounded number at a time, so that a client needs no arithmetic to follow along.

use std::iter;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::{Privilege, Relation, RelationKind, RoleId, Statement, Subscribe};
use freshet_types::{Changes, CommitId, Error, Result, SqlState, SqlType};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use sqlparser::ast::Spanned;

use super::Session;
use super::authorize::denied;
use crate::engine::Engine;
use crate::feed::Feed;
use crate::outcome::Rows;
use crate::task::{Batches, unblock};
use crate::version::{Scan, Version};

/// The most rows in one batch of output.
const BATCH_ROWS: usize = 8192;

/// The columns of a subscription to `relation`.
pub(super) fn schema(relation: &Relation) -> SchemaRef {
    let added = ["commit_id", "diff"].map(|name| Arc::new(SqlType::BigInt.field(name, false)));
    let fields = added.into_iter().chain(relation.schema.fields().iter().cloned());
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// An open subscription. All its methods are cancel-safe.
pub(super) struct Subscription {
    schema: SchemaRef,
    /// The rows at the first commit, until they are all read.
    snapshot: Option<Batches>,
    feed: Feed,
    /// The commit whose rows are being given out.
    commit: CommitId,
    unsent: Option<Unsent>,
    reader: Reader,
}

/// Who follows what. A subscription has no end, so it must not outlast the privilege.
struct Reader {
    engine: Arc<Engine>,
    role: RoleId,
    relation: Arc<Relation>,
}

impl Reader {
    fn check(&self) -> Result<()> {
        let Reader { engine, role, relation } = self;
        match engine.latest().catalog.access().allows(*role, relation, Privilege::Select) {
            true => Ok(()),
            false => Err(denied(relation, Privilege::Select)),
        }
    }
}

/// Changes, of which all before `row`, and `copies` of that one, are given out.
#[derive(Default)]
struct Unsent {
    /// Some of the snapshot. A commit's changes stay with the feed, which may have to free them.
    changes: Option<Changes>,
    row: usize,
    copies: u64,
}

impl Session {
    pub(super) async fn subscribe(
        &mut self,
        statement: &Statement,
        subscribe: &Subscribe,
    ) -> Result<Subscription> {
        let relation = self.resolve(statement, &subscribe.relation)?;
        if matches!(relation.kind, RelationKind::Alias(_) | RelationKind::System) {
            let message =
                format!("cannot subscribe to \"{}\", whose rows are not stored", relation.name);
            let error = Error::new(SqlState::WRONG_OBJECT_TYPE, message)
                .with_hint("SUBSCRIBE follows a stream, a table or a materialized view.");
            return Err(statement.locate(error, subscribe.relation.span()));
        }
        self.settle(&relation, "subscribe to").await?;
        // The statement may never end, and with it the implicit transaction.
        self.commit_early().await?;
        let (version, feed, stored) = follow(&self.database.engine, &relation).await?;
        let (schema, commit) = (schema(&relation), version.commit);
        let (engine, role) = (self.database.engine.clone(), self.standing().role);
        let reader = Reader { engine, role, relation: relation.clone() };
        let rows = iter::once_with(move || version.scan(&stored, Scan::default())).flatten();
        let snapshot = subscribe.snapshot.then(|| unblock(rows));
        Ok(Subscription { schema, snapshot, feed, commit, unsent: None, reader })
    }
}

/// Subscribes to `relation`, or to the version that has replaced it since its name was looked up.
async fn follow(
    engine: &Engine,
    relation: &Arc<Relation>,
) -> Result<(Arc<Version>, Feed, Arc<Relation>)> {
    let mut stored = relation.clone();
    loop {
        let error = match engine.subscribe(stored.id).await {
            Ok((version, feed)) => {
                return version.failures.check(stored.id).map(|()| (version, feed, stored));
            }
            Err(error) => error,
        };
        let latest = engine.latest().catalog.identified(relation.identity).cloned();
        stored = latest.filter(|it| it.id != stored.id && it.extends(relation)).ok_or(error)?;
    }
}

impl Subscription {
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub fn into_rows(self) -> Rows {
        let schema = self.schema();
        let batches = stream::try_unfold(self, |mut this| async move {
            loop {
                if let Some(rows) = this.received().await? {
                    return Ok(Some((rows, this)));
                }
                this.wait().await?;
            }
        });
        Rows::endless(schema, batches.boxed())
    }

    /// The next rows of commits up to `horizon` or already begun, without waiting for any commit.
    pub async fn ready(&mut self, horizon: CommitId) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(rows) = self.received().await? {
                return Ok(Some(rows));
            }
            if self.commit >= horizon {
                return Ok(None);
            }
            // Unconstrained, or Tokio might report a full feed as empty to make this task yield.
            match tokio::task::coop::unconstrained(self.wait()).now_or_never() {
                Some(arrived) => arrived?,
                None => return Ok(None),
            }
        }
    }

    /// Waits for the next commit that changes the relation. All earlier rows must be given out.
    pub async fn wait(&mut self) -> Result<()> {
        let commit = self.feed.next().await?;
        self.reader.check()?;
        (self.commit, self.unsent) = (commit, Some(Unsent::default()));
        Ok(())
    }

    /// The next rows of the snapshot or of the commit last waited for.
    async fn received(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(rows) = self.expand()? {
                return Ok(Some(rows));
            }
            let Some(snapshot) = &mut self.snapshot else { return Ok(None) };
            match snapshot.try_next().await? {
                Some(rows) => {
                    let changes = Some(Changes::inserts(rows));
                    self.unsent = Some(Unsent { changes, ..Unsent::default() });
                }
                None => self.snapshot = None,
            }
        }
    }

    fn expand(&mut self) -> Result<Option<RecordBatch>> {
        let Some(Unsent { changes, row, copies }) = &mut self.unsent else { return Ok(None) };
        let changes = changes.clone().map_or_else(|| self.feed.changes(), Ok)?;
        let (mut indices, mut diffs) = (Vec::new(), Vec::new());
        while *row < changes.len() && indices.len() < BATCH_ROWS {
            let weight = changes.weight(*row);
            if *copies == weight.unsigned_abs() {
                (*row, *copies) = (*row + 1, 0);
                continue;
            }
            indices.push(*row as u32);
            diffs.push(weight.signum());
            *copies += 1;
        }
        if indices.is_empty() {
            self.unsent = None;
            self.feed.release();
            return Ok(None);
        }
        let commits = Int64Array::from_value(self.commit.0 as i64, indices.len());
        let mut columns: Vec<ArrayRef> = vec![Arc::new(commits), Arc::new(Int64Array::from(diffs))];
        // The client was told of the columns that there were at the start.
        let rows = self.reader.relation.fit(changes.take(&indices)?)?;
        columns.extend_from_slice(rows.rows().columns());
        Ok(Some(RecordBatch::try_new(self.schema.clone(), columns)?))
    }
}
