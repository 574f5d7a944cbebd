//! Subqueries that stand for a value: a left join with at most one row for each outer row.
//!
//! Unless the subquery cannot have more, its rows are counted, and the count is checked where the
//! value is used. So only an outer row that needs the value fails.

use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use freshet_types::{Result, SqlType};

use super::build::only_if;
use super::outer::Outer;
use super::pull::Puller;
use super::pulled::{Count, Pulled};
use super::references::as_key;
use crate::planner::rows::columns_of;
use crate::planner::select::{find, replace};
use crate::postgres::aggregates::{any_row, count_rows, only_row};
use crate::{RelationKind, RelationSource};

impl Outer<'_> {
    /// The value of `(query)`.
    pub fn scalar(&mut self, query: &LogicalPlan) -> Result<Expr> {
        let puller = self.puller(query);
        let mut rows = puller.query(query)?;
        if rows.count == Count::Any && !selects_by_primary_key(&rows, &puller) {
            // The rows are counted. If there is one, any row's columns are that row's.
            let mut value = rows.columns.pop().unwrap_or_default();
            let inputs = find([&value], |part| part.try_as_col().is_some());
            rows.columns = inputs.iter().cloned().map(any_row).chain([count_rows()]).collect();
            rows = puller.aggregate(rows, 0)?;
            let count = rows.columns.pop().unwrap_or_default();
            replace(&mut value, &inputs.into_iter().zip(rows.columns).collect::<Vec<_>>())?;
            if value.try_as_col().is_none() {
                value = only_if(vec![count.clone().eq(lit(1_i64))], value);
            }
            let ty = SqlType::of(query.schema().field(0))?;
            rows.columns = vec![only_row(count, value, ty)?.into_expr()?];
        }
        Ok(self.left_join(rows)?.pop().unwrap_or_default())
    }
}

/// Whether the conditions of `rows` fix the primary key of the one table that they are from.
fn selects_by_primary_key(rows: &Pulled, puller: &Puller) -> bool {
    let mut plan = &rows.plan;
    while let LogicalPlan::Filter(filter) = plan {
        plan = &filter.input;
    }
    let LogicalPlan::TableScan(scan) = plan else { return false };
    let relation = RelationSource::relation_of(scan.source.as_ref());
    let Some(RelationKind::Table(table)) = relation.map(|relation| &relation.kind) else {
        return false;
    };
    let fixed = rows.conditions.iter().filter_map(|it| Some(as_key(it, puller.schema())?.1));
    let (fixed, columns): (Vec<_>, _) = (fixed.collect(), columns_of(plan));
    let is_fixed = |at: &usize| columns.get(*at).is_some_and(|column| fixed.contains(&column));
    !table.primary_key.is_empty() && table.primary_key.iter().all(is_fixed)
}
