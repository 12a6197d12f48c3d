//! The new program applies the configuration file.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};

use crate::common::namespace::isolated;
use crate::common::*;
use crate::{Pair, config, refusal};

#[test]
fn the_keys_that_a_reload_refuses_take_effect() {
    let (config, metrics) = (config(), free_port());
    let daemon = config.start();
    let (pair, elsewhere) = (Pair::connect(&daemon), SocketAddr::new(own_address(config.port, 1), config.port));
    let lines = [
        format!("listen = ['{elsewhere}']"),
        format!("metrics-listen = '127.0.0.1:{metrics}'"),
        "control-socket = 'other.sock'".to_owned(),
        "log-format = 'json'".to_owned(),
    ];
    daemon.write_config(&lines.iter().fold(config, |config, line| config.set(line)).text());
    assert!(refusal(&daemon, &["reload"]).1.contains("vpnrr upgrade"));
    daemon.run(&["upgrade"]);
    pair.assert_undisturbed();
    Pe::new(3).connect_to(elsewhere).sync();
    wait_until("the old address is closed", || TcpStream::connect(daemon.address()).is_err());
    let (_, text) = http(TcpStream::connect(("127.0.0.1", metrics)).unwrap(), "GET /metrics", "");
    assert!(text.contains("\nvpnrr_upgrades_total 1"), "{text}");
    assert_eq!(http(UnixStream::connect(daemon.path("other.sock")).unwrap(), "GET /health", "").0, 200);
    assert!(!daemon.socket().exists());
    serde_json::from_str::<Value>(&daemon.wait_log(&["127.0.1.3", "established"])).unwrap();
}

#[test]
#[ignore = "needs root, for a network namespace"]
fn a_wildcard_takes_the_place_of_an_address_on_its_port() {
    isolated(|| {
        let config = config().pe(4, "bfd = true");
        let daemon = config.start();
        let pair = Pair::connect(&daemon);
        for listen in ["0.0.0.0", "127.0.0.1"] {
            let config = config.clone().set(&format!("metrics-listen = '{listen}:9179'"));
            daemon.write_config(&config.clone().set(&format!("listen = ['{listen}:{}']", config.port)).text());
            daemon.run(&["upgrade"]);
            pair.assert_undisturbed();
            Pe::new(3).connect(&daemon).sync();
            assert_eq!(http(TcpStream::connect("127.0.0.1:9179").unwrap(), "GET /health", "").0, 200);
        }
    });
}

#[test]
fn other_changes_apply_as_in_a_reload_from_the_files_as_they_were() {
    let policy = "[prefix-set.barred]\nfile = 'barred.txt'\n[[policy.in]]\nmatch = { prefix-set = 'barred' }\nthen = 'reject'\n\
                  [[policy.in]]\nthen = 'accept'";
    let daemon = config().start();
    let config = config().set(&format!("listen = ['{}']", daemon.address())).table(policy).pe(1, "import = 'in'");
    fs::write(daemon.path("barred.txt"), "10.77.0.0/16\n").unwrap();
    daemon.reload(&config);
    daemon.run(&["log-level", "debug"]);
    let (pair, third) = (Pair::connect(&daemon), Pe::new(3).connect(&daemon));
    fs::write(daemon.path("barred.txt"), "10.1.0.0/24\n").unwrap();
    daemon.write_config(&config.pe(3, "hold-time = 30").pe(4, "").text());
    let reload = daemon.json(&["upgrade"])["reload"].take();
    assert_eq!([&reload["added"], &reload["changed"], &reload["unchanged"]], [1, 2, 1]);
    assert_eq!(reload["resets"], json!([{ "neighbor": "127.0.1.3", "causes": ["hold-time"] }]));
    assert_eq!(third.wait_notification().cause(), (6, 6));
    pair.b.wait_table([]);
    assert_eq!(daemon.run(&["log-level"]), "debug\n");
}
