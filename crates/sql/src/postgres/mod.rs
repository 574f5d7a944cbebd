//! PostgreSQL's types, operators and functions, as DataFusion expressions.
//!
//! The unit of work is the [`Operand`]: an expression together with its SQL type, or a literal or
//! parameter that is still waiting for one. Each operator and function here takes operands, settles
//! their types by PostgreSQL's rules, and returns a new operand whose expression needs no further
//! coercion. Where DataFusion computes what PostgreSQL does, that is a DataFusion expression; where
//! it would wrap, truncate or choose another type, it is a kernel of our own ([`builtin`]).
//!
//! Stored views are planned again at every start, so a change to a result type or a value here
//! changes what existing views mean. `docs/types.md` states the rules for users.

pub(crate) mod aggregates;
pub(crate) mod arithmetic;
pub(crate) mod arrays;
mod builtin;
mod cast;
pub(crate) mod chain;
pub(crate) mod compare;
pub(crate) mod conditional;
pub(crate) mod datetime;
pub(crate) mod extent;
pub(crate) mod functions;
pub(crate) mod guard;
pub(crate) mod json;
mod kernel;
pub(crate) mod library;
mod names;
mod numeric;
mod operand;
pub(crate) mod operators;
pub(crate) mod pattern;
mod render;
mod room;
pub(crate) mod series;
pub mod system;
pub(crate) mod type_names;
pub(crate) mod types;

pub use aggregates::{
    ExactSum, ListWriter, MAX_LIST_BYTES, Moments, Number, Quantile, Summary, takes_unscaled,
};
pub(crate) use cast::Coercion;
pub use datetime::mean_interval;
pub(crate) use library::conformed;
pub(crate) use names::{builtin_name, column_name};
pub use names::{identifier, position};
pub(crate) use operand::{Operand, ParameterType};
pub use render::render;
pub use type_names::sql_type;
