//! Which columns have a watermark, and how it follows from those of the streams.
//!
//! Watermarks do not travel through operators as messages. Each watermarked column knows, from
//! planning, the sources of time that it depends on, so its watermark is a function of theirs.

use std::collections::{BTreeMap, BTreeSet};

use freshet_types::{RelationId, Timestamp};

use crate::WindowShape;

/// Something that has a watermark of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimeSource {
    /// The `WATERMARK` clause of a stream.
    Event(RelationId),
    /// The arrival time, which all `PROCTIME()` columns share.
    Arrival,
}

/// How far each source of time has got.
#[derive(Clone, Debug, Default)]
pub struct Watermarks {
    reached: BTreeMap<TimeSource, Timestamp>,
    /// For stored rows: how far the other sources had got when they arrived.
    peers: Option<BTreeMap<TimeSource, Timestamp>>,
}

impl Watermarks {
    /// The watermark of `source`, unless it has none yet.
    pub fn get(&self, source: TimeSource) -> Option<Timestamp> {
        self.reached.get(&source).copied()
    }

    /// The least watermark that `sources` had when the rows arrived, unless one had none.
    pub fn slowest(&self, sources: &BTreeSet<TimeSource>) -> Option<Timestamp> {
        least(self.on_arrival(), sources)
    }

    /// The watermarks that there were when the rows arrived.
    pub fn iter(&self) -> impl Iterator<Item = (TimeSource, Timestamp)> {
        self.on_arrival().iter().map(|(&source, &watermark)| (source, watermark))
    }

    /// Moves a watermark forward, never back. Returns whether it moved.
    pub fn advance(&mut self, source: TimeSource, to: Timestamp) -> bool {
        let moves = self.get(source) < Some(to);
        if moves {
            self.reached.insert(source, to);
        }
        moves
    }

    /// For rows that arrived under other watermarks. Those decide which of the rows are late, and
    /// these which windows are closed.
    #[must_use]
    pub fn with_peers(self, peers: Option<Watermarks>) -> Watermarks {
        Watermarks { peers: peers.map(|it| it.peers.unwrap_or(it.reached)), ..self }
    }

    fn on_arrival(&self) -> &BTreeMap<TimeSource, Timestamp> {
        self.peers.as_ref().unwrap_or(&self.reached)
    }
}

fn least(
    watermarks: &BTreeMap<TimeSource, Timestamp>,
    sources: &BTreeSet<TimeSource>,
) -> Option<Timestamp> {
    sources.iter().map(|source| watermarks.get(source).copied()).min().flatten()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Meaning {
    /// A row's own time. A row may still come from behind the watermark, with a mark saying so.
    Time,
    /// No row will come with a value before the watermark.
    WindowStart,
    /// No row will come with a value at or before the watermark.
    WindowEnd,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Lag {
    /// To the start of the first open window.
    Start(WindowShape),
    /// By this many microseconds.
    By(i64),
}

/// The watermark of one column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timeline {
    sources: BTreeSet<TimeSource>,
    /// Each of these, in turn, holds the watermark of the sources back.
    lags: Vec<Lag>,
    meaning: Meaning,
}

impl Timeline {
    pub(super) fn new(source: TimeSource) -> Timeline {
        Timeline { sources: [source].into(), lags: Vec::new(), meaning: Meaning::Time }
    }

    /// The sources, of which the slowest rules.
    pub fn sources(&self) -> &BTreeSet<TimeSource> {
        &self.sources
    }

    /// The least value that a row can still have in this column, unless it is late.
    pub fn open_from(&self, watermarks: &Watermarks) -> Option<i64> {
        let slowest = least(&watermarks.reached, &self.sources)?.0;
        let time = self.lags.iter().fold(slowest, |time, lag| match lag {
            Lag::Start(shape) => shape.start(shape.first_open(time)),
            Lag::By(micros) => time.saturating_sub(*micros),
        });
        Some(time.saturating_add(i64::from(self.meaning == Meaning::WindowEnd)))
    }

    /// Whether the column is a window bound, so that all rows with one value end at some point.
    pub(super) fn closes(&self) -> bool {
        self.meaning != Meaning::Time
    }

    /// Whether the column is the event time that rows' marks refer to.
    pub(super) fn can_be_late(&self) -> bool {
        self.meaning == Meaning::Time && !self.sources.contains(&TimeSource::Arrival)
    }

    /// The timelines of `window_start` and `window_end`, for windows over this column.
    pub(super) fn windowed(&self, shape: &WindowShape) -> [Timeline; 2] {
        let mut start = Timeline { meaning: Meaning::WindowStart, ..self.clone() };
        start.lags.push(Lag::Start(shape.clone()));
        [start, self.clone().ended()]
    }

    /// The timeline of the end of any windows over this column.
    pub(super) fn ended(self) -> Timeline {
        Timeline { meaning: Meaning::WindowEnd, ..self }
    }

    /// Whether the column is a `window_start`.
    pub(super) fn is_start(&self) -> bool {
        self.meaning == Meaning::WindowStart
    }

    /// That of a column whose rows may be emitted up to `micros` after their time.
    pub(super) fn delayed(mut self, micros: i64) -> Timeline {
        self.lags.extend((micros > 0).then_some(Lag::By(micros)));
        self
    }

    /// The timeline of a column that holds the values of both, if they are alike enough.
    pub(super) fn merge(&self, other: &Timeline) -> Option<Timeline> {
        let alike = self.meaning == other.meaning
            && self.lags == other.lags
            && self.can_be_late() == other.can_be_late();
        alike.then(|| Timeline { sources: &self.sources | &other.sources, ..self.clone() })
    }
}
