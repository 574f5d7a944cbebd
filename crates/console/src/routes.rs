//! Which path does what.

use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};

use crate::refusal::{Refusal, violation};
use crate::server::Site;
use crate::sign_in::SignedIn;
use crate::{assets, health, ingest, metrics, sql};

pub fn routes(site: Arc<Site>) -> Router {
    Router::new()
        .route("/healthz", get(health::check))
        .route("/metrics", get(scrape))
        .route("/ingest/{name}", post(ingest::ingest))
        .route("/console/sql", post(sql::run))
        .merge(assets::routes())
        .fallback(no_such_path)
        .method_not_allowed_fallback(no_such_method)
        .with_state(site)
}

async fn scrape(SignedIn(session): SignedIn) -> Result<Response, Refusal> {
    let format = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    Ok((format, metrics::render(session).await?).into_response())
}

async fn no_such_path() -> Refusal {
    let hint = "There are /, /healthz, /metrics and /ingest/NAME.";
    Refusal::new(StatusCode::NOT_FOUND, violation("there is no such path").with_hint(hint))
}

async fn no_such_method() -> Refusal {
    let hint = "Use POST for /ingest/NAME, and GET for /, /healthz and /metrics.";
    let error = violation("the path does not take this method").with_hint(hint);
    Refusal::new(StatusCode::METHOD_NOT_ALLOWED, error)
}
