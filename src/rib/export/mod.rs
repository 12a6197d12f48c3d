//! The way out of a shard: what each peer holds of one family, and how it comes to hold what it should.
//!
//! Peers with the same wire profile and number of paths form an *update group*. For each bundle, a group's
//! *Adj-RIB-Out* says which slots each peer holds, and which have changed since it was told. Peers in the same state
//! share one entry, a *cohort*, so a change costs a few bit operations however many peers lag. When a route moves to
//! another bundle, the bit that says who holds it moves along.
//!
//! Nothing is queued but the names of bundles. A peer is brought up to date in one bundle by one *visit*, which asks
//! `verdict` what it should hold under its newest filter, and sends the difference. So a route that is wanted is
//! replaced and never withdrawn, and nothing is encoded that the filter bars. There are three occasions for a visit:
//!
//! | Occasion | In | Shares its encoding |
//! |---|---|---|
//! | a batch of changes ends, and the peer keeps up | `flush` | with the peers that are visited with it |
//! | the bundle is in the *backlog* of a peer that lagged | `turn` | with those of its cohort that have room, by `flush`; else through the `cache` |
//! | a *walk* after a new filter or a refresh comes to it | `turn` | through the `cache` |
//!
//! An export policy is part of the filter. Its `evaluation` of a bundle is shared in the same two ways.
//!
//! A peer whose filter may select a bundle is in that bundle's Adj-RIB-Out, or has the bundle in its walk, unless
//! the bundle has no peers and offers no path. A peer that is owed a change has the bundle in its backlog or its walk.

mod adj_rib_out;
mod bundle_out;
mod bundle_queue;
mod cache;
mod covers;
mod encode;
mod evaluation;
mod filter_change;
mod flush;
mod holders;
mod interest;
mod outbox;
mod plan;
mod pulls;
mod receiver;
mod turn;
mod update_group;
mod verdict;
mod walk;

use std::sync::Arc;

pub use bundle_out::{Cohort, State};
pub use evaluation::{Evaluations, Outgoing, differ};
pub use interest::Interest;
pub use outbox::{Outbox, Span};
pub use receiver::Receiver;
pub use verdict::{Grant, Imports, Withheld};
pub use walk::{ChangedScope, WalkStats, affected, in_scope};

use super::store::{BundleId, Change, Class, Place, RouteId, Slots, Store, Structure};
use super::{Job, Pace, Recipient};
use crate::filter::{PeerId, PeerSet};
use crate::wire::RouteKey;
use cache::CacheOrder;
use covers::Covers;
use encode::Encoder;
use pulls::PullIndex;
use receiver::Receivers;
use update_group::{Audiences, UpdateGroup};

#[derive(Default)]
pub struct Export {
    /// One without members is free.
    groups: Vec<UpdateGroup>,
    receivers: Receivers,
    interest: Interest,
    pull_index: PullIndex,
    covers: Covers,
    encoder: Encoder,
    cache: CacheOrder,
    /// The most paths that a group takes, of those that take some and not all.
    ranks_watched: usize,
    /// That many paths of the route that is about to change.
    top_before: Vec<(BundleId, u8)>,
    /// New routes in one bundle, of which the groups hear at once.
    new_routes: (BundleId, Slots),
    has_new_routes: bool,
    /// The same for routes that have lost their last path.
    lost_routes: Option<(BundleId, Slots)>,
    with_held_filters: PeerSet,
    changed_scope: ChangedScope,
    stats: WalkStats,
    walks_running: usize,
}

/// The peers.
impl Export {
    /// It keeps up to this many octets of UPDATEs for peers that lag behind others.
    pub fn new(cache: usize) -> Self {
        Self { cache: CacheOrder::new(cache), ..Self::default() }
    }

    pub fn attach<K: RouteKey>(&mut self, recipient: Recipient, store: &mut Store<K>) {
        self.detach(recipient.peer, store);
        while self.receivers.is_leaving(recipient.peer) {
            self.erase_some(recipient.peer, store);
        }
        let position = |is_wanted: &dyn Fn(&UpdateGroup) -> bool| self.groups.iter().position(is_wanted);
        let known = position(&|group| group.serves(&recipient));
        let group = known.or_else(|| position(&|group| group.members == 0)).unwrap_or(self.groups.len());
        if group == self.groups.len() {
            self.groups.push(UpdateGroup::new(&recipient));
        } else if known.is_none() {
            self.groups[group] = UpdateGroup::new(&recipient);
        }
        self.groups[group].members += 1;
        self.watch_ranks();
        self.receivers.insert(Receiver::new(recipient, group));
    }

    /// The peer is sent nothing more. Its turns take it out of the Adj-RIB-Out.
    pub fn detach<K: RouteKey>(&mut self, peer: PeerId, store: &Store<K>) {
        let Some(receiver) = self.receivers.get_mut(peer).filter(|receiver| !receiver.is_leaving) else { return };
        self.interest.set_everything(peer, false);
        for prefix in receiver.filter.selectors() {
            self.interest.set_prefix(peer, prefix, false);
        }
        for (key, pull) in receiver.pulls.iter() {
            self.pull_index.remove(peer, key, pull.tracks_longest);
        }
        let pulls = receiver.pulls.iter().map(|(_, pull)| pull).chain(&receiver.pulls.to_set);
        for target in pulls.map(|pull| pull.entry.vpn_target).filter(|target| !self.pull_index.has_target(*target)) {
            self.covers.remove(target);
        }
        let was_walking = receiver.walk.is_running();
        receiver.leave(store);
        self.receivers.wake(peer);
        if was_walking {
            self.end_walk();
        }
    }

    pub fn queue<K: RouteKey>(&mut self, peer: PeerId, job: Job, store: &Store<K>) {
        let Some(receiver) = self.receivers.get_mut(peer).filter(|receiver| !receiver.is_leaving) else { return };
        match job {
            Job::Sync => receiver.has_new_filter = true,
            Job::Resend => receiver.resend(store),
            Job::Barrier => receiver.barrier = Some(0),
        }
        self.receivers.wake(peer);
    }

    /// As [`Job::Sync`] for each peer whose filter is not the newest.
    pub fn sync_all(&mut self) {
        let is_behind = |it: &&Receiver| !Arc::ptr_eq(&it.filter, &it.recipient.filter.load());
        let behind: Vec<_> = self.receivers().filter(is_behind).map(|it| it.recipient.peer).collect();
        for peer in behind {
            self.receivers[peer].has_new_filter = true;
            self.receivers.wake(peer);
        }
    }

    pub fn set_pace(&mut self, peer: PeerId, pace: Pace) {
        self.receivers.set_pace(peer, pace);
    }

    /// Whether some peer has work and is free to take it.
    pub fn has_turns(&self) -> bool {
        self.receivers.has_turns()
    }

    fn watch_ranks(&mut self) {
        let limited = self.groups.iter().filter(|group| group.members > 0 && group.takes_some_paths());
        self.ranks_watched = limited.map(|group| group.paths).max().unwrap_or(0);
    }
}

/// The routes. [`Self::flush`] follows these before anything else is called.
impl Export {
    /// Comes before each change of a route that exists.
    #[inline]
    pub fn prepare<K: RouteKey>(&mut self, route: RouteId, store: &Store<K>) {
        self.note_new_routes(store);
        if self.ranks_watched > 0 {
            let paths = store.paths(route);
            self.top_before.extend(store.best(&paths, self.ranks_watched).map(|path| path.place.address()));
        }
    }

    #[inline(always)]
    pub fn note<K: RouteKey>(&mut self, change: &Change, store: &Store<K>, outbox: &mut Outbox) {
        self.covers.follow(change, store);
        if self.pull_index.tracks_longest() {
            self.track_longest(change, store, outbox);
        }
        if change.new_first.is_withdrawn() {
            return self.note_lost_route(change.new_first, store);
        }
        if change.old_first.is_some() {
            self.note_lost_routes(store);
            return self.tell_groups(store, |group, index, top_before, audiences| {
                group.note(index, change, top_before, audiences)
            });
        }
        self.note_added(change.new.bundle, Slots::only(change.new.slot), store);
    }

    /// Whether it must hear of each new route by [`Self::note`].
    #[inline]
    pub fn follows_single_routes(&self) -> bool {
        self.covers.has_indexes() || self.pull_index.tracks_longest()
    }

    /// The only paths of new routes.
    #[inline]
    pub fn note_added<K: RouteKey>(&mut self, bundle: BundleId, slots: Slots, store: &Store<K>) {
        self.note_lost_routes(store);
        if bundle != self.new_routes.0 {
            self.note_new_routes(store);
            self.new_routes.0 = bundle;
        }
        self.new_routes.1 |= slots;
        self.has_new_routes = true;
    }

    #[inline]
    fn note_new_routes<K: RouteKey>(&mut self, store: &Store<K>) {
        if self.has_new_routes {
            let (bundle, slots) = std::mem::take(&mut self.new_routes);
            self.has_new_routes = false;
            self.tell_groups(store, |group, index, _, audiences| {
                group.touch_all(index, bundle, slots, true, audiences)
            });
        }
    }

    #[inline]
    fn note_lost_route<K: RouteKey>(&mut self, place: Place, store: &Store<K>) {
        self.top_before.clear();
        if self.lost_routes.is_some_and(|(bundle, _)| bundle != place.bundle) {
            self.note_lost_routes(store);
        }
        self.lost_routes.get_or_insert((place.bundle, Slots::NONE)).1.insert(place.slot);
    }

    #[inline]
    fn note_lost_routes<K: RouteKey>(&mut self, store: &Store<K>) {
        let Some((bundle, slots)) = self.lost_routes.take() else { return };
        // They are of the route that is changing now.
        let top_before = std::mem::take(&mut self.top_before);
        self.tell_groups(store, |group, index, _, audiences| group.touch_all(index, bundle, slots, false, audiences));
        self.top_before = top_before;
    }

    fn tell_groups<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        tell: impl Fn(&mut UpdateGroup, usize, &[(BundleId, u8)], &Audiences<'_, K>),
    ) {
        let Self { receivers, interest, pull_index, .. } = self;
        let audiences = Audiences { store, receivers, interest, pull_index };
        for (index, group) in self.groups.iter_mut().enumerate().filter(|(_, group)| group.members > 0) {
            tell(group, index, &self.top_before, &audiences);
        }
        self.top_before.clear();
    }

    /// In place of [`Self::note`], where the paths of a route have changed at most their order.
    pub fn note_order<K: RouteKey>(&mut self, change: Option<&Change>, store: &Store<K>, outbox: &mut Outbox) {
        let Some(change) = change else { return self.top_before.clear() };
        if self.pull_index.tracks_longest() {
            self.track_longest(change, store, outbox);
        }
        self.note_lost_routes(store);
        self.tell_groups(store, |group, index, top_before, audiences| {
            group.note_order(index, change, top_before, audiences)
        });
    }

    /// Lets the store forget the withdrawn paths of a bundle that no peer holds any more.
    fn reap<K: RouteKey>(&mut self, id: BundleId, store: &mut Store<K>) {
        let states = self.groups.iter().filter_map(|group| group.adj_rib_out.get(id));
        let held = states.fold(Slots::NONE, |held, out| held | out.held_by_cohorts());
        let is_gone = store.reap(id, held);
        if is_gone {
            for group in &mut self.groups {
                group.adj_rib_out.remove(id);
            }
        }
    }
}

/// What queries see.
impl Export {
    pub fn receiver(&self, peer: PeerId) -> Option<&Receiver> {
        self.receivers.get(peer).filter(|receiver| !receiver.is_leaving)
    }

    pub fn receivers(&self) -> impl Iterator<Item = &Receiver> {
        self.receivers.iter().filter(|receiver| !receiver.is_leaving)
    }

    pub fn interest(&self) -> &Interest {
        &self.interest
    }

    /// The peers whose filters may select paths of a class, or pull some.
    pub fn concerned(&self, class: &Class) -> PeerSet {
        let mut peers = self.interest.peers(&class.targets);
        if self.pull_index.concerns(class) {
            let pullers = self.receivers().filter(|receiver| receiver.pulls.concern(class));
            peers.insert_all(&pullers.map(|receiver| receiver.recipient.peer).collect());
        }
        peers
    }

    /// Counts them as a walk's.
    pub fn note_reimported(&mut self, paths: usize) {
        self.stats.routes_visited += paths as u64;
    }

    pub fn walk_stats(&self) -> WalkStats {
        self.stats
    }

    pub fn walks_running(&self) -> usize {
        self.walks_running
    }

    /// Whether the peer has yet to hear of a change of this path.
    pub fn is_owed(&self, receiver: &Receiver, place: Place) -> bool {
        let out = self.groups[receiver.group].adj_rib_out.get(place.bundle);
        out.and_then(|out| out.state_of(receiver.recipient.peer)).is_some_and(|it| it.changed.contains(place.slot))
    }

    /// As [`Store::measure`].
    pub fn measure(&self, ids: std::ops::Range<u32>, add: &mut impl FnMut(Structure, usize)) {
        if ids.start == 0 {
            add(Structure::PeerIndex, self.interest.memory() + self.covers.memory());
            add(Structure::PeerIndex, self.receivers.iter().map(|receiver| receiver.pulls.memory()).sum());
            add(Structure::Backlogs, self.receivers.iter().map(Receiver::queue_memory).sum());
            add(Structure::AdjRibsOut, self.groups.iter().map(|group| group.adj_rib_out.memory()).sum());
        }
        for group in &self.groups {
            for id in ids.clone().map(BundleId) {
                add(Structure::AdjRibsOut, group.adj_rib_out.memory_of(id));
                add(Structure::Backlogs, group.adj_rib_out.get(id).map_or(0, |out| out.cached_octets()));
            }
        }
    }
}
