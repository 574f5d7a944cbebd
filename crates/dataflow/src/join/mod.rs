//! Joins: the [lookup], in which only the stream side emits, and the [symmetric] one.

mod bucket;
mod lookup;
mod matching;
mod side;
mod symmetric;

pub(crate) use lookup::LookupJoin;
pub(crate) use symmetric::SymmetricJoin;
