//! The operator for window functions, as data.

use super::explain::list;
use super::{AggregateFunction, Node, Ranking, Sorting};

/// Appends to each row the values of window functions that share their partitions and order.
#[derive(Clone, Debug)]
pub struct Over {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// The partitions and their order.
    pub sorting: Sorting,
    /// The functions.
    pub calls: Vec<OverCall>,
}

/// One window function. A `FILTER` has become a NULL argument.
#[derive(Clone, Debug)]
pub struct OverCall {
    /// What it computes.
    pub function: OverFunction,
    /// The rows on which its value depends, also if SQL gives the function no frame.
    pub frame: Frame,
    /// Its SQL, for `EXPLAIN`.
    pub text: String,
}

/// The window functions that a view can maintain. An argument is a column of the input.
#[derive(Clone, Debug)]
pub enum OverFunction {
    /// `row_number`, `rank` or `dense_rank`.
    Ranking(Ranking),
    /// `percent_rank`.
    PercentRank,
    /// `cume_dist`.
    CumeDist,
    /// `ntile`, with a positive number of buckets.
    Ntile(i64),
    /// The argument in one row of the frame. `lag` and `lead` have a frame of one row.
    Value {
        /// The argument.
        argument: usize,
        /// Which row, counting from 1, or `None` for the last.
        nth: Option<i64>,
        /// The column that gives the result, in place of NULL, if there is no such row.
        default: Option<usize>,
    },
    /// `min` or `bool_and` of an argument.
    Least(usize),
    /// `max` or `bool_or` of an argument.
    Greatest(usize),
    /// `count`, `sum`, `avg` or the moments of an argument.
    Total(AggregateFunction, usize),
}

/// The rows whose distance from the current one lies within bounds. Those before it in the order
/// are at a negative distance.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// What distance is measured in.
    pub unit: FrameUnit,
    /// The least distance, unless the frame starts with the partition.
    pub start: Option<i128>,
    /// The greatest distance, unless the frame ends with the partition.
    pub end: Option<i128>,
}

/// A measure of the distance between two rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameUnit {
    /// Rows.
    Rows,
    /// Groups of peers.
    Groups,
    /// The integer that the only column of the order is stored as: days, microseconds, or steps of
    /// a number's last digit.
    Range,
}

impl Over {
    /// Whether a change recomputes its whole partition, since a frame reaches to the end.
    pub fn is_whole(&self) -> bool {
        self.calls.iter().any(|call| call.frame.end.is_none())
    }

    /// Whether each stored row carries a summary of the rows up to it, so that frames which start
    /// with the partition can be resumed from there.
    pub fn is_running(&self) -> bool {
        !self.is_whole() && self.calls.iter().any(|call| call.frame.start.is_none())
    }

    /// The title and the state of `node`, in `EXPLAIN`.
    pub(super) fn explain(&self, node: &Node) -> (String, Option<String>) {
        let calls = list(self.calls.iter().map(|call| &call.text));
        let redone = match (self.is_whole(), self.is_running()) {
            (true, _) => "its partition",
            (_, true) => "the rows from there on",
            _ => "the rows near it",
        };
        let title =
            format!("Over: {calls}{}; a change recomputes {redone}", self.sorting.explain(node));
        (title, Some(format!("the rows of each partition, in order; {}", self.sorting.freed(node))))
    }

    /// All that gives the state of `node` its meaning.
    pub(super) fn layout(&self, node: &Node) -> String {
        let carried = self.calls.iter().filter(|it| self.is_running() && it.frame.start.is_none());
        let carried = carried.map(|call| match &call.function {
            OverFunction::Ranking(ranking) => ranking.name().to_owned(),
            OverFunction::Value { argument, nth: Some(nth), .. } => {
                format!("value {nth} ${argument}")
            }
            OverFunction::Value { argument, .. } => format!("last ${argument}"),
            OverFunction::Least(argument) => format!("min ${argument}"),
            OverFunction::Greatest(argument) => format!("max ${argument}"),
            OverFunction::Total(function, argument) => format!("{} ${argument}", function.name()),
            OverFunction::PercentRank | OverFunction::CumeDist | OverFunction::Ntile(_) => {
                String::new()
            }
        });
        format!("#{} over {} -> ({})", self.id, self.sorting.layout(node), list(carried))
    }
}
