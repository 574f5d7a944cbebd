//! Avro as Confluent's serializers frame it: a zero byte, the id of the writer's schema, the value.
//!
//! Each record is read with the schema that it was written with, and its fields then find their
//! columns by name. That is all that evolution needs: a new field is ignored until it has a column,
//! and a column without a field takes its default.
//!
//! Records of one schema are decoded together. The decoder cannot take back half a record, so after
//! an error it is made anew, and the records are halved down to those that fail alone.

mod footprint;
mod json;
mod registry;

use std::collections::{BTreeMap, HashMap};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, FieldRef};
use arrow_avro::reader::{Decoder, ReaderBuilder};
use arrow_avro::schema::{AvroSchema, Fingerprint, FingerprintAlgorithm, SchemaStore};
use freshet_types::{Error, Packed, Result, SqlType, conform};
use serde_json::{Value, json};

use self::footprint::Footprint;
use self::json::Printer;
pub(super) use self::registry::Registry;
use super::bad_record;
use crate::format::same_name;
use crate::kafka::records::Blobs;
use crate::{Fault, Input};

/// How many schemas are kept from one batch to the next.
const MAX_SCHEMAS: usize = 256;

/// The most records that are decoded together.
const MAX_TOGETHER: usize = 4096;

pub(super) fn is_framed(record: &[u8]) -> bool {
    schema_id(record).is_some()
}

fn schema_id(record: &[u8]) -> Option<u32> {
    record.strip_prefix(&[0])?.first_chunk().copied().map(u32::from_be_bytes)
}

/// Records as JSON objects, by index.
#[derive(Default)]
pub(super) struct Restated {
    objects: Packed,
    errors: BTreeMap<usize, Error>,
}

impl Restated {
    pub(super) fn get(&self, index: usize) -> Result<&[u8], &Error> {
        self.errors.get(&index).map_or_else(|| Ok(self.objects.get(index)), Err)
    }

    fn fail(&mut self, error: Error) {
        self.errors.insert(self.objects.len(), error);
        self.objects.push(b"");
    }
}

pub(super) struct Avro {
    registry: Registry,
    columns: Vec<FieldRef>,
    /// The column that a value fills if its schema is not that of a record.
    bare_column: Option<String>,
    schemas: HashMap<u32, Result<Schema>>,
}

impl Avro {
    /// `key_column` is a table's primary key, if that is one column.
    pub(super) fn new(registry: Registry, input: &Input, key_column: Option<String>) -> Self {
        let columns: Vec<_> = input.columns.iter().map(|it| it.field.clone()).collect();
        let bare_column =
            if columns.len() == 1 { Some(columns[0].name().clone()) } else { key_column };
        Self { registry, columns, bare_column, schemas: HashMap::new() }
    }

    /// Fetches the schemas of `records` that are not yet known. Cancel-safe.
    pub(super) async fn fetch_schemas(&mut self, records: &Blobs) -> Result<(), Fault> {
        let mut ids: Vec<u32> = records.iter().filter_map(|record| schema_id(record?)).collect();
        ids.dedup();
        for id in ids {
            if !self.schemas.contains_key(&id) {
                let text = self.registry.schema(id).await?;
                let bare_column = self.bare_column.as_deref();
                let schema = text.and_then(|text| Schema::new(id, &text, bare_column));
                self.schemas.insert(id, schema);
            }
        }
        Ok(())
    }

    /// Forgets the ids that were of no use, since the registry may yet learn of them.
    pub(super) fn tidy(&mut self) {
        let crowded = self.schemas.len() > MAX_SCHEMAS;
        self.schemas.retain(|_, schema| schema.is_ok() && !crowded);
    }

    /// Restates values whose schemas have been fetched.
    pub(super) fn restate_all(&mut self, values: &Blobs) -> Restated {
        let values: Vec<&[u8]> = values.iter().map(Option::unwrap_or_default).collect();
        let mut restated = Restated::default();
        for alike in values.chunk_by(|a, b| schema_id(a) == schema_id(b)) {
            for records in alike.chunks(MAX_TOGETHER) {
                self.restate_alike(records, false, &mut restated);
            }
        }
        restated
    }

    /// Appends a key whose schema has been fetched.
    pub(super) fn restate(&mut self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut restated = Restated::default();
        self.restate_alike(&[key], true, &mut restated);
        out.extend_from_slice(restated.get(0).map_err(Error::clone)?);
        Ok(())
    }

    fn restate_alike(&mut self, records: &[&[u8]], are_keys: bool, out: &mut Restated) {
        let error = match schema_id(records[0]).and_then(|id| self.schemas.get_mut(&id)) {
            Some(Ok(schema)) if schema.is_record || are_keys || self.columns.len() == 1 => {
                return schema.restate(records, &self.columns, out);
            }
            Some(Ok(_)) => bad_record("the value is not an Avro record"),
            Some(Err(error)) => error.clone(),
            None => bad_record("the value does not begin with a zero byte and a schema's id")
                .with_hint("Format avro reads what a schema registry's serializer writes."),
        };
        records.iter().for_each(|_| out.fail(error.clone()));
    }
}

/// Each of `records` as JSON, or why it cannot be read with `schema`, whose id is 1.
pub fn restate(
    schema: &str,
    columns: &[FieldRef],
    records: &[&[u8]],
) -> Result<Vec<Result<Vec<u8>>>> {
    let mut restated = Restated::default();
    Schema::new(1, schema, Some(columns[0].name()))?.restate(records, columns, &mut restated);
    Ok((0..records.len()).map(|at| restated.get(at).map(Vec::from).map_err(Error::clone)).collect())
}

/// A writer's schema.
struct Schema {
    id: u32,
    is_record: bool,
    footprint: Footprint,
    store: SchemaStore,
    /// `None` after an error.
    decoder: Option<Decoder>,
}

impl Schema {
    fn new(id: u32, text: &str, bare_column: Option<&str>) -> Result<Self> {
        let unusable = |reason: String| bad_record(format!("cannot use schema {id}: {reason}"));
        let mut schema: Value =
            serde_json::from_str(text).map_err(|it| unusable(it.to_string()))?;
        let is_record = schema["type"] == "record";
        if !is_record {
            // A record of one field has the same bytes as that field.
            let name = bare_column.ok_or_else(|| unusable("it is not that of a record".into()))?;
            let fields = json!([{ "name": name, "type": schema }]);
            schema = json!({ "type": "record", "name": "freshet_value", "fields": fields });
        }
        let footprint = Footprint::of(&schema).map_err(unusable)?;
        let mut store = SchemaStore::new_with_type(FingerprintAlgorithm::Id);
        store.set(Fingerprint::Id(id), AvroSchema::new(schema.to_string()))?;
        let decoder = decoder(&store).map_err(|error| unusable(error.to_string()))?;
        Ok(Self { id, is_record, footprint, store, decoder: Some(decoder) })
    }

    fn restate(&mut self, records: &[&[u8]], columns: &[FieldRef], out: &mut Restated) {
        let printer = self.decode(records).and_then(|batch| printer(&batch, columns));
        match (printer, records.split_at(records.len() / 2)) {
            (Ok(printer), _) => {
                for row in 0..records.len() {
                    out.objects.push_with(|object| printer.write(row, object));
                }
            }
            (Err(error), ([], _)) => {
                out.fail(bad_record(format!("invalid Avro for schema {}: {error}", self.id)));
            }
            (Err(_), (first, second)) => {
                self.restate(first, columns, out);
                self.restate(second, columns, out);
            }
        }
    }

    fn decode(&mut self, records: &[&[u8]]) -> Result<RecordBatch> {
        self.footprint.check(records)?;
        let mut decoder = self.decoder.take().map_or_else(|| decoder(&self.store), Ok)?;
        for record in records {
            let room = decoder.capacity();
            let used = decoder.decode(record);
            match (used, room - decoder.capacity()) {
                (Ok(used), 1) if used == record.len() => {}
                (Ok(_), 0) => return Err(bad_record("the record ends too soon")),
                (Err(error), 0) => return Err(bad_record(error.to_string())),
                _ => return Err(bad_record("there are bytes after the end of the record")),
            }
        }
        let batch = decoder.flush().map_err(|error| bad_record(error.to_string()))?;
        self.decoder = Some(decoder);
        batch.ok_or_else(|| Error::internal("the Avro decoder gave no rows"))
    }
}

fn decoder(store: &SchemaStore) -> Result<Decoder> {
    let builder = ReaderBuilder::new().with_writer_schema_store(store.clone());
    Ok(builder.with_batch_size(MAX_TOGETHER).build_decoder()?)
}

/// Prints the fields of `batch` that have a column.
fn printer(batch: &RecordBatch, columns: &[FieldRef]) -> Result<Printer> {
    let mut members = Vec::new();
    for (field, array) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let column = columns.iter().find(|column| same_name(field.name(), column.name()));
        let array = match (array.data_type(), column.map(|column| column.data_type())) {
            (_, None) => continue,
            // Sixteen bytes would otherwise be printed as a uuid.
            (DataType::FixedSizeBinary(_), Some(DataType::Binary)) => {
                conform(array, &SqlType::Bytea)?
            }
            _ => array.clone(),
        };
        members.push((field, array));
    }
    Printer::object(members.iter().map(|(field, array)| (field.as_ref(), array)))
}
