//! The types of the catalog. A reference reads only as a number: a name takes a catalog.

use super::scan::is_space;
use super::{integer, invalid_text, quoted, read, string};
use crate::builder::{Builder, Values};
use crate::{Error, Result, SqlState, SystemType};

/// Appends a value to a builder that was made for `ty`.
pub(super) fn parse(builder: &mut Builder, ty: SystemType, text: &[u8]) -> Result<()> {
    string::check(text)?;
    match (&mut builder.values, ty.element()) {
        (Values::BigInt(values), _) => values.push(oid(text)?.into()),
        (Values::Bytea(values), _) => values.push(&SystemType::reference(oid(text)?, None))?,
        (Values::Text(values), _) if ty == SystemType::Char => match text {
            [first, ..] if !first.is_ascii() => return Err(invalid_text("\"char\"", text)),
            _ => values.push(text.get(..1).unwrap_or_default())?,
        },
        (Values::Text(values), _) => values.push(text)?,
        (Values::Array(vectors), Some(element)) => vectors.push_with(|elements| {
            let mut words = text.split(|byte| is_space(*byte)).filter(|word| !word.is_empty());
            words.try_for_each(|word| read(elements, &element, word))
        })?,
        _ => {
            return Err(Error::unsupported(format!(
                "input of type {} is not supported",
                ty.name()
            )));
        }
    }
    builder.nulls.append_non_null();
    Ok(())
}

/// As in PostgreSQL, a negative `integer` stands for the id with the same bits.
fn oid(text: &[u8]) -> Result<u32> {
    let value: i64 = integer::parse(text, "oid")?;
    u32::try_from(value).or(i32::try_from(value).map(i32::cast_unsigned)).map_err(|_| {
        let message = format!("value {} is out of range for type oid", quoted(text));
        Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message)
    })
}
