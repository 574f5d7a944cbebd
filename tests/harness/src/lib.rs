//! Drives the real `freshet` binary for tests and benchmarks.
//!
//! A [`Server`] is a process with a data directory of its own, a [`Connection`] talks to it over
//! the PostgreSQL wire and [`Http`] over HTTP, [`slt`] runs sqllogictest scripts on one, and
//! [`eventually`] stands in for every sleep. A [`Disk`] and a [`Clock`] fail under a server on demand.
//! [`Postgres`] is a real PostgreSQL to compare with or connect to, and [`kafka`],
//! [`mysql`], [`redis`] and [`s3`] start the other servers that connectors need. This is test code:
//! whatever goes wrong is a panic that says what happened.

mod connection;
mod faulty;
mod http;
pub mod kafka;
pub mod mysql;
mod process;
pub mod redis;
mod reference;
pub mod s3;
mod server;
#[cfg(feature = "slt")]
pub mod slt;
mod tools;
mod wait;

pub use connection::{Connection, describe};
pub use faulty::{Clock, Disk, Fault, Op};
pub use http::{Http, Response, Streaming};
pub use reference::Postgres;
pub use server::{Server, signal};
pub use tools::{free_port, tool, tools_folder};
pub use wait::{DEADLINE, eventually, eventually_some};
