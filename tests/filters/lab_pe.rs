//! `vpnrr pe` as a child process.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::thread;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{ASN, VPNRR, address, wait_for, wait_until};

/// The VRF of PE `pe` in VPN `vpn`, with RT 65000:`vpn` and the RD of [`site`]. `rest` holds its further lines.
pub fn vrf(pe: u32, vpn: u32, rest: &str) -> String {
    let rd = site(pe, vpn);
    format!("[[vrf]]\nname = 'vpn{vpn}'\nrd = '65000:{rd}'\nexport = '65000:{vpn}'\n{rest}\n")
}

/// A VRF that imports its VPN and has one route.
pub fn member(pe: u32, vpn: u32) -> String {
    vrf(pe, vpn, &format!("import = '65000:{vpn}'\nroutes = '10.{pe}.0.0/24'"))
}

/// The number in the RD of a PE's VRF.
pub fn site(pe: u32, vpn: u32) -> u32 {
    pe * 100_000 + vpn
}

/// A PE's file, up to its VRFs.
pub fn head(number: u32, asn: u32, reflectors: &[SocketAddr], keys: &str) -> String {
    let reflectors: String = reflectors.iter().map(|it| format!("[[reflector]]\naddress = '{it}'\n")).collect();
    let source = address(number);
    format!("asn = {asn}\nrouter-id = '10.0.0.{number}'\nlocal-address = '{source}'\nconnect-retry = '100ms'\n{keys}\n")
        + &reflectors
}

#[track_caller]
pub fn wait_eq<T: PartialEq + Debug>(what: &str, expected: T, mut look: impl FnMut() -> T) {
    wait_for(|| match look() {
        seen if seen == expected => Ok(()),
        seen => Err(format!("{what}: {seen:?}, and not {expected:?}")),
    });
}

/// Dropping it kills the process, and prints its log if the test is failing.
pub struct LabPe {
    head: String,
    child: Child,
    directory: TempDir,
}

impl LabPe {
    pub fn start(number: u32, reflectors: &[SocketAddr], keys: &str, vrfs: &str) -> Self {
        Self::with_head(&head(number, ASN, reflectors, keys), vrfs)
    }

    pub fn with_head(head: &str, vrfs: &str) -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("pe.toml"), format!("{head}{vrfs}")).unwrap();
        let child = (Command::new(VPNRR).args(["pe", "--config", "pe.toml"]).current_dir(&directory))
            .stdin(Stdio::null())
            .stderr(File::create(directory.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        let mut pe = Self { head: head.to_owned(), child, directory };
        wait_until("the PE is ready", || {
            assert_eq!(pe.child.try_wait().unwrap(), None, "the PE did not start");
            pe.log().contains("ready")
        });
        pe
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// `vpnrr pe ARGUMENTS`, in the PE's directory.
    pub fn output(&self, arguments: &str) -> Output {
        Command::new(VPNRR).arg("pe").args(arguments.split(' ')).current_dir(&self.directory).output().unwrap()
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        let output = self.output(arguments);
        assert!(output.status.success(), "vpnrr pe {arguments}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn list(&self, arguments: &str) -> Vec<Value> {
        serde_json::from_str(&self.run(&format!("{arguments} --json"))).unwrap()
    }

    pub fn write_vrfs(&self, vrfs: &str) {
        fs::write(self.path("pe.toml"), format!("{}{vrfs}", self.head)).unwrap();
    }

    pub fn set_vrfs(&self, vrfs: &str) {
        self.write_vrfs(vrfs);
        self.run("reload");
    }

    /// The [`site`]s whose routes it has been sent, by any reflector.
    pub fn sites(&self) -> BTreeSet<u32> {
        let number = |route: &Value| route["rd"].as_str().unwrap().rsplit(':').next().unwrap().parse().unwrap();
        self.list("show routes").iter().map(number).collect()
    }

    /// One field of each session.
    pub fn sessions(&self, field: &str) -> Vec<Value> {
        self.list("show reflectors").iter().map(|session| session[field].clone()).collect()
    }

    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0);
    }

    pub fn stop(&mut self) -> ExitStatus {
        self.signal(libc::SIGTERM);
        wait_for(|| self.child.try_wait().unwrap().ok_or_else(|| "the PE still runs".to_owned()))
    }
}

impl Drop for LabPe {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("log of the PE with {}:\n{}", self.head.lines().nth(1).unwrap_or_default(), self.log());
        }
    }
}
