//! `vpnrr run`: the daemon as a process, with its log, its signals and its service manager.

mod replacement;
mod service;
mod signals;

use std::path::{Path, PathBuf};
use std::{process, thread};

use sd_notify::NotifyState;

use tracing::{error, info, warn};

use super::{Error, Result};
use crate::config::{Config, DEFAULT_CONFIG_FILE, Files};
use crate::control::daemon::{Controls, Daemon, Origin, Request};
use crate::control::logging;
use crate::control::upgrade::keeper::{self, KEEPER_FLAG};
use crate::control::upgrade::{Lineage, SUCCESSOR_FLAG, Succession};
use crate::engine::Farewell;
use service::notify;
use signals::Signals;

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
    #[arg(long = SUCCESSOR_FLAG, hide = true)]
    is_successor: bool,
    #[arg(long = KEEPER_FLAG, hide = true)]
    is_keeper: bool,
}

pub fn run(args: Args) -> Result {
    if args.is_keeper {
        process::exit(keeper::run().map_err(Error::failure)?);
    }
    // Caught before any session exists, and answered once the daemon is up.
    let signals = Signals::block().map_err(Error::failure)?;
    let outcome = start(&args, signals.clone()).map(|(daemon, lineage)| serve(daemon, lineage, &signals, &args.config));
    logging::flush();
    outcome
}

fn start(args: &Args, signals: Signals) -> Result<(Daemon, Lineage)> {
    let (daemon, lineage) = if args.is_successor { take_over(&args.config)? } else { start_anew(&args.config)? };
    let controls = daemon.controls();
    spawn("signals", move || signals.answer(&controls))?;
    if let Some(keeper) = &lineage.keeper {
        let (keeper, controls) = (keeper.try_clone().map_err(Error::failure)?, daemon.controls());
        // Whoever has killed it meant the reflector.
        spawn("keeper", move || {
            keeper::await_end(keeper);
            controls.request_stop(Farewell::Silent);
        })?;
    }
    service::feed_watchdog(&daemon).map_err(Error::failure)?;
    let listen: Vec<_> = daemon.handle().listen_addresses().iter().map(ToString::to_string).collect();
    let Config { asn, router_id, shards, .. } = *daemon.handle().config();
    info!(version = env!("CARGO_PKG_VERSION"), %asn, %router_id, shards, listen = listen.join(" "), "ready");
    notify(&[NotifyState::Ready]);
    Ok((daemon, lineage))
}

fn start_anew(path: &Path) -> Result<(Daemon, Lineage)> {
    let (config, files) = Config::load_from(path, Files::default())?;
    logging::start(config.log_level, config.log_format).map_err(Error::failure)?;
    logging::abort_on_panic();
    raise_open_file_limit(&config);
    let lineage = Lineage::begin();
    let daemon = Daemon::start_with_files((config, files), Origin::File(path.to_owned()), lineage.age);
    Ok((daemon.map_err(Error::failure)?, lineage))
}

fn take_over(path: &Path) -> Result<(Daemon, Lineage)> {
    let succession =
        Succession::begin().map_err(|cause| Error::usage(format!("no reflector is handing over: {cause}")))?;
    // Standard error is the log, whose format a plain line would break. The predecessor logs an earlier failure.
    match succession.take_over(path.to_owned()) {
        Ok(taken) => Ok(taken),
        Err(cause) => {
            error!(%cause, "cannot take over");
            Err(Error::Reported)
        }
    }
}

fn spawn(name: &str, run: impl FnOnce() + Send + 'static) -> Result {
    thread::Builder::new().name(name.to_owned()).spawn(run).map(drop).map_err(Error::failure)
}

fn serve(mut daemon: Daemon, mut lineage: Lineage, signals: &Signals, config_file: &Path) {
    let farewell = loop {
        match daemon.next_request() {
            Request::Stop(farewell) => break farewell,
            Request::Reload => reload(&daemon.controls()),
            Request::Upgrade(order) => replacement::upgrade(&mut daemon, &mut lineage, signals, config_file, order),
        }
    };
    notify(&[NotifyState::Stopping]);
    info!(for_restart = farewell == Farewell::Silent, "stopping");
    daemon.stop(farewell);
}

fn reload(controls: &Controls) {
    let now = NotifyState::monotonic_usec_now().ok();
    notify(&[NotifyState::Reloading].into_iter().chain(now).collect::<Vec<_>>());
    // The outcome is in the log, and a signal has nobody else to tell.
    let _ = controls.reload_file();
    notify(&[NotifyState::Ready]);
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
            let (daemon, _) = start_anew(Path::new("vpnrr.toml")).unwrap();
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
