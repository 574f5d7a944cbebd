//! Tests of the sql crate.

mod catalog;
mod parser;
mod parser_limits;
mod planner;
mod window_shapes;
