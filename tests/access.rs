//! Who may connect, and what each role may then do.

mod leaks;
mod login;
mod privileges;
pub mod tls;

use freshet_harness::{Connection, Server, describe};

/// A connection as `user`, to a server that asks for no password.
#[track_caller]
fn connect_as(server: &Server, user: &str) -> Connection {
    Connection::open_as(server.port(), user, None).unwrap()
}

/// The error that `sql` gets, with all its fields.
#[track_caller]
fn error_text(db: &mut Connection, sql: &str) -> String {
    describe(&db.batch_execute(sql).expect_err(sql))
}
