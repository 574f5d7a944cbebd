//! Joins: the [lookup], in which only the stream side emits, and the [symmetric] one.

mod bucket;
mod candidates;
mod delta;
mod hashed;
mod log;
mod lookup;
mod lookup_output;
mod matching;
mod pages;
mod pairs;
mod symmetric;

pub(crate) use lookup::LookupJoin;
pub(crate) use symmetric::SymmetricJoin;
