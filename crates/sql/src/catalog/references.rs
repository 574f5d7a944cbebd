//! Finds the places where a query names a relation, as opposed to one of its own `WITH` queries.

use std::convert::Infallible;
use std::ops::ControlFlow;

use sqlparser::ast::{ObjectName, ObjectNamePart, Query, TableFactor, Visit, Visitor};
use sqlparser::tokenizer::Location;

use crate::postgres::identifier;
use crate::window::WindowCall;

/// What a query names.
#[derive(Default)]
pub(super) struct References {
    /// Each use of a relation.
    pub relations: Vec<Reference>,
    /// The names of all its `WITH` queries, at any level.
    pub local_names: Vec<String>,
    /// The `WITH` clauses around the place being visited, outermost first.
    clauses: Vec<WithClause>,
}

/// One use of a relation's name.
pub(super) struct Reference {
    pub name: ObjectName,
    /// Whether the query gives it an alias.
    pub has_alias: bool,
    /// If it is the input of a window: where the function is named, and whether in `TABLE(…)`.
    pub window: Option<(Location, bool)>,
}

struct WithClause {
    names: Vec<String>,
    /// How many of its queries have been visited. Each sees only those before it.
    defined: usize,
    /// Whether each sees itself too.
    recursive: bool,
}

pub(super) fn references(query: &Query) -> References {
    let mut references = References::default();
    let ControlFlow::Continue(()) = query.visit(&mut references);
    references
}

impl References {
    fn is_local(&self, name: &ObjectName) -> bool {
        let [ObjectNamePart::Identifier(name)] = name.0.as_slice() else { return false };
        let name = identifier(name);
        self.clauses.iter().any(|clause| {
            let visible = clause.defined + usize::from(clause.recursive);
            clause.names.iter().take(visible).any(|local| *local == name)
        })
    }

    fn add(&mut self, factor: &TableFactor, has_alias: bool, window: Option<(Location, bool)>) {
        if let TableFactor::Table { name, args: None, .. } = factor
            && !self.is_local(name)
        {
            self.relations.push(Reference { name: name.clone(), has_alias, window });
        }
    }
}

impl Visitor for References {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Infallible> {
        let queries = query.with.iter().flat_map(|with| &with.cte_tables);
        let names: Vec<_> = queries.map(|query| identifier(&query.alias.name)).collect();
        let recursive = query.with.as_ref().is_some_and(|with| with.recursive);
        self.local_names.extend_from_slice(&names);
        self.clauses.push(WithClause { names, defined: 0, recursive });
        ControlFlow::Continue(())
    }

    // The queries of a WITH clause are the first that are visited within their parent.
    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Infallible> {
        self.clauses.pop();
        if let Some(parent) = self.clauses.last_mut() {
            parent.defined += 1;
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Infallible> {
        if let Some((function, _, alias)) = WindowCall::parts(factor)
            && let Ok(Some(call)) = WindowCall::parse(factor)
        {
            let wrapped = matches!(factor, TableFactor::TableFunction { .. });
            self.add(&call.input, alias.is_some(), Some((function.span.start, wrapped)));
        } else if let TableFactor::Table { alias, .. } = factor {
            self.add(factor, alias.is_some(), None);
        }
        ControlFlow::Continue(())
    }
}
