//! The order of `jsonb` values, in which an aggregate with `DISTINCT` lists them.
//!
//! It is null, strings, numbers, booleans, arrays, objects. Arrays and objects go by their number of
//! children first. As in PostgreSQL, an empty array that stands alone comes before everything.

use arrow::array::{Array, AsArray};
use freshet_types::Result;

use super::document;
use super::scan::Json;
use crate::postgres::builtin::apply;
use crate::postgres::{Operand, arrays};

/// An array of `jsonb` with its elements in order, and NULL last.
pub fn sorted(array: Operand) -> Result<Operand> {
    let (array, ty) = array.settle()?;
    apply("jsonb_sort", [Operand::Typed(array, ty.clone())], ty, |columns| {
        let lists = columns[0].as_list::<i32>();
        let (documents, mut keys, mut ends) = (lists.values(), Vec::new(), vec![0]);
        for at in 0..documents.len() {
            match documents.is_valid(at).then(|| document(documents, at)) {
                None => keys.push(u8::MAX),
                Some(Json("[]")) => {}
                Some(value) => put_key(value, &mut keys)?,
            }
            ends.push(keys.len());
        }
        arrays::gather(&[documents], lists.len(), lists.nulls().cloned(), |row, picks| {
            let start = picks.len();
            picks.extend(arrays::extent(lists, row).map(|at| (0, at)));
            picks[start..].sort_by_key(|&(_, at)| &keys[ends[at]..ends[at + 1]]);
        })
    })
}

/// Appends bytes that sort as `value` does, and that begin no other value's.
fn put_key(value: Json, out: &mut Vec<u8>) -> Result<()> {
    match value.0.as_bytes().first() {
        Some(b'n') => out.push(0),
        Some(b'"') => {
            out.push(1);
            out.extend(value.text()?.unwrap_or_default().bytes().chain([0]));
        }
        Some(b'f') => out.push(4),
        Some(b't') => out.push(5),
        Some(b'[' | b'{') => {
            out.push(if value.is_array() { 6 } else { 7 });
            out.extend((value.children().count() as u32).to_be_bytes());
            for (name, child) in value.children() {
                name.into_iter().chain([child]).try_for_each(|part| put_key(part, out))?;
            }
        }
        _ => put_number(value.0, out),
    }
    Ok(())
}

/// The normal form of a number has no exponent, no needless zero in front, and no -0.
fn put_number(number: &str, out: &mut Vec<u8>) {
    let unsigned = number.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let (kind, flip) = if unsigned.len() < number.len() { (2, u8::MAX) } else { (3, 0) };
    let digits = whole.bytes().chain(fraction.trim_end_matches('0').bytes());
    let magnitude = (whole.len() as u32).to_be_bytes().into_iter().chain(digits).chain([0]);
    out.push(kind);
    out.extend(magnitude.map(|byte| byte ^ flip));
}
