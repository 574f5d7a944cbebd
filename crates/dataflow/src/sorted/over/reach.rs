//! How far from a change rows must be read.
//!
//! Going back from a change, first come the rows that look ahead far enough to be affected. Each of
//! those is emitted with the values of all functions, so then come as many rows as any function
//! looks back. Going forward it is the other way round.

use freshet_sql::stream::{FrameUnit, Over};
use freshet_store::Direction;
use freshet_types::key;

use crate::sorted::entry::Entry;

/// How far the frames extend in one direction, in each unit that some of them use. Unbounded ends
/// do not count.
#[derive(Clone, Copy)]
struct Reach {
    rows: Option<i128>,
    groups: Option<i128>,
    range: Option<i128>,
}

impl Reach {
    /// That of the frames of `over`: backwards for a `sign` of -1, and forwards for 1.
    fn of(over: &Over, sign: i128) -> Reach {
        let most = |unit| {
            let frames = over.calls.iter().map(|call| call.frame).filter(|it| it.unit == unit);
            let bounds = frames.flat_map(|frame| [frame.start, frame.end]);
            bounds.map(|bound| (sign * bound.unwrap_or(0)).max(0)).max()
        };
        let [rows, groups, range] =
            [FrameUnit::Rows, FrameUnit::Groups, FrameUnit::Range].map(most);
        Reach { rows, groups, range }
    }
}

/// Counts the way from a change, through unchanged entries.
pub(super) struct Walk {
    /// The two legs of the way back and of the way forward, unless it takes the whole partition.
    ways: [Option<[Reach; 2]>; 2],
    /// The leg that it is on, and the one after that.
    legs: [Option<Reach>; 2],
    /// How far it has got on this leg, and from where.
    rows: i128,
    groups: i128,
    origin: Option<Position>,
    /// That of the last entry.
    order: Vec<u8>,
}

impl Walk {
    pub fn new(over: &Over) -> Walk {
        let (back, ahead) = (Reach::of(over, -1), Reach::of(over, 1));
        let ways = [
            (!over.is_whole()).then_some([ahead, back]),
            (!over.is_whole() && !over.is_running()).then_some([back, ahead]),
        ];
        Walk { ways, legs: [None; 2], rows: 0, groups: 0, origin: None, order: Vec::new() }
    }

    pub fn start(&mut self, change: &Entry, direction: Direction) {
        let way = self.ways[usize::from(direction == Direction::Ascending)];
        change.order.clone_into(&mut self.order);
        self.start_leg([0, 1].map(|leg| Some(way?[leg])));
    }

    /// Steps to the next entry, if it is within reach. Returns whether it is.
    pub fn step(&mut self, entry: &Entry) -> bool {
        let [Some(reach), next] = self.legs else { return true };
        let is_peer = self.order == entry.order;
        let is_near = reach.rows.is_some_and(|rows| self.rows < rows)
            // Ranks can only be resumed between groups, so none is read in part.
            || reach.groups.is_some_and(|groups| is_peer || self.groups < groups)
            || reach.range.zip(self.origin).is_some_and(|(range, origin)| {
                (origin.plus(-range)..=origin.plus(range)).contains(&Position::of(entry.order))
            });
        if is_near {
            self.rows += i128::from(entry.copies);
            self.groups += i128::from(!is_peer);
            entry.order.clone_into(&mut self.order);
        } else if next.is_some() {
            self.start_leg([next, None]);
            return self.step(entry);
        }
        is_near
    }

    fn start_leg(&mut self, legs: [Option<Reach>; 2]) {
        (self.legs, self.rows, self.groups) = (legs, 0, 0);
        self.origin = legs[0].and_then(|reach| reach.range).map(|_| Position::of(&self.order));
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
