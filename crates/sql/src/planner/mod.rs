//! From a parsed query to a DataFusion plan that means what PostgreSQL would.
//!
//! DataFusion's own SQL planner fixes types and names before anything can correct them, so queries
//! are bound here instead, in one pass: names are resolved by PostgreSQL's scoping rules, each
//! expression is typed by [`crate::postgres`] as it is built, and the result is an ordinary
//! `LogicalPlan` that needs no coercion. DataFusion optimizes and runs it for an ad hoc query;
//! [`crate::stream`] lowers it for a view.
//!
//! In reading order: `binder` and `rows` hold the state; `query`, `select`, `from` and `expr` follow
//! the grammar downwards, and hand each larger construct to the file of its name. Last,
//! `decorrelate` turns the subqueries into joins.

mod aggregate_call;
mod binder;
mod call;
mod cast;
mod correct;
mod cte;
mod decorrelate;
mod dependencies;
mod error;
mod execution;
mod expr;
mod fence;
mod from;
mod grouping;
mod grouping_sets;
mod inline;
mod insert;
mod join;
mod join_keys;
mod operator;
mod optimizer;
mod order;
mod over;
mod physical_rules;
mod predicate;
mod push_down;
mod query;
mod rows;
mod select;
mod self_reference;
mod set_function;
mod set_operation;
mod simplify;
mod size;
mod subquery;
mod values;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::Column;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_types::{ColumnOrigin, Result, SqlType};
use sqlparser::ast;

use self::binder::{Binder, Clause, ExprContext};
pub(crate) use self::decorrelate::Reads;
pub use self::error::from_datafusion;
pub(crate) use self::error::to_datafusion;
pub(crate) use self::from::is_as_of_proctime;
use self::rows::{Output, Rows};
use crate::catalog::Scope;
use crate::postgres::Operand;
use crate::postgres::datetime::SessionZone;
use crate::postgres::extent::Allowance;

/// The widest result whose columns tell their origins. A driver looks them all up in one query with
/// a `UNION ALL` for each, which must stay well within the limit on those.
const MAX_MARKED_COLUMNS: usize = 250;

/// Plans queries and expressions. One serves a whole database, and clones share it.
#[derive(Clone)]
pub struct Planner {
    state: Arc<SessionState>,
    /// The time zone of what is planned without a [`Scope`].
    zone: SessionZone,
}

/// A query with its names resolved and its types settled.
#[derive(Clone, Debug)]
pub struct QueryPlan {
    /// Not yet optimized: aliases are inlined, but windows are still [`crate::WindowNode`]s,
    /// `now()` is still a call, and each `$n` a placeholder.
    pub plan: LogicalPlan,
    /// The columns as PostgreSQL names them, so names may repeat. Those of `plan` have the same
    /// Arrow types, but only these tell `json` or `varchar` from `text`.
    pub schema: SchemaRef,
    /// The types of `$1`, `$2`, and so on.
    pub parameters: Vec<SqlType>,
    /// For each column, the column of a relation that it shows unchanged.
    pub origins: Vec<Option<ColumnOrigin>>,
}

impl QueryPlan {
    /// Records the origins in the schema, for a result that goes to a client.
    pub fn mark_origins(&mut self) {
        if self.origins.len() > MAX_MARKED_COLUMNS {
            return;
        }
        let mut fields: Vec<_> =
            self.schema.fields().iter().map(|it| it.as_ref().clone()).collect();
        for (field, origin) in fields.iter_mut().zip(&self.origins) {
            if let Some(origin) = origin {
                origin.mark(field);
            }
        }
        self.schema = Arc::new(Schema::new(fields));
    }
}

impl Planner {
    /// A planner with all the functions.
    pub fn new() -> Result<Self> {
        Ok(Self { state: Arc::new(execution::session_state()), zone: SessionZone::default() })
    }

    /// A planner whose [`expression`](Self::expression)s and [`literal_rows`](Self::literal_rows)
    /// are in the time zone `name`, and not in UTC. A query is always in that of its scope.
    pub fn in_zone(&self, name: &str) -> Result<Self> {
        Ok(Self { zone: SessionZone::named(name)?, ..self.clone() })
    }

    /// Plans a query from `script`. A parameter without a declared type takes it from its first
    /// use.
    pub fn query(
        &self,
        query: &ast::Query,
        scope: &Scope,
        script: &str,
        parameters: &[Option<SqlType>],
    ) -> Result<QueryPlan> {
        let _ambient = (SessionZone::named(scope.time_zone())?.enter(), Allowance::grant());
        let mut binder = Binder::new(Some(scope), script, parameters);
        let rows = binder.query(query)?;
        finish(&binder, rows)
    }

    /// Plans the source of an `INSERT`, converting its columns for storing in `targets`.
    pub fn query_into(
        &self,
        query: &ast::Query,
        scope: &Scope,
        script: &str,
        parameters: &[Option<SqlType>],
        targets: &[FieldRef],
    ) -> Result<QueryPlan> {
        let _ambient = (SessionZone::named(scope.time_zone())?.enter(), Allowance::grant());
        let mut binder = Binder::new(Some(scope), script, parameters);
        let rows = binder.query_into(query, targets)?;
        finish(&binder, rows)
    }

    /// The rows of an `INSERT`, without a plan, if `query` is a `VALUES` list of constants. Their
    /// fields are `targets`, made nullable.
    pub fn literal_rows(
        &self,
        query: &ast::Query,
        script: &str,
        targets: &[FieldRef],
    ) -> Result<Option<RecordBatch>> {
        let _ambient = (self.zone.enter(), Allowance::grant());
        Binder::new(None, script, &[]).literal_rows(query, targets)
    }

    /// Plans a `DEFAULT` or `GENERATED` expression over the columns of `input`, converted for
    /// storing in `target`.
    pub fn expression(
        &self,
        expr: &ast::Expr,
        input: &SchemaRef,
        target: &FieldRef,
        script: &str,
    ) -> Result<Expr> {
        let column = |field: &FieldRef| {
            let value =
                Operand::Typed(Column::new_unqualified(field.name()).into(), SqlType::of(field)?);
            Ok(Output::new(field.name(), value))
        };
        let columns: Vec<_> = input.fields().iter().map(column).collect::<Result<_>>()?;
        let _ambient = (self.zone.enter(), Allowance::grant());
        let mut binder = Binder::new(None, script, &[]);
        binder
            .assigned(
                expr,
                ExprContext::new(&columns, Clause::Other("a column's definition")),
                target,
            )?
            .into_expr()
    }
}

fn finish(binder: &Binder, rows: Rows) -> Result<QueryPlan> {
    let rows = rows.materialize()?;
    let fields = rows.columns.iter().map(|column| column.ty().field(&column.name, true));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let origins = rows.origins();
    size::check_height(&rows.plan)?;
    let plan = decorrelate::decorrelate(rows.plan, &binder.odd_names)?;
    size::check_joins(&plan)?;
    Ok(QueryPlan { plan, schema, parameters: binder.parameter_types(), origins })
}
