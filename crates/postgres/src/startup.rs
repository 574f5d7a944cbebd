//! From an accepted socket to a session.
//!
//! A client may first ask for TLS. Its start-up message then names a user, who is authenticated,
//! and a database, which may have any name. The other parameters become the session's settings.

use freshet_engine::{Database, Session};
use freshet_types::{Error, Result, SqlState};
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey, Startup,
};

use crate::cancel::CancelKey;
use crate::client::Client;
use crate::failure::{Step, violation};
use crate::protocol::Opening;
use crate::{Policy, Tls, scram};

/// Marks a start-up parameter as a protocol extension, of which we know none.
const EXTENSION_PREFIX: &str = "_pq_.";

/// What a new socket wants.
pub enum Greeting {
    /// A session, to which it has shown its right.
    Session(Startup, Box<Session>),
    /// To cancel another session's statement.
    Cancel(CancelKey),
}

/// Learns what the socket is for and, if that is a session, who is asking.
///
/// Only a server that `is_local` ever does without a password.
pub async fn greeting(
    client: &mut Client,
    database: &Database,
    policy: &Policy,
    is_local: bool,
) -> Step<Greeting> {
    let mut encrypted: Option<&Tls> = None;
    let request = loop {
        match (client.inbox.opening().await?, &policy.tls) {
            (Opening::Startup(request), _) => break request,
            // Even where TLS is required, since libpq sends these without it.
            (Opening::Cancel(key), _) => return Ok(Greeting::Cancel(key)),
            _ if encrypted.is_some() => return Err(violation("TLS is already in use").into()),
            (Opening::Ssl, Some(tls)) => {
                client.encrypt(tls).await?;
                encrypted = Some(tls);
            }
            (Opening::Ssl, None) => client.outbox.send(SslResponse::Refuse)?,
            (Opening::Gss, _) => client.outbox.send(GssEncResponse::Refuse)?,
        }
        client.flush().await?;
    };
    let refusal = |message| Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message);
    if policy.requires_tls && encrypted.is_none() {
        let hint = "Connect with sslmode=require, or better verify-full.";
        return Err(refusal("this server takes only TLS connections").with_hint(hint).into());
    }
    let user = request.parameters.get("user").filter(|user| !user.is_empty());
    let login = database.login(user.ok_or_else(|| refusal("the start-up message names no user"))?);
    negotiate_version(client, &request)?;
    let session = if is_local && !login.needs_password() {
        login.without_password()?
    } else {
        let binding = encrypted.and_then(|tls| tls.binding.as_deref());
        scram::authenticate(client, login, binding).await?
    };
    Ok(Greeting::Session(request, Box::new(session)))
}

/// Tells a client that asks for more than protocol 3.0 that it will get just that.
fn negotiate_version(client: &mut Client, request: &Startup) -> Step {
    let names = request.parameters.keys();
    let unknown: Vec<_> =
        names.filter(|name| name.starts_with(EXTENSION_PREFIX)).cloned().collect();
    if request.protocol_number_minor == 0 && unknown.is_empty() {
        return Ok(());
    }
    client.outbox.send(NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, unknown))
}

/// Tells the client that it is in, and applies the settings of its `request` to `session`.
pub fn admit(
    client: &mut Client,
    request: &Startup,
    key: CancelKey,
    policy: &Policy,
    session: &mut Session,
) -> Step {
    client.outbox.send(Authentication::Ok)?;
    let ssl = if policy.tls.is_some() { "on" } else { "off" }.to_owned();
    session
        .attach(key.id, &[("max_connections", policy.max_connections.to_string()), ("ssl", ssl)]);

    // As in PostgreSQL, a parameter of its own overrides the same one in `options`.
    let mut settings = options(request.parameters.get("options").map_or("", String::as_str))?;
    for (name, value) in &request.parameters {
        match name.as_str() {
            "options" => {}
            // The database is named after the user, unless it has a parameter too.
            "user" => settings.insert(0, ("database".to_owned(), value.clone())),
            "database" if value.is_empty() => {}
            _ if name.starts_with(EXTENSION_PREFIX) => {}
            "replication" if matches!(value.as_str(), "false" | "off" | "no" | "0") => {}
            "replication" => {
                return Err(Error::unsupported("replication connections are not supported")
                    .with_hint("Follow a relation's changes with SUBSCRIBE.")
                    .into());
            }
            _ => settings.push((name.clone(), value.clone())),
        }
    }
    for (name, value) in settings {
        session.set(&name, &value)?;
    }
    client.outbox.send(BackendKeyData::new(key.id, SecretKey::I32(key.secret)))
}

/// The settings in the `options` parameter, each spelled `-c name=value` or `--name=value`.
fn options(text: &str) -> Result<Vec<(String, String)>> {
    let mut settings = Vec::new();
    let mut words = words(text).into_iter();
    while let Some(word) = words.next() {
        let assignment = match word.as_str() {
            "-c" => words.next(),
            _ => word.strip_prefix("-c").or(word.strip_prefix("--")).map(str::to_owned),
        };
        let Some((name, value)) = assignment.as_deref().and_then(|text| text.split_once('='))
        else {
            let message = format!("invalid connection option \"{word}\"");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message)
                .with_hint("Write each setting as -c name=value."));
        };
        settings.push((name.replace('-', "_"), value.to_owned()));
    }
    Ok(settings)
}

/// Splits at white space, except after a backslash.
fn words(text: &str) -> Vec<String> {
    let mut words = Vec::new();
    let mut word = String::new();
    let mut characters = text.chars();
    while let Some(character) = characters.next() {
        match character {
            '\\' => word.extend(characters.next()),
            _ if character.is_ascii_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(character),
        }
    }
    words.push(word);
    words.retain(|word| !word.is_empty());
    words
}
