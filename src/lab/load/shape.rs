//! The dimensions of a workload, and the workloads that have a name.

use serde::Serialize;

use super::pace::Pace;
use crate::wire::{Family, FamilySet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Workload {
    /// 100 PEs, 1M routes; each PE wants its own VPNs
    Rtc,
    /// 20 PEs, 1M routes; each PE wants everything
    Full,
    /// 10 PEs, 1M routes with no attributes in common
    Unique,
    /// 5 PEs, 1M routes under one RD
    OneRd,
    /// 1,000 PEs, 100,000 routes; each PE wants everything
    Wide,
    /// 1,000 PEs, 10M routes; each PE wants its own VPNs
    #[value(name = "rtc-10m")]
    Rtc10m,
    /// 200 PEs, 100M routes; each PE wants its own VPNs
    #[value(name = "rtc-100m")]
    Rtc100m,
    /// 5 PEs, of which one offers 1M MAC routes in 500,000 RDs
    Fabric,
    /// 5 PEs, of which one offers 1M routes with an SRv6 SID of their own
    Srv6,
    /// 5 PEs, of which one offers 1M routes with an RT of their own beside their VPN's
    RtSets,
    /// 200 PEs, 1M routes; each PE wants everything, and reads 2 MB a second
    Paced,
    /// 12 PEs, of which 8 offer the same 1M VPNv4 prefixes under one RD
    Internet,
    /// 8 PEs, of which 4 offer the same 1M IPv4 and 200,000 IPv6 prefixes
    Unicast,
}

/// What the routes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    /// VRFs with consecutive prefixes.
    Vpns,
    /// The Internet's IPv4 prefixes in one VRF.
    Internet,
    /// The Internet's IPv4 prefixes, and a fifth as many of IPv6.
    Unicast,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Wants {
    /// The VPNs in which it has a VRF, by RT Constraint
    Own,
    /// Every route
    Everything,
}

/// Where the hosts lie that a PE pulls by CP-ORF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Hosts {
    /// In the PE's own VPNs
    Own,
    /// In VPNs that the PE does not import
    Others,
}

/// What each group has beside its label and MED that no other has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Distinct {
    /// An SRv6 SID
    Sid,
    /// A further RT
    Rt,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Shape {
    pub table: Table,
    pub pes: usize,
    pub vpns: usize,
    /// The PEs in each VPN.
    pub sites: usize,
    /// Only this many PEs have VRFs, and so may have several in one VPN.
    pub sources: Option<usize>,
    /// In a unicast table, the IPv4 routes.
    pub routes_per_vrf: usize,
    /// The routes that share a label and attributes.
    pub group: usize,
    pub distinct: Option<Distinct>,
    pub wants: Wants,
    pub family: Family,
    /// The RTs on each route. One is its VPN's, and nobody imports the others.
    pub rts: usize,
    /// The PEs that offer each route. In a table of VPNs, the second has a lower preference.
    pub paths: usize,
    pub shuffle: bool,
    pub skew: bool,
    /// The CP-ORF entries of each PE.
    pub cp_orf: usize,
    pub cp_orf_hosts: Hosts,
    pub seed: u64,
    /// The most that each PE reads.
    pub pace: Option<Pace>,
}

impl Workload {
    pub fn shape(self) -> Shape {
        let (pes, vpns, sites, routes_per_vrf, group, wants) = match self {
            Self::Rtc => (100, 2_000, 5, 100, 10, Wants::Own),
            Self::Full => (20, 2_000, 5, 100, 10, Wants::Everything),
            Self::Unique => (10, 2_000, 5, 100, 1, Wants::Everything),
            Self::OneRd => (5, 1, 1, 1_000_000, 10, Wants::Everything),
            Self::Wide => (1_000, 200, 5, 100, 10, Wants::Everything),
            Self::Rtc10m => (1_000, 20_000, 5, 100, 10, Wants::Own),
            Self::Rtc100m => (200, 20_000, 5, 1_000, 10, Wants::Own),
            Self::Fabric => (5, 10_000, 50, 2, 2, Wants::Everything),
            Self::Srv6 | Self::RtSets => (5, 1_000, 1, 1_000, 1, Wants::Everything),
            Self::Paced => (200, 2_000, 5, 100, 10, Wants::Everything),
            Self::Internet => (12, 1, 1, 1_000_000, 5, Wants::Everything),
            Self::Unicast => (8, 0, 0, 1_000_000, 5, Wants::Everything),
        };
        let (table, family, paths) = match self {
            Self::Internet => (Table::Internet, Family::Vpnv4, 8),
            Self::Unicast => (Table::Unicast, Family::Ipv4, 4),
            Self::Fabric => (Table::Vpns, Family::Evpn, 1),
            _ => (Table::Vpns, Family::Vpnv4, 1),
        };
        let distinct = match self {
            Self::Srv6 => Some(Distinct::Sid),
            Self::RtSets => Some(Distinct::Rt),
            _ => None,
        };
        Shape {
            table,
            pes,
            vpns,
            sites,
            sources: matches!(self, Self::Fabric | Self::Srv6 | Self::RtSets).then_some(1),
            routes_per_vrf,
            group,
            distinct,
            wants,
            family,
            rts: 1,
            paths,
            shuffle: false,
            skew: false,
            cp_orf: 0,
            cp_orf_hosts: Hosts::Own,
            seed: 1,
            pace: (self == Self::Paced).then_some(Pace::ROUTER),
        }
    }
}

impl Shape {
    pub fn routes(&self) -> usize {
        match self.table {
            Table::Unicast => self.routes_per_vrf.saturating_add(self.ipv6_routes()),
            _ => self.vpns.saturating_mul(self.sites).saturating_mul(self.routes_per_vrf),
        }
    }

    /// Of a unicast table.
    pub fn ipv6_routes(&self) -> usize {
        self.routes_per_vrf / 5
    }

    pub(super) fn families(&self) -> FamilySet {
        let second = (self.table == Table::Unicast).then_some(Family::Ipv6);
        [self.family].into_iter().chain(second).collect()
    }

    /// More octets than the UPDATEs of the whole table take, in any family and with one route in each.
    pub(super) fn table_octets(&self) -> u64 {
        // Each source of the Internet's table may in turn have the best path so far.
        let copies = if self.table == Table::Vpns { 1 } else { self.paths };
        (self.routes() * copies) as u64 * (200 + 8 * self.rts as u64 + self.distinct.map_or(0, |_| 40))
    }

    /// Refuses what cannot be numbered, or would take more than a few gigabytes.
    pub(super) fn validate(&self) -> Result<(), String> {
        let checks = [
            ("--pes", self.pes, 2, 60_000),
            ("--vpns", self.vpns, 1, 1_000_000),
            ("--sites", self.sites, 1, if self.sources.is_some() { 1_000_000 } else { self.pes }),
            ("--sources", self.sources.unwrap_or(1), 1, self.pes),
            ("--routes", self.routes_per_vrf, 1, usize::MAX),
            ("--group", self.group, 1, 1_000_000),
            ("--rts", self.rts, 1, 100),
            ("--paths", self.paths, 1, 2),
            ("--cp-orf", self.cp_orf, 0, 100_000),
            ("--vpns times --sites", self.vpns.saturating_mul(self.sites), 1, 5_000_000),
            ("the number of routes", self.routes(), 1, 100_000_000),
            ("--pes times --cp-orf", self.pes.saturating_mul(self.cp_orf), 0, 10_000_000),
        ];
        checks.into_iter().try_for_each(|(name, value, least, most)| within(name, value, least, most))?;
        if !Family::VPN.contains(&self.family) {
            return Err("--family is vpnv4, vpnv6 or evpn".into());
        }
        if self.sources.is_some() && (self.wants == Wants::Own || self.paths > 1) {
            return Err(
                "with --sources, or a workload that has one source, every PE wants everything and a route has one path"
                    .into(),
            );
        }
        if self.cp_orf > 0 && self.wants == Wants::Everything {
            return Err("--cp-orf needs --wants own: without RT Constraint a PE gets only what it pulls".into());
        }
        Ok(())
    }

    /// For the Internet's table, which is not made of VPNs.
    pub(super) fn refuse_vpn_options(&self) -> Result<(), String> {
        let (name, named) = match self.table {
            Table::Unicast => ("unicast", Workload::Unicast.shape()),
            _ => ("internet", Workload::Internet.shape()),
        };
        let changes = [
            ("--vpns", self.vpns != named.vpns),
            ("--sites", self.sites != named.sites),
            ("--sources", self.sources.is_some()),
            ("--distinct", self.distinct.is_some()),
            ("--wants", self.wants != named.wants),
            ("--family", self.family != named.family),
            ("--rts", self.rts != named.rts),
            ("--skew", self.skew),
            ("--cp-orf", self.cp_orf > 0),
            ("--cp-orf-hosts", self.cp_orf_hosts != named.cp_orf_hosts),
        ];
        match changes.into_iter().find(|(_, is_changed)| *is_changed) {
            Some((flag, _)) => Err(format!(
                "{flag} does not apply to --workload {name}; its size is set by --routes, --group, --paths and --pes"
            )),
            None => Ok(()),
        }
    }

    /// The routes in each VRF of each VPN. Skewed sizes follow Zipf's law, and keep the total.
    pub(super) fn vrf_sizes(&self) -> Vec<usize> {
        if !self.skew {
            return vec![self.routes_per_vrf; self.vpns];
        }
        let total = self.routes_per_vrf * self.vpns;
        let unit = self.group.min(self.routes_per_vrf);
        let harmonic: f64 = (1..=self.vpns).map(|rank| 1.0 / rank as f64).sum();
        let spare_units = (total / unit - self.vpns) as f64;
        let size = |rank: usize| unit * (1 + (spare_units / harmonic / rank as f64) as usize);
        let mut sizes: Vec<_> = (1..=self.vpns).map(size).collect();
        sizes[0] += total - sizes.iter().sum::<usize>();
        sizes
    }
}

pub(super) fn within(name: &str, value: usize, least: usize, most: usize) -> Result<(), String> {
    if value < least {
        return Err(format!("{name} is {value}, and must be at least {least}"));
    }
    if value > most {
        return Err(format!("{name} is {value}, and must be at most {most}"));
    }
    Ok(())
}
