//! The window functions, each computed for all rows of some stretches in one pass.
//!
//! A function whose frames start with the partition resumes from what the entry before the stretch
//! carries for it, and says in turn what each row carries on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Float64Array, Int64Array, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Schema};
use freshet_sql::stream::{Frame, OverCall, OverFunction, Ranking};
use freshet_store::varint;
use freshet_types::{Packed, Result};

use super::frames::{PEERS, RUNNING, Rows};
use crate::aggregate::SlidingTotal;
use crate::encoding::{Decoder, ValueCodec, encode_rows};

/// What a function knows of the rows before a stretch.
#[derive(Clone, Copy, Default)]
pub(super) struct Carried<'a> {
    pub rows: i64,
    /// Its own summary of them, if it needs one and there is anything to say.
    pub summary: &'a [u8],
}

/// What a function is computed from.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub rows: &'a Rows<'a>,
    /// The columns of the entries.
    pub columns: &'a [ArrayRef],
    /// One for each stretch.
    pub carried: &'a [Carried<'a>],
}

pub(super) struct Function {
    pub frame: Frame,
    kind: Kind,
}

enum Kind {
    Ranking(Ranking),
    PercentRank,
    CumeDist,
    Ntile(i64),
    Value(Value),
    Extreme(Extreme),
    Total(SlidingTotal, usize),
}

impl Function {
    pub fn new(call: &OverCall, input: &Schema, result: &DataType) -> Result<Function> {
        let type_of = |column: usize| input.field(column).data_type();
        let extreme = |argument: usize, is_least| -> Result<_> {
            let codec = ValueCodec::new(type_of(argument), true)?;
            let null = codec.encode(&new_null_array(type_of(argument), 1))?;
            Ok(Kind::Extreme(Extreme { argument, is_least, codec, null }))
        };
        let kind = match call.function.clone() {
            OverFunction::Ranking(ranking) => Kind::Ranking(ranking),
            OverFunction::PercentRank => Kind::PercentRank,
            OverFunction::CumeDist => Kind::CumeDist,
            OverFunction::Ntile(buckets) => Kind::Ntile(buckets),
            OverFunction::Value { argument, nth, default } => {
                let decoder = Decoder::new([type_of(argument)])?;
                Kind::Value(Value { argument, nth, default, decoder })
            }
            OverFunction::Least(argument) => extreme(argument, true)?,
            OverFunction::Greatest(argument) => extreme(argument, false)?,
            OverFunction::Total(function, argument) => {
                Kind::Total(SlidingTotal::new(function, type_of(argument), result)?, argument)
            }
        };
        Ok(Function { frame: call.frame, kind })
    }

    /// Its value for each row. One that does not fit its type is noted in `overflowed`.
    pub fn values(&mut self, input: Input, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        Ok(match &mut self.kind {
            Kind::Ranking(Ranking::RowNumber) => integers(standings(input).map(|it| it.before + 1)),
            Kind::Ranking(Ranking::Rank) => integers(standings(input).map(|it| it.peers.start + 1)),
            Kind::Ranking(Ranking::DenseRank) => integers(dense_ranks(input)?.into_iter()),
            Kind::PercentRank => {
                shares(standings(input).map(|it| (it.peers.start, (it.of - 1).max(1))))
            }
            Kind::CumeDist => shares(standings(input).map(|it| (it.peers.end, it.of))),
            Kind::Ntile(buckets) => integers(standings(input).map(|it| it.bucket(*buckets))),
            Kind::Value(value) => value.values(input, &self.frame)?,
            Kind::Extreme(extreme) => {
                let found = extreme.find(input, &self.frame)?;
                let null = extreme.null.get(0);
                extreme
                    .codec
                    .decode(found.iter().map(|it| if it.is_empty() { null } else { it }))?
            }
            Kind::Total(total, argument) => {
                slide(total, *argument, input, &self.frame)?;
                total.results(overflowed)?
            }
        })
    }

    /// For each row, its summary of the rows up to and with that one.
    pub fn summaries(&mut self, input: Input) -> Result<Packed> {
        let mut summaries = Packed::new();
        match &mut self.kind {
            Kind::Ranking(Ranking::DenseRank) => {
                for rank in dense_ranks(input)? {
                    summaries.push_with(|out| varint::put(out, rank));
                }
            }
            Kind::Ranking(_) | Kind::PercentRank | Kind::CumeDist | Kind::Ntile(_) => {
                summaries.extend(input.rows.iter().map(|_| []));
            }
            Kind::Value(value) => summaries = value.find(input, &RUNNING)?,
            Kind::Extreme(extreme) => summaries = extreme.find(input, &RUNNING)?,
            Kind::Total(total, argument) => summaries = slide(total, *argument, input, &RUNNING)?,
        }
        Ok(summaries)
    }
}

/// Where a row is in its partition, in rows from the start.
struct Standing {
    before: i64,
    peers: Range<i64>,
    of: i64,
}

impl Standing {
    /// Where rows do not divide evenly, the first buckets have one more.
    fn bucket(&self, buckets: i64) -> i64 {
        let (size, larger) = (self.of / buckets, self.of % buckets);
        match self.before - larger * (size + 1) {
            ..0 => 1 + self.before / (size + 1),
            past_larger => 1 + larger + past_larger / size,
        }
    }
}

fn standings(Input { rows, carried, .. }: Input) -> impl Iterator<Item = Standing> {
    rows.iter().zip(rows.frames(&PEERS)).map(move |((run, row), peers)| {
        let within = |row: usize| carried[run].rows + (row - rows.runs[run].start) as i64;
        let peers = within(peers.start)..within(peers.end);
        Standing { before: within(row), peers, of: within(rows.runs[run].end) }
    })
}

fn dense_ranks(Input { rows, carried, .. }: Input) -> Result<Vec<i64>> {
    let rank = |(run, row): (usize, usize)| {
        let mut summary = carried[run].summary;
        let before = if summary.is_empty() { 0 } else { varint::take(&mut summary)? };
        Ok(before + rows.groups[row] as i64 + 1)
    };
    rows.iter().map(rank).collect()
}

fn integers(values: impl Iterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

fn shares(values: impl Iterator<Item = (i64, i64)>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values.map(|(part, all)| part as f64 / all as f64)))
}

fn slide(total: &mut SlidingTotal, argument: usize, input: Input, frame: &Frame) -> Result<Packed> {
    let Input { rows, columns, carried } = input;
    let values = take(&columns[argument], &UInt32Array::from(rows.entries.clone()), None)?;
    let runs = rows.runs.iter().cloned().zip(carried.iter().map(|carried| carried.summary));
    total.slide(&values, &rows.frames(frame), runs)
}

/// The argument in one row of the frame. Its summary is that value's row encoding.
struct Value {
    argument: usize,
    nth: Option<i64>,
    default: Option<usize>,
    decoder: Decoder,
}

impl Value {
    fn values(&self, input: Input, frame: &Frame) -> Result<ArrayRef> {
        let (found, argument) = (self.find(input, frame)?, &input.columns[self.argument]);
        let nulls = || new_null_array(argument.data_type(), argument.len());
        let defaults = self.default.map_or_else(nulls, |column| input.columns[column].clone());
        let defaults = encode_rows(&[defaults], argument.len())?;
        let values = found.iter().enumerate().map(|(row, found)| match found {
            [] => defaults.get(input.rows.entry(row)),
            found => found,
        });
        Ok(self.decoder.rows(values)?.remove(0))
    }

    /// The value for each row, or no bytes where the frame has no such row.
    fn find(&self, Input { rows, columns, carried }: Input, frame: &Frame) -> Result<Packed> {
        let values = encode_rows(&columns[self.argument..][..1], columns[self.argument].len())?;
        let found = rows.iter().zip(rows.frames(frame)).map(|((run, _), mut frame)| {
            let row = match self.nth {
                Some(nth) => {
                    usize::try_from(nth - 1 - carried[run].rows).ok().and_then(|n| frame.nth(n))
                }
                None => frame.next_back(),
            };
            row.map_or(carried[run].summary, |row| values.get(rows.entry(row)))
        });
        Ok(found.collect())
    }
}

/// The least or greatest value in the frame. Its summary is that value's key.
struct Extreme {
    argument: usize,
    is_least: bool,
    codec: ValueCodec,
    null: Packed,
}

impl Extreme {
    /// The value for each row, or no bytes where the frame has none.
    fn find(&self, Input { rows, columns, carried }: Input, frame: &Frame) -> Result<Packed> {
        let (keys, frames) = (self.codec.encode(&columns[self.argument])?, rows.frames(frame));
        let beats = |new: &[u8], old: &[u8]| if self.is_least { new <= old } else { new >= old };
        // The rows in the frame that no later one beats, so the best comes first.
        let (mut found, mut hopeful) = (Packed::new(), VecDeque::<(usize, &[u8])>::new());
        for (run, carried) in rows.runs.iter().zip(carried) {
            hopeful.clear();
            hopeful.extend(Some((run.start, carried.summary)).filter(|(_, key)| !key.is_empty()));
            let mut seen = run.start;
            for frame in &frames[run.clone()] {
                let entering = (seen..frame.end).map(|row| (row, keys.get(rows.entry(row))));
                for (row, key) in entering.filter(|(_, key)| *key != self.null.get(0)) {
                    while hopeful.back().is_some_and(|(_, old)| beats(key, old)) {
                        hopeful.pop_back();
                    }
                    hopeful.push_back((row, key));
                }
                while hopeful.front().is_some_and(|&(row, _)| row < frame.start) {
                    hopeful.pop_front();
                }
                seen = frame.end;
                found.push(hopeful.front().map_or(&[], |&(_, key)| key));
            }
        }
        Ok(found)
    }
}
