//! Joins.

mod bucket;
mod lookup;

pub(crate) use lookup::LookupJoin;
