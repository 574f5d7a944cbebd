//! `TUMBLE`, `HOP` and `CUMULATE`: puts each row in its windows, and decides which rows are late. Keeps no state.
//!
//! A row's windows are a range of numbers. Its mark cuts off those that had closed when it arrived,
//! so nothing downstream ever sees a row for a closed window.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::datatypes::SchemaRef;
use freshet_sql::WindowShape;
use freshet_sql::stream::Window;
use freshet_types::{Changes, Result, Timestamp};

use crate::encoding::{fit, micros};
use crate::operator::{Context, Emit, Operator, PIECE_ROWS};

pub(crate) struct AssignWindows {
    pub spec: Window,
    pub schema: SchemaRef,
}

/// Output under construction: an input row and two values for each output row.
#[derive(Default)]
struct Piece {
    rows: Vec<u32>,
    bounds: [Vec<i64>; 2],
}

impl Piece {
    #[inline]
    fn push(&mut self, row: usize, from: i64, to: i64) {
        self.rows.push(row as u32);
        self.bounds[0].push(from);
        self.bounds[1].push(to);
    }
}

impl Operator for AssignWindows {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let Window { time, shape, can_be_late, panes } = &self.spec;
        let times = micros(changes.rows().column(*time))?;
        let marks = changes.marks().filter(|_| *can_be_late);

        let (mut piece, mut late, mut pane) = (Piece::default(), Vec::new(), Pane::NONE);
        for (row, &time) in times.values().iter().enumerate() {
            if times.is_null(row) {
                continue;
            }
            if !(pane.from..pane.until).contains(&time) {
                pane = Pane::at(shape, time);
            }
            let (mut first, last) = (pane.first, pane.last);
            if let Some(marks) = marks
                && marks[row].watermark >= pane.first_bounds.1
                && first <= last
            {
                late.push(row);
                first = shape.first_open(marks[row].watermark);
            }

            if *panes {
                if first <= last {
                    piece.push(row, first, last);
                }
            } else if first == last && first == pane.first {
                piece.push(row, pane.first_bounds.0, pane.first_bounds.1);
            } else {
                self.spread(row, first..=last, &mut piece);
                if piece.rows.len() >= PIECE_ROWS {
                    emit(self.output(&changes, std::mem::take(&mut piece))?)?;
                }
            }
        }

        cx.rejections.borrow_mut().late(&changes, &late, |row| {
            let end = Timestamp(shape.end(shape.first_open(times.value(row))));
            let watermark = Timestamp(marks.unwrap_or_default()[row].watermark);
            format!("the window ending at {end} had closed: the watermark was {watermark}")
        });
        emit(self.output(&changes, piece)?)
    }
}

impl AssignWindows {
    fn spread(&self, row: usize, windows: RangeInclusive<i64>, piece: &mut Piece) {
        for window in windows {
            piece.push(row, self.spec.shape.start(window), self.spec.shape.end(window));
        }
    }

    fn output(&self, input: &Changes, piece: Piece) -> Result<Changes> {
        let changes = input.take(&piece.rows)?;
        let mut columns = changes.rows().columns().to_vec();
        columns.extend(piece.bounds.map(|values| Arc::new(Int64Array::from(values)) as ArrayRef));
        changes.with_columns(&self.schema, fit(columns, &self.schema)?)
    }
}

/// A stretch of time whose instants all lie in the same windows. Neighbouring rows mostly share
/// one, which saves them the divisions, or the walk through a calendar.
struct Pane {
    from: i64,
    until: i64,
    first: i64,
    last: i64,
    first_bounds: (i64, i64),
}

impl Pane {
    const NONE: Pane = Pane { from: 0, until: 0, first: 0, last: 0, first_bounds: (0, 0) };

    fn at(shape: &WindowShape, time: i64) -> Pane {
        let (first, last) = (shape.first_open(time), shape.last_started(time));
        Pane {
            from: shape.end(first.saturating_sub(1)).max(shape.start(last)),
            until: shape.end(first).min(shape.start(last.saturating_add(1))),
            first,
            last,
            first_bounds: (shape.start(first), shape.end(first)),
        }
    }
}
