//! From a delivery's rows to keys and values.

use arrow::array::RecordBatch;
use freshet_types::{Options, Packed, Result};

use crate::connector::invalid;
use crate::format::{Encoder, OutputFormat};
use crate::{Delivery, Output};

/// How rows are written.
pub(super) struct Encoding {
    value: Encoder,
    /// The key's columns, and their encoder.
    key: Option<(Vec<usize>, Encoder)>,
}

impl Encoding {
    /// Takes `format`, its options, and `key_format`, which is `format` unless given.
    pub(super) fn take(options: &mut Options, output: &Output) -> Result<Self> {
        let format = OutputFormat::take(options)?;
        let value = Encoder::new(&format, &output.schema)?;
        let as_text = options.take_choice("key_format", &[("json", false), ("text", true)])?;
        let Some(columns) = &output.key else {
            return match (output.append_only, as_text) {
                (true, None) => Ok(Self { value, key: None }),
                (true, Some(_)) => Err(invalid("option \"key_format\" needs a key")
                    .with_hint("Name the key's columns with the option \"key\".")),
                (false, _) => Err(invalid("a Kafka sink of rows that can change needs a key")
                    .with_hint("Keep the primary key or the GROUP BY columns in the query.")),
            };
        };
        let format = match as_text {
            // The only row's key is `{}`: an empty one would be taken for none by some readers.
            _ if columns.is_empty() => OutputFormat::Json,
            Some(true) if columns.len() > 1 => {
                return Err(invalid("key_format text needs a key of one column"));
            }
            Some(true) => OutputFormat::Text,
            Some(false) => OutputFormat::Json,
            None => format,
        };
        let key = Encoder::new(&format, &output.schema.project(columns)?)?;
        Ok(Self { value, key: Some((columns.clone(), key)) })
    }

    pub(super) fn encode(&self, delivery: &Delivery) -> Result<Outgoing> {
        let keys = |rows: &RecordBatch| match &self.key {
            Some((columns, encoder)) => encoder.encode(&rows.project(columns)?),
            None => Ok(Packed::new()),
        };
        Ok(Outgoing {
            keys: keys(&delivery.upserts)?,
            values: self.value.encode(&delivery.upserts)?,
            deleted: keys(&delivery.deletes)?,
        })
    }
}

/// The records of a delivery: its upserts, then its tombstones.
pub(super) struct Outgoing {
    /// Empty if the sink has no key.
    keys: Packed,
    values: Packed,
    deleted: Packed,
}

impl Outgoing {
    pub(super) fn len(&self) -> usize {
        self.values.len() + self.deleted.len()
    }

    /// The key and the value of a record.
    pub(super) fn get(&self, row: usize) -> (Option<&[u8]>, Option<&[u8]>) {
        match row.checked_sub(self.values.len()) {
            Some(tombstone) => (Some(self.deleted.get(tombstone)), None),
            None => {
                ((row < self.keys.len()).then(|| self.keys.get(row)), Some(self.values.get(row)))
            }
        }
    }

    /// The size of a record's key and value.
    pub(super) fn bytes(&self, row: usize) -> usize {
        let (key, value) = self.get(row);
        key.map_or(0, <[u8]>::len) + value.map_or(0, <[u8]>::len)
    }
}
