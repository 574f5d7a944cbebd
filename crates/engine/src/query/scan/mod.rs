//! Reads a stored relation as one transaction sees it: a version, with its own writes on top.
//!
//! A stream's own rows follow its committed ones. A table's own changes are merged in by key, a
//! page at a time, so its rows come in key order either way.
//!
//! A plan has one partition, so nothing in it reorders rows. Only a large scan of chunks uses several
//! threads, for itself and for an aggregate right above it, and it puts their results back in order.

mod aggregate;
mod chunks;
mod columns;
mod exec;
mod lanes;
mod monotone;
mod steps;
mod threshold;

use std::iter;
use std::sync::Arc;

use arrow::array::{BinaryArray, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::Result as PlanResult;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_types::{Changes, Packed, Result, key};

pub(super) use self::exec::ScanExec;
pub(crate) use self::lanes::Lanes;
use super::access::Access;
use crate::task::BlockingBatches;
use crate::version::{Scan, Version};
use crate::write::{Own, merged};

/// The most keys looked up at once.
const PAGE_ROWS: usize = 8192;
/// A scan of no more rows than this, which is one full chunk, stays on one thread.
const LARGE_ROWS: u64 = 32_768;

/// Keys, and the encoded row under each.
type Page = (Packed, Packed);

/// `plan`, with its large scans of chunks spread over `lanes`.
pub(super) fn parallel(
    plan: Arc<dyn ExecutionPlan>,
    lanes: &Lanes,
) -> PlanResult<Arc<dyn ExecutionPlan>> {
    let spread = |node: Arc<dyn ExecutionPlan>| {
        let spread: Arc<dyn ExecutionPlan> = if let Some(aggregate) =
            node.downcast_ref::<AggregateExec>()
            && let Some(split) = aggregate::split(aggregate, lanes)?
        {
            split
        } else if let Some(scan) = node.downcast_ref::<ScanExec>().filter(|scan| scan.is_large()) {
            Arc::new(scan.ahead_on(lanes))
        } else {
            return Ok(Transformed::no(node));
        };
        Ok(Transformed::new(spread, true, TreeNodeRecursion::Jump))
    };
    plan.transform_down(spread).data()
}

/// A stream, table or view at one instant.
#[derive(Clone)]
pub(super) struct Stored {
    pub version: Arc<Version>,
    pub relation: Arc<Relation>,
    pub own: Own,
    /// Whether each row's key is added as a last column.
    pub with_ids: bool,
}

impl Stored {
    /// The rows along `access`, under `schema`. Nothing is read until they are asked for.
    pub fn read(self, access: &Access, schema: SchemaRef) -> BlockingBatches {
        match access {
            Access::Points(keys) => {
                let keys: Vec<_> = keys.iter().collect();
                let pages: Vec<Packed> =
                    keys.chunks(PAGE_ROWS).map(|page| page.iter().copied().collect()).collect();
                Box::new(pages.into_iter().map(move |keys| self.decode(self.get(&keys)?, &schema)))
            }
            Access::Ranges(ranges) => Box::new(
                ranges.clone().into_iter().flat_map(move |keys| self.scan(Scan { keys }, &schema)),
            ),
            Access::Index(index, ranges) => {
                let (index, version) = (index.clone(), self.version.clone());
                let pages = (ranges.clone().into_iter())
                    .flat_map(move |keys| version.scan(&index, Scan { keys }));
                Box::new(pages.map(move |rows| self.indexed(rows?, &schema)))
            }
            Access::Full | Access::Bounds(_) => {
                Box::new(iter::once_with(move || self.scan(Scan::default(), &schema)).flatten())
            }
        }
    }

    /// The indexes that can stand in for the relation: they lack a transaction's own writes, and
    /// the ids of rows that have no key.
    pub fn indexes(&self) -> Vec<&Arc<Relation>> {
        let lacks_ids = self.with_ids && self.relation.storage == Storage::Numbered;
        if lacks_ids || !matches!(self.own, Own::Nothing) {
            return Vec::new();
        }
        let indexes = self.version.catalog.indexes(self.relation.id).map(|(index, _)| index);
        indexes.filter(|index| self.version.failures.get(index.id).is_none()).collect()
    }

    /// The rows that the transaction has added to a stream.
    fn appended(&self) -> Option<BlockingBatches> {
        let (Own::Stream(rows), stream) = (&self.own, self.relation.clone()) else { return None };
        let fit = move |rows: Result<_>| Ok(stream.fit(Changes::inserts(rows?))?.rows().clone());
        Some(Box::new(rows.batches().map(fit)))
    }

    /// The `rows` of an index as those of its relation.
    fn indexed(&self, rows: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
        let count = rows.num_rows();
        let mut columns = self.relation.fit(Changes::inserts(rows))?.rows().columns().to_vec();
        if let (true, Storage::Keyed(key)) = (self.with_ids, &self.relation.storage) {
            let key: Vec<_> = key.iter().map(|&column| columns[column].clone()).collect();
            columns.push(Arc::new(BinaryArray::from_iter_values(key::encode(&key, count)?.iter())));
        }
        Changes::batch(schema, columns, count)
    }

    fn get(&self, keys: &Packed) -> Result<Page> {
        let mut page = Page::default();
        for (key, row) in keys.iter().zip(self.own.get(&self.version, self.relation.id, keys)?) {
            push(&mut page, key, row.as_deref());
        }
        Ok(page)
    }

    fn scan(&self, scan: Scan, schema: &SchemaRef) -> BlockingBatches {
        let changes = match &self.own {
            Own::Table(changes) => changes.clone(),
            Own::Nothing if self.with_ids => Arc::default(),
            Own::Nothing | Own::Stream(_) => {
                let own = self.appended().into_iter().flatten();
                return Box::new(self.version.scan(&self.relation, scan).chain(own));
            }
        };
        let (this, schema) = (self.clone(), schema.clone());
        let pages = merged(&self.version, &self.relation, scan.keys, changes);
        Box::new(pages.map(move |page| this.decode(page?, &schema)))
    }

    fn decode(&self, (keys, rows): Page, schema: &SchemaRef) -> Result<RecordBatch> {
        let (_, mut columns, _) = self.version.decoder(&self.relation)(&rows)?.into_parts();
        if self.with_ids {
            columns.push(Arc::new(BinaryArray::from_iter_values(keys.iter())));
        }
        Changes::batch(schema, columns, keys.len())
    }
}

fn push((keys, rows): &mut Page, key: &[u8], row: Option<&[u8]>) {
    if let Some(row) = row {
        keys.push(key);
        rows.push(row);
    }
}
