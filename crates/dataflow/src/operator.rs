//! What every operator is given, and what it must provide.

use std::cell::RefCell;
use std::collections::BTreeMap;

use freshet_sql::stream::Watermarks;
use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Changes, RelationId, Result};

use crate::Rejections;

/// An operator that multiplies rows emits about this many at a time.
pub(crate) const PIECE_ROWS: usize = 65_536;

/// One round of input to the views.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    /// The changes of each relation that has any.
    pub changes: &'a BTreeMap<RelationId, Vec<Changes>>,
    /// The watermarks after those changes. Only one stream's own watermark moves with its rows.
    pub watermarks: &'a Watermarks,
    /// The store as of the last flush of the operators' state.
    pub snapshot: &'a Snapshot,
    /// True for a view's first step ever, in which it emits what it holds over no input.
    pub first: bool,
}

/// A step, as the operators of one view see it.
pub(crate) struct Context<'a> {
    pub step: Step<'a>,
    pub rejections: RefCell<Rejections>,
}

/// Takes an operator's output, a piece at a time.
pub(crate) type Emit<'a> = &'a mut dyn FnMut(Changes) -> Result<()>;

/// An error from any of these methods fails the commit. A fault of one row is a rejection instead.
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
}

/// Opens the states of one view's operators.
pub(crate) struct States<'a> {
    pub view: RelationId,
    pub snapshot: &'a Snapshot,
    pub preload_bytes: u64,
}

impl States<'_> {
    pub fn open(&self, operator: u16, part: u8) -> Result<KeyedState> {
        let space = freshet_store::Space::state(self.view, operator, part);
        KeyedState::open(self.snapshot, space, self.preload_bytes)
    }
}
