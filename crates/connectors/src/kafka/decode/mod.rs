//! From records to a stream's rows or a table's edits.
//!
//! Text, CSV and JSON go straight to the readers that all sources share. `avro` and `debezium` are
//! first restated as plain JSON objects, with dates and decimals spelled out, so that every format
//! matches names, fills defaults and checks values in the same way.
//!
//! For a table, a record with a value is an upsert, and one without deletes the row of its `key`.

pub(super) mod avro;
mod collect;
mod debezium;
mod key;
mod metadata;

use freshet_types::{Error, Options, Result, SqlState};

use self::avro::{Avro, Registry};
use self::collect::Collector;
use self::debezium::{Change, Debezium, Decimals};
use super::records::Records;
use crate::connector::invalid;
use crate::format::Format;
use crate::format::runs::Run;
use crate::{Batch, Edit, Fault, Input};

/// The checked options that say how records are read.
pub(super) struct Decoding {
    input: Input,
    /// That of the rows, after any restating.
    format: Format,
    wrapping: Wrapping<Registry, Decimals>,
}

/// What stands between a record and its row.
enum Wrapping<A, D> {
    /// Nothing: the value is text or CSV, and so is the key.
    Plain,
    /// Nothing, but the key need not be an object.
    Json,
    Avro(A),
    Debezium(D),
}

impl Decoding {
    /// Takes `format` and the options of that format.
    pub(super) fn take(options: &mut Options, input: &Input) -> Result<Self> {
        if input.table_key.as_ref().is_some_and(Vec::is_empty) {
            let message = "a table that Kafka feeds needs a primary key";
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message)
                .with_hint("Declare one, or use CREATE STREAM to keep every record."));
        }
        let names = ["text", "csv", "json", "avro", "debezium"].map(|name| (name, name));
        let name = options.clone().take_choice("format", &names)?.unwrap_or("text");
        let wrapping = match name {
            "json" => Wrapping::Json,
            "avro" => Wrapping::Avro(Registry::take(options)?),
            "debezium" if input.table_key.is_none() => {
                return Err(invalid("format debezium changes rows, so it cannot feed a stream")
                    .with_hint("Use CREATE TABLE, with a primary key."));
            }
            "debezium" => Wrapping::Debezium(Decimals::take(options)?),
            _ => Wrapping::Plain,
        };
        let format = match wrapping {
            Wrapping::Plain | Wrapping::Json => Format::take(options)?,
            Wrapping::Avro(_) | Wrapping::Debezium(_) => {
                options.take("format");
                Format::take_json(options)?
            }
        };
        let mut input = input.clone();
        // A key column that an object lacks comes from the record's key, which a default would hide.
        if !matches!(wrapping, Wrapping::Plain) {
            for &column in input.table_key.iter().flatten() {
                input.columns[column].has_default = false;
            }
        }
        let decoding = Self { input, format, wrapping };
        Decoder::new(&decoding).map(|_| decoding)
    }
}

/// Decodes the records of one source.
pub(super) struct Decoder {
    wrapping: Wrapping<Avro, Debezium>,
    collector: Collector,
    is_table: bool,
    /// The name of a table's key, if that is one column.
    key_column: Option<String>,
    /// A record's key as a JSON object.
    key: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(decoding: &Decoding) -> Result<Self> {
        let Decoding { input, format, wrapping } = decoding;
        let key_column = match input.table_key.as_deref() {
            Some(&[column]) => Some(input.columns[column].field.name().clone()),
            _ => None,
        };
        let wrapping = match wrapping {
            Wrapping::Plain => Wrapping::Plain,
            Wrapping::Json => Wrapping::Json,
            Wrapping::Avro(registry) => {
                Wrapping::Avro(Avro::new(registry.clone(), input, key_column.clone()))
            }
            Wrapping::Debezium(decimals) => Wrapping::Debezium(Debezium::new(input, *decimals)?),
        };
        let (collector, is_table) = (Collector::new(format, input)?, input.table_key.is_some());
        Ok(Self { wrapping, collector, is_table, key_column, key: Vec::new() })
    }

    /// Fetches what it takes to decode `records`. Cancel-safe.
    pub(super) async fn prepare(&mut self, records: &Records) -> Result<(), Fault> {
        let Wrapping::Avro(avro) = &mut self.wrapping else { return Ok(()) };
        avro.fetch_schemas(&records.values).await?;
        if self.is_table {
            avro.fetch_schemas(&records.keys).await?;
        }
        Ok(())
    }

    /// Adds [prepared](Self::prepare) records, of a topic with so many `partitions`, to `out`.
    ///
    /// Returns how many it took. That is all, unless one empties the table: the engine takes such a
    /// batch for a refresh, so it must hold nothing else.
    pub(super) fn decode(
        &mut self,
        records: &Records,
        partitions: usize,
        out: &mut Batch,
    ) -> Result<usize> {
        let mut taken = records.len();
        let restated = match &mut self.wrapping {
            Wrapping::Avro(avro) => Some(avro.restate_all(&records.values)),
            _ => None,
        };
        // The next record, and where its value begins among those of all.
        let (mut next, mut offset) = (0, 0);
        while next < records.len() {
            if matches!(self.wrapping, Wrapping::Json)
                && let run @ Run { lines: 1.., .. } =
                    self.collector.upsert_run(records, next, offset)?
            {
                (next, offset) = (next + run.lines, offset + run.bytes);
                continue;
            }
            let (index, value) = (next, records.values.get(next));
            (next, offset) = (next + 1, offset + value.map_or(0, <[u8]>::len));
            let Some(value) = value else {
                self.tombstone(records, index)?;
                continue;
            };
            match (&mut self.wrapping, restated.as_ref().map(|rows| rows.get(index))) {
                (Wrapping::Debezium(debezium), _) => match debezium.read(value, partitions) {
                    Ok(Change::Upsert { row, replaces }) => {
                        if let Some(key) = replaces {
                            self.collector.delete(records, index, key)?;
                        }
                        self.collector.upsert(records, index, row, None)?;
                    }
                    Ok(Change::Delete(Some(key))) => self.collector.delete(records, index, key)?,
                    Ok(Change::Delete(None)) => self.tombstone(records, index)?,
                    Ok(Change::Truncate) => {
                        out.edits.extend((index == 0).then_some(Edit::Clear));
                        taken = index.max(1);
                        break;
                    }
                    Ok(Change::Nothing) => {}
                    Err(error) => self.collector.reject(records, index, &error),
                },
                (_, Some(Err(error))) => self.collector.reject(records, index, error),
                (_, Some(Ok(row))) => self.row(records, index, row)?,
                (_, None) => self.row(records, index, value)?,
            }
        }
        if let Wrapping::Avro(avro) = &mut self.wrapping {
            avro.tidy();
        }
        self.collector.finish(records, self.is_table, out).map(|()| taken)
    }

    fn row(&mut self, records: &Records, index: usize, row: &[u8]) -> Result<()> {
        let Some(rejected) = self.collector.try_upsert(records, index, row)? else { return Ok(()) };
        // Some producers leave the key's columns out of the value.
        let has_objects = self.is_table && !matches!(self.wrapping, Wrapping::Plain);
        if has_objects && self.read_key(records, index).is_ok() && key::join(&mut self.key, row) {
            return self.collector.upsert(records, index, &self.key, Some(rejected));
        }
        self.collector.list(rejected);
        Ok(())
    }

    fn tombstone(&mut self, records: &Records, index: usize) -> Result<()> {
        let key = match self.is_table {
            true => self.read_key(records, index),
            false => Err(bad_record("the record has no value")
                .with_hint("Only a table takes such a record, as a delete.")),
        };
        match key {
            Ok(()) => self.collector.delete(records, index, &self.key),
            Err(error) => {
                self.collector.reject(records, index, &error);
                Ok(())
            }
        }
    }

    /// Puts a record's key into `self.key`, in the format of the rows.
    fn read_key(&mut self, records: &Records, index: usize) -> Result<()> {
        let key = records.keys.get(index).ok_or_else(|| bad_record("a delete needs a key"))?;
        self.key.clear();
        match &mut self.wrapping {
            Wrapping::Plain => self.key.extend_from_slice(key),
            Wrapping::Avro(avro) if avro::is_framed(key) => avro.restate(key, &mut self.key)?,
            Wrapping::Debezium(debezium) if key::is_object(key) => {
                self.key.extend_from_slice(debezium.read_key(key)?);
            }
            _ => key::to_object(key, self.key_column.as_deref(), &mut self.key)?,
        }
        Ok(())
    }
}

/// The error for a record that does not follow its format.
fn bad_record(message: impl Into<String>) -> Error {
    Error::new(SqlState::DATA_EXCEPTION, message)
}
