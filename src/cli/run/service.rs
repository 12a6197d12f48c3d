//! What the daemon tells systemd.

use std::time::Duration;
use std::{env, io, process, thread};

use sd_notify::NotifyState;
use tracing::warn;

use crate::control::daemon::Daemon;

pub fn notify(states: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(states) {
        warn!(%cause, "cannot notify the service manager");
    }
}

/// Whether systemd has started this very process, and so can be told of another in its place.
pub fn follows_our_pid() -> bool {
    let pid = process::id();
    pid != 1 && env::var_os("NOTIFY_SOCKET").is_some() && env::var("SYSTEMD_EXEC_PID") == Ok(pid.to_string())
}

/// Feeds the unit's watchdog, if it has one, after each health check that passes.
pub fn feed_watchdog(daemon: &Daemon) -> io::Result<()> {
    // A successor has no WATCHDOG_PID, which `sd_notify` would insist on.
    let is_ours = env::var("WATCHDOG_PID").ok().is_none_or(|pid| pid == process::id().to_string());
    let micros = env::var("WATCHDOG_USEC").ok().and_then(|micros| micros.parse().ok());
    let Some(limit) = micros.filter(|micros| is_ours && *micros > 0).map(Duration::from_micros) else { return Ok(()) };
    let is_healthy = daemon.health_check();
    let feed = move || loop {
        if is_healthy() {
            notify(&[NotifyState::Watchdog]);
        }
        thread::sleep(limit / 4);
    };
    thread::Builder::new().name("watchdog".to_owned()).spawn(feed).map(drop)
}
