//! The watermark of a stream whose source has several partitions, and of one that is idle.
//!
//! Each partition has the watermark that its rows alone would set. The stream's is the least of
//! them and never goes back, so however far reading one partition runs ahead of another, no row
//! becomes late for that. A partition is left out only while it is *idle*: its source has said that
//! nothing is waiting there, and `idle_timeout` has passed in silence. When all are idle, the
//! watermark follows the clock.
//!
//! A stream with one partition, or with no source, is the same thing, except that the stream's
//! watermark is the partition's and is not stored twice.

use std::time::Duration;

use freshet_sql::RelationKind;
use freshet_types::Timestamp;

use super::arrival::Front;
use super::live::Live;
use super::{Flow, SourceProgress};

/// An idle stream's watermark moves in steps of this many microseconds, each of which is a commit.
const IDLE_STEP: i64 = 1_000_000;

impl Live {
    /// A new partition holds the watermark where it is until it has rows or is idle.
    pub fn set_partitions(&mut self, count: usize) {
        self.quiet_since.resize(count, None);
        let is_stored = count > 1 && self.watermark_delay().is_some();
        self.progress.partitions.resize(if is_stored { count } else { 0 }, None);
    }

    /// The watermarks that rows meet in `partition`. A session's rows are in none of several, and
    /// so move nothing.
    pub fn front(&self, partition: Option<usize>, now: Timestamp) -> Front {
        let micros = |watermark: Option<Timestamp>| watermark.map_or(i64::MIN, |it| it.0);
        let (stream, partitions) = (micros(self.progress.watermark), &self.progress.partitions);
        match partition {
            _ if partitions.is_empty() => Front { stream, own: stream, others: i64::MAX },
            None => Front { stream, own: stream, others: i64::MIN },
            Some(own) => {
                let others = self.active(now).filter(|&other| other != own);
                let others = others.map(|other| micros(partitions[other])).min();
                Front { stream, own: micros(partitions[own]), others: others.unwrap_or(i64::MAX) }
            }
        }
    }

    /// Notes that rows have arrived, and have left `front` behind.
    pub fn note_rows(&mut self, partition: Option<usize>, front: &Front, now: Timestamp) {
        let Some(partition) = partition.or((self.quiet_since.len() == 1).then_some(0)) else {
            return;
        };
        if let Some(since) = &mut self.quiet_since[partition] {
            *since = now;
        }
        if let Some(own) = self.progress.partitions.get_mut(partition) {
            *own = (front.own > i64::MIN).then_some(Timestamp(front.own));
        }
    }

    /// Notes whether silence, from now on, means that there is no input.
    pub fn note_flow(&mut self, source: &SourceProgress, now: Timestamp) {
        if source.is_first {
            self.quiet_since.fill(None);
        }
        match source.flow {
            Flow::Behind => self.quiet_since[source.partition] = None,
            Flow::CaughtUp => _ = self.quiet_since[source.partition].get_or_insert(now),
            Flow::Interrupted => self.quiet_since.fill(None),
            Flow::Finished { .. } => self.quiet_since.fill(Some(now)),
        }
    }

    /// Forgets how long the partitions have been silent: during a pause, nobody was listening.
    pub fn restart_silence(&mut self, now: Timestamp) {
        self.quiet_since.iter_mut().flatten().for_each(|since| *since = now);
    }

    /// Where the watermark should be, if it can move because partitions are idle.
    pub fn idle_watermark(&self, now: Timestamp) -> Option<Timestamp> {
        let (delay, partitions) = (self.watermark_delay()?, &self.progress.partitions);
        match self.active(now).map(|active| partitions.get(active).copied().flatten()).min() {
            Some(slowest) => slowest,
            None => {
                let clock = now.before(delay).0;
                let clock = Timestamp(clock.saturating_sub(clock.rem_euclid(IDLE_STEP)));
                partitions.iter().flatten().copied().chain([clock]).max()
            }
        }
    }

    /// How far the watermark trails event time, in a stream that has one.
    pub fn watermark_delay(&self) -> Option<Duration> {
        let RelationKind::Stream(stream) = &self.relation.kind else { return None };
        Some(stream.watermark?.delay)
    }

    /// Lets the monitor know which partitions are idle.
    pub fn tell_idle(&self, now: Timestamp) {
        if self.watermark_delay().is_some() {
            let all = 0..self.quiet_since.len();
            self.tally.set_idle(all.filter(|&partition| self.is_idle(partition, now)));
        }
    }

    /// The partitions that are not idle.
    fn active(&self, now: Timestamp) -> impl Iterator<Item = usize> {
        (0..self.quiet_since.len()).filter(move |&partition| !self.is_idle(partition, now))
    }

    fn is_idle(&self, partition: usize, now: Timestamp) -> bool {
        let timeout = match &self.relation.kind {
            RelationKind::Stream(stream) if !stream.paused => stream.idle_timeout,
            _ => None,
        };
        let silence = self.quiet_since[partition].zip(timeout);
        silence.is_some_and(|(since, timeout)| now >= since.after(timeout))
    }
}
