//! The plan of a view: a tree of incremental operators, and what is known of each one's output.
//!
//! [`lower`] makes a [`StreamPlan`] from an analysed query. It uses none of DataFusion's optimizer:
//! which operators keep state, and under which keys, must depend on the query and on nothing else,
//! because that state is found again by planning the stored query at each start.

mod aggregate;
mod arrival;
mod explain;
mod join;
mod layout;
mod lower;
mod over;
mod plan;
mod properties;
mod sorting;
mod time;
mod timeline;
mod top;

pub use aggregate::{Aggregate, AggregateCall, AggregateFunction, Closing, GroupKey, OwnWindows};
pub use join::{Join, JoinExpiry, JoinKind, Lookup, Matching};
pub use lower::{ViewOptions, lower};
pub use over::{Frame, FrameUnit, Over, OverCall, OverFunction};
pub use plan::{Hold, Node, OnTime, Operation, Scalar, StreamPlan, Unnest, Window};
pub use properties::{Properties, Storage};
pub use sorting::{SortColumn, Sorting};
pub use time::{Aging, Sessions};
pub use timeline::{TimeSource, Timeline, Watermarks};
pub use top::{Ranking, Top, TopOutput};

pub use crate::postgres::aggregates::Fold;
