//! From text to [`Statement`]s.
//!
//! sqlparser reads queries, DML and expressions, under a [dialect](self::dialect) that corrects it
//! where it strays from PostgreSQL. Statements that Freshet adds or restricts are read here, one
//! file to a family. Whatever comes out has passed the [limits](self::limits) and a
//! [screen](self::screen) for clauses that nothing later would look at.

mod access;
mod alter;
mod clauses;
mod columns;
mod comment;
mod copy;
mod create;
mod ddl;
mod depth;
mod dialect;
mod dispatch;
mod function;
mod index;
mod limits;
mod literal;
mod parentheses;
mod reader;
mod screen;
mod setting;
mod sink;
mod spelling;
mod statement;
mod subscribe;
mod tokens;
mod weight;

use std::sync::Arc;

use freshet_types::{Error, Result};
use sqlparser::ast::{Ident, TableAlias, TableFactor};
use sqlparser::tokenizer::{Span, Token};

pub use self::access::{AccessChange, Password, RoleOptions, Securable};
pub(crate) use self::clauses::aliased_input;
pub use self::ddl::{
    Alteration, ColumnClause, CommentTarget, CreateColumns, CreateHead, CreateView, Ddl,
    ObjectKind, Refresh,
};
pub(crate) use self::depth::{SHORT_CHAIN, is_chained};
use self::dialect::FreshetDialect;
pub(crate) use self::dialect::is_reserved;
pub use self::function::{CreateFunction, FunctionBody};
pub use self::limits::{
    MAX_CHAIN, MAX_CONNECTIVES, MAX_DEPTH, MAX_NESTING, MAX_RELATIONS, MAX_SCRIPT_BYTES, MAX_TOKENS,
};
pub(crate) use self::limits::{too_complex, too_deep};
pub(crate) use self::literal::{interval_literal, string_literal, string_value};
use self::reader::Reader;
pub use self::statement::{CopySource, Listing, Statement, StatementKind, Subscribe};
pub(crate) use self::tokens::{byte_offset, end_of_columns, end_of_group};
use crate::postgres::position;

/// The statements of `script`. One error anywhere fails the whole script.
pub fn parse(script: &str) -> Result<Vec<Statement>> {
    parse_within(script, &mut |_| Ok(()))
}

/// The same, unless `admit` refuses. Before any tree is built, that is told in rising steps how
/// many bytes parsing and planning the script will take.
pub fn parse_within(
    script: &str,
    admit: &mut dyn FnMut(usize) -> Result<()>,
) -> Result<Vec<Statement>> {
    limits::check_size(script)?;
    let shared: Arc<str> = script.into();
    let mut tokens = tokens::tokenize_within(script, admit)?.into_iter().peekable();
    let mut offsets = tokens::Offsets::new(script);
    let mut statements = Vec::new();
    while tokens.peek().is_some() {
        let own: Vec<_> =
            std::iter::from_fn(|| tokens.next_if(|next| next.token != Token::SemiColon)).collect();
        let semicolon = tokens.next();
        let (Some(first), Some(last)) = (own.first(), own.last()) else { continue };
        let text = offsets.advance_to(first.span.start)..offsets.advance_to(last.span.end);

        let mut own = spelling::normalize(script, own)?;
        limits::check_tokens(script, &own)?;
        own = clauses::settle(script, own)?;
        sink::hoist_options(&mut own);
        own.extend(semicolon);
        let dialect = FreshetDialect::new(&own);
        let kind = Reader::new(script, &dialect, own).whole_statement()?;
        let text = script.get(text).unwrap_or_default().to_owned();
        statements.push(Statement { kind, text, script: Arc::clone(&shared) });
    }
    Ok(statements)
}

/// What the parser makes of `name [AS alias]` in a `FROM` clause.
pub fn named_table(name: Vec<Ident>, alias: Option<Ident>) -> TableFactor {
    TableFactor::Table {
        name: name.into(),
        alias: alias.map(|name| TableAlias { explicit: true, name, columns: Vec::new(), at: None }),
        args: None,
        with_hints: Vec::new(),
        version: None,
        with_ordinality: false,
        partitions: Vec::new(),
        json_path: None,
        sample: None,
        index_hints: Vec::new(),
    }
}

/// Points `error` at `span` in `script`, unless it has a position already.
pub(crate) fn locate(script: &str, error: Error, span: Span) -> Error {
    match error.position().or_else(|| position(script, span)) {
        Some(position) => error.at(position),
        None => error,
    }
}

/// The refusal of a statement or clause, by name.
fn unsupported(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{what} is not supported"))
}
