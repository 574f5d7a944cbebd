//! `GROUP BY`, as data: its keys, its functions, and how its groups end.

use std::sync::Arc;

use super::{Fold, Timeline};
use crate::WindowShape;
use crate::postgres::Summary;

/// Groups rows. Its output is the keys, then the calls.
#[derive(Clone, Debug)]
pub struct Aggregate {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// What the rows of a group have in common.
    pub keys: Vec<GroupKey>,
    /// What is computed for each group.
    pub calls: Vec<AggregateCall>,
    /// Set if it puts the rows in their windows itself.
    pub windows: Option<OwnWindows>,
    /// Set if groups end when their window closes.
    pub closing: Option<Closing>,
}

impl Aggregate {
    /// Whether a group is emitted only when its window closes.
    pub fn emits_on_close(&self) -> bool {
        self.closing.as_ref().is_some_and(|closing| closing.emit)
    }

    /// The gap of the sessions that it finds itself, if it does.
    pub fn session_gap(&self) -> Option<i64> {
        match self.windows {
            Some(OwnWindows::Sessions(gap)) => Some(gap),
            _ => None,
        }
    }
}

/// Windows that an aggregate fills by merging partial results, rather than row by row.
#[derive(Clone, Debug)]
pub enum OwnWindows {
    /// The input's last two columns are the first and last window of a pane of this shape.
    Panes(WindowShape),
    /// The input's last column is the row's time, and sessions have this gap in microseconds.
    Sessions(i64),
}

/// One key of an aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKey {
    /// A column of the input.
    Column(usize),
    /// The start of each of the aggregate's [own windows](OwnWindows).
    WindowStart,
    /// The end of each of the aggregate's [own windows](OwnWindows).
    WindowEnd,
}

/// How the groups of an aggregate end.
#[derive(Clone, Debug)]
pub struct Closing {
    /// The key that is a window bound.
    pub key: usize,
    /// Its watermark.
    pub timeline: Timeline,
    /// Whether a group is emitted only then: `EMIT ON WINDOW CLOSE`.
    pub emit: bool,
}

/// One aggregate function and its argument. A `FILTER` has become a NULL argument.
#[derive(Clone, Debug)]
pub struct AggregateCall {
    /// Which function.
    pub function: AggregateFunction,
    /// The input column, or `None` for `count(*)`.
    pub argument: Option<usize>,
    /// Whether the function sees each value once, which takes a stored count for each. That is so
    /// for `DISTINCT`, and for `min` and `max` of rows that can be retracted.
    pub distinct: bool,
}

impl AggregateCall {
    /// Whether it takes a stored count for each value.
    pub fn counts_values(&self) -> bool {
        self.distinct || self.function.reads_values()
    }

    /// Whether its partial results can be merged. A counted value may be in several of them, and a
    /// user's aggregate takes its rows in order.
    pub fn merges(&self) -> bool {
        !self.counts_values() && !self.function.is_fold()
    }

    /// The columns that it reads.
    pub fn columns(&self) -> &[usize] {
        match &self.function {
            AggregateFunction::Fold(_, inputs) => inputs,
            _ => self.argument.as_slice(),
        }
    }
}

/// The aggregate functions that a view can maintain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AggregateFunction {
    /// `count`.
    Count,
    /// `sum`.
    Sum,
    /// `avg`.
    Avg,
    /// `min`.
    Min,
    /// `max`.
    Max,
    /// What another aggregate is computed from.
    Summary(Summary),
    /// A user's, and the columns that are its inputs.
    Fold(Arc<Fold>, Vec<usize>),
}

impl AggregateFunction {
    /// Whether its result is read from the stored count of each value.
    fn reads_values(&self) -> bool {
        matches!(self, Self::Summary(summary) if *summary != Summary::Moments)
    }

    /// Whether it is a user's, which takes rows one at a time, in order.
    pub fn is_fold(&self) -> bool {
        matches!(self, Self::Fold(..))
    }

    /// Its name in SQL.
    pub fn name(&self) -> &str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
            Self::Summary(summary) => summary.name(),
            Self::Fold(fold, _) => fold.name(),
        }
    }
}
