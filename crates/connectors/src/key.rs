//! The columns that make up a sink's key.

use arrow::datatypes::Schema;
use freshet_types::{Error, Result, SqlState, SqlType};

use crate::sink::Output;

/// The places in `schema` of `names`, which have commas between them.
pub fn columns_named(schema: &Schema, names: &str) -> Result<Vec<usize>> {
    let place = |name: &str| schema.fields().iter().position(|field| field.name() == name);
    let mut columns = Vec::new();
    for name in names.split(',').map(str::trim) {
        let Some(column) = place(name.trim_matches('"')).or(place(&name.to_lowercase())) else {
            let all = column_names(schema, &Vec::from_iter(0..schema.fields().len()));
            let message = format!("column \"{name}\" named in key does not exist");
            return Err(Error::new(SqlState::UNDEFINED_COLUMN, message)
                .with_hint(format!("The sink's columns are: {all}.")));
        };
        if columns.contains(&column) {
            let message = format!("column \"{name}\" appears twice in key");
            return Err(Error::new(SqlState::DUPLICATE_COLUMN, message));
        }
        columns.push(column);
    }
    Ok(columns)
}

/// The names of `columns`, with commas between them.
pub fn column_names(schema: &Schema, columns: &[usize]) -> String {
    Vec::from_iter(columns.iter().map(|&column| schema.field(column).name().as_str())).join(", ")
}

/// Fails unless equal keys have equal text, for a `system` that finds rows by that. An update from
/// one spelling to another would leave the old row behind.
pub(crate) fn check_spelling(output: &Output, system: &str) -> Result<()> {
    for field in output.key.iter().flatten().map(|&column| output.schema.field(column)) {
        if *SqlType::of(field)?.scalar() == SqlType::Interval {
            let name = field.name();
            let message = format!("the interval \"{name}\" cannot be part of a key in {system}");
            return Err(Error::unsupported(message)
                .with_detail("Equal intervals, such as 1 day and 24 hours, would be two keys.")
                .with_hint("Key the rows by a text or a number in its place."));
        }
    }
    Ok(())
}
