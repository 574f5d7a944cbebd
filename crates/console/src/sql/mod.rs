//! `POST /console/sql`: runs a script in a new session, and streams what happens as JSON `lines`.
//!
//! It is internal: it serves the console, and may change with it. The script has a task of its own,
//! which ends when the response is dropped: so a client cancels by going away.

mod lines;
mod script;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures::{TryStreamExt, stream};
use serde::Deserialize;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use self::lines::Line;
use self::script::Runner;
use crate::body;
use crate::limits::{MAX_ROWS, MAX_SCRIPT_BYTES, USUAL_ROWS};
use crate::refusal::{Refusal, line, violation};
use crate::server::Site;
use crate::sign_in::SignedIn;

/// After this much silence a line is sent, so that no proxy takes the response for dead.
const HEARTBEAT: Duration = Duration::from_secs(10);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Asked {
    sql: String,
    /// The most rows of each result that has an end.
    limit: Option<u64>,
}

pub async fn run(
    State(site): State<Arc<Site>>,
    signed_in: Result<SignedIn, Refusal>,
    request: Request,
) -> Response {
    let mut response = match signed_in {
        Ok(signed_in) => start(&site, signed_in, request).await.into_response(),
        Err(refusal) => refusal.into_response(),
    };
    // The browser would put a dialog of its own over the console's form.
    response.headers_mut().remove(header::WWW_AUTHENTICATE);
    response
}

async fn start(
    site: &Site,
    SignedIn(session): SignedIn,
    request: Request,
) -> Result<Response, Refusal> {
    // No form can send this type, even in a browser that does not say where the form is.
    if body::media_type(request.headers()).as_deref() != Some("application/json") {
        let error = violation("the Content-Type must be application/json");
        return Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error));
    }
    let body = body::read(request, site, MAX_SCRIPT_BYTES)?.map_ok(Vec::from).try_concat().await?;
    // The parser's own error may quote the script.
    let asked: Asked = serde_json::from_slice(&body).map_err(|_| {
        violation("the body must be an object with \"sql\", and may have \"limit\"")
    })?;
    let (out, lines) = mpsc::channel(1);
    let limit = asked.limit.unwrap_or(USUAL_ROWS).min(MAX_ROWS);
    let running = Runner::new(session, out, limit).run(asked.sql, site.shutdown.clone());
    let task = AbortOnDropHandle::new(tokio::spawn(running));
    let lines = stream::unfold((lines, task), |(mut lines, task)| async move {
        let next = timeout(HEARTBEAT, lines.recv()).await;
        let next = next.unwrap_or_else(|_| Some(line(&Line::Alive)))?;
        Some((Ok::<_, Infallible>(next), (lines, task)))
    });
    // Unless it is told not to, nginx holds back lines until it has a buffer full.
    let headers = [("content-type", "application/x-ndjson"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(lines)).into_response())
}
