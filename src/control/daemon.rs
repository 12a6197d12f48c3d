//! The engine and what serves beside it, started, reloaded and stopped as one.

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Select, Sender};
use tracing::{error, info, warn};

use super::api::Reflector;
use super::bmp::Collectors;
use super::http::{HttpServer, ListenError};
use super::logging;
use super::server::{HEALTH_TIME, Sockets};
use super::upgrade::{Age, UpgradeError};
use super::view::Upgraded;
use crate::config::{Config, ConfigError, Files};
use crate::engine::{self, Engine, Farewell, Handle, ReloadPlan, ReloadSummary};
use crate::state::SavedSocket;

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
    Upgrading(#[from] Upgrading),
    #[error(transparent)]
    Engine(#[from] engine::ReloadError),
}

#[derive(Debug, thiserror::Error)]
#[error("an upgrade is under way: try again")]
pub struct Upgrading;

/// What the thread that owns a daemon is asked to do.
pub enum Request {
    Stop(Farewell),
    Reload,
    Upgrade(UpgradeOrder),
}

pub struct UpgradeOrder {
    pub binary: Option<PathBuf>,
    pub patience: Duration,
    reply: Sender<Result<Upgraded, UpgradeError>>,
}

impl UpgradeOrder {
    pub fn answer(self, outcome: Result<Upgraded, UpgradeError>) {
        // The client may have left.
        let _ = self.reply.send(outcome);
    }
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
    server: HttpServer,
    /// Copies of those that the server has.
    listeners: Vec<(SavedSocket, OwnedFd)>,
    reflector: Reflector,
    controls: Arc<Controls>,
    stop_requests: Receiver<Farewell>,
    reload_requests: Receiver<()>,
    upgrade_orders: Receiver<UpgradeOrder>,
}

/// What signals, the API and an embedding program can all ask for.
pub struct Controls {
    engine: Handle,
    origin: Origin,
    /// Locked for the whole of a reload, so that two of them cannot interleave.
    config: Mutex<(Config, Files)>,
    /// Read by each command that changes something, and written by an upgrade.
    commands: RwLock<()>,
    collectors: Collectors,
    stop: Sender<Farewell>,
    reload: Sender<()>,
    upgrade: Sender<UpgradeOrder>,
}

impl Daemon {
    pub fn start(config: Config, origin: Origin) -> Result<Self, StartError> {
        Self::start_with_files((config, Files::default()), origin, Age::new())
    }

    pub fn start_with_files(loaded: (Config, Files), origin: Origin, age: Age) -> Result<Self, StartError> {
        let sockets = Sockets::bind(&loaded.0)?;
        let engine = Engine::start(loaded.0.clone(), None)?;
        log_warnings(&loaded.0);
        Self::serve(engine, sockets, loaded, origin, age)
    }

    /// Around an engine that runs by the `loaded` configuration.
    pub(super) fn serve(
        engine: Engine,
        sockets: Sockets,
        loaded: (Config, Files),
        origin: Origin,
        age: Age,
    ) -> Result<Self, StartError> {
        let collectors = Collectors::new(engine.handle());
        collectors.follow_config().map_err(StartError::Bmp)?;
        let (stop, stop_requests) = channel::bounded(1);
        let (reload, reload_requests) = channel::bounded(1);
        let (upgrade, upgrade_orders) = channel::bounded(1);
        let (config, commands) = (Mutex::new(loaded), RwLock::default());
        let controls =
            Arc::new(Controls { engine: engine.handle(), origin, config, commands, collectors, stop, reload, upgrade });
        let (reflector, listeners) =
            (Reflector::new(engine.handle(), age), sockets.copy().map_err(ListenError::Thread)?);
        let server = sockets.serve(reflector.clone(), controls.clone())?;
        // Reading a file takes far more than its settings keep.
        engine::trim_memory();
        Ok(Self { engine, server, listeners, reflector, controls, stop_requests, reload_requests, upgrade_orders })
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

    /// Blocks until there is one.
    pub fn next_request(&self) -> Request {
        loop {
            if let Some(request) = self.waiting_request() {
                return request;
            }
            let mut any = Select::new();
            any.recv(&self.stop_requests);
            any.recv(&self.reload_requests);
            any.recv(&self.upgrade_orders);
            any.ready();
        }
    }

    /// A stop comes first.
    pub fn waiting_request(&self) -> Option<Request> {
        let stop = self.stop_requests.try_recv().map(Request::Stop);
        let reload = |_| self.reload_requests.try_recv().map(|()| Request::Reload);
        stop.or_else(reload).or_else(|_| self.upgrade_orders.try_recv().map(Request::Upgrade)).ok()
    }

    /// It blocks for as long as a thread is stuck.
    pub fn health_check(&self) -> impl Fn() -> bool + use<> {
        let reflector = self.reflector.clone();
        move || {
            let asked = Instant::now();
            reflector.ping().is_ok() && asked.elapsed() < HEALTH_TIME
        }
    }

    pub fn listeners(&self) -> &[(SavedSocket, OwnedFd)] {
        &self.listeners
    }

    /// After a hand-over: the API and BMP are the other process's.
    pub fn stop_serving(&mut self) {
        self.server.release();
        self.controls.collectors.stop();
    }

    pub fn finish_answers(&mut self) {
        self.server.finish();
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

    /// Several that wait count as one.
    pub fn request_reload(&self) {
        let _ = self.reload.try_send(());
    }

    /// Blocks until the upgrade has ended, well or badly.
    pub fn upgrade(&self, binary: Option<PathBuf>, patience: Duration) -> Result<Upgraded, UpgradeError> {
        if !matches!(self.origin, Origin::File(_)) {
            return Err(UpgradeError::NoProgram);
        }
        let (reply, answer) = channel::bounded(1);
        drop(self.admit_command().map_err(|_| UpgradeError::UnderWay)?);
        self.upgrade.try_send(UpgradeOrder { binary, patience, reply }).map_err(|_| UpgradeError::UnderWay)?;
        answer.recv().unwrap_or(Err(UpgradeError::UnderWay))
    }

    /// No upgrade begins while the guard lives.
    pub fn admit_command(&self) -> Result<RwLockReadGuard<'_, ()>, Upgrading> {
        self.commands.try_read().map_err(|_| Upgrading)
    }

    /// Waits for those that are under way.
    pub fn exclude_commands(&self) -> RwLockWriteGuard<'_, ()> {
        self.commands.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// Those that the configuration in effect was read from.
    pub fn files(&self) -> Files {
        self.config.lock().unwrap_or_else(PoisonError::into_inner).1.clone()
    }

    pub fn reload_file(&self) -> Result<ReloadSummary, ReloadError> {
        self.reload_with(|| self.read_file())
    }

    /// Changes nothing.
    pub fn plan_reload(&self) -> Result<ReloadPlan, ReloadError> {
        Ok(self.engine.plan_reload(self.read_file()?.0)?)
    }

    fn read_file(&self) -> Result<(Config, Files), ReloadError> {
        match &self.origin {
            Origin::File(path) => Ok(Config::load_from(path, Files::default())?),
            Origin::Command | Origin::Embedded => Err(ReloadError::NoFile),
        }
    }

    pub fn reload(&self, config: Config) -> Result<ReloadSummary, ReloadError> {
        self.reload_with_files((config, Files::default()))
    }

    pub fn reload_with_files(&self, loaded: (Config, Files)) -> Result<ReloadSummary, ReloadError> {
        self.reload_with(|| Ok(loaded))
    }

    fn reload_with(
        &self,
        read: impl FnOnce() -> Result<(Config, Files), ReloadError>,
    ) -> Result<ReloadSummary, ReloadError> {
        let _command = self.admit_command()?;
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

    fn apply(
        &self,
        current: &mut (Config, Files),
        (new, files): (Config, Files),
    ) -> Result<ReloadSummary, ReloadError> {
        let summary = self.engine.reload(new.clone())?;
        log_warnings(&new);
        if let Err(cause) = self.collectors.follow_config() {
            error!(%cause, "cannot start BMP for every collector: reload again");
        }
        // A level that an operator has set by command outlasts a reload that leaves the key alone.
        if new.log_level != current.0.log_level {
            logging::set_level(new.log_level);
        }
        *current = (new, files);
        Ok(summary)
    }
}

fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        warn!(cause = warning, "the configuration is doubtful");
    }
}
