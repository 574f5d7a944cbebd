//! Plans the queries that a statement is made of.
//!
//! An upsert with `RETURNING` is three queries. They share the statement's parameters, so the first
//! to use one settles its type, and what any of them reads the statement reads.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, SchemaRef};
use freshet_sql::{
    Catalog, Planner, QueryPlan, Relation, RelationKind, Scope, SessionFacts, Statement,
};
use freshet_types::{Error, RelationId, Result, SqlState, SqlType};
use sqlparser::ast::{self, ObjectName, SetExpr, Spanned};
use sqlparser::tokenizer::Span;

use super::check_per_row;
use super::syntax::{self, identifier, input_name, placeholder, query_of};
use crate::query::Input;
use crate::sources;
use crate::version::Version;

/// The most parameters that the protocol can carry.
const MAX_PARAMETERS: usize = u16::MAX as usize;

/// Plans the queries of one statement.
pub(crate) struct Composer<'a> {
    pub planner: &'a Planner,
    pub catalog: &'a Catalog,
    pub search_path: &'a [String],
    pub session: Arc<SessionFacts>,
    pub statement: &'a Statement,
    /// The `WITH` clause in front of a write, which each of its queries may use.
    pub(super) with: Option<ast::With>,
    /// The queries of that clause that each query so far names, if it names any.
    named: Vec<BTreeSet<String>>,
    parameters: Vec<Option<SqlType>>,
    reads: BTreeSet<RelationId>,
}

impl<'a> Composer<'a> {
    pub fn new(
        planner: &'a Planner,
        catalog: &'a Catalog,
        search_path: &'a [String],
        session: Arc<SessionFacts>,
        statement: &'a Statement,
        parameters: &[Option<SqlType>],
    ) -> Self {
        let (parameters, reads) = (parameters.to_vec(), BTreeSet::new());
        Composer {
            planner,
            catalog,
            search_path,
            session,
            statement,
            with: None,
            named: Vec::new(),
            parameters,
            reads,
        }
    }

    /// The relations that the queries so far read.
    pub fn reads(&self) -> &BTreeSet<RelationId> {
        &self.reads
    }

    /// The type of each parameter. One that nothing uses or declares is text.
    pub fn parameters(&self) -> Vec<SqlType> {
        self.parameters.iter().map(|ty| ty.clone().unwrap_or(SqlType::Text)).collect()
    }

    /// Points `error` at `span` in the statement.
    pub fn locate(&self, error: Error, span: Span) -> Error {
        self.statement.locate(error, span)
    }

    /// The relation called `name`.
    pub fn resolve(&self, name: &ObjectName) -> Result<Arc<Relation>> {
        let relation = self.catalog.resolve(name, self.search_path);
        relation.cloned().map_err(|error| self.locate(error, name.span()))
    }

    /// The relation called `name`, provided that `command` may change it.
    pub fn writable(&self, name: &ObjectName, command: &str) -> Result<Arc<Relation>> {
        let relation = self.resolve(name)?;
        let accepted = |relation: Arc<Relation>| match sources::check_writable(&relation) {
            Ok(()) => Ok(relation),
            Err(error) => Err(self.locate(error, name.span())),
        };
        let (noun, hint) = match relation.kind {
            RelationKind::Table(_) => return accepted(relation),
            RelationKind::Stream(_) if matches!(command, "INSERT INTO" | "COPY INTO") => {
                return accepted(relation);
            }
            RelationKind::Stream(_) => (
                "stream",
                "A stream is append-only. Use a table for rows that change, or retention to free \
                 old ones.",
            ),
            RelationKind::View(_) | RelationKind::Alias(_) => (
                relation.kind_name(),
                "Its rows come from its query. Write to the streams and tables that it reads.",
            ),
            RelationKind::System => ("system table", "System tables can only be read."),
        };
        let message = format!("cannot {} {noun} \"{}\"", command.to_lowercase(), relation.name);
        let error = Error::new(SqlState::WRONG_OBJECT_TYPE, message).with_hint(hint);
        Err(self.locate(error, name.span()))
    }

    /// Plans a query as it was written.
    pub fn query(&mut self, query: &ast::Query) -> Result<QueryPlan> {
        self.plan(query, &[], None)
    }

    /// Plans the one row of `query` as values for `targets`. It may read no relation.
    pub fn values(&mut self, query: &ast::Query, targets: &[FieldRef]) -> Result<QueryPlan> {
        let plan = self.plan(query, &[], Some(targets))?;
        check_per_row(&plan, "EXECUTE parameters")?;
        if !self.reads.is_empty() {
            return Err(Error::unsupported("cannot use subquery in EXECUTE parameter"));
        }
        if !self.parameters.is_empty() {
            let message = format!("there is no parameter ${}", self.parameters.len());
            return Err(Error::new(SqlState::UNDEFINED_PARAMETER, message));
        }
        Ok(plan)
    }

    /// Plans `CHECK VIEW name`.
    pub fn check(&mut self, name: &ObjectName, version: &Version) -> Result<QueryPlan> {
        let view = self.resolve(name)?;
        self.reads.insert(view.id);
        self.catalog.plan_check(&view, version.progress(view.id)?.rejected_rows(), self.planner)
    }

    /// Plans a query that may scan `inputs`, converting its columns to `targets` if there are any.
    pub(super) fn plan(
        &mut self,
        query: &ast::Query,
        inputs: &[SchemaRef],
        targets: Option<&[FieldRef]>,
    ) -> Result<QueryPlan> {
        let mut scope =
            Scope::new(self.catalog, self.search_path).with_session(self.session.clone());
        for (index, schema) in inputs.iter().enumerate() {
            let input = Relation::system(Input::id(index), &input_name(index), schema.clone())?;
            scope = scope.with_input(Arc::new(input));
        }
        let named = self.with.as_ref().map(|with| named_in(query, with));
        self.named.extend(named.filter(|named| !named.is_empty()));
        let prefixed = self.with.is_some().then(|| self.prefixed(query));
        let query = prefixed.as_ref().unwrap_or(query);

        // Parameters of the statement's other queries get a stand-in type, and keep none of it.
        let used = placeholders(query);
        let count = used.last().map_or(0, |last| last + 1).max(self.parameters.len());
        self.parameters.resize(count, None);
        let declare = |(index, ty): (usize, &Option<SqlType>)| {
            ty.clone().or((!used.contains(&index)).then_some(SqlType::Text))
        };
        let declared: Vec<_> = self.parameters.iter().enumerate().map(declare).collect();

        let script = &self.statement.script;
        let plan = match targets {
            Some(targets) => self.planner.query_into(query, &scope, script, &declared, targets)?,
            None => self.planner.query(query, &scope, script, &declared)?,
        };
        for index in used {
            self.parameters[index] = plan.parameters.get(index).cloned();
        }
        self.reads.extend(scope.used());
        Ok(plan)
    }

    /// The columns of `query`, without settling the type of any parameter.
    pub(super) fn describe(&mut self, query: &ast::Query) -> Result<SchemaRef> {
        let (parameters, named) = (self.parameters.clone(), self.named.len());
        let plan = self.query(query)?;
        self.parameters = parameters;
        self.named.truncate(named);
        Ok(plan.schema)
    }

    /// Refuses a volatile `WITH` query that several of the queries read, since each would get other
    /// rows. The planner finds it, in one query that has all their uses.
    pub(super) fn check_shared(&mut self) -> Result<()> {
        if self.named.len() < 2 {
            return Ok(());
        }
        let used = |(at, name): (usize, &String)| {
            syntax::table(vec![syntax::quoted(name)], Some(&syntax::quoted(&input_name(at))))
        };
        let from = self.named.iter().flatten().enumerate().map(used).collect();
        self.describe(&syntax::select(
            vec![ast::SelectItem::UnnamedExpr(ast::Expr::value(ast::Value::Null))],
            from,
            None,
        ))
        .map(drop)
    }

    fn prefixed(&self, query: &ast::Query) -> ast::Query {
        let query = match query.with {
            Some(_) => query_of(SetExpr::Query(Box::new(query.clone()))),
            None => query.clone(),
        };
        ast::Query { with: self.with.clone(), ..query }
    }
}

/// The queries of `with` whose names occur as those of relations in `query`.
fn named_in(query: &ast::Query, with: &ast::With) -> BTreeSet<String> {
    let mut named = BTreeSet::new();
    let _: ControlFlow<()> = ast::visit_relations(query, |name| {
        named.extend(syntax::only_part(name).map(identifier));
        ControlFlow::Continue(())
    });
    let defined = with.cte_tables.iter().map(|cte| identifier(&cte.alias.name));
    defined.filter(|name| named.contains(name)).collect()
}

fn placeholders(query: &ast::Query) -> BTreeSet<usize> {
    let mut used = BTreeSet::new();
    let _: ControlFlow<()> = ast::visit_expressions(query, |expr| {
        used.extend(placeholder(expr).filter(|index| *index < MAX_PARAMETERS));
        ControlFlow::Continue(())
    });
    used
}
