//! What a `jsonb` value holds: `@>`, `<@`, `?`, `?|` and `?&`, under the names of their functions.

use arrow::array::ArrayRef;
use freshet_types::Result;
use freshet_types::SqlType::{Boolean, Jsonb, Text};

use super::{Json, document, kind, texts};
use crate::postgres::functions::{Overload, kernel};
use crate::postgres::kernel::{strict_bool, strings};

pub const FUNCTIONS: &[Overload] = &[
    kernel("jsonb_contains", &[Jsonb, Jsonb], Boolean, |columns| containment(columns, [0, 1])),
    kernel("jsonb_contained", &[Jsonb, Jsonb], Boolean, |columns| containment(columns, [1, 0])),
    kernel("jsonb_exists", &[Jsonb, Text], Boolean, |columns| {
        let names = strings(&columns[1]);
        strict_bool(columns, |row| Ok(has(document(&columns[0], row), names.value(row))))
    }),
    kernel("jsonb_exists_any", &[Jsonb, Text], Boolean, |columns| {
        strict_bool(columns, |row| {
            Ok(texts(&columns[1], row).flatten().any(|name| has(document(&columns[0], row), name)))
        })
    })
    .with_array_at(1),
    kernel("jsonb_exists_all", &[Jsonb, Text], Boolean, |columns| {
        strict_bool(columns, |row| {
            Ok(texts(&columns[1], row).flatten().all(|name| has(document(&columns[0], row), name)))
        })
    })
    .with_array_at(1),
];

/// Whether `name` is a key of an object, a string in an array, or the value itself.
fn has(whole: Json, name: &str) -> bool {
    whole.is_string(name)
        || whole.children().any(|(key, value)| key.unwrap_or(value).is_string(name))
}

fn containment(columns: &[ArrayRef], sides: [usize; 2]) -> Result<ArrayRef> {
    strict_bool(columns, |row| {
        let [whole, part] = sides.map(|side| document(&columns[side], row));
        // Only at the top does an array contain a bare scalar.
        Ok(match whole.is_array() && part.is_scalar() {
            true => whole.children().any(|(_, element)| contains(element, part)),
            false => contains(whole, part),
        })
    })
}

/// It recurses no deeper than a document may nest. Equal keys are written alike in normal form.
fn contains(whole: Json, part: Json) -> bool {
    match kind(part.0) {
        own if own != kind(whole.0) => false,
        "object" | "array" => part.children().all(|(name, wanted)| {
            let name = name.map(|name| name.0);
            whole.children().any(|(key, it)| key.map(|key| key.0) == name && contains(it, wanted))
        }),
        "number" => significant(whole.0) == significant(part.0),
        _ => whole.0 == part.0,
    }
}

fn significant(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}
