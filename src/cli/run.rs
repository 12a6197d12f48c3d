//! `vpnrr run`: the daemon as a process, with its log, its signals and its service manager.

use std::path::PathBuf;
use std::thread;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR2};
use signal_hook::iterator::Signals;
use tracing::{info, warn};

use super::{Error, Result};
use crate::config::{Config, DEFAULT_CONFIG_FILE};
use crate::control::daemon::{Controls, Daemon, Origin};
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
    let outcome = start(args.config).map(serve);
    logging::flush();
    outcome
}

fn start(path: PathBuf) -> Result<Daemon> {
    let config = Config::load(&path)?;
    logging::start(config.log_level, config.log_format).map_err(Error::failure)?;
    logging::abort_on_panic();
    // Caught before any session exists, and answered once the daemon is up.
    let signals = Signals::new([SIGHUP, SIGINT, SIGTERM, SIGUSR2]).map_err(Error::failure)?;
    raise_open_file_limit(&config);
    let (asn, router_id, shards) = (config.asn, config.router_id, config.shards);
    let daemon = Daemon::start(config, Origin::File(path)).map_err(Error::failure)?;
    let listen: Vec<_> = daemon.handle().listen_addresses().iter().map(ToString::to_string).collect();
    let controls = daemon.controls();
    (thread::Builder::new().name("signals".to_owned()).spawn(move || answer(signals, &controls)))
        .map_err(Error::failure)?;
    info!(version = env!("CARGO_PKG_VERSION"), %asn, %router_id, shards, listen = listen.join(" "), "ready");
    notify(&[NotifyState::Ready]);
    Ok(daemon)
}

fn serve(daemon: Daemon) {
    let farewell = daemon.wait();
    notify(&[NotifyState::Stopping]);
    info!(for_restart = farewell == Farewell::Silent, "stopping");
    daemon.stop(farewell);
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

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;
    use std::{env, fs};

    use serde_json::Value;

    use super::*;

    /// No input is meant to cause a panic, so a child process starts as the daemon does and hands a thread one.
    #[test]
    fn a_panic_in_the_engine_is_logged_with_its_thread_and_ends_the_process() {
        const THREAD: &str = "VPNRR_THREAD_TO_PANIC";
        if let Ok(thread) = env::var(THREAD) {
            rlimit::Resource::CORE.set(0, 0).unwrap();
            let daemon = start("vpnrr.toml".into()).unwrap();
            match thread.as_str() {
                "shard-1" => drop(daemon.handle().ask_shard::<()>(1, |_| panic!("a broken invariant"))),
                _ => drop(daemon.handle().ask_neighbors::<()>(|_| panic!("a broken invariant"))),
            }
            // Reached only if the process outlives the thread.
            std::process::exit(0);
        }
        for thread in ["shard-1", "io-0"] {
            let directory = tempfile::tempdir().unwrap();
            let config = "asn = 1\nrouter-id = '192.0.2.1'\nlisten = []\ncontrol-socket = 'vpnrr.sock'\n\
                          shards = 2\nio-threads = 1\nlog-format = 'json'";
            fs::write(directory.path().join("vpnrr.toml"), config).unwrap();
            let mut child = Command::new(env::current_exe().unwrap());
            child.args(["a_panic_in_the_engine_is_logged", "--nocapture"]).current_dir(&directory);
            let output = child.env(THREAD, thread).env_remove("NOTIFY_SOCKET").output().unwrap();
            let log = String::from_utf8(output.stderr).unwrap();
            assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{log}");
            let last: Value = serde_json::from_str(log.lines().last().unwrap()).expect(&log);
            assert_eq!([&last["level"], &last["thread"], &last["cause"]], ["ERROR", thread, "a broken invariant"]);
            assert!(last["place"].as_str().unwrap().starts_with(file!()), "{log}");
        }
    }
}
