//! Lines that are one value each.

use freshet_types::text::Span;
use memchr::memchr_iter;

use super::{Cells, Cutter};
use crate::format::lines::without_return;

#[derive(Clone)]
pub(crate) struct WholeLines {
    /// Whether spaces around a value are dropped. A line of nothing else is then no row.
    pub(crate) trim: bool,
    pub(crate) max_line_bytes: usize,
}

impl Cutter for WholeLines {
    fn width(&self) -> usize {
        1
    }

    fn cut(&self, text: &[u8], cells: &mut Cells) {
        let mut ends = memchr_iter(b'\n', text);
        cells.fill(|start, fields| {
            let end = ends.next().filter(|end| end - start <= self.max_line_bytes)?;
            let span = match self.trim {
                true => Some(trimmed(text, start, end)).filter(|(start, end)| start < end)?,
                false => (start, start + without_return(&text[start..end]).len()),
            };
            fields[0] = Span::new(span.0, span.1);
            Some(end + 1)
        });
    }
}

/// The bounds of `text[start..end]` without the spaces around it.
#[inline]
pub(super) fn trimmed(text: &[u8], start: usize, end: usize) -> (usize, usize) {
    let value = text[start..end].trim_ascii_start();
    let start = end - value.len();
    (start, start + value.trim_ascii_end().len())
}
