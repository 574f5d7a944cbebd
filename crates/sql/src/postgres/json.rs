//! Taking JSON apart: `->`, `->>`, `#>` and `#>>`.
//!
//! Both `json` and `jsonb` are text, the latter in normal form, and any part of a normal form is in
//! normal form too. So a part is found without building a tree, and copied as it stands.

use std::fmt;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use freshet_types::{Result, SqlType};
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use sqlparser::ast::BinaryOperator;

use super::builtin::{apply, strict_text, strings};
use super::operators::no_operator;
use super::types::is_integer;
use super::{Coercion, Operand};

/// `document <operator> selector`.
pub(super) fn extract(
    document: Operand,
    operator: &BinaryOperator,
    selector: Operand,
) -> Result<Operand> {
    let step = if selector.ty().is_some_and(is_integer) { SqlType::Integer } else { SqlType::Text };
    let path = SqlType::Array(Box::new(SqlType::Text));
    let (symbol, ty, as_text) = match operator {
        BinaryOperator::Arrow => ("->", step, false),
        BinaryOperator::LongArrow => ("->>", step, true),
        BinaryOperator::HashArrow => ("#>", path, false),
        _ => ("#>>", path, true),
    };
    if !selector.converts_to(&ty, Coercion::Implicit) {
        return Err(no_operator(&document, symbol, &selector));
    }
    let result = document.ty().filter(|_| !as_text).cloned().unwrap_or(SqlType::Text);
    apply(symbol, [document, selector.coerce(&ty)?], result, move |columns| {
        strict_text(columns[0].len(), columns, |row, out| {
            let part = select(strings(&columns[0]).value(row), &columns[1], row);
            Ok(part.and_then(|part| write(part, as_text, out)).is_some())
        })
    })
}

fn select<'a>(document: &'a str, selectors: &ArrayRef, row: usize) -> Option<&'a str> {
    if let Some(keys) = selectors.as_string_opt::<i32>() {
        return Step { key: Some(keys.value(row)), index: None }.take(document);
    }
    if let Some(indexes) = selectors.as_primitive_opt::<Int32Type>() {
        return Step { key: None, index: Some(indexes.value(row)) }.take(document);
    }
    let paths = selectors.as_list::<i32>();
    let (keys, offsets) = (strings(paths.values()), paths.value_offsets());
    (offsets[row] as usize..offsets[row + 1] as usize).try_fold(document.trim(), |part, at| {
        let key = keys.is_valid(at).then(|| keys.value(at))?;
        Step { key: Some(key), index: key.parse().ok() }.take(part)
    })
}

fn write(part: &str, as_text: bool, out: &mut Vec<u8>) -> Option<()> {
    match kind(part) {
        "null" if as_text => return None,
        "string" if as_text && part.contains('\\') => {
            out.extend_from_slice(serde_json::from_str::<String>(part).ok()?.as_bytes());
        }
        "string" if as_text => out.extend_from_slice(part.trim_matches('"').as_bytes()),
        _ => out.extend_from_slice(part.as_bytes()),
    }
    Some(())
}

/// What `json_typeof` calls a valid document.
pub(super) fn kind(document: &str) -> &'static str {
    match document.trim_start().as_bytes().first() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

/// One step into a document: by `key` if it is an object, by `index` if it is an array.
#[derive(Clone, Copy)]
struct Step<'k> {
    key: Option<&'k str>,
    index: Option<i32>,
}

impl Step<'_> {
    fn take(mut self, document: &str) -> Option<&str> {
        if let Some(from_end @ ..0) = self.index
            && kind(document) == "array"
        {
            self.index = Some(from_end.checked_add(array_length(document)?)?);
        }
        let part = serde_json::Deserializer::from_str(document).deserialize_any(self);
        Some(part.ok()??.get())
    }
}

/// How many elements a document has, if it is an array.
pub(super) fn array_length(document: &str) -> Option<i32> {
    // A vector of things without size allocates nothing.
    let elements: Vec<serde::de::IgnoredAny> = serde_json::from_str(document).ok()?;
    elements.len().try_into().ok()
}

impl<'de> Visitor<'de> for Step<'_> {
    type Value = Option<&'de RawValue>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        let mut found = None;
        while let Some((matches, value)) =
            members.next_entry_seed(IsKey(self.key), std::marker::PhantomData)?
        {
            found = if matches { Some(value) } else { found };
        }
        Ok(found)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Self::Value, A::Error> {
        let (mut found, mut index) = (None, 0);
        while let Some(value) = elements.next_element()? {
            found = if Some(index) == self.index { Some(value) } else { found };
            index += 1;
        }
        Ok(found)
    }
}

/// Compares a member's key with the one wanted, without copying it.
struct IsKey<'k>(Option<&'k str>);

impl<'de> DeserializeSeed<'de> for IsKey<'_> {
    type Value = bool;

    fn deserialize<D: Deserializer<'de>>(self, key: D) -> Result<bool, D::Error> {
        key.deserialize_str(self)
    }
}

impl Visitor<'_> for IsKey<'_> {
    type Value = bool;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_str<E>(self, key: &str) -> Result<bool, E> {
        Ok(self.0 == Some(key))
    }
}
