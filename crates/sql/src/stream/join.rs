//! The two kinds of join operator, as data.

use std::ops::RangeInclusive;

use super::{Node, Scalar, Timeline};

/// Which rows a join emits. A right join is planned as a left one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    /// The matching pairs.
    Inner,
    /// The pairs, and each left row without a match, with NULLs.
    Left,
    /// The pairs, and each row of either side without a match.
    Full,
    /// The left rows that have a match.
    Semi,
    /// The left rows that have none.
    Anti,
    /// Every left row, and whether it has a match.
    Mark,
}

impl JoinKind {
    /// Whether its output has the columns of both sides.
    pub fn emits_pairs(self) -> bool {
        matches!(self, Self::Inner | Self::Left | Self::Full)
    }

    /// Whether a row of `side` (0 is the left) is in the output on its own, and not just in pairs.
    pub fn emits_alone(self, side: usize, has_match: bool) -> bool {
        match (self, side) {
            (Self::Full, _) | (Self::Left | Self::Anti, 0) => !has_match,
            (Self::Semi, 0) => has_match,
            (Self::Mark, 0) => true,
            _ => false,
        }
    }

    /// Whether the rows of `side` must know if they have a match.
    pub fn counts_matches(self, side: usize) -> bool {
        self.emits_alone(side, true) || self.emits_alone(side, false)
    }
}

/// What makes a left row and a right row match.
#[derive(Clone, Debug)]
pub struct Matching {
    /// For each side, the expressions that must equal the other's.
    pub keys: [Vec<Scalar>; 2],
    /// For each key, whether NULL equals NULL: `IS NOT DISTINCT FROM`.
    pub nulls_match: Vec<bool>,
    /// What else must hold, over the left columns and then the right.
    pub condition: Option<Scalar>,
}

/// Joins each row of a stream, the left side, to a relation as it is when the row arrives.
#[derive(Clone, Debug)]
pub struct Lookup {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// Never `Full`.
    pub kind: JoinKind,
    /// Which rows match.
    pub matching: Matching,
    /// Whether streams feed the relation, which is then seen as of the commit before the row's own.
    pub lags: bool,
}

/// An ordinary join.
#[derive(Clone, Debug)]
pub struct Join {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// Which rows it emits.
    pub kind: JoinKind,
    /// Which rows match.
    pub matching: Matching,
    /// Set if time frees its state.
    pub expiry: Option<JoinExpiry>,
}

impl Join {
    /// Whether the rows of an input are stored as they come, without looking for an equal one. That
    /// is for rows that are never retracted and have a time of their own, so that they seldom repeat.
    pub fn is_log(side: &Node) -> bool {
        side.properties.append_only && side.properties.timelines.values().any(|it| !it.closes())
    }
}

/// Rows match only if their times are close, so the watermark says when one can match no more.
#[derive(Clone, Debug)]
pub struct JoinExpiry {
    /// For each side, the column that holds a row's time, or a bound of its window.
    pub times: [usize; 2],
    /// Their watermarks.
    pub timelines: [Timeline; 2],
    /// What the left time less the right can be in a match, in microseconds.
    pub difference: RangeInclusive<i64>,
    /// How many microseconds of rows are stored, and freed, together.
    pub granule: i64,
}
