//! Which path leads to which answer, and on which socket. TCP gets the metrics and the health check, and no more.

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRef, Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Json, Router};
use nix::unistd::geteuid;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tracing::info;

use super::api::{Reflector, Result};
use super::daemon::{Controls, ReloadError};
use super::http::{ApiError, Caller, HttpServer, ListenError, Listener, blocking, lines, paged};
use super::view::{
    Action, ActionDetails, ActionDone, LevelSetting, NeighborName, NoParameters, ReloadPreview, StopRequest,
    UpgradeRequest, Upgraded, path,
};
use super::{dump, logging, metrics};
use crate::config::Config;
use crate::engine::{self, Farewell, ReloadSummary};
use crate::state::SavedSocket;

/// A thread that has not answered by then is stuck, as its slices take milliseconds.
pub const HEALTH_TIME: Duration = Duration::from_secs(5);
/// How long a step of an upgrade may get nowhere.
const UPGRADE_PATIENCE: Duration = Duration::from_secs(10);
const UPGRADE_PATIENCE_SECONDS: RangeInclusive<f64> = 0.1..=600.0;

/// Bound before the engine starts, so that a second daemon with the same file cannot disturb the first one's peers.
pub struct Sockets {
    control: Listener,
    metrics: Option<Listener>,
}

#[derive(Clone)]
struct Served {
    reflector: Reflector,
    controls: Arc<Controls>,
}

impl FromRef<Served> for Reflector {
    fn from_ref(served: &Served) -> Self {
        served.reflector.clone()
    }
}

impl Sockets {
    pub fn bind(config: &Config) -> std::result::Result<Self, ListenError> {
        let control = Listener::unix(&config.control_socket)?;
        Ok(Self { control, metrics: config.metrics_listen.map(Listener::tcp).transpose()? })
    }

    /// Keeps those of the process before us, which had the configuration `earlier`, where the keys are the same.
    pub fn inherit(
        (earlier, control, metrics): (&Config, Option<OwnedFd>, Option<OwnedFd>),
        config: &Config,
    ) -> std::result::Result<Self, ListenError> {
        let paths = [earlier, config].map(|it| it.control_socket.canonicalize().unwrap_or(it.control_socket.clone()));
        let control = match control.filter(|_| paths[0] == paths[1]) {
            Some(socket) => Listener::inherit_unix(socket),
            None => Listener::unix(&config.control_socket)?,
        };
        let metrics = match (metrics.zip(earlier.metrics_listen), config.metrics_listen) {
            (_, None) => None,
            (Some((socket, before)), Some(address)) if before == address => Some(Listener::inherit_tcp(socket)),
            (replaced, Some(address)) => Some(Listener::tcp_over(address, replaced)?),
        };
        Ok(Self { control, metrics })
    }

    /// Once that process has made way.
    pub fn own_files(&mut self, earlier: &Config) {
        self.control.own_file(&earlier.control_socket);
    }

    /// For the process after us.
    pub fn copy(&self) -> io::Result<Vec<(SavedSocket, OwnedFd)>> {
        let all = [(SavedSocket::Control, &self.control)]
            .into_iter()
            .chain(self.metrics.iter().map(|it| (SavedSocket::Metrics, it)));
        all.map(|(saved, listener)| Ok((saved, listener.copy()?))).collect()
    }

    pub fn serve(self, reflector: Reflector, controls: Arc<Controls>) -> std::result::Result<HttpServer, ListenError> {
        let served = Served { reflector, controls };
        let monitoring = Router::new().route(path::METRICS, get(scrape)).route(path::HEALTH, get(health));
        let control = queries().merge(commands()).merge(monitoring.clone());
        let mut listeners = vec![(self.control, control.with_state(served.clone()))];
        listeners.extend(self.metrics.map(|listener| (listener, monitoring.with_state(served))));
        HttpServer::start(listeners)
    }
}

fn queries() -> Router<Served> {
    Router::new()
        .route(path::SUMMARY, whole(|reflector, NoParameters {}| Ok(reflector.status(None)?.summary)))
        .route(path::NEIGHBORS, whole(|reflector, choice| Ok(reflector.status(reflector.chosen(choice)?)?.neighbors)))
        .route(path::ROUTES, listing(|reflector, request| reflector.routes(&request)))
        .route(path::ROUTE_COUNT, whole(|reflector, request| reflector.count_routes(&request)))
        .route(path::FILTERS, listing(|reflector, choice| reflector.filters(reflector.chosen(choice)?)))
        .route(path::ALARMS, listing(|reflector, choice| reflector.alarms(reflector.chosen(choice)?)))
        .route(path::BFD, whole(|reflector, choice| reflector.bfd(reflector.chosen(choice)?)))
        .route(path::RTS, whole(|reflector, request| reflector.rts(&request)))
        .route(path::RDS, whole(|reflector, request| reflector.rds(&request)))
        .route(path::POLICIES, whole(|reflector, NoParameters {}| reflector.policies()))
        .route(path::SHARDS, whole(|reflector, NoParameters {}| reflector.shards()))
        .route(path::MEMORY, whole(|reflector, NoParameters {}| reflector.memory()))
        .route(path::EXPLAIN, whole(Reflector::explain))
        .route(path::HISTORY, whole(Reflector::history))
        .route(path::FLAPS, whole(Reflector::flaps))
        .route(path::WATCH, listing(Reflector::watch))
        .route(path::REFUSED, whole(|reflector, NoParameters {}| reflector.refusals()))
        .route(path::CONFIG, whole(|reflector, choice| reflector.config(reflector.chosen(choice)?)))
        .route(path::AUDIT, whole(Reflector::audit))
        .route(path::ACTIVITY, whole(|reflector, NoParameters {}| reflector.activity()))
        .route(path::DUMP, get(table_dump))
        .route(path::RELOAD_PREVIEW, get(preview))
}

fn commands() -> Router<Served> {
    Router::new()
        .route(&format!("{}/{{address}}/{{action}}", path::NEIGHBORS), post(act))
        .route(path::LOG_LEVEL, get(async || Json(LevelSetting { level: logging::level() })).post(set_level))
        .route(path::RELOAD, post(reload))
        .route(path::UPGRADE, post(upgrade))
        .route(path::STOP, post(stop))
}

/// A GET that is answered with one JSON value.
fn whole<Request, Answer>(answer: fn(&Reflector, Request) -> Result<Answer>) -> MethodRouter<Served>
where
    Request: DeserializeOwned + Send + 'static,
    Answer: Serialize + 'static,
{
    get(move |State(reflector): State<Reflector>, Query(request)| {
        blocking(move || Ok(Json(answer(&reflector, request)?).into_response()))
    })
}

/// A GET that is answered with pages of JSON lines.
fn listing<Request, Pages>(pages: fn(&Reflector, Request) -> Result<Pages>) -> MethodRouter<Served>
where
    Request: DeserializeOwned + Send + 'static,
    Pages: Iterator<Item = Result<Vec<u8>>> + Send + 'static,
{
    get(move |State(reflector): State<Reflector>, Query(request)| {
        blocking(move || pages(&reflector, request).map(lines))
    })
}

async fn act(
    State(served): State<Served>,
    Path((name, action)): Path<(NeighborName, Action)>,
    details: Option<Json<ActionDetails>>,
) -> Result<Json<ActionDone>> {
    blocking(move || {
        let _command = served.controls.admit_command().map_err(ApiError::unavailable)?;
        served.reflector.act(&name, action, details.unwrap_or_default().0).map(Json)
    })
    .await
}

async fn set_level(State(served): State<Served>, Json(setting): Json<LevelSetting>) -> Result<Json<LevelSetting>> {
    let _command = served.controls.admit_command().map_err(ApiError::unavailable)?;
    info!(level = %setting.level, "an operator sets the log level");
    logging::set_level(setting.level);
    Ok(Json(setting))
}

fn refusal(verdict: &str, cause: ReloadError) -> ApiError {
    match cause {
        ReloadError::NoFile => ApiError::conflict(cause),
        ReloadError::Upgrading(_) => ApiError::unavailable(cause),
        ReloadError::Engine(engine::ReloadError::Stopped(stopped)) => stopped.into(),
        _ => ApiError::bad_request(format!("{verdict}: {cause}")),
    }
}

async fn reload(State(served): State<Served>) -> Result<Json<ReloadSummary>> {
    blocking(move || served.controls.reload_file().map(Json).map_err(|cause| refusal("nothing has changed", cause)))
        .await
}

async fn preview(
    State(served): State<Served>,
    Query(NoParameters {}): Query<NoParameters>,
) -> Result<Json<ReloadPreview>> {
    // The server drops this future when the client leaves.
    let present = Arc::new(());
    let client = Arc::downgrade(&present);
    blocking(move || {
        let plan = served.controls.plan_reload().map_err(|cause| refusal("a reload would be refused", cause));
        let preview = plan.and_then(|plan| served.reflector.preview(plan, &client));
        engine::trim_memory();
        preview.map(Json)
    })
    .await
}

async fn stop(State(served): State<Served>, request: Option<Json<StopRequest>>) -> Result<Json<StopRequest>> {
    if served.controls.is_embedded() {
        return Err(ApiError::conflict("this reflector runs inside another program: stop that instead"));
    }
    let _command = served.controls.admit_command().map_err(ApiError::unavailable)?;
    let request = request.unwrap_or_default();
    served.controls.request_stop(if request.restart { Farewell::Silent } else { Farewell::Cease });
    Ok(request)
}

async fn upgrade(
    State(served): State<Served>,
    Extension(Caller(user)): Extension<Caller>,
    request: Option<Json<UpgradeRequest>>,
) -> Result<Json<Upgraded>> {
    let UpgradeRequest { binary, timeout_seconds } = request.unwrap_or_default().0;
    // The socket's group could otherwise run anything as the daemon.
    if binary.is_some() && !user.is_some_and(|user| user == 0 || user == geteuid().as_raw()) {
        return Err(ApiError::forbidden("only root and the daemon's own user may name a binary"));
    }
    if binary.as_ref().is_some_and(|binary| binary.is_relative()) {
        return Err(ApiError::bad_request("write the binary's whole path, from / on"));
    }
    if timeout_seconds.is_some_and(|seconds| !UPGRADE_PATIENCE_SECONDS.contains(&seconds)) {
        let (least, most) = UPGRADE_PATIENCE_SECONDS.into_inner();
        return Err(ApiError::bad_request(format!("write a timeout from {least} to {most} seconds")));
    }
    let patience = timeout_seconds.map_or(UPGRADE_PATIENCE, Duration::from_secs_f64);
    let failed = |cause| ApiError::conflict(format!("nothing has changed: {cause}"));
    blocking(move || served.controls.upgrade(binary, patience).map(Json).map_err(failed)).await
}

async fn scrape(State(reflector): State<Reflector>) -> Result<Response> {
    let text = blocking(move || metrics::encode(reflector.status(None)?).map_err(ApiError::unavailable)).await?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

async fn table_dump(
    State(reflector): State<Reflector>,
    Query(NoParameters {}): Query<NoParameters>,
) -> Result<Response> {
    blocking(move || Ok(paged("application/octet-stream", dump::pages(&reflector.engine)?))).await
}

async fn health(State(reflector): State<Reflector>) -> Result<Json<Value>> {
    let stuck = |_| ApiError::unavailable(format!("a thread has not answered for {HEALTH_TIME:?}"));
    tokio::time::timeout(HEALTH_TIME, blocking(move || reflector.ping())).await.map_err(stuck)??;
    Ok(Json(json!({ "healthy": true })))
}
