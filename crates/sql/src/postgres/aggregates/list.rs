//! `array_agg` and `string_agg`, as functions of a group's list.
//!
//! A list is the row encoding of each value, after its length in four little-endian bytes. No list
//! is empty, so the empty string stands for one that is too long for a view.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryBuilder, ListArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Field};
use freshet_types::{Error, Result, SqlState, SqlType, row};

use super::composed::Written;
use super::entry::{Keeps, entries, split_entry};
use super::summary::Summary;
use crate::postgres::builtin::apply;
use crate::postgres::functions::no_function;
use crate::postgres::room::{check_column, check_value};
use crate::postgres::types::array_of;
use crate::postgres::{Coercion, Operand, json};

/// The longest list in a view, where each change to a group writes all of its list anew.
pub const MAX_LIST_BYTES: i64 = 1 << 20;

/// Makes a list of entries that come in order.
pub struct ListWriter<'a> {
    list: &'a mut Vec<u8>,
    /// With `DISTINCT`, the order of the last entry. Equal values may differ in their rows.
    last: Option<&'a [u8]>,
}

impl<'a> ListWriter<'a> {
    /// Appends to `list`.
    pub fn new(list: &'a mut Vec<u8>, is_distinct: bool) -> Self {
        Self { list, last: is_distinct.then_some(&[]) }
    }

    /// The bytes that one copy of an entry adds to a list.
    pub fn size(entry: &[u8]) -> Result<i64> {
        Ok(4 + split_entry(entry)?.1.len() as i64)
    }

    /// Adds copies of the next entry.
    pub fn push(&mut self, entry: &'a [u8], mut copies: i64) -> Result<()> {
        let (order, row) = split_entry(entry)?;
        if let Some(last) = &mut self.last {
            copies = i64::from(std::mem::replace(last, order) != order);
        }
        for _ in 0..copies {
            self.list.extend_from_slice(&(row.len() as u32).to_le_bytes());
            self.list.extend_from_slice(row);
        }
        Ok(())
    }
}

/// The rows of all `lists`, and where those of each begin.
pub(super) fn rows(lists: &ArrayRef) -> Result<(Vec<&[u8]>, OffsetBuffer<i32>)> {
    let (mut rows, mut offsets) = (Vec::new(), vec![0]);
    for list in lists.as_binary::<i32>() {
        if list.is_some_and(<[u8]>::is_empty) {
            let message = format!("a group's values take more than {MAX_LIST_BYTES} bytes");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(
                "Make the groups smaller, or aggregate in the query that reads the view.",
            ));
        }
        let mut rest = list.unwrap_or_default();
        while let Some((length, after)) = rest.split_first_chunk() {
            let parts = after.split_at_checked(u32::from_le_bytes(*length) as usize);
            let (row, after) = parts.ok_or_else(|| Error::corrupt("a list ends early"))?;
            rows.push(row);
            rest = after;
        }
        offsets.push(rows.len() as i32);
    }
    Ok((rows, OffsetBuffer::new(offsets.into())))
}

impl Written {
    pub(crate) fn array_agg(&self, value: Operand) -> Result<Operand> {
        let (value, ty) = value.settle()?;
        let keeps = if self.ignores_nulls { Keeps::Values } else { Keeps::Nulls };
        let list = self.list(vec![Operand::Typed(value, ty.clone())], keeps)?;
        let element = ty.arrow();
        // Entries have documents in the order of their text.
        let is_misordered = self.is_distinct && ty == SqlType::Jsonb;
        let array = apply("array_agg", [list], array_of(ty)?, move |columns| {
            let (rows, offsets) = rows(&columns[0])?;
            let values = row::decode(std::slice::from_ref(&element), rows)?.remove(0);
            let field = Arc::new(Field::new_list_field(element.clone(), true));
            Ok(Arc::new(ListArray::try_new(field, offsets, values, columns[0].nulls().cloned())?))
        })?;
        if is_misordered { json::sorted(array) } else { Ok(array) }
    }

    pub(super) fn json_agg(&self, name: &str) -> Result<Operand> {
        // Arrays and pairs are listed as their JSON, but `DISTINCT` orders them as they were.
        let mut call = self.clone();
        let is_plain =
            matches!(&self.arguments[..], [it] if !matches!(it.ty(), Some(SqlType::Array(_))));
        if self.is_distinct && self.order.is_empty() && !is_plain {
            let ascending = SortOptions::default().nulls_last();
            call.order.extend(self.arguments.iter().map(|it| (it.clone(), ascending)));
        }
        json::aggregate(name, &self.arguments, |item| call.array_agg(item))
    }

    pub(super) fn string_agg(&self, value: &Operand, separator: &Operand) -> Result<Operand> {
        let ty = if value.ty() == Some(&SqlType::Bytea) { SqlType::Bytea } else { SqlType::Text };
        if ![value, separator].iter().all(|it| it.converts_to(&ty, Coercion::Implicit)) {
            return Err(no_function("string_agg", &self.arguments));
        }
        let values = vec![value.clone().coerce(&ty)?, separator.clone().coerce(&ty)?];
        let types = [ty.arrow(), ty.arrow()];
        apply("string_agg", [self.list(values, Keeps::Values)?], ty, move |columns| {
            let (rows, offsets) = rows(&columns[0])?;
            let parts = row::decode(&types, rows)?;
            let parts = [cast(&parts[0], &DataType::Binary)?, cast(&parts[1], &DataType::Binary)?];
            let [values, separators] = [0, 1].map(|part| parts[part].as_binary::<i32>());
            let (mut joined, mut text) = (BinaryBuilder::new(), Vec::new());
            for bounds in offsets.windows(2) {
                let rows = bounds[0] as usize..bounds[1] as usize;
                text.clear();
                for row in rows.clone() {
                    if row > rows.start && separators.is_valid(row) {
                        text.extend_from_slice(separators.value(row));
                    }
                    text.extend_from_slice(values.value(row));
                    check_value(text.len())?;
                }
                check_column(joined.values_slice().len() + text.len())?;
                joined.append_option((!rows.is_empty()).then_some(&text));
            }
            Ok(cast(&joined.finish(), &types[0])?)
        })
    }

    pub(super) fn list(&self, values: Vec<Operand>, keeps: Keeps) -> Result<Operand> {
        let is_ordered = self.is_distinct || !self.order.is_empty();
        let summary = if is_ordered { Summary::List } else { Summary::Bag };
        self.summarize(summary, entries(values, self.order.clone(), keeps)?)
    }
}
