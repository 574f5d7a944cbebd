//! The types of the catalog. An object id is four bytes, also as a reference, and a vector is an
//! array whose first index is 0.

use super::reader::{exactly, read_array};
use crate::builder::{Builder, Values};
use crate::column::{self, Column};
use crate::{Result, SqlType, SystemType, text};

/// Appends a value to a builder that was made for `ty`.
pub(super) fn read(builder: &mut Builder, ty: SystemType, input: &[u8]) -> Result<()> {
    let whole = SqlType::System(ty);
    let oid = || exactly(input, &whole).map(u32::from_be_bytes);
    match (&mut builder.values, ty.element()) {
        (Values::BigInt(values), _) => values.push(oid()?.into()),
        (Values::Bytea(values), _) => values.push(&SystemType::reference(oid()?, None))?,
        (Values::Array(vectors), Some(element)) => {
            vectors.push_with(|elements| read_array(elements, &element, 0, input))?;
        }
        _ if ty == SystemType::Char && input == [0] => return text::read(builder, &whole, b""),
        _ => return text::read(builder, &whole, input),
    }
    builder.nulls.append_non_null();
    Ok(())
}

/// Appends the value at `row` of a column of `ty`.
pub(super) fn write(ty: SystemType, column: &Column, row: usize, out: &mut Vec<u8>) {
    let put = |words: &[u32], out: &mut Vec<u8>| {
        out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    };
    match &column.values {
        column::Values::SmallInt(values) => out.extend(values[row].to_be_bytes()),
        column::Values::BigInt(values) => put(&[values[row] as u32], out),
        column::Values::Bytea(values) => put(&[SystemType::referent(values.get(row)).0], out),
        column::Values::Text(values) => match values.get(row) {
            [] if ty == SystemType::Char => out.push(0),
            text => out.extend_from_slice(text),
        },
        column::Values::Array(vectors) if let Some(element) = ty.element() => {
            put(&[1, 0, element.oid(), vectors.range(row).len() as u32, 0], out);
            for index in vectors.range(row) {
                put(&[element.size() as u32], out);
                write(ty, &vectors.elements, index, out);
            }
        }
        // A record gives the number of its fields, and then the type and size of each before it.
        column::Values::Array(records)
            if let column::Values::SmallInt(fields) = &records.elements.values
                && let [element, position] = fields[records.range(row)] =>
        {
            put(&[2, SqlType::SmallInt.oid(), 2], out);
            out.extend(element.to_be_bytes());
            put(&[SqlType::Integer.oid(), 4, position as u32], out);
        }
        _ => {}
    }
}
