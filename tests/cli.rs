//! The `freshet` command, as a person at a shell meets it.

mod demo;
mod formats;
mod init;
mod run;
mod serve;
pub mod shell;
mod terminal;
mod usage;
