//! Functions written in SQL: a named expression, which the planner puts in place of each call.
//!
//! A function cannot be replaced, nor dropped while anything calls it, and its name is no other
//! function's. So the name in a stored query means the same at every start, and needs no binding.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, DataType, Expr, ObjectName, SelectItem, SetExpr, Visit};

use super::name::WrittenName;
use super::stored::reparse;
use super::{Catalog, Edit, PUBLIC_SCHEMA, Relation, Scope};
use crate::parse::{CreateFunction, Ddl, FunctionBody, MAX_DEPTH, Statement, StatementKind, parse};
use crate::planner::Planner;
use crate::postgres::types::base;
use crate::postgres::{functions, identifier, sql_type};

/// The most expressions in a body, with those of the functions that it calls. Without a limit, a
/// short chain of functions could take any time to plan.
const MAX_SIZE: usize = 1_000;

/// A function of a user's.
#[derive(Debug)]
pub(crate) struct Function {
    pub name: String,
    /// The name, if it has one, and the type of each.
    pub parameters: Vec<(Option<String>, SqlType)>,
    pub returns: SqlType,
    pub is_strict: bool,
    pub body: Expr,
    extent: Extent,
    /// Its `CREATE` statement as it was typed.
    pub(super) text: String,
}

/// How many expressions a body has once its calls are inlined, and how deep they may nest.
#[derive(Clone, Copy, Debug, Default)]
struct Extent {
    size: usize,
    depth: usize,
}

/// Finds the extent of a body, and stops at the first thing that a body cannot have.
struct Survey<'a> {
    catalog: &'a Catalog,
    extent: Extent,
    depth: usize,
}

impl ast::Visitor for Survey<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, _: &ast::Query) -> ControlFlow<Error> {
        ControlFlow::Break(Error::unsupported("subqueries are not supported in a function"))
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        let called = match expr {
            Expr::Function(call) => self.catalog.function(&call.name).map(|it| it.extent),
            _ => None,
        };
        let Extent { size, depth } = called.unwrap_or_default();
        self.depth += 1;
        self.extent.size += 1 + size;
        self.extent.depth = self.extent.depth.max(self.depth + depth);
        if self.extent.size > MAX_SIZE || self.extent.depth > MAX_DEPTH {
            let error = Error::new(SqlState::STATEMENT_TOO_COMPLEX, "function is too complex");
            return ControlFlow::Break(error.with_detail(format!(
                "With those it calls, it may have {MAX_SIZE} expressions, nested {MAX_DEPTH} deep."
            )));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }
}

impl Function {
    pub(super) fn calls(&self, name: &str) -> bool {
        called(&self.body).iter().any(|called| called == name)
    }
}

impl Relation {
    /// The names of the functions, built in or not, that its query calls.
    pub(super) fn called(&self) -> Result<Vec<String>> {
        Ok(match reparse(&self.text)?.kind {
            StatementKind::Ddl(Ddl::CreateView(create)) => called(&*create.query),
            _ => Vec::new(),
        })
    }
}

impl Catalog {
    /// The user's function that `name` means.
    pub(crate) fn function(&self, name: &ObjectName) -> Option<&Arc<Function>> {
        if self.functions.is_empty() { None } else { self.function_named(&bare(name)?) }
    }

    fn function_named(&self, name: &str) -> Option<&Arc<Function>> {
        self.functions.iter().find(|function| function.name == name)
    }

    /// Adds the function that `statement` creates, be it new or restored.
    pub(super) fn add_function(&mut self, statement: &Statement, planner: &Planner) -> Result<()> {
        let StatementKind::Ddl(Ddl::CreateFunction(create)) = &statement.kind else {
            return Err(Error::corrupt("its text is not a CREATE FUNCTION statement"));
        };
        let name = function_name(&create.name)?;
        let body = body(&create.body)?;
        let mut survey = Survey { catalog: self, extent: Extent::default(), depth: 0 };
        if let ControlFlow::Break(error) = body.visit(&mut survey) {
            return Err(error);
        }
        let extent = survey.extent;
        let (mut parameters, mut names) = (Vec::new(), BTreeSet::new());
        for (name, ty) in &create.parameters {
            let name = name.as_ref().map(identifier);
            if let Some(name) = name.as_ref().filter(|&name| !names.insert(name.clone())) {
                let message = format!("parameter name \"{name}\" used more than once");
                return Err(Error::new(SqlState::INVALID_FUNCTION_DEFINITION, message));
            }
            parameters.push((name, plain_type(ty)?));
        }
        let (returns, text) = (plain_type(&create.returns)?, statement.text.clone());
        let function =
            Function { name, parameters, returns, is_strict: create.is_strict, body, extent, text };
        planner.check_function(&function, &Scope::new(self, &[]))?;
        Arc::make_mut(&mut self.functions).push(Arc::new(function));
        Ok(())
    }
}

impl Edit<'_> {
    pub fn create_function(&mut self, create: &CreateFunction) -> Result<()> {
        let name = function_name(&create.name)?;
        let mut is_taken = functions::exists(&name)
            || self.catalog.functions.iter().any(|other| other.name == name || other.calls(&name));
        for relation in self.catalog.relations() {
            is_taken |= relation.called()?.contains(&name);
        }
        if is_taken {
            let message = format!("function \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_FUNCTION, message)
                .with_hint("Functions cannot be overloaded: choose another name."));
        }
        self.catalog.add_function(self.statement, self.planner)
    }

    /// The name of the function that a `DROP` means; `None` if it is missing and may be.
    pub(super) fn target_function(
        &mut self,
        name: &ObjectName,
        types: Option<&[DataType]>,
        if_exists: bool,
    ) -> Result<Option<String>> {
        let types =
            types.map(|it| it.iter().map(plain_type).collect::<Result<Vec<_>>>()).transpose()?;
        let found = self.catalog.function(name).filter(|function| {
            types.as_ref().is_none_or(|types| function.parameters.iter().map(|it| &it.1).eq(types))
        });
        if let Some(function) = found {
            return Ok(Some(function.name.clone()));
        }
        let types = types.map(|types| {
            format!("({})", types.iter().map(SqlType::to_string).collect::<Vec<_>>().join(", "))
        });
        let message = format!("function {name}{} does not exist", types.unwrap_or_default());
        self.skip_if(if_exists, Error::new(SqlState::UNDEFINED_FUNCTION, message)).map(|()| None)
    }
}

/// As in PostgreSQL, the length or scale of a parameter or a result is ignored.
fn plain_type(name: &DataType) -> Result<SqlType> {
    Ok(base(&sql_type(name)?))
}

/// `name` without its schema, if that is the one that has functions.
fn bare(name: &ObjectName) -> Option<String> {
    let WrittenName { schema, name } = WrittenName::of(name).ok()?;
    schema.is_none_or(|schema| schema == PUBLIC_SCHEMA).then_some(name)
}

fn function_name(name: &ObjectName) -> Result<String> {
    bare(name)
        .ok_or_else(|| Error::unsupported("a function outside the schema public is not supported"))
}

fn called(syntax: &impl Visit) -> Vec<String> {
    let mut names = Vec::new();
    let ControlFlow::Continue(()) = ast::visit_expressions(syntax, |part| {
        if let Expr::Function(call) = part {
            names.extend(bare(&call.name));
        }
        ControlFlow::<Infallible>::Continue(())
    });
    names
}

fn body(written: &FunctionBody) -> Result<Expr> {
    let body = match written {
        FunctionBody::Return(expr) => Some((**expr).clone()),
        // A position within the string would be taken for one in the statement.
        FunctionBody::Text(text) => {
            only_expression(&parse(text).map_err(|it| Error::new(it.state(), it.message()))?)
        }
    };
    body.ok_or_else(|| {
        Error::unsupported("a function whose body is not one expression is not supported")
            .with_hint("Write RETURN x + 1, or AS $$ SELECT x + 1 $$.")
    })
}

/// The expression, if `script` is `SELECT` and that and nothing more.
fn only_expression(script: &[Statement]) -> Option<Expr> {
    let [Statement { kind: StatementKind::Sql(statement), .. }] = script else { return None };
    let ast::Statement::Query(query) = &**statement else { return None };
    let SetExpr::Select(select) = &*query.body else { return None };
    match select.projection.as_slice() {
        [item @ (SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. })] => {
            (query.to_string() == format!("SELECT {item}")).then(|| expr.clone())
        }
        _ => None,
    }
}
