//! The stored rows of one input of a new view, and how far a watermark may go before each page.
//!
//! A watermark may go up to a row's time, and if the row has a mark, up to that too: it is late for
//! whatever that closes. The least such time from each page on takes a survey of the time columns
//! before the rows are read.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::compute::{max, min};
use arrow::datatypes::TimestampMicrosecondType;
use freshet_sql::Relation;
use freshet_sql::stream::{Storage, TimeSource, Watermarks};
use freshet_types::{Changes, RelationId, Result};

use crate::commit::live::View;
use crate::commit::peers::PeerReader;
use crate::version::{Scan, Version};

/// A page, cut wherever the peers of its rows change, if the view needs those.
pub(super) type Pieces = Vec<(Changes, Option<Watermarks>)>;

pub(super) struct Input {
    pub id: RelationId,
    is_stream_fed: bool,
    /// Whether it feeds the reference side of a lookup.
    pub is_looked_up: bool,
    pages: Pages,
    pages_read: usize,
    survey: Option<Pages>,
    lanes: BTreeMap<TimeSource, Lane>,
    /// The view's other streams. A row is late only as far as the slowest of them had got.
    others: BTreeSet<TimeSource>,
}

/// The columns that one source of time has a watermark for.
#[derive(Default)]
struct Lane {
    columns: Vec<usize>,
    /// For each page, how far the watermark may go before it is read, and its latest time.
    floors: Vec<i64>,
    latest: Vec<i64>,
}

struct Pages {
    rows: Box<dyn Iterator<Item = Result<Changes>> + Send>,
    peers: Option<PeerReader>,
}

impl Input {
    pub fn open(
        version: &Version,
        relation: &Arc<Relation>,
        view: &View,
        needs_peers: bool,
    ) -> Result<Input> {
        let mut lanes = BTreeMap::<_, Lane>::new();
        for (&column, timeline) in relation.properties.timelines() {
            for &source in timeline.sources().intersection(&view.time_sources) {
                lanes.entry(source).or_default().columns.push(column);
            }
        }
        let mut others = view.time_sources.clone();
        others.retain(|source| *source != TimeSource::Arrival && !lanes.contains_key(source));
        let last_time = lanes.values().flat_map(|lane| &lane.columns).max();
        let survey =
            last_time.map(|&last| Pages::open(version, &up_to(relation, last)?, needs_peers));
        Ok(Input {
            id: relation.id,
            is_stream_fed: relation.properties.stream_fed,
            is_looked_up: view.looked_up.contains(&relation.id),
            pages: Pages::open(version, relation, needs_peers)?,
            pages_read: 0,
            survey: survey.transpose()?,
            lanes,
            others,
        })
    }

    /// Surveys one more page, and returns whether there was one.
    pub fn survey_page(&mut self) -> Result<bool> {
        let Some(survey) = &mut self.survey else { return Ok(false) };
        let Some(pieces) = survey.next()? else {
            self.survey = None;
            for Lane { floors, .. } in self.lanes.values_mut() {
                (1..floors.len())
                    .rev()
                    .for_each(|at| floors[at - 1] = floors[at - 1].min(floors[at]));
            }
            return Ok(false);
        };
        for (&source, lane) in &mut self.lanes {
            let (mut floor, mut latest) = (i64::MAX, i64::MIN);
            for (rows, peers) in &pieces {
                let slowest = match peers.as_ref().and_then(|it| it.slowest(&self.others)) {
                    _ if source == TimeSource::Arrival => i64::MIN,
                    _ if self.others.is_empty() => i64::MAX,
                    slowest => slowest.map_or(i64::MIN, |slowest| slowest.0),
                };
                for &column in &lane.columns {
                    let (least, greatest) = extent(rows, column, slowest);
                    (floor, latest) = (floor.min(least), latest.max(greatest));
                }
            }
            // A window has closed when the watermark is at its end.
            lane.floors.push(floor.saturating_sub(1));
            lane.latest.push(latest);
        }
        Ok(true)
    }

    /// Of several inputs, the one with the least turn is read next.
    pub fn turn(&self) -> impl Ord + use<> {
        let floor = self.lanes.keys().map(|&source| self.floor(source)).min();
        (self.is_stream_fed, !self.is_looked_up, floor)
    }

    /// How far the unread rows let the watermark of `source` go.
    pub fn floor(&self, source: TimeSource) -> i64 {
        let floor = self.lanes.get(&source).and_then(|lane| lane.floors.get(self.pages_read));
        floor.copied().unwrap_or(i64::MAX)
    }

    pub fn next_page(&mut self) -> Result<Option<Pieces>> {
        self.pages_read += 1;
        self.pages.next()
    }

    /// The latest time of the page just read, for each source of time.
    pub fn latest_times(&self) -> impl Iterator<Item = (TimeSource, i64)> {
        let page = self.pages_read - 1;
        self.lanes.iter().filter_map(move |(&source, lane)| Some((source, *lane.latest.get(page)?)))
    }
}

impl Pages {
    fn open(version: &Version, relation: &Arc<Relation>, needs_peers: bool) -> Result<Pages> {
        let has_peers = needs_peers && relation.storage == Storage::Chunks;
        let peers = has_peers.then(|| PeerReader::open(&version.snapshot, relation.id));
        Ok(Pages { rows: version.changes(relation, Scan::default()), peers: peers.transpose()? })
    }

    fn next(&mut self) -> Result<Option<Pieces>> {
        let Some(page) = self.rows.next().transpose()? else { return Ok(None) };
        let Some(peers) = &mut self.peers else { return Ok(Some(vec![(page, None)])) };
        Ok(Some(peers.cut(&page)?.into_iter().map(|(rows, peers)| (rows, Some(peers))).collect()))
    }
}

/// `relation` without the columns after `last`.
fn up_to(relation: &Relation, last: usize) -> Result<Arc<Relation>> {
    let mut narrow = relation.clone();
    let cut = narrow.columns.split_off(last + 1).len();
    narrow.added.truncate(relation.added.len().saturating_sub(cut));
    narrow.schema = Arc::new(relation.schema.project(&Vec::from_iter(0..=last))?);
    Ok(Arc::new(narrow))
}

/// The least time in `column` that a row still counts for, and the greatest that any has. Marks
/// count as far as `slowest`.
fn extent(rows: &Changes, column: usize, slowest: i64) -> (i64, i64) {
    let Some(times) = rows.rows().column(column).as_primitive_opt::<TimestampMicrosecondType>()
    else {
        return (i64::MIN, i64::MIN);
    };
    let least = match rows.marks() {
        None => min(times),
        Some(marks) => (times.iter().zip(marks))
            .filter_map(|(time, mark)| Some(time?.max(mark.watermark.min(slowest))))
            .min(),
    };
    (least.unwrap_or(i64::MAX), max(times).unwrap_or(i64::MIN))
}
