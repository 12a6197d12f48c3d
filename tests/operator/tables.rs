//! `vpnrr show rts`, `rds`, `shards` and `memory`.

use serde_json::{Value, json};

use crate::scene::*;

#[test]
fn the_largest_rts_and_rds_come_with_their_paths_and_interested_neighbours() {
    let daemon = Config::new().pes(1..=3, "").start();
    let a = Pe::new(1).rtc().connect(&daemon).wanting(&[]);
    let b = Pe::new(2).rtc().connect(&daemon).wanting(&[rt(7)]);
    let c = Pe::new(3).orf(VPNV4, &[RD_ORF], 2).connect(&daemon);
    c.send(&orf(VPNV4, IMMEDIATE, RD_ORF, &rd_entry(1, 9000)));
    // More RDs and RTs than one slice takes on, with RT 7 spread over every shard.
    let small = |number| vpn(number, "10.0.0.0/8").targets(&[rt(number), rt(7)]);
    a.announce(&(100..4100).map(small).collect::<Vec<_>>());
    a.announce(&hosts(&vpn(9000, "0.0.0.0/0").targets(&[rt(9000)]), 0..600));
    a.announce([&vpn(4099, "2001:db8::/32").targets(&[rt(4099)])]);
    b.announce([&vpn(4099, "10.0.0.0/8").targets(&[rt(4099)])]);
    daemon.wait_paths(4602);
    settle(&[&a, &b, &c]);

    let brief = |rows: Vec<Value>, key: &str| -> Value {
        rows.iter().map(|row| json!([row[key], row["paths"], row["interested"]])).collect()
    };
    let expected = json!([
        ["65000:7", 4000, ["127.0.1.2", "127.0.1.3"]],
        ["65000:9000", 600, ["127.0.1.3"]],
        ["65000:4099", 3, ["127.0.1.3"]]
    ]);
    assert_eq!(brief(daemon.rows("show rts --top 3"), "rt"), expected);
    let expected = json!([["65000:9000", 600, []], ["65000:4099", 3, ["127.0.1.2", "127.0.1.3"]]]);
    assert_eq!(brief(daemon.rows("show rds --top 2"), "rd"), expected);
    let second = &daemon.rows("show rds")[1];
    assert_eq!(second["sources"], json!(["127.0.1.1", "127.0.1.2"]));
    assert_eq!(second["paths-by-family"], json!({ "vpnv4": 2, "vpnv6": 1, "evpn": 0 }));
    assert_eq!((daemon.rows("show rts --top 5000").len(), daemon.rows("show rds --top 5000").len()), (4002, 4001));
    assert_line(&daemon.text("show rts"), "65000:7 4000 4000 0 0 2 127.0.1.2 127.0.1.3");
    assert_line(&daemon.text("show rds"), "65000:4099 3 2 1 0");
    daemon.refuses("show rts --top 10001", 2, "at most 10000");
}

#[test]
fn the_shards_show_their_routes_and_what_a_join_visited() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[]));
    let of_vpn = |number| hosts(&vpn(number, "0.0.0.0/0").targets(&[rt(number)]), 0..50);
    a.announce(&(1..=40).flat_map(of_vpn).collect::<Vec<_>>());
    daemon.wait_paths(2000);
    settle(&[&a, &b]);
    let sum = |field: &str| daemon.rows("show shards").iter().map(|row| row[field].as_f64().unwrap()).sum::<f64>();
    let (walks, visited) = (sum("walks"), sum("routes-visited"));
    b.join(&[rt(3)]);
    b.wait("its routes", |heard| heard.routes().count() == 50);
    b.sync();
    assert_eq!((sum("routes"), sum("rds"), sum("routes-visited") - visited), (2000.0, 40.0, 50.0));
    assert!(sum("walks") > walks && sum("busy-seconds") > 0.0);
    assert_eq!(daemon.text("show shards").lines().count(), 4);
}

#[test]
fn memory_is_accounted_by_structure_and_attributes_are_given_back() {
    let daemon = Config::new().pe(1, "").start();
    let a = Pe::new(1).connect(&daemon);
    let bytes = |name: &str| {
        let memory = daemon.value("show memory");
        assert!(memory["accounted-bytes"].as_u64().unwrap() < memory["resident-bytes"].as_u64().unwrap());
        let structures = memory["structures"].as_array().unwrap();
        structures.iter().find(|row| row["structure"] == name).unwrap()["bytes"].as_u64().unwrap()
    };
    let routes: Vec<_> = (0..6000).map(|number| vpn(number, "10.0.0.0/8").targets(&[rt(number)])).collect();
    a.announce(&routes);
    daemon.wait_paths(6000);
    assert_eq!(bytes("routes"), 6000 * 16);
    // The sets differ only in their RT, so each shard has one base, and the patches lie in the bundles.
    assert!((3 * 40..3 * 100).contains(&bytes("attributes")));
    assert!(bytes("bundles") > 6000 * 96 && bytes("rt-index") > 6000 * 50 && bytes("rd-tables") > 6000 * 50);
    assert_line(&daemon.text("show memory"), "routes 93.75 KiB 16.0");
    a.withdraw(&routes);
    daemon.wait_paths(0);
    assert_eq!((bytes("attributes"), bytes("rt-index")), (0, 0));
}
