//! A relation as DataFusion sees it: a table that takes filters.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use freshet_sql::Relation;

use super::access::Access;
use super::raise;
use super::scan::{ScanExec, Stored};
use crate::database::Instance;
use crate::version::Version;

/// Where the rows of a scan come from.
#[derive(Clone)]
pub(super) enum Origin {
    Stored(Stored),
    System(Arc<Instance>, Arc<Version>),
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
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let all = || (0..self.relation.schema.fields().len()).collect();
        let columns: Vec<usize> = projection.cloned().unwrap_or_else(all);
        let indexes = match &self.origin {
            Origin::Stored(stored) => stored.indexes(),
            _ => Vec::new(),
        };
        let access = Access::choose(&self.relation, &indexes, filters).map_err(raise)?;
        let rows = self.estimate(&access).map_err(raise)?;
        let scan = ScanExec::new(self.clone(), access, columns, rows)?;
        Ok(Arc::new(scan.narrowed(filters, limit, session)))
    }
}
