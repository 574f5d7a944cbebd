//! Tests of the sql crate.
