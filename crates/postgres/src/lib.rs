//! Internal to Freshet: the PostgreSQL wire protocol, over [`freshet_engine::Session`].
//!
//! Read from the socket inwards:
//!
//! - `listener` accepts sockets and `server` attends to each; `startup` turns a socket into a
//!   session, with `tls` and `scram` as the `policy` has it. The HTTP server shares the listener,
//!   the policy and the certificate.
//! - `protocol` frames, decodes and encodes messages. It knows nothing of sessions.
//! - `client` joins the two directions with all that can interrupt a statement, and `cancel` finds
//!   the session that a cancel request is for.
//! - `connection` is the conversation: simple queries, extended queries, results and COPY.
//! - `failure` says how much an error ends, and `limits` what one client can make the server hold.
//!
//! Messages are pgwire's types and are written by its encoders, but the loop is ours: a result
//! may never end, so it has to be flushed and cancelled while it streams, and a write may be
//! acknowledged only after its commit.

mod cancel;
mod client;
mod connection;
mod failure;
#[doc(hidden)]
pub mod fuzzing;
mod limits;
mod listener;
mod policy;
mod protocol;
mod scram;
mod server;
mod startup;
mod tls;

pub use listener::{Listener, shutting_down};
pub use policy::Policy;
pub use server::Server;
pub use tls::Tls;
