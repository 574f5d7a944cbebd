//! From a new socket to a session.

use freshet_harness::{Server, eventually};

use super::raw::*;
use crate::FRESHET;

const GSS_REQUEST: i32 = 80_877_104;

fn start(server: &Server, parameters: &[(&str, &str)]) -> Vec<String> {
    Raw::open(server).exchange(&[startup(PROTOCOL_3_0, parameters)])
}

#[test]
fn encryption_is_declined_and_any_user_is_taken() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::open(&server);
    for request in [GSS_REQUEST, SSL_REQUEST] {
        raw.send(&[untagged(&request.to_be_bytes())]);
        assert_eq!(raw.byte(), Some(b'N'));
    }
    let answers = raw.exchange(&[startup(PROTOCOL_3_0, &[("user", "zoë"), ("database", "any")])]);
    assert_eq!(answers.first().unwrap(), "Authentication 0");
    assert_eq!(answers.last().unwrap(), "Ready I");
    for expected in [
        "Key",
        "Setting server_version=15",
        "Setting client_encoding=UTF8",
        "Setting DateStyle=ISO",
        "Setting TimeZone=UTC",
        "Setting integer_datetimes=on",
        "Setting standard_conforming_strings=on",
    ] {
        assert!(
            answers.iter().any(|answer| answer.starts_with(expected)),
            "{expected}: {answers:?}"
        );
    }
}

#[test]
fn a_newer_protocol_is_negotiated_down_and_an_older_refused() {
    let server = Server::start(FRESHET);
    let request = startup(PROTOCOL_3_0 + 2, &[("user", "ada"), ("_pq_.shiny", "on")]);
    let answers = Raw::open(&server).exchange(&[request]);
    assert_eq!(answers[..2], ["Negotiate 3.0 _pq_.shiny", "Authentication 0"]);
    assert_eq!(answers.last().unwrap(), "Ready I");
    assert_eq!(Raw::open(&server).exchange(&[startup(2 << 16, &[])]), ["FATAL 0A000", "closed"]);
}

#[test]
fn parameters_become_settings_and_changes_are_reported() {
    let server = Server::start(FRESHET);
    let answers = start(&server, &[("user", "ada"), ("options", r"-c application_name=my\ app")]);
    assert!(answers.contains(&"Setting application_name=my app".to_owned()), "{answers:?}");
    assert_eq!(
        Raw::connect(&server).query("SET application_name = 'other'"),
        ["SET", "Setting application_name=other", "Ready I"]
    );
}

#[test]
fn a_setting_that_cannot_be_honoured_is_never_ignored_silently() {
    let server = Server::start(FRESHET);
    for refused in [
        ("client_encoding", "LATIN1"),
        ("replication", "database"),
        ("options", "-x"),
        ("TimeZone", "Europe/Bonn"),
    ] {
        let answers = start(&server, &[("user", "ada"), refused]);
        assert!(answers[1].starts_with("FATAL"), "{refused:?}: {answers:?}");
    }
}

#[test]
fn a_full_server_says_so_and_still_takes_cancel_requests() {
    let server = Server::start_with(FRESHET, &["--max-connections", "20"]);
    let mut sessions: Vec<_> = (0..20).map(|_| Raw::connect(&server)).collect();
    assert_eq!(start(&server, &[("user", "ada")]), ["FATAL 53300", "closed"]);

    let first = &mut sessions[0];
    first.query("CREATE TABLE t (n INT)");
    first.send(&[query("SUBSCRIBE t")]);
    assert!(first.next().starts_with("Columns"));
    cancel(&server, &first.key);
    assert_eq!(first.exchange(&[]), ["ERROR 57014", "Ready I"]);

    // The place is freed only if the server notices that the subscriber has gone.
    first.send(&[query("SUBSCRIBE t")]);
    assert!(first.next().starts_with("Columns"));
    sessions.swap_remove(0);
    eventually(|| start(&server, &[("user", "ada")]).last().unwrap() == "Ready I");
}
