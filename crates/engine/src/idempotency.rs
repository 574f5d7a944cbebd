//! What is remembered of a write that came with an idempotency key, so that a retry adds no rows.
//!
//! The answer is stored in the same atomic write as the rows. Answers are filed by the day, so
//! finding one takes a read for each day that it may be from, and expiry is one range deletion.

use std::time::Duration;

use freshet_store::{Batch, Direction, KeyRange, Snapshot, Space};
use freshet_types::{Error, Notice, RelationId, Result, Timestamp};
use serde::{Deserialize, Serialize};

/// How long a key holds. It is also the span of one day in the store.
pub(crate) const KEY_LIFE: Duration = Duration::from_secs(24 * 60 * 60);

const PREFIX: &[u8] = b"answer/";

/// A client's name for one write to one relation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct IdempotencyKey(RelationId, [u8; blake3::OUT_LEN]);

/// What the write was, and what its client was told.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Answer {
    /// When it was committed.
    pub at: Timestamp,
    /// The hash of its body.
    pub body: String,
    pub rows: u64,
    /// The keys of its records that filled no column.
    pub ignored: Vec<String>,
    /// The message and hint of each warning of its commit.
    pub warnings: Vec<(String, Option<String>)>,
}

impl Answer {
    pub fn notices(&self) -> Vec<Notice> {
        let notice = |(message, hint): (String, Option<String>)| {
            hint.into_iter().fold(Notice::warning(message), Notice::with_hint)
        };
        self.warnings.iter().cloned().map(notice).collect()
    }
}

impl IdempotencyKey {
    pub fn new(relation: RelationId, key: &[u8]) -> IdempotencyKey {
        IdempotencyKey(relation, blake3::hash(key).into())
    }

    /// The answer that it got, unless that has expired by `now`.
    pub fn answer(&self, snapshot: &Snapshot, now: Timestamp) -> Result<Option<Answer>> {
        // Tomorrow's too, in case the clock was set back over a restart.
        for day in [now, now.before(KEY_LIFE), now.after(KEY_LIFE)] {
            let Some(stored) = snapshot.get(Space::GLOBAL, &self.on(day))? else { continue };
            let answer: Answer = serde_json::from_slice(&stored)
                .map_err(|_| Error::corrupt("the answer to an idempotency key is unreadable"))?;
            if answer.at > now.before(KEY_LIFE) {
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    pub fn store(&self, answer: &Answer, batch: &mut Batch) -> Result<()> {
        let bytes = serde_json::to_vec(answer).map_err(|it| Error::internal(it.to_string()))?;
        batch.set(Space::GLOBAL, &self.on(answer.at), Some(&bytes));
        Ok(())
    }

    fn on(&self, day: Timestamp) -> Vec<u8> {
        [&start_of(day)[..], &self.0.0.to_be_bytes(), &self.1].concat()
    }
}

/// Deletes old answers. It reads the store only when a day has ended since its last run.
#[derive(Default)]
pub(crate) struct AnswerExpiry {
    /// The start of the first day that the last run kept.
    kept_from: Option<Vec<u8>>,
}

impl AnswerExpiry {
    /// Deletes the days in which every answer has expired by `now`.
    pub fn run(&mut self, snapshot: &Snapshot, now: Timestamp, batch: &mut Batch) -> Result<()> {
        let end = Some(start_of(now.before(KEY_LIFE)));
        if end == self.kept_from {
            return Ok(());
        }
        let past = KeyRange { start: PREFIX.to_vec(), end };
        snapshot.scan(Space::GLOBAL, &past, Direction::Ascending, |_, _| {
            batch.delete_range(Space::GLOBAL, &past);
            Ok(false)
        })?;
        self.kept_from = past.end;
        Ok(())
    }
}

/// What the keys of the day of `time` start with.
fn start_of(time: Timestamp) -> Vec<u8> {
    let day = (time.0.max(0) / KEY_LIFE.as_micros() as i64) as u32;
    [PREFIX, &day.to_be_bytes()].concat()
}
