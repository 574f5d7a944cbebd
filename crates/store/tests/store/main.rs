//! Tests of the store crate.
