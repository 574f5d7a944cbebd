//! Record formats: from bytes, cut anywhere, to Arrow columns.
//!
//! Decoding has three steps, none of which allocates per row:
//!
//! 1. `lines` finds the lines, and deals with byte-order marks and lines that are too long.
//! 2. `csv`, `escaped` (the text format of `COPY`) or `json` finds a record's `fields`. Where
//!    nothing needs unescaping, these are just ranges of the input.
//! 3. `columns` parses each field by its column's type, and takes a half-read row back on error.
//!
//! That is how one line is read. Lines that need no special care, as nearly all do, are instead
//! read in `runs`, a column at a time.
//!
//! [`Decoder`] and [`MessageDecoder`] drive the steps for sources, [`StrictDecoder`] for requests,
//! and [`CopyDecoder`](crate::CopyDecoder) for `COPY`. All but that also take other encodings
//! (`encoding`), fields by name (`header`), and the usual `spelling` of numbers and dates. `encoder`
//! goes the other way, for sinks.

pub(crate) mod columns;
pub(crate) mod csv;
mod decoder;
mod encoder;
mod encoding;
pub(crate) mod escaped;
pub(crate) mod fields;
pub(crate) mod header;
mod json;
pub(crate) mod lines;
pub(crate) mod options;
pub(crate) mod runs;
pub(crate) mod spelling;

pub use decoder::{Decoder, MAX_PAYLOAD_BYTES, MAX_RECORD_LINES, MessageDecoder, StrictDecoder};
pub(crate) use decoder::{End, FileDecoder, FileOffset, HEAD_BYTES, ParallelDecoder, rejected};
pub(crate) use encoder::{Encoder, OutputFormat};
pub(crate) use json::same_name;
pub use options::Format;
