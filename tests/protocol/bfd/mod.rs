//! BFD (RFC 5880 to 5883), against a scripted peer.
//!
//! Its ports are fixed, so each test has a /24 of loopback to itself. PE 1 has BFD, and PE 2 watches its routes.

mod failures;
mod packets;
mod peer;
mod reload;
mod strict;
mod upgrade;
mod views;

use std::net::{IpAddr, TcpStream};

use serde_json::{Value, json};

use crate::scene::*;
use peer::*;

const N_BIT: u16 = 0x4000;
const BFD_DOWN: (u8, u8) = (6, 10);
const HARD_RESET: (u8, u8) = (6, 9);
const FAST: &str = "bfd = { interval = '50ms' }";

struct Scene {
    daemon: Daemon,
    config: Config,
    metrics_port: u16,
    reflector: IpAddr,
    /// That of PE 1.
    address: IpAddr,
}

impl Scene {
    /// `keys` are those of PE 1.
    fn new(keys: &str) -> Self {
        Self::with(|config, address| config.neighbor(address, &format!("passive = true\n{keys}")))
    }

    /// `admit` adds the entry for the address of PE 1.
    fn with(admit: impl FnOnce(Config, IpAddr) -> Config) -> Self {
        let (config, metrics_port) = (Config::new(), free_port());
        let [reflector, address] = [1, 129].map(|host| own_address(config.port, host));
        let config = config.listen_on(reflector).set("startup-wait = 0").pes(2..=3, "");
        let config = admit(config.set(&format!("metrics-listen = '127.0.0.1:{metrics_port}'")), address);
        Self { daemon: config.start(), config, metrics_port, reflector, address }
    }

    fn config_with(&self, keys: &str) -> Config {
        self.config.clone().neighbor(self.address, &format!("passive = true\n{keys}"))
    }

    fn reload(&self, keys: &str) {
        self.daemon.reload(&self.config_with(keys));
    }

    fn pe(&self) -> Pe {
        Pe::new(1).from(&self.address.to_string())
    }

    /// PE 1 and PE 2, which holds the route of the first.
    fn connect(&self, first: Pe) -> (Peer, Peer) {
        let (a, b) = (first.connect(&self.daemon), Pe::new(2).connect(&self.daemon));
        deliver(&a, &b, [&site()]);
        (a, b)
    }

    fn bfd(&self, script: Script) -> BfdPeer {
        BfdPeer::start(self.address, self.reflector, script)
    }

    /// Returns once BFD is up at both ends, and the BGP side knows.
    #[track_caller]
    fn bfd_up(&self, script: Script) -> BfdPeer {
        let peer = self.bfd(script);
        self.wait_up();
        peer
    }

    #[track_caller]
    fn wait_up(&self) {
        self.daemon.wait_bfd(json!({ "session-state": "UP", "remote-session-state": "UP" }));
        self.wait_neighbor("bfd-state", "UP");
    }

    fn neighbor(&self) -> Value {
        self.daemon.query(&format!("/v1/neighbors?neighbor={}", self.address))[0].take()
    }

    #[track_caller]
    fn wait_neighbor(&self, key: &str, expected: impl Into<Value>) {
        let expected = expected.into();
        wait_for(|| {
            let view = self.neighbor();
            if view[key] == expected { Ok(()) } else { Err(format!("{key} = {expected}: {view}")) }
        });
    }

    fn metric(&self, series: &str) -> Option<f64> {
        let (_, text) = http(TcpStream::connect(("127.0.0.1", self.metrics_port)).unwrap(), "GET /metrics", "");
        text.lines().find_map(|line| line.strip_prefix(series)?.trim().parse().ok())
    }

    #[track_caller]
    fn wait_discarded(&self, cause: &str, at_least: u32) {
        let series = format!("vpnrr_bfd_discarded_packets_total{{cause=\"{cause}\"}}");
        wait_until(&format!("{series} is {at_least}"), || self.metric(&series) >= Some(at_least.into()));
    }

    /// PE 1 has its first session still, and PE 2 has heard of no change.
    #[track_caller]
    fn assert_undisturbed(&self, a: &Peer, b: &Peer) {
        expect_nothing(a, b);
        let view = self.neighbor();
        assert_eq!([&view["established-transitions"], &view["bfd-failures"]], [1, 0], "{view}");
    }
}

fn site() -> Route {
    route(1, &[X])
}

fn codes(notification: &Notification) -> (u8, u8) {
    (notification.code, notification.subcode)
}
