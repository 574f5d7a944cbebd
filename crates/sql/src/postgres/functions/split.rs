//! Cutting text at a delimiter: `split_part` and `string_to_array`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListArray, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use freshet_types::SqlType::{Integer, Text};
use freshet_types::text::Word;
use freshet_types::{Error, Result, SqlState};

use super::{Overload, kernel, rewrite};
use crate::postgres::Operand;
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{any_null, strings, text_arrays, values};
use crate::postgres::room::{check_column, check_elements};
use crate::postgres::types::array_of;

pub const FUNCTIONS: &[Overload] = &[
    kernel("split_part", &[Text, Text, Integer], Text, split_part),
    rewrite("string_to_array", &[Text, Text, Text], to_array).optional(1),
];

fn split_part(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, delimiters) = (strings(&columns[0]), strings(&columns[1]));
    let (positions, nulls) = (values::<i32>(&columns[2]), any_null(columns));
    let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(texts.len() + 1));
    ends.push(0);
    for (row, &position) in positions.iter().enumerate() {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            bytes.extend_from_slice(field(texts.value(row), delimiters.value(row), position)?);
        }
        ends.push(bytes.len() as i32);
    }
    Ok(Arc::new(StringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), nulls)?))
}

#[inline]
fn field<'a>(text: &'a str, delimiter: &str, position: i32) -> Result<&'a [u8]> {
    let skipped = position.unsigned_abs().saturating_sub(1) as usize;
    let found = match (delimiter.as_bytes(), position) {
        (_, 0) => {
            let message = "field position must not be zero";
            return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
        }
        (&[byte], 1..) => return Ok(between(text.as_bytes(), byte, skipped)),
        ([], _) => Some(text).filter(|_| skipped == 0),
        (_, 1..) => text.split(delimiter).nth(skipped),
        // Delimiters that overlap are found from the front, whichever end is counted from.
        _ => (text.split(delimiter).count().checked_sub(1 + skipped))
            .and_then(|skipped| text.split(delimiter).nth(skipped)),
    };
    Ok(found.unwrap_or_default().as_bytes())
}

/// The field after so many delimiters. It looks at eight bytes at a time, since fields are too short
/// for a search to pay for its start.
#[inline]
fn between(text: &[u8], delimiter: u8, skipped: usize) -> &[u8] {
    let (words, rest) = text.as_chunks::<{ Word::BYTES }>();
    let (mut start, mut seen) = (0, 0);
    let mut ends_field = |at: usize| {
        seen += 1;
        let field = (seen > skipped).then(|| &text[start..at]);
        start = at + 1;
        field
    };
    for (number, word) in words.iter().enumerate() {
        for at in Word::first(word).equal(delimiter) {
            if let Some(field) = ends_field(Word::BYTES * number + at) {
                return field;
            }
        }
    }
    let last = (text.len() - rest.len()..text.len()).filter(|&at| text[at] == delimiter);
    last.chain([text.len()]).find_map(ends_field).unwrap_or_default()
}

/// `string_to_array(text, delimiter [, what stands for NULL])`. With a NULL delimiter, each
/// character is an element.
fn to_array(arguments: Vec<Operand>) -> Result<Operand> {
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
        let (end, has_parts, before) = (start + size, size > 0 && texts.is_valid(row), ends.len());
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
        check_elements(ends.len() - before, ends.len() - 1)?;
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
    let bits_of = |word: &[u8; Word::BYTES]| Word::first(word).equal(sought).bits();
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
