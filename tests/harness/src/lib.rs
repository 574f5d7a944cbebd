//! Starts and stops the freshet binary for tests and benchmarks.
