//! What the index says of one column of a chunk. A query may need no more.

use std::ops::RangeInclusive;

use freshet_types::Result;

use super::take_count;
use crate::varint;

const HAS_BOUNDS: i64 = 2;
const HAS_NULLS: i64 = 4;
const HAS_SUM: i64 = 8;

/// Exact figures of a column. Those of a numeric are of its unscaled values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// How many of its values are NULL.
    pub nulls: u64,
    /// The least and greatest of the others, if it is stored as integers and has any.
    pub bounds: Option<RangeInclusive<i64>>,
    /// Their sum, if they are numbers with bounds by which it must fit 64 bits.
    pub sum: Option<i64>,
}

impl Summary {
    /// The bits that tell which figures it has.
    pub(super) fn flags(&self) -> i64 {
        HAS_BOUNDS * i64::from(self.bounds.is_some())
            + HAS_NULLS * i64::from(self.nulls > 0)
            + HAS_SUM * i64::from(self.sum.is_some())
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let bounds = self.bounds.iter().flat_map(|bounds| [*bounds.start(), *bounds.end()]);
        let nulls = (self.nulls > 0).then_some(self.nulls as i64);
        bounds.chain(nulls).chain(self.sum).for_each(|figure| varint::put(out, figure));
    }

    pub(super) fn decode(flags: i64, input: &mut &[u8]) -> Result<Summary> {
        let has = |flag| flags & flag != 0;
        let mut summary = Summary::default();
        if has(HAS_BOUNDS) {
            summary.bounds = Some(varint::take(input)?..=varint::take(input)?);
        }
        if has(HAS_NULLS) {
            summary.nulls = take_count(input)? as u64;
        }
        if has(HAS_SUM) {
            summary.sum = Some(varint::take(input)?);
        }
        Ok(summary)
    }
}
