//! How this process makes way for another.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sd_notify::NotifyState;
use tracing::{error, info};

use super::service;
use super::signals::Signals;
use crate::control::daemon::{Daemon, Request, UpgradeOrder};
use crate::control::logging;
use crate::control::upgrade::{self, Lineage, Successor, UpgradeError, keeper};
use crate::control::view::Upgraded;
use crate::engine::{Farewell, ReloadSummary};
use crate::neighbor::Disruption;
use crate::state::Done;

/// It returns only if the upgrade has failed.
pub fn upgrade(daemon: &mut Daemon, lineage: &mut Lineage, signals: &Signals, config_file: &Path, order: UpgradeOrder) {
    let controls = daemon.controls();
    let _no_commands = controls.exclude_commands();
    let binary = order.binary.clone().unwrap_or_else(|| lineage.installed.clone());
    info!(binary = %binary.display(), "upgrading");
    let (mut successor, keepers_end) = match hand_over(daemon, lineage, (&binary, config_file), &order) {
        Ok(handed_over) => handed_over,
        Err(cause) => {
            error!(%cause, "the upgrade has failed, and nothing has changed");
            return order.answer(Err(cause));
        }
    };
    daemon.stop_serving();
    match &lineage.keeper {
        Some(keeper) => drop(keeper::announce(keeper, successor.pid)),
        None => service::notify(&[NotifyState::MainPid(successor.pid)]),
    }
    let done = successor.outcome(order.patience);
    info!(pid = successor.pid, paused_ms = successor.paused.as_millis(), "handed over");
    order.answer(Ok(view(&successor, done)));
    daemon.finish_answers();
    logging::flush();
    let _later_signals_wait = signals.request_pending(&controls);
    pass_requests_on(daemon, &successor);
    // Nothing is dropped, as the sockets and their files are the successor's.
    let Some(keepers_end) = keepers_end else { process::exit(0) };
    let cause = keeper::replace_process(&keepers_end, config_file, &binary);
    error!(%cause, "cannot stay as the keeper of the new process");
    logging::flush();
    process::exit(1)
}

/// With the keeper's end of its socket, if this process is to become that.
fn hand_over(
    daemon: &Daemon,
    lineage: &mut Lineage,
    files: (&Path, &Path),
    order: &UpgradeOrder,
) -> Result<(Successor, Option<UnixStream>), UpgradeError> {
    if lineage.age.upgrades > 0 || service::follows_our_pid() {
        return Ok((upgrade::hand_over(daemon, lineage, files, order.patience)?, None));
    }
    let (keepers_end, other_end) = keeper::prepare()?;
    lineage.keeper = Some(other_end);
    Ok((upgrade::hand_over(daemon, lineage, files, order.patience)?, Some(keepers_end)))
}

/// What was asked of this process during the upgrade.
fn pass_requests_on(daemon: &Daemon, successor: &Successor) {
    while let Some(request) = daemon.waiting_request() {
        let signal = match request {
            Request::Stop(Farewell::Cease) => Signal::SIGTERM,
            Request::Stop(Farewell::Silent) => Signal::SIGUSR2,
            Request::Reload => Signal::SIGHUP,
            Request::Upgrade(_) => continue,
        };
        // It fails only if the successor has ended already.
        let _ = kill(Pid::from_raw(successor.pid.cast_signed()), signal);
    }
}

fn view(successor: &Successor, Done { added, removed, changed, unchanged, resets, refusal }: Done) -> Upgraded {
    let resets = resets.into_iter().map(|(neighbor, causes)| Disruption { neighbor, causes }).collect();
    Upgraded {
        previous_version: env!("CARGO_PKG_VERSION").to_owned(),
        version: successor.release.clone(),
        pid: successor.pid,
        paused_seconds: successor.paused.as_secs_f64(),
        reload: ReloadSummary { added, removed, changed, unchanged, resets },
        reload_error: refusal,
    }
}
