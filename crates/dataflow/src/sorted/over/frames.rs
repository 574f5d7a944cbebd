//! The rows of stretches, before or after the changes, and the frame of each.

use std::ops::Range;

use freshet_sql::stream::{Frame, FrameUnit};
use freshet_types::Packed;

use super::reach::Position;
use super::stretches::Stretches;

/// Each row and all before it.
pub(super) const RUNNING: Frame = Frame { unit: FrameUnit::Rows, start: None, end: Some(0) };
/// The peers of each row.
pub(super) const PEERS: Frame = Frame { unit: FrameUnit::Groups, start: Some(0), end: Some(0) };

/// One row for each copy of each entry.
pub(super) struct Rows<'a> {
    orders: &'a Packed,
    /// The entry of each row.
    pub entries: Vec<u32>,
    /// For each row, how many groups of peers come before its own in the stretch.
    pub groups: Vec<usize>,
    /// The rows of each stretch.
    pub runs: Vec<Range<usize>>,
}

impl<'a> Rows<'a> {
    /// The rows before the changes for `side` 0, and after them for 1.
    pub fn new(stretches: &'a Stretches, side: usize) -> Rows<'a> {
        let (orders, copies) = (&stretches.entries.orders, &stretches.entries.copies);
        let (mut entries, mut groups, mut runs) = (Vec::new(), Vec::new(), Vec::new());
        for (_, span) in &stretches.spans {
            let (start, mut group, mut last) = (entries.len(), 0, None);
            for entry in span.clone().filter(|&entry| copies[entry][side] > 0) {
                let order = orders.get(entry);
                group += usize::from(last.replace(order).is_some_and(|last| last != order));
                entries.resize(entries.len() + copies[entry][side] as usize, entry as u32);
                groups.resize(entries.len(), group);
            }
            runs.push(start..entries.len());
        }
        Rows { orders, entries, groups, runs }
    }

    pub fn entry(&self, row: usize) -> usize {
        self.entries[row] as usize
    }

    /// The stretch and the number of each row.
    pub fn iter(&self) -> impl Iterator<Item = (usize, usize)> {
        self.runs.iter().enumerate().flat_map(|(run, rows)| rows.clone().map(move |row| (run, row)))
    }

    /// The frame of each row, as far as it lies in the stretch. Neither end ever moves back.
    pub fn frames(&self, frame: &Frame) -> Vec<Range<usize>> {
        let position = |row: usize| match frame.unit {
            FrameUnit::Rows => Position::at(row),
            FrameUnit::Groups => Position::at(self.groups[row]),
            FrameUnit::Range => Position::of(self.orders.get(self.entry(row))),
        };
        let mut frames = Vec::with_capacity(self.entries.len());
        for run in &self.runs {
            let (mut start, mut end) = (run.start, run.start);
            for row in run.clone() {
                let [first, last] =
                    [frame.start, frame.end].map(|by| Some(position(row).plus(by?)));
                while start < run.end && first.is_some_and(|first| position(start) < first) {
                    start += 1;
                }
                end = end.max(start);
                while end < run.end && last.is_none_or(|last| position(end) <= last) {
                    end += 1;
                }
                frames.push(start..end);
            }
        }
        frames
    }
}
