//! `string_to_array`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListArray, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use freshet_types::Result;
use freshet_types::SqlType::Text;

use crate::postgres::Operand;
use crate::postgres::builtin::{apply, strings, text_arrays};
use crate::postgres::room::check_column;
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

/// Words are too short for a search to pay, and their lengths too random for a branch. So all
/// delimiters are found first, and a short word is copied as one block, whatever that drags along.
fn split_at_byte(texts: &StringArray, delimiter: u8) -> Result<ArrayRef> {
    const BLOCK: usize = 16;
    let all = bytes(texts);
    check_column(all.len())?;
    let delimiters = positions(all, delimiter);
    let (mut kept, mut length) = (vec![0; all.len() + BLOCK], 0);
    let mut ends = Vec::with_capacity(1 + delimiters.len() + texts.len());
    let mut rows = Vec::with_capacity(1 + texts.len());
    ends.push(0);
    rows.push(0);
    let (mut delimiters, mut start) = (delimiters.iter().map(|&at| at as usize).peekable(), 0);
    for (row, size) in texts.offsets().lengths().enumerate() {
        let (end, has_parts) = (start + size, size > 0 && texts.is_valid(row));
        while start <= end {
            let until = delimiters.next_if(|&at| at < end).unwrap_or(end);
            if has_parts {
                let (part, out) = (&all[start..until], &mut kept[length..]);
                match all[start..].first_chunk::<BLOCK>() {
                    Some(block) if part.len() <= BLOCK => out[..BLOCK].copy_from_slice(block),
                    _ => out[..part.len()].copy_from_slice(part),
                }
                length += part.len();
                ends.push(length as i32);
            }
            start = until + 1;
        }
        start = end;
        rows.push(ends.len() as i32 - 1);
    }
    kept.truncate(length);
    let parts = StringArray::try_new(OffsetBuffer::new(ends.into()), kept.into(), None)?;
    let (part, rows) =
        (Field::new_list_field(DataType::Utf8, true), OffsetBuffer::new(rows.into()));
    Ok(Arc::new(ListArray::try_new(part.into(), rows, Arc::new(parts), texts.nulls().cloned())?))
}

/// Where `sought` is in `bytes`, found eight bytes at a time.
fn positions(bytes: &[u8], sought: u8) -> Vec<u32> {
    const ONES: u64 = u64::MAX / 0xff;
    const LOW: u64 = ONES * 0x7f;
    let bits_of = |word: &[u8; 8]| {
        let differences = u64::from_le_bytes(*word) ^ (ONES * u64::from(sought));
        let zeros = !(((differences & LOW) + LOW) | differences | LOW);
        // This gathers the top bit of each byte.
        zeros.wrapping_mul(0x0002_0408_1020_4081) >> 56
    };
    let ((blocks, rest), mut found) = (bytes.as_chunks::<64>(), Vec::new());
    for (first, block) in (0..).step_by(64).zip(blocks) {
        let mut bits = block.as_chunks().0.iter().rfold(0, |bits, word| bits << 8 | bits_of(word));
        while bits != 0 {
            found.push(first + bits.trailing_zeros());
            bits &= bits - 1;
        }
    }
    let rest = (64 * blocks.len() as u32..).zip(rest);
    found.extend(rest.filter(|(_, byte)| **byte == sought).map(|(at, _)| at));
    found
}
