//! Whoever has started the reflector still has it after an upgrade.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::thread;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;
use crate::{Pair, config};

fn pid_after_upgrade(daemon: &Daemon) -> i32 {
    daemon.json(&["upgrade"])["pid"].as_i64().unwrap() as i32
}

fn wait_gone(pid: i32) {
    wait_until("the process has ended", || process_state(pid).is_none_or(|state| state == 'Z'));
}

#[test]
fn the_first_process_passes_signals_on_and_ends_with_the_last() {
    let config = config();
    let mut daemon = config.start();
    let pair = Pair::connect(&daemon);
    let [second, third] = [(); 2].map(|()| pid_after_upgrade(&daemon));
    wait_until("the second is reaped", || process_state(second).is_none());
    assert_eq!(fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap().count(), 1);
    daemon.reload(&config.pe(4, ""));
    pair.assert_undisturbed();
    assert_eq!(daemon.stop(libc::SIGTERM).code(), Some(0));
    assert_eq!((pair.a.wait_notification().cause(), process_state(third)), ((6, 2), None));
    assert!(!daemon.socket().exists());
}

#[test]
fn killing_either_process_ends_both() {
    let mut daemon = config().start();
    send_signal(pid_after_upgrade(&daemon), libc::SIGKILL);
    assert_eq!(daemon.stop(0).code(), Some(128 + libc::SIGKILL));

    let mut daemon = config().start();
    let (pe, pid) = (Pe::new(1).connect(&daemon), pid_after_upgrade(&daemon));
    daemon.kill();
    assert_eq!(pe.wait_closed(), None);
    wait_gone(pid);
}

#[test]
fn a_stop_during_an_upgrade_waits_for_it_and_reaches_whoever_has_the_sessions() {
    for outcome in [libc::SIGCONT, libc::SIGKILL] {
        let mut daemon = config().start();
        let pair = Pair::connect(&daemon);
        let (mut command, stopped) = daemon.upgrade_until(3, "60");
        daemon.signal(libc::SIGTERM);
        send_signal(stopped.unwrap(), outcome);
        assert_eq!(command.wait().unwrap().success(), outcome == libc::SIGCONT);
        assert_eq!(pair.b.wait_notification().cause(), (6, 2));
        assert_eq!(daemon.stop(0).code(), Some(0));
    }
}

#[test]
fn a_stop_right_after_an_upgrade_is_not_lost() {
    for round in 0..40 {
        let mut daemon = config().start();
        for _ in 0..=round % 2 {
            let socket = UnixStream::connect(daemon.socket()).unwrap();
            assert_eq!(http(socket, "POST /v1/upgrade", "{}").0, 200);
        }
        assert_eq!(daemon.stop(libc::SIGTERM).code(), Some(0));
    }
}

/// A reflector that some shell line starts, from the link `vpnrr` in its directory.
struct Started {
    child: Child,
    directory: TempDir,
    config: Config,
}

impl Started {
    fn new(directory: TempDir, line: &str) -> Self {
        let config = config();
        fs::write(directory.path().join("vpnrr.toml"), config.text()).unwrap();
        symlink(VPNRR, directory.path().join("vpnrr")).unwrap();
        let line = format!("{line} ./vpnrr run --config vpnrr.toml");
        let child =
            Command::new("sh").args(["-c", &line]).current_dir(&directory).stderr(Stdio::null()).spawn().unwrap();
        let started = Self { child, directory, config };
        wait_until("it answers", || started.command("log-level").output().unwrap().status.success());
        started
    }

    fn command(&self, name: &str) -> Command {
        let mut command = Command::new(VPNRR);
        command.args([name, "--json", "--socket", "vpnrr.sock"]).current_dir(&self.directory);
        command
    }

    fn upgrade(&self) -> i32 {
        let answer: Value = serde_json::from_slice(&self.command("upgrade").output().unwrap().stdout).unwrap();
        answer["pid"].as_i64().unwrap() as i32
    }

    fn connect(&self) -> Peer {
        Pe::new(1).connect_to(([127, 0, 0, 1], self.config.port).into())
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        let _ = self.command("stop").output();
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn the_installed_program_is_what_the_first_path_leads_to_now() {
    let started = Started::new(tempfile::tempdir().unwrap(), "exec");
    started.upgrade();
    let link = started.directory.path().join("vpnrr");
    fs::remove_file(&link).unwrap();
    symlink("/bin/false", &link).unwrap();
    let complaint = String::from_utf8(started.command("upgrade").output().unwrap().stderr).unwrap();
    assert!(complaint.contains("exit status: 1"), "{complaint}");
}

#[test]
fn systemd_is_told_of_each_new_process_and_its_watchdog_is_fed_by_that() {
    let directory = tempfile::tempdir().unwrap();
    let notices = UnixDatagram::bind(directory.path().join("notify")).unwrap();
    notices.set_read_timeout(Some(PATIENCE)).unwrap();
    let await_notice = |wanted: &str| {
        let next = || {
            let mut notice = [0; 256];
            let length = notices.recv(&mut notice).expect(wanted);
            String::from_utf8_lossy(&notice[..length]).trim().to_owned()
        };
        assert!(std::iter::repeat_with(next).take(200).any(|notice| notice == wanted), "no {wanted}");
    };
    let environment = "NOTIFY_SOCKET=$PWD/notify SYSTEMD_EXEC_PID=$$ WATCHDOG_PID=$$ WATCHDOG_USEC=2000000 exec";
    let mut started = Started::new(directory, environment);
    let pe = started.connect();
    await_notice("WATCHDOG=1");
    let second = started.upgrade();
    await_notice(&format!("MAINPID={second}"));
    assert!(started.child.wait().unwrap().success());
    let third = started.upgrade();
    await_notice(&format!("MAINPID={third}"));
    wait_gone(second);
    for _ in 0..3 {
        await_notice("WATCHDOG=1");
    }
    pe.sync();
}

#[test]
#[ignore = "needs root, for a namespace of process ids"]
fn process_1_of_a_container_stays() {
    let mut started = Started::new(tempfile::tempdir().unwrap(), "exec unshare --pid --fork --kill-child");
    let pe = started.connect();
    assert!(started.upgrade() > 1 && started.upgrade() > 1);
    pe.sync();
    let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", started.child.id())).unwrap();
    send_signal(children.trim().parse().unwrap(), libc::SIGTERM);
    assert_eq!(pe.wait_notification().cause(), (6, 2));
    assert!(started.child.wait().unwrap().success());
}

#[test]
#[ignore = "needs root, to be another user"]
fn a_member_of_the_group_may_upgrade_and_may_not_name_a_binary() {
    const NOBODY: u32 = 65534;
    let daemon = config().start();
    fs::set_permissions(daemon.path(""), Permissions::from_mode(0o755)).unwrap();
    // The built one may lie where only root can go.
    assert!(Command::new("cp").arg(VPNRR).arg(daemon.path("client")).status().unwrap().success());
    let upgrade = |arguments: &[&str]| {
        let mut command = Command::new(daemon.path("client"));
        command.args(["upgrade", "--socket"]).arg(daemon.socket()).args(arguments).uid(NOBODY).gid(0).output().unwrap()
    };
    let complaint = String::from_utf8(upgrade(&["--binary", VPNRR]).stderr).unwrap();
    assert!(complaint.contains("only root"), "{complaint}");
    assert!(upgrade(&[]).status.success());
}

#[test]
fn a_release_without_upgrade_has_an_exit_status_of_its_own() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("vpnrr.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    let answer = thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        assert!(std::io::Read::read(&mut stream, &mut [0; 4096]).unwrap() > 0);
        stream.write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n").unwrap();
        stream
    });
    assert_eq!(Command::new(VPNRR).args(["upgrade", "--socket"]).arg(socket).output().unwrap().status.code(), Some(4));
    answer.join().unwrap();
}
