//! `vpnrr explain` and `vpnrr show policies`.

use serde_json::{Value, json};

use crate::scene::*;

/// PE 1 sends four routes, of which PEs 2 and 3 are sent the first and the last.
fn running() -> (Daemon, [Peer; 3]) {
    let config = config("").table(GOLD_AND_TAGGED).table(&policy("mark", &["match.rd = '65000:1'; set.med = 5"]));
    let daemon = config.pe(1, "import = ['tagged', 'mark']").pes(2..=3, "export = 'gold'").start();
    let peers = connect(&daemon, [1, 2, 3]);
    let [gold, plain] = [route(1, &[X]), route(4, &[Y])];
    peers[0].announce([&gold, &route(2, &[X]).communities(&[TAG]), &vpn(3, "10.3.0.0/25").targets(&[X]), &plain]);
    for peer in &peers[1..] {
        expect(&peers[0], peer, [&gold, &plain], []);
    }
    (daemon, peers)
}

/// The text, and the JSON of the only path.
fn explain(daemon: &Daemon, route: &str) -> (String, Value) {
    let command = format!("explain --neighbor 127.0.1.2 {route}");
    let answer = daemon.value(&command);
    let [path] = &answer["paths"].as_array().unwrap()[..] else { panic!("not one path: {answer}") };
    assert_eq!(answer["sent"], path["sent"]);
    (daemon.text(&command), path.clone())
}

fn term(policy: &str, number: u32, then: &str) -> Value {
    json!({ "policy": policy, "term": number, "then": then })
}

#[test]
fn a_rewritten_route_is_explained_with_its_attributes_before_and_after() {
    let (daemon, _peers) = running();
    let (text, path) = explain(&daemon, "65000:1 10.1.0.0/16");
    let (import, export) = (&path["import"], &path["export"]);
    assert_eq!(path["sent"], true);
    assert_eq!(import["policies"], json!(["tagged", "mark"]));
    assert_eq!(
        [&import["matched"], &export["matched"]],
        [&json!([term("mark", 1, "next")]), &json!([term("gold", 1, "next")])]
    );
    let stages = [&import["before"], &import["after"], &export["before"], &export["after"]];
    assert_eq!(
        json!(stages.map(|it| [&it["med"], &it["local-pref"], &it["extended-communities"]])),
        json!([[null, 100, null], [5, 100, null], [5, 100, null], [5, 250, ["0x030b000000000064"]]])
    );
    for line in [
        "Import: accepted after policy mark, term 1 (next)",
        "med: none -> 5",
        "Export: accepted after policy gold, term 1 (next)",
        "extended-communities: none -> color:100",
        "local-pref: 100 -> 250",
    ] {
        assert_line(&text, line);
    }
    assert_eq!(text.matches("->").count(), 3, "{text}");
    let sent = daemon.value("show routes --sent-to 127.0.1.2 --rd 65000:1");
    assert_eq!(sent[0]["attributes"]["local-pref"], 250);
    assert_line(&daemon.run(&["show", "neighbors", "127.0.1.1"]), "Import tagged, mark");
}

#[test]
fn a_rejected_route_is_explained_with_the_term_that_rejects_it() {
    let (daemon, _peers) = running();
    for (route, direction, matched, decisive) in [
        ("65000:2 10.2.0.0/16", "import", vec![term("tagged", 1, "reject")], "policy tagged, term 1"),
        (
            "65000:3 10.3.0.0/25",
            "export",
            vec![term("gold", 1, "next"), term("gold", 2, "reject")],
            "policy gold, term 2",
        ),
    ] {
        let (text, path) = explain(&daemon, route);
        assert_eq!([&path["sent"], &path["reason"]], [&json!(false), &json!(format!("{direction}-policy"))]);
        let passage = &path[direction];
        assert_eq!(json!([passage["matched"], passage["accepted"], passage["after"]]), json!([matched, false, null]));
        assert!(path["why"].as_str().unwrap().contains(decisive), "{path}");
        assert_line(&text, &format!("127.0.1.2 is not sent {route}"));
        assert_line(&text, &format!("{decisive} (reject)"));
    }
}

#[test]
fn a_route_that_no_term_matches_is_explained_as_such() {
    let (daemon, _peers) = running();
    let (text, path) = explain(&daemon, "65000:4 10.4.0.0/16");
    assert_eq!(json!([path["sent"], path["export"]["matched"], path["export"]["after"]]), json!([true, [], null]));
    assert_line(&text, "Import: accepted, as no term of tagged, mark matches");
    assert_line(&text, "Export: accepted, as no term of gold matches");
}

#[test]
fn each_term_counts_the_paths_that_it_matches_now() {
    let (daemon, [a, b, _c]) = running();
    let counts = || {
        let keys = ["policy", "term", "import-neighbors", "import-matches", "export-neighbors", "export-matches"];
        json!(daemon.rows("show policies").iter().map(|row| keys.map(|key| row[key].clone())).collect::<Vec<_>>())
    };
    assert_eq!(
        counts(),
        json!([["gold", 1, 0, 0, 2, 4], ["gold", 2, 0, 0, 2, 2], ["tagged", 1, 1, 1, 0, 0], ["mark", 1, 1, 1, 0, 0]])
    );
    assert_line(&daemon.text("show policies"), "gold 2 reject 0 0 2 2");
    a.withdraw([&route(1, &[X]), &route(2, &[X])]);
    expect(&a, &b, [], [&route(1, &[X])]);
    assert_eq!(
        counts(),
        json!([["gold", 1, 0, 0, 2, 2], ["gold", 2, 0, 0, 2, 2], ["tagged", 1, 1, 0, 0, 0], ["mark", 1, 1, 0, 0, 0]])
    );
}
