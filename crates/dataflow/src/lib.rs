//! Internal to Freshet: the incremental operators that maintain views.
//!
//! A [`Dataflow`] is the running form of one view's plan. Each [`Step`] hands it the changes of its
//! inputs and the watermarks, and it answers with the changes of the view. Operators are
//! synchronous and pure: they own no thread, channel, clock or source of randomness, and write
//! nothing themselves. The commit that ran the steps flushes their state.

mod aggregate;
mod aging;
mod encoding;
mod evaluate;
mod filter;
mod gathered;
mod hold;
mod join;
mod on_time;
mod operator;
mod piece;
mod project;
mod rejections;
mod runner;
mod scan;
mod schedule;
mod session;
mod sorted;
mod union;
mod unnest;
mod window;

pub use operator::Step;
pub use rejections::{KEPT_REJECTIONS, Reason, Rejection, Rejections};
pub use runner::{Allowance, Dataflow, Meter};
