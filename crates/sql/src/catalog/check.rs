//! `CHECK VIEW`: the ad hoc query that compares a view with its own query run afresh.

use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use sqlparser::ast;

use super::stored::reparse;
use super::{Catalog, Relation, RelationKind, RelationName, Retention, Scope};
use crate::parse::{Ddl, StatementKind};
use crate::planner::{Planner, QueryPlan};
use crate::stream::{Operation, StreamPlan};

const STORED: &str = "#stored";
const COMPARISON: &str = r##"
    WITH "#fresh" AS (SELECT 1)
    SELECT 'extra' AS difference, * FROM (TABLE "#stored" EXCEPT ALL TABLE "#fresh") extra
    UNION ALL
    SELECT 'missing', * FROM (TABLE "#fresh" EXCEPT ALL TABLE "#stored") missing"##;

impl Catalog {
    /// Plans a query for the rows that `view` has and its query does not give, and the reverse.
    /// `rejected_rows` is how many it has set aside.
    pub fn plan_check(
        &self,
        view: &Relation,
        rejected_rows: u64,
        planner: &Planner,
    ) -> Result<QueryPlan> {
        let name = &view.name;
        let RelationKind::View(definition) = &view.kind else {
            let message = format!("\"{name}\" is not a continuous view");
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        };
        let rejected = (rejected_rows > 0).then(|| "it has set late or failing rows aside".into());
        if let Some(why) = self.why_it_differs(view, &definition.plan).or(rejected) {
            let message = format!("view \"{name}\" cannot be recomputed: {why}");
            return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message));
        }

        let (create, comparison) = (reparse(&view.text)?, reparse(COMPARISON)?);
        let (StatementKind::Ddl(Ddl::CreateView(own)), StatementKind::Sql(sql)) =
            (&create.kind, comparison.kind)
        else {
            return Err(Error::internal("a view was not made by CREATE VIEW"));
        };
        let ast::Statement::Query(mut query) = *sql else {
            return Err(Error::internal("the comparison is not a query"));
        };
        for fresh in query.with.iter_mut().flat_map(|with| &mut with.cte_tables) {
            *fresh.query = ast::Query::clone(&own.query);
        }
        let stored = Relation { name: RelationName::new(&name.schema, STORED), ..view.clone() };
        let scope =
            Scope::bound(self, &view.bindings, &view.time_zone).with_input(Arc::new(stored));
        planner.query(&query, &scope, "", &[])
    }

    /// Why the view is not meant to equal its query over what its inputs hold now, if it is not.
    fn why_it_differs(&self, view: &Relation, plan: &StreamPlan) -> Option<String> {
        let inputs =
            plan.inputs().into_iter().filter_map(|input| self.get(input).map(AsRef::as_ref));
        if let Some(short) = inputs.chain([view]).find(|it| it.retention != Retention::Forever) {
            return Some(format!(
                "\"{}\" has a retention, and may no longer hold all its rows",
                short.name
            ));
        }
        if plan.folds_a_union() {
            return Some("an aggregate took the rows of several streams as they came".into());
        }
        let waits = "it holds back the windows that are still open";
        let why = plan.nodes().find_map(|node| match &node.operation {
            Operation::Lookup(_) => Some("a lookup met its table as it was when each row came"),
            Operation::Aging(_) => Some("it follows the clock"),
            Operation::Hold(_) => Some(waits),
            Operation::Aggregate(aggregate) => aggregate.closing.as_ref()?.emit.then_some(waits),
            _ => None,
        });
        why.map(str::to_owned)
    }
}
