//! The targets that need more of the server than its types.

mod chunk;
mod formats;
mod kafka;
mod sql;

pub use self::chunk::chunk;
pub use self::formats::{copy, ingest, records};
pub use self::kafka::{avro, kafka, position};
pub use self::sql::sql;

/// A client's messages are the same however its bytes are cut. The first byte says how long the
/// pieces are, and if it is even, that they begin with a start-up message.
pub fn wire(input: &[u8]) {
    let Some((&first, bytes)) = input.split_first() else { return };
    let messages = |pieces: &[&[u8]]| freshet_postgres::fuzzing::messages(pieces, first % 2 == 0);
    let length = usize::from(first / 2 % 16 + 1).max(bytes.len() / 64);
    let whole = messages(&[bytes]);
    assert_eq!(whole, messages(&Vec::from_iter(bytes.chunks(length))));
    assert!(whole.last().is_some_and(|end| end.starts_with("Some(Err(")), "it waits: {whole:?}");
}
