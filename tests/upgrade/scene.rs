//! A reflector with something of every kind of state.

use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

use crate::common::*;

const RD_ORF: u8 = 66;
const PREFIX_ORF: u8 = 64;
const ROUTE_FILTER_V4: u32 = 0xffff_0003;

const POLICY: &str = "
[[policy.tag]]
match = { prefix = '10.66.0.0/16' }
then = 'reject'
[[policy.tag]]
set = { add-community = '65000:7' }
then = 'accept'";

pub struct Scene {
    pub daemon: Daemon,
    pub config: Config,
    pub source: Peer,
    /// It has stopped reading, and is owed [`bulk`] but for [`gone`].
    pub laggard: Peer,
    /// With RT Constraint, with add-path and ORFs, a legacy PE, and another reflector.
    pub others: [Peer; 4],
    /// The source has sent the first half of its UPDATE.
    pub second_half: Vec<u8>,
}

/// More than the kernel and the reflector queue for one PE.
pub fn bulk() -> Vec<Route> {
    let model = vpn(9, "10.0.0.0/32").targets(&[rt(9)]).communities(&[1; 900]);
    hosts(&model, 0..1500).into_iter().zip(0..).map(|(route, med)| route.med(med)).collect()
}

/// The laggard has it, and has yet to hear of its end.
pub fn gone() -> Route {
    vpn(8, "10.8.0.0/24").targets(&[rt(9)])
}

pub fn half_sent() -> Route {
    vpn(1, "10.99.0.0/24").targets(&[rt(1)])
}

impl Scene {
    pub fn new() -> Self {
        let config = Config::new();
        let config = config.clone().listen_on(own_address(config.port, 1)).set("startup-wait = 0").table(POLICY);
        let config =
            config.pe(1, "import = 'tag'\nadd-path = 'all'\nmax-routes-per-rd = 2000").pe(2, "").pe(3, "bfd = true");
        let config =
            config.pe(4, "add-path = 'all'").pe(5, "max-routes-per-rd = 2").pe(6, "client = false").pe(7, "").pe(8, "");
        let config = config.neighbor("127.0.2.0/24", "");
        let daemon = config.start();
        let pe = |number| Pe::new(number).hold_time(0);
        let source = pe(1).add_path().rtc().connect(&daemon).wanting(&[]);
        let laggard = pe(2).slow_link().rtc().connect(&daemon).wanting(&[rt(9)]);
        let constrained = pe(3).rtc().connect(&daemon).wanting(&[rt(1), rt(2)]);
        let with_orfs = pe(4).add_path().rtc().orf(VPNV4, &[RD_ORF, PREFIX_ORF], 2).connect(&daemon).wanting(&[rt(1)]);
        with_orfs.send(&orf(VPNV4, IMMEDIATE, RD_ORF, &[&[0x20, 0, 0, 0, 1][..], &rd(2)].concat()));
        with_orfs.send(&orf(VPNV4, DEFER, RD_ORF, &[&[0x20, 0, 0, 0, 2][..], &rd(1)].concat()));
        let legacy = pe(5).connect(&daemon);
        legacy.announce([&vpn(5, "1.1.1.1/32").targets(&[rt(2)]).communities(&[ROUTE_FILTER_V4, NO_ADVERTISE])]);
        legacy.announce(&hosts(&vpn(55, "10.0.0.0/32").targets(&[rt(5)]), 0..3));
        let reflector = pe(6).rtc().connect(&daemon).wanting(&[rt(1)]);
        let restarting = pe(7).from("127.0.2.7").rtc().graceful_restart(0, 4000).connect(&daemon).wanting(&[rt(7)]);
        restarting.announce([&vpn(1, "10.1.0.0/24").targets(&[rt(1)]).med(9)]);
        settle(&[&restarting, &legacy]);
        drop(restarting);
        daemon.wait_log(&["127.0.2.7", "down"]);
        daemon.run(&["neighbor", "shutdown", "127.0.1.8"]);

        let paths = (1..=3).map(|id| vpn(1, "10.1.0.0/24").targets(&[rt(1)]).path_id(id).med(id));
        let paths: Vec<_> = paths.chain([vpn(2, "10.2.0.0/24").targets(&[rt(1), rt(2)]), gone()]).collect();
        source.announce(&paths);
        source.announce([&vpn(3, "2001:db8::/32").targets(&[rt(2)]), &vpn(1, "10.66.0.0/16").targets(&[rt(1)])]);
        // This leaves a gap in our path ids.
        settle(&[&source, &with_orfs]);
        source.withdraw([&paths[0]]);
        laggard.wait_route(&gone());
        laggard.stall();
        source.announce(&bulk());
        source.withdraw([&gone()]);
        let others = [constrained, with_orfs, legacy, reflector];
        settle(&others.iter().chain([&source]).collect::<Vec<_>>());
        let update = pack(&[&half_sent()], true, &VPN_FAMILIES);
        source.send(&update[..40]);
        daemon.wait_idle();
        assert_ne!(daemon.query("/v1/neighbors?neighbor=127.0.1.2")[0]["backlog"], 0);
        for peer in others.iter().chain([&source]) {
            peer.take_events();
        }
        Self { daemon, config, source, laggard, others, second_half: update[40..].to_vec() }
    }
}

/// What an operator sees and an upgrade leaves alone, as sorted lines. Later releases may add to each.
pub fn views(socket: &Path) -> Vec<Value> {
    let get = |path: &str| http(UnixStream::connect(socket).unwrap(), &format!("GET /v1/{path}"), "").1;
    let listings = [
        "routes?rd=65000:1",
        "routes?rd=65000:3",
        "routes?rd=65000:1&received-from=127.0.1.1",
        "routes?sent-to=127.0.1.4",
    ];
    let mut lines: Vec<Value> = Vec::new();
    for path in listings.into_iter().chain(["filters", "alarms", "routes/count"]) {
        lines.extend(get(path).lines().map(|line| json!({ path: serde_json::from_str::<Value>(line).unwrap() })));
    }
    for mut neighbor in serde_json::from_str::<Vec<Value>>(&get("neighbors")).unwrap() {
        let moving = [
            "state-seconds",
            "last-error-time",
            "memory-bytes",
            "routes-visited",
            "bytes-sent",
            "queued-bytes",
            "backlog",
            "sent",
            "families",
        ];
        neighbor.as_object_mut().unwrap().retain(|key, _| !moving.contains(&key.as_str()));
        lines.push(neighbor);
    }
    lines.sort_by_key(Value::to_string);
    lines
}
