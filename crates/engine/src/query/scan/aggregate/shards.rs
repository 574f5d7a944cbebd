//! One large tally as several, each with the groups of some hashes, which grow side by side.
//!
//! A shard takes its rows in order, and notes where among all rows each group first appeared. That
//! puts the groups of all shards back in order at the end.

use std::iter;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::interleave_record_batch;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::physical_plan::aggregates::AggregateExec;
use freshet_sql::from_datafusion;
use freshet_types::Result;
use futures::future::{BoxFuture, ready, try_join_all};

use super::prepared::PreparedRows;
use super::tally::{BATCH_ROWS, Tally};
use crate::query::scan::Lanes;

/// With more shards, each would get too few rows of a chunk.
const MAX_SHARDS: usize = 16;

/// Says which shard a row is for.
pub(super) struct Dealer {
    shards: usize,
    seed: RandomState,
}

/// Some consecutive rows, by shard.
pub(super) struct Dealt {
    hands: Vec<Vec<Share>>,
    rows: u64,
    /// Roughly the memory that they take.
    pub bytes: usize,
}

/// What a shard gets of one batch.
struct Share {
    rows: PreparedRows,
    /// Where the batch starts among those dealt with it, and where each row is in the batch.
    start: u64,
    places: UInt32Array,
}

impl Dealer {
    /// One for keys of these `types`.
    pub fn new<'a>(mut types: impl Iterator<Item = &'a DataType>, lanes: &Lanes) -> Dealer {
        // Of these, two values in one group need not have the same bits.
        let is_loose = |ty: &DataType| {
            ty.is_floating() || ty.is_nested() || matches!(ty, DataType::Interval(_))
        };
        let shards = if types.any(is_loose) { 1 } else { lanes.count().min(MAX_SHARDS) };
        Dealer { shards, seed: RandomState::default() }
    }

    /// Deals `batches`, until they take `room` bytes or end.
    pub fn deal(
        &self,
        batches: impl Iterator<Item = Result<PreparedRows>>,
        room: usize,
    ) -> Result<Dealt> {
        let hands = iter::repeat_with(Vec::new).take(self.shards).collect();
        let mut dealt = Dealt { hands, rows: 0, bytes: 0 };
        for batch in batches {
            self.add(batch?.flattened()?, &mut dealt)?;
            if dealt.bytes >= room {
                break;
            }
        }
        Ok(dealt)
    }

    fn add(&self, all: PreparedRows, dealt: &mut Dealt) -> Result<()> {
        let (start, count) = (dealt.rows, all.keys[0].len());
        dealt.rows += count as u64;
        dealt.bytes += all.memory();
        if let [only] = &mut dealt.hands[..] {
            only.push(Share { rows: all, start, places: (0..count as u32).collect() });
            return Ok(());
        }
        let mut hashes = vec![0; count];
        create_hashes(&all.keys, &self.seed, &mut hashes).map_err(from_datafusion)?;
        let expected = count / self.shards + count / 16;
        let mut places: Vec<_> = dealt.hands.iter().map(|_| Vec::with_capacity(expected)).collect();
        for (row, hash) in (0_u32..).zip(hashes) {
            places[(((hash >> 32) * self.shards as u64) >> 32) as usize].push(row);
        }
        for (hand, places) in dealt.hands.iter_mut().zip(places).filter(|it| !it.1.is_empty()) {
            let places = UInt32Array::from(places);
            hand.push(Share { rows: all.take(&places)?, start, places });
        }
        Ok(())
    }
}

struct Shard {
    tally: Tally,
    /// The place of the first row of each group.
    firsts: Vec<u64>,
}

impl Shard {
    fn add(mut self, hand: Vec<Share>, rows_before: u64) -> Result<Shard> {
        for Share { rows, start, places } in hand {
            let known = self.firsts.len();
            self.tally.add(rows).map_err(from_datafusion)?;
            self.firsts.resize(self.tally.groups(), 0);
            let rows = self.tally.latest_groups().iter().zip(places.values().iter()).rev();
            for (&group, &place) in rows.filter(|(group, _)| **group >= known) {
                self.firsts[group] = rows_before + start + u64::from(place);
            }
        }
        Ok(self)
    }
}

/// All shards, each as it will be once it has taken its last rows.
pub(super) struct Shards {
    shards: Vec<BoxFuture<'static, Result<Shard>>>,
    rows: u64,
    lanes: Lanes,
}

impl Shards {
    /// Empty ones, for the keys and functions of `partial`.
    pub fn new(partial: &AggregateExec, dealer: &Dealer, lanes: &Lanes) -> Result<Shards> {
        let mut shards = Vec::<BoxFuture<_>>::new();
        for _ in 0..dealer.shards {
            let tally = Tally::new(partial).map_err(from_datafusion)?;
            shards.push(Box::pin(ready(Ok(Shard { tally, firsts: Vec::new() }))));
        }
        Ok(Shards { shards, rows: 0, lanes: lanes.clone() })
    }

    /// Sets each to work on its part of the next rows. Returns about the memory that they take.
    pub async fn add(&mut self, Dealt { hands, rows, mut bytes }: Dealt) -> Result<usize> {
        let rows_before = self.rows;
        for (busy, hand) in self.shards.iter_mut().zip(hands) {
            let shard = busy.as_mut().await?;
            bytes += shard.tally.memory() + size_of_val(&shard.firsts[..]);
            *busy = self.lanes.start(move || shard.add(hand, rows_before));
        }
        self.rows += rows;
        Ok(bytes)
    }

    /// The keys and results under `schema`, in order of first appearance, and their memory.
    pub async fn results(
        self,
        schema: SchemaRef,
    ) -> Result<(impl Iterator<Item = Result<RecordBatch>> + Send, usize)> {
        let mut ending = Vec::new();
        for busy in self.shards {
            let (Shard { tally, firsts }, schema) = (busy.await?, schema.clone());
            let end = move || Ok((tally.results(&schema).map_err(from_datafusion)?, firsts));
            ending.push(self.lanes.start(end));
        }
        let (results, firsts): (Vec<_>, Vec<_>) = try_join_all(ending).await?.into_iter().unzip();
        let bytes = results.iter().map(|it| it.get_array_memory_size() + 8 * it.num_rows()).sum();

        let mut taken = vec![0; firsts.len()];
        let mut order = iter::from_fn(move || {
            let next = |shard: usize| Some((*firsts[shard].get(taken[shard])?, shard));
            let (_, shard) = (0..firsts.len()).filter_map(next).min()?;
            taken[shard] += 1;
            Some((shard, taken[shard] - 1))
        });
        let batches = iter::from_fn(move || {
            let rows: Vec<_> = order.by_ref().take(BATCH_ROWS).collect();
            let batch = || Ok(interleave_record_batch(&Vec::from_iter(&results), &rows)?);
            (!rows.is_empty()).then(batch)
        });
        Ok((batches, bytes))
    }
}
