//! Between the Arrow types that expressions produce and those that have a stored form.
//!
//! A function may return text as string views, say. State holds the plain form of the same SQL
//! type, and what is read back is converted to the type that the plan expects.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, new_null_array};
use arrow::compute::{CastOptions, cast, cast_with_options};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Fields, Float32Type, Float64Type, Int32Type, Int64Type, SchemaRef,
};
use freshet_types::key::{self, Ordered};
use freshet_types::{Error, Packed, Result, SqlType, conform, row};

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
    form: Form,
}

/// How equal values are told apart. The key of `1 mon` is also that of `30 days`, and that of -0 is
/// that of 0, but a `min` must give back the one that it was given.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// They are not.
    Key,
    /// A float is keyed as the integer that has its signed key.
    Signed,
    /// The exact value follows its key.
    KeyAndRow,
}

impl ValueCodec {
    /// With `exact`, equal values that are spelled differently are different values.
    pub fn new(data_type: &DataType, exact: bool) -> Result<ValueCodec> {
        let ty = SqlType::from_arrow(data_type)?;
        let (form, keyed) = match (&ty, ty.scalar()) {
            _ if !exact => (Form::Key, data_type),
            (SqlType::Real, _) => (Form::Signed, &DataType::Int32),
            (SqlType::Double, _) => (Form::Signed, &DataType::Int64),
            (_, SqlType::Interval | SqlType::Real | SqlType::Double) => {
                (Form::KeyAndRow, data_type)
            }
            _ => (Form::Key, data_type),
        };
        Ok(ValueCodec { decoder: Decoder::new([keyed])?, form })
    }

    pub fn is_exact(&self) -> bool {
        self.form != Form::Key
    }

    pub fn encode(&self, values: &ArrayRef) -> Result<Packed> {
        let (column, rows) = (std::slice::from_ref(values), values.len());
        match self.form {
            Form::Key => encode_keys(column, rows),
            Form::Signed => encode_keys(&[twin(values)?], rows),
            Form::KeyAndRow => {
                let (keys, mut both) = (encode_keys(column, rows)?, Packed::new());
                for (key, row) in keys.iter().zip(encode_rows(column, rows)?.iter()) {
                    both.push_with(|out| {
                        [key, row].iter().for_each(|it| out.extend_from_slice(it))
                    });
                }
                Ok(both)
            }
        }
    }

    pub fn decode<'a>(&self, values: impl IntoIterator<Item = &'a [u8]>) -> Result<ArrayRef> {
        match self.form {
            Form::Key => Ok(self.decoder.keys(values)?.remove(0)),
            Form::Signed => twin(&self.decoder.keys(values)?[0]),
            Form::KeyAndRow => {
                let mut values: Vec<_> = values.into_iter().collect();
                key::decode_prefix(&self.decoder.stored, &mut values)?;
                Ok(self.decoder.rows(values)?.remove(0))
            }
        }
    }
}

/// The integers that have the signed keys of some floats, or the reverse.
fn twin(numbers: &ArrayRef) -> Result<ArrayRef> {
    fn map<A, B, const N: usize>(numbers: &ArrayRef) -> ArrayRef
    where
        A: ArrowPrimitiveType<Native: Ordered<N>>,
        B: ArrowPrimitiveType<Native: Ordered<N>>,
    {
        Arc::new(numbers.as_primitive::<A>().unary::<_, B>(|number| {
            Ordered::from_signed_key(number.to_signed_key()).unwrap_or_default()
        }))
    }
    Ok(match numbers.data_type() {
        DataType::Float32 => map::<Float32Type, Int32Type, 4>(numbers),
        DataType::Float64 => map::<Float64Type, Int64Type, 8>(numbers),
        DataType::Int32 => map::<Int32Type, Float32Type, 4>(numbers),
        DataType::Int64 => map::<Int64Type, Float64Type, 8>(numbers),
        _ => return Err(Error::internal("a signed key of another type")),
    })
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
