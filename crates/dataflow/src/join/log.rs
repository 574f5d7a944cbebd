//! Pages in order of arrival, for a side whose rows are only appended and hardly ever repeat.
//!
//! New rows go to the head. When more come and it is no longer small, what it holds becomes a page
//! that no row is added to. So rows that arrive together cost one entry for their key, and a row
//! that arrives alone rewrites little.

use freshet_store::{KeyedState, Snapshot};
use freshet_types::Result;

use super::delta::Delta;
use super::pages::{Head, put_key};

/// Records of more bytes than this leave the head when the next batch comes.
const HEAD_BYTES: usize = 384;
/// Within one batch, records of more bytes than this do.
const PAGE_BYTES: usize = 16 << 10;

/// Adds the rows of `delta` to `state`.
pub(super) fn append(state: &mut KeyedState, snapshot: &Snapshot, delta: &Delta) -> Result<()> {
    let (mut records, mut bytes) = (Vec::new(), Vec::new());
    for (group, slot) in state.load(snapshot, delta.keys())?.into_iter().enumerate() {
        let head = Head::read(state.get(slot))?;
        let (mut pages, mut room) = (head.pages, HEAD_BYTES);
        head.records.clone_into(&mut records);
        for &row in delta.groups.members(group) {
            if records.len() > std::mem::replace(&mut room, PAGE_BYTES) {
                bytes.clear();
                put_key(delta.key(group), Some(pages), &mut bytes);
                state.create(slot, &bytes, &records);
                records.clear();
                pages += 1;
            }
            delta.record(row).put(&mut records);
        }
        state.set(slot, Head { pages, load: 0, records: &records }.value(&mut bytes));
    }
    Ok(())
}
