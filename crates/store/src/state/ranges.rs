//! Reading a section in key order.
//!
//! RocksDB has the flushed keys in order, and an [`Order`] of the cache adds the others. But a seek
//! costs microseconds. So once the seeks into a section that is all in the cache have cost as much
//! as sorting it would, it is sorted, and RocksDB is left alone.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use freshet_types::Result;
use parking_lot::{RwLock, RwLockReadGuard};

use super::order::Order;
use super::section::Section;
use super::{ENTRY, KeyedState, Shard, head};
use crate::{ByteMap, Direction, KeyRange, Snapshot, Space};

/// How many keys can be sorted in the time of one seek.
const KEYS_PER_SEEK: usize = 32;

/// What a section keeps for reading ranges. It is nothing until the first is read.
#[derive(Default)]
pub(super) struct Ranges {
    sorted: RwLock<Sorted>,
    /// How many have been read since the order was last given up, and since the last flush.
    reads: [AtomicUsize; 2],
}

#[derive(Default)]
struct Sorted {
    order: Option<Order>,
    /// Whether `order` has all keys of the section, and not just the unflushed ones.
    is_whole: bool,
}

impl Ranges {
    /// Notes that `entry` has gained or lost its value.
    #[inline]
    pub fn note(&mut self, entry: u32) {
        if let Some(order) = &mut self.sorted.get_mut().order {
            order.note(entry);
        }
    }

    /// Keeps a whole order past a flush, if it is read often enough to be worth keeping up.
    pub fn flushed(&mut self) {
        let recent = std::mem::take(self.reads[1].get_mut());
        let sorted = self.sorted.get_mut();
        let backlog = sorted.order.as_ref().map_or(0, Order::backlog);
        if !sorted.is_whole {
            sorted.order = None;
        } else if backlog > (recent + KEYS_PER_SEEK) * KEYS_PER_SEEK {
            *self = Ranges::default();
        }
    }

    pub fn memory(&mut self) -> usize {
        self.sorted.get_mut().order.as_ref().map_or(0, Order::memory)
    }

    /// The up-to-date order of the `dirty` entries, or of all if `is_complete` and that pays.
    fn read(&self, map: &ByteMap, dirty: &[u32], is_complete: bool) -> RwLockReadGuard<'_, Sorted> {
        let [reads, _] = self.reads.each_ref().map(|reads| reads.fetch_add(1, Relaxed) + 1);
        let wants_whole = is_complete && dirty.len() + reads * KEYS_PER_SEEK >= map.len();
        let sorted = self.sorted.read();
        let is_current = sorted.order.as_ref().is_some_and(|order| order.backlog() == 0);
        if is_current && (sorted.is_whole || !wants_whole) {
            return sorted;
        }
        drop(sorted);
        match &mut *self.sorted.write() {
            sorted if wants_whole && !sorted.is_whole => {
                let order = Order::new(map, (0..map.len() as u32).collect());
                *sorted = Sorted { order: Some(order), is_whole: true };
            }
            Sorted { order: Some(order), .. } => order.catch_up(map),
            Sorted { order, .. } => *order = Some(Order::new(map, dirty.to_vec())),
        }
        self.sorted.read()
    }
}

impl KeyedState {
    /// Calls `visit` with each key and value of a section that lies in `range`, going in
    /// `direction`, for as long as it returns true. It must not read a range of the same section.
    pub fn range(
        &self,
        snapshot: &Snapshot,
        number: i64,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        let Some(section) = self.sections.get(number) else { return Ok(()) };
        let map = section.entries();
        let sorted = section.ranges.read(map, section.dirty(), section.is_complete());
        let Some(order) = &sorted.order else { return Ok(()) };
        let (mut cached, mut goes_on) = (order.range(map, range, direction).peekable(), true);
        if section.is_stored() && !sorted.is_whole {
            scan(snapshot, self.space, number, range, direction, |key, stored| {
                let precedes = |(new, _): &(&[u8], &[u8])| match direction {
                    Direction::Ascending => *new < key,
                    Direction::Descending => *new > key,
                };
                while goes_on && let Some((key, value)) = cached.next_if(precedes) {
                    goes_on = visit(key, value);
                }
                cached.next_if(|(new, _)| *new == key);
                if goes_on && let Some(value) = map.find(key).map_or(Some(stored), |e| map.value(e))
                {
                    goes_on = visit(key, value);
                }
                goes_on
            })?;
        }
        while goes_on && let Some((key, value)) = cached.next() {
            goes_on = visit(key, value);
        }
        Ok(())
    }

    /// The first key of `range` that has a value, going in `direction`.
    pub fn neighbour(
        &self,
        snapshot: &Snapshot,
        number: i64,
        range: &KeyRange,
        direction: Direction,
    ) -> Result<Option<Vec<u8>>> {
        let mut first = None;
        self.range(snapshot, number, range, direction, |key, _| {
            first = Some(key.to_vec());
            false
        })?;
        Ok(first)
    }
}

/// Reads into the cache whatever it lacks of a section.
pub(super) fn complete(
    snapshot: &Snapshot,
    space: Space,
    shard: Shard,
    number: i64,
    section: &mut Section,
) -> Result<()> {
    if !section.is_complete() {
        scan(snapshot, space, number, &KeyRange::default(), Direction::Ascending, |key, value| {
            if shard.may_hold(key) {
                section.remember(key, value);
            }
            true
        })?;
        section.set_complete();
    }
    Ok(())
}

fn scan(
    snapshot: &Snapshot,
    space: Space,
    number: i64,
    range: &KeyRange,
    direction: Direction,
    mut visit: impl FnMut(&[u8], &[u8]) -> bool,
) -> Result<()> {
    let head = head(ENTRY, number);
    let end = range.end.as_ref().map(|end| [&head, &end[..]].concat());
    let range = KeyRange {
        start: [&head, &range.start[..]].concat(),
        end: end.or_else(|| crate::successor(&head)),
    };
    snapshot.scan(space, &range, direction, |key, value| Ok(visit(&key[head.len()..], value)))
}
