//! Peers that are sent the same octets for the same paths, and how a change of the store shows in their Adj-RIB-Out.
//!
//! A peer knows a path by its route and path id, and without add-path by its route alone. Each such name belongs to
//! one slot: that of the path with the id, or of the route's first path. When it passes to another slot, so do its
//! holders.

use smallvec::SmallVec;

use super::adj_rib_out::AdjRibOut;
use super::bundle_out::BundleOut;
use super::interest::Interest;
use super::pulls::PullIndex;
use super::receiver::Receivers;
use crate::filter::{PeerId, PeerSet};
use crate::rib::Recipient;
use crate::rib::store::{BundleId, Change, Place, RouteId, Slots, Status, Store};
use crate::wire::{RouteKey, WireProfile};

type Address = (BundleId, u8);

/// What tells who should hear of a bundle that nobody has yet.
pub struct Audiences<'a, K: RouteKey> {
    pub store: &'a Store<K>,
    pub receivers: &'a Receivers,
    pub interest: &'a Interest,
    pub pull_index: &'a PullIndex,
}

/// Names that have passed from one bundle to one other, and whose holders have yet to follow.
#[derive(Default)]
struct Moves {
    bundles: [BundleId; 2],
    slots: [Slots; 2],
    pairs: Vec<[u8; 2]>,
}

pub struct UpdateGroup {
    pub profile: WireProfile,
    /// How many of a route's best paths its peers are offered.
    pub paths: usize,
    pub members: usize,
    pub adj_rib_out: AdjRibOut,
    /// The bundles that have changed since the last flush. Those that gain a path come before those that lose it.
    touched: Vec<BundleId>,
    /// The last bundle since then that no peer wanted.
    unwanted: Option<BundleId>,
    moves: Moves,
}

impl UpdateGroup {
    pub fn new(recipient: &Recipient) -> Self {
        let (adj_rib_out, touched, moves) = Default::default();
        let Recipient { profile, paths, .. } = *recipient;
        Self { profile, paths, members: 0, adj_rib_out, touched, unwanted: None, moves }
    }

    pub fn serves(&self, recipient: &Recipient) -> bool {
        (self.profile, self.paths) == (recipient.profile, recipient.paths)
    }

    /// Whether a path can gain or lose its place by a change of another.
    pub fn takes_some_paths(&self) -> bool {
        self.profile.add_path && self.paths != usize::MAX
    }

    /// Takes a bundle out of the Adj-RIB-Out, or makes its entry. It is put back afterwards.
    #[inline]
    pub fn take_bundle<K: RouteKey>(&mut self, id: BundleId, store: &Store<K>) -> BundleOut {
        let out = self.adj_rib_out.take(id);
        out.unwrap_or_else(|| BundleOut::new(self.offered_in(id, Slots::NONE, store), PeerSet::default()))
    }

    pub fn is_held_by(&self, peer: PeerId, place: Place) -> bool {
        let state = self.adj_rib_out.get(place.bundle).and_then(|out| out.state_of(peer));
        state.is_some_and(|state| state.held.contains(place.slot))
    }

    /// Ends a series of changes, and gives the bundles to flush.
    pub fn take_touched(&mut self) -> Vec<BundleId> {
        self.move_holders();
        self.unwanted = None;
        std::mem::take(&mut self.touched)
    }

    /// For a route that existed. `top_before` are the best paths that it had, as many as the group takes if it takes only some.
    #[inline]
    pub fn note<K: RouteKey>(
        &mut self,
        index: usize,
        change: &Change,
        top_before: &[Address],
        audiences: &Audiences<'_, K>,
    ) {
        if !self.profile.add_path {
            let (old, new) = (change.old_first.map(Place::address), change.new_first.address());
            if old != Some(new) || new == change.new.address() {
                self.pass(index, old, new, !change.new_first.is_withdrawn(), audiences);
            }
        } else if self.takes_some_paths() {
            self.note_among_best(index, change.route, Some(change), top_before, audiences);
        } else {
            let is_offered = !change.new.is_withdrawn();
            self.pass(index, change.old.map(Place::address), change.new.address(), is_offered, audiences);
            self.review(index, audiences.store.lost_paths(change.route), audiences);
        }
    }

    pub fn note_order<K: RouteKey>(
        &mut self,
        index: usize,
        change: &Change,
        top_before: &[Address],
        audiences: &Audiences<'_, K>,
    ) {
        let (old, new) = (change.old_first.map(Place::address), change.new_first.address());
        if !self.profile.add_path && old != Some(new) {
            self.pass(index, old, new, true, audiences);
        } else if self.takes_some_paths() {
            self.note_among_best(index, change.route, None, top_before, audiences);
        } else if self.profile.add_path {
            let returned = (change.new.status != Status::Lost).then_some((change.new, true));
            self.review(index, returned.into_iter().chain(audiences.store.lost_paths(change.route)), audiences);
        }
    }

    /// Notes those of the paths that are now offered and were not, or the other way round.
    fn review<K: RouteKey>(
        &mut self,
        index: usize,
        paths: impl IntoIterator<Item = (Place, bool)>,
        audiences: &Audiences<'_, K>,
    ) {
        for (place, is_offered) in paths {
            let was_offered = self.adj_rib_out.get(place.bundle).is_some_and(|out| out.offered().contains(place.slot));
            if is_offered != was_offered {
                self.touch(index, place.address(), is_offered, audiences);
            }
        }
    }

    fn note_among_best<K: RouteKey>(
        &mut self,
        index: usize,
        route: RouteId,
        change: Option<&Change>,
        top_before: &[Address],
        audiences: &Audiences<'_, K>,
    ) {
        let paths = audiences.store.paths(route);
        let mut before: SmallVec<[_; 8]> = top_before.iter().take(self.paths).copied().collect();
        let mut after: SmallVec<[_; 8]> =
            audiences.store.best(&paths, self.paths).map(|path| path.place.address()).collect();
        before.sort_unstable();
        after.sort_unstable();
        let changed = change.map(|change| (change.old.map(Place::address), change.new.address()));
        let is_another =
            |address: &&Address| changed.is_none_or(|(old, new)| Some(**address) != old && **address != new);
        for &risen in after.iter().filter(is_another).filter(|address| before.binary_search(address).is_err()) {
            self.touch(index, risen, true, audiences);
        }
        if let Some((old, new)) = changed {
            self.pass(index, old, new, after.binary_search(&new).is_ok(), audiences);
        }
        for &fallen in before.iter().filter(is_another).filter(|address| after.binary_search(address).is_err()) {
            self.touch(index, fallen, false, audiences);
        }
    }

    /// A name that was at `old` is at `new`, and its path has changed.
    #[inline]
    fn pass<K: RouteKey>(
        &mut self,
        index: usize,
        old: Option<Address>,
        new: Address,
        is_offered: bool,
        audiences: &Audiences<'_, K>,
    ) {
        self.touch(index, new, is_offered, audiences);
        let Some(old) = old.filter(|old| *old != new && self.adj_rib_out.has(old.0)) else { return };
        self.touch(index, old, false, audiences);
        if !self.adj_rib_out.has(new.0) {
            self.open(new.0, self.audience(index, new.0, audiences), Slots::NONE, audiences.store);
            self.touch(index, new, is_offered, audiences);
        }
        // Moves are made all at once, so none may depend on another.
        let Moves { bundles, slots, .. } = &self.moves;
        if *bundles != [old.0, new.0] || old.0 == new.0 || slots[0].contains(old.1) || slots[1].contains(new.1) {
            self.move_holders();
            self.moves.bundles = [old.0, new.0];
        }
        self.moves.slots[0].insert(old.1);
        self.moves.slots[1].insert(new.1);
        self.moves.pairs.push([old.1, new.1]);
    }

    #[inline]
    fn touch<K: RouteKey>(&mut self, index: usize, address: Address, is_offered: bool, audiences: &Audiences<'_, K>) {
        self.touch_all(index, address.0, Slots::only(address.1), is_offered, audiences);
    }

    #[inline]
    pub fn touch_all<K: RouteKey>(
        &mut self,
        index: usize,
        id: BundleId,
        slots: Slots,
        is_offered: bool,
        audiences: &Audiences<'_, K>,
    ) {
        let out = match self.adj_rib_out.get_mut(id) {
            None if is_offered && self.unwanted != Some(id) => self.open_if_wanted(index, id, slots, audiences),
            known => known,
        };
        let Some(out) = out else { return };
        let is_first = out.touch(slots, is_offered);
        if is_first {
            self.touched.push(id);
        }
    }

    #[inline(never)]
    fn open_if_wanted<K: RouteKey>(
        &mut self,
        index: usize,
        id: BundleId,
        touched: Slots,
        audiences: &Audiences<'_, K>,
    ) -> Option<&mut BundleOut> {
        let audience = self.audience(index, id, audiences);
        if audience.is_empty() && !audiences.pull_index.concerns(audiences.store.class_of(id)) {
            self.unwanted = Some(id);
            return None;
        }
        Some(self.open(id, audience, touched, audiences.store))
    }

    /// The peers of the group whose filters select a bundle.
    fn audience<K: RouteKey>(&self, index: usize, id: BundleId, audiences: &Audiences<'_, K>) -> PeerSet {
        let class = audiences.store.class_of(id);
        let is_admitted =
            |peer: &_| audiences.receivers.get(*peer).is_some_and(|it| it.group == index && it.admits(class).is_ok());
        audiences.interest.peers(&class.targets).iter().filter(is_admitted).collect()
    }

    /// The slots that are about to be `touched` need no look.
    fn open<K: RouteKey>(
        &mut self,
        id: BundleId,
        audience: PeerSet,
        touched: Slots,
        store: &Store<K>,
    ) -> &mut BundleOut {
        let out = BundleOut::new(self.offered_in(id, touched, store), audience);
        self.adj_rib_out.insert(id, out)
    }

    fn offered_in<K: RouteKey>(&self, id: BundleId, except: Slots, store: &Store<K>) -> Slots {
        let Some(bundle) = store.bundle(id) else { return Slots::NONE };
        let is_offered = |slot: &u8| {
            let route = bundle.route(*slot);
            store.is_among_best(route, store.path_at(route, (id, *slot)).0, self.paths)
        };
        (bundle.slots() - except).iter().filter(is_offered).collect()
    }

    fn move_holders(&mut self) {
        if self.moves.pairs.is_empty() {
            return;
        }
        let ([from, to], [left, entered]) = (self.moves.bundles, std::mem::take(&mut self.moves.slots));
        let holders = self.adj_rib_out.get_mut(from).map_or(Vec::new(), |out| out.take_held(left));
        if let Some(out) = self.adj_rib_out.get_mut(to) {
            for (held, peers) in holders {
                let moved = self.moves.pairs.iter().filter(|[old, _]| held.contains(*old)).map(|[_, new]| *new);
                out.add_held(if held == left { entered } else { moved.collect() }, peers);
            }
        }
        self.moves.pairs.clear();
    }
}
