//! An upgrade that fails changes nothing.

use std::net::TcpListener;
use std::process::Child;

use crate::common::*;
use crate::{Pair, config, refusal, upgrades};

#[track_caller]
fn complaint(command: Child) -> String {
    let output = command.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

/// Stops the new process after each record in turn, until it has needed no more. The last is the `Progress`.
fn fail_at_each_stage(timeout: &str, fail: impl Fn(Child, i32)) {
    let daemon = config().start();
    let pair = Pair::connect(&daemon);
    for records in 1.. {
        let (mut command, stopped) = daemon.upgrade_until(records, timeout);
        let Some(pid) = stopped else {
            assert!(command.wait().unwrap().success());
            assert!(records > 8, "there were only {records} stages");
            break;
        };
        fail(command, pid);
        assert_eq!((upgrades(&daemon), process_state(pid)), (0, None));
        pair.assert_undisturbed();
    }
    assert_eq!(upgrades(&daemon), 1);
    pair.assert_undisturbed();
}

#[test]
fn the_old_program_carries_on_if_the_new_one_is_killed_at_any_stage() {
    fail_at_each_stage("60", |command, pid| {
        send_signal(pid, libc::SIGKILL);
        let complaint = complaint(command);
        assert!(complaint.contains("nothing has changed") && complaint.contains("SIGKILL"), "{complaint}");
    });
}

#[test]
fn the_old_program_carries_on_if_the_new_one_hangs_at_any_stage() {
    fail_at_each_stage("2", |command, _| {
        let complaint = complaint(command);
        assert!(complaint.contains("did not answer"), "{complaint}");
    });
}

#[test]
fn a_pause_outlasts_the_hold_time_and_loses_no_connection_or_route() {
    let daemon = config().start();
    let (pair, late) = (Pair::connect(&daemon), vpn(30, "10.3.0.0/24"));
    let (command, stopped) = daemon.upgrade_until(3, "60");
    pair.a.announce([&late]);
    let newcomer = Pe::new(3).dial(&daemon);
    let keepalives = pair.b.heard(|heard| heard.keepalives);
    pair.b.wait("more KEEPALIVEs than one hold time has", |heard| heard.keepalives > keepalives + 4);
    assert!(!pair.b.holds(&late));
    for arguments in
        [&["reload"][..], &["neighbor", "reset", "127.0.1.1"], &["log-level", "debug"], &["upgrade"], &["stop"]]
    {
        assert!(refusal(&daemon, arguments).1.contains("under way"), "{arguments:?}");
    }
    assert_eq!(daemon.query("/health")["healthy"], true);
    send_signal(stopped.unwrap(), libc::SIGCONT);
    assert!(command.wait_with_output().unwrap().status.success());
    newcomer.establish().unwrap().wait_route(&late);
    pair.b.wait_route(&late);
}

#[test]
fn a_program_that_is_no_successor_is_named_as_such() {
    let daemon = config().start();
    let pair = Pair::connect(&daemon);
    for (script, cause) in [
        ("exit 2", "exit status: 2"),
        ("exec sleep 60", "did not answer for 2s"),
        ("echo hello, world >&0; exec sleep 60", "did not answer"),
        ("printf '\\7\\0\\0\\0\\0' >&0; exec sleep 60", "does not answer as vpnrr does"),
        (&format!("{VPNRR} \"$@\"; true"), "must end in `exec`"),
    ] {
        let binary = daemon.script("other", script);
        let (status, complaint) =
            refusal(&daemon, &["upgrade", "--timeout", "2", "--binary", binary.to_str().unwrap()]);
        assert!(status == 1 && complaint.contains(cause), "{script}: {complaint}");
    }
    assert!(refusal(&daemon, &["upgrade", "--binary", "absent"]).1.contains("cannot start"));
    assert_eq!(refusal(&daemon, &["upgrade", "--timeout", "0"]).0, 2);
    pair.assert_undisturbed();
}

#[test]
fn a_file_that_the_new_program_refuses_changes_nothing() {
    let config = config();
    let daemon = config.start();
    let (pair, taken) = (Pair::connect(&daemon), TcpListener::bind("127.0.0.1:0").unwrap());
    let taken = taken.local_addr().unwrap();
    for (line, cause) in [
        ("holdtime = 3".to_owned(), "unknown key"),
        ("asn = 1".to_owned(), "asn cannot change"),
        ("router-id = '1.1.1.1'".to_owned(), "router-id cannot change"),
        (format!("listen = '{taken}'"), "cannot listen"),
        (format!("metrics-listen = '{taken}'"), "cannot listen"),
        ("control-socket = 'absent/too/vpnrr.sock'".to_owned(), "cannot make the control socket"),
    ] {
        daemon.write_config(&config.clone().without(address(1)).set(&line).text());
        let (_, complaint) = refusal(&daemon, &["upgrade"]);
        assert!(complaint.contains(cause), "{line}: {complaint}");
        pair.assert_undisturbed();
    }
    Pe::new(3).connect(&daemon).sync();
}
