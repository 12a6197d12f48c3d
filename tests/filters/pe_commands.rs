//! `vpnrr pe` as an operator uses it, and against a scripted reflector.

use std::collections::BTreeSet;
use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::common::*;
use crate::lab_pe::{LabPe, head, member, site, vrf, wait_eq};

#[track_caller]
fn assert_refused(output: Output, code: i32, cause: &str) {
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && errors.contains(cause), "{}: {errors}", output.status);
}

/// A reflector that the test plays itself.
struct Scripted(TcpListener);

impl Scripted {
    fn new() -> Self {
        Self(TcpListener::bind(("127.0.0.1", free_port())).unwrap())
    }

    fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    fn accept(&self, offer: Pe) -> Peer {
        Peer::new(self.0.accept().unwrap().0, offer.open).establish().unwrap()
    }
}

fn wait_refresh(peer: &Peer, body: &str) {
    let expected = message(ROUTE_REFRESH, &hex(body));
    peer.wait(body, |heard| heard.messages.contains(&expected));
}

#[test]
fn pulls_and_rd_orfs_have_the_bytes_of_the_specifications() {
    let reflector = Scripted::new();
    let pe = LabPe::start(1, &[reflector.address()], "", &vrf(1, 100, "import = '65000:200'\nmax-routes = 10"));
    let peer = reflector.accept(Pe::new(9).rtc().orf(VPNV4, &[65, 66], 1));
    assert_eq!(peer.open().orf_types(EVPN), [(65, 2), (66, 3)]);
    peer.wait_memberships([&membership(rt(200))]);

    const PULL: &str = "00000001 01 20 0002fde800000064 0002fde8000000c8 00 c0000201";
    pe.run("pull add vpn100 192.0.2.1");
    wait_refresh(&peer, &format!("0001 00 80 01 41 001c 00 {PULL}"));
    pe.run("pull remove vpn100 192.0.2.1");
    wait_refresh(&peer, &format!("0001 00 80 01 41 001c 40 {PULL}"));

    let flood = hosts(&vpn(31, "10.0.0.0/32").targets(&[rt(200)]), 0..11);
    peer.announce(&flood);
    wait_refresh(&peer, "0001 00 80 01 42 000d 20 00000002 0000fde80000001f");
    peer.withdraw(&flood);
    wait_eq("the sites", [].into(), || pe.sites());
    pe.run("rd-orf withdraw 65000:31");
    wait_refresh(&peer, "0001 00 80 01 42 000d 60 00000002 0000fde80000001f");

    // The reflector takes no ORF for VPNv6, and the PE says so.
    pe.run("pull add vpn100 2001:db8::1 --min-length 48 --vpn-target 65000:7");
    let pull = json!({
        "vrf": "vpn100", "sequence": 3, "host": "2001:db8::1", "vpn-target": "65000:7", "import-target": "65000:200",
        "min-length": 48, "max-length": 128, "sent-to": [],
    });
    assert_eq!(pe.list("show pulls"), [pull]);
}

#[test]
fn a_legacy_pe_sends_the_drafts_translated_rt() {
    for (keys, target, community) in [
        ("signal = 'legacy'", "0002ffdc00002fd4", 0xffff_0003),
        ("signal = 'legacy-translated'", "0102ffdc00002fd4", 0xffff_0002),
        ("signal = 'legacy-translated'\nlegacy-communities = 'draft'", "0102ffdc00002fd4", 0xffff_0003),
    ] {
        let reflector = Scripted::new();
        let _pe = LabPe::start(1, &[reflector.address()], keys, &vrf(1, 1, "import = '65500:12244'"));
        let peer = reflector.accept(Pe::new(9).rtc());
        peer.wait_end_of_rib(&[VPNV4]);
        let [route] = &peer.routes()[..] else { panic!("one route") };
        assert_eq!(route.get_targets().concat(), hex(target));
        assert_eq!(route.get_communities(), [NO_EXPORT, NO_ADVERTISE, community]);
        assert!(!peer.open().families().contains(&RTC));
    }
}

#[test]
fn a_session_ends_for_a_broken_update_or_another_as_and_comes_back() {
    let reflector = Scripted::new();
    let mut pe = LabPe::start(1, &[reflector.address()], "", &member(1, 1));
    assert_eq!(reflector.accept(Pe::new(9).asn(65001)).wait_notification().cause(), (2, 2));

    let peer = reflector.accept(Pe::new(9));
    peer.announce([&vpn(5, "10.5.0.0/24").targets(&[rt(1)])]);
    wait_eq("the sites", [5].into(), || pe.sites());
    peer.send(&message(UPDATE, &hex("0000 00ff")));
    assert_eq!(peer.wait_notification().code, 3);
    wait_eq("the sites", [].into(), || pe.sites());

    let peer = reflector.accept(Pe::new(9));
    peer.wait_table([&vpn(site(1, 1), "10.1.0.0/24")]);
    assert!(pe.stop().success());
    assert_eq!(peer.wait_notification().cause(), (6, 2));
    assert!(!pe.path("vpnrr-pe.sock").exists());
    assert_refused(pe.output("show vrfs"), 3, "vpnrr pe --config");
}

#[test]
fn a_long_listing_has_each_route_once() {
    let reflector = Scripted::new();
    let pe = LabPe::start(1, &[reflector.address()], "", &member(1, 1));
    let peer = reflector.accept(Pe::new(9));
    // Whole pages of the listing hold no route of the VRF.
    peer.announce(&hosts(&vpn(4, "10.0.0.0/32").targets(&[rt(2)]), 0..9000));
    peer.announce(&hosts(&vpn(5, "10.0.0.0/32").targets(&[rt(1)]), 0..1500));
    wait_eq("the routes", vec![json!(10_500)], || pe.sessions("routes-received"));
    assert_eq!(pe.sessions("routes-unwanted"), [9000]);

    let imported = pe.list("show routes --vrf vpn1");
    let distinct: BTreeSet<_> = imported.iter().map(|route| route["route"].as_str()).collect();
    assert_eq!((imported.len(), distinct.len()), (1500, 1500));
    assert_eq!(pe.run("show routes").lines().filter(|line| line.starts_with("65000:")).count(), 10_500);
}

#[test]
fn bad_commands_and_files_are_refused_and_change_nothing() {
    let reflector = Scripted::new();
    let pe = LabPe::start(1, &[reflector.address()], "", &member(1, 1));
    assert_eq!(fs::metadata(pe.path("vpnrr-pe.sock")).unwrap().permissions().mode() & 0o007, 0);
    for (command, code, cause) in [
        ("show routes --vrf blue", 1, "no VRF named \"blue\""),
        ("pull add vpn1 192.0.2", 2, "is not a host"),
        ("pull add vpn1 192.0.2.1 --max-length 33", 2, "from 0 to 32"),
        ("pull add vpn1 192.0.2.1 --import-target 1:1", 2, "does not import 1:1"),
        ("pull remove vpn1 192.0.2.1", 1, "does not pull"),
        ("rd-orf withdraw 1:1", 1, "nothing to withdraw"),
        ("--config pe.toml", 1, "vpnrr-pe.sock"),
        ("check", 2, "--config"),
    ] {
        assert_refused(pe.output(command), code, cause);
    }
    pe.write_vrfs(&vrf(1, 2, "routes = '10.0.0.1/24'"));
    assert_refused(pe.output("reload"), 2, "line 12: routes");
    assert_refused(pe.output("--config pe.toml check"), 2, "line 12: routes");
    fs::write(pe.path("pe.toml"), head(2, ASN, &[reflector.address()], "")).unwrap();
    assert_refused(pe.output("reload"), 2, "only [[vrf]] can change");
    assert!(pe.list("show pulls").is_empty());
    assert_eq!(pe.list("show vrfs")[0]["name"], "vpn1");

    pe.write_vrfs(&member(1, 2));
    pe.signal(libc::SIGHUP);
    wait_eq("the VRF", json!("vpn2"), || pe.list("show vrfs")[0]["name"].clone());
}

#[test]
fn a_pe_outlives_one_of_its_reflectors_and_pulls_again_when_it_returns() {
    let config = |id| Config::new().pes(1..=2, "").set(&format!("router-id = '198.18.0.{id}'"));
    let mut reflectors = [config(1).start(), config(2).start()];
    let addresses = reflectors.each_ref().map(Daemon::address);
    let _source = LabPe::start(1, &addresses, "", &(member(1, 1) + &member(1, 2)));
    let spoke = LabPe::start(2, &addresses, "", &vrf(2, 1, "import = '65000:2'"));
    spoke.run("pull add vpn1 10.1.0.1");
    let wait_received = |counts: [u32; 2]| {
        wait_eq("the routes", json!(counts), || spoke.sessions("routes-received").into());
        assert_eq!(spoke.list("show vrfs")[0]["imported-routes"], 2);
    };
    wait_received([2, 2]);
    reflectors[0].kill();
    wait_received([0, 2]);
    reflectors[0].restart();
    wait_received([2, 2]);
}

fn example(name: &str, port: u16) -> String {
    let text = fs::read_to_string(format!("{}/examples/pe-{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    text.replace(":1179", &format!(":{port}"))
}

#[test]
fn the_example_files_do_what_they_say() {
    let port = free_port();
    let _reflector = Daemon::start(&example("reflector", port), port);
    let [rtc, legacy, spoke, limit] =
        ["rtc", "legacy", "spoke", "limit"].map(|name| LabPe::with_head(&example(name, port), ""));
    let wait_routes = |pe: &LabPe, vrf: &str, expected: &[&str]| {
        let routes = || pe.list(&format!("--config pe.toml show routes --vrf {vrf}"));
        wait_eq(vrf, json!(expected), || routes().iter().map(|route| route["route"].clone()).collect::<Value>());
    };
    wait_routes(&rtc, "red", &["198.51.100.0/24", "203.0.113.0/24"]);
    wait_routes(&legacy, "red", &["192.0.2.0/24", "2001:db8:1::/48", "203.0.113.0/24"]);
    wait_routes(&spoke, "red", &["0.0.0.0/0", "192.0.2.0/24"]);
    spoke.run("--config pe.toml pull add red 198.51.100.7");
    wait_routes(&spoke, "red", &["0.0.0.0/0", "192.0.2.0/24", "198.51.100.0/24"]);

    let alarm = format!("RD 198.18.1.1:200 overflowed green; RD-ORF 1 was sent to 127.0.0.1:{port}\n");
    wait_eq("the alarm", alarm, || limit.run("show alarms --socket pe-limit.sock"));
    for (table, cell) in
        [("vrfs", "65000:101"), ("routes", "198.18.1.2"), ("reflectors", "ESTABLISHED"), ("pulls", "198.51.100.7")]
    {
        assert!(spoke.run(&format!("--config pe.toml show {table}")).contains(cell), "{table}");
    }
}

#[test]
fn a_file_saved_on_windows_is_read_alike() {
    let directory = tempfile::tempdir().unwrap();
    let check = |bytes: Vec<u8>| {
        fs::write(directory.path().join("pe.toml"), bytes).unwrap();
        let arguments = ["pe", "--config", "pe.toml", "check", "--json"];
        let output = Command::new(VPNRR).args(arguments).current_dir(&directory).output().unwrap();
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let text = example("rtc", 1179);
    let plain = check(text.clone().into());
    assert_eq!(plain["settings"]["vrfs"][1]["own-routes"], 201);
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n").replace("\"65000:", "\"RT:65000:"));
    assert_eq!(check(windows.encode_utf16().flat_map(u16::to_le_bytes).collect()), plain);
}
