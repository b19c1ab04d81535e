//! The routes. All of them only read.

use crate::monitor::{Monitor, SharedMonitor};
use crate::{metrics, views};
use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use lockcore_dashboard as dashboard;
use std::time::Instant;
use tower_http::CompressionLevel;
use tower_http::compression::CompressionLayer;
use tower_http::set_header::SetResponseHeaderLayer;

pub fn router(monitor: SharedMonitor) -> Router {
    let header =
        |name, value| SetResponseHeaderLayer::if_not_present(name, HeaderValue::from_static(value));
    Router::new()
        .route("/", get(overview))
        .route("/assets/{name}", get(asset))
        .route("/metrics", get(scrape))
        .route("/healthz", get(async || "ok\n"))
        .route("/api/v1/locks", get(locks))
        .route("/api/v1/alerts", get(alerts))
        .fallback(async || not_found())
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .layer(header(CONTENT_SECURITY_POLICY, dashboard::CONTENT_SECURITY_POLICY))
        .layer(header(X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .layer(header(CACHE_CONTROL, "no-store"))
        .with_state(monitor)
}

/// A fault of the agent's own.
struct Failure(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        tracing::error!("a request failed: {:#}", self.0);
        (StatusCode::INTERNAL_SERVER_ERROR, "the agent failed; see its log\n").into_response()
    }
}

fn not_found() -> Response {
    (StatusCode::NOT_FOUND, "not found; try /, /metrics or /api/v1/locks\n").into_response()
}

/// Runs `read` on values that are fresh, and not those of the last interval.
async fn fresh<T: Send + 'static>(
    monitor: &SharedMonitor,
    read: fn(&Monitor) -> T,
) -> Result<T, Failure> {
    let work = move |monitor: &mut Monitor| {
        monitor.refresh(Instant::now());
        read(monitor)
    };
    Ok(monitor.with(work).await?)
}

async fn scrape(State(monitor): State<SharedMonitor>) -> Result<Response, Failure> {
    let families = fresh(&monitor, metrics::gather).await?;
    let encode = move || prometheus::TextEncoder::new().encode_to_string(&families);
    let text = tokio::task::spawn_blocking(encode).await??;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

async fn locks(State(monitor): State<SharedMonitor>) -> Result<Response, Failure> {
    Ok(Json(fresh(&monitor, views::locks).await?).into_response())
}

async fn alerts(State(monitor): State<SharedMonitor>) -> Result<Response, Failure> {
    Ok(Json(monitor.with(|monitor| views::alerts(monitor)).await?).into_response())
}

async fn overview(State(monitor): State<SharedMonitor>) -> Result<Response, Failure> {
    let view = monitor.with(|monitor| views::overview(monitor)).await?;
    Ok(Html(dashboard::overview(&view)?).into_response())
}

async fn asset(Path(name): Path<String>) -> Response {
    dashboard::asset(&name).map_or_else(not_found, |asset| {
        ([(CONTENT_TYPE, asset.content_type)], asset.body).into_response()
    })
}
