//! How much memory the operators of one view may take.

use freshet_types::{Error, Result, SqlState};

/// Sizes in bytes. Only `output` can make a step fail, and no result depends on the others.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// The largest state, or window's part of one, that is read into the cache whole.
    pub preload: usize,
    /// The changes that are gathered between two operators. Workers hold back twice as much.
    pub wave: usize,
    /// What one worker sums up for an aggregate before that is merged into the state.
    pub partial: usize,
    /// The most that one step may emit.
    pub output: usize,
}

impl Allowance {
    /// Fails if `bytes` are more than a step may emit.
    pub(crate) fn check_output(&self, bytes: usize) -> Result<()> {
        if bytes <= self.output {
            return Ok(());
        }
        let message = format!("one batch of input made over {} MB of rows", self.output >> 20);
        Err(Error::new(SqlState::OUT_OF_MEMORY, message)
            .with_detail("A view may emit a quarter of --memory at a time, and at most 1 GB.")
            .with_hint("Write fewer rows at a time, aggregate in the view, or raise --memory."))
    }
}
