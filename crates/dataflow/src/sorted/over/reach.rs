//! How far from a change rows must be read.
//!
//! A change affects the rows whose frames have it, and those need the rest of their frames. So on
//! either side it takes the distance that frames look back and that they look ahead, together.

use freshet_sql::stream::{FrameUnit, Over};
use freshet_store::Direction;
use freshet_types::key;

use crate::sorted::entry::Entry;

/// The distance to read in each unit that some frame uses.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    rows: Option<i128>,
    groups: Option<i128>,
    range: Option<i128>,
    to_start: bool,
    to_end: bool,
}

impl Reach {
    pub fn of(over: &Over) -> Reach {
        let span = |unit| {
            let frames = over.calls.iter().map(|call| call.frame).filter(|it| it.unit == unit);
            let spans = frames.map(|frame| {
                let (start, end) = (frame.start.unwrap_or(0), frame.end.unwrap_or(0));
                start.max(end).max(0).saturating_sub(start.min(end).min(0))
            });
            spans.max()
        };
        Reach {
            rows: span(FrameUnit::Rows),
            groups: span(FrameUnit::Groups),
            range: span(FrameUnit::Range),
            to_start: over.is_whole(),
            to_end: over.is_whole() || over.is_running(),
        }
    }
}

/// Counts the way from a change, through unchanged entries.
pub(super) struct Walk {
    reach: Reach,
    is_endless: bool,
    rows: i128,
    groups: i128,
    origin: Option<Position>,
    /// That of the last entry.
    order: Vec<u8>,
}

impl Walk {
    pub fn new(reach: Reach) -> Walk {
        Walk { reach, is_endless: false, rows: 0, groups: 0, origin: None, order: Vec::new() }
    }

    pub fn start(&mut self, change: &Entry, direction: Direction) {
        self.is_endless = match direction {
            Direction::Ascending => self.reach.to_end,
            Direction::Descending => self.reach.to_start,
        };
        (self.rows, self.groups) = (0, 0);
        self.origin = self.reach.range.map(|_| Position::of(change.order));
        change.order.clone_into(&mut self.order);
    }

    /// Steps to the next entry. Returns whether it is within reach.
    pub fn step(&mut self, entry: &Entry) -> bool {
        if self.is_endless {
            return true;
        }
        let is_peer = self.order == entry.order;
        if !is_peer {
            self.groups += 1;
            entry.order.clone_into(&mut self.order);
        }
        let rows = self.rows;
        self.rows += i128::from(entry.copies);
        self.reach.rows.is_some_and(|reach| rows < reach)
            // Ranks can only be resumed between groups, so none is read in part.
            || self.reach.groups.is_some_and(|reach| is_peer || self.groups <= reach)
            || self.reach.range.zip(self.origin).is_some_and(|(reach, origin)| {
                (origin.plus(-reach)..=origin.plus(reach)).contains(&Position::of(entry.order))
            })
    }
}

/// Where a row is, by some measure that never falls along the order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    /// Puts NULL before or after all values.
    class: u8,
    value: i128,
}

impl Position {
    pub fn at(value: usize) -> Position {
        Position { class: key::VALUE, value: value as i128 }
    }

    /// That of an order of one column, which is stored as a signed integer.
    pub fn of(order: &[u8]) -> Position {
        let (class, value) = match order {
            [class, first, rest @ ..] => {
                let top = i128::from((first ^ 0x80) as i8);
                (*class, rest.iter().fold(top, |value, &byte| value << 8 | i128::from(byte)))
            }
            null => (null.first().copied().unwrap_or(key::NULL), 0),
        };
        Position { class, value }
    }

    /// No distance leads away from NULL.
    pub fn plus(self, distance: i128) -> Position {
        let distance = if self.class == key::VALUE { distance } else { 0 };
        Position { value: self.value.saturating_add(distance), ..self }
    }
}
