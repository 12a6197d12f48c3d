//! PEs around an engine without sockets. A VPN has five VRFs of 100 routes, in groups of ten, as in `vpnrr load`.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use vpnrr::bench::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

pub const SITES: u32 = 5;
pub const ROUTES_IN_A_VRF: u32 = 100;
const GROUP: u32 = 10;

/// No peer is ever held back, so that each stage can run to its end by itself.
const UNBOUNDED: Tuning = Tuning { busy: u64::MAX, congested: u64::MAX, ..Tuning::DEFAULT };

pub fn address(pe: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(127, 0, 1, 1).to_bits() + pe)
}

pub fn target(vpn: u32) -> RouteTarget {
    RouteTarget(0x0002_fde8 << 32 | u64::from(vpn))
}

pub fn membership(vpn: u32) -> Membership {
    Membership::of(Asn(65000), target(vpn))
}

pub fn route(number: u32) -> Reach {
    Reach::Prefix(Ipv4Net::new_assert(Ipv4Addr::from_bits((10 << 24) + (number << 8)), 24).into())
}

pub fn rd(vpn: u32, site: u32) -> RouteDistinguisher {
    RouteDistinguisher(65000 << 32 | u64::from(vpn * SITES + site))
}

/// The UPDATEs by which `pe` announces one VRF.
pub fn vrf(pe: u32, vpn: u32, site: u32, local_pref: u32) -> Vec<u8> {
    let group = |first: u32| {
        let attributes = PathAttributes {
            as_path: &[Asn(64512)],
            med: Some(first),
            local_pref,
            communities: &[],
            targets: &[target(vpn)],
        };
        let routes = (first..first + GROUP).map(|number| route(site * ROUTES_IN_A_VRF + number));
        announce_routes(rd(vpn, site), Label::new(16 + first), address(pe).into(), &attributes, routes).unwrap()
    };
    (0..ROUTES_IN_A_VRF).step_by(GROUP as usize).flat_map(group).collect()
}

pub struct Scene {
    pub rig: Rig,
    /// By PE.
    pub ports: Vec<Port>,
}

impl Scene {
    /// The PEs have RT Constraint and prefix ORF, and have asked for nothing yet.
    pub fn new(pes: u32, threads: usize) -> Self {
        let neighbors: String = (0..pes).map(|pe| format!("[[neighbor]]\naddress = '{}'\n", address(pe))).collect();
        let config =
            format!("asn = 65000\nrouter-id = '198.18.0.1'\nshards = {threads}\nio-threads = {threads}\n{neighbors}");
        let mut rig = Rig::new(config.parse().unwrap(), UNBOUNDED).unwrap();
        let capabilities = Capabilities {
            families: [Family::Vpnv4, Family::Rtc].into_iter().collect(),
            four_octet_as: true,
            orf_send: PerFamily::from_fn(|_| [OrfType::Prefix].into_iter().collect()),
            ..Capabilities::default()
        };
        let ports = (0..pes).map(|pe| rig.connect(address(pe), capabilities.clone())).collect();
        let mut scene = Self { rig, ports };
        for pe in 0..pes {
            scene.feed(pe, &change_orfs(Family::Vpnv4, []));
        }
        scene.settle();
        scene
    }

    pub fn feed(&mut self, pe: u32, messages: &[u8]) {
        let port = self.ports[pe as usize];
        self.rig.io_threads[port.io_thread].feed(port, messages);
    }

    pub fn ask(&mut self, pe: u32, memberships: impl IntoIterator<Item = Membership>) {
        self.feed(pe, &announce_memberships(address(pe).into(), memberships));
    }

    /// Runs the engine until it is quiet, and gives the octets that it sent.
    pub fn settle(&mut self) -> usize {
        while self.rig.step() {}
        self.ports.iter().map(|port| self.rig.io_threads[port.io_thread].read(*port, usize::MAX).len()).sum()
    }
}
