//! The `SET` list of `UPDATE` and of `ON CONFLICT DO UPDATE`.
//!
//! The statement's query computes the assigned values. The new row is the old one with those put
//! in, taken through the intake again for its defaults, generated columns and `NOT NULL`.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{Field, FieldRef};
use freshet_sql::Relation;
use freshet_types::{Error, Result, SqlState, Timestamp};
use sqlparser::ast::{self, AssignmentTarget, Expr, Ident, ObjectName, SelectItem, Spanned};

use super::intake::generated;
use super::syntax::{is_default, only_part, row_values};
use super::{Composer, Intake, Numbering, listed_columns, writable_columns};

/// A planned `SET` list.
pub(super) struct Assignments {
    /// The column that each computed value goes to.
    assigned: Vec<usize>,
    /// The columns that keep their value.
    kept: Vec<usize>,
    intake: Intake,
}

impl Assignments {
    /// Plans `list`, adding each value to compute to `items` and its column to `targets`.
    pub fn plan(
        list: &[ast::Assignment],
        table: &Arc<Relation>,
        composer: &Composer,
        items: &mut Vec<SelectItem>,
        targets: &mut Vec<FieldRef>,
    ) -> Result<Assignments> {
        let (mut names, mut values) = (Vec::new(), Vec::new());
        for assignment in list {
            let pairs =
                split(assignment).map_err(|error| composer.locate(error, assignment.span()))?;
            for (name, value) in pairs {
                names.push(column_name(name, composer)?);
                values.push(value);
            }
        }
        let columns = listed_columns(composer, table, names.iter().copied())?;
        let mut assigned = Vec::new();
        for ((&column, name), value) in columns.iter().zip(names).zip(values) {
            if is_default(value) {
                continue;
            }
            if table.columns[column].fill.is_computed() {
                return Err(composer.locate(generated(&table.columns[column].name), name.span));
            }
            assigned.push(column);
            items.push(SelectItem::UnnamedExpr(value.clone()));
            targets.push(Arc::new(Field::clone(table.schema.field(column)).with_nullable(true)));
        }
        let mut kept = writable_columns(table);
        kept.retain(|column| !columns.contains(column));
        let intake = Intake::new(composer.planner, table, &[&assigned[..], &kept].concat())?;
        Ok(Assignments { assigned, kept, intake })
    }

    /// How many values the query computes.
    pub fn width(&self) -> usize {
        self.assigned.len()
    }

    /// The rows that replace `old`, given the computed `values`.
    pub fn apply(
        &self,
        old: &RecordBatch,
        values: &[ArrayRef],
        now: Timestamp,
    ) -> Result<RecordBatch> {
        let kept = self.kept.iter().map(|&column| old.column(column));
        let given: Vec<_> = values.iter().chain(kept).cloned().collect();
        self.intake.complete_at(&given, old.num_rows(), now, Numbering::UNNUMBERED)
    }
}

/// The one identifier that names a column to write.
pub(super) fn column_name<'a>(name: &'a ObjectName, composer: &Composer) -> Result<&'a Ident> {
    only_part(name).ok_or_else(|| {
        let error = Error::new(SqlState::UNDEFINED_COLUMN, format!("column {name} does not exist"))
            .with_hint("Name a column to write without its table.");
        composer.locate(error, name.span())
    })
}

/// The columns and values of `a = 1` or `(a, b) = (1, 2)`.
fn split(assignment: &ast::Assignment) -> Result<Vec<(&ObjectName, &Expr)>> {
    let names = match &assignment.target {
        AssignmentTarget::ColumnName(name) => return Ok(vec![(name, &assignment.value)]),
        AssignmentTarget::Tuple(names) => names,
    };
    let values = row_values(&assignment.value).ok_or_else(|| {
        Error::unsupported("setting several columns from one value is not supported")
            .with_hint("Set each column by itself, or use UPDATE … FROM.")
    })?;
    if names.len() != values.len() {
        let message = "number of columns does not match number of values";
        return Err(Error::new(SqlState::SYNTAX_ERROR, message));
    }
    Ok(names.iter().zip(values).collect())
}
