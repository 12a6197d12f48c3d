//! The set-ups and checks that many tests share.

use serde_json::Value;

pub use crate::common::*;

pub const X: Rt = [0, 2, 0xfd, 0xe8, 0, 0, 0, 1];
pub const Y: Rt = [0, 2, 0xfd, 0xe8, 0, 0, 0, 2];
pub const Z: Rt = [0, 2, 0xfd, 0xe8, 0, 0, 0, 3];
pub const MIB: u64 = 1 << 20;

/// A reflector for PEs 1 to 4, with `keys` for PE 2.
pub fn config(keys: &str) -> Config {
    Config::new().pes(1..=4, "").pe(2, keys)
}

/// The reflector of [`config`], with PE 1 and `second` connected.
pub fn scene(keys: &str, second: Pe) -> (Daemon, Peer, Peer) {
    let daemon = config(keys).start();
    let (a, b) = (Pe::new(1).connect(&daemon), second.connect(&daemon));
    (daemon, a, b)
}

pub fn plain_scene() -> (Daemon, Peer, Peer) {
    scene("", Pe::new(2))
}

/// PE 2 has RT Constraint, and has asked for `targets`.
pub fn rtc_scene(targets: &[Rt]) -> (Daemon, Peer, Peer) {
    let (daemon, a, b) = scene("", Pe::new(2).rtc());
    (daemon, a, b.wanting(targets))
}

/// A VPNv4 route with an RD and a prefix of its own.
pub fn route(number: u8, targets: &[Rt]) -> Route {
    vpn(number.into(), &format!("10.{number}.0.0/16")).targets(targets)
}

/// `count` VPNv4 routes under 16 RDs, so that every shard has some.
pub fn spread(first_rd: u32, count: u32, target: Rt) -> Vec<Route> {
    (0..16).flat_map(|rd| hosts(&vpn(first_rd + rd, "0.0.0.0/0").targets(&[target]), (rd..count).step_by(16))).collect()
}

/// An unknown transitive attribute of `size` octets, which `seed` makes distinct.
pub fn padded(route: Route, size: usize, seed: u32) -> Route {
    let mut padding = vec![0; size];
    padding[..4].copy_from_slice(&seed.to_be_bytes());
    route.with(OPTIONAL_TRANSITIVE | PARTIAL, 240, &padding)
}

/// What RFC 4456 makes of a route that PE `source` originated.
pub fn reflected(route: &Route, source: u32) -> Route {
    route.clone().originator(router_id(source)).cluster_list(&[ROUTER_ID])
}

/// Checks that, since its events were last taken, `to` was told of exactly these VPN routes, once each, and that
/// nothing else is on its way.
#[track_caller]
pub fn expect<'a>(
    from: &Peer,
    to: &Peer,
    announced: impl IntoIterator<Item = &'a Route>,
    withdrawn: impl IntoIterator<Item = &'a Route>,
) {
    let change = |event: &Event| match event {
        Event::Announce(route) if route.family != RTC => Some(('+', to_hex(&route.key().1))),
        Event::Withdraw(route) if route.family != RTC => Some(('-', to_hex(&route.key().1))),
        _ => None,
    };
    let events = announced.into_iter().cloned().map(Event::Announce);
    let events = events.chain(withdrawn.into_iter().cloned().map(Event::Withdraw));
    let mut expected: Vec<_> = events.filter_map(|event| change(&event)).collect();
    to.wait(&format!("{} changes", expected.len()), |heard| {
        heard.events.len() >= expected.len() && heard.events.iter().filter_map(change).count() >= expected.len()
    });
    settle(&[from, to]);
    let mut heard: Vec<_> = to.take_events().iter().filter_map(change).collect();
    heard.sort();
    expected.sort();
    assert_eq!(heard, expected);
}

#[track_caller]
pub fn expect_nothing(from: &Peer, to: &Peer) {
    expect(from, to, [], []);
}

/// Announces `routes` and checks that `to` gets all of them.
#[track_caller]
pub fn deliver<'a>(from: &Peer, to: &Peer, routes: impl IntoIterator<Item = &'a Route> + Clone) {
    from.announce(routes.clone());
    expect(from, to, routes, []);
}

/// Checks that `event` came after every announcement.
#[track_caller]
pub fn assert_routes_precede(peer: &Peer, event: &Event) {
    peer.wait_event(event);
    peer.heard(|heard| {
        let mut later = heard.events.iter().skip_while(|earlier| *earlier != event);
        assert_eq!(later.find(|later| matches!(later, Event::Announce(route) if route.family != RTC)), None);
    });
}

/// What `vpnrr show neighbors` says of PE `number`.
pub fn shown(daemon: &Daemon, number: u32) -> Value {
    daemon.json(&["show", "neighbors", &address(number).to_string()])[0].clone()
}

/// Waits until the value at `pointer` in [`shown`] is `expected`.
#[track_caller]
pub fn wait_shown(daemon: &Daemon, number: u32, pointer: &str, expected: impl Into<Value>) {
    let expected = expected.into();
    wait_for(|| {
        let shown = shown(daemon, number);
        if shown.pointer(pointer) == Some(&expected) { Ok(()) } else { Err(format!("{pointer} = {expected}: {shown}")) }
    });
}

/// Ends a session without a NOTIFICATION, and waits until the reflector has noticed.
#[track_caller]
pub fn lose(daemon: &Daemon, number: u32, peer: Peer) {
    wait_shown(daemon, number, "/session-state", "ESTABLISHED");
    drop(peer);
    wait_shown(daemon, number, "/session-state", "ACTIVE");
}

/// How many routes the walks of each shard have visited.
pub fn visited(daemon: &Daemon) -> Vec<u64> {
    let shards = daemon.json(&["show", "shards"]);
    shards.as_array().unwrap().iter().map(|shard| shard["routes-visited"].as_u64().unwrap()).collect()
}
