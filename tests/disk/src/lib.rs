//! A faulty disk and clock, preloaded under the server so that its real binary can be tested.
//!
//! It stands in for the C library's calls that touch files (`calls`). Below one directory it fails
//! those that the harness has chosen, and writes all others into a journal (`device`), from which
//! the harness works out what a power cut would leave. The two talk through files (`protocol`).
//!
//! Never name this crate in code: linking it would replace those calls in that program too.

#![cfg(target_os = "linux")]

mod calls;
mod device;
#[allow(dead_code, reason = "the harness uses the rest")]
mod protocol;
