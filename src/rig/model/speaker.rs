//! One neighbour: its settings, and what it has told the reflector.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;

use super::draw::target;
use super::filter::Filter;
use super::policy::Policy;
use super::reach::{FAMILIES, Reach};
use crate::config::{CpOrfMatch, LegacyRtc};
use crate::wire::{
    Capabilities, Family, FamilySet, GracefulRestart, Label, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, OrfEntry, OrfType,
    PerFamily, RouteDistinguisher, RouteTarget,
};

pub type RouteName = (RouteDistinguisher, Reach);
/// With the path id.
pub type PathKey = (RouteName, u32);

#[derive(Clone, Debug, PartialEq)]
pub struct Path {
    /// No path with other attributes has it.
    pub label: Label,
    pub originator: Ipv4Addr,
    pub local_pref: u32,
    pub med: u32,
    pub targets: Vec<RouteTarget>,
    pub colors: Vec<u32>,
    pub no_advertise: bool,
    /// The number of communities that only take room.
    pub padding: usize,
}

impl Path {
    pub fn plain(originator: Ipv4Addr, label: Label) -> Self {
        let (targets, colors) = Default::default();
        Self { label, originator, local_pref: 100, med: 0, targets, colors, no_advertise: false, padding: 0 }
    }

    pub fn needs_extended_messages(&self) -> bool {
        8 * self.targets.len() + 4 * self.padding > MAX_MESSAGE
    }
}

#[derive(Clone)]
pub struct Speaker {
    pub address: Ipv4Addr,
    pub is_client: bool,
    /// It is the other reflector of a pair.
    pub is_reflector: bool,
    /// It has `rtc-request = "needed"`.
    pub is_asked_for_needs: bool,
    pub sends_orfs: bool,
    pub restarts_gracefully: bool,
    pub has_extended_messages: bool,
    /// The paths of a route that it is offered, with add-path.
    pub add_path: Option<usize>,

    pub filter: Filter,
    pub orfs_sent: PerFamily<BTreeSet<OrfEntry>>,
    pub has_pulled: bool,
    paths: BTreeMap<PathKey, Rc<Path>>,
    stale: BTreeSet<PathKey>,
    /// Since [`Self::take_changed_routes`].
    changed: BTreeSet<RouteName>,
}

impl Speaker {
    /// A client with RT Constraint and nothing else.
    pub fn plain(number: u8) -> Self {
        Self {
            address: Ipv4Addr::new(127, 0, 1, number + 1),
            is_client: true,
            is_reflector: false,
            is_asked_for_needs: false,
            sends_orfs: false,
            restarts_gracefully: false,
            has_extended_messages: false,
            add_path: None,
            filter: Filter {
                has_rtc: true,
                legacy_mode: LegacyRtc::Auto,
                cp_orf_match: CpOrfMatch::All,
                bound: None,
                import: Policy::default(),
                export: Policy::default(),
                memberships: BTreeMap::new(),
                legacy: None,
                orfs: PerFamily::default(),
                awaits_refresh: FamilySet::EMPTY,
                awaits_end_of_rib: FamilySet::EMPTY,
            },
            orfs_sent: PerFamily::default(),
            has_pulled: false,
            paths: BTreeMap::new(),
            stale: BTreeSet::new(),
            changed: BTreeSet::new(),
        }
    }

    /// A client that takes everything.
    pub fn unfiltered(number: u8) -> Self {
        let mut speaker = Self::plain(number);
        speaker.filter.has_rtc = false;
        speaker
    }

    pub fn random(number: u8, rng: &mut Rng) -> Self {
        let mut speaker = Self::plain(number);
        speaker.is_client = rng.u8(..4) > 0;
        speaker.filter.has_rtc = rng.u8(..3) > 0;
        speaker.sends_orfs = rng.bool();
        speaker.restarts_gracefully = rng.bool();
        speaker.draw_encoding(rng);
        speaker.draw_reloadable_settings(rng);
        speaker
    }

    pub fn draw_encoding(&mut self, rng: &mut Rng) {
        self.has_extended_messages = rng.bool();
        self.add_path = rng.choice([None, None, Some(2), Some(usize::MAX)]).unwrap();
    }

    pub fn draw_reloadable_settings(&mut self, rng: &mut Rng) {
        let filter = &mut self.filter;
        filter.legacy_mode = rng.choice([LegacyRtc::Auto, LegacyRtc::Auto, LegacyRtc::Always, LegacyRtc::Off]).unwrap();
        filter.cp_orf_match = rng.choice([CpOrfMatch::All, CpOrfMatch::Longest]).unwrap();
        filter.bound = (rng.u8(..4) == 0).then(|| (0..6).filter(|_| rng.u8(..3) > 0).map(target).collect());
    }

    pub fn settings(&self) -> String {
        let Self { address, is_client, .. } = self;
        let add_path = self.add_path.map_or("'off'", |paths| if paths == 2 { "2" } else { "'all'" });
        let request = if self.is_asked_for_needs { "needed" } else { "all" };
        let listed =
            |targets: &Vec<RouteTarget>| format!("{:?}", targets.iter().map(ToString::to_string).collect::<Vec<_>>());
        let number = address.octets()[3];
        // No speaker has as many routes, but its input comes near enough to have to wait.
        let max_routes = if number % 2 == 0 { 1000 } else { 1_000_000 };
        let ((import, in_terms), (export, out_terms)) =
            (self.filter.import.text(&format!("in{number}")), self.filter.export.text(&format!("out{number}")));
        format!(
            "[[neighbor]]\naddress = '{address}'\npassive = true\nclient = {is_client}\nadd-path = {add_path}\n\
             legacy-rtc = '{}'\ncp-orf-match = '{}'\nroute-targets = {}\nrtc-request = '{request}'\n\
             families = ['vpnv4', 'vpnv6', 'evpn', 'ipv4', 'vpls', 'rtc']\nmax-routes = {max_routes}\n\
             import = {import}\nexport = {export}\n{in_terms}{out_terms}",
            self.filter.legacy_mode.name(),
            self.filter.cp_orf_match.name(),
            self.filter.bound.as_ref().map_or("'all'".to_owned(), listed),
        )
    }

    pub fn capabilities(&self) -> Capabilities {
        let routed = FamilySet::of(&FAMILIES);
        let families = if self.filter.has_rtc { routed | FamilySet::DEFAULT } else { routed };
        let add_path = match self.add_path {
            None => FamilySet::EMPTY,
            Some(_) if self.is_reflector => families,
            Some(_) => routed,
        };
        let orfs = |family: Family| {
            OrfType::ALL
                .into_iter()
                .filter(|kind| self.sends_orfs && routed.contains(family) && family.takes_orf(*kind))
                .collect()
        };
        let time = Duration::from_secs(120);
        let restart = GracefulRestart { restarting: false, notification: true, time, families, forwarding: families };
        Capabilities {
            families,
            route_refresh: true,
            enhanced_refresh: true,
            four_octet_as: true,
            extended_message: self.has_extended_messages,
            add_path_send: add_path,
            add_path_receive: add_path,
            graceful_restart: self.restarts_gracefully.then_some(restart),
            orf_send: PerFamily::from_fn(orfs),
            ..Capabilities::default()
        }
    }

    pub fn max_message(&self) -> usize {
        if self.has_extended_messages { MAX_EXTENDED_MESSAGE } else { MAX_MESSAGE }
    }

    pub fn paths(&self) -> &BTreeMap<PathKey, Rc<Path>> {
        &self.paths
    }

    pub fn announce(&mut self, key: PathKey, path: Rc<Path>) {
        self.paths.insert(key, path);
        self.stale.remove(&key);
        self.changed.insert(key.0);
    }

    pub fn withdraw(&mut self, key: PathKey) {
        self.paths.remove(&key);
        self.stale.remove(&key);
        self.changed.insert(key.0);
    }

    pub fn take_changed_routes(&mut self) -> BTreeSet<RouteName> {
        std::mem::take(&mut self.changed)
    }

    pub fn come_up(&mut self) {
        let filter = &mut self.filter;
        filter.awaits_refresh =
            if self.sends_orfs { FamilySet::VPN | FamilySet::of(&[Family::Ipv4]) } else { FamilySet::EMPTY };
        let is_awaited = |family: &Family| match family {
            Family::Vpnv4 | Family::Vpnv6 => filter.legacy_mode == LegacyRtc::Always,
            Family::Rtc => filter.has_rtc,
            _ => false,
        };
        filter.awaits_end_of_rib = Family::ALL.into_iter().filter(is_awaited).collect();
    }

    pub fn go_down(&mut self) {
        (self.orfs_sent, self.filter.orfs, self.has_pulled) = Default::default();
        self.stale.extend(self.paths.keys());
        for is_stale in self.filter.memberships.values_mut() {
            *is_stale = true;
        }
        if let Some((_, is_stale)) = &mut self.filter.legacy {
            *is_stale = true;
        }
        if !self.restarts_gracefully {
            for family in Family::ALL {
                self.end_of_rib(family);
            }
        }
    }

    /// Sweeps what is stale in a family, and ends the wait for it. The timers do the same.
    pub fn end_of_rib(&mut self, family: Family) {
        let stale: Vec<_> = self.stale.iter().copied().filter(|((_, reach), _)| reach.family() == family).collect();
        for key in stale {
            self.withdraw(key);
        }
        self.filter.memberships.retain(|_, is_stale| !(*is_stale && family == Family::Rtc));
        self.filter.legacy.take_if(|(_, is_stale)| *is_stale && family == Family::Vpnv4);
        self.filter.awaits_end_of_rib.remove(family);
    }

    pub fn commit_orfs(&mut self, family: Family) {
        self.filter.orfs[family] = self.orfs_sent[family].clone();
        self.filter.awaits_refresh.remove(family);
    }

    pub fn end_waits_for_refresh(&mut self, families: FamilySet) {
        for family in (self.filter.awaits_refresh & families).iter() {
            self.commit_orfs(family);
        }
    }
}
