//! From the buckets that a stream's rows found to the rows of a lookup join.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, BooleanBufferBuilder, UInt32Array, new_null_array,
};
use arrow::compute::take_arrays;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::JoinKind;
use freshet_types::{Changes, Result};

use super::bucket;
use super::matching::{Matcher, Verdicts};
use crate::encoding::Decoder;
use crate::operator::{Context, Emit};
use crate::piece::{PIECE_BYTES, PIECE_ROWS, widest_row};

pub(super) struct Output {
    pub matcher: Matcher,
    pub reference: Decoder,
}

impl Output {
    /// Joins `stream`, given the rows of it that found a bucket, in order, each with that bucket.
    pub fn emit(
        &self,
        stream: &Changes,
        hits: &[(u32, &[u8])],
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        let emits_pairs = self.matcher.kind.emits_pairs();
        if !emits_pairs && !self.matcher.has_condition() {
            return emit(self.by_key_alone(stream, hits)?);
        }
        let (mut first, mut owners, mut matches) = (0, Vec::new(), Vec::new());
        // Listing a match takes room too, also where its rows have no columns.
        let width = widest_row(stream.rows().columns()) + size_of::<u32>() + size_of::<&[u8]>();
        let (mut hits, most) = (hits.iter(), cx.allowance.output.max(PIECE_BYTES));
        while first < stream.len() {
            let (mut end, mut bytes) = (stream.len(), 0);
            for &(row, bucket) in hits.by_ref() {
                bucket::read(bucket, |found, copies| {
                    let copies = if emits_pairs { copies as usize } else { 1 };
                    bytes = copies.saturating_mul(width + found.len()).saturating_add(bytes);
                    // Past the most, the check below fails.
                    if bytes <= most {
                        owners.extend(std::iter::repeat_n(row, copies));
                        matches.extend(std::iter::repeat_n(found, copies));
                    }
                    bytes <= most
                })?;
                if owners.len() >= PIECE_ROWS || bytes >= PIECE_BYTES {
                    // The matches of one row are not cut into pieces.
                    cx.allowance.check_output(bytes)?;
                    end = row as usize + 1;
                    break;
                }
            }
            let matches = self.reference.rows(matches.drain(..))?;
            emit(self.join(stream, first..end, &owners, matches, cx)?)?;
            owners.clear();
            first = end;
        }
        Ok(())
    }

    /// For a join that only asks whether there is a bucket.
    fn by_key_alone(&self, stream: &Changes, hits: &[(u32, &[u8])]) -> Result<Changes> {
        let Matcher { kind, output, .. } = &self.matcher;
        let is_anti = *kind == JoinKind::Anti;
        let mut verdicts = BooleanBufferBuilder::new(stream.len());
        verdicts.append_n(stream.len(), is_anti);
        hits.iter().for_each(|&(row, _)| verdicts.set_bit(row as usize, !is_anti));
        let (verdicts, columns) =
            (BooleanArray::new(verdicts.finish(), None), stream.rows().columns());
        match kind {
            JoinKind::Mark => {
                stream.with_columns(output, [columns, &[Arc::new(verdicts)]].concat())
            }
            _ => stream.with_columns(output, columns.to_vec())?.filter(&verdicts),
        }
    }

    /// Joins `rows` of `stream`. Row `i` of `matches` has the same key as stream row `owners[i]`.
    fn join(
        &self,
        stream: &Changes,
        rows: Range<usize>,
        owners: &[u32],
        matches: Vec<ArrayRef>,
        cx: &Context,
    ) -> Result<Changes> {
        let Matcher { kind, pair, output, .. } = &self.matcher;
        let mut verdicts = match self.matcher.has_condition() {
            true => self.matcher.test(&beside(stream, owners, &matches, pair)?)?,
            false if *kind == JoinKind::Inner => return beside(stream, owners, &matches, output),
            false => Verdicts { matches: vec![true; owners.len()], failures: Vec::new() },
        };
        // A row for which the condition fails on any pair is left out whole.
        verdicts.failures.iter_mut().for_each(|(pair, _)| *pair = owners[*pair] as usize);
        verdicts.failures.dedup_by_key(|(row, _)| *row);
        cx.rejections.borrow_mut().failed(stream, &verdicts.failures);

        let mut failed = verdicts.failures.iter().map(|(row, _)| *row).peekable();
        let pairs = (0u32..).zip(owners).filter(|(pair, _)| verdicts.matches[*pair as usize]);
        let mut pairs = pairs.peekable();
        let (mut left, mut right) =
            (Vec::with_capacity(rows.len()), UInt32Array::builder(rows.len()));
        for row in rows {
            let (is_kept, mut last_match) = (failed.next_if_eq(&row).is_none(), None);
            while let Some((pair, _)) = pairs.next_if(|(_, owner)| **owner as usize == row) {
                last_match = Some(pair);
                if is_kept && kind.emits_pairs() {
                    left.push(row as u32);
                    right.append_value(pair);
                }
            }
            if is_kept && kind.emits_alone(0, last_match.is_some()) {
                left.push(row as u32);
                right.append_option(last_match);
            }
        }

        let right = right.finish();
        if !kind.emits_pairs() {
            let (rows, has_match) = (stream.take(&left)?, right.iter().map(|pair| pair.is_some()));
            return rows
                .with_columns(output, self.matcher.alone(0, rows.rows(), has_match.collect()));
        }
        let right = if owners.is_empty() {
            matches.iter().map(|column| new_null_array(column.data_type(), left.len())).collect()
        } else {
            take_arrays(&matches, &right, None)?
        };
        beside(stream, &left, &right, output)
    }
}

/// The given `rows` of `stream`, each followed by the next values of `reference`.
fn beside(
    stream: &Changes,
    rows: &[u32],
    reference: &[ArrayRef],
    schema: &SchemaRef,
) -> Result<Changes> {
    let left = stream.take(rows)?;
    left.with_columns(schema, [left.rows().columns(), reference].concat())
}
