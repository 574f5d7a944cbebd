//! From an accepted socket to a session.
//!
//! Encryption is declined, a newer protocol is negotiated down to 3.0, and any user and database
//! name is taken. The other start-up parameters become the session's settings.

use freshet_engine::Session;
use freshet_types::{Error, Notice, Result, SqlState};
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, SecretKey, Startup,
};

use crate::cancel::CancelKey;
use crate::client::Client;
use crate::failure::{Step, violation};
use crate::limits::STARTUP_TIMEOUT;
use crate::protocol::Opening;

/// Marks a start-up parameter as a protocol extension, of which we know none.
const EXTENSION_PREFIX: &str = "_pq_.";

/// What a new socket wants.
pub enum Greeting {
    /// A session.
    Session(Startup),
    /// To cancel another session's statement.
    Cancel(CancelKey),
}

/// Reads up to the message that says what the socket is for.
pub async fn greeting(client: &mut Client) -> Step<Greeting> {
    let negotiation = async {
        loop {
            match client.opening().await? {
                Opening::Ssl => client.outbox.send(SslResponse::Refuse)?,
                Opening::Gss => client.outbox.send(GssEncResponse::Refuse)?,
                Opening::Cancel(key) => return Ok(Greeting::Cancel(key)),
                Opening::Startup(request) => return Ok(Greeting::Session(request)),
            }
            client.flush().await?;
        }
    };
    tokio::time::timeout(STARTUP_TIMEOUT, negotiation).await.map_err(|_| {
        violation(format!("no start-up message within {} seconds", STARTUP_TIMEOUT.as_secs()))
    })?
}

/// Answers `request` and applies its settings to `session`.
pub fn admit(
    client: &mut Client,
    request: &Startup,
    key: CancelKey,
    session: &mut Session,
) -> Step {
    let (extensions, parameters): (Vec<_>, Vec<_>) =
        request.parameters.iter().partition(|(name, _)| name.starts_with(EXTENSION_PREFIX));
    if request.protocol_number_minor > 0 || !extensions.is_empty() {
        let unknown = extensions.into_iter().map(|(name, _)| name.clone()).collect();
        client
            .outbox
            .send(NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, unknown))?;
    }
    client.outbox.send(Authentication::Ok)?;

    // As in PostgreSQL, a parameter of its own overrides the same one in `options`.
    let mut settings = options(request.parameters.get("options").map_or("", String::as_str))?;
    for (name, value) in parameters {
        match name.as_str() {
            "options" => {}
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
        match session.set(&name, &value) {
            Ok(()) => {}
            // JDBC sends the machine's zone unasked, so refusing would lock it out. Drivers read
            // the zone in force from ParameterStatus.
            Err(error) if name.eq_ignore_ascii_case("timezone") => {
                client.outbox.notice(&Notice::warning(error.message()))?;
            }
            Err(error) => return Err(error.into()),
        }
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
