//! PostgreSQL's text forms: what a literal, a CSV field or a result in text format looks like.
//!
//! A [`Reader`] turns the values of one column into an Arrow array, with PostgreSQL's rules, error
//! messages and SQLSTATEs. A [`Writer`] prints them as PostgreSQL does with its default settings.
//! Both are in UTC unless given a [`Zone`]. Each type's two directions share a file, and neither
//! allocates for numbers, text, dates or times.
//!
//! Where PostgreSQL would guess, or has a value that Arrow lacks, input is refused:
//!
//! - dates such as `03/04/2024`, where only a setting tells the day from the month;
//! - `now`, `today`, `tomorrow` and `yesterday`, which depend on when they are read;
//! - infinite dates and timestamps, years from 262000 on, and NaN and infinity as `numeric`;
//! - zones written as in POSIX (`UTC+3`), and all but the common abbreviations;
//! - intervals with more than 2,562,047 hours besides their days;
//! - arrays with several dimensions, or whose first index is not 1.

mod array;
mod boolean;
mod bytea;
mod datetime;
mod float;
mod integer;
mod interval;
mod json;
pub(crate) mod numeric;
mod reader;
mod scan;
mod string;
mod system;
mod usual;
mod uuid;
mod word;
mod writer;

pub use boolean::parse_boolean;
pub use datetime::Zone;
pub use interval::parse_interval;
pub use json::{check_json_depth, write_json_string};
pub use reader::{Reader, parse};
pub use usual::Span;
pub use word::{Hits, Word};
pub use writer::{Writer, join, row_json};

pub(crate) use reader::read;

use crate::{Error, SqlState};

/// The most bytes of a bad value that its error repeats.
const MAX_QUOTED_BYTES: usize = 256;

/// A bad value in double quotes, for an error message.
fn quoted(input: &[u8]) -> String {
    let text = String::from_utf8_lossy(input);
    let shown = &text[..text.floor_char_boundary(MAX_QUOTED_BYTES)];
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("\"{shown}{more}\"")
}

/// The error for input that is not of the named type. If it is not even text, that is the error.
#[cold]
fn invalid_syntax(state: SqlState, type_name: &str, input: &[u8]) -> Error {
    string::check(input).err().unwrap_or_else(|| {
        Error::new(state, format!("invalid input syntax for type {type_name}: {}", quoted(input)))
    })
}

/// [`invalid_syntax`] with the SQLSTATE of all types but those of time.
fn invalid_text(type_name: &str, input: &[u8]) -> Error {
    invalid_syntax(SqlState::INVALID_TEXT_REPRESENTATION, type_name, input)
}
