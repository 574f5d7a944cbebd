//! Making one document of another: `||`, `-`, `#-`, `jsonb_set`, `jsonb_insert`, `_strip_nulls` and
//! `jsonb_pretty`. Each recurses no deeper than a document may nest.

use arrow::array::{Array, ArrayRef, AsArray};
use freshet_types::SqlType::{self, Boolean, Integer, Jsonb, Text};
use freshet_types::text::{check_json_depth, write_json_string};
use freshet_types::{Error, Result, SqlState};

use super::{Json, document, invalid, normalized, texts};
use crate::postgres::functions::{Overload, kernel};
use crate::postgres::kernel::{strict_text, strings, values};
use crate::postgres::room::check_value;

pub const FUNCTIONS: &[Overload] = &[
    kernel("jsonb_concat", &[Jsonb, Jsonb], Jsonb, concatenate),
    kernel("jsonb_delete", &[Jsonb, Text], Jsonb, |columns| {
        delete(columns, |row, _, name| name.is_string(strings(&columns[1]).value(row)))
    }),
    kernel("jsonb_delete", &[Jsonb, Text], Jsonb, |columns| {
        delete(columns, |row, _, name| {
            texts(&columns[1], row).flatten().any(|it| name.is_string(it))
        })
    })
    .with_array_at(1),
    kernel("jsonb_delete", &[Jsonb, Integer], Jsonb, delete_element),
    kernel("jsonb_delete_path", &[Jsonb, Text], Jsonb, |columns| {
        at_path(columns, |_| Edit::Delete)
    })
    .with_array_at(1),
    kernel("jsonb_set", &[Jsonb, Text, Jsonb], Jsonb, set).with_array_at(1),
    kernel("jsonb_set", &[Jsonb, Text, Jsonb, Boolean], Jsonb, set).with_array_at(1),
    kernel("jsonb_insert", &[Jsonb, Text, Jsonb], Jsonb, insert).with_array_at(1),
    kernel("jsonb_insert", &[Jsonb, Text, Jsonb, Boolean], Jsonb, insert).with_array_at(1),
    kernel("json_strip_nulls", &[SqlType::Json], SqlType::Json, stripped),
    kernel("jsonb_strip_nulls", &[Jsonb], Jsonb, |columns| normalized(&stripped(columns)?)),
    kernel("jsonb_pretty", &[Jsonb], Text, |columns| {
        each(columns, |_, whole, out| pretty(whole, 0, out))
    }),
];

/// A column of what `write(row, document, out)` makes of the documents in the first.
fn each(
    columns: &[ArrayRef],
    mut write: impl FnMut(usize, Json, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    strict_text(columns[0].len(), columns, |row, out| {
        write(row, document(&columns[0], row), out).map(|()| true)
    })
}

/// Starts a child of the object or array that `out` has open.
fn begin(key: Option<Json>, out: &mut Vec<u8>) {
    if !matches!(out.last(), Some(b'{' | b'[')) {
        out.push(b',');
    }
    if let Some(key) = key {
        out.extend_from_slice(key.0.as_bytes());
        out.push(b':');
    }
}

fn put(key: Option<Json>, value: Json, out: &mut Vec<u8>) {
    begin(key, out);
    out.extend_from_slice(value.0.as_bytes());
}

fn brackets(is_object: bool) -> [u8; 2] {
    if is_object { *b"{}" } else { *b"[]" }
}

/// Two objects merge. Anything else makes an array, in which what is not one is a single element.
fn concatenate(columns: &[ArrayRef]) -> Result<ArrayRef> {
    normalized(&each(columns, |row, left, out| {
        let right = document(&columns[1], row);
        let merges = left.is_object() && right.is_object();
        let [open, close] = brackets(merges);
        out.push(open);
        for side in [left, right] {
            match merges || side.is_array() {
                true => side.children().for_each(|(key, value)| put(key, value, out)),
                false => put(None, side, out),
            }
        }
        out.push(close);
        Ok(())
    })?)
}

/// Leaves out the children for which `is_unwanted(row, index, key or element)`.
fn delete(
    columns: &[ArrayRef],
    is_unwanted: impl Fn(usize, i64, Json) -> bool,
) -> Result<ArrayRef> {
    normalized(&each(columns, |row, whole, out| {
        if whole.is_scalar() {
            return Err(invalid("cannot delete from scalar"));
        }
        let [open, close] = brackets(whole.is_object());
        out.push(open);
        for (index, (key, value)) in (0..).zip(whole.children()) {
            if !is_unwanted(row, index, key.unwrap_or(value)) {
                put(key, value, out);
            }
        }
        out.push(close);
        Ok(())
    })?)
}

fn delete_element(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let indexes = values::<i32>(&columns[1]);
    let position = |row| match document(&columns[0], row) {
        _ if columns.iter().any(|column| column.is_null(row)) => Ok(0),
        whole if whole.is_object() => Err(invalid("cannot delete from object using integer index")),
        whole => Ok(whole.position(indexes[row])),
    };
    let positions: Vec<_> = (0..indexes.len()).map(position).collect::<Result<_>>()?;
    delete(columns, |row, index, _| index == positions[row])
}

/// What happens at the end of a path.
#[derive(Clone, Copy)]
enum Edit<'a> {
    Delete,
    Set { value: Json<'a>, creates: bool },
    Insert { value: Json<'a>, after: bool },
}

fn set(columns: &[ArrayRef]) -> Result<ArrayRef> {
    at_path(columns, |row| Edit::Set {
        value: document(&columns[2], row),
        creates: columns.get(3).is_none_or(|flags| flags.as_boolean().value(row)),
    })
}

fn insert(columns: &[ArrayRef]) -> Result<ArrayRef> {
    at_path(columns, |row| Edit::Insert {
        value: document(&columns[2], row),
        after: columns.get(3).is_some_and(|flags| flags.as_boolean().value(row)),
    })
}

fn at_path<'a>(columns: &[ArrayRef], edit: impl Fn(usize) -> Edit<'a>) -> Result<ArrayRef> {
    let mut path = Vec::new();
    normalized(&each(columns, |row, whole, out| {
        if whole.is_scalar() {
            return Err(invalid("cannot change a path in a scalar"));
        }
        let edit = edit(row);
        path.clear();
        if whole.children().next().is_some() || edit.addition().is_some() {
            path.extend((1..).zip(texts(&columns[1], row)));
        }
        edit.apply(whole, &path, out)
    })?)
}

impl<'a> Edit<'a> {
    /// What it adds if the last step finds nothing.
    fn addition(self) -> Option<Json<'a>> {
        match self {
            Self::Set { value, creates: true } | Self::Insert { value, .. } => Some(value),
            _ => None,
        }
    }

    /// Writes `whole` with the edit at `path`, whose steps have their numbers.
    fn apply(self, whole: Json, path: &[(usize, Option<&str>)], out: &mut Vec<u8>) -> Result<()> {
        let (number, step, rest) = match path {
            [(number, None), ..] => {
                let message = format!("path element at position {number} is null");
                return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
            }
            [(number, Some(step)), rest @ ..] if !whole.is_scalar() => (number, *step, rest),
            _ => {
                out.extend_from_slice(whole.0.as_bytes());
                return Ok(());
            }
        };
        let index = whole.is_array().then(|| step.parse()).transpose().map_err(|_| {
            let message =
                format!("path element at position {number} is not an integer: \"{step}\"");
            Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
        })?;
        let position = index.map(|index| whole.position(index));
        let mut missing = self.addition().filter(|_| rest.is_empty());
        let [open, close] = brackets(whole.is_object());
        out.push(open);
        if let Some(value) = missing.take_if(|_| position.is_some_and(|at| at < 0)) {
            put(None, value, out);
        }
        for (at, (key, child)) in (0..).zip(whole.children()) {
            if !key.map_or(Some(at) == position, |key| key.is_string(step)) {
                put(key, child, out);
                continue;
            }
            missing = None;
            match self {
                _ if !rest.is_empty() => {
                    begin(key, out);
                    self.apply(child, rest, out)?;
                }
                Self::Delete => {}
                Self::Set { value, .. } => put(key, value, out),
                Self::Insert { .. } if key.is_some() => {
                    return Err(invalid("cannot replace existing key").with_hint("Use jsonb_set."));
                }
                Self::Insert { value, after } => {
                    let both = if after { [child, value] } else { [value, child] };
                    both.into_iter().for_each(|it| put(None, it, out));
                }
            }
        }
        if let Some(value) = missing {
            begin(None, out);
            if whole.is_object() {
                write_json_string(step.as_bytes(), out);
                out.push(b':');
            }
            out.extend_from_slice(value.0.as_bytes());
        }
        out.push(close);
        Ok(())
    }
}

fn stripped(columns: &[ArrayRef]) -> Result<ArrayRef> {
    fn strip(whole: Json, depth: usize, out: &mut Vec<u8>) -> Result<()> {
        if whole.is_scalar() {
            return whole.write_plainly(out);
        }
        // A `json` value that functions have built was never parsed, and may be of any depth.
        check_json_depth(depth)?;
        let [open, close] = brackets(whole.is_object());
        out.push(open);
        for (key, value) in whole.children().filter(|(key, it)| key.is_none() || !it.is_null()) {
            begin(None, out);
            if let Some(key) = key {
                key.write_plainly(out)?;
                out.push(b':');
            }
            strip(value, depth + 1, out)?;
        }
        out.push(close);
        Ok(())
    }
    each(columns, |_, whole, out| strip(whole, 1, out))
}

fn pretty(whole: Json, depth: usize, out: &mut Vec<u8>) -> Result<()> {
    const INDENT: usize = 4;
    if whole.is_scalar() {
        out.extend_from_slice(whole.0.as_bytes());
        return check_value(out.len());
    }
    let new_line = |depth: usize, out: &mut Vec<u8>| {
        out.push(b'\n');
        out.resize(out.len() + depth * INDENT, b' ');
    };
    let [open, close] = brackets(whole.is_object());
    out.push(open);
    for (key, value) in whole.children() {
        begin(None, out);
        new_line(depth + 1, out);
        if let Some(key) = key {
            out.extend_from_slice(key.0.as_bytes());
            out.extend_from_slice(b": ");
        }
        pretty(value, depth + 1, out)?;
    }
    new_line(depth, out);
    out.push(close);
    check_value(out.len())
}
