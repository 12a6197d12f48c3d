//! Who is a neighbour: the configured ones, those that came through a range, and their numbers.

mod idle;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use foldhash::{HashMap, HashSet};

use crate::config::{self, Config, NeighborAddress, NeighborPrefix, NeighborRange, NeighborSettings};
use crate::engine::channel::{ToIo, ToNeighbors, ToShard, post};
use crate::engine::reload::check_fixed_keys;
use crate::engine::shared::Shared;
use crate::engine::{ReloadError, ReloadPlan, ReloadSummary, links};
use crate::filter::{PeerId, RtSet};
use crate::neighbor::{Assignment, Settings, ShardOrder};
use crate::rib::Command;
use crate::state::Refusals;
use crate::state::Unreadable;
use crate::wire::RtRange;

struct Member {
    assignment: Assignment,
    range: Option<NeighborPrefix>,
    /// The inbound connections that were handed to it.
    accepted: u64,
    /// When it is forgotten, if it is from a range and down.
    idle_until: Option<Instant>,
}

struct Range {
    entry: NeighborRange,
    bound: Option<Arc<RtSet>>,
    members: usize,
    /// Those of them that are down, and give way to a new one.
    idle: BTreeSet<(Instant, PeerId)>,
}

/// Longest prefix first, and then those with a zone.
#[derive(Default)]
struct Ranges(Vec<Range>);

/// What a configuration makes of the present neighbours.
struct Plan<'a> {
    ranges: Ranges,
    bounds: Bounds<'a>,
    /// `None` for those that go.
    members: BTreeMap<PeerId, Option<Member>>,
    added: Vec<&'a config::Neighbor>,
    summary: ReloadSummary,
}

pub struct Roster {
    shared: Arc<Shared>,
    members: BTreeMap<PeerId, Member>,
    ranges: Ranges,
    /// Numbers below `next_id` that nothing refers to.
    free_ids: BTreeSet<PeerId>,
    next_id: u16,
    pub refusals: Refusals,
}

/// Makes each list of `route-targets` into a set once, however many neighbours have it.
#[derive(Default)]
struct Bounds<'a>(HashMap<&'a [RtRange], Arc<RtSet>>);

impl<'a> Bounds<'a> {
    fn of(&mut self, settings: &'a NeighborSettings) -> Option<Arc<RtSet>> {
        let ranges = settings.route_targets.as_deref()?;
        Some(self.0.entry(ranges).or_insert_with(|| Arc::new(RtSet::new(ranges))).clone())
    }
}

impl Roster {
    /// [`Self::start`] or [`Self::restore`] follows.
    pub fn new(shared: Arc<Shared>) -> Self {
        let (members, ranges, free_ids) = Default::default();
        Self { shared, members, ranges, free_ids, next_id: 0, refusals: Refusals::default() }
    }

    pub fn start(&mut self) {
        self.assign(&self.shared.settings.load_full().config, true);
    }

    pub fn save(&self) -> Vec<(u16, NeighborAddress)> {
        self.members.iter().map(|(id, member)| (id.0, member.assignment.address)).collect()
    }

    /// Gives the neighbours of a hand-over their numbers again.
    pub fn restore(&mut self, neighbors: &[(u16, NeighborAddress)]) -> Result<(), Unreadable> {
        let (config, mut bounds) = (self.shared.settings.load().config.clone(), Bounds::default());
        let single: HashMap<_, _> = config.neighbors.iter().map(|it| (it.address, &it.settings)).collect();
        self.ranges = Ranges::new(&config, &mut bounds);
        for &(id, address) in neighbors {
            let member = match single.get(&address) {
                Some(settings) => Some(Member::single(PeerId(id), address, settings, &mut bounds)),
                None => self.ranges.join(PeerId(id), address),
            };
            self.enrol(
                member
                    .ok_or_else(|| Unreadable(format!("its configuration has no place for the neighbour {address}")))?,
            );
            self.next_id = self.next_id.max(id.saturating_add(1));
        }
        self.free_ids = (0..self.next_id).map(PeerId).filter(|id| !self.members.contains_key(id)).collect();
        Ok(())
    }

    /// The address of the neighbour that a connection is from, or that it would have as a member of a range.
    pub fn identify(&self, remote: SocketAddr) -> NeighborAddress {
        let (zones, ip) = (links::zones_of(remote), remote.ip());
        let mut spellings = zones.iter().map(|&zone| NeighborAddress { ip, zone });
        spellings.find(|address| self.member(*address).is_some()).unwrap_or(NeighborAddress { ip, zone: zones[0] })
    }

    /// The settings that a connection from this address would be under, or why it is refused.
    pub fn vet(&self, address: NeighborAddress) -> Result<&NeighborSettings, &'static str> {
        if let Some(member) = self.member(address) {
            return Ok(&member.assignment.settings);
        }
        let range = &self.ranges.0[self.ranges.position_of(address).ok_or("it is not a neighbour")?];
        if !range.entry.settings.enabled {
            return Err("its range is disabled");
        }
        if range.is_full() && range.idle.is_empty() || self.ids_left() == 0 {
            return Err("its range has reached max-neighbors");
        }
        Ok(&range.entry.settings)
    }

    /// The neighbour to hand a connection to, once [`Self::vet`] has allowed it.
    pub fn admit(&mut self, address: NeighborAddress) -> Option<&Assignment> {
        if self.member(address).is_none() {
            let range = &self.ranges.0[self.ranges.position_of(address)?];
            if let Some(&(_, oldest)) = range.idle.first().filter(|_| range.is_full()) {
                self.forget(oldest);
            }
            let id = self.take_id();
            let Some(member) = self.ranges.join(id, address) else {
                self.free_ids.insert(id);
                return None;
            };
            self.enrol(member);
        }
        let id = *self.shared.directory.get(&address)?;
        self.set_idle(id, None);
        let member = self.members.get_mut(&id)?;
        member.accepted += 1;
        Some(&member.assignment)
    }

    pub fn note_gone(&mut self, id: PeerId) {
        self.free_ids.insert(id);
    }

    pub fn check(&self, config: &Config) -> Result<(), ReloadError> {
        check_fixed_keys(&self.shared.settings.load().config, config)?;
        let added = config.neighbors.iter().filter(|neighbor| self.member(neighbor.address).is_none()).count();
        (added <= self.ids_left()).then_some(()).ok_or(ReloadError::TooManyAtOnce)
    }

    /// Brings the neighbours in line with a configuration that [`Self::check`] has passed.
    pub fn apply(&mut self, config: Config) -> ReloadSummary {
        let earlier = self.shared.settings.load_full();
        let settings = Arc::new(Settings::new(config, Some(&earlier)));
        for shard in &self.shared.shards {
            post(shard, ToShard::Orders(vec![ShardOrder::Rib(Command::Reloading(self.shared.io_threads.len()))]));
        }
        for thread in &self.shared.io_threads {
            thread.send(ToIo::Neighbors(ToNeighbors::Configure(settings.clone())));
        }
        let summary = self.assign(&settings.config, !earlier.is_same_to_neighbors(&settings));
        for thread in &self.shared.io_threads {
            thread.send(ToIo::Neighbors(ToNeighbors::Configured));
        }
        self.shared.settings.store(settings);
        summary
    }

    /// What [`Self::apply`] would tell the neighbours.
    pub fn foresee(&self, config: Config) -> ReloadPlan {
        let earlier = self.shared.settings.load_full();
        let settings = Arc::new(Settings::new(config, Some(&earlier)));
        let (Plan { members, summary, .. }, mut assignments) = (self.plan(&settings.config), Vec::new());
        let concerns_all = !earlier.is_same_to_neighbors(&settings);
        for (old, new) in self.members.values().zip(members.into_values()) {
            if concerns_all || new.as_ref().is_none_or(|new| new.differs_from(old)) {
                assignments.push((old.assignment.address, new.map(|new| new.assignment)));
            }
        }
        ReloadPlan { summary, settings, assignments }
    }

    fn plan<'a>(&self, config: &'a Config) -> Plan<'a> {
        let (mut bounds, mut summary, mut members) = (Bounds::default(), ReloadSummary::default(), BTreeMap::new());
        let mut ranges = Ranges::new(config, &mut bounds);
        let mut single: HashMap<_, _> = config.neighbors.iter().map(|it| (it.address, &it.settings)).collect();
        let link_local: HashSet<_> = single.keys().copied().filter(|address| address.is_link_local()).collect();
        // A range's member must name its link, and gives way to an entry that spells its address differently.
        let may_join = |address: NeighborAddress| {
            !address.lacks_zone() && !links::spellings(address).iter().any(|other| link_local.contains(other))
        };
        // Where a range has shrunk, those that are down give way.
        let mut by_claim: Vec<_> = self.members.iter().collect();
        by_claim.sort_by_key(|(_, member)| member.idle_until.map(Reverse));
        for (&id, old) in by_claim {
            let address = old.assignment.address;
            let new = match single.remove(&address) {
                Some(settings) => Some(Member::single(id, address, settings, &mut bounds)),
                None if may_join(address) => ranges.join(id, address),
                None => None,
            };
            match &new {
                None => summary.removed += 1,
                Some(new) if new.assignment.settings != old.assignment.settings => summary.changed += 1,
                Some(_) => summary.unchanged += 1,
            }
            members.insert(id, new);
        }
        let added: Vec<_> = config.neighbors.iter().filter(|neighbor| single.contains_key(&neighbor.address)).collect();
        summary.added = added.len();
        Plan { ranges, bounds, members, added, summary }
    }

    /// A neighbour whose own settings stay hears nothing, unless the change `concerns_all`.
    fn assign(&mut self, config: &Config, concerns_all: bool) -> ReloadSummary {
        let Plan { ranges, mut bounds, members, added, summary } = self.plan(config);
        self.ranges = ranges;
        for (old, (id, new)) in std::mem::take(&mut self.members).into_values().zip(members) {
            let Some(new) = new else {
                self.dismiss(&old);
                continue;
            };
            if concerns_all || new.differs_from(&old) {
                self.shared.tell_neighbors(id, ToNeighbors::Assign(new.assignment.clone()));
            }
            self.members.insert(id, Member { accepted: old.accepted, ..new });
            self.set_idle(id, old.idle_until);
        }
        for neighbor in added {
            let id = self.take_id();
            self.enrol(Member::single(id, neighbor.address, &neighbor.settings, &mut bounds));
        }
        summary
    }

    fn enrol(&mut self, member: Member) {
        let Assignment { id, address, .. } = member.assignment;
        self.shared.tell_neighbors(id, ToNeighbors::Assign(member.assignment.clone()));
        self.shared.directory.insert(address, id);
        self.members.insert(id, member);
    }

    fn member(&self, address: NeighborAddress) -> Option<&Member> {
        self.members.get(&*self.shared.directory.get(&address)?)
    }

    fn dismiss(&self, member: &Member) {
        self.shared.directory.remove(&member.assignment.address);
        self.shared.tell_neighbors(member.assignment.id, ToNeighbors::Remove(member.assignment.id));
    }

    fn ids_left(&self) -> usize {
        self.free_ids.len() + usize::from(u16::MAX - self.next_id)
    }

    fn take_id(&mut self) -> PeerId {
        self.free_ids.pop_first().unwrap_or_else(|| {
            self.next_id += 1;
            PeerId(self.next_id - 1)
        })
    }
}

impl Range {
    fn is_full(&self) -> bool {
        self.members >= self.entry.max_neighbors
    }
}

impl Ranges {
    fn with_prefix(&mut self, prefix: Option<NeighborPrefix>) -> Option<&mut Range> {
        self.0.iter_mut().find(|range| Some(range.entry.prefix) == prefix)
    }

    fn new<'a>(config: &'a Config, bounds: &mut Bounds<'a>) -> Self {
        let range = |it: &'a NeighborRange| Range {
            entry: it.clone(),
            bound: bounds.of(&it.settings),
            members: 0,
            idle: BTreeSet::new(),
        };
        let mut ranges: Vec<_> = config.ranges.iter().map(range).collect();
        ranges.sort_by_key(|range| Reverse((range.entry.prefix.net.prefix_len(), range.entry.prefix.zone)));
        Self(ranges)
    }

    fn position_of(&self, address: NeighborAddress) -> Option<usize> {
        let spellings = links::spellings(address);
        self.0.iter().position(|range| spellings.iter().any(|address| range.entry.prefix.contains(*address)))
    }

    fn join(&mut self, id: PeerId, address: NeighborAddress) -> Option<Member> {
        let position = self.position_of(address)?;
        let range = &mut self.0[position];
        if !range.entry.settings.enabled || range.is_full() {
            return None;
        }
        range.members += 1;
        let (settings, bound) = (range.entry.settings.clone(), range.bound.clone());
        let assignment = Assignment { id, address, settings, bound, is_dynamic: true };
        Some(Member { assignment, range: Some(range.entry.prefix), accepted: 0, idle_until: None })
    }
}

impl Member {
    /// Whether the neighbour has to hear of its new entry.
    fn differs_from(&self, old: &Self) -> bool {
        self.assignment.settings != old.assignment.settings || self.range != old.range
    }

    fn single<'a>(
        id: PeerId,
        address: NeighborAddress,
        settings: &'a Arc<NeighborSettings>,
        bounds: &mut Bounds<'a>,
    ) -> Self {
        let assignment =
            Assignment { id, address, settings: settings.clone(), bound: bounds.of(settings), is_dynamic: false };
        Self { assignment, range: None, accepted: 0, idle_until: None }
    }
}
