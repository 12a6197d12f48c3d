//! Upgrades of a [`Daemon`], also to a program that stops on the way.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use super::{Daemon, VPNRR, wait_for};

impl Daemon {
    /// An executable shell script in its directory.
    pub fn script(&self, name: &str, text: &str) -> PathBuf {
        // Another process writes it, as one that we fork meanwhile would keep it open and so unfit to run.
        let write = "printf '#!/bin/sh\\n%s\\n' \"$1\" > \"$0\" && chmod 755 \"$0\"";
        assert!(Command::new("sh").args(["-c", write]).arg(self.path(name)).arg(text).status().unwrap().success());
        self.path(name)
    }

    /// Begins an upgrade whose new process stops itself after this many records. Gives the command, and that process
    /// unless it has needed fewer records.
    pub fn upgrade_until(&self, records: usize, timeout: &str) -> (Child, Option<i32>) {
        let _ = fs::remove_file(self.path("pid"));
        let script = self.script("stopping", &format!("echo $$ > pid; VPNRR_STOP_AFTER={records} exec {VPNRR} \"$@\""));
        let mut command = self.command(&["upgrade", "--timeout", timeout, "--binary", script.to_str().unwrap()]);
        let mut command = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let stopped = wait_for(|| {
            let pid = fs::read_to_string(self.path("pid")).ok().and_then(|pid| pid.trim().parse().ok());
            match pid.filter(|pid| process_state(*pid) == Some('T')) {
                None if command.try_wait().unwrap().is_none() => {
                    Err("the new process neither stops nor ends".to_owned())
                }
                stopped => Ok(stopped),
            }
        });
        (command, stopped)
    }
}

/// As `ps` spells it. `None` once it is gone.
pub fn process_state(pid: i32) -> Option<char> {
    fs::read_to_string(format!("/proc/{pid}/stat")).ok()?.rsplit_once(") ")?.1.chars().next()
}

#[track_caller]
pub fn send_signal(pid: i32, signal: i32) {
    // SAFETY: `kill` takes no pointers.
    assert_eq!(unsafe { libc::kill(pid, signal) }, 0);
}
