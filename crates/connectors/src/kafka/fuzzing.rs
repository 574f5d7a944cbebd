//! The decoders of Kafka's records and positions without a broker, for the targets in `fuzz/`.

use freshet_types::{Options, Result};
use rdkafka::Timestamp;
use rdkafka::message::OwnedMessage;

pub use super::decode::avro::restate as avro_as_json;
use super::decode::{Decoder, Decoding};
use super::records::Records;
use super::source::position::Position;
use crate::{Batch, Input};

/// A record's key and value.
pub type Record<'a> = (Option<&'a [u8]>, Option<&'a [u8]>);

/// Adds to `out` what a source makes of `records`, which start at `offset`. Returns how many it took.
pub fn decode(
    mut options: Options,
    input: &Input,
    records: &[Record],
    offset: i64,
    out: &mut Batch,
) -> Result<usize> {
    let mut fetched = Records::new(0);
    for ((key, value), offset) in records.iter().zip(offset..) {
        let (key, value, time) =
            (key.map(Vec::from), value.map(Vec::from), Timestamp::NotAvailable);
        fetched.push(&OwnedMessage::new(value, key, String::new(), time, 0, offset, None));
    }
    Decoder::new(&Decoding::take(&mut options, input)?)?.decode(&fetched, 1, out)
}

/// A stored position, read and written again.
pub fn position(stored: &str) -> Result<String> {
    Ok(Position::parse(stored)?.to_string())
}
