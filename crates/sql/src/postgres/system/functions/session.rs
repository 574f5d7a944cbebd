//! The session and the server.

use freshet_types::{Error, SqlState};

use super::{Answer, Arguments, Function, answer, function};
use crate::postgres::system::Viewpoint;

/// The one encoding, and PostgreSQL's number for it.
const UTF8: (i32, &str) = (6, "UTF8");

pub const FUNCTIONS: &[Function] = &[
    function("current_user", "", "name", user),
    function("current_role", "", "name", user),
    function("user", "", "name", user),
    function("session_user", "", "name", |at, _| answer(&at.session.session_user)),
    function("current_database", "", "name", |at, _| answer(&at.session.database)),
    function("current_catalog", "", "name", |at, _| answer(&at.session.database)),
    function("current_schema", "", "name", |at, _| answer(at.path(false).first())),
    function("current_schemas", "bool", "name[]", |at, given| answer(at.path(given.flag(0)))),
    function("pg_backend_pid", "", "int4", |at, _| answer(at.session.pid)),
    function("current_setting", "text | bool", "text", setting),
    Function {
        strict: 1,
        has_effect: true,
        ..function("set_config", "text text bool", "text", |at, given| {
            answer(at.host.set(given.text(0), given.values[1].as_deref(), given.flag(2))?)
        })
    },
    function("pg_client_encoding", "", "name", |_, _| answer(UTF8.1)),
    function("getdatabaseencoding", "", "name", |_, _| answer(UTF8.1)),
    function("pg_encoding_to_char", "int4", "name", |_, given| {
        answer(if given.number(0) == Some(UTF8.0) { UTF8.1 } else { "" })
    }),
    function("pg_char_to_encoding", "name", "int4", |_, given| {
        answer(if given.text(0).replace('-', "").eq_ignore_ascii_case(UTF8.1) {
            UTF8.0
        } else {
            -1
        })
    }),
    function("pg_is_in_recovery", "", "bool", |_, _| answer(false)),
    function("pg_my_temp_schema", "", "oid", |_, _| answer(0)),
    function("pg_is_other_temp_schema", "oid", "bool", |_, _| answer(false)),
    // Pools call it on each connection that they take back. There are no such locks to release.
    function("pg_advisory_unlock_all", "", "text", |_, _| answer("")),
];

fn user(viewpoint: &Viewpoint, _: &Arguments) -> Answer {
    answer(&viewpoint.session.user)
}

fn setting(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let (name, may_be_missing) = (given.text(0), given.flag(1));
    match viewpoint.session.settings.get(&name.to_ascii_lowercase()) {
        None if !may_be_missing => Err(Error::new(
            SqlState::UNDEFINED_OBJECT,
            format!("unrecognized configuration parameter \"{name}\""),
        )),
        value => answer(value),
    }
}
