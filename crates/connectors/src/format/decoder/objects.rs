//! JSON objects out of bytes that arrive in arbitrary pieces: one after another, or in one array.
//!
//! Only strings and brackets are followed, to find where an object ends; whether it is valid is for
//! its reader to say. Objects that have a line each are not looked at here, but read in runs.

use freshet_types::{Error, Result, SqlState};
use memchr::{memchr, memchr3};

use super::rows::{CONTEXT_BYTES, place};
use super::strict::Strict;
use crate::format::lines::{Line, LineReader, UTF8_MARK, too_long};

/// Enough of a line for its excerpt to show the cut, even if the last byte kept is a return.
const STRAY_BYTES: usize = CONTEXT_BYTES + 2;

/// Splits one input into objects.
pub(super) struct Objects {
    limit: usize,
    stage: Stage,
    /// How many were begun here, which in an array is all of them.
    count: u64,
    open: Option<Open>,
    /// The start of the open one, if it began in an earlier piece.
    held: Vec<u8>,
    /// Text that has no place between objects, until there is enough of it for the error to quote.
    stray: Vec<u8>,
}

/// What may follow the objects so far.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Start,
    Sequence,
    FirstElement,
    Comma,
    Element,
    Nothing,
}

/// An object whose end has not been seen.
#[derive(Default)]
struct Open {
    line: u64,
    depth: usize,
    in_string: bool,
    after_backslash: bool,
}

impl Objects {
    /// `limit` is the most bytes in one object.
    pub(super) fn new(limit: usize) -> Self {
        let (held, stray) = Default::default();
        Self { limit, stage: Stage::Start, count: 0, open: None, held, stray }
    }

    /// Gives `reader` every object that `text` completes, until it fails.
    pub(super) fn push(&mut self, mut text: &[u8], reader: &mut Strict) -> Result<()> {
        if !self.stray.is_empty() {
            return self.read_stray(text, reader);
        }
        let mut starts_line = false;
        while let Some(&next) = text.first() {
            if self.open.is_some() {
                text = &text[self.read_on(text, reader)?..];
                continue;
            }
            if std::mem::replace(&mut starts_line, next == b'\n')
                && self.stage == Stage::Sequence
                && memchr(b'\n', text).is_some()
                && let taken @ 1.. = reader.read_run(text)?
            {
                (text, starts_line) = (&text[taken..], true);
                continue;
            }
            self.stage = match (self.stage, next) {
                (stage, b' ' | b'\t' | b'\r' | b'\n') => stage,
                (Stage::Start, _) if UTF8_MARK.contains(&next) => Stage::Start,
                (Stage::Start | Stage::Sequence, b'{') => Stage::Sequence,
                (Stage::Start, b'[') => Stage::FirstElement,
                (Stage::FirstElement | Stage::Element, b'{') => Stage::Comma,
                (Stage::Comma, b',') => Stage::Element,
                (Stage::FirstElement | Stage::Comma, b']') => Stage::Nothing,
                _ => return self.read_stray(text, reader),
            };
            if next == b'{' {
                self.count += 1;
                self.open = Some(Open { line: reader.lines + 1, ..Open::default() });
            } else {
                reader.lines += u64::from(next == b'\n');
                text = &text[1..];
            }
        }
        Ok(())
    }

    /// Fails if the input has ended within an object, the array or stray text.
    pub(super) fn finish(&mut self, reader: &mut Strict) -> Result<()> {
        if let Some(open) = self.open.take() {
            self.read(Line::Whole(&self.held), open.line, reader)?;
        }
        match self.stage {
            Stage::Start | Stage::Sequence | Stage::Nothing if self.stray.is_empty() => Ok(()),
            _ => Err(self.unexpected(reader)),
        }
    }

    /// Takes as much of `text` as belongs to the open object, and returns its length.
    fn read_on(&mut self, text: &[u8], reader: &mut Strict) -> Result<usize> {
        let Some(open) = &mut self.open else { return Ok(0) };
        let (end, line) = (open.end(text, &mut reader.lines), open.line);
        let own = &text[..end.unwrap_or(text.len())];
        let is_long = self.held.len() + own.len() > self.limit;
        if end.is_none() || !self.held.is_empty() {
            self.held.extend_from_slice(own);
        }
        let object = if self.held.is_empty() { own } else { &self.held[..] };
        if is_long {
            let error = too_long(self.limit).with_hint("A closing brace may be missing.");
            self.read(Line::Unreadable(object, error), line, reader)?;
        } else if end.is_some() {
            self.read(Line::Whole(object), line, reader)?;
            if self.count == 1 {
                reader.note_ignored(object);
            }
            self.held.clear();
            self.open = None;
        }
        Ok(own.len())
    }

    fn read(&self, object: Line<'_>, line: u64, reader: &mut Strict) -> Result<()> {
        reader.read(object, line).map_err(|error| match self.stage {
            Stage::Sequence => error,
            // The whole array may be one line.
            _ => error.with_context(format!("element {} of the array", self.count)),
        })
    }

    /// Takes more of a line that has gone wrong, and fails once the rest would not be quoted.
    fn read_stray(&mut self, text: &[u8], reader: &Strict) -> Result<()> {
        let end = memchr(b'\n', text);
        let length = end.unwrap_or(text.len()).min(STRAY_BYTES - self.stray.len());
        self.stray.extend_from_slice(&text[..length]);
        if end.is_none() && self.stray.len() < STRAY_BYTES {
            return Ok(());
        }
        Err(self.unexpected(reader))
    }

    /// The error for the stray text, or else for the end of the input.
    fn unexpected(&self, reader: &Strict) -> Error {
        let expected = match self.stage {
            Stage::Start => "an object or an array of objects",
            Stage::Sequence | Stage::FirstElement | Stage::Element => "an object",
            Stage::Comma => "\",\" or \"]\"",
            Stage::Nothing => "nothing after the array",
        };
        let found = if self.stray.is_empty() { ", but the input ends" } else { "" };
        let message = format!("invalid JSON: expected {expected}{found}");
        let context = place(reader.lines + 1, None, &self.stray);
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message).with_context(context)
    }
}

impl Open {
    /// Where in `text` it ends, if it does. Counts the line ends up to there.
    fn end(&mut self, text: &[u8], lines: &mut u64) -> Option<usize> {
        let mut at = 0;
        loop {
            if self.in_string && !self.after_backslash {
                at += memchr3(b'"', b'\\', b'\n', &text[at..])?;
            }
            let byte = *text.get(at)?;
            at += 1;
            match byte {
                // No string holds one, so its quote is missing, as the reader will find.
                b'\n' if self.in_string => return Some(at - 1),
                _ if self.after_backslash => self.after_backslash = false,
                b'\\' => self.after_backslash = self.in_string,
                b'"' => self.in_string = !self.in_string,
                b'\n' => *lines += 1,
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth == 1 => return Some(at),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
        }
    }
}
