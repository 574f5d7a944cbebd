//! What a view's inputs hold, as the steps that a view would have taken had it been there.
//!
//! Reference relations come first, and whole, since lookups must find them complete. The other
//! inputs are read side by side in the order of their times. Which rows are late is decided by their
//! stored marks. The watermarks only close windows, so they need not be those of the time: they
//! follow as closely as the rows that are still to come allow. A view then keeps no more open than
//! it would have kept all along.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque};
use std::sync::Arc;

use freshet_sql::Relation;
use freshet_sql::stream::{Storage, TimeSource, Watermarks};
use freshet_types::{Result, Timestamp};

use super::input::Input;
use super::{FillStatus, Round};
use crate::commit::live::View;
use crate::version::Version;

/// One step moves a watermark past the ends of at most this many pages, which bounds what it closes.
const PAGES_PER_STEP: usize = 4;

pub(super) struct History {
    inputs: Vec<Input>,
    /// The watermarks at the end of the history, and as far as the view has been told.
    last: Watermarks,
    reached: Watermarks,
    /// For each of the view's sources of time, the latest time of each page that has been read.
    stops: BTreeMap<TimeSource, BinaryHeap<Reverse<i64>>>,
    /// Whether a watermark could be further than it is.
    is_behind: bool,
    ready: VecDeque<Round>,
    rows_read: u64,
    rows: u64,
}

impl History {
    /// That of the `inputs` of `view` in `version`, where the watermarks are `last`.
    pub fn open(
        version: &Version,
        relation: &Relation,
        view: &View,
        inputs: &[Arc<Relation>],
        last: &Watermarks,
    ) -> Result<History> {
        let timelines = inputs.iter().flat_map(|input| input.properties.timelines().values());
        let streams: BTreeSet<_> = timelines.flat_map(|timeline| timeline.sources()).collect();
        // A view that stores marks needs their peers too, for the sake of a yet later view.
        let stores_marks =
            relation.storage == Storage::Chunks && !relation.properties.timelines().is_empty();
        let needs_peers = streams.len() > 1 || stores_marks;
        let rows = inputs.iter().map(|input| Ok(version.progress(input.id)?.rows));
        let inputs = inputs.iter().map(|input| Input::open(version, input, view, needs_peers));
        let mut history = History {
            inputs: inputs.collect::<Result<_>>()?,
            last: last.clone(),
            reached: Watermarks::default(),
            stops: view.time_sources.iter().map(|&source| (source, BinaryHeap::new())).collect(),
            is_behind: true,
            ready: VecDeque::new(),
            rows_read: 0,
            rows: rows.sum::<Result<_>>()?,
        };
        history.ready.push_back(history.without_rows(false));
        Ok(history)
    }

    /// How many rows it has.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn status(&self) -> FillStatus {
        FillStatus::Reading { done: self.rows_read.min(self.rows), total: self.rows }
    }

    /// Whether rows that a lookup needs are still to come.
    pub fn has_references(&self) -> bool {
        self.inputs.iter().any(|input| input.is_looked_up)
    }

    pub fn is_halfway(&self) -> bool {
        self.rows_read > self.rows / 2
    }

    /// The next step, which takes a bounded time to make and may have nothing in it.
    pub fn next_round(&mut self) -> Result<Option<Round>> {
        if let Some(round) = self.ready.pop_front() {
            return Ok(Some(round));
        }
        for input in &mut self.inputs {
            if input.survey_page()? {
                return Ok(Some(self.without_rows(false)));
            }
        }
        if self.is_behind {
            self.advance();
            return Ok(Some(self.without_rows(false)));
        }

        let next = (0..self.inputs.len()).min_by_key(|&at| self.inputs[at].turn());
        let Some(at) = next else { return Ok(None) };
        let Some(pieces) = self.inputs[at].next_page()? else {
            self.inputs.remove(at);
            self.advance();
            // A lookup that sees its reference as of the commit before must now see all of it.
            return Ok(Some(self.without_rows(true)));
        };
        for (source, latest) in self.inputs[at].latest_times() {
            self.stops.entry(source).or_default().push(Reverse(latest));
        }
        let (relation, count) = (self.inputs[at].id, pieces.len());
        for (number, (rows, peers)) in (1..).zip(pieces) {
            if number == count {
                self.advance();
            }
            self.rows_read += rows.len() as u64;
            let watermarks = self.reached.clone().with_peers(peers);
            let changes = [(relation, vec![rows])].into();
            self.ready.push_back(Round { changes, watermarks, starts_commit: false });
        }
        self.next_round()
    }

    fn without_rows(&self, starts_commit: bool) -> Round {
        Round { changes: BTreeMap::new(), watermarks: self.reached.clone(), starts_commit }
    }

    /// Moves each watermark towards where the unread rows let it be.
    fn advance(&mut self) {
        self.is_behind = false;
        for (&source, stops) in &mut self.stops {
            let Some(last) = self.last.get(source) else { continue };
            let floors = self.inputs.iter().map(|input| input.floor(source));
            let mut to = floors.fold(last.0, i64::min);
            for passed in 0.. {
                let Some(&Reverse(stop)) = stops.peek().filter(|stop| stop.0 < to) else { break };
                if passed == PAGES_PER_STEP {
                    (to, self.is_behind) = (stop, true);
                    break;
                }
                stops.pop();
            }
            if to > i64::MIN {
                self.reached.advance(source, Timestamp(to));
            }
        }
    }
}
