//! A PE's control socket: HTTP with JSON, of which `vpnrr pe` is the client.

use std::iter;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Json;
use axum::extract::{Query, State};
use axum::response::Response;
use axum::routing::{MethodRouter, get, post};
use serde::{Deserialize, Serialize};
use tracing::{info, warn};

use super::view::Pull;
use super::{Host, PeConfig, PeHandle, PullRequest, Refusal, Router};
use crate::control::http::{ApiError, blocking, lines};
use crate::wire::RouteDistinguisher;

pub const VRFS: &str = "/pe/vrfs";
pub const ROUTES: &str = "/pe/routes";
pub const REFLECTORS: &str = "/pe/reflectors";
pub const PULLS: &str = "/pe/pulls";
pub const ALARMS: &str = "/pe/alarms";
pub const ADD_PULL: &str = "/pe/pulls/add";
pub const REMOVE_PULLS: &str = "/pe/pulls/remove";
pub const WITHDRAW_RD_ORF: &str = "/pe/rd-orfs/withdraw";
pub const RELOAD: &str = "/pe/reload";

/// The routes that a listing looks at while the sessions stand still.
const PAGE: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct RouteQuery {
    pub vrf: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct AddPull {
    pub vrf: String,
    pub pull: PullRequest,
}

#[derive(Serialize, Deserialize)]
pub struct RemovePulls {
    pub vrf: String,
    pub host: Host,
}

#[derive(Serialize, Deserialize)]
pub struct WithdrawRdOrf {
    pub rd: RouteDistinguisher,
}

#[derive(Serialize, Deserialize)]
pub struct Reloaded {
    pub vrfs: usize,
}

/// A running PE, and the file that it was started with.
#[derive(Clone)]
pub struct Service {
    pub pe: Arc<PeHandle>,
    pub file: PathBuf,
}

impl Service {
    pub fn endpoints(self) -> axum::Router {
        axum::Router::new()
            .route(VRFS, view(Router::vrfs))
            .route(ROUTES, get(routes))
            .route(REFLECTORS, view(Router::reflectors))
            .route(PULLS, view(Router::pulls))
            .route(ALARMS, view(Router::alarms))
            .route(ADD_PULL, post(add_pull))
            .route(REMOVE_PULLS, post(remove_pulls))
            .route(WITHDRAW_RD_ORF, post(withdraw_rd_orf))
            .route(RELOAD, post(|State(service): State<Self>| blocking(move || Ok(Json(service.reload()?)))))
            .with_state(self)
    }

    /// The outcome is logged too, as a signal has no other way to tell it.
    pub fn reload(&self) -> Result<Reloaded, Refusal> {
        let config = PeConfig::load(&self.file).map_err(|error| Refusal::Invalid(error.to_string()));
        let outcome = config.and_then(|config| {
            let vrfs = config.vrfs.len();
            self.pe.command(|router| router.reload(config)).map(|()| Reloaded { vrfs })
        });
        match &outcome {
            Ok(reloaded) => info!(vrfs = reloaded.vrfs, "reloaded"),
            Err(cause) => warn!(%cause, "the reload changed nothing"),
        }
        outcome
    }

    async fn command<T: Send + 'static>(
        self,
        change: impl FnOnce(&mut Router) -> Result<T, Refusal> + Send + 'static,
    ) -> Answer<T> {
        blocking(move || Ok(Json(self.pe.command(change)?))).await
    }
}

type Answer<T> = Result<Json<T>, ApiError>;

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::NotFound(_) => Self::not_found(refusal),
            Refusal::Invalid(_) => Self::bad_request(refusal),
        }
    }
}

fn view<T: Serialize + Send + 'static>(look: fn(&Router) -> T) -> MethodRouter<Service> {
    get(move |State(service): State<Service>| blocking(move || Ok(Json(service.pe.inspect(look)))))
}

async fn routes(State(service): State<Service>, Query(query): Query<RouteQuery>) -> Result<Response, ApiError> {
    let mut cursor = None;
    let mut next_page = move || {
        let page = service.pe.inspect(|router| router.page_of_routes(query.vrf.as_deref(), &mut cursor, PAGE))?;
        let Some(page) = page else { return Ok(None) };
        let mut text = Vec::new();
        for route in page {
            serde_json::to_writer(&mut text, &route).map_err(ApiError::unavailable)?;
            text.push(b'\n');
        }
        Ok(Some(text))
    };
    // The first page decides the status, as it fails for an unknown VRF.
    let (first, mut next_page) = blocking(move || Ok((next_page()?, next_page))).await?;
    Ok(lines(first.map(Ok).into_iter().chain(iter::from_fn(move || next_page().transpose()))))
}

async fn add_pull(State(service): State<Service>, Json(request): Json<AddPull>) -> Answer<Pull> {
    service.command(move |router| router.add_pull(&request.vrf, request.pull)).await
}

async fn remove_pulls(State(service): State<Service>, Json(request): Json<RemovePulls>) -> Answer<Vec<Pull>> {
    service.command(move |router| router.remove_pulls(&request.vrf, request.host)).await
}

async fn withdraw_rd_orf(State(service): State<Service>, Json(request): Json<WithdrawRdOrf>) -> Answer<WithdrawRdOrf> {
    service.command(move |router| router.withdraw_rd_orf(request.rd).map(|()| request)).await
}
