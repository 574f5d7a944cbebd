//! Arrow batches from the program that embeds the engine, or from a source, as rows of a relation.
//!
//! Columns are matched by name. Arrow has several forms for most SQL types, and any of them will
//! do; strings are read as literals are. Anything else would be a cast, which is for SQL to ask for.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{DataType, Field};
use freshet_sql::{Planner, Relation, RelationKind};
use freshet_types::{Error, Notice, Result, SqlState, SqlType, conform, text};

use crate::commit::{Spool, WriteSet};
use crate::database::Database;
use crate::write::{Intake, Numbering};

/// For how many sets of given columns the compiled expressions are kept. JSON records decide which
/// columns they give, so there could be very many.
const MAX_INTAKES: usize = 64;

impl Database {
    /// Appends `rows` to a stream, and returns the commit's warnings once they are durable and show
    /// in every view. If any row is refused, none is written.
    ///
    /// `stream` is a name as `freshet.relations` shows it. The batch's columns are matched by name,
    /// and those it lacks take their defaults. Calls that overlap share commits.
    pub async fn append(&self, stream: &str, rows: RecordBatch) -> Result<Vec<Notice>> {
        let engine = &self.0.engine;
        let catalog = engine.latest().catalog.clone();
        let Some(relation) = catalog.relations().find(|it| it.name.to_string() == stream) else {
            let message = format!("stream \"{stream}\" does not exist");
            return Err(Error::new(SqlState::UNDEFINED_TABLE, message));
        };
        if !matches!(relation.kind, RelationKind::Stream(_)) {
            let message = format!("\"{stream}\" is not a stream that takes writes");
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        let given = given_columns(relation, &rows)?;
        let columns = typed_columns(relation, &given, &rows)?;
        let intake = Intake::new(&engine.planner, relation, &given)?;
        let numbering = Numbering::new("append to", 0);
        let mut spool = Spool::default();
        spool.push(intake.complete_at(
            &columns,
            rows.num_rows(),
            engine.clock.now(),
            numbering,
        )?)?;
        let streams = [(relation.id, spool)].into();
        engine.submit(WriteSet { streams, ..WriteSet::default() }).await?.await
    }
}

/// An [`Intake`] for each set of columns that the batches for one relation give.
#[derive(Default)]
pub(crate) struct Intakes(HashMap<Vec<usize>, Intake>);

impl Intakes {
    pub fn of(
        &mut self,
        planner: &Planner,
        relation: &Arc<Relation>,
        given: &[usize],
    ) -> Result<&Intake> {
        if !self.0.contains_key(given) {
            if self.0.len() == MAX_INTAKES {
                self.0.clear();
            }
            self.0.insert(given.to_vec(), Intake::new(planner, relation, given)?);
        }
        Ok(&self.0[given])
    }
}

/// Which column of `relation` each column of `rows` is. Fails if its type cannot fill that.
pub(crate) fn given_columns(relation: &Relation, rows: &RecordBatch) -> Result<Vec<usize>> {
    let mut given = Vec::new();
    for field in rows.schema_ref().fields() {
        let name = field.name();
        let Some(column) = relation.column(name) else {
            let message =
                format!("column \"{name}\" of relation \"{}\" does not exist", relation.name);
            return Err(Error::new(SqlState::UNDEFINED_COLUMN, message));
        };
        if given.contains(&column) {
            let message = format!("column \"{name}\" specified more than once");
            return Err(Error::new(SqlState::DUPLICATE_COLUMN, message));
        }
        let (from, ty) = (field.data_type(), &relation.columns[column].ty);
        if !is_string(from) && !is_form_of(from, &ty.arrow()) {
            let message = format!("column \"{name}\" is of type {ty} but the batch has {from}");
            return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                .with_hint(format!("Give it as {}, or as strings.", ty.arrow())));
        }
        given.push(column);
    }
    Ok(given)
}

/// The columns of `rows`, which are `given`, in the types of `relation`.
pub(crate) fn typed_columns(
    relation: &Relation,
    given: &[usize],
    rows: &RecordBatch,
) -> Result<Vec<ArrayRef>> {
    let columns = rows.schema_ref().fields().iter().zip(rows.columns()).zip(given);
    let typed = columns.map(|((field, array), &column)| {
        typed(field, array, &relation.columns[column].ty)
            .map_err(|error| error.with_context(format!("column {}", field.name())))
    });
    typed.collect()
}

fn typed(field: &Field, array: &ArrayRef, ty: &SqlType) -> Result<ArrayRef> {
    // A field that names the very type, as those of a source's `Input` do, vouches for its values.
    if !is_string(field.data_type()) || SqlType::of(field).is_ok_and(|own| own == *ty) {
        return conform(array, ty);
    }
    let mut reader = text::Reader::new(ty, array.len());
    for value in conform(array, &SqlType::Text)?.as_string::<i32>() {
        match value {
            Some(value) => reader.push(value.as_bytes())?,
            None => reader.push_null(),
        }
    }
    Ok(reader.finish())
}

fn is_string(ty: &DataType) -> bool {
    match ty {
        DataType::Dictionary(_, values) => is_string(values),
        _ => matches!(ty, DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View),
    }
}

/// Whether values of type `from` mean the same as `to`, where they fit.
fn is_form_of(from: &DataType, to: &DataType) -> bool {
    use DataType::{
        Binary, BinaryView, Decimal128, Dictionary, Float32, Float64, LargeBinary, List, Null,
        Time32, Time64, Timestamp,
    };
    match (from, to) {
        (Null, _)
        | (Float32, Float64)
        | (Decimal128(..), Decimal128(..))
        | (LargeBinary | BinaryView, Binary)
        | (Time32(_) | Time64(_), Time64(_))
        | (Timestamp(_, None), Timestamp(_, None)) => true,
        (Timestamp(..), Timestamp(_, zone)) => zone.is_some(),
        (Dictionary(_, values), _) => is_form_of(values, to),
        (List(from), List(to)) => is_form_of(from.data_type(), to.data_type()),
        _ => from == to || from.is_integer() && to.is_numeric(),
    }
}
