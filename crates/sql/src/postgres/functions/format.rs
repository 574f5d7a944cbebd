//! Values as text: `format`, `concat`, `array_to_string`, and those that quote a value for SQL.

use arrow::array::{Array, ArrayRef, AsArray};
use freshet_types::SqlType::{self, Text};
use freshet_types::{Error, Result, SqlState, text};

use super::quote_ident;
use crate::postgres::builtin::apply;
use crate::postgres::datetime::apply_in_zone;
use crate::postgres::kernel::{strict_text, strings};
use crate::postgres::room::check_value;
use crate::postgres::{Coercion, Operand, arrays};

fn write_literal(text: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(if text.contains(&b'\\') { b"E'" } else { b"'" });
    for &byte in text {
        out.extend(std::iter::repeat_n(byte, if matches!(byte, b'\'' | b'\\') { 2 } else { 1 }));
    }
    out.push(b'\'');
}

/// `quote_literal(value)`, or with `shows_null`, `quote_nullable(value)`.
pub fn quote(value: Operand, shows_null: bool) -> Result<Operand> {
    let name = if shows_null { "quote_nullable" } else { "quote_literal" };
    apply(name, [value.cast(&Text, Coercion::Explicit)?], Text, move |columns| {
        strict_text(columns[0].len(), &[], |row, out| {
            match columns[0].is_valid(row) {
                true => write_literal(strings(&columns[0]).value(row).as_bytes(), out),
                false => out.extend_from_slice(b"NULL"),
            }
            Ok(shows_null || columns[0].is_valid(row))
        })
    })
}

/// Calls `write` with the first argument, which is text, and writers for the others.
fn printing(
    name: &'static str,
    mut arguments: Vec<Operand>,
    write: fn(&str, &[text::Writer], usize, &mut Vec<u8>) -> Result<()>,
) -> Result<Operand> {
    if !arguments[0].converts_to(&Text, Coercion::Implicit) {
        return Err(super::no_function(name, &arguments));
    }
    arguments[0] = arguments[0].clone().coerce(&Text)?;
    let types: Vec<_> = arguments[1..].iter().map(|it| it.ty().cloned().unwrap_or(Text)).collect();
    apply_in_zone(name, arguments, Text, move |columns, zone| {
        let writer = |(column, ty): (&ArrayRef, &SqlType)| {
            Ok(text::Writer::new(column, ty)?.in_zone(zone.rules))
        };
        let writers: Vec<_> = columns[1..].iter().zip(&types).map(writer).collect::<Result<_>>()?;
        strict_text(columns[0].len(), &columns[..1], |row, out| {
            write(strings(&columns[0]).value(row), &writers, row, out).map(|()| true)
        })
    })
}

/// Writes the arguments after the first with the first between them. NULLs are left out.
pub fn join(name: &'static str, arguments: Vec<Operand>) -> Result<Operand> {
    printing(name, arguments, |separator, values, row, out| {
        for (written, value) in values.iter().filter(|value| !value.is_null(row)).enumerate() {
            out.extend_from_slice(if written > 0 { separator.as_bytes() } else { b"" });
            value.write(row, out);
            check_value(out.len())?;
        }
        Ok(())
    })
}

/// `format(template, values…)`, whose specifiers are `%[position$][-][width]` and `s`, `I` or `L`.
pub fn format(arguments: Vec<Operand>) -> Result<Operand> {
    printing("format", arguments, |template, values, row, out| {
        let mut template = Template { rest: template, values, row, next: 0 };
        while let Some((before, after)) = template.rest.split_once('%') {
            out.extend_from_slice(before.as_bytes());
            template.rest = after;
            if template.eat('%') { out.push(b'%') } else { template.specifier(out)? }
        }
        out.extend_from_slice(template.rest.as_bytes());
        Ok(())
    })
}

struct Template<'a> {
    rest: &'a str,
    values: &'a [text::Writer],
    row: usize,
    /// The value that a specifier without a position takes.
    next: usize,
}

impl<'a> Template<'a> {
    fn specifier(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let (position, start) = (self.position()?, out.len());
        let mut is_left = false;
        while self.eat('-') {
            is_left = true;
        }
        let width = if self.eat('*') {
            let position = self.position()?;
            self.value(position)?.write(self.row, out);
            let written = String::from_utf8_lossy(&out[start..]);
            let width = if written.is_empty() { Ok(0) } else { written.trim().parse::<i32>() };
            out.truncate(start);
            let message = "the width in format() must be an integer";
            width.map_err(|_| Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message))?
        } else {
            self.number()?.unwrap_or(0)
        };
        let Some(kind) = ['s', 'I', 'L'].into_iter().find(|kind| self.eat(*kind)) else {
            let message = match self.rest.chars().next() {
                Some(kind) => format!("unrecognized format() type specifier \"{kind}\""),
                None => "unterminated format() type specifier".into(),
            };
            return Err(invalid(message).with_hint("For a single \"%\" use \"%%\"."));
        };
        let value = self.value(position)?;
        value.write(self.row, out);
        match (kind, value.is_null(self.row)) {
            ('s', _) => {}
            ('L', true) => out.extend_from_slice(b"NULL"),
            ('L', false) => write_literal(&out.split_off(start), out),
            (_, true) => {
                let message = "null values cannot be formatted as an SQL identifier";
                return Err(Error::new(SqlState::NULL_VALUE_NOT_ALLOWED, message));
            }
            (_, false) => {
                let name = out.split_off(start);
                out.extend_from_slice(quote_ident(&String::from_utf8_lossy(&name)).as_bytes());
            }
        }
        let written = String::from_utf8_lossy(&out[start..]).chars().count();
        let padding = (width.unsigned_abs() as usize).saturating_sub(written);
        check_value(out.len() + padding)?;
        let at = if is_left || width < 0 { out.len() } else { start };
        out.splice(at..at, std::iter::repeat_n(b' ', padding));
        Ok(())
    }

    fn eat(&mut self, character: char) -> bool {
        self.rest.strip_prefix(character).map(|rest| self.rest = rest).is_some()
    }

    fn number(&mut self) -> Result<Option<i32>> {
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.bytes().take_while(u8::is_ascii_digit).count());
        let number = (!digits.is_empty()).then(|| digits.parse()).transpose();
        number
            .map_err(|_| Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "number is out of range"))
    }

    /// Takes `n$`, and gives it counted from 0.
    fn position(&mut self) -> Result<Option<usize>> {
        let before = self.rest;
        match self.number()? {
            Some(0) if self.eat('$') => {
                Err(invalid("format() numbers its arguments from 1".into()))
            }
            Some(number) if self.eat('$') => Ok(Some(number as usize - 1)),
            _ => {
                self.rest = before;
                Ok(None)
            }
        }
    }

    fn value(&mut self, position: Option<usize>) -> Result<&'a text::Writer> {
        let at = position.unwrap_or(self.next);
        self.next = at + 1;
        self.values.get(at).ok_or_else(|| invalid("too few arguments for format()".into()))
    }
}

fn invalid(message: String) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

/// `array_to_string(array, separator [, what to write for NULL])`.
pub fn array_to_string(mut arguments: Vec<Operand>) -> Result<Operand> {
    let element = arguments[0].ty().map_or(Text, |ty| ty.scalar().clone());
    for argument in &mut arguments[1..] {
        *argument = argument.clone().coerce(&Text)?;
    }
    apply_in_zone("array_to_string", arguments, Text, move |columns, zone| {
        let arrays = columns[0].as_list::<i32>();
        let writer = text::Writer::new(arrays.values(), &element)?.in_zone(zone.rules);
        strict_text(arrays.len(), &columns[..2], |row, out| {
            let null =
                columns.get(2).filter(|it| it.is_valid(row)).map(|it| strings(it).value(row));
            let shown =
                arrays::extent(arrays, row).filter(|at| null.is_some() || !writer.is_null(*at));
            for (written, at) in shown.enumerate() {
                if written > 0 {
                    out.extend_from_slice(strings(&columns[1]).value(row).as_bytes());
                }
                match null.filter(|_| writer.is_null(at)) {
                    Some(null) => out.extend_from_slice(null.as_bytes()),
                    None => writer.write(at, out),
                }
                check_value(out.len())?;
            }
            Ok(true)
        })
    })
}
