//! Functions written in SQL: a named expression, which the planner puts in place of each call, or
//! an aggregate that is made of such functions.
//!
//! A function cannot be replaced or dropped while anything calls it, and its name is no other
//! function's. So the name in a stored query means the same at every start, and needs no binding.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, DataType, Expr, ObjectName, SelectItem, SetExpr, Visit};

use super::drop::describe;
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
    /// The type of its result, or of an aggregate's state.
    pub returns: SqlType,
    pub is_strict: bool,
    /// Never [`FunctionBody::Text`].
    pub body: FunctionBody,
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
    fn takes(&self, types: &[SqlType]) -> bool {
        self.parameters.iter().map(|(_, ty)| ty).eq(types)
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.body, FunctionBody::Fold { .. })
    }

    pub(super) fn calls(&self, name: &str) -> bool {
        match &self.body {
            FunctionBody::Return(value) => called(&**value).iter().any(|called| called == name),
            FunctionBody::Fold { step, finish, .. } => {
                finish.iter().chain([step]).any(|part| bare(part).as_deref() == Some(name))
            }
            FunctionBody::Text(_) => false,
        }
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
        let StatementKind::Ddl(Ddl::CreateFunction(create) | Ddl::CreateAggregate(create)) =
            &statement.kind
        else {
            return Err(Error::corrupt("its text is not a CREATE FUNCTION statement"));
        };
        let name = function_name(&create.name)?;
        let body = body(&create.body)?;
        let mut survey = Survey { catalog: self, extent: Extent::default(), depth: 0 };
        if let FunctionBody::Return(value) = &body
            && let ControlFlow::Break(error) = value.visit(&mut survey)
        {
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
        let (old, caller) = (self.catalog.function_named(&name).cloned(), self.caller(&name)?);
        let types = create.parameters.iter().map(|(_, ty)| plain_type(ty));
        let types = types.collect::<Result<Vec<_>>>()?;
        let is_taken = match &old {
            Some(old) => !create.or_replace || !old.takes(&types),
            None => functions::exists(&name) || caller.is_some(),
        };
        if is_taken {
            let message = format!("function \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_FUNCTION, message)
                .with_hint("Functions cannot be overloaded: choose another name."));
        }
        if let Some(caller) = caller {
            let message = format!("cannot replace function {name} because {caller} depends on it");
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_hint("Drop the function with CASCADE, and create both anew."));
        }
        let is_aggregate = matches!(create.body, FunctionBody::Fold { .. });
        if old.is_some_and(|old| old.is_aggregate() != is_aggregate) {
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, "cannot change routine kind"));
        }
        Arc::make_mut(&mut self.catalog.functions).retain(|other| other.name != name);
        self.catalog.add_function(self.statement, self.planner)
    }

    /// Something that calls the function `name`, in words.
    fn caller(&self, name: &str) -> Result<Option<String>> {
        for relation in self.catalog.relations() {
            if relation.called()?.iter().any(|called| called == name) {
                return Ok(Some(describe(relation)));
            }
        }
        let function = self.catalog.functions.iter().find(|other| other.calls(name));
        Ok(function.map(|function| format!("function {}", function.name)))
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
        let found = (self.catalog.function(name))
            .filter(|function| types.as_ref().is_none_or(|types| function.takes(types)));
        let wants_aggregate =
            matches!(self.statement.kind, StatementKind::Ddl(Ddl::DropAggregate { .. }));
        let kind = if wants_aggregate { "aggregate" } else { "function" };
        match found {
            Some(function) if function.is_aggregate() == wants_aggregate => {
                return Ok(Some(function.name.clone()));
            }
            Some(_) if wants_aggregate => {
                let message = format!("function {name} is not an aggregate");
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
            }
            Some(_) => {
                let message = format!("\"{name}\" is an aggregate function");
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message)
                    .with_hint("Use DROP AGGREGATE to drop aggregate functions."));
            }
            None => {}
        }
        let types = types.map(|types| {
            format!("({})", types.iter().map(SqlType::to_string).collect::<Vec<_>>().join(", "))
        });
        let message = format!("{kind} {name}{} does not exist", types.unwrap_or_default());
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

/// `written`, with a string parsed.
fn body(written: &FunctionBody) -> Result<FunctionBody> {
    let FunctionBody::Text(text) = written else { return Ok(written.clone()) };
    // A position within the string would be taken for one in the statement.
    let script = parse(text).map_err(|it| Error::new(it.state(), it.message()))?;
    only_expression(&script).map(|value| FunctionBody::Return(value.into())).ok_or_else(|| {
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
