//! Puts queries together from the pieces of a write statement.
//!
//! The user's pieces keep their spans, so errors point into the user's text. Rows that the
//! statement itself holds enter a query as inputs, under names that start with `#`.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use freshet_sql::Relation;
use freshet_sql::parse::named_table;
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{self, Expr, Ident, SelectItem, SetExpr, TableWithJoins};

use crate::query::{Input, parameter_index};

/// The extra column by which the rows of several inputs are paired. Its name is like none that a
/// user would choose or mistype.
const POSITION: &str = "#position of the row in its statement";

/// The index of the parameter that `expr` is, if it is one.
pub(super) fn placeholder(expr: &Expr) -> Option<usize> {
    match expr {
        Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(id), .. }) => {
            parameter_index(id)
        }
        _ => None,
    }
}

/// The name that `ident` stands for.
pub(crate) fn identifier(ident: &Ident) -> String {
    match ident.quote_style {
        Some(_) => ident.value.clone(),
        None => ident.value.to_ascii_lowercase(),
    }
}

/// Whether `expr` is the keyword `DEFAULT`, which the parser takes for a column.
pub(crate) fn is_default(expr: &Expr) -> bool {
    match expr {
        Expr::Identifier(ident) => is_word(ident, "default"),
        Expr::Nested(inner) => is_default(inner),
        _ => false,
    }
}

/// The values of `(a, b)`, `(a)` or `ROW(a, b)`.
pub(super) fn row_values(expr: &Expr) -> Option<Vec<&Expr>> {
    fn value(argument: &ast::FunctionArg) -> Option<&Expr> {
        match argument {
            ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(value)) => Some(value),
            _ => None,
        }
    }
    match expr {
        Expr::Tuple(values) => Some(values.iter().collect()),
        Expr::Nested(value) => Some(vec![&**value]),
        Expr::Function(ast::Function {
            name,
            args: ast::FunctionArguments::List(list),
            filter: None,
            over: None,
            ..
        }) if list.duplicate_treatment.is_none() && list.clauses.is_empty() => {
            only_part(name).filter(|name| is_word(name, "row"))?;
            list.args.iter().map(value).collect()
        }
        _ => None,
    }
}

/// The identifier that `name` is, unless it has several.
pub(super) fn only_part(name: &ast::ObjectName) -> Option<&Ident> {
    match name.0.as_slice() {
        [part] => part.as_ident(),
        _ => None,
    }
}

fn is_word(ident: &Ident, word: &str) -> bool {
    ident.quote_style.is_none() && ident.value.eq_ignore_ascii_case(word)
}

/// `name` as an identifier that is taken literally.
pub(crate) fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// `relation.name`.
pub(super) fn column(relation: &Ident, name: &str) -> Expr {
    Expr::CompoundIdentifier(vec![relation.clone(), quoted(name)])
}

/// `relation.name` for each column of `schema`.
pub(super) fn columns(relation: &Ident, schema: &Schema) -> Vec<SelectItem> {
    let item = |field: &FieldRef| SelectItem::UnnamedExpr(column(relation, field.name()));
    schema.fields().iter().map(item).collect()
}

/// `relation [AS alias]` in a `FROM` list, by a name that no `WITH` query can hide.
pub(crate) fn stored(relation: &Relation, alias: Option<&Ident>) -> TableWithJoins {
    table(vec![quoted(&relation.name.schema), quoted(&relation.name.name)], alias)
}

/// The `index`th input in a `FROM` list.
pub(super) fn input(index: usize, alias: &Ident) -> TableWithJoins {
    table(vec![quoted(&input_name(index))], Some(alias))
}

/// One input for each of `aliases`, joined row by row; see [`with_positions`].
pub(super) fn zipped(aliases: &[&Ident]) -> Vec<TableWithJoins> {
    let Some((first, rest)) = aliases.split_first() else { return Vec::new() };
    let join = |(index, alias): (usize, &&Ident)| ast::Join {
        relation: input(index + 1, alias).relation,
        global: false,
        join_operator: ast::JoinOperator::Inner(ast::JoinConstraint::On(Expr::BinaryOp {
            left: Box::new(position(first)),
            op: ast::BinaryOperator::Eq,
            right: Box::new(position(alias)),
        })),
    };
    vec![TableWithJoins { joins: rest.iter().enumerate().map(join).collect(), ..input(0, first) }]
}

/// The position of the current row of a zipped input.
pub(super) fn position(input: &Ident) -> Expr {
    column(input, POSITION)
}

/// The field of a zipped input's positions.
pub(super) fn position_field() -> FieldRef {
    Arc::new(SqlType::BigInt.field(POSITION, true))
}

/// `schema` with one more column.
pub(super) fn extended(schema: &Schema, field: FieldRef) -> Result<SchemaRef> {
    if schema.column_with_name(field.name()).is_some() {
        let message = format!("column name \"{}\" is reserved", field.name());
        return Err(Error::new(SqlState::RESERVED_NAME, message).with_hint("Use another name."));
    }
    Ok(Arc::new(Schema::new(schema.fields().iter().cloned().chain([field]).collect::<Vec<_>>())))
}

/// `rows` as a zipped input.
pub(super) fn with_positions(rows: &RecordBatch) -> Result<Input> {
    let positions: ArrayRef = Arc::new(Int64Array::from_iter_values(0..rows.num_rows() as i64));
    let columns = rows.columns().iter().cloned().chain([positions]).collect();
    Ok(Input::Rows(RecordBatch::try_new(extended(&rows.schema(), position_field())?, columns)?))
}

/// `SELECT projection FROM from WHERE selection`.
pub(crate) fn select(
    projection: Vec<SelectItem>,
    from: Vec<TableWithJoins>,
    selection: Option<Expr>,
) -> ast::Query {
    query_of(SetExpr::Select(Box::new(ast::Select {
        select_token: AttachedToken::empty(),
        optimizer_hints: Vec::new(),
        distinct: None,
        select_modifiers: None,
        top: None,
        top_before_distinct: false,
        projection,
        exclude: None,
        into: None,
        from,
        lateral_views: Vec::new(),
        prewhere: None,
        selection,
        connect_by: Vec::new(),
        group_by: ast::GroupByExpr::Expressions(Vec::new(), Vec::new()),
        cluster_by: Vec::new(),
        distribute_by: Vec::new(),
        sort_by: Vec::new(),
        having: None,
        named_window: Vec::new(),
        qualify: None,
        window_before_qualify: false,
        value_table_mode: None,
        flavor: ast::SelectFlavor::Standard,
    })))
}

/// A query that is nothing but `body`.
pub(super) fn query_of(body: SetExpr) -> ast::Query {
    ast::Query {
        with: None,
        body: Box::new(body),
        order_by: None,
        limit_clause: None,
        fetch: None,
        locks: Vec::new(),
        for_clause: None,
        settings: None,
        format_clause: None,
        pipe_operators: Vec::new(),
    }
}

/// The name under which a query scans its `index`th input.
pub(super) fn input_name(index: usize) -> String {
    format!("#{index}")
}

/// `name [AS alias]` in a `FROM` list.
pub(super) fn table(name: Vec<Ident>, alias: Option<&Ident>) -> TableWithJoins {
    TableWithJoins { relation: named_table(name, alias.cloned()), joins: Vec::new() }
}
