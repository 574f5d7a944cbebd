//! Text to a column.

use arrow::array::ArrayRef;

use super::numeric::{self, Shape};
use super::{Span, Zone, usual};
use super::{
    array, boolean, bytea, datetime, float, integer, interval, json, string, system, uuid,
};
use crate::builder::{Builder, Strings, Values};
use crate::{Result, SqlType};

/// Builds a column from the text forms of its values.
pub type Reader = crate::reader::Reader<Text>;

/// The text form, in which a time may leave out its zone.
#[derive(Default)]
pub struct Text {
    zone: Zone,
}

impl Reader {
    /// Takes a `timestamptz` that names no zone to be in `zone`, and not in UTC.
    #[must_use]
    pub fn in_zone(self, zone: Zone) -> Self {
        Self { form: Text { zone }, ..self }
    }

    /// Appends a value, or nothing if it is not one of the reader's type.
    #[inline]
    pub fn push(&mut self, text: &[u8]) -> Result<()> {
        read_in(&mut self.builder, &self.ty, self.form.zone, text)
    }

    /// Appends the values at the leading `spans` of `text`, and counts them. It stops at a NULL, and
    /// may stop at any value: that one is for [`push`](Self::push), which is several times slower.
    pub fn push_usual(&mut self, text: &[u8], spans: impl Iterator<Item = Span> + Clone) -> usize {
        usual::read(&mut self.builder, &self.ty, self.form.zone, text, spans)
    }
}

/// Reads one value, as an array of one row.
pub fn parse(text: &str, ty: &SqlType) -> Result<ArrayRef> {
    let mut reader = Reader::new(ty, 1);
    reader.push(text.as_bytes())?;
    Ok(reader.finish())
}

/// Appends a value to a builder that was made for `ty`.
pub(crate) fn read(builder: &mut Builder, ty: &SqlType, text: &[u8]) -> Result<()> {
    read_in(builder, ty, Zone::UTC, text)
}

fn read_in(builder: &mut Builder, ty: &SqlType, zone: Zone, text: &[u8]) -> Result<()> {
    match &mut builder.values {
        _ if let SqlType::System(ty) = ty => return system::parse(builder, *ty, text),
        Values::Boolean(values) => values.push(boolean::parse(text)?),
        Values::SmallInt(values) => values.push(integer::parse(text, "smallint")?),
        Values::Integer(values) => values.push(integer::parse(text, "integer")?),
        Values::BigInt(values) => values.push(integer::parse(text, "bigint")?),
        Values::Real(values) => values.push(float::parse(text)?),
        Values::Double(values) => values.push(float::parse(text)?),
        Values::Numeric(values) => values.push(numeric::parse(text, Shape::of(ty))?),
        Values::Text(strings) => read_string(strings, ty, text)?,
        Values::Bytea(strings) => strings.push_with(|out| bytea::parse(text, out))?,
        Values::Date(values) => values.push(datetime::parse_date(text)?),
        Values::Time(values) => values.push(datetime::parse_time(text)?),
        Values::Timestamp(values) => {
            let zone = matches!(ty, SqlType::TimestampTz).then_some(zone);
            values.push(datetime::parse_timestamp(text, zone)?);
        }
        Values::Interval(values) => values.push(interval::parse(text)?),
        Values::Uuid(values) => values.push(uuid::parse(text)?),
        Values::Array(arrays) => arrays.push_with(|elements| {
            array::parse(text, |element| match element {
                Some(text) => read_in(elements, ty.scalar(), zone, text),
                None => {
                    elements.push_null();
                    Ok(())
                }
            })
        })?,
    }
    builder.nulls.append_non_null();
    Ok(())
}

#[inline]
fn read_string(strings: &mut Strings, ty: &SqlType, text: &[u8]) -> Result<()> {
    string::check(text)?;
    match ty {
        SqlType::Varchar(Some(length)) => strings.push(string::fit(text, *length)?)?,
        SqlType::Jsonb => strings.push_with(|out| json::normalize(text, out))?,
        SqlType::Json => {
            json::validate(text)?;
            strings.push(text)?;
        }
        _ => strings.push(text)?,
    }
    Ok(())
}
