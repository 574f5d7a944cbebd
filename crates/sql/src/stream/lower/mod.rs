//! From an analysed query to a view's operators, refusing by name what cannot be maintained.
//!
//! Conditions travel down the query as a list of conjuncts, so that a `WHERE` can supply the keys
//! of a join, and a row that it rejects never reaches a window.

mod aggregate;
mod aging;
mod call;
mod climbing;
mod domain;
mod join;
mod join_order;
mod join_time;
mod over;
mod prune;
mod scalar;
mod sorting;
mod top;
mod unnest;
mod window;

use std::sync::Arc;

use arrow::array::{RecordBatch, new_empty_array};
use arrow::compute::{cast, concat};
use arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, TableScan, Union};
use freshet_types::{Changes, Error, Result, SqlState};

use self::aging::Comparison;
use self::scalar::{column_of, columns_of, conjuncts, copied, rebind};
use super::{Aggregate, Hold, Node, Operation, Properties, StreamPlan};
use crate::planner::{Reads, is_as_of_proctime};
use crate::postgres::chain::conjunction;
use crate::{Planner, QueryPlan, RelationKind, RelationSource, WindowNode, from_datafusion};

/// The most operators that one view may have.
const MAX_OPERATORS: u16 = 10_000;

/// What `CREATE VIEW` says beside its query.
#[derive(Clone, Copy, Debug)]
pub struct ViewOptions {
    /// `EMIT ON WINDOW CLOSE`.
    pub emit_on_close: bool,
    /// Whether joining a stream to a reference relation is a lookup.
    pub lookup_joins: bool,
}

/// Plans the operators that keep the result of `query` up to date.
pub fn lower(query: &QueryPlan, options: &ViewOptions, planner: &Planner) -> Result<StreamPlan> {
    let mut lowering =
        Lowering { planner, options: *options, operators: 0, states: 0, expects_as_of: false };
    let mut root = lowering.lower(&query.plan, Vec::new())?;
    if options.emit_on_close {
        root = lowering.emit_on_close(root)?;
    }
    prune::prune(&mut root)?;
    root.properties.stored_order = root.arrival_order();
    Ok(StreamPlan { root })
}

struct Lowering<'a> {
    planner: &'a Planner,
    options: ViewOptions,
    operators: u16,
    states: u16,
    /// Whether a join has taken note of the `FOR SYSTEM_TIME` that is about to be met.
    expects_as_of: bool,
}

impl Lowering<'_> {
    /// The operators for those rows of `plan` that satisfy all `conditions`.
    fn lower(&mut self, plan: &LogicalPlan, mut conditions: Vec<Expr>) -> Result<Node> {
        self.operators += 1;
        if self.operators > MAX_OPERATORS {
            let message = format!("a view may have at most {MAX_OPERATORS} operators");
            return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message)
                .with_hint("Split it into several views."));
        }
        let node = match plan {
            LogicalPlan::Filter(filter) => {
                // A condition on the clock stays where it is: further down, it would make a
                // lookup's stream retract, and keep windows from closing.
                let (mut own, mut by_clock) = (conjuncts(filter.predicate.clone()), Vec::new());
                own.retain(|term| {
                    Comparison::of(term, plan.schema()).map(|c| by_clock.push(c)).is_none()
                });
                let input =
                    self.lower(&filter.input, own.into_iter().chain(conditions).collect())?;
                return by_clock
                    .into_iter()
                    .try_fold(input, |node, c| self.aging(node, c, plan.schema()));
            }
            LogicalPlan::SubqueryAlias(_) if is_as_of_proctime(plan) && !self.expects_as_of => {
                return Err(refuse("FOR SYSTEM_TIME AS OF outside a join"));
            }
            LogicalPlan::SubqueryAlias(alias) if let Some(reads) = Reads::of_domain(plan) => {
                self.domain(&alias.input, reads)?
            }
            LogicalPlan::SubqueryAlias(alias) => {
                let conditions = rebind(conditions, plan.schema(), alias.input.schema())?;
                return self.lower(&alias.input, conditions);
            }
            // The rows of a view have no order.
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                return self.lower(&sort.input, conditions);
            }
            LogicalPlan::Join(join) => return self.join(plan, join, conditions),
            LogicalPlan::Extension(extension) => {
                let window = WindowNode::of(plan).ok_or_else(|| refuse(extension.node.name()))?;
                return self.window(window, conditions);
            }
            LogicalPlan::TableScan(table) => scan(table)?,
            LogicalPlan::Values(values) => self.values(&values.values, plan.schema())?,
            LogicalPlan::EmptyRelation(empty) => {
                let rows = vec![Vec::new(); usize::from(empty.produce_one_row)];
                self.values(&rows, plan.schema())?
            }
            LogicalPlan::Projection(projection) => {
                let bounds = top::bounds_below(projection, &mut conditions)?;
                let input = self.lower(&projection.input, bounds)?;
                let schema = schema_of(plan.schema());
                self.project(input, &projection.expr, projection.input.schema(), schema)?
            }
            LogicalPlan::Union(union) => self.union(union)?,
            LogicalPlan::Aggregate(group) => {
                self.aggregate(&group.input, &group.group_expr, &group.aggr_expr, plan.schema())?
            }
            LogicalPlan::Distinct(Distinct::All(input)) => {
                self.aggregate(input, &columns_of(input.schema()), &[], plan.schema())?
            }
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct)?,
            LogicalPlan::Sort(_) => {
                return Err(refuse("a function that takes its order from a subquery"));
            }
            LogicalPlan::Limit(limit) => self.limit(limit)?,
            LogicalPlan::Window(window) => return self.over(window, conditions),
            LogicalPlan::Unnest(unnest) => self.unnest(unnest)?,
            LogicalPlan::RecursiveQuery(_) => return Err(refuse("WITH RECURSIVE")),
            other => return Err(refuse(&other.display().to_string())),
        };
        self.filter(node, conditions, plan.schema())
    }

    fn filter(&self, input: Node, conditions: Vec<Expr>, schema: &DFSchema) -> Result<Node> {
        let Some(condition) = conjunction(conditions) else { return Ok(input) };
        Ok(input.followed_by(Operation::Filter(self.condition(condition, schema)?)))
    }

    fn project(
        &self,
        input: Node,
        expressions: &[Expr],
        over: &DFSchema,
        schema: SchemaRef,
    ) -> Result<Node> {
        let columns = expressions.iter().map(|e| column_of(e, over));
        if columns.eq((0..input.schema.fields().len()).map(Some)) {
            return Ok(input);
        }
        let copies: Vec<_> = expressions.iter().map(|e| copied(e, over)).collect();
        let scalars = expressions.iter().map(|expression| self.scalar(expression, over));
        Ok(Node {
            operation: Operation::Project(scalars.collect::<Result<_>>()?),
            schema,
            properties: input.properties.project(&copies),
            inputs: vec![input],
        })
    }

    fn values(&self, rows: &[Vec<Expr>], schema: &DFSchema) -> Result<Node> {
        let schema = schema_of(schema);
        let one_row = Changes::batch(&Arc::new(Schema::empty()), Vec::new(), 1)?;
        let mut columns = Vec::new();
        for (index, field) in schema.fields().iter().enumerate() {
            let mut values = vec![new_empty_array(field.data_type())];
            for row in rows {
                let value =
                    self.scalar(&row[index], &DFSchema::empty())?.physical.evaluate(&one_row);
                let value = value.and_then(|value| value.into_array(1)).map_err(from_datafusion)?;
                values.push(cast(&value, field.data_type())?);
            }
            columns.push(concat(&values.iter().map(AsRef::as_ref).collect::<Vec<_>>())?);
        }
        let rows: RecordBatch = Changes::batch(&schema, columns, rows.len())?;
        let properties = Properties { append_only: true, ..Properties::default() };
        Ok(Node { operation: Operation::Values(rows), inputs: Vec::new(), schema, properties })
    }

    fn union(&mut self, union: &Union) -> Result<Node> {
        let mut inputs = Vec::new();
        // A chain of UNION ALL is one operator, however it was nested.
        let mut branches: Vec<&LogicalPlan> =
            union.inputs.iter().rev().map(AsRef::as_ref).collect();
        while let Some(branch) = branches.pop() {
            match branch {
                LogicalPlan::Union(inner) => {
                    branches.extend(inner.inputs.iter().rev().map(AsRef::as_ref));
                }
                _ => inputs.push(self.lower(branch, Vec::new())?),
            }
        }
        let all = inputs.iter().map(|input| input.properties.clone());
        let properties = all.reduce(|all, next| all.union(&next)).unwrap_or_default();
        let event_time = properties.timelines.iter().find(|(_, timeline)| timeline.can_be_late());
        let others = inputs.iter().map(|input| {
            let own = |column| input.properties.timelines[column].sources();
            event_time.map(|(column, all)| all.sources() - own(column)).unwrap_or_default()
        });
        let operation = Operation::Union(others.collect());
        Ok(Node { operation, inputs, schema: schema_of(&union.schema), properties })
    }

    /// Makes `root` append-only, where the aggregates under it have not done so already.
    fn emit_on_close(&mut self, root: Node) -> Result<Node> {
        let plan = StreamPlan { root };
        let is_emitted = |node: &Node| {
            matches!(&node.operation, Operation::Aggregate(Aggregate { closing: Some(_), .. }))
        };
        if plan.properties().append_only && plan.nodes().any(is_emitted) {
            return Ok(plan.root);
        }
        let mut properties = plan.root.properties.clone();
        let Some((window, timeline)) = properties.hold_until_close() else {
            return Err(Error::unsupported("EMIT ON WINDOW CLOSE without a window that closes")
                .with_hint(
                    "Select or GROUP BY window_start or window_end of a window over a column that \
                     has a WATERMARK or is AS PROCTIME().",
                ));
        };
        let operation = Operation::Hold(Hold { id: self.next_state(), window, timeline });
        Ok(Node {
            operation,
            schema: plan.root.schema.clone(),
            properties,
            inputs: vec![plan.root],
        })
    }

    /// Only operators with state are numbered, so that the others can come and go between versions.
    fn next_state(&mut self) -> u16 {
        self.states += 1;
        self.states
    }
}

fn scan(table: &TableScan) -> Result<Node> {
    let relation = RelationSource::relation_of(table.source.as_ref())
        .ok_or_else(|| refuse(&format!("the table function {}", table.table_name)))?;
    if matches!(relation.kind, RelationKind::System) {
        return Err(refuse(&format!("the system table {}", relation.name)));
    }
    if table.projection.is_some() || !table.filters.is_empty() || table.fetch.is_some() {
        return Err(Error::internal("a view was planned from an optimized query"));
    }
    Ok(Node {
        operation: Operation::Scan(relation.id),
        inputs: Vec::new(),
        schema: schema_of(&table.projected_schema),
        properties: relation.properties.clone(),
    })
}

fn schema_of(schema: &DFSchema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn refuse(construct: &str) -> Error {
    Error::unsupported(format!("{construct} is not supported in a continuous view")).with_hint(
        "Use it in a SELECT that reads the view, or in a view WITH (materialized = false).",
    )
}
