//! Where a source starts, and how far it has got.
//!
//! A position is stored as `0:13,1:10 origin=5d2f01aa witness=1:9:c0ffee42`: the next offset of each
//! partition, a checksum of the `topic` and `start` that it grew from, and the last record read.

use std::collections::BTreeMap;
use std::fmt;

use arrow::array::AsArray;
use arrow::datatypes::TimestampMicrosecondType;
use flate2::Crc;
use freshet_types::{Error, Options, Result, SqlType, text};

use crate::kafka::records::Records;

/// The `start` option.
#[derive(Clone, PartialEq)]
pub(super) enum Start {
    /// A place for each of some partitions. The others start at their earliest record.
    Partitions(BTreeMap<usize, PartitionStart>),
    Latest,
    /// At the first records of this time or later, in milliseconds.
    Time(i64),
}

/// Where one partition starts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PartitionStart {
    Earliest,
    Latest,
    Offset(i64),
}

impl Start {
    pub(super) const EARLIEST: Self = Self::Partitions(BTreeMap::new());

    pub(super) fn take(options: &mut Options) -> Result<Self> {
        let expected = "'earliest', 'latest', a timestamp such as '2024-05-01 12:00:00+00', or \
                        partitions with their offsets, such as '0:13,1:10'";
        Ok(options.take_with("start", expected, Self::parse)?.unwrap_or(Self::EARLIEST))
    }

    fn parse(value: &str) -> Option<Self> {
        match PartitionStart::parse(value) {
            Some(PartitionStart::Earliest) => Some(Self::EARLIEST),
            Some(PartitionStart::Latest) => Some(Self::Latest),
            // An offset, or a time in some unit?
            Some(PartitionStart::Offset(_)) => None,
            None => Self::parse_partitions(value).or_else(|| Self::parse_time(value)),
        }
    }

    fn parse_partitions(value: &str) -> Option<Self> {
        let mut places = BTreeMap::new();
        for pair in value.split(',') {
            let (partition, place) = pair.split_once(':')?;
            if places
                .insert(partition.trim().parse().ok()?, PartitionStart::parse(place)?)
                .is_some()
            {
                return None;
            }
        }
        Some(Self::Partitions(places))
    }

    fn parse_time(value: &str) -> Option<Self> {
        let time = text::parse(value, &SqlType::TimestampTz).ok()?;
        let micros = time.as_primitive::<TimestampMicrosecondType>().value(0);
        // Negative times have other meanings in the protocol.
        Some(Self::Time((micros.max(0) + 999) / 1000))
    }

    /// Identifies this start in this topic.
    pub(super) fn origin(&self, topic: &str) -> u32 {
        checksum([topic.as_bytes(), self.to_string().as_bytes()])
    }
}

impl PartitionStart {
    fn parse(value: &str) -> Option<Self> {
        match value.trim().to_ascii_lowercase().as_str() {
            "earliest" => Some(Self::Earliest),
            "latest" => Some(Self::Latest),
            offset => offset.parse().ok().filter(|offset| *offset >= 0).map(Self::Offset),
        }
    }
}

/// Part of the stored form, through [`Start::origin`].
impl fmt::Display for Start {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = match self {
            Self::Latest => return f.write_str("latest"),
            Self::Time(millis) => return write!(f, "{millis}"),
            Self::Partitions(places) if places.is_empty() => return f.write_str("earliest"),
            Self::Partitions(places) => places,
        };
        for (index, (partition, place)) in places.iter().enumerate() {
            write!(f, "{}{partition}:", if index > 0 { "," } else { "" })?;
            match place {
                PartitionStart::Earliest => f.write_str("earliest")?,
                PartitionStart::Latest => f.write_str("latest")?,
                PartitionStart::Offset(offset) => write!(f, "{offset}")?,
            }
        }
        Ok(())
    }
}

/// A record that was read. Another in its place shows that the topic is not the same any more.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Witness {
    pub(super) partition: usize,
    pub(super) offset: i64,
    checksum: u32,
}

impl Witness {
    pub(super) fn of(records: &Records, index: usize) -> Self {
        let checksum = checksum([
            &records.timestamps[index].unwrap_or(-1).to_be_bytes(),
            records.keys.get(index).unwrap_or_default(),
            records.values.get(index).unwrap_or_default(),
        ]);
        Self { partition: records.partition, offset: records.offsets[index], checksum }
    }

    fn parse(text: &str) -> Option<Self> {
        let mut parts = text.strip_prefix("witness=")?.split(':');
        Some(Self {
            partition: parts.next()?.parse().ok()?,
            offset: parts.next()?.parse().ok()?,
            checksum: u32::from_str_radix(parts.next()?, 16).ok()?,
        })
    }
}

/// All that is needed to go on reading.
#[derive(Clone)]
pub(in crate::kafka) struct Position {
    /// The next offset of each partition.
    pub(super) next: Vec<i64>,
    /// See [`Start::origin`].
    pub(super) origin: u32,
    pub(super) witness: Option<Witness>,
}

impl Position {
    pub(in crate::kafka) fn parse(text: &str) -> Result<Self> {
        Self::try_parse(text)
            .ok_or_else(|| Error::corrupt(format!("invalid Kafka position \"{text}\"")))
    }

    fn try_parse(text: &str) -> Option<Self> {
        let mut words = text.split(' ');
        let offsets = words.next()?.split(',').map(|pair| pair.split_once(':')?.1.parse().ok());
        let next = offsets.collect::<Option<_>>()?;
        let origin = u32::from_str_radix(words.next()?.strip_prefix("origin=")?, 16).ok()?;
        let witness = match words.next() {
            Some(word) => Some(Witness::parse(word)?),
            None => None,
        };
        Some(Self { next, origin, witness })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (partition, next) in self.next.iter().enumerate() {
            write!(f, "{}{partition}:{next}", if partition > 0 { "," } else { "" })?;
        }
        write!(f, " origin={:08x}", self.origin)?;
        match self.witness {
            Some(Witness { partition, offset, checksum }) => {
                write!(f, " witness={partition}:{offset}:{checksum:08x}")
            }
            None => Ok(()),
        }
    }
}

fn checksum<const N: usize>(parts: [&[u8]; N]) -> u32 {
    let mut crc = Crc::new();
    for part in parts {
        crc.update(&(part.len() as u64).to_be_bytes());
        crc.update(part);
    }
    crc.sum()
}
