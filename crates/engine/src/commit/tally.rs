//! Counting what one relation does, for the [`Monitor`](super::Monitor).

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use freshet_dataflow::{Meter, Rejections};
use freshet_sql::Relation;
use parking_lot::Mutex;

use super::monitor::Activity;
use crate::version::{Passage, Progress};

pub(super) struct Tally {
    activity: Arc<Mutex<Activity>>,
    /// The changes that the commit under way has flushed to all streams and tables.
    commit_rows: Arc<AtomicU64>,
    /// The relation's own changes since the last flush.
    rows: u64,
    /// A view's meters at the last flush. They start anew whenever it is opened.
    meters: Vec<Meter>,
}

impl Tally {
    /// For a relation that has just been opened, with the `meters` of its operators if it has any.
    pub fn new(
        activity: Arc<Mutex<Activity>>,
        commit_rows: Arc<AtomicU64>,
        meters: Vec<Meter>,
    ) -> Tally {
        let mut shared = activity.lock();
        shared.operators.resize(meters.len(), Meter::default());
        for (total, meter) in shared.operators.iter_mut().zip(&meters) {
            total.state_bytes = meter.state_bytes;
        }
        drop(shared);
        Tally { activity, commit_rows, rows: 0, meters }
    }

    /// Notes so many `changes` of the relation itself. An update is two.
    pub fn count(&mut self, changes: usize) {
        self.rows += changes as u64;
    }

    /// Tells what a stream or table was given since the last flush.
    pub fn flush_rows(&mut self) {
        let rows = std::mem::take(&mut self.rows);
        self.activity.lock().written += rows;
        self.commit_rows.fetch_add(rows, Ordering::Relaxed);
    }

    /// Tells what the operators of `view` have done since the last flush, in which they set aside
    /// `rejections`. Until the view has emitted a row, its `progress` gets to know that too.
    pub fn flush_operators(
        &mut self,
        view: &Relation,
        meters: Vec<Meter>,
        rejections: &Rejections,
        progress: &mut Progress,
    ) {
        let before = std::mem::replace(&mut self.meters, meters);
        let news = self.meters.iter().zip(&before).map(|(now, before)| Meter {
            rows_in: now.rows_in.saturating_sub(before.rows_in),
            rows_out: now.rows_out.saturating_sub(before.rows_out),
            busy: now.busy.saturating_sub(before.busy),
            state_bytes: now.state_bytes,
        });
        for (total, new) in self.activity.lock().operators.iter_mut().zip(news.clone()) {
            *total = Meter { state_bytes: new.state_bytes, ..*total + new };
        }
        if let (Some(plan), false) = (view.plan(), progress.has_emitted) {
            Passage::note(plan, news, rejections, progress);
        }
    }

    /// Tells which partitions of a stream are idle.
    pub fn set_idle(&self, partitions: impl Iterator<Item = usize>) {
        let idle = &mut self.activity.lock().idle;
        idle.clear();
        idle.extend(partitions);
    }
}
