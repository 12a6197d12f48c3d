//! The reflector and one PE in namespaces of their own, as each BFD daemon wants the ports to itself.

use std::fs;
use std::net::IpAddr;

use crate::common::namespace::{Namespace, ip};
use crate::common::*;

pub const REFLECTOR: &str = "192.0.2.1";
/// The PE's interface, and for a single hop the reflector's too.
pub const LINK: &str = "access";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hops {
    One,
    /// With a router in between.
    Two,
}

pub struct Network {
    pub hops: Hops,
    pub pe: Namespace,
    pub pe_address: &'static str,
    /// With the reflector's address and port, and no neighbour.
    pub config: Config,
    _router: Option<Namespace>,
}

impl Network {
    /// Call it in an [`isolated`](crate::common::namespace::isolated) namespace, which becomes the reflector's.
    pub fn new(hops: Hops) -> Self {
        let pe = Namespace::new();
        let config = Config::new().listen_on(REFLECTOR.parse::<IpAddr>().unwrap()).set("startup-wait = 0");
        if hops == Hops::One {
            pe.link(LINK, "192.0.2.1/24", "192.0.2.2/24");
            return Self { hops, pe, pe_address: "192.0.2.2", config, _router: None };
        }
        let router = Namespace::new();
        router.link("core", "192.0.2.1/24", "192.0.2.254/24");
        router.run(|| {
            fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
            pe.link(LINK, "198.51.100.254/24", "198.51.100.2/24");
        });
        ip("route add 198.51.100.0/24 via 192.0.2.254");
        pe.run(|| ip("route add 192.0.2.0/24 via 198.51.100.254"));
        Self { hops, pe, pe_address: "198.51.100.2", config, _router: Some(router) }
    }

    /// The reflector's configuration, with this value as the PE's `bfd`.
    pub fn config_with(&self, bfd: &str) -> Config {
        self.config.clone().neighbor(self.pe_address, &format!("passive = true\nbfd = {bfd}"))
    }

    pub fn cut(&self) {
        self.pe.run(|| ip(&format!("link set {LINK} down")));
    }
}
