//! DataFusion, set up to optimize and run what the planner makes.

use std::sync::Arc;

use async_trait::async_trait;
use chrono::DateTime;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, Result as DataFusionResult};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use freshet_types::{Result, SqlType, Timestamp};

use super::{Planner, correct, from_datafusion, optimizer, physical_rules};
use crate::postgres::aggregates::compare_by_keys;
use crate::postgres::guard;
use crate::postgres::system::Viewpoint;

/// A state with next to no functions and no tables, so that it is cheap to copy: plans carry their own.
pub(super) fn session_state() -> SessionState {
    let mut config = SessionConfig::new().with_create_default_catalog_and_schema(false);
    let execution = &mut config.options_mut().execution;
    execution.time_zone = Some(SqlType::UTC.into());
    // It would compare field metadata too, which plans do not keep up.
    execution.skip_physical_aggregate_schema_check = true;
    // Every sort would hold 10 MB in case it spills. The engine's pool keeps that room free.
    execution.sort_spill_reservation_bytes = 0;
    SessionStateBuilder::new()
        .with_config(config)
        .with_optimizer_rules(optimizer::rules())
        .with_physical_optimizer_rules(physical_rules::rules())
        // The optimizer looks this one up, for `DISTINCT ON`.
        .with_aggregate_functions(vec![first_value_udaf()])
        .with_query_planner(Arc::new(Correcting))
        .build()
}

/// DataFusion's physical planner, after the corrections that must follow its optimizer.
#[derive(Debug)]
struct Correcting;

#[async_trait]
impl QueryPlanner for Correcting {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let plan = correct::steps(optimizer::null_safe_keys(plan.clone())?)?;
        let plan = compare_by_keys(guard::plan(plan)?)?;
        DefaultPhysicalPlanner::default().create_physical_plan(&plan, session).await
    }
}

impl Planner {
    /// The state in which to optimize and run a plan, with `now()` fixed at `now`, and the catalog
    /// and session as seen from `viewpoint`.
    pub fn state(&self, now: Timestamp, viewpoint: Viewpoint) -> SessionState {
        let mut state = SessionState::clone(&self.state);
        state.config_mut().options_mut().extensions.insert(viewpoint);
        state.mark_start_execution();
        state.execution_props_mut().query_execution_start_time =
            DateTime::from_timestamp_micros(now.0);
        state
    }

    /// Makes a planned expression ready to run on batches of `input`.
    pub fn compile(
        &self,
        expr: Expr,
        input: &DFSchema,
        now: Option<Timestamp>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        self.physical(expr, input, now, false).map_err(from_datafusion)
    }

    /// As [`Self::compile`], for a condition: where it is NULL, it may come out false.
    pub fn compile_condition(
        &self,
        condition: Expr,
        input: &DFSchema,
        now: Option<Timestamp>,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        self.physical(condition, input, now, true).map_err(from_datafusion)
    }

    fn physical(
        &self,
        expr: Expr,
        input: &DFSchema,
        now: Option<Timestamp>,
        is_condition: bool,
    ) -> DataFusionResult<Arc<dyn PhysicalExpr>> {
        let context = SimplifyContext::builder()
            .with_schema(Arc::new(input.clone()))
            .with_config_options(Arc::clone(self.state.config_options()))
            .with_query_execution_start_time(
                now.and_then(|now| DateTime::from_timestamp_micros(now.0)),
            )
            .build();
        let expr = super::simplify::expression(&ExprSimplifier::new(context), expr)?;
        let expr = guard::expression(expr, is_condition)?;
        create_physical_expr(
            &expr,
            input,
            self.state.execution_props(),
            &PhysicalPlanningContext::default(),
        )
    }
}
