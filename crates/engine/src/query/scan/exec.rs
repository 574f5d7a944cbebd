//! The operator that reads a relation.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use freshet_sql::stream::Storage;
use futures::{StreamExt, TryStreamExt, stream};

use super::chunks::{Chunks, Counts};
use super::threshold::Threshold;
use super::{LARGE_ROWS, Lanes, Stored};
use crate::query::access::Access;
use crate::query::provider::{Origin, Provider};
use crate::query::raise;
use crate::query::restriction::texts_allowed;
use crate::system;
use crate::task::unblock;
use crate::write::Own;

/// Yields some columns of the rows along one access path.
#[derive(Clone)]
pub(in crate::query) struct ScanExec {
    provider: Provider,
    access: Arc<Access>,
    columns: Vec<usize>,
    /// About how many rows it yields.
    rows: Option<usize>,
    thresholds: Arc<[Threshold]>,
    /// The relations that a system table is asked about, if not all.
    subjects: Option<Vec<String>>,
    /// Where it reads ahead, if it does.
    lanes: Option<Lanes>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ScanExec {
    pub fn new(
        provider: Provider,
        access: Access,
        columns: Vec<usize>,
        rows: Option<usize>,
    ) -> Result<Self> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(provider.relation.schema.project(&columns)?)),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        )
        // It yields while it waits for each page.
        .with_scheduling_type(SchedulingType::Cooperative);
        Ok(ScanExec {
            provider,
            access: Arc::new(access),
            columns,
            rows,
            thresholds: Arc::default(),
            subjects: None,
            lanes: None,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// Makes what use it can of knowing that only the first `limit` rows which pass `filters` count.
    pub fn narrowed(
        mut self,
        filters: &[Expr],
        limit: Option<usize>,
        session: &dyn Session,
    ) -> Self {
        self.rows = self.rows.map(|rows| rows.min(limit.unwrap_or(rows)));
        if self.is_large() {
            self.thresholds =
                Threshold::among(filters, &self.provider.relation.schema, session).into();
        }
        if let Origin::System(..) = self.provider.origin {
            self.subjects = texts_allowed(system::SUBJECT, filters);
        }
        self
    }

    /// Whether it reads many rows, all of them from chunks.
    pub(super) fn is_large(&self) -> bool {
        self.rows.is_some_and(|rows| rows as u64 > LARGE_ROWS)
            && self.chunked().is_some_and(|stored| matches!(stored.own, Own::Nothing))
    }

    /// The same scan, reading ahead on `lanes`.
    pub(super) fn ahead_on(&self, lanes: &Lanes) -> ScanExec {
        ScanExec { lanes: Some(lanes.clone()), ..self.clone() }
    }

    /// What one execution reads from chunks, if it reads those.
    pub(super) fn chunks(&self) -> Option<Arc<Chunks>> {
        let Stored { version, relation, .. } = self.chunked()?;
        let bounds = if let Access::Bounds(bounds) = &*self.access { &bounds[..] } else { &[] };
        Some(Arc::new(Chunks {
            version: version.clone(),
            relation: relation.clone(),
            columns: self.columns.clone(),
            bounds: bounds.to_vec(),
            thresholds: self.thresholds.clone(),
            counts: Counts::new(&self.metrics),
        }))
    }

    fn chunked(&self) -> Option<&Stored> {
        let Origin::Stored(stored) = &self.provider.origin else { return None };
        let is_direct = matches!(*self.access, Access::Full | Access::Bounds(_));
        (is_direct && stored.relation.storage == Storage::Chunks).then_some(stored)
    }
}

impl fmt::Debug for ScanExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Scan: {}, access={}", self.provider.relation.name, self.access)
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "Scan"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (relation, schema) = (&self.provider.relation, self.schema());
        let stored =
            self.chunks().map(|chunks| chunks.batches(schema.clone(), self.lanes.as_ref()));
        let whole = match self.provider.origin.clone() {
            Origin::Stored(rest) if stored.is_some() => {
                rest.appended().map_or_else(|| stream::empty().boxed(), unblock)
            }
            Origin::Stored(stored) => unblock(stored.read(&self.access, relation.schema.clone())),
            Origin::System(database, version) => {
                unblock(system::read(relation, database, version, self.subjects.clone()))
            }
            Origin::Given(rows) => stream::iter([Ok(rows)]).boxed(),
        };
        let (columns, metrics) =
            (self.columns.clone(), BaselineMetrics::new(&self.metrics, partition));
        let projected = whole.map(move |batch| {
            let batch = batch?.project(&columns)?;
            metrics.record_output(batch.num_rows());
            Ok(batch)
        });
        let batches = stream::iter(stored).flatten().chain(projected).map_err(raise);
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = self.rows.map_or(Precision::Absent, Precision::Inexact);
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }
}
