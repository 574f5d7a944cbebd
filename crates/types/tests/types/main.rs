//! Tests of the types crate.
