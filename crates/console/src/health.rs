//! `GET /healthz`: whether the server can take writes. Anybody may ask, so it does not say why not.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use tokio::time::timeout;

use crate::limits::HEALTH_TIMEOUT;
use crate::server::Site;

pub async fn check(State(site): State<Arc<Site>>) -> (StatusCode, &'static str) {
    let checking = async move {
        // A check keeps its turn even if its client leaves, so none pile up behind a stalled disk.
        let turn = site.checking.clone().lock_owned().await;
        let check = tokio::spawn(async move {
            let _turn = turn;
            site.database.check_writable().await
        });
        check.await
    };
    match timeout(HEALTH_TIMEOUT, checking).await {
        Ok(Ok(Ok(()))) => (StatusCode::OK, "ok\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "not taking writes\n"),
    }
}
