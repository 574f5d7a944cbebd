//! The stored form of the rows that a relation has set aside.
//!
//! They are numbered by the relation's running total, so each new one says which old one to delete.

use freshet_dataflow::{KEPT_REJECTIONS, Reason, Rejections};
use freshet_store::{Batch, Direction, KeyRange, Snapshot, Space, varint};
use freshet_types::{Error, RelationId, Result, Timestamp};

use super::Progress;

/// Where the count stops, so that the total still fits a `bigint`.
const MAX_ERROR_ROWS: u64 = 1 << 62;

/// One row of `freshet.rejected_rows`.
pub(crate) struct Rejected {
    pub at: Timestamp,
    pub reason: Reason,
    pub detail: String,
    pub payload: String,
}

/// Adds `new` to the rejected rows of `relation`, and to the totals in `progress`.
pub(crate) fn store_rejections(
    relation: RelationId,
    new: &Rejections,
    at: Timestamp,
    progress: &mut Progress,
    batch: &mut Batch,
) {
    let before = progress.rejected_rows();
    progress.late_rows += new.count(Reason::Late);
    progress.decode_rows += new.count(Reason::Decode);
    // A join can make any number of copies of a failing row.
    progress.error_rows =
        progress.error_rows.saturating_add(new.count(Reason::Error)).min(MAX_ERROR_ROWS);
    let after = progress.rejected_rows();

    let space = Space::rejected(relation);
    let first_kept = |total: u64| total.saturating_sub(KEPT_REJECTIONS as u64);
    for number in first_kept(before)..first_kept(after).min(before) {
        batch.set(space, &number.to_be_bytes(), None);
    }
    let mut value = Vec::new();
    for (number, rejection) in (before..after).rev().zip(new.newest().rev()) {
        value.clear();
        varint::put(&mut value, at.0);
        varint::put(&mut value, rejection.reason as i64);
        varint::put_bytes(&mut value, rejection.detail.as_bytes());
        varint::put_bytes(&mut value, rejection.payload.as_bytes());
        batch.set(space, &number.to_be_bytes(), Some(&value));
    }
}

/// The first `most` of them in `direction`.
pub(super) fn load(
    snapshot: &Snapshot,
    relation: RelationId,
    direction: Direction,
    most: usize,
) -> Result<Vec<Rejected>> {
    let text = |bytes: &mut &[u8]| -> Result<String> {
        Ok(String::from_utf8_lossy(varint::take_bytes(bytes)?).into_owned())
    };
    let (mut rows, all) = (Vec::new(), KeyRange::default());
    snapshot.scan(Space::rejected(relation), &all, direction, |_, mut value| {
        let at = Timestamp(varint::take(&mut value)?);
        let reason = Reason::ALL.get(varint::take(&mut value)? as usize);
        let reason = *reason.ok_or_else(|| Error::corrupt("a rejected row has no known reason"))?;
        rows.push(Rejected { at, reason, detail: text(&mut value)?, payload: text(&mut value)? });
        Ok(rows.len() < most)
    })?;
    Ok(rows)
}
