//! A SQL script: its text, its statements, and errors that point into it.
//!
//! A script is written as for `psql -f`, so the rows of a `COPY … FROM STDIN` may follow it inline.
//! They are not SQL, which is why `split` cuts the text into statements before any is parsed.

mod copy;
mod decode;
mod progress;
mod runner;
mod split;

use std::fmt::Write;
use std::io::{self, IsTerminal, Read};
use std::ops::Range;
use std::path::Path;

use freshet_engine::{Error, Severity, may_hold_secret};
pub use runner::Runner;

use crate::failure::Failure;
use crate::{logging, print};

/// Characters of a line that are quoted on either side of an error.
const QUOTED_CHARACTERS: usize = 60;

/// A script's text, with LF line ends.
pub struct Script {
    name: String,
    text: String,
    /// Whether the script used up standard input, leaving none for a COPY.
    is_stdin: bool,
}

impl Script {
    /// Reads the file at `path`, or standard input for `-`.
    pub fn load(path: &Path) -> Result<Self, Failure> {
        let is_stdin = path == Path::new("-");
        let (name, bytes) = if is_stdin {
            if io::stdin().is_terminal() {
                logging::notice(Severity::Notice, "Type the script, then Ctrl-D.");
            }
            let mut bytes = Vec::new();
            ("<stdin>".to_owned(), io::stdin().read_to_end(&mut bytes).map(|_| bytes))
        } else {
            (path.display().to_string(), std::fs::read(path))
        };
        let bytes = bytes.map_err(|cause| Failure::new(format!("cannot read {name}: {cause}")))?;
        Ok(Self { is_stdin, ..Self::new(&name, bytes)? })
    }

    /// The script in `bytes`, called `name` in messages.
    pub fn new(name: &str, bytes: Vec<u8>) -> Result<Self, Failure> {
        let text =
            decode::text(bytes).map_err(|problem| Failure::new(format!("{name}:{problem}")))?;
        Ok(Self { name: name.to_owned(), text, is_stdin: false })
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The number of the line that holds the byte at `offset`.
    fn line(&self, offset: usize) -> usize {
        1 + self.text[..offset].matches('\n').count()
    }

    /// The number, within its line, of the character at `offset`.
    fn column(&self, offset: usize) -> usize {
        1 + self.text[..offset].chars().rev().take_while(|&before| before != '\n').count()
    }

    /// `name:line`.
    fn place(&self, offset: usize) -> String {
        format!("{}:{}", self.name, self.line(offset))
    }

    /// Reports `error`, raised by the statement at `statement`, with a caret if it has a position.
    fn blame(&self, statement: &Range<usize>, error: &Error) -> Failure {
        let offset = error.position().map(|position| {
            let mut characters = self.text[statement.clone()].char_indices();
            let found = characters.nth(position.saturating_sub(1));
            found.map_or(statement.end, |(offset, _)| statement.start + offset)
        });
        let place = match offset {
            Some(offset) => format!("{}:{}", self.place(offset), self.column(offset)),
            None => self.place(statement.start),
        };
        let mut text = format!("{place}: ERROR {}: {}", error.state().code(), error.message());
        // What --init says goes to the server's log.
        let is_quotable = |offset: &usize| {
            let start = self.text[..statement.start].rfind('\n').unwrap_or(0);
            let end = self.text[*offset..].find('\n').map_or(self.text.len(), |rest| offset + rest);
            !may_hold_secret(&self.text[start..end])
        };
        if let Some(offset) = offset.filter(is_quotable) {
            text += &self.quote(offset);
        }
        let parts =
            [("DETAIL", error.detail()), ("HINT", error.hint()), ("CONTEXT", error.context())];
        for (label, part) in parts {
            if let Some(part) = part {
                let _ = write!(text, "\n{label}: {part}");
            }
        }
        Failure::new(text)
    }

    /// The line around `offset`, and under it a caret.
    fn quote(&self, offset: usize) -> String {
        let (before, after) = self.text.split_at(offset);
        let before = before.rsplit('\n').next().unwrap_or_default();
        let skipped = before.chars().count().saturating_sub(QUOTED_CHARACTERS);
        let before: String = before.chars().skip(skipped).collect();
        let after: String =
            after.chars().take_while(|&next| next != '\n').take(QUOTED_CHARACTERS).collect();
        let cut = if skipped > 0 { "..." } else { "" };
        let lead = format!("LINE {}: {cut}{before}", self.line(offset)).replace('\t', " ");
        format!("\n{lead}{after}\n{}^", " ".repeat(print::width(&lead)))
    }
}
