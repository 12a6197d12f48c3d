//! The engine and what serves beside it, started, reloaded and stopped as one.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use crossbeam::channel::{self, Receiver, Sender};
use tracing::{error, info, warn};

use super::bmp::Collectors;
use super::http::{HttpServer, ListenError};
use super::logging;
use super::server::Sockets;
use crate::config::{Config, ConfigError};
use crate::engine::{self, Engine, Farewell, Handle, ReloadPlan, ReloadSummary};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Engine(#[from] engine::StartError),
    #[error(transparent)]
    Listen(#[from] ListenError),
    #[error("cannot start BMP: {0}")]
    Bmp(std::io::Error),
}

#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("this reflector was not started from a file, so there is none to read again")]
    NoFile,
    #[error(transparent)]
    File(#[from] ConfigError),
    #[error(transparent)]
    Engine(#[from] engine::ReloadError),
}

/// Who started a daemon, which decides what its API may do to it.
pub enum Origin {
    /// `vpnrr run`, with the file that a reload reads.
    File(PathBuf),
    /// A command that has no file, and waits for a request to stop.
    Command,
    /// A program that alone reloads and stops it.
    Embedded,
}

pub struct Daemon {
    engine: Engine,
    /// Dropped after the engine, so that `vpnrr stop` can wait for its socket to go.
    _server: HttpServer,
    controls: Arc<Controls>,
    stop_requests: Receiver<Farewell>,
}

/// What signals, the API and an embedding program can all ask for.
pub struct Controls {
    engine: Handle,
    origin: Origin,
    /// Locked for the whole of a reload, so that two of them cannot interleave.
    config: Mutex<Config>,
    collectors: Collectors,
    stop: Sender<Farewell>,
}

impl Daemon {
    pub fn start(config: Config, origin: Origin) -> Result<Self, StartError> {
        let sockets = Sockets::bind(&config)?;
        let engine = Engine::start(config.clone())?;
        log_warnings(&config);
        let collectors = Collectors::new(engine.handle());
        collectors.follow_config().map_err(StartError::Bmp)?;
        let (stop, stop_requests) = channel::bounded(1);
        let controls =
            Arc::new(Controls { engine: engine.handle(), origin, config: Mutex::new(config), collectors, stop });
        let _server = sockets.serve(engine.handle(), controls.clone())?;
        // Reading a file takes far more than its settings keep.
        engine::trim_memory();
        Ok(Self { engine, _server, controls, stop_requests })
    }

    pub fn handle(&self) -> Handle {
        self.engine.handle()
    }

    pub fn controls(&self) -> Arc<Controls> {
        self.controls.clone()
    }

    /// Blocks until a stop is asked for. The caller then calls [`Self::stop`].
    pub fn wait(&self) -> Farewell {
        self.stop_requests.recv().expect("the controls hold a sender")
    }

    pub fn stop(self, farewell: Farewell) {
        self.controls.collectors.stop();
        self.engine.stop(farewell);
    }
}

impl Controls {
    pub fn is_embedded(&self) -> bool {
        matches!(self.origin, Origin::Embedded)
    }

    /// The first request decides the farewell.
    pub fn request_stop(&self, farewell: Farewell) {
        let _ = self.stop.try_send(farewell);
    }

    pub fn reload_file(&self) -> Result<ReloadSummary, ReloadError> {
        self.reload_with(|| self.read_file())
    }

    /// Changes nothing.
    pub fn plan_reload(&self) -> Result<ReloadPlan, ReloadError> {
        Ok(self.engine.plan_reload(self.read_file()?)?)
    }

    fn read_file(&self) -> Result<Config, ReloadError> {
        match &self.origin {
            Origin::File(path) => Ok(Config::load(path)?),
            Origin::Command | Origin::Embedded => Err(ReloadError::NoFile),
        }
    }

    pub fn reload(&self, config: Config) -> Result<ReloadSummary, ReloadError> {
        self.reload_with(|| Ok(config))
    }

    fn reload_with(&self, read: impl FnOnce() -> Result<Config, ReloadError>) -> Result<ReloadSummary, ReloadError> {
        let mut current = self.config.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = read().and_then(|new| self.apply(&mut current, new));
        engine::trim_memory();
        match &outcome {
            Ok(ReloadSummary { added, removed, changed, unchanged, resets }) => {
                for reset in resets {
                    info!(peer = %reset.neighbor, cause = reset.causes.join(", "), "the reload has ended the session");
                }
                info!(added, removed, changed, unchanged, resets = resets.len(), "reloaded")
            }
            Err(cause) => error!(%cause, "the reload was refused, and nothing has changed"),
        }
        outcome
    }

    fn apply(&self, current: &mut Config, new: Config) -> Result<ReloadSummary, ReloadError> {
        let summary = self.engine.reload(new.clone())?;
        log_warnings(&new);
        if let Err(cause) = self.collectors.follow_config() {
            error!(%cause, "cannot start BMP for every collector: reload again");
        }
        // A level that an operator has set by command outlasts a reload that leaves the key alone.
        if new.log_level != current.log_level {
            logging::set_level(new.log_level);
        }
        *current = new;
        Ok(summary)
    }
}

fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        warn!(cause = warning, "the configuration is doubtful");
    }
}
