//! `POST /ingest/NAME`: a body of JSON or CSV as new rows of a stream or table.

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, Query, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use freshet_types::Result;
use serde::Serialize;

use crate::body;
use crate::limits::{MAX_INGEST_BYTES, MAX_KEY_BYTES};
use crate::refusal::{Refusal, Report, json, violation};
use crate::server::Site;
use crate::sign_in::SignedIn;

#[derive(Serialize)]
struct Answer<'a> {
    rows: u64,
    warnings: Vec<Report<'a>>,
}

pub async fn ingest(
    State(site): State<Arc<Site>>,
    SignedIn(session): SignedIn,
    name: Result<Path<String>, PathRejection>,
    request: Request,
) -> Result<Response, Refusal> {
    let Path(name) = name.map_err(|_| violation("the name in the path is not UTF-8"))?;
    let (options, key) = (options(&request)?, key(request.headers())?);
    let body = body::read(request, &site, MAX_INGEST_BYTES)?;
    let key = key.as_ref().map(HeaderValue::as_bytes);
    let ingested = session.ingest(&name, options, key, body).await?;
    let warnings = ingested.warnings.iter().map(Report::from).collect();
    let mut response = json(StatusCode::OK, &Answer { rows: ingested.rows, warnings });
    if ingested.is_repeat {
        response.headers_mut().insert("idempotent-replayed", HeaderValue::from_static("true"));
    }
    Ok(response)
}

/// The options of the format: those in the query, and the format that the `Content-Type` names.
fn options(request: &Request) -> Result<Vec<(String, String)>> {
    let Query(mut options) = Query::<Vec<(String, String)>>::try_from_uri(request.uri())
        .map_err(|_| violation("the query is not of the form name=value&name=value"))?;
    // Any other type may be only what the client sends when it is told nothing.
    let format = match body::media_type(request.headers()).as_deref() {
        Some("text/csv") => Some("csv"),
        Some("application/json" | "application/x-ndjson" | "application/jsonl") => Some("json"),
        _ => None,
    };
    if !options.iter().any(|(name, _)| name == "format") {
        options.extend(format.map(|format| ("format".to_owned(), format.to_owned())));
    }
    Ok(options)
}

fn key(headers: &HeaderMap) -> Result<Option<HeaderValue>> {
    let mut keys = headers.get_all("idempotency-key").iter();
    match (keys.next(), keys.next()) {
        (None, _) => Ok(None),
        (Some(key), None) if (1..=MAX_KEY_BYTES).contains(&key.len()) => Ok(Some(key.clone())),
        _ => Err(violation(format!("give one Idempotency-Key, of 1 to {MAX_KEY_BYTES} bytes"))),
    }
}
