//! What a sink writes, and by which key.

use arrow::array::RecordBatch;
use freshet_connectors::Output;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_types::{Error, Options, Packed, Result, SqlState, key};

use crate::health::connector_name;

/// The rows of a sink, and the options that are left for its connector.
#[derive(Clone)]
pub(crate) struct Target {
    pub output: Output,
    pub options: Options,
}

impl Target {
    /// `None` if `relation` is not a sink. Fails unless a row that changes can be found again.
    pub fn of(relation: &Relation) -> Result<Option<Target>> {
        let Some(sink) = relation.sink() else { return Ok(None) };
        let mut options = Options::from(sink.connector.clone());
        let mut declared = options.take("primary_key");
        // In Redis, a key is what holds all the rows.
        if declared.is_none() && connector_name(&sink.connector) != "redis" {
            declared = options.take("key");
        }
        let declared = declared.map(|names| columns_named(relation, &names)).transpose()?;
        let key = match (Storage::of_view(&relation.properties, false)?, declared) {
            (Storage::Chunks, declared) => declared,
            (Storage::Keyed(derived), None) => Some(derived),
            (Storage::Keyed(derived), Some(declared)) => {
                check_covers(relation, &declared, &derived)?;
                Some(declared)
            }
            _ => return Err(keyless(relation)),
        };
        let output = Output::new(relation.schema.clone(), key, relation.properties.append_only);
        Ok(Some(Target { output, options }))
    }
}

/// The encoded `key` of each of `rows`.
pub(crate) fn keys_of(rows: &RecordBatch, key: &[usize]) -> Result<Packed> {
    let columns: Vec<_> = key.iter().map(|&column| rows.column(column).clone()).collect();
    key::encode(&columns, rows.num_rows())
}

fn columns_named(sink: &Relation, names: &str) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for name in names.split(',').map(str::trim) {
        let column = sink.column(name.trim_matches('"')).or(sink.column(&name.to_lowercase()));
        let Some(column) = column else {
            let all = list(sink, &Vec::from_iter(0..sink.columns.len()));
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

/// Two rows under one key would overwrite each other, and the deletion of one would take both.
fn check_covers(sink: &Relation, declared: &[usize], derived: &[usize]) -> Result<()> {
    let is_covered = |column: &usize| {
        let other_bound = sink.properties.paired_bound(*column, 0);
        declared.contains(column) || other_bound.is_some_and(|(it, _)| declared.contains(&it))
    };
    if derived.iter().all(is_covered) {
        return Ok(());
    }
    let message = format!("the rows of the sink are not unique in ({})", list(sink, declared));
    Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, message)
        .with_hint(format!("Leave the key out, or include ({}) in it.", list(sink, derived))))
}

fn keyless(sink: &Relation) -> Error {
    let message = format!("the rows of sink \"{}\" can change, but have no key", sink.name);
    Error::unsupported(message).with_hint(
        "Select all the GROUP BY or PRIMARY KEY columns, use SELECT DISTINCT, or add EMIT ON WINDOW \
         CLOSE to a windowed aggregate.",
    )
}

fn list(sink: &Relation, columns: &[usize]) -> String {
    Vec::from_iter(columns.iter().map(|&column| sink.columns[column].name.as_str())).join(", ")
}
