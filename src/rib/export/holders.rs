//! Who holds what, on its way out of one reflector and into the next.
//!
//! Only the paths that peers hold and are owed are handed over, and no walk. In the new reflector each peer is walked
//! through all that it holds or may want. That sends what an unfinished walk had left, and nothing else unless this
//! release judges a path differently.

use smallvec::SmallVec;

use super::Export;
use super::adj_rib_out::AdjRibOut;
use super::bundle_out::{BundleOut, Cohort, State};
use super::evaluation::Evaluations;
use super::receiver::Counted;
use super::update_group::UpdateGroup;
use crate::filter::{PeerId, PeerSet};
use crate::rib::store::{BundleId, Slots, Store};
use crate::wire::RouteKey;

/// The cohorts that a further one is compared with.
const COHORTS_SEARCHED: usize = 8;

impl Export {
    /// The peers that a walk is to send paths again which they hold.
    pub fn awaiting_resends(&self) -> PeerSet {
        self.receivers().filter(|receiver| receiver.walk.has_resends()).map(|it| it.recipient.peer).collect()
    }

    /// The peers that hold a path of the bundle or are owed one. `resent` is [`Self::awaiting_resends`].
    pub fn holders<K: RouteKey>(&self, id: BundleId, resent: &PeerSet, store: &Store<K>) -> SmallVec<[Cohort; 2]> {
        let (mut holders, mut evaluations) = (SmallVec::<[Cohort; 2]>::new(), Evaluations::default());
        let mut add = |peers: PeerSet, state: State| match holders
            .iter_mut()
            .rev()
            .take(COHORTS_SEARCHED)
            .find(|cohort| cohort.state == state)
        {
            Some(cohort) => cohort.peers.insert_all(&peers),
            None if state == State::default() || peers.is_empty() => {}
            None => holders.push(Cohort { peers, state }),
        };
        for out in self.groups.iter().filter_map(|group| group.adj_rib_out.get(id)) {
            for (peers, state) in out.standings() {
                let mut others = peers.clone();
                for peer in peers.intersection(resent).iter() {
                    let again = self.to_resend(peer, (id, out), state, &mut evaluations, store);
                    others.remove(peer);
                    add(PeerSet::from_iter([peer]), State { changed: state.changed | again, ..state });
                }
                add(others, state);
            }
        }
        holders
    }

    /// The slots that its walk would send again, as in a visit.
    fn to_resend<K: RouteKey>(
        &self,
        peer: PeerId,
        (id, out): (BundleId, &BundleOut),
        state: State,
        evaluations: &mut Evaluations,
        store: &Store<K>,
    ) -> Slots {
        let receiver = &self.receivers[peer];
        match receiver.walk.earlier_policy(id) {
            _ if receiver.walk.resends(id) => state.held,
            Some(earlier) => {
                let (chains, slots) =
                    ([earlier, receiver.filter.export()], (state.held - state.changed) & out.offered());
                evaluations.differing(chains, receiver.recipient.profile, (store, id), slots)
            }
            None => Slots::NONE,
        }
    }

    /// Every peer has its filter and was sent nothing. From now on they hold what `holdings` say, which may have
    /// several entries for one peer and bundle.
    pub fn restore_holders<K: RouteKey>(&mut self, holdings: Vec<(BundleId, Cohort)>, store: &mut Store<K>) {
        let mut members = vec![PeerSet::default(); self.groups.len()];
        for peer in self.receivers().map(|receiver| receiver.recipient.peer).collect::<Vec<_>>() {
            let receiver = &mut self.receivers[peer];
            members[receiver.group].insert(peer);
            // CP-ORF entries have marked their routes as owed.
            (receiver.backlog, receiver.owed) = Default::default();
            receiver.walk.add(receiver.reach(store));
        }
        for group in &mut self.groups {
            group.adj_rib_out = AdjRibOut::default();
        }
        for (id, Cohort { peers, state }) in holdings {
            for (group, members) in self.groups.iter_mut().zip(&members) {
                group.restore(id, peers.intersection(members), state, store);
            }
        }
        for id in (0..store.bundles_end()).map(BundleId) {
            self.count_restored(id, store);
        }
        for id in store.take_shrunk() {
            self.reap(id, store);
        }
    }

    fn count_restored<K: RouteKey>(&mut self, id: BundleId, store: &Store<K>) {
        for out in self.groups.iter().filter_map(|group| group.adj_rib_out.get(id)) {
            // Those have it in their walks already.
            let selectors = self.interest.peers(&store.class_of(id).targets);
            for (peers, state) in out.standings() {
                let (counted, mut others) = (Counted::between(&State::default(), &state), peers.clone());
                for peer in peers.iter() {
                    self.receivers[peer].count(counted);
                    if !state.changed.is_empty() {
                        self.receivers[peer].backlog.insert(id);
                    }
                }
                others.remove_all(&selectors);
                for peer in others.iter() {
                    self.receivers[peer].walk.insert(id);
                }
            }
        }
    }
}

impl UpdateGroup {
    fn restore<K: RouteKey>(&mut self, id: BundleId, peers: PeerSet, state: State, store: &Store<K>) {
        if peers.is_empty() {
            return;
        }
        let mut out = self.take_bundle(id, store);
        let (offered, mut held, mut moved) = (out.offered(), state.held, Vec::new());
        // Without add-path, whoever holds a route holds its first path, which need not be the same as before.
        if !self.profile.add_path {
            for (route, path) in store.paths_at(id, held - offered) {
                let first = store.first_place(route).address();
                if first != path.place.address() {
                    held.remove(path.place.slot);
                    moved.push(first);
                }
            }
        }
        out.merge(peers.clone(), State { held, changed: (state.changed & offered) | (held - offered) });
        self.adj_rib_out.put_back(id, out);
        for (id, slot) in moved {
            self.restore(id, peers.clone(), State { held: Slots::only(slot), changed: Slots::only(slot) }, store);
        }
    }
}
