//! `WITH RECURSIVE` in a subquery. It runs once for all outer rows: each of its rows carries, from
//! step to step, the outer values that it belongs to.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, RecursiveQuery};
use freshet_types::Result;

use super::build::{restore, restrict};
use super::exact::belonging;
use super::pull::Puller;
use super::pulled::{Count, Pulled};
use super::references::{outer_references, references};
use crate::planner::cte::scan_work_table;
use crate::planner::rows::{columns_of, project};
use crate::planner::{from_datafusion, to_datafusion};

impl Puller<'_> {
    /// Takes apart `plan`, which is `query`.
    pub fn recursive(&self, plan: &LogicalPlan, query: &RecursiveQuery) -> Result<Pulled> {
        let outer = references(&outer_references(plan), self.schema());
        let width = plan.schema().fields().len();
        let names: Vec<_> = (0..width + outer.len()).map(|_| self.names.fresh("value")).collect();
        let widened = |term: &LogicalPlan| {
            let mut rows = self.pull(term)?.narrow(self.names)?;
            rows.columns.extend(outer.clone());
            let rows = self.bind_columns(rows, 0)?;
            project(rows.plan, names.iter().cloned().zip(rows.columns).collect())
        };
        let start = widened(&query.static_term)?;
        let step = widened(&self.reading_own_rows(query, &outer)?)?;
        let plan = LogicalPlanBuilder::from(start)
            .to_recursive_query(query.name.clone(), step, query.is_distinct)
            .and_then(LogicalPlanBuilder::build)
            .map_err(from_datafusion)?;
        let mut columns = columns_of(&plan);
        let conditions = belonging(&outer, columns.split_off(width))?;
        Ok(Pulled::new(plan, conditions, columns, Count::Any))
    }

    /// The step of `query`, reading only those rows of the step before that carry the `outer` values.
    fn reading_own_rows(&self, query: &RecursiveQuery, outer: &[Expr]) -> Result<LogicalPlan> {
        let own_rows = |scan: &LogicalPlan| {
            let carried = outer.iter().filter_map(|reference| match reference {
                Expr::OuterReferenceColumn(field, _) => Some(
                    field
                        .as_ref()
                        .clone()
                        .with_name(self.names.fresh("outer"))
                        .with_nullable(true)
                        .into(),
                ),
                _ => None,
            });
            let fields = scan.schema().fields().iter().cloned().chain(carried);
            let wide = scan_work_table(&query.name, fields.collect())?;
            let carried = columns_of(&wide).split_off(scan.schema().fields().len());
            restore(restrict(wide, belonging(outer, carried)?)?, scan.schema())
        };
        let step = LogicalPlan::clone(&query.recursive_term).transform_down(|node| match &node {
            LogicalPlan::TableScan(scan) if scan.table_name.table() == query.name => {
                let rows = own_rows(&node).map_err(to_datafusion)?;
                Ok(Transformed::new(rows, true, TreeNodeRecursion::Jump))
            }
            _ => Ok(Transformed::no(node)),
        });
        Ok(step.map_err(from_datafusion)?.data)
    }
}
