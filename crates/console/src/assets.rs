//! The console's page, built into the binary.
//!
//! `assets/` is what `make console` makes of `web/`. It is committed, so Cargo needs no Node.

use axum::Router;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::digest::{SHA256, digest};

/// A file, and where it is served.
struct Asset {
    path: &'static str,
    media_type: &'static str,
    content: &'static [u8],
}

macro_rules! asset {
    ($file:literal, $media_type:literal) => {
        Asset {
            path: concat!("/console/assets/", $file),
            media_type: $media_type,
            content: include_bytes!(concat!("../assets/", $file)),
        }
    };
}

static ASSETS: [Asset; 7] = [
    Asset { path: "/", ..asset!("index.html", "text/html; charset=utf-8") },
    asset!("console.js", "text/javascript; charset=utf-8"),
    asset!("console.css", "text/css; charset=utf-8"),
    asset!("icon.svg", "image/svg+xml"),
    asset!("inter-latin-wght-normal.woff2", "font/woff2"),
    asset!("jetbrains-mono-latin-wght-normal.woff2", "font/woff2"),
    asset!("LICENSES.txt", "text/plain; charset=utf-8"),
];

/// The page and its files. They hold no data, so they need no password.
pub(crate) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    ASSETS.iter().fold(Router::new(), |router, asset| {
        let tag = format!("\"{}\"", URL_SAFE_NO_PAD.encode(digest(&SHA256, asset.content)));
        let serve = move |request: HeaderMap| async move { asset.answer(&request, &tag) };
        router.route(asset.path, get(serve))
    })
}

impl Asset {
    /// A browser keeps the file but asks each time whether it changed, so an upgrade shows at once.
    fn answer(&self, request: &HeaderMap, tag: &str) -> Response {
        let headers = [(CONTENT_TYPE, self.media_type), (CACHE_CONTROL, "no-cache"), (ETAG, tag)];
        match request.get(IF_NONE_MATCH).is_some_and(|held| held == tag) {
            true => (StatusCode::NOT_MODIFIED, headers).into_response(),
            false => (headers, self.content).into_response(),
        }
    }
}
