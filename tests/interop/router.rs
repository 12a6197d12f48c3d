//! What the three routers have in common.

use std::fs::{self, File};
use std::os::unix::fs::chown;
use std::process::{Child, Command, Stdio};
use std::thread;

use nix::unistd::User;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;

/// A PE with one neighbour, the reflector at 127.0.0.1. Like a scripted one, PE `n` has [`address`] and [`router_id`].
pub trait Router {
    /// The paths that it holds from the reflector, in any order, each as `RD PREFIX via NEXT-HOP`.
    fn learned(&self) -> Vec<String>;

    fn is_established(&self) -> bool;

    #[track_caller]
    fn wait_established(&self) {
        wait_until("the session is established", || self.is_established());
    }

    fn holds_exactly(&self, paths: &[&str]) -> Result<(), String> {
        let (mut learned, mut expected) = (self.learned(), paths.to_vec());
        learned.sort();
        expected.sort_unstable();
        if learned == expected { Ok(()) } else { Err(format!("it holds {learned:#?}, and not {expected:#?}")) }
    }

    #[track_caller]
    fn wait_learned(&self, paths: &[&str]) {
        wait_for(|| self.holds_exactly(paths));
    }
}

/// A daemon in a temporary directory. Dropping it kills the process, and prints its log if the test is failing.
pub struct Process {
    child: Child,
    directory: TempDir,
}

impl Process {
    /// `config` becomes the file `config`. In `command`, `DIR` stands for the directory.
    #[track_caller]
    pub fn start(config: &str, command: &str) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), config, command)
    }

    /// For a daemon that gives up root for `user`, and so must own its directory.
    #[track_caller]
    pub fn start_for(user: &str, config: &str, command: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let user = User::from_name(user).unwrap().expect("the daemon's package has made its user");
        chown(&directory, Some(user.uid.as_raw()), Some(user.gid.as_raw())).unwrap();
        Self::start_in(directory, config, command)
    }

    #[track_caller]
    fn start_in(directory: TempDir, config: &str, command: &str) -> Self {
        fs::write(directory.path().join("config"), config).unwrap();
        Self { child: spawn(&directory, command), directory }
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Must not be called once the process has been killed.
    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0);
    }

    /// Starts `command` in place of the process, with a new log.
    pub fn replace(&mut self, command: &str) {
        self.kill();
        self.child = spawn(&self.directory, command);
    }

    /// What `client` prints for `arguments`, or why it failed.
    pub fn ask<'a>(&self, client: &str, arguments: impl IntoIterator<Item = &'a str>) -> Result<String, String> {
        let mut command = command(&self.directory, client);
        let output = command.args(arguments).output().map_err(|error| format!("{command:?}: {error}"))?;
        let [said, complaint] = [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
        if output.status.success() { Ok(said) } else { Err(format!("{command:?}: {said}{complaint}")) }
    }

    /// Makes or replaces a file beside `config`.
    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.directory.path().join(name), text).unwrap();
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            eprintln!("log of a router:\n{}", last_lines(&self.log()));
        }
    }
}

fn command(directory: &TempDir, line: &str) -> Command {
    let mut words = line.split(' ').map(|word| word.replace("DIR", directory.path().to_str().unwrap()));
    let mut command = Command::new(words.next().unwrap());
    command.args(words).stdin(Stdio::null());
    command
}

#[track_caller]
fn spawn(directory: &TempDir, line: &str) -> Child {
    let log = File::create(directory.path().join("log")).unwrap();
    let child = command(directory, line).stdout(log.try_clone().unwrap()).stderr(log).spawn();
    child.unwrap_or_else(|error| panic!("{line}: {error}; is its package installed?"))
}

#[track_caller]
pub fn parse_json(text: &str) -> Value {
    serde_json::from_str(text).unwrap_or_else(|error| panic!("{error}: {text}"))
}

/// The members of a JSON object; none for any other value.
pub fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// The elements of a JSON array; none for any other value.
pub fn elements(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// The scripted route that the routers show as `65000:N 10.N.0.0/16 via 192.0.2.N`, in the VPN 65000:`target`.
pub fn site(number: u8, target: u32) -> Route {
    let next_hop = [0, 0, 0, 0, 0, 0, 0, 0, 192, 0, 2, number];
    vpn(number.into(), &format!("10.{number}.0.0/16")).targets(&[rt(target)]).next_hop(&next_hop)
}

pub const SITE_1: &str = "65000:1 10.1.0.0/16 via 192.0.2.1";
pub const SITE_2: &str = "65000:2 10.2.0.0/16 via 192.0.2.2";
pub const SITE_3: &str = "65000:3 10.3.0.0/16 via 192.0.2.3";
pub const SITE_4: &str = "65000:4 10.4.0.0/16 via 192.0.2.4";
pub const SITE_5: &str = "65000:5 10.5.0.0/16 via 192.0.2.5";
