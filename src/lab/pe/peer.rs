//! One established session: what the PE has said on it, and the messages that bring it up to date.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use super::config::{Signal, Speaker};
use super::route::RouteGroup;
use super::wishes::Wishes;
use crate::lab::messages::{RouteFilterVrf, announce_memberships, change_orfs, push_small, withdraw_memberships};
use crate::wire::{
    Family, FamilySet, MAX_MESSAGE, Membership, OrfChange, OrfEntry, OrfTypeSet, PerFamily, RouteRefresh, RouteTarget,
    UpdateContext, UpdateWriter, end_of_rib,
};

/// The longest that our VPN End-of-RIB waits for the reflector's memberships (RFC 4684, section 6).
pub const RTC_WAIT: Duration = Duration::from_secs(60);

/// What the two OPENs agreed on.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub context: UpdateContext,
    pub route_refresh: bool,
    pub orf_send: PerFamily<OrfTypeSet>,
    pub orf_receive: PerFamily<OrfTypeSet>,
}

/// All that the PE has to say, or has said.
#[derive(Debug, Default)]
pub struct Statement {
    pub imports: BTreeSet<RouteTarget>,
    pub orfs: PerFamily<BTreeSet<OrfEntry>>,
    pub groups: Vec<Arc<RouteGroup>>,
}

#[derive(Debug)]
pub struct Peer {
    pub terms: Terms,
    pub wishes: Wishes,
    /// The families whose End-of-RIB has come.
    pub complete: FamilySet,
    /// The families that the reflector wants to be sent again.
    pub resend: FamilySet,
    /// We want all its routes again.
    pub wants_refresh: bool,
    /// Something may have to be said.
    pub behind: bool,
    said: Statement,
    route_filter: RouteFilterVrf,
    is_new: bool,
    /// When our VPN End-of-RIB goes at the latest; `None` once it has gone.
    end_of_rib_due: Option<Instant>,
}

impl Peer {
    pub fn new(speaker: &Speaker, terms: Terms, now: Instant) -> Self {
        Self {
            terms,
            wishes: Wishes::default(),
            complete: FamilySet::EMPTY,
            resend: FamilySet::EMPTY,
            wants_refresh: false,
            behind: true,
            said: Statement::default(),
            route_filter: RouteFilterVrf {
                communities: speaker.legacy_communities,
                translate: speaker.signal == Signal::Legacy { translated: true },
                ..RouteFilterVrf::new(speaker.router_id.into())
            },
            is_new: true,
            end_of_rib_due: Some(now + RTC_WAIT),
        }
    }

    fn has(&self, family: Family) -> bool {
        self.terms.context.families.contains(family)
    }

    fn vpn_families(&self) -> impl Iterator<Item = Family> + use<> {
        (self.terms.context.families & FamilySet::VPN).iter()
    }

    pub fn routes_sent(&self) -> usize {
        self.said.groups.iter().map(|group| group.routes.len()).sum()
    }

    pub fn has_sent(&self, family: Family, entry: OrfEntry) -> bool {
        self.said.orfs[family].contains(&entry)
    }

    /// The messages that turn what was said into `wanted`.
    pub fn catch_up(&mut self, speaker: &Speaker, wanted: &Statement, now: Instant) -> Vec<u8> {
        let mut out = Vec::new();
        if mem::take(&mut self.behind) {
            // Each step may end a wait of the reflector's, so the filters that must be in place by then go first.
            if matches!(speaker.signal, Signal::Legacy { .. }) && self.has(Family::Vpnv4) {
                self.write_route_filter(wanted, &mut out);
            }
            for family in self.vpn_families() {
                self.write_orfs(family, &wanted.orfs[family], &mut out);
            }
            if self.has(Family::Rtc) {
                self.write_memberships(speaker, wanted, &mut out);
            }
            self.write_routes(speaker.router_id, wanted, &mut out);
            if mem::take(&mut self.wants_refresh) && self.terms.route_refresh {
                out.extend(self.vpn_families().flat_map(|family| RouteRefresh::Request(family).encode()));
            }
            self.said.imports.clone_from(&wanted.imports);
            (self.resend, self.is_new) = (FamilySet::EMPTY, false);
        }
        let knows_wishes = !self.has(Family::Rtc) || self.complete.contains(Family::Rtc);
        if self.end_of_rib_due.take_if(|due| knows_wishes || now >= *due).is_some() {
            out.extend(self.vpn_families().flat_map(end_of_rib));
        }
        out
    }

    fn write_route_filter(&mut self, wanted: &Statement, out: &mut Vec<u8>) {
        if self.said.imports != wanted.imports || self.resend.contains(Family::Vpnv4) {
            out.extend(self.route_filter.set(&Vec::from_iter(wanted.imports.iter().copied())));
        }
    }

    fn write_orfs(&mut self, family: Family, wanted: &BTreeSet<OrfEntry>, out: &mut Vec<u8>) {
        let accepted = self.terms.orf_send[family];
        let wanted: BTreeSet<_> = wanted.iter().filter(|entry| accepted.contains(entry.kind())).copied().collect();
        let said = &mut self.said.orfs[family];
        // A reflector that takes ORFs sends nothing before the first refresh (RFC 5291, section 6).
        if *said != wanted || self.is_new && !accepted.is_empty() {
            let removed = said.difference(&wanted).copied().map(OrfChange::Remove);
            out.extend(change_orfs(family, removed.chain(wanted.difference(said).copied().map(OrfChange::Add))));
            *said = wanted;
        }
    }

    fn write_memberships(&self, speaker: &Speaker, wanted: &Statement, out: &mut Vec<u8>) {
        let membership = |target: &RouteTarget| Membership::of(speaker.asn, *target);
        let is_due = |target: &&RouteTarget| self.resend.contains(Family::Rtc) || !self.said.imports.contains(target);
        out.extend(announce_memberships(
            speaker.router_id.into(),
            wanted.imports.iter().filter(is_due).map(membership),
        ));
        out.extend(withdraw_memberships(self.said.imports.difference(&wanted.imports).map(membership)));
        if self.is_new {
            out.extend(end_of_rib(Family::Rtc));
        }
    }

    fn write_routes(&mut self, router: Ipv4Addr, wanted: &Statement, out: &mut Vec<u8>) {
        let is_wished = |group: &&Arc<RouteGroup>| {
            let selected = !self.has(Family::Rtc) || self.wishes.selects(&group.targets);
            self.has(group.family) && selected && !self.wishes.denies(group)
        };
        let groups: Vec<_> = wanted.groups.iter().filter(is_wished).cloned().collect();
        let identities = |groups: &[Arc<RouteGroup>]| groups.iter().map(Arc::as_ptr).collect::<HashSet<_>>();
        let (before, after) = (identities(&self.said.groups), identities(&groups));
        // A reload makes new groups of mostly the same routes, so those that have left are compared route by route.
        let mut gone: BTreeMap<_, _> = (self.said.groups.iter().filter(|group| !after.contains(&Arc::as_ptr(group))))
            .flat_map(|group| group.routes.iter().map(move |route| ((group.family, group.rd, *route), group)))
            .collect();
        let mut writer = UpdateWriter::new(MAX_MESSAGE);
        for group in &groups {
            let again = self.resend.contains(group.family);
            if before.contains(&Arc::as_ptr(group)) && !again {
                continue;
            }
            group.begin(router, &mut writer);
            for route in &group.routes {
                let earlier = gone.remove(&(group.family, group.rd, *route));
                if again || earlier.is_none_or(|it| (it.label, &it.targets) != (group.label, &group.targets)) {
                    push_small(&mut writer, |out| route.write(group.rd, Some(group.label), router, out));
                }
            }
        }
        let mut withdrawing = None;
        for (family, rd, route) in gone.into_keys() {
            if withdrawing.replace(family) != Some(family) {
                writer.withdraw(family);
            }
            push_small(&mut writer, |out| route.write(rd, None, router, out));
        }
        out.extend_from_slice(writer.finish());
        self.said.groups = groups;
    }
}
