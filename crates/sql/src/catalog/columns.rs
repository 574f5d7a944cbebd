//! Streams and tables: checking their columns, keys and watermark.

use std::collections::HashSet;
use std::time::Duration;

use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, BinaryOperator, Ident};

use super::create::Draft;
use super::expressions::{check_default, check_generated};
use super::relation::schema_of;
use super::scope::Bindings;
use super::{
    ColumnDefinition, Fill, Relation, RelationKind, Retention, WatermarkDefinition, options,
};
use crate::parse::{ColumnClause, CreateColumns, ObjectKind, interval_literal};
use crate::postgres::{identifier, sql_type};
use crate::stream::{Properties, Storage};

/// The most columns in a relation, as in PostgreSQL.
const MAX_COLUMNS: usize = 1600;

/// The stream or table that `create` describes.
pub(super) fn define(draft: Draft, create: &CreateColumns) -> Result<Relation> {
    let planner = draft.planner.in_zone(&draft.time_zone)?;
    let draft = Draft { planner: &planner, ..draft };
    let locate = |error, span| draft.statement.locate(error, span);
    let columns = create.columns.iter().map(|clause| {
        column(clause, create.head.kind).map_err(|error| locate(error, clause.type_span))
    });
    let mut columns = columns.collect::<Result<Vec<_>>>()?;
    check_names(&columns)?;
    let primary_key = primary_key(&draft, create, &mut columns)?;
    let watermark = create.watermark.as_ref().map(|(name, expr)| {
        watermark(name, expr, &columns, create.head.kind).map_err(|error| locate(error, name.span))
    });
    let watermark = watermark.transpose()?;

    let schema = schema_of(&columns);
    for (column, field) in columns.iter().zip(schema.fields()) {
        match &column.fill {
            Fill::Default(expr) => check_default(&draft, expr, field)?,
            Fill::Generated(expr) => check_generated(&draft, expr, field, &columns, &schema)?,
            Fill::None | Fill::ProcTime => {}
        }
    }

    let (kind, retention, properties, storage) = if create.head.kind == ObjectKind::Stream {
        let (stream, retention) = options::of_stream(&create.options, watermark)?;
        let proctime: Vec<_> = (columns.iter().enumerate())
            .filter_map(|(index, column)| matches!(column.fill, Fill::ProcTime).then_some(index))
            .collect();
        let properties = Properties::stream(draft.id, watermark.map(|it| it.column), &proctime);
        (RelationKind::Stream(stream), retention, properties, Storage::Chunks)
    } else {
        let properties = Properties::table(&primary_key);
        let storage = match primary_key.is_empty() {
            true => Storage::Numbered,
            false => Storage::Keyed(primary_key.clone()),
        };
        let table = options::of_table(&create.options, primary_key)?;
        (RelationKind::Table(table), Retention::Forever, properties, storage)
    };
    let relation = Relation {
        id: draft.id,
        identity: draft.identity,
        name: draft.name,
        schema,
        columns,
        kind,
        retention,
        properties,
        storage,
        text: draft.statement.text.as_str().into(),
        time_zone: draft.time_zone,
        added: Vec::new(),
        downstream: Default::default(),
        misplanned: None,
        bindings: Bindings::new(),
    };
    match create.columns.iter().find(|column| column.metadata.is_some()) {
        Some(column) if relation.source().is_none() => {
            Err(draft.statement.locate(invalid("a METADATA column needs a connector"), column.span))
        }
        _ => Ok(relation),
    }
}

/// Checks the number of `columns`, and that their names differ.
pub(super) fn check_names(columns: &[ColumnDefinition]) -> Result<()> {
    if columns.is_empty() {
        return Err(Error::unsupported("a relation without columns is not supported"));
    }
    if columns.len() > MAX_COLUMNS {
        let message = format!("a relation can have at most {MAX_COLUMNS} columns");
        return Err(Error::new(SqlState::TOO_MANY_COLUMNS, message));
    }
    let mut seen = HashSet::new();
    match columns.iter().find(|column| !seen.insert(&column.name)) {
        Some(column) => Err(Error::new(
            SqlState::DUPLICATE_COLUMN,
            format!("column \"{}\" specified more than once", column.name),
        )),
        None => Ok(()),
    }
}

fn column(clause: &ColumnClause, kind: ObjectKind) -> Result<ColumnDefinition> {
    let (name, ty) = (identifier(&clause.name), sql_type(&clause.ty)?);
    let is_proctime = matches!(clause.fill, Fill::ProcTime);
    if is_proctime {
        if kind != ObjectKind::Stream {
            return Err(invalid("only a stream can have a PROCTIME() column")
                .with_hint("In a table, use DEFAULT now()."));
        }
        check_is_time("PROCTIME()", &name, &ty)?;
    }
    let nullable = !clause.not_null && !is_proctime;
    Ok(ColumnDefinition {
        name,
        ty,
        nullable,
        fill: clause.fill.clone(),
        metadata: clause.metadata.clone(),
    })
}

fn check_is_time(role: &str, name: &str, ty: &SqlType) -> Result<()> {
    if matches!(ty, SqlType::Timestamp | SqlType::TimestampTz) {
        return Ok(());
    }
    let message =
        format!("{role} column \"{name}\" must be of type timestamp or timestamptz, not {ty}");
    Err(Error::new(SqlState::DATATYPE_MISMATCH, message))
}

/// The indexes of the key's columns, which it makes `NOT NULL`.
fn primary_key(
    draft: &Draft,
    create: &CreateColumns,
    columns: &mut [ColumnDefinition],
) -> Result<Vec<usize>> {
    let mut key = Vec::new();
    for written in &create.primary_key {
        let name = identifier(written);
        let error = match columns.iter_mut().enumerate().find(|(_, column)| column.name == name) {
            _ if create.head.kind == ObjectKind::Stream => {
                invalid("a stream cannot have a primary key")
                    .with_hint("A stream only appends. Use CREATE TABLE for rows with a key.")
            }
            None => Error::new(
                SqlState::UNDEFINED_COLUMN,
                format!("column \"{name}\" named in key does not exist"),
            ),
            Some((index, _)) if key.contains(&index) => Error::new(
                SqlState::DUPLICATE_COLUMN,
                format!("column \"{name}\" appears twice in primary key constraint"),
            ),
            Some((_, column)) if *column.ty.scalar() == SqlType::Json => Error::new(
                SqlState::UNDEFINED_OBJECT,
                format!("column \"{name}\" cannot be part of a key: json values have no equality"),
            )
            .with_hint("Use jsonb or text."),
            Some((_, column)) if column.metadata.is_some() => {
                invalid(format!("METADATA column \"{name}\" cannot be part of a key"))
            }
            Some((index, column)) => {
                column.nullable = false;
                key.push(index);
                continue;
            }
        };
        return Err(draft.statement.locate(error, written.span));
    }
    Ok(key)
}

fn watermark(
    name: &Ident,
    mut expr: &ast::Expr,
    columns: &[ColumnDefinition],
    kind: ObjectKind,
) -> Result<WatermarkDefinition> {
    let name = identifier(name);
    if kind != ObjectKind::Stream {
        return Err(invalid("only a stream can have a watermark"));
    }
    let Some((index, column)) = columns.iter().enumerate().find(|(_, it)| it.name == name) else {
        let message = format!("column \"{name}\" named in WATERMARK does not exist");
        return Err(Error::new(SqlState::UNDEFINED_COLUMN, message));
    };
    check_is_time("watermark", &name, &column.ty)?;
    if matches!(column.fill, Fill::ProcTime) {
        return Err(invalid(format!("PROCTIME() column \"{name}\" has a watermark already"))
            .with_hint("It follows the clock. Leave out the WATERMARK clause."));
    }

    while let ast::Expr::Nested(inner) = expr {
        expr = inner;
    }
    let is_column = |expr: &_| matches!(expr, ast::Expr::Identifier(it) if identifier(it) == name);
    let delay = match expr {
        ast::Expr::BinaryOp { left, op: BinaryOperator::Minus, right } if is_column(left) => {
            delay(right)?
        }
        _ if is_column(expr) => Duration::ZERO,
        _ => {
            return Err(invalid("a watermark must be its column, or that less an interval")
                .with_hint(format!(
                    "Write WATERMARK FOR {name} AS {name} - INTERVAL '5 seconds'."
                )));
        }
    };
    Ok(WatermarkDefinition { column: index, delay })
}

fn delay(expr: &ast::Expr) -> Result<Duration> {
    let interval = interval_literal(expr, "watermark delay")?;
    if interval.months != 0 {
        return Err(options::invalid("watermark delay cannot be given in months or years")
            .with_hint("Months differ in length. Use days."));
    }
    let micros = i64::from(interval.days)
        .checked_mul(86_400_000_000)
        .and_then(|days| days.checked_add(interval.nanoseconds / 1000))
        .ok_or_else(|| options::invalid("watermark delay is out of range"))?;
    let micros = u64::try_from(micros);
    micros
        .map(Duration::from_micros)
        .map_err(|_| options::invalid("watermark delay cannot be negative"))
}

fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
}
