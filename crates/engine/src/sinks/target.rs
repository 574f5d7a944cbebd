//! What a sink writes, and by which key.

use arrow::array::RecordBatch;
use freshet_connectors::{Output, column_names, columns_named};
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_types::{Error, Options, Packed, Result, SqlState, key};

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
        let declared = options.take("primary_key");
        let declared = declared.map(|names| columns_named(&relation.schema, &names)).transpose()?;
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

/// Two rows under one key would overwrite each other, and the deletion of one would take both.
fn check_covers(sink: &Relation, declared: &[usize], derived: &[usize]) -> Result<()> {
    let is_covered = |column: &usize| {
        let other_bound = sink.properties.paired_bound(*column, 0);
        declared.contains(column) || other_bound.is_some_and(|(it, _)| declared.contains(&it))
    };
    if derived.iter().all(is_covered) {
        return Ok(());
    }
    let [declared, derived] = [declared, derived].map(|key| column_names(&sink.schema, key));
    let message = format!("the rows of the sink are not unique in ({declared})");
    Err(Error::new(SqlState::INVALID_OBJECT_DEFINITION, message)
        .with_hint(format!("Leave the key out, or include ({derived}) in it.")))
}

fn keyless(sink: &Relation) -> Error {
    let message = format!("the rows of sink \"{}\" can change, but have no key", sink.name);
    Error::unsupported(message).with_hint(
        "Select all the GROUP BY or PRIMARY KEY columns, use SELECT DISTINCT, or add EMIT ON WINDOW \
         CLOSE to a windowed aggregate.",
    )
}
