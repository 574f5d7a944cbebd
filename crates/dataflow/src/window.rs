//! `TUMBLE`, `HOP` and `CUMULATE`: puts each row in its windows, and decides which rows are late.
//! Keeps no state.
//!
//! A row's windows are a range of numbers. Its mark cuts off those that had closed when it arrived,
//! so nothing downstream ever sees a row for a closed window.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::datatypes::SchemaRef;
use freshet_sql::WindowShape;
use freshet_sql::stream::Window;
use freshet_types::{Changes, Result, Timestamp};

use crate::encoding::{fit, micros};
use crate::operator::{Context, Emit, Transform};
use crate::piece::{piece_rows, widest_row};

/// With fewer rows than this to a pane, listing the panes first would not pay.
const ROWS_PER_PANE: usize = 16;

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

impl Transform for AssignWindows {
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let Window { time, shape, can_be_late, panes } = &self.spec;
        let times = micros(changes.rows().column(*time))?;
        let marks = changes.marks().filter(|_| *can_be_late);
        let Panes { all, of_row } = Panes::of(shape, times.values());

        let is_single = |pane: &Pane| pane.first == pane.last || (*panes && pane.first < pane.last);
        if marks.is_none() && times.null_count() == 0 && all.iter().all(is_single) {
            let pair = |it: &Pane| if *panes { [it.first, it.last] } else { it.first_bounds };
            let pairs: Vec<_> = all.iter().map(pair).collect();
            let column = |end: usize| of_row.iter().map(|&it| pairs[it as usize][end]).collect();
            return emit(self.beside(&changes, [column(0), column(1)])?);
        }

        let (mut piece, mut late) = (Piece::default(), Vec::new());
        let at_once = if *panes { 0 } else { piece_rows(widest_row(changes.rows().columns())) };
        for row in (0..times.len()).filter(|&row| times.is_valid(row)) {
            let pane = &all[of_row[row] as usize];
            let (mut first, last) = (pane.first, pane.last);
            if let Some(marks) = marks
                && marks[row].watermark >= pane.first_bounds[1]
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
                piece.push(row, pane.first_bounds[0], pane.first_bounds[1]);
            } else {
                for window in first..=last {
                    piece.push(row, shape.start(window), shape.end(window));
                    if piece.rows.len() >= at_once {
                        emit(self.output(&changes, std::mem::take(&mut piece))?)?;
                    }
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
    fn output(&self, input: &Changes, piece: Piece) -> Result<Changes> {
        self.beside(&input.take(&piece.rows)?, piece.bounds)
    }

    fn beside(&self, changes: &Changes, bounds: [Vec<i64>; 2]) -> Result<Changes> {
        let mut columns = changes.rows().columns().to_vec();
        columns.extend(bounds.map(|values| Arc::new(Int64Array::from(values)) as ArrayRef));
        changes.with_columns(&self.schema, fit(columns, &self.schema)?)
    }
}

/// The panes that a batch's rows lie in. Most batches have few, which saves their rows the
/// divisions, or the walk through a calendar.
struct Panes {
    all: Vec<Pane>,
    of_row: Vec<u32>,
}

impl Panes {
    fn of(shape: &WindowShape, times: &[i64]) -> Panes {
        if let Some(all) = Panes::spanning(shape, times) {
            // Disordered rows go back and forth between panes, so this takes no branch on the time.
            let edges: Vec<_> = all[1..].iter().map(|pane| pane.from).collect();
            let pane = |time: &i64| edges.partition_point(|edge| edge <= time) as u32;
            return Panes { all, of_row: times.iter().map(pane).collect() };
        }
        let mut all = Vec::<Pane>::new();
        let pane = |&time: &i64| {
            if !all.last().is_some_and(|last| (last.from..last.until).contains(&time)) {
                all.push(Pane::at(shape, time));
            }
            all.len() as u32 - 1
        };
        Panes { of_row: times.iter().map(pane).collect(), all }
    }

    /// All panes from the least of `times` to the greatest, if those are far fewer than the times.
    fn spanning(shape: &WindowShape, times: &[i64]) -> Option<Vec<Pane>> {
        let span = |(least, most): (i64, i64), &time: &i64| (least.min(time), most.max(time));
        let (mut time, last) = times.iter().fold((i64::MAX, i64::MIN), span);
        let mut all = Vec::new();
        while all.len() < times.len() / ROWS_PER_PANE {
            let pane = Pane::at(shape, time);
            // At the ends of time, bounds saturate.
            let until = (pane.from..pane.until).contains(&time).then_some(pane.until)?;
            all.push(Pane { from: time, ..pane });
            if until > last {
                return Some(all);
            }
            time = until;
        }
        None
    }
}

/// A stretch of time whose instants all lie in the same windows.
struct Pane {
    from: i64,
    until: i64,
    first: i64,
    last: i64,
    first_bounds: [i64; 2],
}

impl Pane {
    fn at(shape: &WindowShape, time: i64) -> Pane {
        let (first, last) = (shape.first_open(time), shape.last_started(time));
        Pane {
            from: shape.end(first.saturating_sub(1)).max(shape.start(last)),
            until: shape.end(first).min(shape.start(last.saturating_add(1))),
            first,
            last,
            first_bounds: [shape.start(first), shape.end(first)],
        }
    }
}
