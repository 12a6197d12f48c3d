//! Forms of commands that operators bring from routers and other daemons.

use std::process::Command;

use serde_json::{Value, json};

use crate::scene::*;

fn scene() -> (Daemon, [Peer; 2]) {
    let config = Config::new().pe(1, "description = 'Oslo/1'").pe(2, "description = 'bergen'\nmd5-secret = 'hush'");
    let daemon = config.pes(3..=4, "description = 'spare'").start();
    let peers = [Pe::new(1).connect(&daemon), Pe::new(2).md5("hush").rtc().connect(&daemon).wanting(&[rt(1), rt(3)])];
    let vxlan = [0x03, 0x0c, 0, 0, 0, 0, 0, 8];
    peers[0].announce(&[
        vpn(1, "10.1.0.0/16").targets(&[rt(1)]),
        vpn(1, "10.1.0.0/24").targets(&[rt(1)]),
        vpn(2, "10.1.0.0/24").targets(&[rt(2)]),
        vpn(3, "0.0.0.0/0").targets(&[rt(3)]),
        vpn(3, "10.0.0.0/8").targets(&[rt(2)]),
        mac_route(1, MAC, &[]).targets(&[rt(1), vxlan]),
    ]);
    settle(&[&peers[0], &peers[1]]);
    (daemon, peers)
}

#[test]
fn other_forms_give_the_answers_of_the_released_ones() {
    let (daemon, _peers) = scene();
    for (habit, released) in [
        ("sh ro 10.1.0.0/24 --count", "show routes --prefix 10.1.0.0/24 --count"),
        ("show routes 10.1.0.5 --count", "show routes --covering 10.1.0.5 --count"),
        ("show routes 65000:2:10.1.0.0/24", "show routes --rd 65000:2 --prefix 10.1.0.0/24"),
        ("show routes 65000:3 --count", "show routes --rd 65000:3 --count"),
        ("show routes 02:00:00:00:00:01", "show routes --mac 02:00:00:00:00:01"),
        ("show routes --sent-to BERGEN --count", "show routes --sent-to 127.0.1.2 --count"),
        ("show bgp filters bergen", "show filters 127.0.1.2"),
        ("expl -n bergen 65000:1:10.1.0.0/24", "explain -n 127.0.1.2 65000:1 10.1.0.0/24"),
        ("history Oslo/1", "history --neighbor 127.0.1.1"),
        ("neighbor 127.0.1.3 shutdown", "neighbor shutdown 127.0.1.3"),
        ("nei Oslo/1 refresh out", "neighbor refresh 127.0.1.1 out"),
    ] {
        assert_eq!(daemon.value(habit), daemon.value(released), "{habit}");
    }
    for command in ["show bgp summary", "sh sum", "sh bgp sum"] {
        assert_eq!(daemon.value(command)["paths"], 6, "{command}");
    }
    let rts = daemon.rows("show rts 65000:3");
    assert_eq!((rts.len(), &rts[0]["paths"]), (1, &json!(1)));
    for line in [
        "--socket vpnrr.sock --json show summary",
        "show -s vpnrr.sock bgp --json sum",
        "--json --socket=vpnrr.sock sh sum",
    ] {
        let output = Command::new(VPNRR).args(line.split(' ')).current_dir(daemon.path("")).output().unwrap();
        assert_eq!(serde_json::from_slice::<Value>(&output.stdout).expect(line)["paths"], 6);
    }
    assert!(
        Command::new(VPNRR)
            .args(["-s", "unused", "check"])
            .arg(daemon.path("vpnrr.toml"))
            .output()
            .unwrap()
            .status
            .success()
    );

    daemon.refuses("neighbor spare reset", 2, "describes 2 neighbours");
    daemon.refuses("show neighbors tromso", 2, "is not an address or a neighbour's description");
    daemon.refuses("show routes 10.1.0.0/24 --longer 10.0.0.0/8", 2, "only one prefix");
    daemon.refuses("show r", 2, "routes");
}

#[test]
fn people_read_names_and_programs_what_they_did() {
    let (daemon, _peers) = scene();
    assert_line(&daemon.text("show routes --family evpn --detail"), "extended-communities vxlan");
    assert_eq!(
        daemon.value("show routes --family evpn")[0]["attributes"]["extended-communities"],
        json!(["encapsulation:8"])
    );
    daemon.wait_log(&["established", "vpnv4,vpnv6,evpn,rtc"]);
}

#[test]
fn a_host_is_explained_by_the_longest_matches_under_every_rd() {
    let (daemon, _peers) = scene();
    let verdicts = |arguments: &str| {
        let explanation = daemon.value(&format!("explain --neighbor bergen {arguments}"));
        let verdict = |it: &Value| {
            ["/path/rd", "/path/route", "/reason"].map(|key| it.pointer(key).unwrap().as_str().unwrap()).join(" ")
        };
        explanation["paths"].as_array().unwrap().iter().map(verdict).collect::<Vec<_>>()
    };
    let [sent, unasked] = ["65000:1 10.1.0.0/24 membership", "65000:2 10.1.0.0/24 not-asked"];
    assert_eq!(verdicts("10.1.0.5"), [sent, unasked, "65000:3 10.0.0.0/8 not-asked", "65000:3 0.0.0.0/0 membership"]);
    assert_eq!(verdicts("65000:1 10.1.9.9"), ["65000:1 10.1.0.0/16 membership"]);
    assert_eq!(verdicts("--rt 65000:1 10.1.0.5"), [sent]);
    assert_eq!(verdicts("10.1.0.0/24").len(), 2);
    assert_eq!(verdicts("02:00:00:00:00:01").len(), 1);
    assert_eq!(verdicts("65000:1 10.1.0.5/32"), [""; 0]);
    let text = daemon.text("explain --neighbor bergen 10.1.0.5");
    assert_line(&text, "127.0.1.2 is sent a route to 10.1.0.5");
    assert_line(&text, "vpnv4 65000:2 10.1.0.0/24");
}

#[test]
fn show_config_has_the_running_settings_and_no_secret() {
    let (daemon, _peers) = scene();
    daemon.write_config("asn = 1");
    daemon.text("log-level warn");
    let text = daemon.text("show config");
    let settings: toml::Table = text.parse().unwrap();
    assert_eq!((settings["asn"].as_integer(), settings["log-level"].as_str()), (Some(65000), Some("warn")));
    assert_eq!(settings["neighbor"][1]["md5-secret"].as_str(), Some("(hidden)"));
    assert!(!text.contains("hush"));
    assert_eq!(daemon.value("show config bergen"), daemon.value("show config")["neighbor"][1]);
}
