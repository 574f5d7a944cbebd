//! From a request's credentials to a session, by the rules of the SQL port.
//!
//! Nothing outlives a request, neither a cookie nor a session, so a change to a role holds from the
//! next one.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::{AUTHORIZATION, HeaderValue};
use axum::http::request::Parts;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use freshet_engine::Session;
use freshet_types::{Error, Result, SqlState};
use tracing::warn;

use crate::refusal::Refusal;
use crate::server::{Peer, Site};

/// The user of a request that names none.
const SUPERUSER: &str = "freshet";

/// A new session of the role that made the request.
pub struct SignedIn(pub Session);

impl FromRequestParts<Arc<Site>> for SignedIn {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, site: &Arc<Site>) -> Result<Self, Refusal> {
        let (user, password) = parts.headers.get(AUTHORIZATION).map(basic).transpose()?.unzip();
        let login = site.database.login(user.as_deref().unwrap_or(SUPERUSER));
        let session = match password {
            _ if site.is_local && !login.needs_password() => login.without_password(),
            Some(password) => login.with_password(&password).await,
            None => return Err(unauthorized("this server asks for a password").into()),
        };
        if let (Err(error), Some(peer)) = (&session, parts.extensions.get::<Peer>()) {
            // It quotes a name of the client's choosing, which must not forge a line.
            let reason = error.message().replace(char::is_control, " ");
            warn!("refusing an HTTP request from {}: {reason}", peer.address);
        }
        Ok(SignedIn(session?))
    }
}

/// The user and the password. An error quotes nothing, since any part may be a secret.
fn basic(header: &HeaderValue) -> Result<(String, String)> {
    let read = || {
        let (scheme, encoded) = header.to_str().ok()?.split_once(' ')?;
        let decoded = String::from_utf8(BASE64.decode(encoded.trim()).ok()?).ok()?;
        let (user, password) = decoded.split_once(':')?;
        scheme.eq_ignore_ascii_case("basic").then(|| (user.to_owned(), password.to_owned()))
    };
    read().ok_or_else(|| unauthorized("the Authorization header is not Basic authentication"))
}

fn unauthorized(message: &str) -> Error {
    Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message)
        .with_hint("Send a role's name and password, as curl --user NAME does.")
}
