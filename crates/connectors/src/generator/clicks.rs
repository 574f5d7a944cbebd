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

use arrow::array::{
    ArrayRef, Decimal128Array, Int32Array, RecordBatch, RecordBatchOptions, StringBuilder,
    TimestampMicrosecondArray,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{Schema, SchemaRef};
use freshet_types::{Error, Options, Result, SqlState, SqlType};

use crate::connector::{invalid, take_positive};
use crate::source::Column;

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
    seed: u64,
    users: u64,
    ads: u64,
    schema: SchemaRef,
    /// What goes into each field of `schema`.
    values: Vec<Value>,
}

impl Clicks {
    pub(super) fn new(options: &mut Options, columns: &[Column]) -> Result<Self> {
        let seed = options.take_u64("seed")?.unwrap_or(0);
        let users = take_positive(options, "users", i32::MAX as u64)?.unwrap_or(1000);
        let ads = take_positive(options, "ads", i32::MAX as u64)?.unwrap_or(10);
        let (mut fields, mut values) = (Vec::new(), Vec::new());
        for Column { field, has_default } in columns {
            let value = match field.name().as_str() {
                "ts" => Value::Time,
                "name" => Value::Name,
                "ad" => Value::Ad,
                "cost" => Value::Cost,
                _ if *has_default => continue,
                other => {
                    let message = format!("the clicks generator has no column \"{other}\"");
                    return Err(invalid(message).with_hint(
                        "It fills ts, name, ad and cost. Give any other column a DEFAULT.",
                    ));
                }
            };
            let ty = SqlType::of(field)?;
            if !value.fits(&ty, users, ads) {
                let name = field.name();
                let message = format!("the clicks generator cannot fill \"{name}\" of type {ty}");
                return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                    .with_hint("Use ts TIMESTAMPTZ, name TEXT, ad INT and cost NUMERIC(10,2)."));
            }
            fields.push(field.clone());
            values.push(value);
        }
        Ok(Self { seed: mix(seed), users, ads, schema: Arc::new(Schema::new(fields)), values })
    }

    /// The rows with these numbers.
    pub(super) fn rows(
        &self,
        numbers: Range<u64>,
        times: TimestampMicrosecondArray,
    ) -> Result<RecordBatch> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let mut columns = Vec::new();
        for (value, field) in self.values.iter().zip(self.schema.fields()) {
            let numbers = numbers.clone();
            let array: ArrayRef = match value {
                Value::Time => Arc::new(times.clone().with_data_type(field.data_type().clone())),
                Value::Name => self.names(numbers),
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
            };
            columns.push(cast_with_options(&array, field.data_type(), &exact)?);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(times.len()));
        Ok(RecordBatch::try_new_with_options(self.schema.clone(), columns, &options)?)
    }

    fn names(&self, numbers: Range<u64>) -> ArrayRef {
        let mut names = StringBuilder::new();
        let (mut name, mut digits) = (String::new(), itoa::Buffer::new());
        for number in numbers {
            let is_bot = self.draw(number, Draw::IsBot, 0..CLICKS_PER_BOT_CLICK) == 0;
            let (prefix, count) = if is_bot { ("bot", BOTS) } else { ("user", self.users) };
            name.clear();
            name.push_str(prefix);
            name.push_str(digits.format(self.draw(number, Draw::Clicker, 1..count + 1)));
            names.append_value(&name);
        }
        Arc::new(names.finish())
    }

    fn draw(&self, number: u64, draw: Draw, range: Range<u64>) -> u64 {
        let random = mix(mix(self.seed ^ number).wrapping_add(draw as u64));
        range.start + random % (range.end - range.start)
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

/// The SplitMix64 step. Spelled out, since a stream must continue the same after an upgrade.
fn mix(state: u64) -> u64 {
    let z = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}
