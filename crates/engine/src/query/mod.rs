//! Ad hoc queries: DataFusion over one instant.
//!
//! The planner leaves a plan that names relations but is tied to no data. Each execution binds its
//! scans to one [`Version`] and the transaction's own writes (`bind`, `provider`), lets DataFusion
//! push the filters down, and picks from them the least to read (`restriction`, `access`, `scan`).
//!
//! A query that runs again is optimized only once (`reuse`), and one over a few rows needs no
//! DataFusion plan at all (`direct`).
//!
//! A query runs as one partition, so rows that it does not reorder keep the order in which they were
//! written. Only large scans of chunks, and aggregates right above them, use several threads (`scan`).

mod access;
mod bind;
mod direct;
mod formula;
mod given;
mod heading;
mod provider;
mod restriction;
mod reuse;
mod scan;
mod sealed;

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::common::DataFusionError;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use freshet_sql::{Relation, RoleId, SessionFacts, from_datafusion, window};
use freshet_types::{Error, RelationId, Result, Timestamp};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

pub(crate) use self::formula::{Compiler, Formula};
pub(crate) use self::given::{Givens, parameter_index};
use self::heading::Heading;
pub(crate) use self::reuse::{Query, Reuse};
pub(crate) use self::scan::Lanes;
pub(crate) use self::sealed::without_values;
use crate::database::Instance;
use crate::outcome::Rows;
use crate::system::viewpoint;
use crate::task::{Batches, before, within};
use crate::version::Version;
use crate::write::Writes;

/// What one execution of a statement runs against.
#[derive(Clone)]
pub(crate) struct Context {
    pub database: Arc<Instance>,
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
    pub reuse: Reuse,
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

    /// The one of `inputs` that `scanned` stands for.
    fn find<'a>(inputs: &'a [Input], scanned: &Relation) -> Option<&'a Input> {
        inputs.get((u32::MAX - scanned.id.0) as usize)
    }
}

impl Context {
    /// Starts `query`, which sees `writes` on top of the version.
    pub async fn run(&self, query: &Query, writes: &Writes, inputs: &[Input]) -> Result<Batches> {
        let batches = match query.run_directly(self, writes, inputs) {
            Some(rows) => stream::iter([Ok(rows)]).boxed(),
            None => self.run_planned(query, writes, inputs).await?,
        };
        Ok(self.timed(batches))
    }

    /// Starts `query` for a client. The rows keep the time themselves, and ignore the deadline.
    pub async fn select(&self, query: &Query, writes: &Writes) -> Result<Rows> {
        if let Some(rows) = self.select_directly(query, writes) {
            return Ok(rows);
        }
        let batches = self.run_planned(query, writes, &[]).await?;
        Ok(Rows::counted("SELECT", query.schema.clone(), batches))
    }

    /// The same, if all its rows can be had in place.
    pub fn select_directly(&self, query: &Query, writes: &Writes) -> Option<Rows> {
        Some(Rows::ready_counted("SELECT", query.run_directly(self, writes, &[])?))
    }

    async fn run_planned(
        &self,
        query: &Query,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Batches> {
        // Boxed, so that a direct query does not carry the planner's large state about.
        let (plan, task) = Box::pin(self.optimize(query, writes, inputs)).await?;
        Ok(within(self.database.engine.budget.headroom(), start(plan, task, &query.schema)?))
    }

    /// The operators that would run `query`. With `analyze` it is run, and they say what they did.
    pub async fn explain(
        &self,
        query: &Query,
        writes: &Writes,
        analyze: bool,
    ) -> Result<Vec<String>> {
        if analyze && let Some(rows) = query.run_directly(self, writes, &[]) {
            return Ok(vec![format!("Direct: output_rows={}", rows.num_rows())]);
        }
        let (plan, task) = self.optimize(query, writes, &[]).await?;
        if analyze {
            let mut batches = self.timed(start(plan.clone(), task, &query.schema)?);
            while batches.try_next().await?.is_some() {}
        }
        let display = match analyze {
            true => DisplayableExecutionPlan::with_metrics(plan.as_ref()),
            false => DisplayableExecutionPlan::new(plan.as_ref()),
        };
        Ok(display.indent(false).to_string().lines().map(str::to_owned).collect())
    }

    fn givens(&self) -> Givens<'_> {
        Givens { parameters: &self.parameters, now: self.now }
    }

    fn timed(&self, batches: Batches) -> Batches {
        let Some(deadline) = self.deadline else { return batches };
        stream::try_unfold(batches, move |mut batches| async move {
            Ok(before(Some(deadline), batches.try_next()).await?.map(|batch| (batch, batches)))
        })
        .boxed()
    }

    async fn optimize(
        &self,
        query: &Query,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<(Arc<dyn ExecutionPlan>, Arc<TaskContext>)> {
        let mut state = self.database.engine.planner.state(self.now, viewpoint(self));
        state.config_mut().options_mut().execution.target_partitions = 1;
        let plan = match query.generic(self.reuse, &state) {
            Some(generic) => self.bind(generic.clone(), writes, inputs, Some(&state)),
            None => (self.bind(window::expand(query.plan.clone())?, writes, inputs, None))
                .and_then(|plan| state.optimize(&plan)),
        };
        let plan = plan.map_err(from_datafusion)?;
        let plan = state.query_planner().create_physical_plan(&plan, &state).await;
        let plan = plan.and_then(|plan| scan::parallel(plan, &self.database.lanes));
        let plan = plan.map_err(from_datafusion)?;
        let task = TaskContext::from(&state).with_runtime(self.database.queries.clone());
        Ok((plan, Arc::new(task)))
    }
}

/// Reads the partitions in turn, not at once, so that `UNION ALL` keeps its order too.
fn start(
    plan: Arc<dyn ExecutionPlan>,
    task: Arc<TaskContext>,
    schema: &SchemaRef,
) -> Result<Batches> {
    let heading = Heading::new(schema)?;
    Ok(stream::iter(0..plan.properties().partitioning.partition_count())
        .map(move |partition| plan.execute(partition, task.clone()))
        .try_flatten()
        .map(move |batch| heading.conform(&batch.map_err(from_datafusion)?))
        .boxed())
}

/// Carries one of our errors through DataFusion.
fn raise(error: Error) -> DataFusionError {
    DataFusionError::External(Box::new(error))
}
