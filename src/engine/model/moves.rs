//! What can happen. Each move tells the engine and the oracle the same thing.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use fastrand::Rng;
use ipnet::IpNet;

use super::oracle::{Path, Speaker};
use super::pe::Listener;
use super::{World, config};
use crate::config::{CpOrfMatch, LegacyRtc};
use crate::lab::messages::{
    PathAttributes, Reach, RouteFilterVrf, announce_memberships, next_hop, withdraw_memberships,
};
use crate::wire::attribute::community;
use crate::wire::{
    Asn, Capabilities, CoveredHost, CoveringOrf, Family, FamilySet, GracefulRestart, Label, MAX_MESSAGE, MacAddress,
    Membership, OrfChange, OrfEntry, OrfType, PerFamily, PrefixOrf, RdOrf, RouteDistinguisher, RouteRefresh,
    RouteTarget, RtPrefix, UpdateWriter, When, end_of_rib,
};

const PREFIXES: [[&str; 6]; 2] = [
    ["0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.1.2.0/24", "10.1.1.1/32"],
    ["::/0", "2001::/16", "2001:db8::/32", "2001:db8:1::/48", "2001:db8:2::/48", "2001:db8:1::1/128"],
];

fn target(number: u32) -> RouteTarget {
    RouteTarget(0x0002_fde8 << 32 | u64::from(number))
}

fn some_targets(rng: &mut Rng, most: usize) -> Vec<RouteTarget> {
    (0..rng.usize(1..=most)).map(|_| target(rng.u32(..6))).collect()
}

fn some_rd(rng: &mut Rng) -> RouteDistinguisher {
    RouteDistinguisher(rng.u64(1..6))
}

fn some_reach(family: Family, rng: &mut Rng) -> Reach {
    match family {
        Family::Evpn => Reach::Mac(MacAddress([0, 0, 0, 0, 0, rng.u8(..4)])),
        _ => Reach::Prefix(rng.choice(PREFIXES[family as usize]).unwrap().parse().unwrap()),
    }
}

/// Mostly one family, so that routes and filters meet.
fn some_family(rng: &mut Rng) -> Family {
    rng.choice([Family::Vpnv4, Family::Vpnv4, Family::Vpnv4, Family::Vpnv6, Family::Evpn]).unwrap()
}

fn some_orf(family: Family, rng: &mut Rng) -> OrfEntry {
    let (sequence, reach) = (rng.u32(..), some_reach(family, rng));
    let host = match reach {
        Reach::Mac(mac) => CoveredHost::Mac(mac),
        Reach::Prefix(IpNet::V4(prefix)) => CoveredHost::V4(prefix.addr()),
        Reach::Prefix(IpNet::V6(prefix)) => CoveredHost::V6(prefix.addr()),
    };
    match (rng.u8(..6), reach) {
        (0, Reach::Prefix(prefix)) => {
            let max_len = if prefix.prefix_len() < host.width() && rng.u8(..4) > 0 { host.width() } else { 0 };
            OrfEntry::Prefix(PrefixOrf { sequence, permit: rng.u8(..4) > 0, prefix, min_len: 0, max_len })
        }
        (0 | 1, _) => OrfEntry::Rd(RdOrf { sequence, rd: some_rd(rng) }),
        _ => OrfEntry::Covering(CoveringOrf {
            sequence,
            min_len: rng.choice([0, 0, 9]).unwrap(),
            max_len: rng.choice([20, host.width(), host.width()]).unwrap(),
            vpn_target: target(rng.u32(..6)),
            import_target: target(rng.u32(4..8)),
            host,
        }),
    }
}

impl Speaker {
    /// A client with RT Constraint and nothing else.
    pub fn plain(number: u8) -> Self {
        Self {
            address: Ipv4Addr::new(127, 0, 1, number + 1),
            is_client: true,
            has_rtc: true,
            sends_orfs: false,
            restarts_gracefully: false,
            add_path: None,
            legacy_mode: LegacyRtc::Auto,
            cp_orf_match: CpOrfMatch::All,
            bound: None,
            paths: Default::default(),
            memberships: Default::default(),
            legacy: None,
            orfs_sent: PerFamily::default(),
            orfs_in_effect: PerFamily::default(),
            has_pulled: false,
            awaits_refresh: FamilySet::EMPTY,
            awaits_end_of_rib: FamilySet::EMPTY,
        }
    }

    pub fn random(number: u8, rng: &mut Rng) -> Self {
        let mut speaker = Self {
            is_client: rng.u8(..4) > 0,
            has_rtc: rng.u8(..3) > 0,
            sends_orfs: rng.bool(),
            restarts_gracefully: rng.bool(),
            add_path: rng.choice([None, None, Some(2), Some(usize::MAX)]).unwrap(),
            ..Self::plain(number)
        };
        speaker.draw_reloadable_settings(rng);
        speaker
    }

    fn draw_reloadable_settings(&mut self, rng: &mut Rng) {
        self.legacy_mode = rng.choice([LegacyRtc::Auto, LegacyRtc::Auto, LegacyRtc::Always, LegacyRtc::Off]).unwrap();
        self.cp_orf_match = rng.choice([CpOrfMatch::All, CpOrfMatch::Longest]).unwrap();
        self.bound = (rng.u8(..4) == 0).then(|| (0..6).filter(|_| rng.u8(..3) > 0).map(target).collect());
    }

    pub fn settings(&self) -> String {
        let Self { address, is_client, .. } = self;
        let add_path = self.add_path.map_or("'off'", |paths| if paths == 2 { "2" } else { "'all'" });
        let listed =
            |targets: &Vec<RouteTarget>| format!("{:?}", targets.iter().map(ToString::to_string).collect::<Vec<_>>());
        format!(
            "[[neighbor]]\naddress = '{address}'\npassive = true\nclient = {is_client}\nadd-path = {add_path}\n\
             legacy-rtc = '{}'\ncp-orf-match = '{}'\nroute-targets = {}\n",
            self.legacy_mode.name(),
            self.cp_orf_match.name(),
            self.bound.as_ref().map_or("'all'".to_owned(), listed),
        )
    }

    fn capabilities(&self) -> Capabilities {
        let families = if self.has_rtc { FamilySet::ALL } else { FamilySet::VPN };
        let add_path = if self.add_path.is_some() { FamilySet::VPN } else { FamilySet::EMPTY };
        let orfs =
            |family| OrfType::ALL.into_iter().filter(|kind| self.sends_orfs && kind.applies_to(family)).collect();
        let time = Duration::from_secs(120);
        let restart = GracefulRestart { restarting: false, notification: true, time, families, forwarding: families };
        Capabilities {
            families,
            route_refresh: true,
            enhanced_refresh: true,
            four_octet_as: true,
            add_path_send: add_path,
            add_path_receive: add_path,
            graceful_restart: self.restarts_gracefully.then_some(restart),
            orf_send: PerFamily::from_fn(orfs),
            ..Capabilities::default()
        }
    }
}

impl World {
    pub fn move_at_random(&mut self) {
        let (pe, family) = (self.rng.usize(..self.speakers.len()), some_family(&mut self.rng));
        let Some(listener) = &mut self.listeners[pe] else {
            return if self.rng.u8(..4) == 0 {
                self.connect(pe)
            };
        };
        if !self.rig.desks[listener.plug.desk].may_read(listener.plug) {
            return;
        }
        match self.rng.u8(..100) {
            0..40 => self.announce(pe, family),
            40..52 => self.withdraw(pe),
            52..78 => self.change_filter(pe),
            78..84 => listener.is_stalled ^= true,
            84..89 => self.refresh(pe, family),
            89..94 => {
                let family = self.rng.choice(Family::ALL).unwrap();
                self.end_of_rib(pe, family);
            }
            94..97 => self.disconnect(pe),
            97..99 => {
                self.speakers[pe].draw_reloadable_settings(&mut self.rng);
                self.rig.reload(config(&self.speakers, self.shards));
            }
            _ => self.let_all_timers_end(),
        }
    }

    fn send(&mut self, pe: usize, messages: &[u8]) {
        let plug = self.listeners[pe].as_ref().unwrap().plug;
        self.rig.desks[plug.desk].feed(plug, messages);
    }

    pub fn connect(&mut self, pe: usize) {
        let speaker = &mut self.speakers[pe];
        let capabilities = speaker.capabilities();
        self.listeners[pe] =
            Some(Listener::new(self.rig.connect(speaker.address, capabilities.clone()), capabilities.add_path_send));
        speaker.awaits_refresh = if speaker.sends_orfs { FamilySet::VPN } else { FamilySet::EMPTY };
        let is_held = |_: &Family| speaker.legacy_mode == LegacyRtc::Always;
        speaker.awaits_end_of_rib = [Family::Vpnv4, Family::Vpnv6].into_iter().filter(is_held).collect();
    }

    pub fn disconnect(&mut self, pe: usize) {
        let (Some(listener), speaker) = (self.listeners[pe].take(), &mut self.speakers[pe]) else { return };
        self.rig.desks[listener.plug.desk].disconnect(listener.plug);
        (speaker.orfs_sent, speaker.orfs_in_effect, speaker.has_pulled) = Default::default();
        for family in Family::ALL {
            speaker.mark_stale(family);
            if !speaker.restarts_gracefully {
                speaker.sweep(family);
            }
        }
    }

    /// Asks for some routes, and says that this is all.
    pub fn finish_starting(&mut self, pe: usize) {
        let (speaker, mut messages) = (&mut self.speakers[pe], Vec::new());
        Family::ALL.into_iter().for_each(|family| speaker.sweep(family));
        speaker.awaits_end_of_rib = FamilySet::EMPTY;
        for family in speaker.awaits_refresh.iter() {
            let entry = some_orf(family, &mut self.rng);
            speaker.orfs_sent[family].insert(entry);
            speaker.commit_orfs(family);
            messages.extend(RouteRefresh::encode_changes(family, When::Immediate, [OrfChange::Add(entry)]).concat());
        }
        if speaker.has_rtc {
            let membership = Membership::of(Asn(65000), target(1));
            speaker.memberships.insert(membership, false);
            messages.extend(announce_memberships(speaker.address.into(), [membership]));
        }
        speaker.capabilities().families.iter().for_each(|family| messages.extend(end_of_rib(family)));
        self.send(pe, &messages);
    }

    fn let_all_timers_end(&mut self) {
        self.rig.pass_time(Duration::from_secs(1000));
        for speaker in &mut self.speakers {
            Family::ALL.into_iter().for_each(|family| speaker.sweep(family));
            speaker.awaits_refresh.iter().for_each(|family| speaker.commit_orfs(family));
            speaker.awaits_end_of_rib = FamilySet::EMPTY;
        }
    }

    fn end_of_rib(&mut self, pe: usize, family: Family) {
        self.speakers[pe].sweep(family);
        self.speakers[pe].awaits_end_of_rib.remove(family);
        self.send(pe, &end_of_rib(family));
    }

    fn refresh(&mut self, pe: usize, family: Family) {
        self.speakers[pe].commit_orfs(family);
        self.send(pe, &RouteRefresh::Request(family).encode());
    }

    fn announce(&mut self, pe: usize, family: Family) {
        let rng = &mut self.rng;
        self.last_label += 1;
        let path = Path {
            label: Label::new(self.last_label),
            local_pref: rng.choice([100, 100, 200]).unwrap(),
            med: rng.u32(..2),
            targets: if rng.u8(..20) == 0 { Vec::new() } else { some_targets(rng, 2) },
            no_advertise: rng.u8(..20) == 0,
            is_stale: false,
        };
        let (path_id, rd) = (self.speakers[pe].add_path.map_or(0, |_| rng.u32(..3)), some_rd(rng));
        let mut name = || (if rng.u8(..4) == 0 { some_rd(rng) } else { rd }, some_reach(family, rng));
        let mut routes: Vec<_> = (0..self.last_label % 6 + 1).map(|_| (name(), path_id)).collect();
        // Sometimes a path comes again as it was, as after a restart.
        match self.rng.choice(&self.speakers[pe].paths).filter(|_| self.rng.u8(..5) == 0) {
            Some((route, path)) => {
                routes = vec![*route];
                self.send_paths(pe, &routes, &Path { is_stale: false, ..path.clone() });
            }
            None => self.send_paths(pe, &routes, &path),
        }
    }

    pub fn announce_vpn(&mut self, pe: usize, vpn: u32, routes: u8) {
        let name = |host| (RouteDistinguisher(vpn.into()), Reach::Prefix(IpAddr::from([10, 0, 0, host]).into()));
        let (label, targets) = (Label::new(16), vec![target(vpn)]);
        let path = Path { label, local_pref: 100, med: 0, targets, no_advertise: false, is_stale: false };
        self.send_paths(pe, &(0..routes).map(|host| (name(host), 0)).collect::<Vec<_>>(), &path);
    }

    fn send_paths(&mut self, pe: usize, routes: &[((RouteDistinguisher, Reach), u32)], path: &Path) {
        let (speaker, family, mut writer) =
            (&mut self.speakers[pe], routes[0].0.1.family(), UpdateWriter::new(MAX_MESSAGE));
        let communities = if path.no_advertise { &[community::NO_ADVERTISE][..] } else { &[] };
        let attributes = PathAttributes {
            as_path: &[],
            med: Some(path.med),
            local_pref: path.local_pref,
            communities,
            targets: &path.targets,
        };
        writer.announce(family, &next_hop(family, speaker.address.into()), |out| attributes.write(out));
        for &route @ ((rd, reach), path_id) in routes {
            writer.push(speaker.add_path.map(|_| path_id), |out| reach.write(rd, Some(path.label), out)).unwrap();
            speaker.paths.insert(route, path.clone());
        }
        self.send(pe, writer.finish());
    }

    fn withdraw(&mut self, pe: usize) {
        let (speaker, mut writer) = (&mut self.speakers[pe], UpdateWriter::new(MAX_MESSAGE));
        for _ in 0..self.rng.usize(1..8) {
            let Some(&route @ ((rd, reach), path_id)) = self.rng.choice(speaker.paths.keys()) else { break };
            writer.withdraw(reach.family());
            writer.push(speaker.add_path.map(|_| path_id), |out| reach.write(rd, None, out)).unwrap();
            speaker.paths.remove(&route);
        }
        self.send(pe, writer.finish());
    }

    pub fn change_filter(&mut self, pe: usize) {
        match (self.rng.u8(..8), &self.speakers[pe]) {
            (0..4, Speaker { sends_orfs: true, .. }) => self.change_orf(pe),
            (0..7, Speaker { has_rtc: true, .. }) => self.change_membership(pe),
            _ => self.change_legacy(pe),
        }
    }

    pub fn join(&mut self, pe: usize, vpn: u32) {
        self.add_membership(pe, Membership::of(Asn(65000), target(vpn)));
    }

    fn add_membership(&mut self, pe: usize, membership: Membership) {
        let speaker = &mut self.speakers[pe];
        speaker.memberships.insert(membership, false);
        speaker.awaits_refresh.iter().for_each(|family| speaker.commit_orfs(family));
        self.send(pe, &announce_memberships(self.speakers[pe].address.into(), [membership]));
    }

    fn change_membership(&mut self, pe: usize) {
        let (rng, memberships) = (&mut self.rng, &mut self.speakers[pe].memberships);
        if let Some(membership) = rng.choice(memberships.keys()).copied().filter(|_| rng.usize(..5) < memberships.len())
        {
            memberships.remove(&membership);
            return self.send(pe, &withdraw_memberships([membership]));
        }
        let prefix = RtPrefix::new(target(rng.u32(..6)).0, rng.choice([0, 62, 63, 64, 64, 64, 64, 64, 64]).unwrap());
        let specific = Membership::Targets { origin: Asn(rng.u32(65000..65002)), prefix };
        let membership = if rng.u8(..12) == 0 { Membership::Default } else { specific };
        self.add_membership(pe, membership);
    }

    fn change_legacy(&mut self, pe: usize) {
        let (speaker, rng) = (&mut self.speakers[pe], &mut self.rng);
        let imports = if rng.u8(..3) == 0 { Vec::new() } else { some_targets(rng, 4) };
        let mut vrf =
            RouteFilterVrf { translate: rng.bool(), announced: 1, ..RouteFilterVrf::new(speaker.address.into()) };
        // These messages have no path ids.
        if speaker.add_path.is_none() {
            let messages = vrf.set(&imports);
            speaker.legacy = (!imports.is_empty()).then_some((imports, false));
            self.send(pe, &messages);
        }
    }

    fn change_orf(&mut self, pe: usize) {
        let (speaker, rng) = (&mut self.speakers[pe], &mut self.rng);
        let (family, mut changes) = (some_family(rng), Vec::new());
        let entries = &mut speaker.orfs_sent[family];
        for _ in 0..rng.usize(1..4) {
            let change = match rng.choice(entries.iter()).copied().filter(|_| rng.usize(..6) < entries.len()) {
                Some(entry) if rng.u8(..6) == 0 => OrfChange::RemoveAll(OrfChange::Add(entry).kind()),
                Some(entry) => OrfChange::Remove(entry),
                None => OrfChange::Add(some_orf(family, rng)),
            };
            match change {
                OrfChange::Add(entry) => _ = entries.insert(entry),
                OrfChange::Remove(entry) => _ = entries.remove(&entry),
                OrfChange::RemoveAll(kind) => entries.retain(|entry| OrfChange::Add(*entry).kind() != kind),
            }
            speaker.has_pulled |= change.kind() == OrfType::CoveringPrefix;
            changes.push(change);
        }
        let when = if rng.u8(..4) == 0 { When::Defer } else { When::Immediate };
        if when == When::Immediate {
            speaker.commit_orfs(family);
        }
        self.send(pe, &RouteRefresh::encode_changes(family, when, changes).concat());
    }
}
