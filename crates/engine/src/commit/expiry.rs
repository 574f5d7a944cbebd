//! Retention for a windowed view whose rows update in place.
//!
//! Such a row can only go once its window has closed, so its retention counts from then. A short
//! log records up to which window all had closed at each time; the window leads the view's key, so
//! the rows that an old entry covers are a range at the front.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{ArrayRef, TimestampMicrosecondArray};
use freshet_sql::Relation;
use freshet_sql::stream::{Storage, Timeline, Watermarks};
use freshet_store::{Batch, Direction, KeyRange, Size, Snapshot, Space};
use freshet_types::{RelationId, Result, Timestamp, key};

/// Bounds the work of one run, during which writers wait.
const ROWS_AT_ONCE: i64 = 100_000;

pub(super) struct WindowExpiry {
    view: RelationId,
    timeline: Timeline,
    /// The first open window, as last logged.
    logged: Option<i64>,
    /// What may still be stored of the log and of the rows. Seeking there skips the tombstones.
    log: KeyRange,
    rows: KeyRange,
}

impl WindowExpiry {
    pub fn of(view: &Relation) -> Option<WindowExpiry> {
        let Storage::Keyed(key) = &view.storage else { return None };
        let timeline = view.properties.timelines().get(key.first()?)?.clone();
        let (log, rows) = (KeyRange::default(), KeyRange::default());
        Some(WindowExpiry { view: view.id, timeline, logged: None, log, rows })
    }

    /// Deletes the rows of windows that closed more than `retention` ago, and returns their size.
    pub fn run(
        &mut self,
        snapshot: &Snapshot,
        watermarks: &Watermarks,
        now: Timestamp,
        retention: Duration,
        batch: &mut Batch,
    ) -> Result<Size> {
        let log = Space::closings(self.view);
        let (mut due, mut open_from) = (Vec::new(), None);
        self.log.end = Some(time_key(now.before(retention).0)?);
        snapshot.scan(log, &self.log, Direction::Ascending, |time, window| {
            due.push(time.to_vec());
            open_from = Some(window.to_vec());
            Ok(due.len() < ROWS_AT_ONCE as usize)
        })?;

        let mut expired = Size::default();
        if open_from.is_some() {
            self.rows.end = open_from;
            let (space, mut last) = (Space::rows(self.view), Vec::new());
            snapshot.scan(space, &self.rows, Direction::Ascending, |key, row| {
                batch.set(space, key, None);
                expired += Size::of_row(key, row);
                key.clone_into(&mut last);
                Ok(expired.rows < ROWS_AT_ONCE)
            })?;
            if expired.rows > 0 {
                self.rows.resume_after(&last);
            }
        }
        if expired.rows < ROWS_AT_ONCE {
            for time in due {
                batch.set(log, &time, None);
                self.log.resume_after(&time);
            }
        }

        if let Some(window) =
            self.timeline.open_from(watermarks).filter(|&w| Some(w) != self.logged)
        {
            batch.set(log, &time_key(now.0)?, Some(&time_key(window)?));
            self.logged = Some(window);
        }
        Ok(expired)
    }
}

fn time_key(micros: i64) -> Result<Vec<u8>> {
    let time: ArrayRef = Arc::new(TimestampMicrosecondArray::from(vec![micros]));
    Ok(key::encode(&[time], 1)?.get(0).to_vec())
}
