//! Changing a policy while sessions run.

use std::fs;

use crate::scene::*;

const DIRECTIONS: [&str; 2] = ["import", "export"];

#[test]
fn a_changed_policy_sends_only_the_routes_that_differ() {
    for direction in DIRECTIONS {
        let base = config("");
        let with = |med: u32, rejected: u32| {
            let terms = [
                "match.med = 1; set.local-pref = 200",
                &format!("match.med = 2; set.med = {med}"),
                &format!("match.med = {rejected}; then = 'reject'"),
            ];
            between(direction, &terms, &base)
        };
        let daemon = base.start();
        let [a, b] = connect(&daemon, [1, 2]);
        let of_med = |med| spread(20 * med, 32, X).into_iter().map(|route| route.med(med)).collect::<Vec<_>>();
        let [kept, changed, gained, lost, untouched] = [1, 2, 3, 4, 5].map(of_med);
        deliver(&a, &b, [&kept, &changed, &gained, &lost, &untouched].into_iter().flatten());

        // Setting the MED that a route has changes nothing.
        daemon.reload(&with(2, 3));
        expect(&a, &b, &kept, &gained);
        daemon.reload(&with(9, 4));
        expect(&a, &b, changed.iter().chain(&gained), &lost);
        assert_eq!(b.wait_route(&changed[0]), reflected(&changed[0], 1).med(9));
        daemon.reload(&with(9, 4));
        expect_nothing(&a, &b);
        daemon.reload(&base);
        expect(&a, &b, [&kept, &changed, &lost].into_iter().flatten(), []);
        assert_eq!(b.wait_route(&kept[0]), reflected(&kept[0], 1));
        assert_undisturbed(&[&a, &b]);
    }
}

#[test]
fn a_changed_term_that_names_a_target_or_an_rd_visits_only_those_routes() {
    for direction in DIRECTIONS {
        for condition in ["route-target = '65000:1'", "rd = '65000:1-16'"] {
            let base = config("");
            let with = |number: u32| {
                let changing = format!("match.{condition}; set.color = {number}");
                between(direction, &["match.prefix = '10.0.0.0/8 le 32'; set.med = 5", &changing], &base)
            };
            let daemon = with(1).start();
            let [a, b] = connect(&daemon, [1, 2]);
            let (named, unrelated) = (spread(1, 64, X), spread(21, 5000, Y));
            deliver(&a, &b, named.iter().chain(&unrelated));
            let before: u64 = visited(&daemon).iter().sum();
            daemon.reload(&with(2));
            expect(&a, &b, &named, []);
            assert_eq!(b.wait_route(&named[0]).get_targets(), [X, color(2)]);
            // A walk is counted when it has ended.
            wait_for(|| match visited(&daemon).iter().sum::<u64>() - before {
                64 => Ok(()),
                count => Err(format!("{direction} by {condition} has visited {count} routes")),
            });
        }
    }
}

#[test]
fn a_peer_that_does_not_read_through_several_reloads_ends_exact() {
    for direction in DIRECTIONS {
        let base = config("");
        let with = |round: u32| {
            let rejecting = format!("match.route-target = '65000:{}'; then = 'reject'", 1 + round % 3);
            between(direction, &[&rejecting, &format!("set.med = {round}")], &base)
        };
        let daemon = with(0).start();
        let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).slow_link().connect(&daemon));
        b.sync();
        b.stall();
        let heavy = |index| padded(vpn(index, "10.0.0.0/8").targets(&[rt(1 + index % 3)]), 3500, index);
        let routes: Vec<_> = (0..3000).map(heavy).collect();
        a.announce(&routes);
        a.sync();
        for round in 1..=4 {
            daemon.reload(&with(round));
        }
        wait_until("it has a backlog", || shown(&daemon, 2)["backlog"].as_u64().unwrap() > 0);
        b.resume();
        let accepted = routes.iter().filter(|route| route.get_targets() != [Y]);
        let expected: Vec<_> = accepted.map(|route| reflected(route, 1).med(4)).collect();
        b.wait("the routes under the last policy", |heard| heard.routes().eq(&expected));
        assert_undisturbed(&[&a, &b]);
        assert!(b.routes() == expected, "{direction}");
    }
}

#[test]
fn a_route_made_too_big_is_withdrawn_with_an_alarm_until_the_policy_is_undone() {
    for direction in DIRECTIONS {
        let base = config("");
        let daemon = base.start();
        let [a, b] = connect(&daemon, [1, 2]);
        let (big, small) = (padded(route(1, &[X]), 3950, 0), route(2, &[X]));
        deliver(&a, &b, [&big, &small]);
        daemon.write_config(&between(direction, &["set.prepend = { asn = 64496, repeat = 32 }"], &base).text());
        assert_eq!(effects(&daemon.value("reload --dry-run")), [("127.0.1.2", [0, 1, 1])], "{direction}");
        daemon.text("reload");
        expect(&a, &b, [&small], [&big]);
        daemon.wait_value("show alarms 127.0.1.2", "/0/kind", "too-big");
        daemon.text("neighbor refresh 127.0.1.2 out");
        expect(&a, &b, [&small], []);
        assert_eq!(daemon.value("show alarms")[0]["rd"], "65000:1");
        assert_eq!(daemon.value("explain -n 127.0.1.2 65000:1 10.1.0.0/16")["paths"][0]["reason"], "too-big");
        daemon.write_config(&base.text());
        assert_eq!(effects(&daemon.value("reload --dry-run")), [("127.0.1.2", [1, 0, 1])], "{direction}");
        daemon.text("reload");
        expect(&a, &b, [&big, &small], []);
        assert_eq!(b.wait_route(&big), reflected(&big, 1));
        daemon.text("neighbor refresh 127.0.1.2 out");
        expect(&a, &b, [&big, &small], []);
        assert_eq!(daemon.value("show alarms"), serde_json::json!([]));
        assert_undisturbed(&[&a, &b]);
    }
}

#[test]
fn the_file_of_a_set_is_read_again_at_each_reload() {
    for direction in DIRECTIONS {
        let base = config("");
        let daemon = base.start();
        let [a, b] = connect(&daemon, [1, 2]);
        let [p, q, r] = [1, 2, 3].map(|number| route(number, &[X]));
        deliver(&a, &b, [&p, &q, &r]);
        let base = base.table("[prefix-set]\nbarred = { file = 'barred.txt' }");
        daemon.write_config(&between(direction, &["match.prefix-set = 'barred'; then = 'reject'"], &base).text());
        let write = |entries: &str| fs::write(daemon.path("barred.txt"), entries).unwrap();

        write("10.1.0.0/16\n10.3.0.0/16\n");
        daemon.text("reload");
        expect(&a, &b, [], [&p, &r]);
        write("10.2.0.0/16\n10.3.0.0/16\n");
        daemon.text("reload");
        expect(&a, &b, [&p], [&q]);
        write("10.1.0.0/16\n10.2.0.0/33\n");
        daemon.refuses("reload", 2, "barred.txt, line 2");
        fs::remove_file(daemon.path("barred.txt")).unwrap();
        daemon.refuses("reload", 2, "barred.txt");
        expect_nothing(&a, &b);
        assert_undisturbed(&[&a, &b]);
    }
}

#[test]
fn what_both_files_forbid_is_not_sent_in_between() {
    let terms = policy("p", &["match.route-target = '65000:2'; then = 'reject'"]);
    for keys in ["accept-route-targets = '65000:1'", "enabled = false"] {
        let base = config("");
        let daemon = base.clone().pe(1, "import = ['p']").table(&terms).start();
        let [a, b, c] = connect(&daemon, [1, 2, 3]);
        a.announce(&spread(1, 20_000, Y));
        expect_nothing(&a, &b);
        daemon.reload(&base.pe(1, keys));
        wait_until("the paths are gone", || shown(&daemon, 1)["received"] == 0);
        expect_nothing(&c, &b);
    }
}

#[test]
fn a_route_that_was_let_into_the_share_for_a_rewrite_leaves_with_the_policy() {
    let base = config("").set("route-targets = '65000:1'");
    let daemon = between("import", &["match.route-target = '65000:2'; set.route-target = '65000:1'"], &base).start();
    let [a, b] = connect(&daemon, [1, 2]);
    deliver(&a, &b, [&route(1, &[Y])]);
    daemon.reload(&base);
    expect(&a, &b, [], [&route(1, &[Y])]);
}

#[test]
fn a_new_import_policy_keeps_to_the_limit_on_memory() {
    let added: Vec<_> = (0..256).map(|number| format!("1:1:{number}")).collect();
    let terms = policy("p", &[&format!("set.add-large-community = {added:?}")]);
    let base = config("").pe(1, "max-memory = '4MiB'");
    let daemon = base.start();
    let [a, b] = connect(&daemon, [1, 2]);
    let routes: Vec<_> = (0..).zip(spread(1, 4000, X)).map(|(med, route)| route.med(med)).collect();
    deliver(&a, &b, &routes);
    daemon.reload(&base.pe(1, "max-memory = '4MiB'\nimport = ['p']").table(&terms));
    wait_until("every path is rewritten or held back", || b.routes().iter().all(|route| route.get(32).is_some()));
    wait_until("it has an alarm", || daemon.value("show alarms")[0]["kind"] == "max-memory");
    assert!(shown(&daemon, 1)["memory-bytes"].as_u64().unwrap() < 5 * MIB);
    assert!((1..routes.len()).contains(&b.routes().len()));
}

#[test]
fn a_flow_specification_gains_no_next_hop() {
    let (flowspec, keys) = (Family(1, 133), "families = ['vpnv4', 'flowspec4']");
    let terms = policy("p", &["set = { next-hop = '192.0.2.9', med = 5 }"]);
    let daemon = config(&format!("{keys}\nexport = ['p']")).pe(1, keys).table(&terms).start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).families(&[VPNV4, flowspec]).connect(&daemon));
    let flow = Route::new(flowspec, hex("05 0118c00002"), Vec::new());
    a.announce([&flow]);
    assert_eq!(b.wait_route(&flow), reflected(&flow, 1).med(5));
}
