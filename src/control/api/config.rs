//! The settings in effect.

use serde_json::Value;

use super::{Reflector, Result};
use crate::config::NeighborAddress;
use crate::control::logging;

impl Reflector {
    /// Of the reflector, or of one neighbour. Secrets are hidden.
    pub fn config(&self, only: Option<NeighborAddress>) -> Result<Value> {
        if let Some(address) = only {
            let (address, settings) = self.ask_neighbor(address, |peer| (peer.address, peer.settings.clone()))?;
            return Ok(settings.to_json(address));
        }
        let mut settings = self.engine.config().to_json();
        settings["log-level"] = logging::level().name().into();
        Ok(settings)
    }
}
