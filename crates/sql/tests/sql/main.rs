//! Tests of the sql crate.

mod catalog;
mod parser;
mod planner;
mod parser_limits;
mod window_shapes;
