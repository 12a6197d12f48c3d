//! The request for an upgrade, and what has come of it.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::engine::ReloadSummary;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct UpgradeRequest {
    pub binary: Option<PathBuf>,
    pub timeout_seconds: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Upgraded {
    pub previous_version: String,
    pub version: String,
    pub pid: u32,
    /// For how long no route has changed.
    pub paused_seconds: f64,
    /// What the configuration file has changed, or why it has not.
    pub reload: ReloadSummary,
    pub reload_error: Option<String>,
}
