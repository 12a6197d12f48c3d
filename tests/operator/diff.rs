//! `vpnrr diff` on a redundant pair and on dumps.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::scene::*;

fn diff(a: &Path, b: &Path, more: &[&str]) -> Output {
    Command::new(VPNRR).arg("diff").args([a, b]).args(more).output().unwrap()
}

fn counts(a: &Path, b: &Path) -> Value {
    let found = verdict(&diff(a, b, &["--json"]), "differences");
    json!(["same", "only-in-a", "only-in-b", "different"].map(|key| &found[key]))
}

fn table() -> Vec<Route> {
    let model = vpn(1, "10.0.0.0/32").targets(&[rt(1), rt(2)]).with(OPTIONAL_TRANSITIVE, 240, &[1]);
    [hosts(&model, 0..3000), vec![mac_route(2, MAC, &[]).targets(&[rt(2)])]].concat()
}

#[test]
fn a_pair_agrees_whichever_way_a_path_has_come() {
    let near = Config::new().any_pe().neighbor("127.2.0.2", "client = false\npassive = true").start();
    let dialing = format!("client = false\nport = {}\nlocal-address = '127.2.0.2'", near.port);
    let far = Config::new().set("router-id = '198.18.0.2'").any_pe().neighbor("127.0.0.1", &dialing).start();
    let (single, dual) = (Pe::new(1).connect(&near), [&near, &far].map(|daemon| Pe::new(2).connect(daemon)));
    single.announce(&table());
    dual[0].announce([&vpn(3, "10.3.0.0/24").targets(&[rt(3), rt(4)])]);
    dual[1].announce([&vpn(3, "10.3.0.0/24").targets(&[rt(4), rt(3)])]);
    far.wait_value("show routes --count", "/routes", 3002);
    settle(&[&dual[0], &dual[1]]);
    assert_eq!(counts(&near.socket(), &far.socket()), json!([3002, 0, 0, 0]));
    assert_line(&String::from_utf8_lossy(&diff(&near.socket(), &far.socket(), &[]).stdout), "They agree. Paths: 3002.");
}

#[test]
fn every_change_since_a_dump_is_found() {
    let daemon = Config::new().any_pe().start();
    let (peer, routes, dump) = (Pe::new(1).connect(&daemon), table(), daemon.path("table.mrt"));
    daemon.text("dump empty.mrt");
    peer.announce(&routes);
    settle(&[&peer]);
    daemon.text("dump table.mrt");
    assert_eq!(counts(&daemon.path("empty.mrt"), &dump), json!([0, 0, 3001, 0]));
    peer.withdraw(&routes[..3]);
    peer.announce(&[routes[7].clone().med(5), routes[8].clone().label(77), vpn(9, "10.9.0.0/24")]);
    settle(&[&peer]);
    assert_eq!(counts(&dump, &daemon.socket()), json!([2996, 3, 1, 2]));
    let text = String::from_utf8(diff(&dump, &daemon.socket(), &["--top", "5"]).stdout).unwrap();
    assert_line(&text, "vpnv4 65000:1 10.0.0.0/32 192.0.2.1 only in A, from 127.0.1.1");
    assert_line(&text, "10.0.0.7/32 192.0.2.1 med: none -> 5");
    assert_line(&text, "10.0.0.8/32 192.0.2.1 label: 100 -> 77");
    assert_line(&text, "Further differences: 1.");

    let whole = fs::read(&dump).unwrap();
    fs::write(daemon.path("cut.mrt"), &whole[..whole.len() - 5]).unwrap();
    for (name, words) in [
        ("cut.mrt", "not all of it"),
        ("/dev/null", "it is empty"),
        ("vpnrr.toml", "not an MRT file"),
        ("absent", "No such file"),
    ] {
        assert_refused(&diff(&dump, &daemon.path(name), &[]), 2, words);
    }
}
