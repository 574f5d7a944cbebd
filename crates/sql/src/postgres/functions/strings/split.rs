//! `string_to_array`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListArray, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use freshet_types::Result;
use freshet_types::SqlType::Text;

use crate::postgres::Operand;
use crate::postgres::builtin::{apply, check_text_size, strings, text_arrays};
use crate::postgres::types::array_of;

/// `string_to_array(text, delimiter [, what stands for NULL])`. With a NULL delimiter, each
/// character is an element.
pub fn to_array(arguments: Vec<Operand>) -> Result<Operand> {
    apply("string_to_array", arguments, array_of(Text)?, |columns| {
        if let [texts, delimiters] = columns
            && let Some(delimiter) = one_byte(strings(delimiters))
        {
            return split_at_byte(strings(texts), delimiter);
        }
        text_arrays(&columns[..1], |row, parts| {
            let given = |at| columns.get(at).filter(|it: &&ArrayRef| it.is_valid(row));
            let [delimiter, null] = [1, 2].map(|at| given(at).map(|it| strings(it).value(row)));
            let mut append = |part| parts.append_option(Some(part).filter(|it| Some(*it) != null));
            match (strings(&columns[0]).value(row), delimiter) {
                ("", _) => {}
                (text, None) => text.split_inclusive(|_| true).for_each(append),
                (text, Some("")) => append(text),
                (text, Some(delimiter)) => text.split(delimiter).for_each(append),
            }
            Ok(true)
        })
    })
}

/// The byte that every row consists of, if there is one.
fn one_byte(column: &StringArray) -> Option<u8> {
    let is_short = column.null_count() == 0 && column.offsets().lengths().all(|length| length == 1);
    let (first, rest) = bytes(column).split_first().filter(|_| is_short)?;
    rest.iter().all(|byte| byte == first).then_some(*first)
}

fn bytes(column: &StringArray) -> &[u8] {
    let offsets = column.value_offsets();
    &column.value_data()[offsets[0] as usize..offsets[column.len()] as usize]
}

/// Words are too short for a search to pay, and their lengths too random for a branch. So every
/// byte is written to the output, and every position as an end; only the cursors differ.
fn split_at_byte(texts: &StringArray, delimiter: u8) -> Result<ArrayRef> {
    let all = bytes(texts);
    check_text_size(all.len())?;
    let in_block = |block: &[u8]| block.iter().map(|&it| u8::from(it == delimiter)).sum::<u8>();
    let delimiters: usize = all.chunks(128).map(|block| usize::from(in_block(block))).sum();
    let (mut kept, mut length) = (vec![0; all.len()], 0);
    let (mut ends, mut parts) = (vec![0; 1 + delimiters + texts.len()], 0);
    let mut rows = Vec::with_capacity(1 + texts.len());
    rows.push(0);
    for text in texts {
        if let Some(text) = text.filter(|text| !text.is_empty()) {
            for &byte in text.as_bytes() {
                (kept[length], ends[parts + 1]) = (byte, length as i32);
                length += usize::from(byte != delimiter);
                parts += usize::from(byte == delimiter);
            }
            parts += 1;
            ends[parts] = length as i32;
        }
        rows.push(parts as i32);
    }
    kept.truncate(length);
    ends.truncate(1 + parts);
    let parts = StringArray::try_new(OffsetBuffer::new(ends.into()), kept.into(), None)?;
    let (part, rows) =
        (Field::new_list_field(DataType::Utf8, true), OffsetBuffer::new(rows.into()));
    Ok(Arc::new(ListArray::try_new(part.into(), rows, Arc::new(parts), texts.nulls().cloned())?))
}
