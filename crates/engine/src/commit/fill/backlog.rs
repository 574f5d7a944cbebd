//! The steps that a view has missed since its fill began, to be taken in the same order.
//!
//! The newest are in memory. Whenever those come to too much, they go to a file. Small ones are
//! taken many at a time, which is what lets a view gain on writers that it could not keep up with
//! commit by commit.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;
use std::path::PathBuf;

use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_types::{Changes, Error, RelationId, Result, SqlState};

use super::Round;
use super::spill::Spill;
use crate::commit::live::View;

/// Past this, the fill fails rather than take the disk from the writers.
const MAX_BYTES: u64 = 32 << 30;
/// Roughly the memory that a step, and each of its columns, takes beside the values.
const OVERHEAD_BYTES: usize = 256;
/// Steps are joined up to this size.
const JOINED_BYTES: usize = 4 << 20;

pub(in crate::commit) struct Backlog {
    inputs: Vec<RelationId>,
    /// The view's sources of time, and their watermarks in the newest step.
    time_sources: BTreeSet<TimeSource>,
    watermarks: Watermarks,
    /// A lookup must meet its reference as it was at each step.
    may_join: bool,

    directory: PathBuf,
    /// The oldest step, if it has been looked at.
    peeked: Option<Round>,
    spilled: VecDeque<Spill>,
    held: VecDeque<Round>,
    held_bytes: usize,
    most_held_bytes: usize,

    /// The numbers of the steps that it has, and of the first of the commit under way.
    steps: Range<u64>,
    commit_start: u64,
    /// Steps of commits that came to nothing.
    void: VecDeque<Range<u64>>,
    rows: u64,
    /// Its size if it were all in memory.
    bytes: u64,
}

impl Backlog {
    /// For the changes of `inputs`. It holds about `memory` bytes, and the rest in `directory`.
    pub fn new(inputs: Vec<RelationId>, directory: PathBuf, memory: usize) -> Backlog {
        Backlog {
            inputs,
            time_sources: BTreeSet::new(),
            watermarks: Watermarks::default(),
            may_join: true,
            directory,
            peeked: None,
            spilled: VecDeque::new(),
            held: VecDeque::new(),
            held_bytes: 0,
            most_held_bytes: memory,
            steps: 0..0,
            commit_start: 0,
            void: VecDeque::new(),
            rows: 0,
            bytes: 0,
        }
    }

    /// The same, for all that concerns `view`.
    pub fn for_view(view: &View, directory: PathBuf, memory: usize) -> Backlog {
        Backlog {
            time_sources: view.time_sources.clone(),
            may_join: view.looked_up.is_empty(),
            ..Backlog::new(view.inputs.clone(), directory, memory)
        }
    }

    pub fn follows(&self, relation: RelationId) -> bool {
        self.inputs.contains(&relation)
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Adds a step of the commit under way, if it concerns the view. Returns its rows.
    pub fn push(
        &mut self,
        changes: &BTreeMap<RelationId, Vec<Changes>>,
        watermarks: &Watermarks,
    ) -> Result<u64> {
        let changes = self.inputs.iter().filter_map(|&id| Some((id, changes.get(&id)?.clone())));
        let changes: BTreeMap<_, _> = changes.collect();
        let has_moved = |&source: &_| watermarks.get(source) != self.watermarks.get(source);
        if changes.is_empty() && !self.time_sources.iter().any(has_moved) {
            return Ok(0);
        }
        self.watermarks.clone_from(watermarks);
        let starts_commit = self.steps.end == self.commit_start;
        let round = Round { changes, watermarks: watermarks.clone(), starts_commit };
        let (rows, bytes) = size(&round);
        self.held.push_back(round);
        self.held_bytes += bytes;
        self.steps.end += 1;
        self.rows += rows as u64;
        self.bytes += bytes as u64;

        if self.bytes > MAX_BYTES {
            let limit = MAX_BYTES >> 30;
            let message = format!("over {limit} GB were written while the view was being filled");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                .with_hint("Pause the sources that feed it, and create it again."));
        }
        if self.held_bytes > self.most_held_bytes {
            let spill = Spill::write(&self.directory, std::mem::take(&mut self.held));
            self.spilled.push_back(spill.map_err(|it| it.with_context("spilling a backlog"))?);
            self.held_bytes = 0;
        }
        Ok(rows as u64)
    }

    /// Ends the commit under way, whose steps count only if it `was_written`.
    pub fn end_commit(&mut self, was_written: bool) {
        let steps = std::mem::replace(&mut self.commit_start, self.steps.end)..self.steps.end;
        if !was_written && !steps.is_empty() {
            self.void.push_back(steps);
            self.watermarks = Watermarks::default();
        }
    }

    /// Takes the oldest step, and those that can join it without making more than `most_rows`.
    pub fn pop(&mut self, most_rows: usize) -> Result<Option<Round>> {
        let Some(mut round) = self.next_step()? else { return Ok(None) };
        if !self.may_join || !round.is_plain() {
            return Ok(Some(round));
        }
        let ((mut rows, mut bytes), mut is_joined) = (size(&round), false);
        while let Some(later) = self.next_step()? {
            let more = size(&later);
            (rows, bytes) = (rows + more.0, bytes + more.1);
            if rows > most_rows || bytes > JOINED_BYTES || !round.can_join(&later) {
                self.peeked = Some(later);
                break;
            }
            round.join(later);
            is_joined = true;
        }
        if is_joined {
            round.coalesce()?;
        }
        Ok(Some(round))
    }

    fn next_step(&mut self) -> Result<Option<Round>> {
        if self.peeked.is_some() {
            return Ok(self.peeked.take());
        }
        while let Some(step) = self.steps.next() {
            let round = self.oldest()?;
            let (rows, bytes) = size(&round);
            self.rows -= rows as u64;
            // Rows that were read back may take a little more or less.
            let left = self.bytes.saturating_sub(bytes as u64);
            self.bytes = if self.steps.is_empty() { 0 } else { left };
            if self.void.front().is_some_and(|void| void.end <= step) {
                self.void.pop_front();
            }
            if !self.void.front().is_some_and(|void| void.contains(&step)) {
                return Ok(Some(round));
            }
        }
        Ok(None)
    }

    fn oldest(&mut self) -> Result<Round> {
        if let Some(spill) = self.spilled.front_mut() {
            let round = spill.read()?;
            if spill.is_used_up() {
                self.spilled.pop_front();
            }
            return Ok(round);
        }
        let round =
            self.held.pop_front().ok_or_else(|| Error::internal("a backlog lost a step"))?;
        self.held_bytes -= size(&round).1;
        Ok(round)
    }
}

/// The rows and bytes of `round`.
fn size(round: &Round) -> (usize, usize) {
    let bytes = |piece: &Changes| {
        let beside = piece.weights().map_or(0, size_of_val) + piece.marks().map_or(0, size_of_val);
        piece.bytes() + beside + piece.rows().num_columns() * OVERHEAD_BYTES
    };
    let pieces = || round.changes.values().flatten();
    let overhead = 2 * OVERHEAD_BYTES + 32 * round.watermarks.iter().count();
    (pieces().map(Changes::len).sum(), pieces().map(bytes).sum::<usize>() + overhead)
}
