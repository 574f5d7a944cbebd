//! A relation as DataFusion sees it: a table that takes filters, and the operator that reads it.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, StatisticsArgs,
};
use freshet_sql::Relation;
use futures::{StreamExt, stream};

use super::access::Access;
use super::raise;
use super::scan::Stored;
use super::task::unblock;
use crate::database::Shared;
use crate::system;
use crate::version::Version;

/// Where the rows of a scan come from.
#[derive(Clone)]
pub(super) enum Origin {
    Stored(Stored),
    System(Arc<Shared>, Arc<Version>),
    Given(RecordBatch),
}

/// A relation bound to its rows.
#[derive(Clone)]
pub(super) struct Provider {
    pub relation: Arc<Relation>,
    pub origin: Origin,
}

impl Provider {
    /// About how many rows `access` yields, so that a join builds on its smaller side.
    fn estimate(&self, access: &Access) -> freshet_types::Result<Option<usize>> {
        Ok(match (&self.origin, access) {
            (_, Access::Points(keys)) => Some(keys.len()),
            (Origin::Stored(stored), _) => {
                Some(stored.version.progress(stored.relation.id)?.rows as usize)
            }
            (Origin::Given(rows), _) => Some(rows.num_rows()),
            (Origin::System(..), _) => None,
        })
    }
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.relation.fmt(f)
    }
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.relation.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        _limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let all = || (0..self.relation.schema.fields().len()).collect();
        let columns: Vec<usize> = projection.cloned().unwrap_or_else(all);
        let indexes = match &self.origin {
            Origin::Stored(stored) => stored.indexes(),
            _ => Vec::new(),
        };
        let access = Access::choose(&self.relation, &indexes, filters).map_err(raise)?;
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(self.relation.schema.project(&columns)?)),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        )
        // It yields while it waits for each page.
        .with_scheduling_type(SchedulingType::Cooperative);
        Ok(Arc::new(ScanExec {
            provider: self.clone(),
            rows: self.estimate(&access).map_err(raise)?,
            access,
            columns,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        }))
    }
}

struct ScanExec {
    provider: Provider,
    access: Access,
    columns: Vec<usize>,
    rows: Option<usize>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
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
        let relation = &self.provider.relation;
        let batches = match self.provider.origin.clone() {
            Origin::Stored(stored) => unblock(stored.read(&self.access, relation.schema.clone())),
            Origin::System(database, version) => unblock(system::read(relation, database, version)),
            Origin::Given(rows) => stream::iter([Ok(rows)]).boxed(),
        };
        let (columns, metrics) =
            (self.columns.clone(), BaselineMetrics::new(&self.metrics, partition));
        let batches = batches.map(move |batch| {
            let batch = batch.map_err(raise)?.project(&columns)?;
            metrics.record_output(batch.num_rows());
            Ok(batch)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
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
