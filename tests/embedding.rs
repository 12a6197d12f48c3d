//! The library's API, used as another program would.

mod common;

use std::env;
use std::net::TcpListener;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use common::{Pe, Peer, rt, settle, vpn, wait_until};
use tempfile::TempDir;
use vpnrr::{Config, Reflector};

/// `rest` has further keys of the reflector, and then tables.
fn config(directory: &TempDir, listen: &str, rest: &str) -> Config {
    let socket = directory.path().join("vpnrr.sock");
    let top = format!("asn = 65000\nrouter-id = '192.0.2.1'\nlisten = '{listen}'\ncontrol-socket = {socket:?}");
    format!("{top}\nshards = 3\nio-threads = 2\n{rest}").parse().unwrap()
}

fn pes(count: u32) -> String {
    (1..=count)
        .map(|number| format!("[[neighbor]]\naddress = '{}'\npassive = true\n", common::address(number)))
        .collect()
}

fn start(directory: &TempDir, count: u32) -> Reflector {
    Reflector::start(config(directory, "127.0.0.1:0", &pes(count))).unwrap()
}

fn connect(number: u32, reflector: &Reflector) -> Peer {
    let pe = Pe::new(number).connect_to(reflector.listen_addresses()[0]);
    pe.sync();
    pe
}

fn counts(reflector: &Reflector) -> [usize; 3] {
    let counts = reflector.counts();
    [counts.neighbors, counts.established, counts.routes]
}

#[test]
fn it_reflects_counts_and_reloads() {
    let directory = tempfile::tempdir().unwrap();
    let reflector = start(&directory, 3);
    assert_eq!(counts(&reflector), [3, 0, 0]);
    let [a, b] = [1, 2].map(|number| connect(number, &reflector));
    let routes: Vec<_> = (1..=20).map(|rd| vpn(rd, "10.1.0.0/24").targets(&[rt(1)])).collect();
    a.announce(&routes);
    b.wait_table(&routes);
    b.announce(&routes[..1]);
    settle(&[&b, &a]);
    assert_eq!(counts(&reflector), [3, 2, 20]);

    let refusal = reflector.reload(config(&directory, "127.0.0.2:0", "")).unwrap_err();
    assert!(refusal.to_string().starts_with("listen cannot change"), "{refusal}");
    assert_eq!(counts(&reflector), [3, 2, 20]);
    reflector.reload(config(&directory, "127.0.0.1:0", &pes(1))).unwrap();
    assert_eq!(counts(&reflector), [1, 1, 20]);
    drop(a);
    wait_until("the routes have gone", || counts(&reflector) == [1, 0, 0]);
}

#[test]
fn each_way_to_stop_has_its_farewell_and_frees_the_port_and_the_socket() {
    let (directory, listen) = (tempfile::tempdir().unwrap(), format!("127.0.0.1:{}", common::free_port()));
    let stops: [fn(Reflector); 3] = [Reflector::stop, Reflector::stop_for_restart, drop];
    for (stop, farewell) in stops.into_iter().zip([Some((6, 2)), None, Some((6, 2))]) {
        let reflector = Reflector::start(config(&directory, &listen, &pes(1))).unwrap();
        let pe = connect(1, &reflector);
        stop(reflector);
        assert_eq!(pe.wait_closed().map(|notification| notification.cause()), farewell);
        assert!(!directory.path().join("vpnrr.sock").exists());
    }
}

#[test]
fn commands_can_look_at_it_but_only_its_program_reloads_and_stops_it() {
    let directory = tempfile::tempdir().unwrap();
    let _reflector = start(&directory, 1);
    let socket = directory.path().join("vpnrr.sock");
    let run = |words: &[&str]| Command::new(common::VPNRR).args(words).env("VPNRR_SOCKET", &socket).output().unwrap();
    for (command, cause) in [("reload", "not started from a file"), ("stop", "inside another program")] {
        let output = run(&[command]);
        assert!(
            output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
    assert!(String::from_utf8(run(&["show", "neighbors"]).stdout).unwrap().contains("127.0.1.1"));
}

#[test]
fn a_failed_start_names_the_address_and_leaves_nothing_behind() {
    let (directory, taken) = (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let listen = taken.local_addr().unwrap().to_string();
    let error = Reflector::start(config(&directory, &listen, "")).unwrap_err();
    assert!(error.to_string().contains(&listen), "{error}");
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_panic_on_a_thread_of_the_engine_aborts_the_program() {
    if let Some(directory) = env::var_os("VPNRR_PANIC_TEST") {
        rlimit::Resource::CORE.set(0, 0).unwrap();
        // An I/O thread logs the new session, and so runs the program's code.
        let writer = || match std::thread::current().name() {
            Some("io-0") => panic!("a fault of the program"),
            _ => std::io::sink(),
        };
        tracing_subscriber::fmt().with_writer(writer).init();
        connect(1, &start(&tempfile::tempdir_in(directory).unwrap(), 1));
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let mut child = Command::new(env::current_exe().unwrap());
    child.args(["aborts_the_program", "--nocapture"]).env("VPNRR_PANIC_TEST", directory.path());
    let output = child.output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{said}");
    assert!(said.contains("a fault of the program"), "{said}");
}

/// Auto traits are part of the API, and a private field could take them away unnoticed.
const _: () = {
    const fn crosses_threads<T: Send + Sync + 'static>() {}
    crosses_threads::<(Reflector, Config, vpnrr::Counts, vpnrr::Error, vpnrr::ConfigError)>();
};
