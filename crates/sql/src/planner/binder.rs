//! What is known while one statement is planned, and how a name finds its column.

use std::collections::HashSet;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use freshet_types::{Error, Result, SqlState, SqlType, nearest};
use sqlparser::ast::{Ident, NamedWindowDefinition};
use sqlparser::tokenizer::Span;

use super::cte::Cte;
use super::from_datafusion;
use super::rows::Output;
use super::self_reference::SelfReference;
use super::subquery::PlannedSubquery;
use crate::catalog::Scope;
use crate::parse;
use crate::postgres::{Operand, ParameterType, identifier};

/// The most relations that a statement may read, counting those of a `WITH` query at each use.
const MAX_RELATIONS: usize = 2 * parse::MAX_RELATIONS;

/// The greatest `n` of a `$n`: all that the wire protocol can bind.
const MAX_PARAMETERS: usize = u16::MAX as usize;

/// Plans one statement.
pub(super) struct Binder<'a> {
    /// Absent for an expression that stands alone, where neither subqueries nor `$n` are allowed.
    pub scope: Option<&'a Scope<'a>>,
    pub script: &'a str,
    parameters: Vec<ParameterType>,
    /// In the body of a function, what `$1`, `$2` and so on stand for.
    pub arguments: Option<Vec<Operand>>,
    /// The `WITH` queries in scope, innermost last.
    pub ctes: Vec<Cte>,
    /// Where the recursive queries that are being planned have read themselves so far.
    pub self_references: Vec<SelfReference>,
    /// The columns of the enclosing queries, innermost last.
    pub outer: Vec<Vec<Output>>,
    /// The columns of the earlier items of `FROM`, which only a lateral item can see.
    pub beside: Vec<Output>,
    /// How many relations the plan reads so far.
    pub relations: usize,
    /// The subqueries in expressions so far.
    pub subqueries: Vec<PlannedSubquery>,
    taken_names: HashSet<String>,
    /// The names of users' columns that look like those which [`Self::fresh`] is asked for.
    pub odd_names: HashSet<String>,
}

/// Where an expression stands: what it can see, and what it may contain.
#[derive(Clone, Copy)]
pub(super) struct ExprContext<'a> {
    pub columns: &'a [Output],
    pub clause: Clause,
    pub windows: &'a [NamedWindowDefinition],
}

/// The part of a query that an expression is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    /// The select list, `ORDER BY` or `DISTINCT ON`.
    Select,
    Where,
    Having,
    /// Inside a call of a function that returns a set.
    SetArgument,
    /// Inside a call of a window function, or its `OVER`.
    WindowArgument,
    /// Inside a call of an aggregate function.
    AggregateArgument,
    /// Anywhere else, by the name that errors give it.
    Other(&'static str),
}

impl Clause {
    pub fn name(self) -> &'static str {
        match self {
            Self::Select => "the select list",
            Self::Where => "WHERE",
            Self::Having => "HAVING",
            Self::SetArgument => "the arguments of a set-returning function",
            Self::WindowArgument => "the arguments of a window function",
            Self::AggregateArgument => "the arguments of an aggregate function",
            Self::Other(name) => name,
        }
    }
}

impl<'a> ExprContext<'a> {
    pub fn new(columns: &'a [Output], clause: Clause) -> Self {
        Self { columns, clause, windows: &[] }
    }

    pub fn within(self, clause: Clause) -> Self {
        Self { clause, ..self }
    }
}

impl<'a> Binder<'a> {
    pub fn new(
        scope: Option<&'a Scope<'a>>,
        script: &'a str,
        declared: &[Option<SqlType>],
    ) -> Self {
        let slot = |ty: &Option<SqlType>| {
            ParameterType::new(ty.clone().map(Into::into).unwrap_or_default())
        };
        Self {
            scope,
            script,
            parameters: declared.iter().map(slot).collect(),
            arguments: None,
            ctes: Vec::new(),
            self_references: Vec::new(),
            outer: Vec::new(),
            beside: Vec::new(),
            relations: 0,
            subqueries: Vec::new(),
            taken_names: HashSet::new(),
            odd_names: HashSet::new(),
        }
    }

    /// The parameter written as `name`.
    pub fn parameter(&mut self, name: &str) -> Result<Operand> {
        let number = name.strip_prefix('$').and_then(|digits| digits.parse().ok());
        let number = number.filter(|&n| self.arguments.as_ref().is_none_or(|all| n <= all.len()));
        let Some(number @ 1..=MAX_PARAMETERS) = number.filter(|_| self.scope.is_some()) else {
            return Err(Error::new(
                SqlState::UNDEFINED_PARAMETER,
                format!("there is no parameter {name}"),
            ));
        };
        if let Some(arguments) = &self.arguments {
            return arguments[number - 1].repeat();
        }
        self.parameters.resize_with(self.parameters.len().max(number), Default::default);
        Ok(Operand::Parameter(number, self.parameters[number - 1].clone()))
    }

    pub fn parameter_types(&self) -> Vec<SqlType> {
        self.parameters.iter().map(|ty| ty.get().cloned().unwrap_or(SqlType::Text)).collect()
    }

    /// `name`, with a number if the plan has it already. DataFusion finds columns by name, also
    /// after it has turned subqueries into joins, so no two relations of a plan may share one.
    pub fn fresh(&mut self, name: &str) -> String {
        let mut candidate = name.to_owned();
        let mut number = self.taken_names.len();
        while self.odd_names.contains(&candidate) || !self.taken_names.insert(candidate.clone()) {
            candidate = format!("{name}_{number}");
            number += 1;
        }
        candidate
    }

    /// Keeps [`Self::fresh`] from giving a computed column the name of one of `columns`.
    pub fn avoid_names(&mut self, columns: &[Output]) {
        let is_odd = |name: &&String| {
            name.starts_with(char::is_numeric)
                || name.contains(|it: char| !it.is_alphanumeric() && it != '_')
        };
        self.odd_names.extend(columns.iter().map(|column| &column.name).filter(is_odd).cloned());
    }

    /// Counts `more` relations toward [`MAX_RELATIONS`].
    pub fn read_relations(&mut self, more: usize) -> Result<()> {
        self.relations += more;
        if self.relations > MAX_RELATIONS {
            let message = format!("the statement reads more than {MAX_RELATIONS} relations");
            return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message));
        }
        Ok(())
    }

    /// Runs `bind` with `columns` as those of the enclosing query.
    pub fn nested<T>(
        &mut self,
        columns: &[Output],
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.outer.push(columns.to_vec());
        let result = bind(self);
        self.outer.pop();
        result
    }

    /// Runs `bind` for a lateral item, to which the items before it are an enclosing query.
    pub fn laterally<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.beside.is_empty() {
            return bind(self);
        }
        let beside = std::mem::take(&mut self.beside);
        let result = self.nested(&beside, bind);
        self.beside = beside;
        result
    }

    /// Points `error` at `span`, unless it points somewhere already.
    pub fn locate(&self, error: Error, span: Span) -> Error {
        parse::locate(self.script, error, span)
    }

    /// The column that `name` or `table.name` means: of this query, or else of the nearest around
    /// it.
    pub fn column(&self, parts: &[Ident], context: ExprContext) -> Result<Operand> {
        let mut names = parts.iter().rev().map(identifier);
        let (name, table) = (names.next().unwrap_or_default(), names.next());
        let levels =
            || std::iter::once(context.columns).chain(self.outer.iter().rev().map(Vec::as_slice));
        for (depth, columns) in levels().enumerate() {
            let mut found =
                columns.iter().filter(|column| column.answers_to(table.as_deref(), &name));
            match (found.next(), found.next()) {
                (Some(column), None) if depth == 0 => return column.value.repeat(),
                (Some(column), None) => return from_outside(column.value.repeat()?),
                (Some(_), Some(_)) => {
                    let message = format!("column reference \"{name}\" is ambiguous");
                    return Err(Error::new(SqlState::AMBIGUOUS_COLUMN, message));
                }
                (None, _)
                    if table.is_some() && columns.iter().any(|column| column.table == table) =>
                {
                    break;
                }
                (None, _) => {}
            }
        }
        for (depth, columns) in levels().enumerate().filter(|_| table.is_none()) {
            let is_meant = |it: &&Output| it.is_whole_row && it.table.as_ref() == Some(&name);
            if let Some(value) = columns.iter().find(is_meant).map(|column| column.value.clone()) {
                return if depth == 0 { Ok(value) } else { from_outside(value) };
            }
        }
        let is_table =
            |name: &str| levels().flatten().any(|column| column.table.as_deref() == Some(name));
        let written = match &table {
            Some(table) if !is_table(table) => return Err(missing_table(table)),
            Some(table) => format!("{table}.{name}"),
            None if is_table(&name) => {
                return Err(Error::unsupported("whole-row references are not supported")
                    .with_hint(format!("Write {name}.* or name a column.")));
            }
            None => format!("\"{name}\""),
        };
        let error =
            Error::new(SqlState::UNDEFINED_COLUMN, format!("column {written} does not exist"));
        let candidates =
            levels().flatten().filter(|column| table.is_none() || column.table == table);
        Err(match nearest(&name, candidates.map(|column| column.name.as_str())) {
            Some(near) => error.with_hint(format!("Perhaps you meant the column \"{near}\".")),
            None => error,
        })
    }
}

pub(super) fn missing_table(name: &str) -> Error {
    Error::new(SqlState::UNDEFINED_TABLE, format!("missing FROM-clause entry for table \"{name}\""))
}

/// A column of an enclosing query, as a subquery refers to it.
pub(super) fn from_outside(value: Operand) -> Result<Operand> {
    let (expr, ty) = value.settle()?;
    let expr = expr.transform_up(|part| {
        Ok(match part {
            Expr::Column(column) => Transformed::yes(Expr::OuterReferenceColumn(
                ty.field(&column.name, true).into(),
                column,
            )),
            other => Transformed::no(other),
        })
    });
    Ok(Operand::Typed(expr.map_err(from_datafusion)?.data, ty))
}
