//! How the one key space is shared out.
//!
//! Every key starts with its relation's id, so dropping a relation is one range deletion.

use freshet_types::RelationId;

/// The keys that share one prefix: a relation, then one of its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Space([u8; Space::BYTES]);

impl Space {
    pub(crate) const BYTES: usize = 8;

    /// What belongs to no relation: the catalog, the commit counter and flags.
    pub const GLOBAL: Space = Space([0; Space::BYTES]);

    /// After every space in use.
    pub(crate) const END: Space = Space([u8::MAX; Space::BYTES]);

    /// A relation's counters, watermark and source position.
    pub fn progress(relation: RelationId) -> Space {
        Space::new(relation, 0)
    }

    /// The rows of a table, or of a view that is not append-only.
    pub fn rows(relation: RelationId) -> Space {
        Space::new(relation, 1)
    }

    /// The chunks of an append-only relation.
    pub(crate) fn chunks(relation: RelationId) -> Space {
        Space::new(relation, 2)
    }

    /// The rows that a relation has set aside.
    pub fn rejected(relation: RelationId) -> Space {
        Space::new(relation, 3)
    }

    /// When the windows of a view closed, for its retention.
    pub fn closings(relation: RelationId) -> Space {
        Space::new(relation, 4)
    }

    /// The index of a sink's change log.
    pub(crate) fn changes(sink: RelationId) -> Space {
        Space::new(sink, 5)
    }

    /// The watermarks of other streams when a relation's rows arrived.
    pub fn peers(relation: RelationId) -> Space {
        Space::new(relation, 6)
    }

    /// One of the states of a view's operators.
    pub fn state(view: RelationId, operator: u16, part: u8) -> Space {
        Space::new(view, 1 << 24 | u32::from(operator) << 8 | u32::from(part))
    }

    fn new(relation: RelationId, part: u32) -> Space {
        Space((u64::from(relation.0) << 32 | u64::from(part)).to_be_bytes())
    }

    pub(crate) fn relation(self) -> RelationId {
        RelationId((u64::from_be_bytes(self.0) >> 32) as u32)
    }

    /// The first key of `relation`, and the first one past it.
    pub(crate) fn relation_bounds(relation: RelationId) -> [[u8; 4]; 2] {
        [relation.0, relation.0.saturating_add(1)].map(u32::to_be_bytes)
    }

    /// The space whose keys follow these.
    pub(crate) fn next(self) -> Space {
        Space((u64::from_be_bytes(self.0) + 1).to_be_bytes())
    }

    pub(crate) fn prefix(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn key(self, key: &[u8]) -> Vec<u8> {
        [self.prefix(), key].concat()
    }

    /// The same, made in `buffer`.
    #[inline]
    pub(crate) fn key_in<'a>(self, key: &[u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
        buffer.clear();
        buffer.extend_from_slice(&self.0);
        buffer.extend_from_slice(key);
        buffer
    }

    /// The first key in `range`, and the first one past it.
    pub(crate) fn bounds(self, range: &KeyRange) -> (Vec<u8>, Vec<u8>) {
        let end = match &range.end {
            Some(end) => self.key(end),
            None => self.next().key(&[]),
        };
        (self.key(&range.start), end)
    }
}

/// A range of keys within a space. The default is all of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyRange {
    /// The first key in the range.
    pub start: Vec<u8>,
    /// The first key past the range, if there is one.
    pub end: Option<Vec<u8>>,
}

impl KeyRange {
    /// The keys that start with `prefix`.
    pub fn prefix(prefix: &[u8]) -> KeyRange {
        KeyRange { start: prefix.to_vec(), end: successor(prefix) }
    }

    /// The keys that start with the number `first` or a greater one.
    pub(crate) fn from_number(first: u64) -> KeyRange {
        KeyRange { start: first.to_be_bytes().to_vec(), end: None }
    }

    /// Leaves out `key` and all before it.
    pub fn resume_after(&mut self, key: &[u8]) {
        self.start = [key, &[0]].concat();
    }
}

/// The least key that is greater than every key starting with `prefix`, if there is one.
pub fn successor(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    let mut next = prefix[..=last].to_vec();
    next[last] += 1;
    Some(next)
}
