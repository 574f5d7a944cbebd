//! Ends a statement whose planning is cancelled or runs out of time.
//!
//! Elsewhere a statement is cancelled by dropping its future. Planning can take seconds within one
//! poll, so it asks as it goes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use freshet_sql::supervision::Stop;
use freshet_types::{Error, Result, SqlState};
use parking_lot::Mutex;

use super::Session;
use crate::task::{Oversight, timed_out};

/// What can end the planning of a session's present statement.
#[derive(Default)]
pub(super) struct Interruptions {
    is_cancelled: AtomicBool,
    deadline: Mutex<Option<Instant>>,
}

impl Stop for Interruptions {
    fn check(&self) -> Result<()> {
        if self.is_cancelled.load(Relaxed) {
            let message = "canceling statement due to user request";
            return Err(Error::new(SqlState::QUERY_CANCELED, message));
        }
        let is_late = self.deadline.lock().is_some_and(|deadline| deadline <= Instant::now());
        if is_late { Err(timed_out()) } else { Ok(()) }
    }
}

impl Session {
    /// A function that makes the call under way fail, if that is planning a query or a write.
    ///
    /// It complements dropping the call's future, which takes effect only once planning is over.
    #[doc(hidden)]
    pub fn planning_canceller(&self) -> impl Fn() + Send + Sync + use<> {
        let interruptions = self.interruptions.clone();
        move || interruptions.is_cancelled.store(true, Relaxed)
    }

    /// Starts to oversee a statement that has this `text`.
    pub(super) fn oversee(&self, text: &str) -> Oversight {
        let Interruptions { is_cancelled, deadline } = &*self.interruptions;
        is_cancelled.store(false, Relaxed);
        *deadline.lock() = self.settings.statement_timeout().map(|most| Instant::now() + most);
        let (stop, headroom) = (self.interruptions.clone(), self.database.engine.budget.headroom());
        Oversight { text_bytes: text.len(), stop, headroom }
    }
}
