//! From a delivery's rows to keys and values.

use std::ops::Range;

use arrow::buffer::NullBuffer;
use freshet_types::{Options, Packed, Result};

use crate::connector::invalid;
use crate::format::{Encoder, OutputFormat};
use crate::key::{check_spelling, column_names, columns_named};
use crate::{Delivery, Fault, Output};

/// How many rows are encoded at a time.
const SLICE_ROWS: usize = 2048;

/// How rows are written.
pub(super) struct Encoding {
    value: Encoder,
    /// The key's columns, and their encoder.
    key: Option<(Vec<usize>, Encoder)>,
    /// The column that is the key as bare text, which has no way to spell NULL.
    bare_key: Option<usize>,
    /// Whether a later record may replace an earlier one, which it can only do by its key.
    needs_keys: bool,
}

impl Encoding {
    /// Takes `format`, its options, `key`, and `key_format`, which is `format` unless given.
    pub(super) fn take(options: &mut Options, output: &Output) -> Result<Self> {
        let format = OutputFormat::take(options)?;
        let value = Encoder::new(&format, &output.schema)?;
        let as_text = options.take_choice("key_format", &[("json", false), ("text", true)])?;
        let needs_keys = output.key.is_some();
        let Some(columns) = take_key(options, output)? else {
            return match (output.append_only, as_text) {
                (true, None) => Ok(Self { value, key: None, bare_key: None, needs_keys }),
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
        let key = Encoder::new(&format, &output.schema.project(&columns)?)?;
        let bare_key = columns.first().copied().filter(|_| matches!(format, OutputFormat::Text));
        Ok(Self { value, key: Some((columns, key)), bare_key, needs_keys })
    }

    /// The records of `delivery`.
    pub(super) fn outgoing<'a>(&'a self, delivery: &'a Delivery) -> Outgoing<'a> {
        Outgoing { encoding: self, delivery, rows: 0..0, keys: None, key_nulls: None, values: None }
    }
}

/// The columns of a record's key. Where rows replace each other, they must be what identifies a row.
fn take_key(options: &mut Options, output: &Output) -> Result<Option<Vec<usize>>> {
    check_spelling(output, "Kafka")?;
    let Some(names) = options.take("key") else { return Ok(output.key.clone()) };
    let named = columns_named(&output.schema, &names)?;
    let is_named =
        |own: &[usize]| own.len() == named.len() && own.iter().all(|it| named.contains(it));
    if let Some(own) = output.key.as_deref().filter(|own| !is_named(own)) {
        let own = column_names(&output.schema, own);
        return Err(invalid(format!("option \"key\" is not the key of the sink's rows, ({own})"))
            .with_hint("Leave it out, or name a wider key in \"primary_key\"."));
    }
    Ok(Some(named))
}

/// The records of a delivery: its upserts, then its tombstones.
///
/// They are encoded a slice at a time, so the first are on their way while later ones are made.
pub(super) struct Outgoing<'a> {
    encoding: &'a Encoding,
    delivery: &'a Delivery,
    /// The slice at hand.
    rows: Range<usize>,
    keys: Option<Packed>,
    key_nulls: Option<NullBuffer>,
    values: Option<Packed>,
}

/// One record.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub(super) key: Option<&'a [u8]>,
    pub(super) value: Option<&'a [u8]>,
}

impl Outgoing<'_> {
    pub(super) fn len(&self) -> usize {
        self.delivery.upserts.num_rows() + self.delivery.deletes.num_rows()
    }

    /// Whether a record without a key is to be refused.
    pub(super) fn needs_keys(&self) -> bool {
        self.encoding.needs_keys
    }

    /// The record of `row`. Cheap if that follows the last one asked for.
    pub(super) fn get(&mut self, row: usize) -> Result<Record<'_>, Fault> {
        if !self.rows.contains(&row) {
            self.encode_from(row).map_err(Fault::Fatal)?;
        }
        let index = row - self.rows.start;
        let [key, value] = [&self.keys, &self.values].map(|it| it.as_ref().map(|it| it.get(index)));
        let is_null = self.key_nulls.as_ref().is_some_and(|nulls| nulls.is_null(index));
        Ok(Record { key: key.filter(|_| !is_null), value })
    }

    fn encode_from(&mut self, row: usize) -> Result<()> {
        let Delivery { upserts, deletes, .. } = self.delivery;
        let tombstone = row.checked_sub(upserts.num_rows());
        let (all, first) = tombstone.map_or((upserts, row), |first| (deletes, first));
        let rows = all.slice(first, SLICE_ROWS.min(all.num_rows() - first));
        self.keys = match &self.encoding.key {
            Some((columns, encoder)) => Some(encoder.encode(&rows.project(columns)?)?),
            None => None,
        };
        self.key_nulls = self.encoding.bare_key.and_then(|key| rows.column(key).logical_nulls());
        self.values = tombstone.is_none().then(|| self.encoding.value.encode(&rows)).transpose()?;
        self.rows = row..row + rows.num_rows();
        Ok(())
    }
}

impl Record<'_> {
    /// The size of its key and value.
    pub(super) fn bytes(self) -> usize {
        self.key.map_or(0, <[u8]>::len) + self.value.map_or(0, <[u8]>::len)
    }
}
