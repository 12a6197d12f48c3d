//! Visits of many peers at once. At the end of a batch of changes, peers that keep up are visited together, and the
//! others note the bundle. Those that have missed the same, and have room again, catch up together.

use smallvec::SmallVec;

use super::Export;
use super::bundle_out::{BundleOut, Cohort, State};
use super::encode::Delta;
use super::evaluation::Evaluations;
use super::outbox::{Outbox, Span};
use super::plan::{Plan, Planner};
use super::receiver::Counted;
use super::verdict::Verdicts;
use crate::filter::{PeerId, PeerSet};
use crate::rib::store::{BundleId, Place, Slots, Store};
use crate::wire::RouteKey;

/// A small batch can uncover many large routes. Once the outbox has this much, every peer counts as lagging.
const FLUSH_OCTETS: usize = if cfg!(test) { 2000 } else { 1 << 20 };
/// The outcomes that a further peer's plan is compared with.
const OUTCOMES_SEARCHED: usize = 4;
/// While one bundle is reaped, the index lines of this many later ones are on their way.
const WARMED_AHEAD: usize = 4;

/// The peers of one cohort that fare alike.
struct Outcome {
    /// `None` for those that lag.
    plan: Option<Plan>,
    sent: Option<(Delta, Span)>,
    state: Option<State>,
    counted: Counted,
    peers: PeerSet,
}

/// The positions of the outcomes that further peers of a cohort may share without a plan of their own.
#[derive(Default)]
struct Shared {
    lagging: Option<usize>,
    granted_all: Option<usize>,
    granted_none: Option<usize>,
}

impl Export {
    /// Ends a series of changes.
    pub fn flush<K: RouteKey>(&mut self, store: &mut Store<K>, outbox: &mut Outbox) {
        self.note_new_routes(store);
        self.note_lost_routes(store);
        let mut awaited = Vec::new();
        for group in 0..self.groups.len() {
            for bundle in self.groups[group].take_touched() {
                self.flush_bundle(group, bundle, store, outbox, &mut awaited);
            }
        }
        self.reconsider_awaited(awaited, store);
        let shrunk = store.take_shrunk();
        for (position, &bundle) in shrunk.iter().enumerate() {
            if let Some(&later) = shrunk.get(position + WARMED_AHEAD) {
                store.warm_entries_of(later);
            }
            self.reap(bundle, store);
        }
    }

    /// Sends some peers of one cohort the changes that they have missed.
    pub(super) fn catch_up<K: RouteKey>(
        &mut self,
        (index, bundle): (usize, BundleId),
        lagging: Cohort,
        store: &mut Store<K>,
        outbox: &mut Outbox,
    ) {
        let (mut out, mut awaited) = (self.groups[index].take_bundle(bundle, store), Vec::new());
        let may_withdraw = !(lagging.state.held - out.offered()).is_empty();
        out.remove_all(&lagging.peers);
        self.visit_together((index, bundle, out), (vec![lagging], Slots::NONE), store, outbox, &mut awaited);
        self.reconsider_awaited(awaited, store);
        if may_withdraw {
            self.reap(bundle, store);
        }
    }

    fn reconsider_awaited<K: RouteKey>(&mut self, awaited: Vec<(PeerId, Place)>, store: &Store<K>) {
        for (peer, place) in awaited {
            // A later bundle of this flush may have brought it.
            if !self.groups[self.receivers[peer].group].is_held_by(peer, place) {
                self.reconsider(peer, place, store);
            }
        }
    }

    fn flush_bundle<K: RouteKey>(
        &mut self,
        index: usize,
        bundle: BundleId,
        store: &Store<K>,
        outbox: &mut Outbox,
        awaited: &mut Vec<(PeerId, Place)>,
    ) {
        let mut out = self.groups[index].take_bundle(bundle, store);
        let (offered, touched) = (out.offered(), out.touched());
        if self.pull_index.concerns(store.class_of(bundle)) {
            let pullers = self.pull_index.peers_for(store, bundle, touched & offered);
            let is_member = |peer: &_| self.receivers.get(*peer).is_some_and(|receiver| receiver.group == index);
            out.invite(pullers.iter().filter(is_member).collect());
        }
        let cohorts = out.take_cohorts();
        self.visit_together((index, bundle, out), (cohorts, touched), store, outbox, awaited);
    }

    /// The cohorts were taken out of `out`, which is put back with them. `touched` have changed since their states.
    fn visit_together<K: RouteKey>(
        &mut self,
        (index, bundle, mut out): (usize, BundleId, BundleOut),
        (cohorts, touched): (Vec<Cohort>, Slots),
        store: &Store<K>,
        outbox: &mut Outbox,
        awaited: &mut Vec<(PeerId, Place)>,
    ) {
        let (class, offered) = (store.class_of(bundle), out.offered());
        let selectors = self.interest.peers(&class.targets);
        let group = &self.groups[index];
        let (evaluations, earlier) = (Evaluations::default(), std::mem::take(awaited));
        let mut planner = Planner {
            store,
            group,
            bundle,
            offered,
            selectors: Some(&selectors),
            evaluations,
            awaited: earlier,
            judged: 0,
        };
        let mut outcomes = SmallVec::<[Outcome; 2]>::new();
        for Cohort { peers, state: before } in cohorts {
            let state = State { changed: (before.changed | touched) & (offered | before.held), ..before };
            let (first, mut shared) = (outcomes.len(), Shared::default());
            // With add-path, a withdrawal depends on what else the peer holds.
            let may_share = !group.profile.add_path || (state.held - offered).is_empty();
            for peer in peers.iter() {
                let Some(receiver) = self.receivers.get_mut(peer) else { continue };
                let is_visited = receiver.keeps_up() && outbox.size() < FLUSH_OCTETS;
                let verdict = if is_visited { receiver.verdict_on_class(class, &selectors) } else { None };
                let known = match verdict {
                    None if !is_visited => &mut shared.lagging,
                    Some(true) if may_share => &mut shared.granted_all,
                    Some(false) if !group.profile.add_path => &mut shared.granted_none,
                    _ => &mut None,
                };
                let position = *known.get_or_insert_with(|| {
                    let plan = is_visited.then(|| match verdict.map(Verdicts::alike) {
                        Some(verdicts) => planner.plan_by(verdicts, receiver, state, state.changed, outbox),
                        None => planner.plan(receiver, state, state.changed, outbox),
                    });
                    let mut recent = (first..outcomes.len()).rev().take(OUTCOMES_SEARCHED);
                    if let Some(position) = recent.find(|position| outcomes[*position].plan == plan) {
                        return position;
                    }
                    let sent = plan.as_ref().filter(|plan| !plan.delta.is_empty()).map(|plan| {
                        earlier_encoding(&outcomes, plan).unwrap_or_else(|| {
                            let evaluation = planner.evaluations.get(plan.policy);
                            let (messages, done) = self.encoder.encode(store, bundle, group.profile, plan, evaluation);
                            (done, outbox.add(messages))
                        })
                    });
                    outcomes.push(Outcome::new(before, state, plan, sent));
                    outcomes.len() - 1
                });
                let outcome = &mut outcomes[position];
                outcome.peers.insert(peer);
                receiver.count(outcome.counted);
                if let Some((_, span)) = outcome.sent {
                    outbox.post(peer, span);
                }
                if outcome.state.is_some_and(|state| !state.changed.is_empty()) {
                    receiver.backlog.insert(bundle);
                    self.receivers.wake(peer);
                }
            }
        }
        *awaited = planner.awaited;
        for Outcome { state, peers, .. } in outcomes {
            if let Some(state) = state {
                out.add(peers, state);
            }
        }
        self.groups[index].adj_rib_out.put_back(bundle, out);
    }
}

impl Outcome {
    /// The cohort was in the state `before`, and the changes have made that `state`.
    #[inline]
    fn new(before: State, state: State, plan: Option<Plan>, sent: Option<(Delta, Span)>) -> Self {
        let done = sent.map_or(Delta::default(), |(done, _)| done);
        let after = plan.as_ref().map_or(Some(state), |plan| plan.outcome(state.held, &done));
        let counted = Counted::between(&before, &after.unwrap_or_default());
        Self { plan, sent, state: after, counted, peers: PeerSet::default() }
    }
}

/// Peers of different cohorts are often sent the same.
#[inline]
fn earlier_encoding(outcomes: &[Outcome], plan: &Plan) -> Option<(Delta, Span)> {
    let is_same =
        |other: &Plan| other.delta == plan.delta && other.imports == plan.imports && other.policy == plan.policy;
    let mut recent = outcomes.iter().rev().take(OUTCOMES_SEARCHED);
    recent.find(|outcome| outcome.plan.as_ref().is_some_and(is_same))?.sent
}
