//! What comes of a reload, or would.

use std::sync::Arc;

use super::Stopped;
use super::bfd::ports::PortError;
use super::coordinator::keys::KeyError;
use crate::config::{Config, NeighborAddress};
use crate::neighbor::{Assignment, Disruption, Settings};

/// How many neighbours a reload has affected.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct ReloadSummary {
    pub added: usize,
    pub removed: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// The established sessions that end, by address. A daemon of an earlier release does not say.
    #[serde(default)]
    pub resets: Vec<Disruption>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("{0} cannot change while vpnrr runs: restore it, or restart vpnrr")]
    NeedsRestart(&'static str),
    #[error("{0} cannot change while vpnrr runs: restore it, or have `vpnrr upgrade` or a restart apply it")]
    NeedsUpgrade(&'static str),
    #[error("the old and the new neighbours are too many together: remove in one reload, and add in the next")]
    TooManyAtOnce,
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Bfd(#[from] PortError),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// What a reload would tell the neighbours.
pub struct ReloadPlan {
    /// Without the resets, which only the neighbours know.
    pub summary: ReloadSummary,
    pub settings: Arc<Settings>,
    /// `None` removes one.
    pub assignments: Vec<(NeighborAddress, Option<Assignment>)>,
}

pub fn check_fixed_keys(old: &Config, new: &Config) -> Result<(), ReloadError> {
    let identity = [
        ("asn", new.asn != old.asn),
        ("router-id", new.router_id != old.router_id),
        ("cluster-id", new.cluster_id != old.cluster_id),
    ];
    let process = [
        ("control-socket", new.control_socket != old.control_socket),
        ("metrics-listen", new.metrics_listen != old.metrics_listen),
        ("log-format", new.log_format != old.log_format),
        ("listen", new.listen != old.listen),
        ("shards", new.shards != old.shards),
        ("io-threads", new.io_threads != old.io_threads),
    ];
    let first_changed = |keys: &[(&'static str, bool)]| keys.iter().find(|(_, changed)| *changed).map(|(key, _)| *key);
    match (first_changed(&identity), first_changed(&process)) {
        (Some(key), _) => Err(ReloadError::NeedsRestart(key)),
        (None, Some(key)) => Err(ReloadError::NeedsUpgrade(key)),
        (None, None) => Ok(()),
    }
}
