//! Interrupting another connection.

use freshet_types::{Error, SqlState};

use super::{Answer, Arguments, Function, answer, function};
use crate::postgres::system::{Signal, Viewpoint};

pub const FUNCTIONS: &[Function] = &[
    Function {
        has_effect: true,
        ..function("pg_cancel_backend", "int4", "bool", |at, given| send(at, given, Signal::Cancel))
    },
    Function {
        has_effect: true,
        ..function("pg_terminate_backend", "int4", "bool", |at, given| {
            send(at, given, Signal::Terminate)
        })
    },
];

/// Answers whether there is such a connection.
fn send(viewpoint: &Viewpoint, given: &Arguments, signal: Signal) -> Answer {
    let Some(backend) = given.number(0).and_then(|pid| viewpoint.host.backend(pid)) else {
        return answer(false);
    };
    if !viewpoint.host.oversees(&backend) {
        let message = format!("permission denied to signal connection {}", backend.session.pid);
        return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message).with_hint(
            "That takes a superuser, or a member of its role if that is no superuser.",
        ));
    }
    viewpoint.host.signal(backend.session.pid, signal);
    answer(true)
}
