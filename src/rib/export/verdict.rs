//! Whether one peer is sent one path, and why. It is decided here and nowhere else: visits, listings and
//! `vpnrr explain` all ask [`Judge`].

use smallvec::SmallVec;

use super::encode;
use super::evaluation::{Evaluation, Evaluations, Outgoing};
use super::pulls::PullCursor;
use super::receiver::Receiver;
use crate::config::Role;
use crate::filter::{Bar, PeerSet, Selection};
use crate::policy::{Chain, Fingerprint};
use crate::rib::store::{BundleId, Class, NewClass, Path, Place, RouteId, SetBuffer, Slots, Store, Traits};
use crate::wire::{RouteKey, RouteTarget};

/// More Import RTs than this might push ordinary attributes past a message.
const FEW_IMPORTS: usize = 32;

/// The Import RTs that a pulled copy gains, sorted. None means that the route is not pulled.
pub type Imports = SmallVec<[RouteTarget; 2]>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Grant {
    pub selection: Option<Selection>,
    pub imports: Imports,
    /// What the export policy has made of the attributes, if anything, with [`Outgoing::has_own_med`].
    pub rewritten: Option<(Vec<u8>, bool)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withheld {
    OwnRoute,
    ImportPolicy,
    ExportPolicy,
    RouteFilter,
    NoAdvertise,
    NoExport,
    BetweenNonClients,
    /// It is marked LLGR_STALE, and the peer lacks the capability.
    LongLivedStale,
    Ipv6NextHop,
    TooManyLabels,
    Barred(Bar),
    NotAsked,
    /// It is a default MAC route of length 0.
    NotPulled,
    TooBig,
}

pub type Verdict = Result<Grant, Withheld>;

impl Receiver {
    /// The rules of reflection, and the bars that hold for a whole class whatever the export policy makes of it.
    #[inline]
    pub fn admits(&self, class: &Class) -> Result<(), Withheld> {
        let (to, has) = (&self.recipient, |wanted| class.traits.has(wanted));
        let takes_next_hop = || to.ipv6_next_hop || self.filter.export().is_some_and(Chain::sets_next_hop);
        let cause = match (class.role, to.role) {
            _ if has(Traits::REJECTED) => Some(Withheld::ImportPolicy),
            _ if class.source == to.peer => Some(Withheld::OwnRoute),
            (Role::NonClient, Role::NonClient) => Some(Withheld::BetweenNonClients),
            _ if class.traits == Traits::default() => None,
            _ if has(Traits::ROUTE_FILTER) => Some(Withheld::RouteFilter),
            _ if has(Traits::NO_ADVERTISE) => Some(Withheld::NoAdvertise),
            (_, Role::External) if has(Traits::NO_EXPORT) => Some(Withheld::NoExport),
            _ if has(Traits::LONG_LIVED_STALE) && !to.long_lived => Some(Withheld::LongLivedStale),
            _ if has(Traits::IPV6_NEXT_HOP) && !takes_next_hop() => Some(Withheld::Ipv6NextHop),
            _ if class.traits.labels() > to.max_labels => Some(Withheld::TooManyLabels),
            _ => None,
        };
        cause.or_else(|| self.filter.bars(class.rd, &class.targets).map(Withheld::Barred)).map_or(Ok(()), Err)
    }

    /// If not, it is granted no path of the class.
    pub fn may_want(&self, class: &Class) -> bool {
        Judge::new(self, class).is_ok_and(|judge| judge.is_selected || judge.pulls.is_some())
    }

    /// Whether it is granted every path of a class as it is, or none. `None` if they must be judged one by one.
    /// `selectors` are the peers whose filters select the class, which are quicker to ask than the filter.
    #[inline]
    pub(super) fn verdict_on_class(&self, class: &Class, selectors: &PeerSet) -> Option<bool> {
        match Judge::knowing(self, class, self.is_among(selectors, class)) {
            Ok(judge) if judge.is_selected && self.filter.export().is_some() => None,
            Ok(judge) => (!judge.looks_at_routes()).then_some(judge.is_selected),
            Err(_) => Some(false),
        }
    }

    #[inline]
    fn is_among(&self, selectors: &PeerSet, class: &Class) -> bool {
        let is_selected = self.filter.may_select_any() || selectors.contains(self.recipient.peer);
        debug_assert_eq!(is_selected, self.filter.may_select(&class.targets));
        is_selected
    }

    /// The verdict on a path that ranks high enough.
    pub fn verdict<K: RouteKey>(&self, store: &Store<K>, route: RouteId, path: &Path<K>) -> Verdict {
        let (class, Place { bundle, slot, .. }) = (store.class(path), path.place);
        let (mut judge, mut targets, mut evaluations) =
            (Judge::new(self, class)?, &class.targets[..], Evaluations::default());
        let evaluation = self.filter.export().map(|chain| evaluations.of(chain, store, bundle, Slots::only(slot)));
        if let Some(evaluation) = evaluation {
            let (sent, _) = evaluation.classes.first().ok_or(Withheld::ExportPolicy)?;
            (judge, targets) = (judge.as_sent(sent)?, &sent.targets);
        }
        let imports = judge.verdict(store, (route, path), evaluation)?;
        let selection = self.filter.selects(targets).filter(|_| !class.traits.has(Traits::ONLY_FOR_PULLS));
        let rewritten = evaluation.and_then(|it| it.rewritten(slot));
        Ok(Grant {
            selection,
            imports,
            rewritten: rewritten.map(|it| (it.attributes.bytes().to_vec(), it.has_own_med)),
        })
    }

    /// The verdicts on some offered slots of a bundle. Where they are all alike, it speaks for every offered slot.
    #[inline]
    pub fn verdicts<K: RouteKey>(
        &self,
        store: &Store<K>,
        id: BundleId,
        slots: Slots,
        selectors: Option<&PeerSet>,
        evaluations: &mut Evaluations,
    ) -> Verdicts {
        let class = store.class_of(id);
        let judge = match selectors {
            Some(selectors) => Judge::knowing(self, class, self.is_among(selectors, class)),
            None => Judge::new(self, class),
        };
        let Ok(judge) = judge else { return Verdicts::alike(false) };
        let is_selected = judge.is_selected;
        if !judge.looks_at_routes() && (!is_selected || self.filter.export().is_none()) {
            return Verdicts::alike(is_selected);
        }
        let mut verdicts = Verdicts { judged: slots, is_selected, ..Verdicts::default() };
        let Some(chain) = self.filter.export() else {
            judge.add_verdicts((store, id), slots, None, &mut verdicts);
            return verdicts;
        };
        let evaluation = evaluations.of(chain, store, id, slots);
        for (sent, accepted) in &evaluation.classes {
            if let Ok(judge) = judge.as_sent(sent) {
                judge.add_verdicts((store, id), *accepted & slots, Some(evaluation), &mut verdicts);
            }
        }
        verdicts.imports.sort_unstable_by_key(|(slot, _)| *slot);
        Verdicts { policy: Some(chain.fingerprint()), singly: slots.len(), ..verdicts }
    }
}

#[derive(Default)]
pub struct Verdicts {
    pub judged: Slots,
    /// How many were judged one by one.
    pub singly: usize,
    pub wanted: Slots,
    /// Of the wanted slots that are pulled, in order.
    pub imports: Vec<(u8, Imports)>,
    pub policy: Option<Fingerprint>,
    /// The filter may select the class, and so further paths of the bundle concern the peer.
    pub is_selected: bool,
    pub has_too_big: bool,
}

impl Verdicts {
    #[inline]
    pub fn alike(is_selected: bool) -> Self {
        let wanted = if is_selected { Slots::ALL } else { Slots::NONE };
        Self { judged: Slots::ALL, wanted, is_selected, ..Self::default() }
    }
}

/// One peer's view of one class that it admits.
struct Judge<'a> {
    receiver: &'a Receiver,
    class: &'a Class,
    /// Under an export policy, only [`Self::as_sent`] makes these two certain.
    is_selected: bool,
    is_large: bool,
    /// If the peer has CP-ORF entries for an RT of the class.
    pulls: Option<PullCursor>,
}

impl<'a> Judge<'a> {
    #[inline]
    fn new(receiver: &'a Receiver, class: &'a Class) -> Result<Self, Withheld> {
        Self::knowing(receiver, class, receiver.filter.may_select(&class.targets))
    }

    #[inline]
    fn knowing(receiver: &'a Receiver, class: &'a Class, is_selected: bool) -> Result<Self, Withheld> {
        receiver.admits(class)?;
        let is_selected = is_selected && !class.traits.has(Traits::ONLY_FOR_PULLS);
        let pulls = receiver.pulls.concern(class).then(PullCursor::default);
        Ok(Self { receiver, class, is_selected, is_large: class.traits.has(Traits::LARGE), pulls })
    }

    /// Its view of those paths that the export policy gives the class `sent`. CP-ORF keeps to the stored RTs.
    #[inline]
    fn as_sent(&self, sent: &NewClass) -> Result<Self, Withheld> {
        let (filter, mut is_selected) = (&self.receiver.filter, self.is_selected);
        if sent.traits.has(Traits::IPV6_NEXT_HOP) && !self.receiver.recipient.ipv6_next_hop {
            return Err(Withheld::Ipv6NextHop);
        }
        if filter.alters_targets() {
            if !filter.is_within_bound(&sent.targets) {
                return Err(Withheld::Barred(Bar::Bound));
            }
            is_selected &= filter.selects(&sent.targets).is_some();
        }
        let pulls = self.pulls.is_some().then(PullCursor::default);
        Ok(Self { is_selected, is_large: sent.traits.has(Traits::LARGE), pulls, ..*self })
    }

    #[inline]
    fn add_verdicts<K: RouteKey>(
        mut self,
        (store, id): (&Store<K>, BundleId),
        slots: Slots,
        evaluation: Option<&Evaluation>,
        verdicts: &mut Verdicts,
    ) {
        if !self.looks_at_routes() {
            verdicts.wanted |= if self.is_selected { slots } else { Slots::NONE };
            return;
        }
        verdicts.singly += slots.len();
        for (route, path) in store.paths_at(id, slots) {
            match self.verdict(store, (route, &path), evaluation) {
                Ok(imports) => {
                    verdicts.wanted.insert(path.place.slot);
                    if !imports.is_empty() {
                        verdicts.imports.push((path.place.slot, imports));
                    }
                }
                Err(cause) => verdicts.has_too_big |= cause == Withheld::TooBig,
            }
        }
    }

    /// If not, each path is granted as it is if the class is selected, and none if it is not.
    #[inline]
    fn looks_at_routes(&self) -> bool {
        let may_withhold = self.receiver.filter.has_prefix_orf() || self.is_large;
        self.pulls.is_some() || self.is_selected && may_withhold
    }

    #[inline]
    fn verdict<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        (route, path): (RouteId, &Path<K>),
        evaluation: Option<&Evaluation>,
    ) -> Result<Imports, Withheld> {
        let (receiver, destination) = (self.receiver, store.key(route).destination());
        if let Some(bar) = receiver.filter.bars_prefix(destination) {
            return Err(Withheld::Barred(bar));
        }
        let imports = match &mut self.pulls {
            Some(cursor) => receiver.pulls.imports(self.class, destination, cursor),
            None => Imports::new(),
        };
        if !self.is_selected && imports.is_empty() {
            return Err(if self.class.traits.has(Traits::ONLY_FOR_PULLS) {
                Withheld::NotPulled
            } else {
                Withheld::NotAsked
            });
        }
        let (may_not_fit, profile) = (self.is_large || imports.len() > FEW_IMPORTS, receiver.recipient.profile);
        if may_not_fit
            && !encode::fits(
                store,
                (route, path),
                Outgoing::of(path.place, evaluation, store, &mut SetBuffer::default()),
                profile,
                &imports,
            )
        {
            return Err(Withheld::TooBig);
        }
        Ok(imports)
    }
}
