//! Freshet as a library: a stream database with continuous SQL views.
//!
//! Open a [`Database`], take a [`Session`] from it, and run SQL. Rows come back as Arrow batches.
//!
//! ```no_run
//! use freshet_engine::{Config, Database, Outcome};
//!
//! # async fn example() -> freshet_engine::Result<()> {
//! let database = Database::open(Config::new("data")).await?;
//! let mut session = database.session();
//! let script = "CREATE STREAM clicks (ad INT);
//!               CREATE VIEW totals AS SELECT ad, count(*) FROM clicks GROUP BY ad;
//!               INSERT INTO clicks VALUES (7), (7);
//!               SELECT * FROM totals";
//! for statement in session.parse(script)? {
//!     if let Outcome::Rows(mut rows) = session.run(statement).await? {
//!         while let Some(batch) = rows.next().await? {
//!             println!("{batch:?}");
//!         }
//!     }
//! }
//! session.sync().await?;
//! database.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! Rows that are in Arrow already go in through [`Database::append`], and [`connector`] has what
//! it takes to write a source or a sink.
//!
//! Everything runs on the caller's Tokio runtime, which needs its timer and I/O drivers and
//! threads with stacks of [`STACK_BYTES`].
//!
//! # Stability
//!
//! What this documentation shows is promised. Items that are hidden from it, and all other
//! `freshet-*` crates, are internal: they serve Freshet's own server, and may change in any release.
//!
//! Signatures name the types of one major version of Arrow, which is exported as [`arrow`]. Use that
//! export, and no Arrow of your own.

// In reading order: `session` takes a statement, `query` reads and `write` collects changes on one
// `version`, and `engine` hands them to `commit`, which makes the next version and tells each `feed`.
// `definitions` changes the catalog, `sources` and `sinks` run the connectors, and `system` reports.
mod append;
mod backup;
mod budget;
mod clock;
mod commit;
mod config;
pub mod connector;
mod database;
mod definitions;
mod engine;
mod feed;
mod health;
mod idempotency;
mod outcome;
mod query;
mod session;
mod sinks;
mod sources;
mod system;
mod task;
mod version;
mod write;

pub use arrow;
use freshet_store::fault;
pub use freshet_types::{Error, Notice, Result, Severity, SqlState, SqlType, Timestamp};

pub use crate::backup::{Backup, Backups};
pub use crate::clock::Clock;
pub use crate::config::{Config, STACK_BYTES};
pub use crate::database::Database;
pub use crate::outcome::{Outcome, Rows, Tag};
pub use crate::session::{
    CommitProbe, Login, Prepared, ProgressNotices, Session, Statement, TransactionStatus,
};
// Internal, like the methods that are marked so: the servers of Freshet's protocols need them.
#[doc(hidden)]
pub use crate::{
    outcome::{CopyOut, CursorCount, Deallocated},
    session::{Ingested, may_hold_secret},
};
