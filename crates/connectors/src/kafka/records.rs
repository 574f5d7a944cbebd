//! Records as they were fetched, by column.

use std::fmt;

use freshet_types::Packed;
use rdkafka::Message;

/// Byte strings, any of which may be absent.
#[derive(Default)]
pub(super) struct Blobs {
    bytes: Packed,
    present: Vec<bool>,
}

impl Blobs {
    fn push(&mut self, blob: Option<&[u8]>) {
        self.bytes.push(blob.unwrap_or_default());
        self.present.push(blob.is_some());
    }

    /// All of them, with the absent ones empty.
    pub(super) fn packed(&self) -> &Packed {
        &self.bytes
    }

    pub(super) fn get(&self, index: usize) -> Option<&[u8]> {
        self.present[index].then(|| self.bytes.get(index))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Option<&[u8]>> {
        (0..self.present.len()).map(|index| self.get(index))
    }
}

/// Consecutive records of one partition.
#[derive(Default)]
pub(super) struct Records {
    pub(super) partition: usize,
    pub(super) offsets: Vec<i64>,
    /// In milliseconds.
    pub(super) timestamps: Vec<Option<i64>>,
    pub(super) keys: Blobs,
    pub(super) values: Blobs,
}

impl Records {
    pub(super) fn new(partition: usize) -> Self {
        Self { partition, ..Self::default() }
    }

    pub(super) fn push(&mut self, message: &impl Message) {
        self.offsets.push(message.offset());
        self.timestamps.push(message.timestamp().to_millis());
        self.keys.push(message.key());
        self.values.push(message.payload());
    }

    pub(super) fn len(&self) -> usize {
        self.offsets.len()
    }

    /// A copy of the records from `start` on.
    pub(super) fn tail(&self, start: usize) -> Self {
        let tail = |blobs: &Blobs| {
            let mut tail = Blobs::default();
            blobs.iter().skip(start).for_each(|blob| tail.push(blob));
            tail
        };
        Self {
            partition: self.partition,
            offsets: self.offsets[start..].to_vec(),
            timestamps: self.timestamps[start..].to_vec(),
            keys: tail(&self.keys),
            values: tail(&self.values),
        }
    }

    /// Where a record is, for a person.
    pub(super) fn place(&self, index: usize) -> impl fmt::Display {
        let (partition, offset) = (self.partition, self.offsets[index]);
        fmt::from_fn(move |f| write!(f, "partition {partition}, offset {offset}"))
    }
}
