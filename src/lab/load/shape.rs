//! The dimensions of a workload, and the workloads that have a name.

use serde::Serialize;

use super::pace::Pace;
use crate::wire::Family;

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
    /// 200 PEs, 1M routes; each PE wants everything, and reads 2 MB a second
    Paced,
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

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Shape {
    pub pes: usize,
    pub vpns: usize,
    /// The PEs in each VPN.
    pub sites: usize,
    pub routes_per_vrf: usize,
    /// The routes that share a label and attributes.
    pub group: usize,
    pub wants: Wants,
    pub family: Family,
    /// The RTs on each route. One is its VPN's, and nobody imports the others.
    pub rts: usize,
    /// With two, a second PE offers each route at a lower preference.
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
            Self::Paced => (200, 2_000, 5, 100, 10, Wants::Everything),
        };
        Shape {
            pes,
            vpns,
            sites,
            routes_per_vrf,
            group,
            wants,
            family: Family::Vpnv4,
            rts: 1,
            paths: 1,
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
        self.vpns.saturating_mul(self.sites).saturating_mul(self.routes_per_vrf)
    }

    /// More octets than the UPDATEs of the whole table take, in any family and with one route in each.
    pub(super) fn table_octets(&self) -> u64 {
        self.routes() as u64 * (200 + 8 * self.rts as u64)
    }

    /// Refuses what cannot be numbered, or would take more than a few gigabytes.
    pub(super) fn validate(&self) -> Result<(), String> {
        let checks = [
            ("--pes", self.pes, 2, 60_000),
            ("--vpns", self.vpns, 1, 1_000_000),
            ("--sites", self.sites, 1, self.pes),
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
        if self.family == Family::Rtc {
            return Err("--family is vpnv4, vpnv6 or evpn".into());
        }
        if self.cp_orf > 0 && self.wants == Wants::Everything {
            return Err("--cp-orf needs --wants own: without RT Constraint a PE gets only what it pulls".into());
        }
        Ok(())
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
