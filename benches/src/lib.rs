//! Benchmarks that drive the freshet binary.
