//! How far writers may run ahead of a fill.
//!
//! With a fixed share of the time, a fill never catches up with writers whose rows cost it more than
//! they cost them. So each row written for it is charged as a row and a half, and each row that it
//! works off earns one. Writers start with credit for twice the stored rows. When that is gone, the
//! fill makes up for each commit before the next. Writers then pay, commit by commit, what the view
//! is about to cost them anyway, and the fill ends before they have added six times the stored rows.

use std::time::Duration;

/// However few rows are stored, writers may add about so many before they are held back.
const GRACE_ROWS: u64 = 1 << 16;
/// With this much credit again, they are no longer pressed.
const EASY_ROWS: i64 = 1 << 18;

#[derive(Default)]
pub(super) struct Credit {
    balance: i64,
    /// The rows written since the last slice.
    added: u64,
    is_pressed: bool,
    /// The rows that it has worked off, and how long that took.
    done: u64,
    busy: Duration,
}

impl Credit {
    /// For work that starts with so many `rows`.
    pub fn new(rows: u64) -> Credit {
        Credit { balance: (2 * rows + GRACE_ROWS) as i64, ..Credit::default() }
    }

    pub fn charge(&mut self, rows: u64) {
        self.balance -= (rows + rows.div_ceil(2)) as i64;
        self.added += rows;
    }

    pub fn earn(&mut self, rows: u64, took: Duration) {
        self.balance += rows as i64;
        (self.done, self.busy) = (self.done + rows, self.busy + took);
        self.is_pressed &= self.balance < EASY_ROWS;
    }

    /// Whether writes since the last slice have left a debt.
    pub fn is_overdrawn(&self) -> bool {
        self.balance < 0 && self.added > 0
    }

    /// Whether writers are at or near the end of it.
    pub fn is_pressed(&self) -> bool {
        self.is_pressed || self.balance < 0
    }

    /// The rows that a slice must work off. They are in proportion to the last commit, however
    /// large the debt, so that no writer pays for those before it.
    pub fn take_instalment(&mut self) -> u64 {
        let (added, debt) = (std::mem::take(&mut self.added), self.balance.min(0).unsigned_abs());
        // The commit that first overdraws it was not kept short.
        let most = if self.is_pressed { 2 * added } else { (2 * added).min(GRACE_ROWS) };
        self.is_pressed |= debt > 0;
        debt.min(most)
    }

    /// How long so many `rows` have taken on average, waits included.
    pub fn time_for(&self, rows: u64) -> Duration {
        self.busy.mul_f64(rows as f64 / self.done.max(rows).max(1) as f64)
    }
}
