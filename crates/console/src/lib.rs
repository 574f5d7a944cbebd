//! Internal to Freshet: all of HTTP, which is the web console, ingest, metrics and health.
//!
//! Read from the socket inwards:
//!
//! - `server` turns a `socket` into requests, under the policy and certificate of the SQL port.
//! - `guard` refuses those that a foreign web page has caused, and `routes` sorts the rest.
//! - `sign_in` makes a session of a request's credentials. All that a route reads or writes goes
//!   through it, so there is no second copy of roles and privileges.
//! - The routes are `health`, `ingest`, `metrics`, and for the console `assets` and `sql`.
//! - `body` reads what a client sends, `refusal` tells it of an error, and `limits` bounds what it
//!   can make the server hold.

mod assets;
mod body;
mod guard;
mod health;
mod ingest;
mod limits;
mod metrics;
mod refusal;
mod routes;
mod server;
mod sign_in;
mod socket;
mod sql;

pub use guard::HostName;
pub use server::Server;
