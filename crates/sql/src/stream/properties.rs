//! What planning knows about a relation or an operator's output, and the storage that follows.

use std::collections::{BTreeMap, BTreeSet};

use freshet_types::{Error, RelationId, Result};

use super::{TimeSource, Timeline};
use crate::WindowShape;

/// Facts that let the planner pick a cheaper operator. The default claims nothing.
#[derive(Clone, Debug, Default)]
pub struct Properties {
    /// No row is ever retracted.
    pub append_only: bool,
    /// Some stream feeds it. Whatever none does is a reference relation.
    pub stream_fed: bool,
    /// Columns in which no two rows agree.
    pub(super) key: Option<Vec<usize>>,
    pub(super) timelines: BTreeMap<usize, Timeline>,
    pub(super) windows: Vec<Bounds>,
    /// Of a stored relation: the streams whose [order](super::arrival) its rows follow, if any.
    pub(super) stored_order: Option<BTreeSet<RelationId>>,
}

/// Two columns that are the start and end of one window, so that either determines the other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Bounds {
    pub start: usize,
    pub end: usize,
    pub shape: WindowShape,
}

impl Properties {
    /// Those of a stream with the given `WATERMARK` and `PROCTIME()` columns.
    pub fn stream(id: RelationId, event_time: Option<usize>, proctime: &[usize]) -> Properties {
        let event = event_time.map(|column| (column, Timeline::new(TimeSource::Event(id))));
        let arrival = proctime.iter().map(|&column| (column, Timeline::new(TimeSource::Arrival)));
        let timelines = event.into_iter().chain(arrival).collect();
        Properties {
            append_only: true,
            stream_fed: true,
            timelines,
            stored_order: Some([id].into()),
            ..Properties::default()
        }
    }

    /// Those of a table. Its primary key may be empty, for none.
    pub fn table(primary_key: &[usize]) -> Properties {
        let key = (!primary_key.is_empty()).then(|| primary_key.to_vec());
        Properties { key, ..Properties::default() }
    }

    /// Columns in which no two rows agree.
    pub fn key(&self) -> Option<&[usize]> {
        self.key.as_deref()
    }

    /// The watermarked columns.
    pub fn timelines(&self) -> &BTreeMap<usize, Timeline> {
        &self.timelines
    }

    /// If `column` is a window bound that determines the other: that one, and its value for the
    /// window that has `value` here, or for one beside it if no window has.
    pub fn paired_bound(&self, column: usize, value: i64) -> Option<(usize, i64)> {
        self.windows.iter().find_map(|Bounds { start, end, shape }| match column {
            _ if column == *start => Some((*end, shape.end(shape.last_started(value)))),
            _ if column == *end => {
                Some((*start, shape.start(shape.first_open(value.saturating_sub(1)))))
            }
            _ => None,
        })
    }

    /// Whether windows close on `column`.
    pub(super) fn closes(&self, column: usize) -> bool {
        self.timelines.get(&column).is_some_and(Timeline::closes)
    }

    /// The other bound of the window that `column` is a bound of.
    pub(super) fn other_bound(&self, column: usize) -> Option<usize> {
        self.windows.iter().find_map(|&Bounds { start, end, .. }| {
            (column == start).then_some(end).or((column == end).then_some(start))
        })
    }

    /// The column on which windows close soonest, with its timeline. Several windows of a
    /// `CUMULATE` share their start.
    pub(super) fn closing(&self) -> Option<(usize, Timeline)> {
        let bounds = self.timelines.iter().filter(|(_, timeline)| timeline.closes());
        let is_shared = |(column, timeline): &(&usize, &Timeline)| {
            timeline.is_start() && self.other_bound(**column).is_none()
        };
        bounds.min_by_key(is_shared).map(|(&column, timeline)| (column, timeline.clone()))
    }

    /// Becomes those of the same rows, emitted when their window closes. Returns the column that
    /// says when that is, with its timeline, unless there is none.
    pub(super) fn hold_until_close(&mut self) -> Option<(usize, Timeline)> {
        let (window, timeline) = self.closing()?;
        let other = self.other_bound(window);
        // Holding rows back for this window breaks the promise of every other watermark.
        self.timelines.retain(|&column, _| column == window || Some(column) == other);
        self.append_only = true;
        Some((window, timeline))
    }

    /// Those of an output whose columns are copies of the given input columns, or computed.
    pub(super) fn project(&self, copies: &[Option<usize>]) -> Properties {
        let find = |input: usize| copies.iter().position(|&copy| copy == Some(input));
        let key_column = |&column: &usize| find(column).or_else(|| find(self.other_bound(column)?));
        let timeline = |(column, copy): (usize, &Option<usize>)| {
            Some((column, self.timelines.get(&(*copy)?)?.clone()))
        };
        let bounds = |Bounds { start, end, shape }: &Bounds| {
            Some(Bounds { start: find(*start)?, end: find(*end)?, shape: shape.clone() })
        };
        Properties {
            key: self.key.as_ref().and_then(|key| key.iter().map(key_column).collect()),
            timelines: copies.iter().enumerate().filter_map(timeline).collect(),
            windows: self.windows.iter().filter_map(bounds).collect(),
            stored_order: None,
            ..*self
        }
    }

    /// Those of a stored relation's first `width` columns.
    pub(crate) fn narrowed(&self, width: usize) -> Properties {
        let copies: Vec<_> = (0..width).map(Some).collect();
        Properties { stored_order: self.stored_order.clone(), ..self.project(&copies) }
    }

    /// Those of the rows of both.
    pub(super) fn union(&self, other: &Properties) -> Properties {
        let timeline = |(column, timeline): (&usize, &Timeline)| {
            Some((*column, timeline.merge(other.timelines.get(column)?)?))
        };
        Properties {
            append_only: self.append_only && other.append_only,
            stream_fed: self.stream_fed || other.stream_fed,
            key: None,
            timelines: self.timelines.iter().filter_map(timeline).collect(),
            windows: self.windows.iter().filter(|w| other.windows.contains(w)).cloned().collect(),
            stored_order: None,
        }
    }
}

/// How the rows of a relation are stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Storage {
    /// As Arrow chunks, in order of arrival.
    Chunks,
    /// Each under the key encoding of these columns.
    Keyed(Vec<usize>),
    /// Each under a number of its own: a table without a primary key.
    Numbered,
    /// As keys, each with the number of its copies: a view without a key.
    Counted,
    /// Like `Counted`, in the order of these columns: an index.
    Indexed(Vec<usize>),
    /// Not at all.
    Nothing,
}

impl Storage {
    /// The storage for a view's result. Refuses retention on one whose rows can always change.
    pub fn of_view(properties: &Properties, has_retention: bool) -> Result<Storage> {
        if properties.append_only {
            return Ok(Storage::Chunks);
        }
        let mut key = properties.key.clone();
        // The window leads, so that a span of time is one range to read or to expire.
        if let Some(key) = &mut key {
            key.sort_by_key(|&column| !properties.closes(column));
        }
        let windowed = key.iter().flatten().any(|&column| properties.closes(column));
        if has_retention && !windowed {
            return Err(Error::unsupported("retention on a view whose rows can always change")
                .with_hint(
                    "Retention needs an append-only view, or one that selects all of its GROUP BY \
                     columns, with a window of a watermarked column among them.",
                ));
        }
        Ok(key.map_or(Storage::Counted, Storage::Keyed))
    }
}
