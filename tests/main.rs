//! End-to-end suites, run against the real binary.
