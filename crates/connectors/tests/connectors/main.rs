//! The formats and sources, through the crate's public interface.

mod copy;
mod decoder;
mod generator;
mod kafka;
mod options;
mod runs;
mod socket;
mod splits;
mod tables;
