//! Record formats: from bytes, cut anywhere, to Arrow columns.
//!
//! Decoding has three steps, none of which allocates per row:
//!
//! 1. `lines` finds the lines, and deals with byte-order marks and lines that are too long.
//! 2. `csv`, `escaped` (the text format of `COPY`) or `json` finds a record's `fields`. Where
//!    nothing needs unescaping, these are just ranges of the input.
//! 3. `columns` parses each field by its column's type, and takes a half-read row back on error.
//!
//! [`Decoder`] drives the steps for sources, and [`CopyDecoder`](crate::CopyDecoder) for `COPY`.

pub(crate) mod columns;
pub(crate) mod csv;
mod decoder;
pub(crate) mod escaped;
pub(crate) mod fields;
mod json;
pub(crate) mod lines;
pub(crate) mod options;

pub use decoder::{Decoder, MAX_PAYLOAD_BYTES, MAX_RECORD_LINES};
pub use options::{DEFAULT_MAX_LINE_BYTES, Format};
