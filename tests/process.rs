//! `vpnrr check` and `vpnrr run` as processes: exit codes, signals, the log and the service manager.

mod common;

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener};
use std::os::unix::net::UnixDatagram;
use std::process::{Child, Command, Output, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use common::{PATIENCE, Pe, Peer, VPNRR};
use serde_json::Value;
use tempfile::TempDir;

const CONFIG: &str = r#"asn = 65000
router-id = "192.0.2.1"
listen = "127.0.0.1:0"
control-socket = "vpnrr.sock"
log-format = "json"
log-level = "info"
[[neighbor]]
address = "127.0.1.1"
passive = true
"#;

fn directory_with(config: &str) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("vpnrr.toml"), config).unwrap();
    directory
}

fn run_to_end(arguments: &[&str], config: &str) -> (Option<i32>, String, String) {
    let directory = directory_with(config);
    let Output { status, stdout, stderr } =
        Command::new(VPNRR).args(arguments).args(["--config", "vpnrr.toml"]).current_dir(&directory).output().unwrap();
    (status.code(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// A daemon for which the test is the service manager.
struct Service {
    child: Child,
    directory: TempDir,
    notices: UnixDatagram,
    log: Receiver<String>,
}

impl Service {
    /// Starts with a low soft limit on open files, and gives the address that it listens on.
    fn start() -> (Self, SocketAddr) {
        let directory = directory_with(CONFIG);
        let notices = UnixDatagram::bind(directory.path().join("notify")).unwrap();
        notices.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut child = Command::new("sh")
            .args(["-c", "ulimit -Sn 200 && exec \"$0\" run --config vpnrr.toml", VPNRR])
            .current_dir(&directory)
            .env("NOTIFY_SOCKET", directory.path().join("notify"))
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (lines, log) = mpsc::channel();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        thread::spawn(move || stderr.lines().map_while(Result::ok).try_for_each(|line| lines.send(line)));
        let service = Self { child, directory, notices, log };
        let address = service.logged("ready")["listen"].as_str().unwrap().parse().unwrap();
        service.expect_notice("READY=1");
        (service, address)
    }

    /// The next event whose message begins with `message`.
    fn logged(&self, message: &str) -> Value {
        loop {
            let line = self.log.recv_timeout(PATIENCE).expect(message);
            let event: Value = serde_json::from_str(&line).expect(&line);
            if event["message"].as_str().unwrap().starts_with(message) {
                return event;
            }
        }
    }

    fn expect_notice(&self, state: &str) {
        let mut notice = [0; 256];
        let length = self.notices.recv(&mut notice).expect(state);
        assert_eq!(String::from_utf8_lossy(&notice[..length]).lines().next(), Some(state));
    }

    fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers, and the child has not been waited for, so the id is still its own.
        assert_eq!(unsafe { libc::kill(self.child.id() as i32, signal) }, 0);
    }

    fn reload(&self, config: &str) {
        fs::write(self.directory.path().join("vpnrr.toml"), config).unwrap();
        self.signal(libc::SIGHUP);
        self.expect_notice("RELOADING=1");
        self.expect_notice("READY=1");
    }

    fn stop(mut self, signal: i32) {
        self.signal(signal);
        self.expect_notice("STOPPING=1");
        self.logged("stopping");
        assert_eq!(self.child.wait().unwrap().code(), Some(0));
        assert!(!self.directory.path().join("vpnrr.sock").exists());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn establish(address: SocketAddr) -> Peer {
    let pe = Pe::new(1).connect_to(address);
    pe.sync();
    pe
}

/// The code and subcode of the NOTIFICATION, if one comes before the connection ends.
fn farewell_to(pe: &Peer) -> Option<(u8, u8)> {
    pe.wait_closed().map(|notification| notification.cause())
}

const ADMINISTRATIVE_SHUTDOWN: Option<(u8, u8)> = Some((6, 2));

#[test]
fn check_gives_its_verdict_as_text_and_as_json() {
    let (code, out, _) = run_to_end(&["check"], CONFIG);
    assert_eq!((code, out.as_str()), (Some(0), "vpnrr.toml is valid: AS 65000, 1 neighbour, 0 ranges\n"));
    let verdict = |config| serde_json::from_str::<Value>(&run_to_end(&["check", "--json"], config).1).unwrap();
    assert_eq!(verdict(CONFIG)["settings"]["neighbor"][0]["hold-time"], 90);
    assert_eq!(verdict("asn = 1\nrouter = 2")["line"], 2);
}

#[test]
fn a_bad_file_exits_with_2_and_names_its_line() {
    for arguments in [&["check"][..], &["check", "--json"], &["run"]] {
        let (code, _, error) = run_to_end(arguments, &format!("{CONFIG}holdtime = 9"));
        assert_eq!(code, Some(2));
        assert_eq!(error, "vpnrr: vpnrr.toml, line 10: unknown key \"holdtime\": did you mean hold-time?\n");
    }
}

#[test]
fn a_missing_file_exits_with_2_and_is_named() {
    let directory = tempfile::tempdir().unwrap();
    for command in ["check", "run"] {
        let output = Command::new(VPNRR).args([command, "-c", "absent.toml"]).current_dir(&directory).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(output.stderr.starts_with(b"vpnrr: absent.toml: cannot read the file"), "{output:?}");
    }
}

#[test]
fn a_taken_port_exits_with_1_and_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let (code, _, error) = run_to_end(&["run"], &CONFIG.replace("127.0.0.1:0", &address));
    assert_eq!(code, Some(1));
    assert!(error.contains(&address), "{error}");
}

#[test]
fn each_stop_signal_has_its_farewell() {
    for (signal, farewell) in
        [(libc::SIGTERM, ADMINISTRATIVE_SHUTDOWN), (libc::SIGINT, ADMINISTRATIVE_SHUTDOWN), (libc::SIGUSR2, None)]
    {
        let (service, address) = Service::start();
        let pe = establish(address);
        service.stop(signal);
        assert_eq!(farewell_to(&pe), farewell, "signal {signal}");
    }
}

#[test]
fn the_soft_limit_on_open_files_is_raised_to_the_hard_one() {
    let (service, _) = Service::start();
    let limits = fs::read_to_string(format!("/proc/{}/limits", service.child.id())).unwrap();
    let line = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    let soft_and_hard: Vec<_> = line.split_whitespace().collect();
    assert_eq!(soft_and_hard[0], soft_and_hard[1]);
}

#[test]
fn a_refused_reload_says_why_and_changes_nothing() {
    let (service, address) = Service::start();
    let pe = establish(address);
    // Each of these files would also remove the neighbour and silence the log, if any of it applied.
    let other = CONFIG.replace("127.0.1.1", "127.0.1.2").replace("info", "error");
    for (config, cause) in [
        (format!("{other}holdtime = 9"), "line 10"),
        (other.replace("65000", "65001"), "asn"),
        (other.replace("192.0.2.1", "192.0.2.2"), "router-id"),
        (format!("cluster-id = 7\n{other}"), "cluster-id"),
        (other.replace("127.0.0.1:0", "127.0.0.2:0"), "listen"),
        (format!("shards = 255\n{other}"), "shards"),
        (format!("io-threads = 255\n{other}"), "io-threads"),
        (other.replace("vpnrr.sock", "other.sock"), "control-socket"),
        (other.replace("json", "text"), "log-format"),
        (format!("metrics-listen = '127.0.0.1:0'\n{other}"), "metrics-listen"),
    ] {
        service.reload(&config);
        let event = service.logged("the reload was refused");
        assert!(event["cause"].as_str().unwrap().contains(cause), "{event}");
    }
    service.stop(libc::SIGTERM);
    assert_eq!(farewell_to(&pe), ADMINISTRATIVE_SHUTDOWN);
}

#[test]
fn a_reload_applies_the_neighbors_and_the_log_level() {
    let (service, address) = Service::start();
    let pe = establish(address);
    service.reload(&format!("{CONFIG}[[neighbor]]\naddress = '127.0.1.3'\npassive = true"));
    let event = service.logged("reloaded");
    assert_eq!(["added", "removed", "changed", "unchanged"].map(|count| &event[count]), [1, 0, 0, 1]);
    service.reload(&CONFIG.replace("127.0.1.1", "127.0.1.2").replace("info", "error"));
    assert_eq!(farewell_to(&pe), Some((6, 3)), "peer de-configured");
    service.reload("");
    // At this level the refusal is logged, and the reload before it was not.
    let mut lines = std::iter::from_fn(|| service.log.recv_timeout(PATIENCE).ok());
    assert!(lines.find(|line| line.contains("reload")).unwrap().contains("refused"));
}

/// One reload for each key, against the table of docs/operations.md.
#[test]
fn the_manual_says_which_keys_reset_a_session() {
    let manual = include_str!("../docs/operations.md");
    let row = manual.lines().find(|line| line.starts_with("| resets that session")).unwrap();
    let (service, address) = Service::start();
    for line in [
        "add-path = 'all'",
        "aigp = false",
        "allow-own-as = 1",
        "client = false",
        "connect-retry = 7",
        "cp-orf-match = 'longest'",
        "description = 'pe1'",
        "enhanced-refresh = false",
        "extended-messages = false",
        "families = ['vpnv4', 'vpnv6', 'evpn']",
        "graceful-restart = false",
        "hold-time = 30",
        "legacy-rtc = 'off'",
        "local-address = '127.0.0.1'",
        "long-lived-stale-time = 9",
        "max-memberships = 9",
        "max-routes = 9",
        "md5-secret = 'key'",
        "orf = 'rd'",
        "orf-wait = 9",
        "port = 1179",
        "restart-time = 9",
        "route-targets = '65000:1'",
        "rtc-request = 'needed'",
        "rtc-wait = 9",
        "send-hold-time = 999",
        "stale-time = 9",
        "ttl-security = 255",
    ] {
        let pe = establish(address);
        service.reload(&format!("{CONFIG}{line}"));
        if row.contains(&format!("`{}`", line.split(' ').next().unwrap())) {
            assert_eq!(farewell_to(&pe), Some((6, 6)), "{line}");
        } else {
            pe.sync();
        }
        drop(pe);
        service.logged("down");
        service.reload(CONFIG);
    }
}
