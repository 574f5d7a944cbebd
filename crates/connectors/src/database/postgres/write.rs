//! Rows into PostgreSQL. Inserts are a `COPY`. Upserts and deletes are one statement that is bound
//! to an array for each column, which needs no staging table.

use std::pin::pin;

use arrow::array::{Array, RecordBatch};
use bytes::Bytes;
use freshet_types::{Error, Options, Packed, Result, text};
use futures::SinkExt;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

use super::ours;
use crate::database::dialect::{Verb, list};
use crate::database::mapping::Mapping;
use crate::{CopyEncoder, CopyFormat};

/// The rows in one message of a `COPY`: the server reads one while the next is encoded.
const COPY_MESSAGE_ROWS: usize = 2048;

pub(super) async fn write(
    client: &Client,
    mapping: &Mapping,
    verb: Verb,
    rows: &RecordBatch,
) -> Result<()> {
    match verb {
        Verb::Insert => copy(client, mapping, rows).await,
        Verb::Upsert => bind(client, &upsert(mapping), mapping, verb, rows).await,
        Verb::Delete => bind(client, &delete(mapping), mapping, verb, rows).await,
    }
}

async fn copy(client: &Client, mapping: &Mapping, rows: &RecordBatch) -> Result<()> {
    let encoder = CopyEncoder::new(&CopyFormat::from_options(Options::default())?, rows.schema())?;
    let statement = format!("COPY {} ({}) FROM STDIN", mapping.table, names(mapping));
    let mut data = pin!(client.copy_in(&statement).await.map_err(ours)?);
    for start in (0..rows.num_rows()).step_by(COPY_MESSAGE_ROWS) {
        let piece = rows.slice(start, COPY_MESSAGE_ROWS.min(rows.num_rows() - start));
        let lines = Bytes::copy_from_slice(encoder.encode(&piece)?.as_bytes());
        data.send(lines).await.map_err(ours)?;
    }
    data.finish().await.map(drop).map_err(ours)
}

fn names(mapping: &Mapping) -> String {
    list(&mapping.columns, ", ", |column| column.quoted.clone())
}

/// The bound arrays as a relation `given`, whose columns are named for their places.
fn given(mapping: &Mapping, verb: Verb) -> String {
    let arrays = list(1..=mapping.used(verb).count(), ", ", |number| format!("unnest(${number})"));
    let casts = list(mapping.used(verb), ", ", |(place, column)| {
        format!("c{place}::{}", column.target.base_type)
    });
    let columns = list(mapping.used(verb), ", ", |(place, _)| format!("c{place}"));
    format!("(SELECT {casts} FROM (SELECT {arrays}) AS texts ({columns})) AS given ({columns})")
}

fn upsert(mapping: &Mapping) -> String {
    let key = list(&mapping.key, ", ", |&place| mapping.columns[place].quoted.clone());
    let updates = list(mapping.values(), ", ", |it| format!("{0} = excluded.{0}", it.quoted));
    let action =
        if updates.is_empty() { "NOTHING".to_owned() } else { format!("UPDATE SET {updates}") };
    format!(
        "INSERT INTO {} AS target ({}) SELECT * FROM {} ON CONFLICT ({key}) DO {action}",
        mapping.table,
        names(mapping),
        given(mapping, Verb::Upsert),
    )
}

fn delete(mapping: &Mapping) -> String {
    let same = list(mapping.used(Verb::Delete), " AND ", |(place, column)| {
        format!("target.{} = given.c{place}", column.quoted)
    });
    let given = given(mapping, Verb::Delete);
    format!("DELETE FROM {} AS target USING {given} WHERE {same}", mapping.table)
}

/// Runs `statement` with the text forms of the columns that `verb` uses.
async fn bind(
    client: &Client,
    statement: &str,
    mapping: &Mapping,
    verb: Verb,
    rows: &RecordBatch,
) -> Result<()> {
    let mut columns = Vec::new();
    for (place, column) in mapping.used(verb) {
        let array = rows.column(place);
        let (writer, mut texts) = (text::Writer::new(array, &column.ty)?, Packed::new());
        (0..array.len()).for_each(|row| texts.push_with(|out| writer.write(row, out)));
        columns.push((array, texts));
    }
    let mut arrays = Vec::new();
    for (array, texts) in &columns {
        let values = texts.iter().enumerate();
        let values = values.map(|(row, text)| array.is_valid(row).then(|| str::from_utf8(text)));
        let values = values.map(Option::transpose).collect::<Result<Vec<_>, _>>();
        arrays.push(values.map_err(|error| Error::internal(error.to_string()))?);
    }
    let mut parameters: Vec<(&(dyn ToSql + Sync), Type)> = Vec::new();
    for array in &arrays {
        parameters.push((array, Type::TEXT_ARRAY));
    }
    client.execute_typed(statement, &parameters).await.map(drop).map_err(ours)
}
