//! The built binary as a child process.

use std::env;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::unix::net::UnixStream;
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::thread;

use serde_json::Value;
use tempfile::TempDir;

use super::{PATIENCE, address, free_port, wait_for};

pub const VPNRR: &str = env!("CARGO_BIN_EXE_vpnrr");
pub const ASN: u32 = 65000;
pub const ROUTER_ID: [u8; 4] = [198, 18, 0, 1];
const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// What a [`Daemon`] runs: the built binary, or the one that the environment variable `VPNRR_BINARY` names.
fn binary() -> PathBuf {
    env::var_os("VPNRR_BINARY").map_or(VPNRR.into(), |other| path::absolute(other).unwrap())
}

/// A configuration file, with three shards and a free port of 127.0.0.1.
#[derive(Clone)]
pub struct Config {
    pub port: u16,
    ip: IpAddr,
    keys: Vec<String>,
    neighbors: Vec<(String, String)>,
    tables: String,
}

impl Config {
    pub fn new() -> Self {
        let port = free_port();
        Self { port, ip: LOOPBACK, keys: Vec::new(), neighbors: Vec::new(), tables: String::new() }
            .set(&format!("asn = {ASN}"))
            .set("router-id = '198.18.0.1'")
            .set(&format!("listen = ['127.0.0.1:{port}']"))
            .set("control-socket = 'vpnrr.sock'")
            .set("shards = 3")
            .set("io-threads = 2")
    }

    /// Sets or replaces one `key = value` of the reflector.
    pub fn set(mut self, line: &str) -> Self {
        self.keys.retain(|old| old.split('=').next() != line.split('=').next());
        self.keys.push(line.to_owned());
        self
    }

    /// In place of 127.0.0.1.
    pub fn listen_on(self, ip: IpAddr) -> Self {
        let line = format!("listen = ['{}']", SocketAddr::new(ip, self.port));
        Self { ip, ..self }.set(&line)
    }

    /// Sets or replaces a `[[neighbor]]`. `keys` are its further lines.
    pub fn neighbor(self, address: impl Display, keys: &str) -> Self {
        let mut config = self.without(&address);
        config.neighbors.push((address.to_string(), keys.to_owned()));
        config
    }

    pub fn without(mut self, address: impl Display) -> Self {
        let address = address.to_string();
        self.neighbors.retain(|(old, _)| *old != address);
        self
    }

    /// The passive neighbour that `Pe::new(number)` connects as.
    pub fn pe(self, number: u32, keys: &str) -> Self {
        self.neighbor(address(number), &format!("passive = true\n{keys}"))
    }

    pub fn pes(self, numbers: impl IntoIterator<Item = u32>, keys: &str) -> Self {
        numbers.into_iter().fold(self, |config, number| config.pe(number, keys))
    }

    /// A range that admits every PE without an entry of its own, as a [`Crowd`](super::Crowd) needs.
    pub fn any_pe(self) -> Self {
        self.neighbor("127.0.0.0/16", "")
    }

    /// Adds any other table, such as `[group.NAME]` or `[[bmp]]`.
    pub fn table(mut self, text: &str) -> Self {
        self.tables += &format!("\n{text}\n");
        self
    }

    pub fn text(&self) -> String {
        let neighbor = |(address, keys): &(String, String)| format!("\n[[neighbor]]\naddress = '{address}'\n{keys}\n");
        format!("{}\n{}{}", self.keys.join("\n"), self.tables, self.neighbors.iter().map(neighbor).collect::<String>())
    }

    pub fn start(&self) -> Daemon {
        let mut daemon = Daemon::start(&self.text(), self.port);
        daemon.ip = self.ip;
        daemon
    }
}

/// `vpnrr run` in a temporary directory. Dropping it kills the process, and prints its log if the test is failing.
pub struct Daemon {
    pub port: u16,
    ip: IpAddr,
    child: Child,
    directory: TempDir,
}

impl Daemon {
    /// `config` must listen on `port` of 127.0.0.1, and have `vpnrr.sock` as its control socket.
    pub fn start(config: &str, port: u16) -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("vpnrr.toml"), config).unwrap();
        let mut daemon = Self { port, ip: LOOPBACK, child: spawn(directory.path()), directory };
        daemon.wait_ready();
        daemon
    }

    /// Starts a new process with a new log, after killing the old one if it still runs.
    pub fn restart(&mut self) {
        self.kill();
        self.child = spawn(self.directory.path());
        self.wait_ready();
    }

    fn wait_ready(&mut self) {
        wait_for(|| {
            assert_eq!(self.child.try_wait().unwrap(), None, "the daemon did not start");
            self.log().contains("ready").then_some(()).ok_or_else(|| "the daemon is not ready".to_owned())
        });
    }

    pub fn address(&self) -> SocketAddr {
        SocketAddr::new(self.ip, self.port)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.path("vpnrr.sock")
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path("log")).unwrap_or_default()).into_owned()
    }

    /// The lines of the log that hold all these words, in any case.
    pub fn log_lines(&self, words: &[&str]) -> Vec<String> {
        let matches = |line: &&str| words.iter().all(|word| line.to_lowercase().contains(&word.to_lowercase()));
        self.log().lines().filter(matches).map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn wait_log(&self, words: &[&str]) -> String {
        wait_for(|| self.log_lines(words).pop().ok_or_else(|| format!("no line of the log has {words:?}")))
    }

    /// `vpnrr ARGUMENTS --socket PATH`, in the daemon's directory.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(binary());
        command.args(arguments).arg("--socket").arg(self.socket()).current_dir(&self.directory);
        command
    }

    pub fn output(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// What a command that must succeed prints.
    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> String {
        let output = self.output(arguments);
        assert!(output.status.success(), "vpnrr {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> Value {
        let text = self.run(&[arguments, &["--json"]].concat());
        serde_json::from_str(&text).unwrap_or_else(|error| panic!("{error}: {text}"))
    }

    /// The JSON at `path` of the API.
    pub fn query(&self, path: &str) -> Value {
        query(&self.socket(), path)
    }

    /// Waits until the view of the daemon's first BFD session has every member of the object `expected`.
    #[track_caller]
    pub fn wait_bfd(&self, expected: Value) {
        wait_for(|| {
            let view = self.query("/v1/bfd")[0].take();
            let has_all = expected.as_object().unwrap().iter().all(|(key, value)| view.get(key) == Some(value));
            if has_all { Ok(()) } else { Err(format!("{expected} in {view}")) }
        });
    }

    pub fn write_config(&self, text: &str) {
        fs::write(self.path("vpnrr.toml"), text).unwrap();
    }

    /// Puts `config` into effect by SIGHUP, and returns once the log says so.
    #[track_caller]
    pub fn reload(&self, config: &Config) {
        let before = self.log_lines(&["reloaded"]).len();
        self.write_config(&config.text());
        self.signal(libc::SIGHUP);
        super::wait_until("the reload is logged", || self.log_lines(&["reloaded"]).len() > before);
    }

    /// Must not be called once the process has been waited for.
    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers.
        assert_eq!(unsafe { libc::kill(self.pid() as i32, signal) }, 0);
    }

    pub fn stop(&mut self, signal: i32) -> ExitStatus {
        self.signal(signal);
        wait_for(|| self.child.try_wait().unwrap().ok_or_else(|| "the daemon still runs".to_owned()))
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Resident memory in bytes.
    pub fn rss(&self) -> u64 {
        self.status_kib("VmRSS:") * 1024
    }

    pub fn peak_rss(&self) -> u64 {
        self.status_kib("VmHWM:") * 1024
    }

    fn status_kib(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let value = status.lines().find_map(|line| line.strip_prefix(field)).expect("the daemon runs");
        value.trim().trim_end_matches(" kB").parse().unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            eprintln!("log of the daemon on port {}:\n{}", self.port, last_lines(&self.log()));
        }
    }
}

/// One request, and the status and body of its answer. HTTP/1.0 keeps the body in one piece.
pub fn http(mut stream: impl Read + Write, request: &str, body: &str) -> (u16, String) {
    let head = format!("{request} HTTP/1.0\r\nContent-Type: application/json\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap();
    let answer = String::from_utf8_lossy(&answer);
    (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.to_owned())
}

/// The JSON at `path` of a control socket, without the cost of a process.
pub(super) fn query(socket: &Path, path: &str) -> Value {
    let stream = UnixStream::connect(socket).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let (status, body) = http(stream, &format!("GET {path}"), "");
    assert_eq!(status, 200, "{path}: {body}");
    serde_json::from_str(&body).unwrap()
}

/// As much of a log as a failing test prints.
pub fn last_lines(log: &str) -> String {
    let lines: Vec<_> = log.lines().collect();
    lines[lines.len().saturating_sub(40)..].join("\n")
}

/// Every daemon starts with the usual soft limit of 1,024 open files.
fn spawn(directory: &Path) -> Child {
    Command::new("sh")
        .args(["-c", "ulimit -Sn 1024 && exec \"$0\" run --config vpnrr.toml"])
        .arg(binary())
        .current_dir(directory)
        .env_remove("NOTIFY_SOCKET")
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(File::create(directory.join("log")).unwrap())
        .spawn()
        .unwrap()
}
