//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), in PostgreSQL's framing.
//!
//! Client and server prove to each other that they know the password, and neither sends it. Under
//! TLS the proof can also cover the server's certificate, which shuts out a man in the middle.
//! This file reads and writes the messages; the engine's [`Login`] holds the keys.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use freshet_engine::{Login, Session};
use freshet_types::{Error, Result, SqlState};
use pgwire::messages::startup::Authentication;
use ring::rand::{SecureRandom, SystemRandom};

use crate::client::Client;
use crate::failure::{Step, violation};
use crate::protocol::sasl_start;

const UNBOUND: &str = "SCRAM-SHA-256";
const BOUND: &str = "SCRAM-SHA-256-PLUS";
const NONCE_BYTES: usize = 18;

/// Runs the exchange. `binding` is that of the certificate under which the client is connected.
pub async fn authenticate(
    client: &mut Client,
    login: Login,
    binding: Option<&[u8]>,
) -> Step<Session> {
    let offered = binding.map(|_| BOUND).into_iter().chain([UNBOUND]);
    client.outbox.send(Authentication::SASL(offered.map(str::to_owned).collect()))?;
    let (mechanism, first) = sasl_start(client.credentials().await?)?;
    let first = First::read(&mechanism, text(&first)?, binding)?;

    let (nonce, (salt, iterations)) = (format!("{}{}", first.nonce, nonce()?), login.challenge());
    let challenge = format!("r={nonce},s={},i={iterations}", BASE64.encode(salt));
    client.outbox.send(Authentication::SASLContinue(challenge.clone().into()))?;

    let last = client.credentials().await?;
    let (answer, proof) = text(&last)?.rsplit_once(",p=").ok_or_else(malformed)?;
    let mut attributes = answer.split(',');
    if attribute(attributes.next(), "c=")? != BASE64.encode(&first.channel) {
        let message = "SCRAM channel binding check failed";
        return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message).into());
    }
    if attribute(attributes.next(), "r=")? != nonce {
        return Err(malformed().into());
    }
    let proof = BASE64.decode(proof).map_err(|_| malformed())?;
    let exchange = format!("{},{challenge},{answer}", first.bare);
    let (session, signature) = login.with_proof(exchange.as_bytes(), &proof)?;
    let verdict = format!("v={}", BASE64.encode(signature));
    client.outbox.send(Authentication::SASLFinal(verdict.into()))?;
    Ok(session)
}

/// The client's first message.
struct First<'a> {
    /// All but its header.
    bare: &'a str,
    nonce: &'a str,
    /// What the client must say of its channel in its last message.
    channel: Vec<u8>,
}

impl<'a> First<'a> {
    fn read(mechanism: &str, message: &'a str, binding: Option<&[u8]>) -> Result<Self> {
        // Between the commas would stand another role to act as, which PostgreSQL has not either.
        let (flag, bare) = message.split_once(",,").ok_or_else(malformed)?;
        let bound = match (mechanism, flag, binding) {
            (BOUND, "p=tls-server-end-point", Some(binding)) => binding,
            (UNBOUND, "n", _) | (UNBOUND, "y", None) => &[],
            // It would have bound the channel, and was not told that we can: the offer was altered.
            (UNBOUND, "y", Some(_)) => {
                let message = "SCRAM channel binding negotiation error";
                return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message));
            }
            _ => return Err(violation("the client chose a SASL mechanism that was not offered")),
        };
        let mut attributes = bare.split(',');
        // The user is the one in the start-up message.
        attribute(attributes.next(), "n=")?;
        let nonce = attribute(attributes.next(), "r=")?;
        if nonce.is_empty() || !nonce.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(malformed());
        }
        Ok(First { bare, nonce, channel: [flag.as_bytes(), b",,", bound].concat() })
    }
}

fn attribute<'a>(next: Option<&'a str>, name: &str) -> Result<&'a str> {
    next.and_then(|text| text.strip_prefix(name)).ok_or_else(malformed)
}

fn text(message: &[u8]) -> Result<&str> {
    str::from_utf8(message).map_err(|_| malformed())
}

fn nonce() -> Result<String> {
    let mut bytes = [0; NONCE_BYTES];
    SystemRandom::new().fill(&mut bytes).map_err(|_| {
        Error::new(SqlState::SYSTEM_ERROR, "the operating system gave no random bytes")
    })?;
    Ok(BASE64.encode(bytes))
}

/// It quotes nothing, since a confused client may have sent its password.
fn malformed() -> Error {
    violation("malformed SCRAM message")
}
