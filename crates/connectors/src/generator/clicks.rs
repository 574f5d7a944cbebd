//! Generator kind `clicks`: people clicking on ads, and five bots doing so far too often.
//!
//! A stream declares any of these columns, in any order. Its other columns need a default.
//!
//! | Column | Values | Types |
//! |---|---|---|
//! | `ts` | the time of the click | timestamptz, timestamp |
//! | `name` | `bot1` to `bot5` in one click of five; else `user1` to `user<users>` | text, varchar |
//! | `ad` | 1 to `ads` | integer types, text |
//! | `cost` | 0.05 to 1.00 in whole cents | numeric, real, double precision |
//!
//! The option `users` is 1,000 by default and `ads` is 10. Users, bots, ads and costs are each
//! drawn evenly, so by default a bot clicks fifty times as often as a user.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Decimal128Array, Int32Array, RecordBatch, TimestampMicrosecondArray};
use freshet_types::{Options, Result, SqlType};

use super::Times;
use super::columns::{Filled, Offer, texts};
use super::random::Random;
use crate::connector::take_positive;
use crate::source::Column;

const COLUMNS: &[Offer<Value>] = &[
    ("ts", "TIMESTAMPTZ", Value::Time),
    ("name", "TEXT", Value::Name),
    ("ad", "INT", Value::Ad),
    ("cost", "NUMERIC(10,2)", Value::Cost),
];

const DEFAULT_RATE: u64 = 1000;
const BOTS: u64 = 5;
const CLICKS_PER_BOT_CLICK: u64 = 5;
const CENTS: Range<u64> = 5..101;

#[derive(Clone, Copy)]
enum Value {
    Time,
    Name,
    Ad,
    Cost,
}

/// Independent random choices within one row.
#[derive(Clone, Copy)]
enum Draw {
    IsBot = 1,
    Clicker,
    Ad,
    Cost,
}

#[derive(Clone)]
pub(super) struct Clicks {
    random: Random,
    /// The rows to a second of `ts`.
    pub rate: u64,
    users: u64,
    ads: u64,
    filled: Filled<Value>,
}

impl Clicks {
    /// `rate` is that option, if it was given.
    pub fn new(
        random: Random,
        rate: Option<u64>,
        options: &mut Options,
        columns: &[Column],
    ) -> Result<Self> {
        let users = take_positive(options, "users", i32::MAX as u64)?.unwrap_or(1000);
        let ads = take_positive(options, "ads", i32::MAX as u64)?.unwrap_or(10);
        let filled = Filled::new("clicks", COLUMNS, columns, |it, ty| it.fits(ty, users, ads))?;
        Ok(Self { random, rate: rate.unwrap_or(DEFAULT_RATE), users, ads, filled })
    }

    /// The rows with these numbers.
    pub fn rows(&self, numbers: Range<u64>, times: Times) -> Result<RecordBatch> {
        let time = |number: u64| match times {
            Times::Clock(now) => now.0,
            Times::Since(start) => {
                let micros = u128::from(number) * 1_000_000 / u128::from(self.rate);
                start.after(Duration::from_micros(micros as u64)).0
            }
        };
        self.filled.batch(numbers.clone().count(), |value| {
            let numbers = numbers.clone();
            Ok(match value {
                Value::Time => {
                    Arc::new(TimestampMicrosecondArray::from_iter_values(numbers.map(time)))
                }
                Value::Name => Arc::new(texts(numbers, |number, out| self.name(number, out))),
                Value::Ad => {
                    let ad = |number| self.draw(number, Draw::Ad, 1..self.ads + 1) as i32;
                    Arc::new(Int32Array::from_iter_values(numbers.map(ad)))
                }
                Value::Cost => {
                    let cents = numbers.map(|number| self.draw(number, Draw::Cost, CENTS).into());
                    Arc::new(
                        Decimal128Array::from_iter_values(cents).with_precision_and_scale(3, 2)?,
                    )
                }
            })
        })
    }

    fn name(&self, number: u64, out: &mut Vec<u8>) {
        let is_bot = self.draw(number, Draw::IsBot, 0..CLICKS_PER_BOT_CLICK) == 0;
        let (prefix, count) = if is_bot { ("bot", BOTS) } else { ("user", self.users) };
        let clicker = self.draw(number, Draw::Clicker, 1..count + 1);
        out.extend_from_slice(prefix.as_bytes());
        out.extend_from_slice(itoa::Buffer::new().format(clicker).as_bytes());
    }

    fn draw(&self, number: u64, draw: Draw, range: Range<u64>) -> u64 {
        self.random.within(number, draw as u64, range)
    }
}

impl Value {
    /// Whether a column of this type holds every value that can come up.
    fn fits(self, ty: &SqlType, users: u64, ads: u64) -> bool {
        let digits = |greatest: u64| i64::from(greatest.ilog10()) + 1;
        match (self, ty) {
            (Self::Time, SqlType::Timestamp | SqlType::TimestampTz)
            | (Self::Name | Self::Ad, SqlType::Text | SqlType::Varchar(None))
            | (Self::Ad, SqlType::Integer | SqlType::BigInt)
            | (Self::Ad | Self::Cost, SqlType::Double | SqlType::Numeric(None))
            | (Self::Cost, SqlType::Real) => true,
            (Self::Name, SqlType::Varchar(Some(length))) => {
                i64::from(*length) >= "user".len() as i64 + digits(users)
            }
            (Self::Ad, SqlType::SmallInt) => i16::try_from(ads).is_ok(),
            (Self::Cost, SqlType::Numeric(Some((precision, scale)))) => {
                *scale >= 2 && i16::from(*precision) > i16::from(*scale)
            }
            _ => false,
        }
    }
}
