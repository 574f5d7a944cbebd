//! State that says what is due when: a count for each item, under its instant and then its bytes.
//! Each second is a section, so that finding nothing due costs no read.

use freshet_store::{Direction, KeyRange, KeyedState, Snapshot, successor, varint};
use freshet_types::{Packed, Result};

use crate::piece::PIECE_ROWS;

const SECTION_MICROS: i64 = 1_000_000;

/// A state, used as a schedule.
pub(crate) struct Schedule<'a>(pub &'a mut KeyedState);

/// Items whose instants have come, earliest first.
#[derive(Default)]
pub(crate) struct Due {
    pub instants: Vec<i64>,
    pub items: Packed,
    pub counts: Vec<i64>,
}

/// `time`, as bytes that are in the order of times.
pub(crate) fn time_key(time: i64) -> [u8; 8] {
    (time ^ i64::MIN).to_be_bytes()
}

/// The time that `key` starts with.
pub(crate) fn time_of(key: &[u8]) -> i64 {
    i64::from_be_bytes(key.first_chunk().copied().unwrap_or_default()) ^ i64::MIN
}

impl Schedule<'_> {
    /// Changes the count of each item at its instant, which must not have been due yet.
    pub fn add<'a>(
        &mut self,
        snapshot: &Snapshot,
        changes: impl Iterator<Item = (i64, &'a [u8], i64)>,
    ) -> Result<()> {
        let (mut keys, mut rest) = (Packed::new(), Vec::new());
        for (instant, item, change) in changes {
            keys.push_with(|key| {
                key.extend_from_slice(&time_key(instant));
                key.extend_from_slice(item);
            });
            rest.push((instant.div_euclid(SECTION_MICROS), change));
        }
        let slots =
            self.0.load(snapshot, rest.iter().map(|(section, _)| *section).zip(keys.iter()))?;
        slots
            .into_iter()
            .zip(rest)
            .try_for_each(|(slot, (_, change))| self.0.add(slot, change).map(drop))
    }

    /// Removes and returns some of the items whose instants are at or before `now`, if any are.
    pub fn take_due(&mut self, snapshot: &Snapshot, now: i64) -> Result<Option<Due>> {
        let (present, mut due) = (now.div_euclid(SECTION_MICROS), Due::default());
        let range = KeyRange { start: Vec::new(), end: successor(&time_key(now)) };
        while let Some(section) = self.0.first_section().filter(|&section| section <= present) {
            let (mut keys, mut counts) = (Packed::new(), Vec::new());
            self.0.range(snapshot, section, &range, Direction::Ascending, |key, mut count| {
                keys.push(key);
                counts.push(varint::take(&mut count));
                true
            })?;
            for (key, count) in keys.iter().zip(counts) {
                due.instants.push(time_of(key));
                due.items.push(&key[size_of::<i64>()..]);
                due.counts.push(count?);
            }
            if section == present {
                let slots = self.0.load(snapshot, keys.iter().map(|key| (section, key)))?;
                slots.into_iter().for_each(|slot| self.0.set(slot, None));
                break;
            }
            self.0.drop_section(section);
            if due.items.len() >= PIECE_ROWS {
                break;
            }
        }
        Ok((!due.items.is_empty()).then_some(due))
    }
}
