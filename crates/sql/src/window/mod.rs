//! Time windows: `TUMBLE`, `HOP`, `CUMULATE` and `SESSION` in a `FROM` clause.
//!
//! [`WindowCall`] reads either spelling, and the planner makes a [`WindowNode`] of it. In a view
//! the node becomes part of a windowed operator; for an ad hoc query, [`expand()`] rewrites it
//! into nodes that DataFusion runs. Both take their arithmetic from [`WindowShape`], so they agree.

mod calendar;
mod call;
mod expand;
mod length;
mod node;
mod repeats;
mod session;
mod shape;

pub use self::call::WindowCall;
pub(crate) use self::call::is_window_function;
pub use self::expand::expand;
pub(crate) use self::length::session_name;
pub use self::node::{WindowNode, Windows};
pub use self::shape::{MAX_WINDOWS_PER_ROW, WindowShape};

/// The column that holds a window's first instant.
pub const WINDOW_START: &str = "window_start";
/// The column that holds the first instant after a window.
pub const WINDOW_END: &str = "window_end";
