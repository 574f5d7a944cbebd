//! Entries: the arguments of an aggregate and its `ORDER BY`, as one `bytea` that sorts as they do.
//!
//! With these, `first` is a `min`, and every aggregate that needs an order works on plain bytes,
//! in the same way in a view as in an ad hoc query. A row that the aggregate skips has NULL for its
//! entry, so a NULL *value* can still be kept.
//!
//! An entry is on disk. It is the *order*, the row encoding of the values, and the length of that
//! in four little-endian bytes. The order ends with the values, so that they break ties.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryBuilder, new_null_array};
use arrow::compute::SortOptions;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use freshet_types::{Error, Packed, Result, SqlType, conform, key, row};

use crate::postgres::builtin::apply;
use crate::postgres::room::check_column;
use crate::postgres::{Operand, render};
use crate::stream::SortColumn;

/// The name of the function that makes entries.
pub(in crate::postgres) const ENTRY: &str = "entry";

/// One key of an aggregate's `ORDER BY`.
pub(crate) type OrderKey = (Operand, SortOptions);

/// What an entry keeps of its first value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keeps {
    /// The value, even if it is NULL.
    Nulls,
    /// The value; NULL has no entry.
    Values,
    /// The same bytes for all values that are equal, as 0 and -0 are; NULL has no entry.
    Equals,
}

/// The entry of each row.
pub(super) fn entries(values: Vec<Operand>, order: Vec<OrderKey>, keeps: Keeps) -> Result<Operand> {
    let small = |number: i16| Operand::constant(number, SqlType::SmallInt);
    let mut arguments = vec![small(keeps as i16), small(values.len() as i16)];
    let width = values.len();
    arguments.extend(values);
    let mut options = Vec::new();
    for (key, by) in order {
        arguments.extend([key, small(i16::from(by.descending) + 2 * i16::from(by.nulls_first))]);
        options.push(by);
    }
    // The constants are there because a function is identified by its name and arguments.
    apply(ENTRY, arguments, SqlType::Bytea, move |columns| {
        let stored = |column: &ArrayRef| conform(column, &SqlType::from_arrow(column.data_type())?);
        let (values, keys) = columns[2..].split_at(width);
        let values = values.iter().map(stored).collect::<Result<_>>()?;
        let keys = keys.iter().step_by(2).map(stored).collect::<Result<_>>()?;
        encode(values, keys, &options, keeps)
    })
}

fn encode(
    mut values: Vec<ArrayRef>,
    keys: Vec<ArrayRef>,
    options: &[SortOptions],
    keeps: Keeps,
) -> Result<ArrayRef> {
    let count = values[0].len();
    let keys = keys.into_iter().map(|key| key::encode(&[key], count));
    let (keys, ties) = (keys.collect::<Result<Vec<_>>>()?, key::encode(&values, count)?);
    if keeps == Keeps::Equals {
        let types: Vec<_> = values.iter().map(|value| value.data_type().clone()).collect();
        values = key::decode(&types, ties.iter())?;
    }
    let rows = row::encode(&values, count)?;
    let size = keys.iter().chain([&ties, &rows]).map(Packed::byte_len).sum::<usize>() + 4 * count;
    check_column(size)?;

    let (mut column, mut entry) = (BinaryBuilder::with_capacity(count, size), Vec::new());
    for at in 0..count {
        if keeps != Keeps::Nulls && values[0].is_null(at) {
            column.append_null();
            continue;
        }
        entry.clear();
        for (keys, &SortOptions { descending, nulls_first }) in keys.iter().zip(options) {
            SortColumn { column: 0, descending, nulls_first }.put_key(keys.get(at), &mut entry);
        }
        entry.extend_from_slice(ties.get(at));
        put_row(rows.get(at), &mut entry);
        column.append_value(&entry);
    }
    Ok(Arc::new(column.finish()))
}

/// Ends an entry.
pub(super) fn put_row(row: &[u8], entry: &mut Vec<u8>) {
    entry.extend_from_slice(row);
    entry.extend_from_slice(&(row.len() as u32).to_le_bytes());
}

/// The order of an entry, and the row encoding of its values.
pub(super) fn split_entry(entry: &[u8]) -> Result<(&[u8], &[u8])> {
    let parts = entry.split_last_chunk().and_then(|(rest, length)| {
        rest.split_at_checked(rest.len().checked_sub(u32::from_le_bytes(*length) as usize)?)
    });
    parts.ok_or_else(|| Error::corrupt("an aggregate's entry is too short"))
}

/// The one value in each of `entries`.
pub(super) fn value(entries: Operand, ty: SqlType) -> Result<Operand> {
    let data_type = ty.arrow();
    apply("value", [entries], ty, move |columns| {
        let null = row::encode(&[new_null_array(&data_type, 1)], 1)?;
        let rows = columns[0].as_binary::<i32>().iter();
        let rows = rows.map(|entry| entry.map_or(Ok(null.get(0)), |it| Ok(split_entry(it)?.1)));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        Ok(row::decode(std::slice::from_ref(&data_type), rows)?.remove(0))
    })
}

/// The `arguments` of [`ENTRY`] as they were written inside the aggregate's parentheses.
pub(in crate::postgres) fn render_entry(arguments: &[Expr]) -> Option<String> {
    let small = |argument: &Expr| match argument.as_literal()? {
        ScalarValue::Int16(number) => usize::try_from((*number)?).ok(),
        _ => None,
    };
    let (values, order) = arguments.get(2..)?.split_at_checked(small(&arguments[1])?)?;
    let mut text = values.iter().map(render).collect::<Vec<_>>().join(", ");
    for (at, key) in order.chunks_exact(2).enumerate() {
        let direction = ["", " DESC NULLS LAST", " NULLS FIRST", " DESC"].get(small(&key[1])?)?;
        text +=
            &format!("{} {}{direction}", if at == 0 { " ORDER BY" } else { "," }, render(&key[0]));
    }
    Some(text)
}
