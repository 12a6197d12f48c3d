//! `vpnrr run`: the daemon as a process, with its log, its signals and its service manager.

use std::path::PathBuf;
use std::thread;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR2};
use signal_hook::iterator::Signals;
use tracing::{info, warn};

use super::{Error, Result};
use crate::config::{Config, DEFAULT_CONFIG_FILE};
use crate::control::daemon::{Controls, Daemon};
use crate::control::logging;
use crate::engine::Farewell;

const AFTER_HELP: &str = "\
Example:
  vpnrr run --config vpnrr.toml

Signals:
  SIGHUP           read the file again; a bad one changes nothing
  SIGTERM, SIGINT  stop, and close each session with a Cease
  SIGUSR2          stop for a restart: PEs with graceful restart keep our routes";

/// Run the route reflector in the foreground, logging to standard error
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = DEFAULT_CONFIG_FILE)]
    config: PathBuf,
}

pub fn run(args: Args) -> Result {
    let config = Config::load(&args.config)?;
    logging::start(config.log_level, config.log_format).map_err(Error::failure)?;
    logging::abort_on_panic();
    let outcome = serve(config, args.config);
    logging::flush();
    outcome
}

fn serve(config: Config, path: PathBuf) -> Result {
    // Caught before any session exists, and answered once the daemon is up.
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGUSR2]).map_err(Error::failure)?;
    raise_open_file_limit(&config);
    let (asn, router_id, shards) = (config.asn, config.router_id, config.shards);
    let daemon = Daemon::start(config, Some(path)).map_err(Error::failure)?;
    let controls = daemon.controls();
    (thread::Builder::new().name("signals".to_owned()).spawn(move || answer(signals, &controls)))
        .map_err(Error::failure)?;
    let listen: Vec<_> = daemon.handle().listen_addresses().iter().map(ToString::to_string).collect();
    info!(version = env!("CARGO_PKG_VERSION"), %asn, %router_id, shards, listen = listen.join(" "), "ready");
    notify(&[NotifyState::Ready]);

    let farewell = daemon.wait();
    notify(&[NotifyState::Stopping]);
    info!(for_restart = farewell == Farewell::Silent, "stopping");
    daemon.stop(farewell);
    Ok(())
}

fn answer(mut signals: Signals, controls: &Controls) {
    for signal in &mut signals {
        match signal {
            SIGHUP => {
                let now = NotifyState::monotonic_usec_now().ok();
                notify(&[NotifyState::Reloading].into_iter().chain(now).collect::<Vec<_>>());
                // The outcome is in the log, and a signal has nobody else to tell.
                let _ = controls.reload_file();
                notify(&[NotifyState::Ready]);
            }
            SIGUSR2 => return controls.request_stop(Farewell::Silent),
            _ => return controls.request_stop(Farewell::Cease),
        }
    }
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(states) {
        warn!(%cause, "cannot notify the service manager");
    }
}

fn raise_open_file_limit(config: &Config) {
    match rlimit::increase_nofile_limit(u64::MAX) {
        // A neighbour has two connections during a collision.
        Ok(limit) if limit < 2 * config.neighbors.len() as u64 + 64 => {
            warn!(limit, "the hard limit on open files is too low for these neighbours: raise it");
        }
        Ok(_) => {}
        Err(cause) => warn!(%cause, "cannot raise the limit on open files"),
    }
}
