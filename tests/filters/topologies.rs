//! Networks of several reflectors. Each converges, follows a membership's withdrawal and return, and goes quiet.
//!
//! What each PE holds and what crosses each link are both held to a model: routes go where they are imported.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use crate::common::*;
use crate::lab_pe::{LabPe, head, member, site, vrf, wait_eq};
use crate::relay::{Relay, site_of};

/// The VPNs of PEs 1, 2 and 3: one that two share, one that all share, and one each of their own.
const VPNS: [&[u32]; 3] = [&[1, 2, 11], &[1, 2, 12], &[2, 13]];
/// The VPN that PE 2 stops importing.
const LEFT: u32 = 1;
/// A VRF that comes and goes on PE 1, and exports to the VPN that all share.
const PROBE: &str = "[[vrf]]\nname = 'probe'\nrd = '65000:7'\nexport = '65000:2'\nroutes = '10.7.0.0/24'\n";
const PROBE_SITE: u32 = 7;

/// The `rtc-request` of every neighbour of every reflector.
#[derive(Clone, Copy, PartialEq)]
enum Request {
    All,
    Needed,
    Unset,
}

#[derive(Clone, Copy, PartialEq)]
enum Relation {
    NonClients,
    /// The first reflector is a client of the second.
    Uplink,
    External,
}

/// Two reflectors, each with the PEs that it speaks for on this link.
struct Link(Relation, [(u8, &'static [u32]); 2]);

struct Network {
    request: Request,
    links: Vec<(Link, Relay)>,
    pes: Vec<LabPe>,
    imports: Vec<Vec<u32>>,
    _reflectors: Vec<Daemon>,
}

fn link_address(reflector: u8) -> Ipv4Addr {
    Ipv4Addr::new(127, 0, 2, 1 + reflector)
}

impl Network {
    /// `homes` has the reflectors of each PE, and `asns` the AS of each reflector.
    fn start(request: Request, asns: &[u32], homes: &[&[u8]], links: Vec<Link>) -> Self {
        let asking = match request {
            Request::All => "rtc-request = 'all'",
            Request::Needed => "rtc-request = 'needed'",
            Request::Unset => "",
        };
        let links: Vec<_> = links.into_iter().map(|link| (link, Relay::new())).collect();
        let start = |(reflector, asn): (u8, &u32)| {
            let clients = (1..).zip(homes).filter(|(_, homes)| homes.contains(&reflector)).map(|(pe, _)| pe);
            let mut config = (Config::new().pes(clients, asking).set(&format!("asn = {asn}")))
                .set(&format!("router-id = '198.18.0.{}'", 1 + reflector));
            for (Link(relation, ends), relay) in &links {
                let Some(end) = ends.iter().position(|(it, _)| *it == reflector) else { continue };
                let other = ends[1 - end].0;
                let role = match (relation, end) {
                    (Relation::External, _) => format!("asn = {}", asns[usize::from(other)]),
                    (Relation::Uplink, 1) => "client = true".to_owned(),
                    _ => "client = false".to_owned(),
                };
                let keys =
                    format!("{asking}\n{role}\npassive = {}\nport = {}\nconnect-retry = '50ms'", end == 1, relay.port);
                config = config.neighbor(link_address(other), &keys);
            }
            config.start()
        };
        let reflectors: Vec<_> = (0..).zip(asns).map(start).collect();
        for (Link(_, [(dialler, _), (answerer, _)]), relay) in &links {
            relay.open(link_address(*dialler), link_address(*answerer), reflectors[usize::from(*answerer)].address());
        }
        let imports: Vec<_> = VPNS[..homes.len()].iter().map(|vpns| vpns.to_vec()).collect();
        let start = |(pe, homes): (u32, &&[u8])| {
            let addresses: Vec<_> = homes.iter().map(|home| reflectors[usize::from(*home)].address()).collect();
            LabPe::with_head(&head(pe, asns[usize::from(homes[0])], &addresses, ""), &vrfs(pe, &imports))
        };
        let pes = (1..).zip(homes).map(start).collect();
        Self { request, links, pes, imports, _reflectors: reflectors }
    }

    /// The sites of `sources` that are in a VPN which one of `sinks` imports.
    fn wanted(&self, sources: &[u32], sinks: &[u32]) -> BTreeSet<u32> {
        sites(sources, |vpn| sinks.iter().any(|pe| self.imports[*pe as usize - 1].contains(&vpn)))
    }

    fn wait_converged(&self) {
        for (number, pe) in (1..).zip(&self.pes) {
            let others: Vec<_> = (1..=self.pes.len() as u32).filter(|other| *other != number).collect();
            wait_eq(&format!("the sites at PE {number}"), self.wanted(&others, &[number]), || pe.sites());
        }
        for (Link(relation, ends), relay) in &self.links {
            for (end, flow) in relay.flows.iter().enumerate() {
                let ((from, sources), (to, sinks)) = (ends[end], ends[1 - end]);
                let takes_all = match self.request {
                    Request::All => true,
                    Request::Needed => false,
                    Request::Unset => (*relation, end) == (Relation::Uplink, 0),
                };
                let expected = if takes_all { sites(sources, |_| true) } else { self.wanted(sources, sinks) };
                wait_eq(&format!("the sites from RR{from} to RR{to}"), expected, || flow.lock().unwrap().sites());
            }
        }
    }

    /// What crossed the links and reached the PEs, but for the probe, while the probe came and went.
    fn noise(&self) -> (Vec<Route>, bool) {
        let flows = || self.links.iter().flat_map(|(_, relay)| &relay.flows);
        for flow in flows() {
            flow.lock().unwrap().changes.clear();
        }
        let before = self.pes[0].sessions("updates");
        for probe in [PROBE, ""] {
            self.pes[0].set_vrfs(&(vrfs(1, &self.imports) + probe));
            for pe in &self.pes[1..] {
                wait_eq("the probe is there", !probe.is_empty(), || pe.sites().contains(&PROBE_SITE));
            }
        }
        let mut changes: Vec<_> = flows().flat_map(|flow| flow.lock().unwrap().changes.clone()).collect();
        changes.retain(|route| site_of(route) != Some(PROBE_SITE));
        // Only a second reflector can tell the probe's own PE of the probe.
        (changes, before.len() == 1 && before != self.pes[0].sessions("updates"))
    }

    fn wait_quiet(&self) {
        self.wait_converged();
        let silence = || (Vec::new(), false);
        wait_eq("the noise", silence(), || self.noise());
        for _ in 0..2 {
            assert_eq!(self.noise(), silence());
        }
        self.wait_converged();
    }

    fn exercise(mut self) {
        self.wait_quiet();
        for imports in [VPNS[1].iter().copied().filter(|vpn| *vpn != LEFT).collect(), VPNS[1].to_vec()] {
            self.imports[1] = imports;
            self.pes[1].set_vrfs(&vrfs(2, &self.imports));
            self.wait_quiet();
        }
        for pe in &self.pes {
            assert!(pe.sessions("established-transitions").iter().all(|sessions| sessions == 1));
        }
    }
}

fn sites(pes: &[u32], is_wanted: impl Fn(u32) -> bool) -> BTreeSet<u32> {
    let all = pes.iter().flat_map(|&pe| VPNS[pe as usize - 1].iter().map(move |&vpn| (pe, vpn)));
    all.filter(|(_, vpn)| is_wanted(*vpn)).map(|(pe, vpn)| site(pe, vpn)).collect()
}

/// A PE exports to all its VPNs, whichever it imports.
fn vrfs(pe: u32, imports: &[Vec<u32>]) -> String {
    let text = |&vpn: &u32| match imports[pe as usize - 1].contains(&vpn) {
        true => member(pe, vpn),
        false => vrf(pe, vpn, &format!("routes = '10.{pe}.0.0/24'")),
    };
    VPNS[pe as usize - 1].iter().map(text).collect()
}

/// PE 3 has lost one reflector, and the link between the two makes up for it.
fn pair(request: Request) -> Network {
    let link = Link(Relation::NonClients, [(0, &[1, 2]), (1, &[1, 2, 3])]);
    Network::start(request, &[ASN; 2], &[&[0, 1], &[0, 1], &[1]], vec![link])
}

fn mesh(request: Request) -> Network {
    let [a, b, c]: [(u8, &[u32]); 3] = [(0, &[1]), (1, &[2]), (2, &[3])];
    let links = [[a, b], [a, c], [b, c]].map(|ends| Link(Relation::NonClients, ends));
    Network::start(request, &[ASN; 3], &[&[0], &[1], &[2]], links.into())
}

fn hierarchy(request: Request) -> Network {
    let links = vec![
        Link(Relation::Uplink, [(1, &[1]), (0, &[2, 3])]),
        Link(Relation::Uplink, [(2, &[2]), (0, &[1, 3])]),
        Link(Relation::Uplink, [(3, &[3]), (0, &[1, 2])]),
    ];
    Network::start(request, &[ASN; 4], &[&[1], &[2], &[3]], links)
}

/// RR2 and RR3 are each a client of both RR0 and RR1.
fn two_parents(request: Request) -> Network {
    let uplinks = |parent| {
        [Link(Relation::Uplink, [(2, &[1, 3]), (parent, &[2])]), Link(Relation::Uplink, [(3, &[2]), (parent, &[1, 3])])]
    };
    Network::start(request, &[ASN; 4], &[&[2], &[3], &[2]], [0, 1].into_iter().flat_map(uplinks).collect())
}

/// A - RR1 - RR2 - B, with RR1 and RR2 also clients of RR0.
fn peers_under_one_parent(request: Request) -> Network {
    let links = vec![
        Link(Relation::NonClients, [(1, &[1]), (2, &[2])]),
        Link(Relation::Uplink, [(1, &[1]), (0, &[2])]),
        Link(Relation::Uplink, [(2, &[2]), (0, &[1])]),
    ];
    Network::start(request, &[ASN; 3], &[&[1], &[2]], links)
}

fn two_ases(request: Request) -> Network {
    let link = Link(Relation::External, [(0, &[1, 3]), (1, &[2])]);
    Network::start(request, &[ASN, 4_200_000_000], &[&[0], &[1], &[0]], vec![link])
}

macro_rules! under_each_request {
    ($($topology:ident),+) => {$(
        mod $topology {
            use super::Request;

            #[test]
            fn converges_and_goes_quiet_when_all_is_asked_for() {
                super::$topology(Request::All).exercise();
            }

            #[test]
            fn converges_and_goes_quiet_when_what_is_needed_is_asked_for() {
                super::$topology(Request::Needed).exercise();
            }

            #[test]
            fn converges_and_goes_quiet_by_default() {
                super::$topology(Request::Unset).exercise();
            }
        }
    )+};
}

under_each_request!(pair, mesh, hierarchy, two_parents, peers_under_one_parent, two_ases);
