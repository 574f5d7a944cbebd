//! Making JSON of SQL values: `to_json`, `json_build_object`, `json_agg` and their kin, with the
//! spaces that PostgreSQL puts in each. The `jsonb` forms are casts of these.

use arrow::array::{Array, ArrayRef, AsArray, ListArray};
use freshet_types::SqlType::{self, Json, Jsonb, Text, Timestamp, TimestampTz};
use freshet_types::text::{self, Zone};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::BinaryOperator;

use super::{extract, invalid};
use crate::postgres::datetime::apply_in_zone;
use crate::postgres::functions::no_function;
use crate::postgres::kernel::strict_text;
use crate::postgres::room::check_value;
use crate::postgres::{Coercion, Operand, arrays};

/// `name(arguments)`, if it is one of the JSON functions that take any type or number of them.
pub fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
    let ty = if name.contains("jsonb") { Jsonb } else { Json };
    let is_array = |operand: &Operand| matches!(operand.ty(), Some(SqlType::Array(_)));
    let json = match (name, arguments) {
        ("to_json" | "to_jsonb", [Operand::Literal(_)]) => {
            let message = "could not determine polymorphic type because input has type unknown";
            Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                .with_hint("Cast it, as in 'a'::text."))
        }
        ("to_json" | "to_jsonb", [_]) => to_json(arguments),
        ("array_to_json", [array]) if is_array(array) => to_json(arguments),
        ("json_build_array" | "jsonb_build_array", _) => build_array(arguments),
        ("json_build_object" | "jsonb_build_object", _) => build_object(arguments),
        (
            "json_extract_path"
            | "jsonb_extract_path"
            | "json_extract_path_text"
            | "jsonb_extract_path_text",
            [whole, steps @ ..],
        ) if !steps.is_empty()
            && whole.converts_to(&ty, Coercion::Implicit)
            && steps.iter().all(|step| step.converts_to(&Text, Coercion::Implicit)) =>
        {
            let as_text = name.ends_with("_text");
            let operator =
                if as_text { BinaryOperator::HashLongArrow } else { BinaryOperator::HashArrow };
            let path = arrays::construct(steps.to_vec(), Some(&Text));
            return Some(
                path.and_then(|path| extract(whole.clone().coerce(&ty)?, &operator, path)),
            );
        }
        _ => return None,
    };
    Some(json.and_then(|json| json.cast(&ty, Coercion::Explicit)))
}

/// `json_agg(value)`, `json_object_agg(key, value)` or their `jsonb` forms, given `array_agg`.
pub fn aggregate(
    name: &str,
    arguments: &[Operand],
    array_agg: impl FnOnce(Operand) -> Result<Operand>,
) -> Result<Operand> {
    let ty = if name.starts_with("jsonb") { Jsonb } else { Json };
    let (item, [open, separator, close]) = match (name.contains("object"), arguments) {
        (false, [array]) if matches!(array.ty(), Some(SqlType::Array(_))) => {
            (to_json(arguments)?, ["[", ", \n ", "]"])
        }
        (false, [value]) => (value.clone(), ["[", ", ", "]"]),
        (true, [_, _]) => (member(arguments)?, ["{ ", ", ", " }"]),
        _ => return Err(no_function(name, arguments)),
    };
    let element = item.ty().cloned().unwrap_or(Text);
    let name = if open == "[" { "json_agg" } else { "json_object_agg" };
    let arguments = [array_agg(item)?, Operand::text(separator)];
    let json = apply_in_zone(name, arguments, Json, move |columns, zone| {
        let lists = columns[0].as_list::<i32>();
        let items = Values::new(lists.values(), &element, zone.rules)?;
        strict_text(lists.len(), columns, |row, out| {
            out.extend_from_slice(open.as_bytes());
            for (written, at) in arrays::extent(lists, row).enumerate() {
                if open != "[" && items.column.is_null(at) {
                    return Err(invalid("field name must not be null"));
                }
                // A NULL among arrays gets no line of its own.
                let separator = if items.column.is_null(at) { ", " } else { separator };
                out.extend_from_slice(if written > 0 { separator.as_bytes() } else { b"" });
                items.write(at, out);
            }
            out.extend_from_slice(close.as_bytes());
            Ok(true)
        })
    })?;
    json.cast(&ty, Coercion::Explicit)
}

/// Calls `write` with a writer for each argument and a row, and takes what it writes as `json`.
fn writing(
    name: &'static str,
    arguments: &[Operand],
    write: impl Fn(&[Values], usize, &mut Vec<u8>) -> Result<bool> + Send + Sync + 'static,
) -> Result<Operand> {
    let types: Vec<_> = arguments.iter().map(|it| it.ty().cloned().unwrap_or(Text)).collect();
    apply_in_zone(name, arguments.to_vec(), Json, move |columns, zone| {
        let values = columns.iter().zip(&types).map(|(it, ty)| Values::new(it, ty, zone.rules));
        let values: Vec<_> = values.collect::<Result<_>>()?;
        strict_text(columns[0].len(), &[], |row, out| write(&values, row, out))
    })
}

fn to_json(arguments: &[Operand]) -> Result<Operand> {
    writing("to_json", arguments, |values, row, out| {
        values[0].write(row, out);
        Ok(values[0].column.is_valid(row))
    })
}

fn build_array(arguments: &[Operand]) -> Result<Operand> {
    if arguments.is_empty() {
        return Ok(Operand::constant("[]", Json));
    }
    writing("json_build_array", arguments, |values, row, out| {
        for (at, value) in values.iter().enumerate() {
            out.extend_from_slice(if at == 0 { b"[" } else { b", " });
            value.write(row, out);
            check_value(out.len())?;
        }
        out.push(b']');
        Ok(true)
    })
}

fn build_object(arguments: &[Operand]) -> Result<Operand> {
    if arguments.is_empty() {
        return Ok(Operand::constant("{}", Json));
    }
    if arguments.len() % 2 == 1 {
        return Err(invalid("argument list must have even number of elements")
            .with_hint("Give keys and values in turn."));
    }
    arguments.iter().step_by(2).try_for_each(check_key)?;
    writing("json_build_object", arguments, |values, row, out| {
        for (at, pair) in values.chunks(2).enumerate() {
            out.extend_from_slice(if at == 0 { b"{" } else { b", " });
            if !write_member(pair, row, out) {
                return Err(invalid("null value not allowed for object key"));
            }
            check_value(out.len())?;
        }
        out.push(b'}');
        Ok(true)
    })
}

/// The text of one member of an object, or NULL if the key is.
fn member(pair: &[Operand]) -> Result<Operand> {
    check_key(&pair[0])?;
    writing("json_member", pair, |pair, row, out| Ok(write_member(pair, row, out)))
}

fn check_key(key: &Operand) -> Result<()> {
    match key.ty() {
        Some(SqlType::Array(_) | Json | Jsonb) => {
            Err(invalid("key value must be scalar, not array, composite, or json"))
        }
        _ => Ok(()),
    }
}

/// Writes a key and a value, and tells whether the key is other than NULL.
fn write_member(pair: &[Values], row: usize, out: &mut Vec<u8>) -> bool {
    let start = out.len();
    pair[0].write(row, out);
    if out[start] != b'"' {
        out.insert(start, b'"');
        out.push(b'"');
    }
    out.extend_from_slice(b" : ");
    pair[1].write(row, out);
    pair[0].column.is_valid(row)
}

/// Writes the values of a column as `to_json` does. Unlike in the format `json`, timestamps follow
/// ISO 8601 to the letter and documents keep their line breaks.
struct Values<'a> {
    column: &'a ArrayRef,
    arrays: Option<&'a ListArray>,
    /// For the values, or the elements of arrays.
    scalars: text::Writer,
    scalar: SqlType,
}

impl<'a> Values<'a> {
    fn new(column: &'a ArrayRef, ty: &SqlType, zone: Zone) -> Result<Self> {
        let arrays = column.as_list_opt::<i32>().filter(|_| matches!(ty, SqlType::Array(_)));
        let scalars = text::Writer::new(arrays.map_or(column, ListArray::values), ty.scalar())?;
        Ok(Self { column, arrays, scalars: scalars.in_zone(zone), scalar: ty.scalar().clone() })
    }

    fn write(&self, row: usize, out: &mut Vec<u8>) {
        match self.arrays {
            None => self.write_scalar(row, out),
            Some(arrays) if arrays.is_null(row) => out.extend_from_slice(b"null"),
            Some(arrays) => {
                out.push(b'[');
                for (written, at) in arrays::extent(arrays, row).enumerate() {
                    out.extend((written > 0).then_some(b','));
                    self.write_scalar(at, out);
                }
                out.push(b']');
            }
        }
    }

    fn write_scalar(&self, at: usize, out: &mut Vec<u8>) {
        let start = out.len();
        match self.scalar {
            Json | Jsonb if !self.scalars.is_null(at) => return self.scalars.write(at, out),
            _ => self.scalars.write_json(at, out),
        }
        if matches!(self.scalar, Timestamp | TimestampTz)
            && let Some(space) = out[start..].iter().position(|byte| *byte == b' ')
        {
            out[start + space] = b'T';
            let end = out.len() - if out.ends_with(b" BC\"") { 4 } else { 1 };
            if matches!(out[end - 3], b'+' | b'-') {
                out.splice(end..end, *b":00");
            }
        }
    }
}
