//! Columns declared `METADATA FROM 'key'`, `'partition'`, `'offset'` or `'timestamp'`.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, Int64Array, TimestampMicrosecondArray};
use arrow::datatypes::FieldRef;
use freshet_types::calendar::TIMESTAMPS;
use freshet_types::{Error, Result, SqlState, SqlType, conform, text};

use crate::connector::invalid;
use crate::kafka::records::Records;

enum Part {
    /// The key as it is.
    KeyBytes,
    /// The key as the text form of the column's type.
    Key(text::Reader),
    Partition,
    Offset,
    Timestamp,
}

/// The metadata columns of the rows taken so far.
pub(super) struct Metadata {
    columns: Vec<(FieldRef, SqlType, Part)>,
    /// The record that each row came from.
    taken: Vec<usize>,
}

impl Metadata {
    pub(super) fn new(declared: &[(FieldRef, String)]) -> Result<Self> {
        let column = |(field, name): &(FieldRef, String)| {
            let ty = SqlType::of(field)?;
            let needs = |types: &str| {
                let message = format!("column \"{}\" must be of type {types}", field.name());
                Error::new(SqlState::DATATYPE_MISMATCH, message)
                    .with_detail(format!("It holds a record's {name}."))
            };
            let part = match (name.to_ascii_lowercase().as_str(), &ty) {
                ("key", SqlType::Bytea) => Part::KeyBytes,
                ("key", _) => Part::Key(text::Reader::new(&ty, 0)),
                ("partition", SqlType::SmallInt | SqlType::Integer | SqlType::BigInt) => {
                    Part::Partition
                }
                ("partition", _) => return Err(needs("integer")),
                ("offset", SqlType::BigInt) => Part::Offset,
                ("offset", _) => return Err(needs("bigint")),
                ("timestamp", SqlType::Timestamp | SqlType::TimestampTz) => Part::Timestamp,
                ("timestamp", _) => return Err(needs("timestamptz or timestamp")),
                _ => {
                    return Err(invalid(format!("Kafka records have no metadata \"{name}\""))
                        .with_hint("Use 'key', 'partition', 'offset' or 'timestamp'."));
                }
            };
            Ok((Arc::new(field.as_ref().clone().with_nullable(true)), ty, part))
        };
        Ok(Self { columns: declared.iter().map(column).collect::<Result<_>>()?, taken: Vec::new() })
    }

    /// Adds a row for a record. If its key does not fit a column, [`Self::pop`] must follow.
    pub(super) fn push(&mut self, records: &Records, index: usize) -> Result<()> {
        self.taken.push(index);
        for (field, _, part) in &mut self.columns {
            match (part, records.keys.get(index)) {
                (Part::Key(reader), Some(key)) => reader.push(key).map_err(|error| {
                    Error::new(error.state(), format!("column {}: {error}", field.name()))
                })?,
                (Part::Key(reader), None) => reader.push_null(),
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether [`Self::push`] can fail.
    pub(super) fn may_refuse(&self) -> bool {
        self.columns.iter().any(|(_, _, part)| matches!(part, Part::Key(_)))
    }

    /// Takes the last row back.
    pub(super) fn pop(&mut self) {
        self.taken.pop();
        for (_, _, part) in &mut self.columns {
            if let Part::Key(reader) = part {
                reader.truncate(self.taken.len());
            }
        }
    }

    /// Takes the columns.
    pub(super) fn finish(&mut self, records: &Records) -> Result<Vec<(FieldRef, ArrayRef)>> {
        let taken = || self.taken.iter().copied();
        let mut columns = Vec::new();
        for (field, ty, part) in &mut self.columns {
            let array: ArrayRef = match part {
                Part::Key(reader) => reader.finish(),
                Part::KeyBytes => {
                    Arc::new(BinaryArray::from_iter(taken().map(|at| records.keys.get(at))))
                }
                Part::Partition => {
                    Arc::new(Int64Array::from_value(records.partition as i64, taken().len()))
                }
                Part::Offset => {
                    Arc::new(Int64Array::from_iter_values(taken().map(|at| records.offsets[at])))
                }
                Part::Timestamp => {
                    let micros = |at: usize| {
                        records.timestamps[at]?
                            .checked_mul(1000)
                            .filter(|it| TIMESTAMPS.contains(it))
                    };
                    let times = TimestampMicrosecondArray::from_iter(taken().map(micros));
                    Arc::new(times.with_data_type(ty.arrow()))
                }
            };
            columns.push((field.clone(), conform(&array, ty)?));
        }
        self.taken.clear();
        Ok(columns)
    }
}
