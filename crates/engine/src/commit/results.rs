//! From a piece of a keyed view's output to a sorted run of edits.

use arrow::array::BooleanArray;
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use freshet_store::{RowEdits, Size};
use freshet_types::{Changes, Packed, Result, key, row};

/// The edits that `changes` make to rows that are stored under `key`, and how they change the size.
pub(super) fn edits(changes: &Changes, key: &[usize]) -> Result<(RowEdits, Size)> {
    let (all, count) = (changes.rows(), changes.len());
    let key: Vec<_> = key.iter().map(|&column| all.column(column).clone()).collect();
    let keys = key::encode(&key, count)?;
    let Some(weights) = changes.weights() else {
        let rows = row::encode(all.columns(), count)?;
        let size = Size { rows: count as i64, bytes: bytes(&keys) + bytes(&rows), chunks: 0 };
        return Ok((RowEdits::latest(count, |at| keys.get(at), |at| Some(rows.get(at))), size));
    };

    // Of a retracted row only the size matters.
    let inserts = BooleanBuffer::collect_bool(count, |at| weights[at] > 0);
    let old = filter_record_batch(all, &BooleanArray::from(!&inserts))?;
    let new = filter_record_batch(all, &BooleanArray::from(inserts))?;
    let rows = row::encode(new.columns(), new.num_rows())?;
    let key_bytes =
        keys.iter().zip(weights).map(|(key, weight)| key.len() as i64 * weight.signum());
    let size = Size {
        rows: new.num_rows() as i64 - old.num_rows() as i64,
        bytes: key_bytes.sum::<i64>() + bytes(&rows)
            - row::encoded_len(old.columns(), old.num_rows())? as i64,
        chunks: 0,
    };
    let edits = without_replaced(&keys, weights);
    let key = |edit: usize| keys.get(edits[edit].0 as usize);
    let row = |edit: usize| edits[edit].1.map(|row| rows.get(row as usize));
    Ok((RowEdits::latest(edits.len(), key, row), size))
}

/// Each change, with its number among the insertions if it is one, less retractions that a later
/// insertion overrules. Operators list both in the same order, so one pass finds most of those.
/// Any that it misses are overruled in sorting.
fn without_replaced(keys: &Packed, weights: &[i64]) -> Vec<(u32, Option<u32>)> {
    let (mut edits, mut inserted) = (Vec::with_capacity(weights.len()), 0);
    let mut retractions = (0..weights.len()).filter(|&at| weights[at] < 0).peekable();
    for at in (0..weights.len()).filter(|&at| weights[at] > 0) {
        retractions.next_if(|&old| old < at && keys.get(old) == keys.get(at));
        edits.push((at as u32, Some(inserted)));
        inserted += 1;
    }
    if retractions.peek().is_some() {
        edits.extend(retractions.map(|at| (at as u32, None)));
        edits.sort_by_key(|&(at, _)| at);
    }
    edits
}

fn bytes(strings: &Packed) -> i64 {
    strings.byte_len() as i64
}
