//! Runs of plain lines, read a column at a time.
//!
//! Nearly every line is one whole record with nothing to unescape. A [`Cutter`] notes where the
//! fields of many such lines are, and then each column parses all of its values in one loop. A run
//! ends before the first line that is any different, or has a bad value. That line is read alone,
//! by the code that knows every rule and gives every error, so a run has only to be cautious.

mod delimited;
mod hits;
mod whole;

use std::ops::Range;

use freshet_types::text::Span;

pub(crate) use self::delimited::{Delimited, Special};
pub(crate) use self::whole::WholeLines;

/// The most lines, fields and bytes in a run, which is to stay in the processor's nearest caches.
const MAX_LINES: usize = 1000;
const MAX_CELLS: usize = 4000;
const MAX_BYTES: usize = 1 << 20;

/// A run of fewer lines is not worth its trouble.
const MIN_LINES: usize = 4;

/// The most lines that are read alone between two tries at a run.
const MAX_REST: usize = 256;

/// Finds the fields of plain lines.
pub(crate) trait Cutter {
    /// How many fields a line has.
    fn width(&self) -> usize;

    /// [Fills](Cells::fill) `cells` with the plain lines at the start of `text`.
    fn cut(&self, text: &[u8], cells: &mut Cells);
}

/// Where the fields of a run are.
#[derive(Clone, Default)]
pub(crate) struct Cells {
    /// For each line that there is room for, `width` spans, and where the next line begins.
    spans: Vec<Span>,
    ends: Vec<usize>,
    width: usize,
    lines: usize,
}

impl Cells {
    /// Takes lines for as long as `line` gives their ends. It is told where each begins, and must
    /// set all of its fields.
    #[inline(always)]
    pub(crate) fn fill(&mut self, mut line: impl FnMut(usize, &mut [Span]) -> Option<usize>) {
        let (mut start, mut lines) = (0, 0);
        for (fields, end) in self.spans.chunks_exact_mut(self.width).zip(&mut self.ends) {
            let Some(next) = line(start, fields) else { break };
            (*end, start, lines) = (next, next, lines + 1);
        }
        self.lines = lines;
    }

    /// Drops the lines that end after `bytes`.
    pub(crate) fn keep_within(&mut self, bytes: usize) {
        self.lines = self.ends[..self.lines].partition_point(|end| *end <= bytes);
    }

    pub(crate) fn lines(&self) -> usize {
        self.lines
    }

    /// The length of the first so many `lines`.
    pub(crate) fn bytes(&self, lines: usize) -> usize {
        self.ends[..lines].last().copied().unwrap_or(0)
    }

    /// One field of each of some `lines`.
    #[inline]
    pub(crate) fn field(
        &self,
        field: usize,
        lines: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Span> + Clone {
        let (spans, width) = (&self.spans[field..], self.width);
        lines.map(move |line| spans[line * width])
    }
}

/// The lines that were read, each of which gave a row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Run {
    pub(crate) lines: usize,
    pub(crate) bytes: usize,
}

/// Reads one run after another, and keeps down what is spent on those that end early.
#[derive(Clone)]
pub(crate) struct Runs {
    cells: Cells,
    /// How many lines to cut next. Those after a bad value are cut in vain, so this follows the
    /// length of the last run.
    length: usize,
    /// How many lines are to be read alone before the next try, now and if that fails too.
    rest: usize,
    next_rest: usize,
}

impl Runs {
    pub(crate) fn new() -> Self {
        Self { cells: Cells::default(), length: MIN_LINES, rest: 0, next_rest: 1 }
    }

    /// Whether to try a run at the next line. If not, that line must be read alone.
    #[inline]
    pub(crate) fn is_due(&mut self) -> bool {
        let is_due = self.rest == 0;
        self.rest = self.rest.saturating_sub(1);
        is_due
    }

    /// Cuts up to `most` lines of `text`, and has `parse` say how many of them it could take.
    pub(crate) fn read(
        &mut self,
        cutter: &impl Cutter,
        text: &[u8],
        most: usize,
        parse: impl FnOnce(&Cells) -> usize,
    ) -> Run {
        let (cells, width) = (&mut self.cells, cutter.width().max(1));
        let room = self.length.min((MAX_CELLS / width).clamp(MIN_LINES, MAX_LINES)).min(most);
        cells.spans.resize(room * width, Span::NULL);
        cells.ends.resize(room, 0);
        (cells.width, cells.lines) = (width, 0);
        cutter.cut(&text[..text.len().min(MAX_BYTES)], cells);
        let lines = if cells.lines() > 0 { parse(cells) } else { 0 };
        let run = Run { lines, bytes: cells.bytes(lines) };
        if lines < cells.lines() {
            self.length = lines.max(MIN_LINES);
        } else {
            self.length = self.length.max(2 * lines);
        }
        if lines >= MIN_LINES {
            self.next_rest = 1;
        }
        if lines < room {
            self.stumble();
        }
        run
    }

    /// Notes that the next line is not for a run.
    pub(crate) fn stumble(&mut self) {
        self.rest = self.next_rest;
        self.next_rest = MAX_REST.min(2 * self.next_rest);
    }
}
