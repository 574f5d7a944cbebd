//! The data of `COPY … FROM STDIN` and `COPY … TO STDOUT`, in PostgreSQL's text, CSV and binary
//! formats. Unlike a source, `COPY` stops at the first bad row, and says which line and column.

mod binary;
mod decoder;
mod encoder;
mod options;
mod textual;

pub use decoder::{CopyDecoder, MAX_COPY_ROW_BYTES};
pub use encoder::CopyEncoder;
pub use options::CopyFormat;
