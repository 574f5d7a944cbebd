//! Errors and notices as JSON, and the status that goes with an error.

use axum::http::StatusCode;
use axum::http::header::{self, HeaderValue};
use axum::response::{IntoResponse, Response};
use freshet_types::{Error, Notice, SqlState};
use serde::Serialize;

/// An error or a notice, as a client is told of it.
#[derive(Default, Serialize)]
pub struct Report<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<&'a str>,
    code: &'a str,
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hint: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    position: Option<usize>,
}

impl<'a> From<&'a Error> for Report<'a> {
    fn from(error: &'a Error) -> Self {
        Report {
            severity: None,
            code: error.state().code(),
            message: error.message(),
            detail: error.detail(),
            hint: error.hint(),
            context: error.context(),
            position: error.position(),
        }
    }
}

impl<'a> From<&'a Notice> for Report<'a> {
    fn from(notice: &'a Notice) -> Self {
        Report {
            severity: Some(notice.severity.name()),
            code: notice.state.code(),
            message: &notice.message,
            hint: notice.hint.as_deref(),
            ..Report::default()
        }
    }
}

/// The answer to a request that has failed.
pub struct Refusal {
    status: StatusCode,
    error: Error,
}

impl Refusal {
    pub fn new(status: StatusCode, error: Error) -> Refusal {
        Refusal { status, error }
    }
}

/// Clients try a 5xx again, so that is for what may pass.
impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        let status = match (error.state(), &error.state().code()[..2]) {
            (_, "28") => StatusCode::UNAUTHORIZED,
            (SqlState::INSUFFICIENT_PRIVILEGE, _) => StatusCode::FORBIDDEN,
            (SqlState::UNDEFINED_TABLE | SqlState::INVALID_SCHEMA_NAME, _) => StatusCode::NOT_FOUND,
            (SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT, _) => StatusCode::REQUEST_TIMEOUT,
            (SqlState::UNIQUE_VIOLATION, _) => StatusCode::CONFLICT,
            (SqlState::PROGRAM_LIMIT_EXCEEDED, _) => StatusCode::PAYLOAD_TOO_LARGE,
            (SqlState::INTEGRITY_CONSTRAINT_VIOLATION, _) => StatusCode::UNPROCESSABLE_ENTITY,
            (_, "40" | "53" | "57" | "58") => StatusCode::SERVICE_UNAVAILABLE,
            (_, "XX") => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        Refusal { status, error }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = json(self.status, &Report::from(&self.error));
        if self.status == StatusCode::UNAUTHORIZED {
            let challenge = HeaderValue::from_static("Basic realm=\"freshet\", charset=\"UTF-8\"");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
        }
        response
    }
}

/// A response of one line of JSON.
pub fn json(status: StatusCode, value: &impl Serialize) -> Response {
    (status, [(header::CONTENT_TYPE, "application/json")], line(value)).into_response()
}

/// `value` as JSON, and a line feed.
pub fn line(value: &impl Serialize) -> Vec<u8> {
    // Only a map whose keys are not strings could fail.
    let mut line = serde_json::to_vec(value).unwrap_or_default();
    line.push(b'\n');
    line
}

/// The error for a request that is not as its route needs it.
pub fn violation(message: impl Into<String>) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message)
}
