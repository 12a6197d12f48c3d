//! What handlers answer with: errors as `{"error": "..."}`, and listings as one JSON value to a line.

use std::fmt::Display;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde_json::json;

use super::server::MAX_REQUEST;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    status: StatusCode,
    message: String,
}

impl ApiError {
    /// The request makes no sense. The command line calls that bad usage.
    pub fn bad_request(message: impl Display) -> Self {
        Self { status: StatusCode::BAD_REQUEST, message: message.to_string() }
    }

    pub fn forbidden(message: impl Display) -> Self {
        Self { status: StatusCode::FORBIDDEN, message: message.to_string() }
    }

    pub fn not_found(message: impl Display) -> Self {
        Self { status: StatusCode::NOT_FOUND, message: message.to_string() }
    }

    /// The request makes sense, but not in the present state.
    pub fn conflict(message: impl Display) -> Self {
        Self { status: StatusCode::CONFLICT, message: message.to_string() }
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self { status: StatusCode::SERVICE_UNAVAILABLE, message: message.to_string() }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.status, Json(json!({ "error": self.message }))).into_response()
    }
}

/// Gives axum's own refusals, which are plain text or empty, the form of ours.
pub(super) async fn errors_as_json(response: Response) -> Response {
    let status = response.status();
    if status.is_success() || response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == "application/json") {
        return response;
    }
    let text = to_bytes(response.into_body(), MAX_REQUEST).await.unwrap_or_default();
    let message = match status {
        _ if !text.is_empty() => String::from_utf8_lossy(&text).into_owned(),
        StatusCode::NOT_FOUND => "this socket serves no such path: is it that of another daemon or version?".to_owned(),
        _ => status.to_string(),
    };
    ApiError { status, message }.into_response()
}

/// Runs `work` beside the control thread.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    tokio::task::spawn_blocking(work).await.map_err(ApiError::unavailable)?
}

/// Streams the pages, each of whole lines, asking for the next only when the reader has room. A page may be empty.
/// After an error the body is left unfinished, so that the reader cannot take a part for the whole.
pub fn lines(pages: impl Iterator<Item = Result<Vec<u8>, ApiError>> + Send + 'static) -> Response {
    paged("application/x-ndjson", pages)
}

/// As [`lines`], for pages of any type.
pub fn paged(kind: &'static str, pages: impl Iterator<Item = Result<Vec<u8>, ApiError>> + Send + 'static) -> Response {
    let pages = stream::try_unfold(pages, |mut pages| {
        blocking(move || Ok(pages.next().transpose()?.map(|page| (page, pages))))
    });
    ([(CONTENT_TYPE, kind)], Body::from_stream(pages)).into_response()
}
