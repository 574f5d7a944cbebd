//! What every operator is given, and what it must provide.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use freshet_sql::stream::Watermarks;
use freshet_store::{KeyedState, Snapshot, Space};
use freshet_types::{Changes, Error, RelationId, Result, SqlState, Timestamp};

use crate::{Allowance, Rejections};

/// One round of input to the views.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// The changes of each relation that has any.
    pub changes: &'a BTreeMap<RelationId, Vec<Changes>>,
    /// The watermarks after those changes. Only one stream's own watermark moves with its rows.
    pub watermarks: &'a Watermarks,
    /// What `now()` is. Stored rows meet the present, while the watermarks replay their past.
    pub now: Option<Timestamp>,
    /// The store as of the last flush of the operators' state.
    pub snapshot: &'a Snapshot,
    /// True for a view's first step ever, in which it emits what it holds over no input.
    pub first: bool,
    /// True for the first step in which its lookups have all the stored rows that they look up.
    pub first_lookup: bool,
}

/// A step, as one operator on one thread sees it.
pub(crate) struct Context<'a> {
    pub step: Step<'a>,
    pub allowance: Allowance,
    pub rejections: RefCell<Rejections>,
}

impl<'a> Context<'a> {
    pub fn new(step: Step<'a>, allowance: Allowance) -> Self {
        Context { step, allowance, rejections: RefCell::default() }
    }
}

/// Takes an operator's output, a piece at a time.
pub(crate) type Emit<'a> = &'a mut dyn FnMut(Changes) -> Result<()>;

/// The error for a weight, or a sum of weights, that overflows. Joins multiply them.
#[cold]
pub(crate) fn too_many_rows() -> Error {
    Error::new(
        SqlState::NUMERIC_VALUE_OUT_OF_RANGE,
        "a join made more rows than a bigint can count",
    )
    .with_hint("Check that each join has its condition.")
}

/// An error from any of these methods fails the view. A fault of one row is a rejection instead.
pub(crate) trait Operator: Send {
    /// Takes some changes, never none, of input number `input`.
    fn push(&mut self, input: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()>;

    /// Ends the step: every input has been pushed, so the watermarks now hold for this operator.
    fn finish(&mut self, _cx: &Context, _emit: Emit) -> Result<()> {
        Ok(())
    }

    /// Ends a commit: whatever was kept for later must now go into the states.
    fn settle(&mut self, _snapshot: &Snapshot) -> Result<()> {
        Ok(())
    }

    /// All that it remembers from step to step.
    fn states(&mut self) -> &mut [KeyedState] {
        &mut []
    }

    /// What it does to its last input, if for now that changes nothing in it.
    fn transform(&mut self, _snapshot: &Snapshot) -> Result<Option<&dyn Transform>> {
        Ok(None)
    }
}

/// Work that depends on each row alone, so that any worker can do it for any piece of the input.
pub(crate) trait Transform: Send + Sync {
    /// Emits what becomes of `changes`, which are not empty.
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()>;
}

/// A transform that is all there is to an operator.
pub(crate) struct Stateless<T>(pub T);

impl<T: Transform> Operator for Stateless<T> {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        self.0.apply(changes, cx, emit)
    }

    fn transform(&mut self, _: &Snapshot) -> Result<Option<&dyn Transform>> {
        Ok(Some(&self.0))
    }
}

/// Opens the states of one operator, once for each of its shards.
pub(crate) struct States<'a> {
    view: RelationId,
    snapshot: &'a Snapshot,
    preload_bytes: u64,
    shards: usize,
    unclaimed: RefCell<BTreeMap<(u16, u8), std::vec::IntoIter<KeyedState>>>,
}

impl<'a> States<'a> {
    pub fn new(view: RelationId, snapshot: &'a Snapshot, preload_bytes: u64) -> Self {
        States { view, snapshot, preload_bytes, shards: 1, unclaimed: RefCell::default() }
    }

    /// Opens `count` copies of an operator, each on its own shard of the states.
    pub fn shards<T>(&self, count: usize, open: impl Fn(&States) -> Result<T>) -> Result<Vec<T>> {
        let states =
            States { shards: count, ..States::new(self.view, self.snapshot, self.preload_bytes) };
        (0..count).map(|_| open(&states)).collect()
    }

    pub fn open(&self, operator: u16, part: u8) -> Result<KeyedState> {
        let (space, mut unclaimed) =
            (Space::state(self.view, operator, part), self.unclaimed.borrow_mut());
        let shards = match unclaimed.entry((operator, part)) {
            Entry::Occupied(shards) => shards.into_mut(),
            Entry::Vacant(place) => place.insert(
                KeyedState::open_shards(self.snapshot, space, self.preload_bytes, self.shards)?
                    .into_iter(),
            ),
        };
        shards.next().ok_or_else(|| Error::internal("an operator opened its state twice"))
    }
}
