//! What an import policy makes of paths that came with one set of attributes.

use super::store::{Class, NewClass, Store, Traits, pair_with};
use crate::policy::{Chain, Decision, Prepared};
use crate::wire::{Family, RouteKey, StoredAttributes};

pub struct Importer<'a> {
    /// `None` accepts every path as it came.
    policy: Option<(&'a Chain, Prepared<'a>)>,
    family: Family,
    /// That of the paths as they came.
    class: NewClass,
    received: StoredAttributes<'a>,
}

impl<'a> Importer<'a> {
    /// A route-filter route is a request, and no policy's business.
    #[inline]
    pub fn new<K: RouteKey>(
        chain: Option<&'a Chain>,
        class: NewClass,
        received: StoredAttributes<'a>,
        store: &Store<K>,
    ) -> Self {
        let chain = chain.filter(|_| !class.traits.has(Traits::ROUTE_FILTER));
        let policy = chain.map(|chain| (chain, chain.prepare(&store.subject(&class, received))));
        Self { policy, family: store.family(), class, received }
    }

    /// For paths that are stored already, in the class `stored`.
    pub fn again<K: RouteKey>(
        chain: Option<&'a Chain>,
        stored: &Class,
        received: StoredAttributes<'a>,
        store: &Store<K>,
    ) -> Self {
        Self::new(chain, NewClass::like(stored, store.family(), received), received, store)
    }

    #[inline]
    pub fn decide<K: RouteKey>(&self, key: &K, label: &K::Label) -> Decision {
        self.policy.as_ref().map_or_else(Decision::default, |(_, prepared)| prepared.decide(key, label))
    }

    /// Whether [`Self::decide`] gives that decision for this route too.
    #[inline(always)]
    pub fn decides_alike<K: RouteKey>(&self, decision: &Decision, key: &K, label: &K::Label) -> bool {
        self.policy.as_ref().is_none_or(|(_, prepared)| prepared.decides_alike(decision, key, label))
    }

    /// The outcome for a path that is not accepted.
    #[inline]
    pub fn rejection(&self) -> (NewClass, &[u8]) {
        let mut class = self.class.clone();
        class.traits.set(Traits::REJECTED, true);
        (class, self.received.bytes())
    }

    /// What the store is offered for a path with this decision.
    #[inline]
    pub fn outcome<'b>(&'b self, decision: &Decision, buffer: &'b mut Vec<u8>) -> (NewClass, &'b [u8]) {
        buffer.clear();
        let Some((chain, _)) = &self.policy else {
            return (self.class.clone(), self.received.bytes());
        };
        if decision.is_rejected() {
            return self.rejection();
        }
        let is_rewritten = chain.rewrite(decision, self.family, self.received, buffer);
        if !is_rewritten {
            return (self.class.clone(), self.received.bytes());
        }
        let mut class = self.class.clone().rewritten(chain, self.family, StoredAttributes::new(buffer));
        class.traits.set(Traits::REWRITTEN, true);
        pair_with(self.received, buffer);
        (class, buffer)
    }
}
