//! What a query defines: views, aliases, and the streams, sinks and indexes that run as views.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::Spanned;

use super::columns::check_names;
use super::create::Draft;
use super::expressions::check_no_parameters;
use super::name::WrittenName;
use super::options::{self, ViewSettings};
use super::references::references;
use super::relation::{columns_of, schema_of};
use super::scope::{Bindings, BoundRelation};
use super::session::DEFAULT_TIME_ZONE;
use super::{
    AliasDefinition, Catalog, ColumnDefinition, Relation, RelationKind, RelationName, Retention,
    Scope, ViewDefinition, ViewRole, index,
};
use crate::parse::{CreateView, ObjectKind, Statement};
use crate::planner::{Planner, QueryPlan, from_datafusion};
use crate::postgres::identifier;
use crate::stream::{self, Properties, Storage, StreamPlan, ViewOptions};

/// The most nodes in the plan of an alias. Aliases are inlined whole wherever they are named, so
/// without a limit a short chain of them could make a plan of any size and depth.
const MAX_ALIAS_NODES: usize = 1000;

impl Catalog {
    /// The operators that `create` would run, for `EXPLAIN CREATE VIEW`.
    pub fn plan_view(
        &self,
        create: &CreateView,
        statement: &Statement,
        planner: &Planner,
        search_path: &[String],
    ) -> Result<Arc<StreamPlan>> {
        let name = RelationName::new(super::PUBLIC_SCHEMA, create.head.name.to_string());
        let time_zone = DEFAULT_TIME_ZONE.into();
        let draft =
            Draft { id: self.next_id, identity: self.next_id, name, statement, planner, time_zone };
        match define(self, draft, create, self.bind(create, statement, search_path)?)?.kind {
            RelationKind::View(view) => Ok(view.plan),
            _ => Err(Error::new(
                SqlState::WRONG_OBJECT_TYPE,
                "a view with materialized = false has no operators of its own",
            )
            .with_hint("Use EXPLAIN on its query.")),
        }
    }

    /// What the names in the query of `create` mean under `search_path`.
    pub(super) fn bind(
        &self,
        create: &CreateView,
        statement: &Statement,
        search_path: &[String],
    ) -> Result<Bindings> {
        let mut bindings = Bindings::new();
        for reference in references(&create.query).relations {
            let locate = |error| statement.locate(error, reference.name.span());
            let name = WrittenName::of(&reference.name).map_err(locate)?;
            let id = self.require(&name, search_path).map_err(locate)?.id;
            bindings.insert(name, BoundRelation { id, width: None });
        }
        Ok(bindings)
    }
}

/// The view or alias that `create` describes.
pub(super) fn define(
    catalog: &Catalog,
    draft: Draft,
    create: &CreateView,
    mut bindings: Bindings,
) -> Result<Relation> {
    for bound in bindings.values_mut() {
        let input = catalog.get(bound.id).filter(|it| !matches!(it.kind, RelationKind::System));
        bound.width = bound.width.or(input.map(|input| input.columns.len()));
    }
    let (role, settings) = role(catalog, &draft, create, &bindings)?;
    check_no_parameters(&draft, &create.query)?;
    let scope = Scope::bound(catalog, &bindings, &draft.time_zone);
    let query = draft.planner.query(&create.query, &scope, &draft.statement.script, &[])?;
    let columns = name_columns(&query, create)?;

    let (kind, properties, storage) = if settings.materialized {
        check_inputs(&scope)?;
        let view = continuous(&query, create, role, &settings, draft.planner)?;
        let properties = view.plan.properties().clone();
        let storage = match &view.role {
            ViewRole::Sink(_) => Storage::Nothing,
            ViewRole::Index(index) => Storage::Indexed(index.columns.clone()),
            _ => Storage::of_view(&properties, settings.retention != Retention::Forever)?,
        };
        (RelationKind::View(view), properties, storage)
    } else {
        check_alias_clauses(create, &settings)?;
        check_alias_size(&query.plan)?;
        let renamed = (query.plan.schema().columns().into_iter().zip(&columns))
            .map(|(column, named)| Expr::Column(column).alias(&named.name));
        let plan = LogicalPlanBuilder::from(query.plan).project(renamed);
        let plan = Arc::new(plan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)?);
        (RelationKind::Alias(AliasDefinition { plan }), Properties::default(), Storage::Nothing)
    };
    Ok(Relation {
        id: draft.id,
        identity: draft.identity,
        name: draft.name,
        schema: schema_of(&columns),
        columns,
        kind,
        retention: settings.retention,
        properties,
        storage,
        text: draft.statement.text.as_str().into(),
        time_zone: Arc::clone(&draft.time_zone),
        added: Vec::new(),
        downstream: settings.downstream,
        misplanned: None,
        bindings,
    })
}

/// What the query of `create` is for, and how it is to be maintained.
fn role(
    catalog: &Catalog,
    draft: &Draft,
    create: &CreateView,
    bindings: &Bindings,
) -> Result<(ViewRole, ViewSettings)> {
    let role = match create.head.kind {
        ObjectKind::Sink => {
            let (sink, settings) = options::of_sink(&create.options)?;
            return Ok((ViewRole::Sink(sink), settings));
        }
        ObjectKind::Index => {
            let on = bindings.values().find_map(|bound| catalog.get(bound.id));
            let on = on.ok_or_else(|| Error::internal("an index is on nothing"))?;
            ViewRole::Index(index::define(draft, create, on)?)
        }
        ObjectKind::Stream => ViewRole::Stream,
        ObjectKind::View | ObjectKind::Table => ViewRole::View,
    };
    Ok((role, options::of_view(&create.options)?))
}

/// The query's columns, the first of them under the names that `create` lists.
fn name_columns(query: &QueryPlan, create: &CreateView) -> Result<Vec<ColumnDefinition>> {
    let mut columns = columns_of(&query.schema)?;
    if create.columns.len() > columns.len() {
        let kind = create.head.kind.keyword();
        let message = format!("CREATE {kind} specifies more column names than columns");
        return Err(Error::new(SqlState::SYNTAX_ERROR, message));
    }
    for (column, name) in columns.iter_mut().zip(&create.columns) {
        column.name = identifier(name);
    }
    check_names(&columns).map_err(|error| match error.state() {
        SqlState::DUPLICATE_COLUMN => error.with_hint("Give the columns different names with AS."),
        _ => error,
    })?;
    Ok(columns)
}

fn check_inputs(scope: &Scope) -> Result<()> {
    let mut inputs = scope.used().into_iter().filter_map(|id| scope.catalog().get(id));
    match inputs.find(|input| matches!(input.kind, RelationKind::System)) {
        Some(input) => Err(Error::unsupported(format!(
            "a view cannot follow the system table \"{}\"",
            input.name
        ))
        .with_hint("Create the view WITH (materialized = false).")),
        None => Ok(()),
    }
}

fn continuous(
    query: &QueryPlan,
    create: &CreateView,
    role: ViewRole,
    settings: &ViewSettings,
    planner: &Planner,
) -> Result<ViewDefinition> {
    let options = ViewOptions {
        emit_on_close: create.emit_on_close,
        lookup_joins: settings.lookup_joins.unwrap_or(true),
    };
    let plan = stream::lower(query, &options, planner)?;
    if role == ViewRole::Stream && !plan.properties().append_only {
        let message = "the query of a stream must only append rows, but this one can retract them";
        return Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, message)
            .with_hint("Use CREATE VIEW, or add EMIT ON WINDOW CLOSE to a windowed aggregate."));
    }
    Ok(ViewDefinition { plan: Arc::new(plan), role })
}

/// Refuses the clauses that say how to maintain a view, on one that is not maintained.
fn check_alias_clauses(create: &CreateView, settings: &ViewSettings) -> Result<()> {
    let clauses = [
        (create.head.kind == ObjectKind::Stream, "CREATE STREAM"),
        (create.materialized, "CREATE MATERIALIZED VIEW"),
        (create.emit_on_close, "EMIT ON WINDOW CLOSE"),
        (settings.retention != Retention::Forever, "retention"),
        (settings.lookup_joins.is_some(), "lookup_joins"),
    ];
    match clauses.iter().find(|(present, _)| *present) {
        Some((_, clause)) => {
            Err(options::invalid(format!("{clause} cannot be used with materialized = false")))
        }
        None => Ok(()),
    }
}

fn check_alias_size(plan: &LogicalPlan) -> Result<()> {
    let mut nodes = 0;
    let count = |_: &LogicalPlan| {
        nodes += 1;
        Ok(if nodes > MAX_ALIAS_NODES {
            TreeNodeRecursion::Stop
        } else {
            TreeNodeRecursion::Continue
        })
    };
    if plan.apply_with_subqueries(count).map_err(from_datafusion)? == TreeNodeRecursion::Stop {
        let message = format!("view is too complex to inline: it has over {MAX_ALIAS_NODES} steps");
        return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message)
            .with_hint("Materialize it, or one of the views that it reads."));
    }
    Ok(())
}
