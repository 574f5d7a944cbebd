//! Between the Arrow types that expressions produce and those that have a stored form.
//!
//! A function may return text as string views, say. State holds the plain form of the same SQL
//! type, and what is read back is converted to the type that the plan expects.

use arrow::array::{ArrayRef, AsArray, Int64Array, new_null_array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{DataType, Fields, SchemaRef};
use freshet_types::{Packed, Result, SqlType, conform, key, row};

/// The key encoding of each row of `columns`.
pub(crate) fn encode_keys(columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    key::encode(&stored(columns)?, rows)
}

/// The row encoding of each row of `columns`.
pub(crate) fn encode_rows(columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    row::encode(&stored(columns)?, rows)
}

/// The values of a timestamp column.
pub(crate) fn micros(times: &ArrayRef) -> Result<Int64Array> {
    Ok(cast(times, &DataType::Int64)?.as_primitive().clone())
}

/// Reads back what was encoded from columns of known types.
pub(crate) struct Decoder {
    wanted: Vec<DataType>,
    stored: Vec<DataType>,
}

impl Decoder {
    pub fn new<'a>(types: impl IntoIterator<Item = &'a DataType>) -> Result<Decoder> {
        let wanted: Vec<_> = types.into_iter().cloned().collect();
        let stored = wanted.iter().map(|wanted| Ok(SqlType::from_arrow(wanted)?.arrow()));
        Ok(Decoder { stored: stored.collect::<Result<_>>()?, wanted })
    }

    pub fn of(fields: &Fields) -> Result<Decoder> {
        Decoder::new(fields.iter().map(|field| field.data_type()))
    }

    pub fn keys<'a>(&self, keys: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        self.restore(key::decode(&self.stored, keys)?)
    }

    pub fn rows<'a>(&self, rows: impl IntoIterator<Item = &'a [u8]>) -> Result<Vec<ArrayRef>> {
        self.restore(row::decode(&self.stored, rows)?)
    }

    fn restore(&self, columns: Vec<ArrayRef>) -> Result<Vec<ArrayRef>> {
        columns.into_iter().zip(&self.wanted).map(|(column, to)| convert(column, to)).collect()
    }
}

/// Encodes the values of one column so that their bytes compare as they do.
pub(crate) struct ValueCodec {
    decoder: Decoder,
    /// Whether the exact value follows its key. The key of `1 mon` is also that of `30 days`, and
    /// a `min` must give back the one that it was given.
    is_exact: bool,
}

impl ValueCodec {
    /// With `exact`, equal intervals that are spelled differently are different values.
    pub fn new(data_type: &DataType, exact: bool) -> Result<ValueCodec> {
        let is_exact = exact && *SqlType::from_arrow(data_type)?.scalar() == SqlType::Interval;
        Ok(ValueCodec { decoder: Decoder::new([data_type])?, is_exact })
    }

    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    pub fn encode(&self, values: &ArrayRef) -> Result<Packed> {
        let column = std::slice::from_ref(values);
        let keys = encode_keys(column, values.len())?;
        if !self.is_exact {
            return Ok(keys);
        }
        let mut both = Packed::new();
        for (key, row) in keys.iter().zip(encode_rows(column, values.len())?.iter()) {
            both.push_with(|out| [key, row].iter().for_each(|part| out.extend_from_slice(part)));
        }
        Ok(both)
    }

    pub fn decode<'a>(&self, values: impl IntoIterator<Item = &'a [u8]>) -> Result<ArrayRef> {
        if !self.is_exact {
            return Ok(self.decoder.keys(values)?.remove(0));
        }
        let mut values: Vec<_> = values.into_iter().collect();
        key::decode_prefix(&self.decoder.stored, &mut values)?;
        Ok(self.decoder.rows(values)?.remove(0))
    }
}

/// Gives `columns` exactly the types of `schema`, where they are other forms of the same.
pub(crate) fn fit(columns: Vec<ArrayRef>, schema: &SchemaRef) -> Result<Vec<ArrayRef>> {
    let columns = columns.into_iter().zip(schema.fields());
    columns.map(|(column, field)| convert(column, field.data_type())).collect()
}

fn convert(column: ArrayRef, to: &DataType) -> Result<ArrayRef> {
    match to {
        _ if column.data_type() == to => Ok(column),
        DataType::Null => Ok(new_null_array(to, column.len())),
        _ => {
            Ok(cast_with_options(&column, to, &CastOptions { safe: false, ..Default::default() })?)
        }
    }
}

/// `columns` in the forms that are encoded.
pub(crate) fn stored(columns: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
    columns.iter().map(|c| conform(c, &SqlType::from_arrow(c.data_type())?)).collect()
}
