//! What one visit sends: the difference between what a peer holds of a bundle and what the verdicts give it.

use super::bundle_out::State;
use super::encode::Delta;
use super::evaluation::Evaluations;
use super::outbox::Outbox;
use super::receiver::Receiver;
use super::update_group::UpdateGroup;
use super::verdict::{Imports, Verdicts};
use crate::filter::{PeerId, PeerSet};
use crate::policy::Fingerprint;
use crate::rib::EventKind;
use crate::rib::store::{BundleId, Place, Slots, Store};
use crate::wire::RouteKey;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    pub delta: Delta,
    /// Of the announced slots that are pulled, in order.
    pub imports: Vec<(u8, Imports)>,
    /// The export policy that shapes the announcements.
    pub policy: Option<Fingerprint>,
    /// The slots that are left for a later visit.
    pub postponed: Slots,
    /// The peer stays in the bundle's Adj-RIB-Out even if it holds nothing of it.
    pub stays: bool,
}

impl Plan {
    /// The state of a peer that held `held`, once it was sent `done`. `None` if the bundle does not concern it.
    #[inline]
    pub fn outcome(&self, held: Slots, done: &Delta) -> Option<State> {
        let unsent = (self.delta.announce - done.announce) | (self.delta.withdraw - done.withdraw);
        let state = State { held: (held | done.announce) - done.withdraw, changed: unsent | self.postponed };
        (self.stays || state != State::default()).then_some(state)
    }
}

/// One bundle, while it is out of its group's Adj-RIB-Out.
pub struct Planner<'a, K: RouteKey> {
    pub store: &'a Store<K>,
    pub group: &'a UpdateGroup,
    pub bundle: BundleId,
    pub offered: Slots,
    /// The peers whose filters select its class, if they are at hand.
    pub selectors: Option<&'a PeerSet>,
    pub evaluations: Evaluations,
    /// Paths in other bundles that withdrawals wait for. They are to be marked as changed.
    pub awaited: Vec<(PeerId, Place)>,
    /// The paths that had to be judged one by one.
    pub judged: usize,
}

impl<K: RouteKey> Planner<'_, K> {
    /// `scope` are the slots whose verdicts may have changed. It has those of `state.changed`.
    #[inline]
    pub fn plan(&mut self, receiver: &Receiver, state: State, scope: Slots, outbox: &mut Outbox) -> Plan {
        let verdicts =
            receiver.verdicts(self.store, self.bundle, scope & self.offered, self.selectors, &mut self.evaluations);
        self.plan_by(verdicts, receiver, state, scope, outbox)
    }

    /// The same, where the verdicts are known.
    #[inline]
    pub fn plan_by(
        &mut self,
        verdicts: Verdicts,
        receiver: &Receiver,
        state: State,
        scope: Slots,
        outbox: &mut Outbox,
    ) -> Plan {
        self.judged += verdicts.singly;
        let (judged, wanted) = (verdicts.judged | scope, verdicts.wanted & self.offered);
        let announce = wanted - (state.held - state.changed);
        let mut delta = Delta { announce, withdraw: (state.held & judged) - wanted };
        let mut postponed = Slots::NONE;
        if self.group.profile.add_path && !delta.withdraw.is_empty() {
            if judged != Slots::ALL {
                return self.plan(receiver, state, Slots::ALL, outbox);
            }
            postponed = self.await_successors(receiver, delta.withdraw);
            delta.withdraw -= postponed;
        }
        if verdicts.has_too_big {
            receiver.report(EventKind::TooBig(self.store.family(), self.store.class_of(self.bundle).rd), outbox);
        }
        let mut imports = verdicts.imports;
        imports.retain(|(slot, _)| announce.contains(*slot));
        Plan {
            delta,
            imports,
            policy: verdicts.policy.filter(|_| !announce.is_empty()),
            postponed,
            stays: verdicts.is_selected,
        }
    }

    /// With add-path, a route must not lose one path before it has the next. Gives the slots that have to wait.
    fn await_successors(&mut self, receiver: &Receiver, withdrawn: Slots) -> Slots {
        let (store, peer, mut waiting) = (self.store, receiver.recipient.peer, Slots::NONE);
        for (route, path) in store.paths_at(self.bundle, withdrawn) {
            let paths = store.paths(route);
            let others = store.best(&paths, self.group.paths).filter(|other| other.id != path.id);
            let mut wanted = others.filter(|other| receiver.verdict(store, route, other).is_ok());
            // One in this bundle is announced by this visit, before its withdrawals.
            let Some(successor) = wanted.next().filter(|other| other.place.bundle != self.bundle) else { continue };
            if !self.group.is_held_by(peer, successor.place) {
                waiting.insert(path.place.slot);
                self.awaited.push((peer, successor.place));
            }
        }
        waiting
    }
}
