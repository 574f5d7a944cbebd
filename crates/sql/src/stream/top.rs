//! The top-N operator, as data: `LIMIT`, `OFFSET`, `DISTINCT ON`, and a filter on a ranking.

use std::ops::RangeInclusive;

use super::{Node, Sorting};

/// A way to number the rows of a partition, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ranking {
    /// Every row has a number of its own.
    RowNumber,
    /// Peers share the row number of the first of them.
    Rank,
    /// Peers share a number, and no number is left out.
    DenseRank,
}

impl Ranking {
    /// The window function of this name, if it is one of the three.
    pub(super) fn named(name: &str) -> Option<Ranking> {
        [Self::RowNumber, Self::Rank, Self::DenseRank].into_iter().find(|it| it.name() == name)
    }

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::RowNumber => "row_number",
            Self::Rank => "rank",
            Self::DenseRank => "dense_rank",
        }
    }
}

/// Picks rows of each partition by their number.
#[derive(Clone, Debug)]
pub struct Top {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// The partitions and their order.
    pub sorting: Sorting,
    /// How rows are numbered.
    pub ranking: Ranking,
    /// The numbers of the rows that are picked. None is less than 1.
    pub numbers: RangeInclusive<i64>,
    /// What is emitted.
    pub output: TopOutput,
    /// Whether a row behind the leaders can become one, and so must be kept.
    pub keeps_rest: bool,
}

/// What a top-N emits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TopOutput {
    /// The picked rows.
    Rows,
    /// The picked rows, each followed by its number.
    NumberedRows,
    /// All rows but those: `OFFSET` without `LIMIT`.
    OtherRows,
}

impl Top {
    /// The title and the state of `node`, in `EXPLAIN`.
    pub(super) fn explain(&self, node: &Node) -> (String, Option<String>) {
        let (first, last) = (self.numbers.start(), self.numbers.end());
        let picked = match self.output {
            TopOutput::OtherRows => format!("after {last}"),
            _ if first == last => last.to_string(),
            _ => format!("{first} to {last}"),
        };
        let title = format!("Top: {} {picked}{}", self.ranking.name(), self.sorting.explain(node));
        let rest = if self.keeps_rest { ", and the rest in order" } else { "" };
        let state = format!("the leaders of each partition{rest}; {}", self.sorting.freed(node));
        (title, Some(state))
    }

    /// All that gives the state of `node` its meaning.
    pub(super) fn layout(&self, node: &Node) -> String {
        let rest = if self.keeps_rest { " and reserve" } else { "" };
        let (ranking, last) = (self.ranking.name(), self.numbers.end());
        format!("#{} top {last} {ranking}{rest} {}", self.id, self.sorting.layout(node))
    }
}
