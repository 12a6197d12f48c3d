//! The route-filter routes of one legacy PE (draft-ietf-idr-legacy-rtc-08).

use std::fmt;

use foldhash::HashMap;

use super::OverLimit;
use super::tally::Tally;
use crate::config::LegacyCommunities;
use crate::state::{SavedRouteFilter, Unreadable};
use crate::wire::attribute::{code, community};
use crate::wire::{
    Destination, Family, FamilyMap, Ipv4Key, Ipv6Key, Nlri, PerFamily, RouteDistinguisher, RouteKey, RouteTarget,
    Update,
};

/// The import RTs that one route-filter route carries for VPNv4 and for VPNv6.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteFilter([Option<Vec<RouteTarget>>; 2]);

impl RouteFilter {
    /// `None` for an ordinary route.
    #[inline]
    pub fn of(update: &Update<'_>, known: &LegacyCommunities) -> Option<Self> {
        let communities = update.attribute(code::COMMUNITIES)?;
        // Only the PE itself may set its filter. A customer's route with NO_ADVERTISE would not have left the PE.
        let is_the_pe_s_own = || {
            let has_empty_path = update.attribute(code::AS_PATH).is_none_or(|path| path.value.is_empty());
            communities.words().any(|it| it == community::NO_ADVERTISE)
                || has_empty_path && update.attribute(code::ATTR_SET).is_none()
        };
        let side = |as_is, translated| {
            let has = |wanted| communities.words().any(|community| community == wanted);
            let (as_is, translated) = (has(as_is), has(translated));
            let targets = (update.attribute(code::EXTENDED_COMMUNITIES).into_iter())
                .flat_map(|list| list.extended_communities().filter_map(RouteTarget::from_community));
            // A route with both communities says nothing sure, so it is read as untranslated only.
            (as_is || translated)
                .then(|| targets.filter_map(|rt| if as_is { Some(rt) } else { rt.restored() }).collect())
        };
        let sides = [side(known.v4, known.translated_v4), side(known.v6, known.translated_v6)];
        (sides.iter().any(Option::is_some) && is_the_pe_s_own()).then_some(Self(sides))
    }

    /// What it counts against the limit.
    fn weight(&self) -> u32 {
        self.0.iter().flatten().map(|targets| targets.len().max(1) as u32).sum()
    }
}

/// One path of one peer, whatever its label.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RouteName {
    rd: RouteDistinguisher,
    key: IpKey,
    path_id: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum IpKey {
    V4(Ipv4Key),
    V6(Ipv6Key),
}

impl RouteName {
    /// `None` in the families that have no route-filter routes.
    pub fn of(family: Family, nlri: Nlri<'_>) -> Option<Self> {
        let key = match family {
            Family::Vpnv4 => IpKey::V4(Ipv4Key::read(family, nlri.bytes).0),
            Family::Vpnv6 => IpKey::V6(Ipv6Key::read(family, nlri.bytes).0),
            _ => return None,
        };
        Some(Self { rd: nlri.rd(family)?, key, path_id: nlri.path_id })
    }

    fn family(&self) -> Family {
        match self.key {
            IpKey::V4(_) => Family::Vpnv4,
            IpKey::V6(_) => Family::Vpnv6,
        }
    }
}

impl fmt::Display for RouteName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let destination = match self.key {
            IpKey::V4(key) => key.destination(),
            IpKey::V6(key) => key.destination(),
        };
        match destination {
            Destination::Prefix(prefix) => write!(f, "{} {prefix}", self.rd),
            _ => self.rd.fmt(f),
        }
    }
}

#[derive(Debug, Default)]
struct Side {
    routes: u32,
    targets: Tally,
}

#[derive(Debug, Default)]
pub struct RouteFilters {
    /// Each with the generation of its family in which it came; earlier ones are stale.
    routes: FamilyMap<HashMap<RouteName, (RouteFilter, u32)>>,
    generation: PerFamily<u32>,
    sides: [Side; 2],
    weight: u32,
}

impl RouteFilters {
    pub fn is_empty(&self) -> bool {
        self.weight == 0
    }

    pub fn weight(&self) -> u32 {
        self.weight
    }

    /// Each RT of each route, with the family that it is for and whether the route is stale.
    pub fn iter(&self) -> impl Iterator<Item = (RouteName, Family, RouteTarget, bool)> {
        self.routes.iter().flat_map(|(_, routes)| routes).flat_map(|(name, (filter, generation))| {
            let is_stale = *generation != self.generation[name.family()];
            [Family::Vpnv4, Family::Vpnv6].into_iter().zip(&filter.0).flat_map(move |(family, targets)| {
                targets.iter().flatten().map(move |target| (name.clone(), family, *target, is_stale))
            })
        })
    }

    /// The RTs that filter a family, if any route speaks for it. The v4 routes serve VPNv6 until it has its own.
    pub fn targets(&self, family: Family) -> Option<&Tally> {
        let sides = match family {
            Family::Vpnv4 => &self.sides[..1],
            Family::Vpnv6 => &self.sides[..],
            _ => &[],
        };
        sides.iter().rfind(|side| side.routes > 0).map(|side| &side.targets)
    }

    /// A route that is refused leaves its earlier version in force.
    pub fn announce(
        &mut self,
        name: RouteName,
        filter: &RouteFilter,
        limit: u32,
        has_memory: bool,
    ) -> Result<(), OverLimit> {
        let (generation, routes) = (self.generation[name.family()], self.routes.get_or_default(name.family()));
        if let Some((_, came_in)) = routes.get_mut(&name).filter(|(earlier, _)| earlier == filter) {
            *came_in = generation;
            return Ok(());
        }
        let replaced = routes.get(&name).map_or(0, |(earlier, _)| earlier.weight());
        if filter.weight() > replaced && (self.weight - replaced).saturating_add(filter.weight()) > limit {
            return Err(OverLimit::Entries);
        }
        if filter.weight() > replaced && !has_memory {
            return Err(OverLimit::Memory);
        }
        self.weight += filter.weight();
        for (side, targets) in self.sides.iter_mut().zip(&filter.0) {
            side.routes += u32::from(targets.is_some());
            for target in targets.iter().flatten() {
                side.targets.count_up(*target);
            }
        }
        // Only now, so that an RT of both versions does not count as asked for anew.
        self.withdraw(&name);
        self.routes.get_or_default(name.family()).insert(name, (filter.clone(), generation));
        Ok(())
    }

    /// Says whether it was a route-filter route.
    pub fn withdraw(&mut self, name: &RouteName) -> bool {
        let Some((filter, _)) = self.routes.get_or_default(name.family()).remove(name) else { return false };
        self.weight -= filter.weight();
        for (side, targets) in self.sides.iter_mut().zip(&filter.0) {
            side.routes -= u32::from(targets.is_some());
            for target in targets.iter().flatten() {
                side.targets.count_down(*target);
            }
        }
        true
    }

    pub(super) fn save(&self) -> Vec<SavedRouteFilter> {
        let save = |(name, (filter, generation)): (&RouteName, &(RouteFilter, u32))| {
            let (family, mut nlri) = (name.family(), Vec::new());
            match name.key {
                IpKey::V4(key) => key.write_withdrawal(family, name.rd, None, &mut nlri),
                IpKey::V6(key) => key.write_withdrawal(family, name.rd, None, &mut nlri),
            }
            let targets = filter.0.each_ref().map(|side| Some(side.as_ref()?.iter().map(|target| target.0).collect()));
            SavedRouteFilter {
                family,
                nlri: nlri.into(),
                path_id: name.path_id,
                targets,
                is_stale: *generation != self.generation[family],
            }
        };
        self.routes.values().flatten().map(save).collect()
    }

    /// It comes as a fresh one.
    pub(super) fn restore(&mut self, saved: &SavedRouteFilter) -> Result<(), Unreadable> {
        let refused = || Unreadable::new("a route-filter route is refused");
        let name =
            RouteName::of(saved.family, Nlri { path_id: saved.path_id, bytes: &saved.nlri }).ok_or_else(refused)?;
        let filter = RouteFilter(
            saved.targets.each_ref().map(|side| Some(side.as_ref()?.iter().copied().map(RouteTarget).collect())),
        );
        self.announce(name, &filter, u32::MAX, true).map_err(|_| refused())
    }

    pub fn mark_stale(&mut self, family: Family) {
        self.generation[family] = self.generation[family].wrapping_add(1);
    }

    pub fn sweep(&mut self, family: Family) {
        let Some(routes) = self.routes.get(family) else { return };
        let stale = routes.iter().filter(|(_, (_, generation))| *generation != self.generation[family]);
        for name in stale.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.withdraw(&name);
        }
    }
}
