//! The PostgreSQL wire protocol, as seen by a driver, by psql and by a bare socket.

mod copy;
mod extended;
mod interrupts;
mod malformed;
pub mod raw;
mod savepoints;
mod settings;
mod simple;
mod startup;
mod values;
