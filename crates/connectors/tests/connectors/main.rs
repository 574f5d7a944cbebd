//! Tests of the connectors crate.
