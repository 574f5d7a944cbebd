//! Generator kinds `nexmark_person`, `nexmark_auction` and `nexmark_bid`: the online auctions of
//! the Nexmark benchmark.
//!
//! The three are parts of one sequence of events. Of every 50, the first is a person, the next
//! three are auctions, and the rest are bids. A row follows from the seed and the number of its
//! event, so streams with the same options agree without knowing of each other, and an id always
//! names an earlier event. [`values`] has the distributions.
//!
//! The option `event_rate` says how many events there are to a second of `date_time`. By default
//! it follows from `rate`, or else is 10,000.

mod values;

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arrow::array::{Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray, UInt64Array};
use arrow::compute::take;
use freshet_types::{Options, Result, SqlType, Timestamp};

use self::values::{Event, Number, OfChannel, Text};
use super::columns::{Filled, Offer, texts};
use super::random::Random;
use super::{MAX_RATE, Times};
use crate::connector::take_positive;
use crate::source::Column;

/// The proportions repeat after this many events.
const EPOCH: u64 = 50;
const DEFAULT_EVENT_RATE: u64 = 10_000;

#[derive(Clone, Copy)]
enum Value {
    Time,
    Expiry,
    Number(Number),
    Text(Text),
    Channel(OfChannel),
}

/// One of the three streams.
pub(super) struct Part {
    pub kind: &'static str,
    /// Which events of an epoch are its rows.
    events: Range<u64>,
    columns: &'static [Offer<Value>],
}

pub(super) static PARTS: [Part; 3] = [
    Part {
        kind: "nexmark_person",
        events: 0..1,
        columns: &[
            ("id", "BIGINT", Value::Number(Number::Person)),
            ("name", "TEXT", Value::Text(Text::Name)),
            ("email_address", "TEXT", Value::Text(Text::Email)),
            ("credit_card", "TEXT", Value::Text(Text::Card)),
            ("city", "TEXT", Value::Text(Text::City)),
            ("state", "TEXT", Value::Text(Text::State)),
            ("date_time", "TIMESTAMP", Value::Time),
            ("extra", "TEXT", Value::Text(Text::PersonPadding)),
        ],
    },
    Part {
        kind: "nexmark_auction",
        events: 1..4,
        columns: &[
            ("id", "BIGINT", Value::Number(Number::Auction)),
            ("item_name", "TEXT", Value::Text(Text::Item)),
            ("description", "TEXT", Value::Text(Text::Description)),
            ("initial_bid", "BIGINT", Value::Number(Number::Price)),
            ("reserve", "BIGINT", Value::Number(Number::Reserve)),
            ("date_time", "TIMESTAMP", Value::Time),
            ("expires", "TIMESTAMP", Value::Expiry),
            ("seller", "BIGINT", Value::Number(Number::Seller)),
            ("category", "BIGINT", Value::Number(Number::Category)),
            ("extra", "TEXT", Value::Text(Text::AuctionPadding)),
        ],
    },
    Part {
        kind: "nexmark_bid",
        events: 4..EPOCH,
        columns: &[
            ("auction", "BIGINT", Value::Number(Number::Lot)),
            ("bidder", "BIGINT", Value::Number(Number::Bidder)),
            ("price", "BIGINT", Value::Number(Number::Price)),
            ("channel", "TEXT", Value::Channel(OfChannel::Name)),
            ("url", "TEXT", Value::Channel(OfChannel::Url)),
            ("date_time", "TIMESTAMP", Value::Time),
            ("extra", "TEXT", Value::Text(Text::BidPadding)),
        ],
    },
];

impl Part {
    /// Its rows in each epoch.
    fn share(&self) -> u64 {
        self.events.end - self.events.start
    }
}

#[derive(Clone)]
pub(super) struct Nexmark {
    part: &'static Part,
    random: Random,
    /// So many events take so many seconds.
    tempo: (u64, u64),
    filled: Filled<Value>,
    /// Each [`OfChannel`] column for all channels, since copying a value is faster than making it.
    channels: Arc<[OnceLock<StringArray>; 2]>,
}

impl Nexmark {
    /// `rate` is that option, if it was given.
    pub fn new(
        part: &'static Part,
        random: Random,
        rate: Option<u64>,
        options: &mut Options,
        columns: &[Column],
    ) -> Result<Self> {
        let tempo = match (take_positive(options, "event_rate", MAX_RATE)?, rate) {
            (None, Some(rows)) => (rows * EPOCH, part.share()),
            (events, _) => (events.unwrap_or(DEFAULT_EVENT_RATE), 1),
        };
        let filled = Filled::new(part.kind, part.columns, columns, Value::fits)?;
        Ok(Self { part, random, tempo, filled, channels: Arc::default() })
    }

    /// The rows a second at which `date_time` keeps up with the clock.
    pub fn natural_rate(&self) -> u64 {
        (self.tempo.0 * self.part.share()).div_ceil(self.tempo.1 * EPOCH)
    }

    /// The rows with these numbers.
    pub fn rows(&self, numbers: Range<u64>, times: Times) -> Result<RecordBatch> {
        let (share, first) = (self.part.share(), self.part.events.start);
        let event = |row: u64| Event::new(self.random, row / share * EPOCH + first + row % share);
        let events: Vec<_> = numbers.map(event).collect();
        let time = |event: &Event| match times {
            Times::Clock(now) => now,
            Times::Since(start) => start.after(self.span(event.number)),
        };
        let column = |time: &dyn Fn(&Event) -> Timestamp| {
            Arc::new(TimestampMicrosecondArray::from_iter_values(events.iter().map(|e| time(e).0)))
        };
        self.filled.batch(events.len(), |value| {
            Ok(match value {
                Value::Time => column(&time),
                Value::Expiry => column(&|event| {
                    time(event).after(self.span(event.lifetime()) + Duration::from_millis(1))
                }),
                Value::Number(which) => {
                    let numbers = events.iter().map(|event| event.number(which) as i64);
                    Arc::new(Int64Array::from_iter_values(numbers))
                }
                Value::Text(which) => {
                    Arc::new(texts(&events, |event, out| event.write(which, out)))
                }
                Value::Channel(which) => {
                    let all = self.channels[which as usize].get_or_init(|| {
                        texts(0..OfChannel::COUNT, |it, out| which.write(self.random, it, out))
                    });
                    let channels = UInt64Array::from_iter_values(events.iter().map(Event::channel));
                    take(all, &channels, None)?
                }
            })
        })
    }

    /// How long so many `events` take, in whole milliseconds as in other systems' Nexmark.
    fn span(&self, events: u64) -> Duration {
        let (per, seconds) = self.tempo;
        Duration::from_millis(events.saturating_mul(1000 * seconds) / per)
    }
}

impl Value {
    fn fits(self, ty: &SqlType) -> bool {
        matches!(
            (self, ty),
            (Self::Time | Self::Expiry, SqlType::Timestamp | SqlType::TimestampTz)
                | (Self::Text(_) | Self::Channel(_), SqlType::Text | SqlType::Varchar(None))
                | (
                    Self::Number(_),
                    SqlType::Integer | SqlType::BigInt | SqlType::Double | SqlType::Numeric(None)
                )
        )
    }
}
