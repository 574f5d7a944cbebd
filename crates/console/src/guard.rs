//! Keeps the web pages that a user visits away from the server, which may ask for no password.
//!
//! A browser sends any page's requests to any address. It marks those of a foreign page with
//! `Origin` or `Sec-Fetch-Site`. A page can make itself our own origin by pointing its name at our
//! address, but then that name is in `Host`. An address in `Host` cannot have been pointed anywhere.

use std::net::IpAddr;
use std::str::FromStr;

use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::uri::Authority;
use axum::http::{Method, Request, StatusCode, Version};
use axum::response::Response;
use freshet_types::{Error, SqlState};

use crate::refusal::Refusal;
use crate::server::{Peer, Site};

/// The page runs only its own files, talks only to its own server, and is in no frame.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; font-src 'self'; connect-src 'self'; base-uri 'none'; \
    form-action 'none'; frame-ancestors 'none'";

/// What every response says, unless its route has said otherwise.
const PROTECTIONS: [(&str, &str); 6] = [
    ("cache-control", "no-store"),
    ("content-security-policy", CONTENT_POLICY),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
];

/// A name by which clients may know the server, on any port.
#[derive(Clone, Debug)]
pub struct HostName(String);

impl FromStr for HostName {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.parse::<Authority>() {
            Ok(it) if it.host() == name && !name.contains('*') => Ok(HostName(name.to_owned())),
            _ => Err("expected a name such as db.example.com, with no scheme, port or wildcard"),
        }
    }
}

/// Fails unless `request` may reach a route.
pub(crate) fn admit<B>(site: &Site, peer: Peer, request: &Request<B>) -> Result<(), Refusal> {
    if site.policy.requires_tls && !peer.is_encrypted {
        return Err(forbidden("this server takes only TLS connections", "Use https://."));
    }
    let host = request.headers().get(header::HOST).map(HeaderValue::as_bytes);
    let target = request.uri().authority().map(|it| it.as_str().as_bytes());
    let hosts = request.headers().get_all(header::HOST).iter().map(HeaderValue::as_bytes);
    // Load balancers check health in HTTP/1.0, which needs no host. Browsers always name one.
    let lacks_host = host.is_none() && request.version() != Version::HTTP_10;
    if lacks_host || !hosts.chain(target).all(|host| is_own_host(site, host)) {
        return Err(forbidden(
            "the Host header does not name this server",
            "To reach it by another name, such as a proxy's, start it with --http-host NAME.",
        ));
    }
    let is_own = |origin: &HeaderValue| host.is_some_and(|it| is_own_origin(origin, it, peer));
    if !request.headers().get_all(header::ORIGIN).iter().all(is_own) || is_foreign_fetch(request) {
        return Err(forbidden(
            "requests from web pages of another origin are refused",
            "Send it from a server. A proxy in front of the console must pass on the Host header.",
        ));
    }
    Ok(())
}

/// Tells the browser what `response` may not be used for.
pub(crate) fn protect(mut response: Response) -> Response {
    for (name, value) in PROTECTIONS {
        let entry = response.headers_mut().entry(HeaderName::from_static(name));
        entry.or_insert(HeaderValue::from_static(value));
    }
    response
}

fn is_own_host(site: &Site, host: &[u8]) -> bool {
    let authority = Authority::try_from(host).ok().filter(|_| !host.contains(&b'@'));
    let Some(name) = authority.as_ref().map(Authority::host) else { return false };
    let address = name.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
    address.is_ok_and(|address| !site.is_local || address.to_canonical().is_loopback())
        || name.eq_ignore_ascii_case("localhost")
        || site.hosts.iter().any(|known| known.0.eq_ignore_ascii_case(name))
}

/// A proxy may have taken off the TLS, but would not have added it.
fn is_own_origin(origin: &HeaderValue, host: &[u8], peer: Peer) -> bool {
    let plain = origin.as_bytes().strip_prefix(b"http://").filter(|_| !peer.is_encrypted);
    let authority = plain.or(origin.as_bytes().strip_prefix(b"https://"));
    authority.is_some_and(|authority| authority.eq_ignore_ascii_case(host))
}

/// Whether the browser says that a foreign page made `request`, other than by a link to the console.
fn is_foreign_fetch<B>(request: &Request<B>) -> bool {
    let said = |name: &str| request.headers().get(name).map(HeaderValue::as_bytes);
    let opens_console = request.method() == Method::GET
        && request.uri().path() == "/"
        && matches!(said("sec-fetch-dest"), Some(b"document"));
    !matches!(said("sec-fetch-site"), None | Some(b"same-origin" | b"none")) && !opens_console
}

fn forbidden(message: &str, hint: &str) -> Refusal {
    let error = Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message);
    Refusal::new(StatusCode::FORBIDDEN, error.with_hint(hint))
}
