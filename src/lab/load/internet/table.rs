//! The routes, their groups, and the path that each source has for a group.

use std::net::{IpAddr, Ipv6Addr};
use std::ops::Range;

use fastrand::Rng;

use super::prefixes::{self, IpVersion, MAX_PREFIXES, Mix, Prefix};
use super::skim::Skim;
use crate::lab::load::plan::router_id;
use crate::lab::load::shape::{Shape, Table, within};
use crate::wire::{Asn, Family, RouteDistinguisher};

/// 65000:1.
pub const RD: RouteDistinguisher = RouteDistinguisher(65000 << 32 | 1);
/// 2001:2::/48 is for benchmarks (RFC 5180).
const IPV6_NEXT_HOPS: u128 = 0x2001_0002 << 96;
const MAX_SOURCES: usize = 64;
/// A MED holds the source above the number of the group.
const GROUP_BITS: u32 = 24;

/// Of the best path, with its first and last AS.
const AS_PATH_LENGTHS: Mix =
    Mix(&[(2, 1200), (3, 3600), (4, 2900), (5, 1200), (6, 500), (7, 250), (8, 150), (9, 100), (12, 100)]);
/// Private AS numbers (RFC 6996). Each source has an upstream of its own, so MEDs are never compared.
const FIRST_UPSTREAM: u32 = 64512;
const TRANSITS: Range<u32> = 4_200_000_000..4_200_010_000;
const ORIGINS: Range<u32> = 4_200_010_000..4_200_085_000;

/// One of the first PEs, which offer routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source(pub u8);

impl Source {
    #[inline]
    pub fn pe(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub fn next_hop(self, family: Family) -> IpAddr {
        let address = router_id(self.pe());
        match family {
            Family::Ipv6 => Ipv6Addr::from_bits(IPV6_NEXT_HOPS | u128::from(address.to_bits())).into(),
            _ => address.into(),
        }
    }
}

/// Neighbouring prefixes with one origin AS.
pub struct Group {
    routes: Range<u32>,
    pub family: Family,
    pub best: Source,
}

impl Group {
    #[inline]
    pub fn routes(&self) -> Range<usize> {
        self.routes.start as usize..self.routes.end as usize
    }
}

/// What one source announces for one group.
#[derive(Clone, Copy)]
pub struct Path {
    pub group: usize,
    pub source: Source,
}

impl Path {
    pub fn med(self) -> u32 {
        u32::from(self.source.0) << GROUP_BITS | (self.group as u32 + 1)
    }

    #[inline]
    pub fn label(self) -> u32 {
        16 + (self.group as u32 + u32::from(self.source.0)) % ((1 << 20) - 16)
    }
}

pub struct InternetTable {
    pub shape: Shape,
    /// Group by group. A route's number is its place here.
    pub(super) prefixes: Vec<Prefix>,
    pub(super) groups: Vec<Group>,
}

impl InternetTable {
    pub fn new(shape: Shape) -> Result<Self, String> {
        shape.refuse_vpn_options()?;
        within("--pes", shape.pes, 2, 1_000)?;
        within("--paths", shape.paths, 1, shape.pes.min(MAX_SOURCES))?;
        within("--routes", shape.routes_per_vrf, 1, MAX_PREFIXES)?;
        within("--group", shape.group, 1, 1_000_000)?;
        let mut table = Self { shape, prefixes: Vec::new(), groups: Vec::new() };
        let mut random = Rng::with_seed(shape.seed);
        table.add(shape.family, IpVersion::V4, shape.routes_per_vrf, &mut random);
        if shape.table == Table::Unicast {
            table.add(Family::Ipv6, IpVersion::V6, shape.ipv6_routes(), &mut random);
        }
        Ok(table)
    }

    fn add(&mut self, family: Family, version: IpVersion, count: usize, random: &mut Rng) {
        let (start, size) = (self.prefixes.len(), self.shape.group);
        self.prefixes.extend(prefixes::generate(version, count, size, &mut random.fork()));
        let mut random = random.fork();
        for first in (start..start + count).step_by(size) {
            let routes = first as u32..(start + count).min(first + size) as u32;
            self.groups.push(Group { routes, family, best: Source(random.u8(..self.shape.paths as u8)) });
        }
    }

    /// The inverse of [`Path::med`].
    #[inline]
    pub(super) fn path_of(&self, med: u32) -> Option<Path> {
        let group = ((med & ((1 << GROUP_BITS) - 1)) as usize).checked_sub(1)?;
        let source = Source((med >> GROUP_BITS) as u8);
        (group < self.groups.len() && source.pe() < self.shape.paths).then_some(Path { group, source })
    }

    /// Whether an UPDATE of a feed announces a best path.
    pub(in crate::lab::load) fn is_best(&self, body: &[u8]) -> bool {
        let path = Skim::of(body).and_then(|skim| self.path_of(skim.med));
        path.is_some_and(|path| self.groups[path.group].best == path.source)
    }

    /// All paths of a group end in its origin. Those that are not the best are one or two hops longer.
    pub(super) fn as_path(&self, path: Path) -> Vec<Asn> {
        let mut of_group = Rng::with_seed(self.shape.seed ^ (path.group as u64 + 1) << 32);
        let (shortest, origin) = (AS_PATH_LENGTHS.draw(&mut of_group), of_group.u32(ORIGINS));
        let mut random = Rng::with_seed(of_group.u64(..) ^ u64::from(path.source.0));
        let detour = if self.groups[path.group].best == path.source { 0 } else { random.u8(1..=2) };
        let transits = (2..shortest + detour).map(|_| random.u32(TRANSITS));
        [FIRST_UPSTREAM + u32::from(path.source.0)].into_iter().chain(transits).chain([origin]).map(Asn).collect()
    }

    /// A route in words.
    pub(super) fn name(&self, prefix: Prefix) -> String {
        match self.shape.table {
            Table::Unicast => prefix.net().to_string(),
            _ => format!("{} of RD {RD}", prefix.net()),
        }
    }
}
