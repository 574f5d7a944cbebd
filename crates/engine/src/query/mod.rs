//! Ad hoc queries: DataFusion over one instant.
//!
//! The planner leaves a plan that names relations but is tied to no data. Each execution binds its
//! scans to one [`Version`] and the transaction's own writes (`provider`), lets DataFusion push the
//! filters down, and picks from them the least to read (`access`, `scan`).
//!
//! A query runs as one partition. So it takes one core at most from the commit loop, and rows that
//! it does not reorder keep the order in which they were written.

mod access;
mod provider;
mod scan;
mod sealed;
pub(crate) mod task;

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use freshet_sql::postgres::system;
use freshet_sql::{
    QueryPlan, Relation, RelationKind, RelationSource, RoleId, SessionFacts, from_datafusion,
    window,
};
use freshet_types::{Changes, Error, RelationId, Result, SqlState, SqlType, Timestamp, conform};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use self::provider::{Origin, Provider};
pub(crate) use self::sealed::without_values;
use self::task::{Batches, before};
use crate::database::Shared;
use crate::system::viewpoint;
use crate::version::Version;
use crate::write::Writes;

/// What one execution of a statement runs against.
#[derive(Clone)]
pub(crate) struct Context {
    pub database: Arc<Shared>,
    /// The instant that it reads.
    pub version: Arc<Version>,
    /// The value of `now()`.
    pub now: Timestamp,
    /// One value for each of `$1`, `$2`, ….
    pub parameters: Arc<[ArrayRef]>,
    /// When `statement_timeout` runs out.
    pub deadline: Option<Instant>,
    /// The role whose privileges count.
    pub role: RoleId,
    pub session: Arc<SessionFacts>,
    pub search_path: Arc<[String]>,
    pub assign: Assign,
}

/// Does for `set_config(name, value, is_local)` what `SET` does, from the next statement on, and
/// gives the value as `SHOW` will. No value means `RESET`.
pub(crate) type Assign = Arc<dyn Fn(&str, Option<&str>, bool) -> Result<String> + Send + Sync>;

/// The rows behind a relation that exists for one query only, such as `excluded`.
pub(crate) enum Input {
    Rows(RecordBatch),
    /// A table without a primary key, with each row's id as an extra last column.
    Numbered(Arc<Relation>),
}

impl Input {
    /// The id under which a plan scans its `index`th input. No catalog counts this high.
    pub fn id(index: usize) -> RelationId {
        RelationId(u32::MAX - index as u32)
    }
}

impl Context {
    /// Starts `query`, which sees `writes` on top of the version.
    pub async fn run(
        &self,
        query: &QueryPlan,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Batches> {
        let (plan, task) = self.optimize(query, writes, inputs).await?;
        self.start(plan, task, query.schema.clone())
    }

    /// The operators that would run `query`. With `analyze` it is run, and they say what they did.
    pub async fn explain(
        &self,
        query: &QueryPlan,
        writes: &Writes,
        analyze: bool,
    ) -> Result<Vec<String>> {
        let (plan, task) = self.optimize(query, writes, &[]).await?;
        if analyze {
            let mut batches = self.start(plan.clone(), task, query.schema.clone())?;
            while batches.try_next().await?.is_some() {}
        }
        let display = match analyze {
            true => DisplayableExecutionPlan::with_metrics(plan.as_ref()),
            false => DisplayableExecutionPlan::new(plan.as_ref()),
        };
        Ok(display.indent(false).to_string().lines().map(str::to_owned).collect())
    }

    async fn optimize(
        &self,
        query: &QueryPlan,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<(Arc<dyn ExecutionPlan>, Arc<TaskContext>)> {
        let plan = window::expand(query.plan.clone())?
            .transform_up_with_subqueries(|node| match node {
                LogicalPlan::TableScan(mut scan) => {
                    if let Some(relation) = RelationSource::relation_of(scan.source.as_ref()) {
                        let provider = self.provider(relation, writes, inputs).map_err(raise)?;
                        scan.source = provider_as_source(provider);
                    }
                    Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
                }
                node => self.bind_parameters(node),
            })
            .map_err(from_datafusion)?
            .data;
        let mut state = self.database.core.planner.state(self.now, viewpoint(self));
        state.config_mut().options_mut().execution.target_partitions = 1;
        let plan = state.create_physical_plan(&plan).await.map_err(from_datafusion)?;
        let task = TaskContext::from(&state).with_runtime(self.database.queries.clone());
        Ok((plan, Arc::new(task)))
    }

    fn provider(
        &self,
        relation: &Arc<Relation>,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Arc<dyn TableProvider>> {
        if let Some(sealed) = sealed::provider(self, relation, writes)? {
            return Ok(sealed);
        }
        let origin = self.origin(relation, writes, inputs)?;
        Ok(Arc::new(Provider { relation: relation.clone(), origin }))
    }

    fn origin(
        &self,
        relation: &Arc<Relation>,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Origin> {
        let stored = |relation: &Arc<Relation>, with_ids| {
            self.check_exists(relation)?;
            let (version, relation) = (self.version.clone(), relation.clone());
            let own = writes.to(relation.id);
            Ok(Origin::Stored(scan::Stored { version, relation, own, with_ids }))
        };
        match inputs.get((u32::MAX - relation.id.0) as usize) {
            Some(Input::Rows(rows)) => Ok(Origin::Given(rows.clone())),
            Some(Input::Numbered(table)) => stored(table, true),
            None if matches!(relation.kind, RelationKind::System) => {
                let own = || Origin::System(self.database.clone(), self.version.clone());
                Ok(system::read(relation, &viewpoint(self))?.map_or_else(own, Origin::Given))
            }
            None => stored(relation, false),
        }
    }

    /// Refuses a relation that has no contents at this instant. A stream or table that was created
    /// since was empty; a view need not have been.
    pub fn check_exists(&self, relation: &Relation) -> Result<()> {
        let (catalog, name) = (&self.version.catalog, &relation.name);
        if catalog.get(relation.id).is_some() {
            Ok(())
        } else if relation.id < catalog.next_id() {
            Err(Error::new(SqlState::UNDEFINED_TABLE, format!("relation \"{name}\" was dropped")))
        } else if matches!(relation.kind, RelationKind::View(_)) {
            let message = format!("view \"{name}\" is newer than this transaction's snapshot");
            Err(Error::new(SqlState::INVALID_TRANSACTION_STATE, message)
                .with_hint("COMMIT first, then read the view."))
        } else {
            Ok(())
        }
    }

    fn bind_parameters(
        &self,
        node: LogicalPlan,
    ) -> datafusion::common::Result<Transformed<LogicalPlan>> {
        if self.parameters.is_empty() {
            return Ok(Transformed::no(node));
        }
        let bind = |expr: Expr| {
            let Expr::Placeholder(placeholder) = &expr else { return Ok(Transformed::no(expr)) };
            let value = parameter_index(&placeholder.id).and_then(|at| self.parameters.get(at));
            let missing = || raise(Error::internal(format!("no value for {}", placeholder.id)));
            let value = ScalarValue::try_from_array(value.ok_or_else(missing)?, 0)?;
            Ok(Transformed::yes(Expr::Literal(value, None)))
        };
        let names = NamePreserver::new(&node);
        node.map_expressions(|expr| {
            let name = names.save(&expr);
            Ok(expr.transform_up(bind)?.update_data(|expr| name.restore(expr)))
        })
    }

    /// Reads the partitions in turn, not at once, so that `UNION ALL` keeps its order too.
    fn start(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        task: Arc<TaskContext>,
        schema: SchemaRef,
    ) -> Result<Batches> {
        let types: Vec<_> =
            schema.fields().iter().map(|field| SqlType::of(field)).collect::<Result<_>>()?;
        let batches = stream::iter(0..plan.properties().partitioning.partition_count())
            .map(move |partition| plan.execute(partition, task.clone()))
            .try_flatten()
            .map(move |batch| {
                let batch = batch.map_err(from_datafusion)?;
                let columns =
                    batch.columns().iter().zip(&types).map(|(column, ty)| conform(column, ty));
                Changes::batch(&schema, columns.collect::<Result<_>>()?, batch.num_rows())
            })
            .boxed();
        Ok(match self.deadline {
            Some(deadline) => until(deadline, batches),
            None => batches,
        })
    }
}

/// The index of the parameter that a placeholder such as `$1` stands for.
pub(crate) fn parameter_index(placeholder: &str) -> Option<usize> {
    placeholder.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

fn until(deadline: Instant, batches: Batches) -> Batches {
    stream::try_unfold(batches, move |mut batches| async move {
        Ok(before(Some(deadline), batches.try_next()).await?.map(|batch| (batch, batches)))
    })
    .boxed()
}

/// Carries one of our errors through DataFusion.
fn raise(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
