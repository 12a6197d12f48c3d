//! `vpnrr reload --dry-run`: the routes, and the refusals.

use serde_json::json;

use crate::scene::*;

#[test]
fn a_dry_run_changes_nothing_and_counts_what_the_reload_then_sends() {
    let with = |barred: u32, number: u32| {
        let inward = format!("match.route-target = '65000:{barred}'; then = 'reject'");
        let outward = format!("match.route-target = '65000:3'; set.color = {number}");
        (policy("in", &[&inward]), policy("out", &[&outward]))
    };
    let base = config("export = 'out'").pe(1, "import = 'in'").pe(3, "export = 'out'");
    let [old, new] = [with(1, 100), with(2, 200)].map(|(inward, outward)| base.clone().table(&inward).table(&outward));
    let daemon = old.start();
    let [a, b, d] = connect(&daemon, [1, 2, 4]);
    let c = Pe::new(3).rtc().connect(&daemon).wanting(&[Y, rt(4)]);
    let [gained, lost, changed, kept] = [1, 2, 3, 4].map(|number| spread(20 * number, 100 * number, rt(number)));
    a.announce([&gained, &lost, &changed, &kept].into_iter().flatten());
    for peer in [&b, &d] {
        expect(&a, peer, [&lost, &changed, &kept].into_iter().flatten(), []);
    }
    expect(&a, &c, lost.iter().chain(&kept), []);

    let policies = daemon.value("show policies");
    daemon.write_config(&new.text());
    let preview = daemon.value("reload --dry-run");
    let counts = [("127.0.1.2", [100, 200, 300]), ("127.0.1.3", [0, 200, 0]), ("127.0.1.4", [100, 200, 0])];
    assert_eq!(effects(&preview), counts);
    assert_eq!(json!([preview["resets"], preview["refreshes"], preview["warnings"]]), json!([[], [], []]));
    for peer in [&b, &c, &d] {
        expect_nothing(&a, peer);
    }
    assert_eq!(daemon.value("show policies"), policies);
    assert_eq!(daemon.value("reload --dry-run"), preview);

    let summary = daemon.value("reload");
    assert_eq!(summary, json!({ "added": 0, "removed": 0, "changed": 3, "unchanged": 1, "resets": [] }));
    assert!(summary.as_object().unwrap().iter().all(|(key, value)| preview[key] == *value), "{preview}");
    expect(&a, &b, gained.iter().chain(&changed), &lost);
    expect(&a, &c, [], &lost);
    expect(&a, &d, &gained, &lost);
    assert_eq!(effects(&daemon.value("reload --dry-run")), []);
    assert_undisturbed(&[&a, &b, &c, &d]);
}

#[test]
fn the_text_names_each_effect_with_examples() {
    let base = config("");
    let daemon = between("export", &["match.rd = '65000:1'; then = 'reject'"], &base).start();
    let [a, b] = connect(&daemon, [1, 2]);
    let routes = [1, 2, 3].map(|number| route(number, &[X]));
    a.announce(&routes);
    expect(&a, &b, &routes[1..], []);
    assert_line(&daemon.text("reload --dry-run"), "No neighbour would gain or lose a route, or see one changed.");

    let new = between("export", &["match.rd = '65000:2'; then = 'reject'", "set.med = 1"], &base);
    daemon.write_config(&new.table(&policy("idle", &["then = 'reject'"])).text());
    let output = daemon.output(&["reload", "--dry-run"]);
    let [text, warnings] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    for line in [
        "No session would reset.",
        "127.0.1.2 gain 1 vpnv4 65000:1 10.1.0.0/16",
        "127.0.1.2 lose 1 vpnv4 65000:2 10.2.0.0/16",
        "127.0.1.2 see changed 1 vpnv4 65000:3 10.3.0.0/16",
    ] {
        assert_line(&text, line);
    }
    assert!(output.status.success() && warnings.starts_with("warning:") && warnings.contains("idle"), "{warnings}");
}

#[test]
fn keys_other_than_policies_are_previewed_too() {
    let base = config("");
    let daemon = base.start();
    let [a, b, c] = connect(&daemon, [1, 2, 3]);
    let (kept, barred, orphaned) = (route(1, &[X]), spread(21, 20, Y), route(3, &[X]));
    deliver(&a, &b, barred.iter().chain([&kept]));
    deliver(&c, &b, [&orphaned]);
    expect(&c, &a, [&orphaned], []);
    daemon.write_config(&base.pe(1, "allow-own-as = 1").pe(2, "route-targets = '65000:1'").without(address(3)).text());
    let preview = daemon.value("reload --dry-run");
    assert_eq!(effects(&preview), [("127.0.1.1", [0, 1, 0]), ("127.0.1.2", [0, 21, 0]), ("127.0.1.3", [0, 21, 0])]);
    assert_eq!(preview["refreshes"], json!([{ "neighbor": "127.0.1.1", "causes": ["allow-own-as"] }]));
    assert_undisturbed(&[&a, &b, &c]);
    daemon.text("reload");
    a.wait_event(&Event::Refresh(VPNV4, Vec::new()));
    expect(&a, &a, [], [&orphaned]);
    expect(&a, &b, [], barred.iter().chain([&orphaned]));
}

#[test]
fn a_dry_run_is_refused_as_the_reload_is() {
    let base = config("");
    let daemon = base.start();
    let [a, b] = connect(&daemon, [1, 2]);
    deliver(&a, &b, [&route(1, &[X])]);
    let drastic = between("export", &["then = 'reject'"], &base);
    for (bad, cause) in [
        (drastic.clone().pe(3, "import = 'nowhere'"), "nowhere"),
        (drastic.clone().table(&policy("q", &["match.prefix = '10.0.0.0/33'"])), "10.0.0.0/33"),
        (drastic.set("shards = 2"), "shards cannot change"),
    ] {
        daemon.write_config(&bad.text());
        for json in [&[][..], &["--json"]] {
            let [dry, real] = [&["reload", "--dry-run"][..], &["reload"]].map(|it| daemon.output(&[it, json].concat()));
            assert_refused(&dry, 2, cause);
            assert_refused(&real, 2, cause);
            let [dry, real] = [dry, real].map(|output| String::from_utf8(output.stderr).unwrap());
            assert_eq!(dry.replace("a reload would be refused", "nothing has changed"), real);
        }
        expect_nothing(&a, &b);
    }
}
