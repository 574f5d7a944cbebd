//! Passwords, and the limits on a client that has not yet given one.

use std::path::Path;

use freshet_engine::{Config, Database, SqlState};
use freshet_harness::{Connection, Server, describe};

use crate::FRESHET;
use crate::wire::raw::*;

fn protected(args: &[&str]) -> (Server, Connection) {
    let server = Server::start_in(FRESHET, args, &[("FRESHET_PASSWORD", "open sesame")]);
    let admin = log_in(&server, "freshet", "open sesame").unwrap();
    (server, admin)
}

fn log_in(server: &Server, user: &str, password: &str) -> Result<Connection, String> {
    Connection::open_as(server.port(), user, Some(password)).map_err(|error| describe(&error))
}

/// A socket that has been asked to authenticate.
fn asked(server: &Server, user: &str) -> Raw {
    let mut raw = Raw::open(server);
    raw.send(&[startup(PROTOCOL_3_0, &[("user", user)])]);
    assert_eq!(raw.next(), "Authentication 10");
    raw
}

fn sasl_start(mechanism: &str, first: &str) -> Vec<u8> {
    let length = (first.len() as i32).to_be_bytes();
    message(b'p', &[mechanism.as_bytes(), b"\0", &length, first.as_bytes()].concat())
}

/// The nonce, and the rest, of the server's answer to a first SCRAM message.
fn challenge(raw: &mut Raw) -> (String, String) {
    raw.send(&[sasl_start("SCRAM-SHA-256", "n,,n=,r=abc")]);
    let text = String::from_utf8(raw.frame().unwrap().1.split_off(4)).unwrap();
    let (nonce, rest) = text.split_once(',').unwrap();
    (nonce.to_owned(), rest.to_owned())
}

fn holds(path: &Path, text: &str) -> bool {
    match std::fs::read_dir(path) {
        Ok(mut entries) => entries.any(|entry| holds(&entry.unwrap().path(), text)),
        Err(_) => std::fs::read(path).unwrap().windows(text.len()).any(|it| it == text.as_bytes()),
    }
}

#[test]
fn only_the_right_password_lets_a_role_in_and_none_is_kept() {
    let (mut server, mut admin) = protected(&[]);
    admin.run(
        "CREATE USER bi PASSWORD 'hunter2'; CREATE USER bare; CREATE ROLE team PASSWORD 'hunter2';
         CREATE USER accented PASSWORD 'caf\u{e9}\u{ad}\u{a0}\u{2168}'",
    );
    assert_eq!(log_in(&server, "bi", "hunter2").unwrap().value("SHOW is_superuser"), "off");
    assert!(log_in(&server, "accented", "cafe\u{301} IX").is_ok(), "SASLprep makes them equal");
    for user in ["bi", "bare", "team", "nobody", "freshet"] {
        let expected = format!("28P01: password authentication failed for user \"{user}\"");
        assert_eq!(log_in(&server, user, "hunter3").err(), Some(expected));
    }
    assert!(log_in(&server, "team", "hunter2").err().unwrap().starts_with("28000"));

    server.kill();
    assert!(holds(&server.data_dir(), "SCRAM-SHA-256$4096:"));
    for secret in ["hunter", "sesame"] {
        assert!(!holds(&server.data_dir(), secret) && !server.log().contains(secret));
    }
    server.restart();
    assert!(log_in(&server, "bi", "hunter2").is_ok());
}

#[test]
fn an_unknown_user_has_a_salt_of_its_own_that_never_changes() {
    let (mut server, mut admin) = protected(&[]);
    admin.run("CREATE USER bi PASSWORD 'x'");
    let salts = |server: &Server| {
        ["freshet", "bi", "nobody", "no one"].map(|user| challenge(&mut asked(server, user)).1)
    };
    let before = salts(&server);
    assert!(before.iter().all(|it| it.len() == before[0].len() && it.ends_with(",i=4096")));
    assert_ne!(before[2], before[3]);
    server.restart();
    assert_eq!(salts(&server), before);
    assert_ne!(salts(&protected(&[]).0)[2], before[2], "it cannot be worked out from the name");
}

#[test]
fn the_variable_replaces_the_password_and_its_absence_does_not_remove_it() {
    let (mut server, _) = protected(&[]);
    server.set_variable("FRESHET_PASSWORD", Some("another"));
    server.restart();
    assert!(log_in(&server, "freshet", "open sesame").is_err());
    server.set_variable("FRESHET_PASSWORD", None);
    server.restart();
    assert!(Connection::open(server.port()).is_err());

    log_in(&server, "freshet", "another").unwrap().run("ALTER ROLE freshet PASSWORD NULL");
    let mut anyone = Connection::open_as(server.port(), "anyone", None).unwrap();
    assert_eq!(anyone.value("SHOW session_authorization"), "freshet");
}

#[test]
fn a_user_changes_its_password_with_psql() {
    let (server, mut admin) = protected(&[]);
    admin.run("CREATE USER bi PASSWORD 'old'");
    // Without a terminal, psql asks for the new password on its standard input.
    let mut psql = std::process::Command::new("setsid");
    psql.args(["-w", "sh", "-c", "printf 'new\\nnew\\n' | psql -X -c '\\password'"]);
    psql.envs([("PGHOST", "127.0.0.1"), ("PGUSER", "bi"), ("PGPASSWORD", "old")]);
    let output = psql.env("PGPORT", server.port().to_string()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(log_in(&server, "bi", "old").is_err() && log_in(&server, "bi", "new").is_ok());
}

#[test]
fn nothing_but_the_exchange_is_taken_before_it_is_through() {
    let (server, _) = protected(&[]);
    for wrong in [
        query("CREATE TABLE t (n INT)"),
        message(b'p', b"open sesame\0"),
        [b"p", &100_000_i32.to_be_bytes()[..]].concat(),
        sasl_start("PLAIN", "n,,n=,r=abc"),
        sasl_start("SCRAM-SHA-256-PLUS", "p=tls-server-end-point,,n=,r=abc"),
        sasl_start("SCRAM-SHA-256", "n,a=bi,n=,r=abc"),
        sasl_start("SCRAM-SHA-256", "n,,n=,r="),
    ] {
        assert_eq!(asked(&server, "freshet").exchange(&[wrong]), ["FATAL 08P01", "closed"]);
    }
    for (last, error) in [
        ("c=biws,#,p=", "FATAL 28P01"),
        ("c=biws,r=abc,p=", "FATAL 08P01"),
        ("c=eSws,#,p=", "FATAL 28000"),
        ("c=biws,#", "FATAL 08P01"),
    ] {
        let mut raw = asked(&server, "freshet");
        let last = last.replace('#', &challenge(&mut raw).0);
        assert_eq!(raw.exchange(&[message(b'p', last.as_bytes())]), [error, "closed"], "{last}");
    }
    assert!(!server.log().contains("sesame"));
}

#[test]
fn a_client_that_does_not_log_in_holds_no_session_and_is_sent_away() {
    let args = ["--login-timeout", "3", "--max-connections", "1"];
    let server = Server::start_in(FRESHET, &args, &[("FRESHET_PASSWORD", "x")]);
    let waiting = [Raw::open(&server), asked(&server, "freshet")];
    let mut admin = log_in(&server, "freshet", "x").unwrap();
    assert!(log_in(&server, "freshet", "x").err().unwrap().starts_with("53300"));
    for mut raw in waiting {
        assert_eq!(raw.exchange(&[]), ["FATAL 08P01", "closed"]);
    }
    assert_eq!(admin.value("SHOW max_connections"), "1");
}

#[tokio::test]
async fn a_program_authenticates_its_own_clients() -> freshet_engine::Result<()> {
    let directory = tempfile::tempdir()?;
    let database = Database::open(Config::new(directory.path())).await?;
    let mut admin = database.login("anyone").without_password()?;
    let create = admin.parse("CREATE USER bi PASSWORD 'hunter2'")?.remove(0);
    assert!(!format!("{create:?}").contains("hunter2"));
    admin.run(create).await?;

    database.set_password("open sesame").await?;
    assert!(database.login("bi").needs_password());
    for refused in [
        database.login("freshet").without_password(),
        database.login("bi").with_password("open sesame").await,
        database.login("nobody").with_password("").await,
    ] {
        assert_eq!(refused.unwrap_err().state(), SqlState::INVALID_PASSWORD);
    }
    let mut bi = database.login("bi").with_password("hunter2").await?;
    let checkpoint = bi.parse("CHECKPOINT")?.remove(0);
    assert_eq!(bi.run(checkpoint).await.unwrap_err().state(), SqlState::INSUFFICIENT_PRIVILEGE);
    Ok(())
}
