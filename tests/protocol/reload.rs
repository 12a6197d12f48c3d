//! Changing the configuration while sessions run.

use crate::scene::*;

fn running(keys: &str) -> (Config, Daemon, Peer, Peer) {
    let config = config(keys);
    let daemon = config.start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    settle(&[&a, &b]);
    (config, daemon, a, b)
}

#[test]
fn neighbours_come_and_go_and_the_untouched_notice_only_their_routes() {
    let (config, daemon, a, b) = running("");
    let (c, p, q) = (Pe::new(3).connect(&daemon), route(1, &[X]), route(3, &[X]));
    deliver(&a, &b, [&p]);
    deliver(&c, &b, [&q]);
    daemon.reload(&config.without(address(3)).pe(5, "").pe(2, "description = 'renamed'"));
    assert_eq!(c.wait_notification().cause(), (6, 3));
    expect(&a, &b, [], [&q]);
    assert!(Pe::new(3).dial(&daemon).establish().is_err());
    Pe::new(5).connect(&daemon).wait_table([&p]);
}

#[test]
fn a_new_neighbour_inherits_nothing_from_one_that_was_removed() {
    let (mut config, daemon, a, b) = running("");
    let (wanted, other) = (spread(1, 64, X), spread(21, 64, Y));
    deliver(&a, &b, wanted.iter().chain(&other));
    let mut removed = Vec::new();
    for (number, (target, routes)) in (5..11).zip([(X, &wanted), (Y, &other)].into_iter().cycle()) {
        config = config.without(address(number - 1)).pe(number, "");
        daemon.reload(&config);
        let (passing, own) = (Pe::new(number).rtc().connect(&daemon).wanting(&[target]), spread(100 * number, 500, Z));
        expect(&a, &passing, routes, []);
        passing.announce(&own);
        b.wait_table(wanted.iter().chain(&other).chain(&own));
        removed.push(passing);
    }
    assert!(removed[..5].iter().all(|peer| peer.wait_notification().cause() == (6, 3)));
}

#[test]
fn a_raised_limit_asks_for_the_routes_that_were_refused() {
    let (config, daemon, a, b) = running("max-routes = 10");
    let routes = spread(1, 32, X);
    b.announce(&routes);
    daemon.wait_log(&["127.0.1.2", "max-routes"]);
    daemon.reload(&config.pe(2, "max-routes = 32"));
    b.wait_event(&Event::Refresh(VPNV4, Vec::new()));
    b.announce(&routes);
    expect(&b, &a, &routes, []);
}

#[test]
fn a_change_to_what_was_negotiated_resets_that_session_alone() {
    let (config, daemon, a, b) = running("");
    daemon.write_config(&config.pe(2, "families = ['vpnv4']").text());
    daemon.run(&["reload"]);
    assert_eq!(b.wait_notification().cause(), (6, 6));
    assert_eq!(Pe::new(2).connect(&daemon).open().families(), [VPNV4]);
    a.sync();
}

#[test]
fn a_changed_bound_sends_only_the_difference() {
    let (config, daemon, a, b) = running("route-targets = ['65000:1', '65000:2']");
    let [kept, lost, gained] = [(1, X), (21, Y), (41, Z)].map(|(rd, target)| spread(rd, 32, target));
    let unrelated = spread(61, 5000, rt(9));
    a.announce([&kept, &lost, &gained, &unrelated].into_iter().flatten());
    expect(&a, &b, kept.iter().chain(&lost), []);
    let before: u64 = visited(&daemon).iter().sum();
    daemon.reload(&config.clone().pe(2, "route-targets = ['65000:1', '65000:3']"));
    expect(&a, &b, &gained, &lost);
    assert!(visited(&daemon).iter().sum::<u64>() - before <= 2 * 64);
    daemon.reload(&config.pe(2, ""));
    expect(&a, &b, lost.iter().chain(&unrelated), []);
}

#[test]
fn a_client_that_becomes_a_non_client_is_treated_as_one() {
    let config = config("").pe(1, "client = false");
    let daemon = config.start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
    daemon.reload(&config.pe(2, "client = false"));
    b.wait("a reset or a withdrawal", |heard| heard.closed || heard.table.is_empty());
    drop(b);
    expect_nothing(&a, &Pe::new(2).connect(&daemon));
}

#[test]
fn a_changed_share_drops_routes_and_asks_for_the_new_ones() {
    let config = config("").set("route-targets = ['65000:1']");
    let daemon = config.start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), Pe::new(2).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
    daemon.reload(&config.set("route-targets = ['65000:2']"));
    a.wait_memberships([&membership(Y)]);
    a.wait_event(&Event::Refresh(VPNV4, Vec::new()));
    a.announce([&route(1, &[X]), &route(2, &[Y])]);
    expect(&a, &b, [&route(2, &[Y])], [&route(1, &[X])]);
}

#[test]
fn a_new_md5_secret_applies_to_the_next_connection() {
    let (config, daemon, a, _b) = running("");
    daemon.reload(&config.clone().pe(3, "md5-secret = 'first'").pe(4, "md5-secret = 'gone'"));
    daemon.reload(&config.pe(3, "md5-secret = 'second'"));
    Pe::new(3).md5("second").connect(&daemon).sync();
    Pe::new(4).connect(&daemon).sync();
    a.sync();
}

#[test]
fn a_bad_file_changes_nothing_and_says_why() {
    let (config, daemon, a, b) = running("");
    deliver(&a, &b, [&route(1, &[X])]);
    let drastic = config.without(address(1)).pe(2, "route-targets = []");
    for (bad, cause) in [(drastic.clone().pe(3, "hold-tme = 9"), "hold-tme"), (drastic.set("shards = 2"), "shards")] {
        daemon.write_config(&bad.text());
        daemon.signal(libc::SIGHUP);
        daemon.wait_log(&["refused", cause]);
        let output = daemon.output(&["reload"]);
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause));
        expect_nothing(&a, &b);
    }
}
