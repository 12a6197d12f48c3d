//! Where each VRF lives, and the arithmetic between a route's number and its fields.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use ipnet::{Ipv4Net, Ipv6Net};

use super::shape::{Hosts, Shape, Wants, within};
use crate::lab::messages::Reach;
use crate::wire::{CoveredHost, CoveringOrf, Family, MacAddress, OrfEntry, RdOrf, RouteDistinguisher, RouteTarget};

const FIRST_RD: u64 = 65000 << 32 | 1;
const FIRST_ROUTER_ID: u32 = Ipv4Addr::new(198, 18, 1, 1).to_bits();
/// The first 24 bits of the first IPv4 prefix, 10.0.0.0/24.
pub(super) const FIRST_V4: u32 = 10 << 16;
/// 2001:db8::/32, which a route's number extends to a /64.
pub(super) const V6_BLOCK: u32 = 0x2001_0db8;
/// Locally administered MAC addresses, which end in a route's number.
pub(super) const MAC_BLOCK: [u8; 2] = [2, 0];
/// Keeps the prefixes below 127.0.0.0, which some reflectors refuse.
const MAX_VPN_ROUTES: usize = 7_000_000;
/// A MED holds the generation above the number of the group.
const GROUP_BITS: u32 = 24;

pub struct Plan {
    pub shape: Shape,
    /// VPN by VPN, and site by site.
    pub(super) vrfs: Vec<Vrf>,
    /// For each PE, the VRFs that it offers routes for, as their home or as their backup.
    offers: Vec<Vec<usize>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Vrf {
    pub id: usize,
    pub vpn: usize,
    pub pe: usize,
    pub backup: Option<usize>,
    pub routes: usize,
    /// The place of its first route in the whole table.
    pub first_route: usize,
    /// The place of its first route in its VPN, which decides the prefix.
    pub first_number: usize,
    pub first_group: usize,
    /// The wrapping sum of its routes' RTs, in whatever order they come back.
    pub target_sum: u64,
}

impl Vrf {
    pub fn rd(&self) -> RouteDistinguisher {
        RouteDistinguisher(FIRST_RD + self.id as u64)
    }

    pub fn all(&self) -> Range<usize> {
        0..self.routes
    }

    pub fn denial(&self) -> OrfEntry {
        OrfEntry::Rd(RdOrf { sequence: self.id as u32 + 1, rd: self.rd() })
    }
}

impl Plan {
    pub fn new(shape: Shape) -> Result<Self, String> {
        shape.validate()?;
        let mut plan = Self { shape, vrfs: Vec::new(), offers: vec![Vec::new(); shape.pes + 1] };
        let (mut first_route, mut first_group) = (0, 0);
        for (vpn, routes) in shape.vrf_sizes().into_iter().enumerate() {
            within("the number of routes in a VPN", routes * shape.sites, 1, MAX_VPN_ROUTES)?;
            // Each round over the PEs has its own stride, so that the load is even and VPNs rarely share all sites.
            let sources = shape.sources.unwrap_or(shape.pes);
            let strides = (sources / shape.sites).max(1);
            let stride = strides - vpn / sources % strides;
            let pe_of = |site: usize| (vpn + site * stride) % sources;
            let target_sum = plan.targets(vpn).fold(0, |sum: u64, target| sum.wrapping_add(target.0));
            for site in 0..shape.sites {
                let (id, pe, first_number) = (plan.vrfs.len(), pe_of(site), site * routes);
                let neighbour = if shape.sites > 1 { pe_of((site + 1) % shape.sites) } else { (pe + 1) % shape.pes };
                let backup = (shape.paths == 2).then_some(neighbour);
                plan.vrfs.push(Vrf { id, vpn, pe, backup, routes, first_route, first_number, first_group, target_sum });
                for pe in [pe].into_iter().chain(backup) {
                    plan.offers[pe].push(id);
                }
                first_route += routes;
                first_group += routes.div_ceil(shape.group);
            }
        }
        within("the number of groups", first_group, 1, (1 << GROUP_BITS) - 1)?;
        let foreign_vpns = match (shape.wants, shape.cp_orf_hosts) {
            (Wants::Everything, _) => shape.vpns,
            (Wants::Own, Hosts::Others) => shape.cp_orf.min(shape.vpns),
            (Wants::Own, Hosts::Own) => 0,
        };
        let views = shape.vpns * shape.sites + shape.pes * foreign_vpns;
        within("the number of VPNs over all PEs", views, 1, 50_000_000)?;
        within("the number of routes over all PEs", views * shape.sites * shape.routes_per_vrf, 1, 4_000_000_000)?;
        Ok(plan)
    }

    /// The one PE more, without VRFs, that scenarios connect.
    pub(super) fn guest(&self) -> usize {
        self.shape.pes
    }

    #[inline]
    pub(super) fn vrf_of_rd(&self, rd: u64) -> Option<&Vrf> {
        self.vrfs.get(usize::try_from(rd.wrapping_sub(FIRST_RD)).ok()?)
    }

    /// The VRF of a route of the whole table, and the route's place in it.
    pub(super) fn locate(&self, route: usize) -> (Vrf, usize) {
        let vrf = self.vrfs[self.vrfs.partition_point(|vrf| vrf.first_route <= route) - 1];
        (vrf, route - vrf.first_route)
    }

    pub(super) fn sites(&self, vpn: usize) -> &[Vrf] {
        &self.vrfs[vpn * self.shape.sites..][..self.shape.sites]
    }

    pub(super) fn offers(&self, pe: usize) -> impl Iterator<Item = Vrf> {
        self.offers[pe].iter().map(|id| self.vrfs[*id])
    }

    /// The VPNs in which a PE has a VRF, in ascending order.
    pub fn own_vpns(&self, pe: usize) -> Vec<usize> {
        let mut vpns: Vec<_> = self.offers(pe).filter(|vrf| vrf.pe == pe).map(|vrf| vrf.vpn).collect();
        vpns.dedup();
        vpns
    }

    /// The RTs of a VPN's routes. Its own is the last that a reflector looks at.
    pub(super) fn targets(&self, vpn: usize) -> impl Iterator<Item = RouteTarget> + use<> {
        (1..self.shape.rts).map(move |extra| target(64999, vpn * 100 + extra)).chain([vpn_target(vpn)])
    }

    /// The prefix or MAC address of the route with this place in its VPN.
    #[inline]
    pub(super) fn reach(&self, number: usize) -> Reach {
        match self.host(number) {
            CoveredHost::V4(host) => Reach::Prefix(Ipv4Net::new_assert(host, 24).trunc().into()),
            CoveredHost::V6(host) => Reach::Prefix(Ipv6Net::new_assert(host, 64).trunc().into()),
            _ => Reach::Mac(mac(number)),
        }
    }

    /// A host that this route alone covers in its VPN.
    #[inline]
    fn host(&self, number: usize) -> CoveredHost {
        match self.shape.family {
            Family::Vpnv4 => CoveredHost::V4(Ipv4Addr::from_bits(FIRST_V4.wrapping_add(number as u32) << 8 | 1)),
            Family::Vpnv6 => CoveredHost::V6(Ipv6Addr::from(u128::from(V6_BLOCK) << 96 | (number as u128) << 64 | 1)),
            _ => CoveredHost::Mac(mac(number)),
        }
    }

    /// The CP-ORF entry with which a PE pulls one route of the whole table.
    pub(super) fn pull(&self, pe: usize, route: usize) -> OrfEntry {
        let (vrf, offset) = self.locate(route);
        let host = self.host(vrf.first_number + offset);
        OrfEntry::Covering(CoveringOrf {
            sequence: route as u32 + 1,
            min_len: 1,
            max_len: host.width(),
            vpn_target: vpn_target(vrf.vpn),
            import_target: import_target(pe),
            host,
        })
    }
}

fn mac(number: usize) -> MacAddress {
    let [a, b, c, d] = (number as u32).to_be_bytes();
    MacAddress([MAC_BLOCK[0], MAC_BLOCK[1], a, b, c, d])
}

fn target(asn: u64, number: usize) -> RouteTarget {
    RouteTarget(2 << 48 | asn << 32 | number as u64)
}

pub fn vpn_target(vpn: usize) -> RouteTarget {
    target(65000, vpn + 1)
}

/// The RT that a group alone has.
pub(super) fn group_target(group: usize) -> RouteTarget {
    target(64998, group + 1)
}

/// The value of a Prefix-SID attribute with an End.DT46 SID that a group alone has (RFC 9252).
pub(super) fn group_sid(group: usize) -> [u8; 37] {
    let mut value = [0; 37];
    // The L3 Service TLV and its SID Information, each with a reserved octet.
    value[..8].copy_from_slice(&[5, 0, 34, 0, 1, 0, 30, 0]);
    value[8..24].copy_from_slice(&(u128::from(V6_BLOCK) << 96 | (group as u128 + 1) << 32).to_be_bytes());
    // Flags, the behaviour, a reserved octet, and the SID Structure.
    value[24..].copy_from_slice(&[0, 0, 0x14, 0, 1, 0, 6, 40, 24, 32, 0, 0, 0]);
    value
}

/// The RT that a PE has its pulled routes marked with. No route carries it by itself.
pub(super) fn import_target(pe: usize) -> RouteTarget {
    target(65001, pe + 1)
}

/// A PE's BGP identifier, which is also the next hop of its routes.
pub fn router_id(pe: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(FIRST_ROUTER_ID + pe as u32)
}

/// Counts the announcements of a route, so that an outdated copy can be told from the current one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation(pub u8);

impl Generation {
    /// The second path of a route, which never changes.
    pub const BACKUP: Self = Self(u8::MAX);

    pub fn next(self) -> Self {
        // A multiple of six, the number of generations that the ledger tells apart.
        Self((self.0 + 1) % 252)
    }

    pub fn med(self, group: usize) -> u32 {
        u32::from(self.0) << GROUP_BITS | (group as u32 + 1)
    }

    /// The inverse of [`Self::med`]. A MED of zero gives a group that does not exist.
    #[inline]
    pub fn of_med(med: u32) -> (Self, usize) {
        (Self((med >> GROUP_BITS) as u8), (med.wrapping_sub(1) & ((1 << GROUP_BITS) - 1)) as usize)
    }

    #[inline]
    pub fn label(self, group: usize) -> u32 {
        16 + (group as u32 + u32::from(self.0)) % ((1 << 20) - 16)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::lab::load::Workload;

    #[test]
    fn the_named_workloads_have_their_sizes_and_load_every_pe_alike() {
        for (workload, routes, vrfs_on_each_pe) in [
            (Workload::Rtc, 1_000_000, 100),
            (Workload::Full, 1_000_000, 500),
            (Workload::Unique, 1_000_000, 1_000),
            (Workload::Wide, 100_000, 1),
            (Workload::Rtc10m, 10_000_000, 100),
            (Workload::Paced, 1_000_000, 50),
        ] {
            let plan = Plan::new(workload.shape()).unwrap();
            assert_eq!(plan.vrfs.iter().map(|vrf| vrf.routes).sum::<usize>(), routes);
            assert!((0..plan.shape.pes).all(|pe| plan.own_vpns(pe).len() == vrfs_on_each_pe), "{workload:?}");
        }
    }

    #[test]
    fn the_sites_of_a_vpn_are_on_different_pes() {
        for (pes, sites) in (2..12).flat_map(|pes| (1..=pes).map(move |sites| (pes, sites))) {
            let plan = Plan::new(Shape { pes, sites, vpns: 50, paths: 2, ..Workload::Rtc.shape() }).unwrap();
            assert!(
                (0..50).all(|vpn| plan.sites(vpn).iter().map(|vrf| vrf.pe).collect::<BTreeSet<_>>().len() == sites)
            );
            assert!(plan.vrfs.iter().all(|vrf| vrf.backup != Some(vrf.pe)));
        }
    }

    #[test]
    fn skewed_sizes_keep_the_total() {
        let sizes = Shape { skew: true, ..Workload::Rtc.shape() }.vrf_sizes();
        assert_eq!(sizes.iter().sum::<usize>(), 200_000);
        assert!(sizes[0] > 20_000 && sizes[1_999] == 20, "{} and {}", sizes[0], sizes[1_999]);
    }
}
