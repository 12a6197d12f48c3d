//! Judges a route in two steps: what it shares with others, and then its own NLRI.

use std::cell::{Cell, LazyCell, RefCell};
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::chain::Position;
use super::set::Members;
use super::values::{Values, address_bits};
use super::{Chain, Condition, Field, Term, Then, path_regex};
use crate::wire::as_path::{AsPath, SEQUENCE};
use crate::wire::attribute::code;
use crate::wire::evpn::MAC_IP;
use crate::wire::route_fields::RouteFields;
use crate::wire::{Destination, Family, RouteDistinguisher, RouteKey, StoredAttributes};

thread_local! {
    static PATH_TEXT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    static NLRI: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// What the routes of one UPDATE and RD have in common.
#[derive(Clone, Copy, Debug)]
pub struct Subject<'a> {
    pub family: Family,
    pub rd: RouteDistinguisher,
    /// The neighbour that sent them.
    pub source: IpAddr,
    pub attributes: StoredAttributes<'a>,
}

/// The terms that matched a route. The default accepts it as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Decision {
    matched: SmallVec<[Position; 8]>,
    /// Those of them that look at the route itself.
    by_route: SmallVec<[Position; 8]>,
    is_rejected: bool,
}

impl Decision {
    #[inline]
    pub fn is_rejected(&self) -> bool {
        self.is_rejected
    }

    /// Positions in [`Chain::terms`], with the deciding one last.
    #[inline]
    pub fn matched(&self) -> impl Iterator<Item = usize> {
        self.matched.iter().map(|position| usize::from(*position))
    }
}

/// The terms of a chain that the routes of one [`Subject`] can still match.
#[derive(Clone, Debug)]
pub struct Prepared<'a> {
    terms: &'a [Arc<Term>],
    candidates: SmallVec<[Position; 16]>,
    /// Those of them that look at the route itself.
    route_terms: SmallVec<[(Position, &'a Term); 4]>,
    family: Family,
    rd: RouteDistinguisher,
    /// The label fields of these EVPN routes are VNIs.
    has_vni: bool,
    /// That of the PMSI Tunnel attribute, for the types of route that have none of their own.
    tunnel_label_field: Option<u32>,
}

impl Chain {
    /// Judges all conditions that do not look at the route itself.
    pub fn prepare(&self, path: &Subject<'_>) -> Prepared<'_> {
        let facts = Facts::new(path);
        let mut prepared = Prepared {
            terms: &self.terms,
            candidates: SmallVec::new(),
            route_terms: SmallVec::new(),
            family: path.family,
            rd: path.rd,
            has_vni: false,
            tunnel_label_field: None,
        };
        match &self.by_target {
            Some(index) => prepared.select(index.candidates(facts.extended_communities()), &facts),
            None => prepared.select(0..self.terms.len() as Position, &facts),
        }
        if prepared.looks_at_routes() && path.family == Family::Evpn {
            prepared.has_vni = path.attributes.has_vni();
            prepared.tunnel_label_field = path.attributes.tunnel_label_field();
        }
        prepared
    }
}

impl Prepared<'_> {
    #[inline]
    fn select(&mut self, positions: impl Iterator<Item = Position>, facts: &Facts<'_>) {
        for position in positions {
            let term: &Term = &self.terms[usize::from(position)];
            let holds = |condition: &Condition| facts.has(condition) != condition.is_negated;
            if !term.families.contains(self.family) || !term.path_conditions.iter().all(holds) {
                continue;
            }
            self.candidates.push(position);
            if !term.route_conditions.is_empty() {
                self.route_terms.push((position, term));
            } else if term.then != Then::Next {
                break;
            }
        }
    }

    /// If not, [`Self::decide`] gives the same for every route.
    #[inline]
    pub fn looks_at_routes(&self) -> bool {
        !self.route_terms.is_empty()
    }

    #[inline]
    pub fn decide<K: RouteKey>(&self, key: &K, label: &K::Label) -> Decision {
        let mut decision = Decision::default();
        self.each_route_match(key, label, |position| decision.by_route.push(position));
        let mut by_route = decision.by_route.iter().peekable();
        for &position in &self.candidates {
            let term = &self.terms[usize::from(position)];
            if !term.route_conditions.is_empty() && by_route.next_if_eq(&&position).is_none() {
                continue;
            }
            decision.matched.push(position);
            if term.then != Then::Next {
                decision.is_rejected = term.then == Then::Reject;
                break;
            }
        }
        decision
    }

    /// Whether a further route has a decision that [`Self::decide`] gave. That is quicker than to make its own.
    #[inline(always)]
    pub fn decides_alike<K: RouteKey>(&self, decision: &Decision, key: &K, label: &K::Label) -> bool {
        let (mut expected, mut is_alike) = (decision.by_route.iter(), true);
        self.each_route_match(key, label, |position| is_alike &= expected.next() == Some(&position));
        is_alike && expected.next().is_none()
    }

    /// Hands `note` those of the terms that look at the route which it reaches and matches.
    #[inline(always)]
    fn each_route_match<K: RouteKey>(&self, key: &K, label: &K::Label, note: impl FnMut(Position)) {
        match key.destination() {
            Destination::Prefix(prefix) => self.each_match(|condition| has_prefix(condition, prefix), note),
            destination => {
                let fields = LazyCell::new(|| self.fields(key, label));
                self.each_match(|condition| self.has(condition, destination, || &fields), note);
            }
        }
    }

    #[inline(always)]
    fn each_match(&self, has: impl Fn(&Condition) -> bool, mut note: impl FnMut(Position)) {
        for &(position, term) in &self.route_terms {
            if term.route_conditions.iter().all(|condition| has(condition) != condition.is_negated) {
                note(position);
                if term.then != Then::Next {
                    return;
                }
            }
        }
    }

    fn fields<K: RouteKey>(&self, key: &K, label: &K::Label) -> RouteFields {
        NLRI.with_borrow_mut(|nlri| {
            nlri.clear();
            key.write(self.family, self.rd, label, nlri);
            RouteFields::of(self.family, nlri)
        })
    }

    /// For a route whose key is not just a prefix. `fields` is slow.
    fn has<'f>(&self, condition: &Condition, destination: Destination, fields: impl Fn() -> &'f RouteFields) -> bool {
        let Members::Values(values) = &condition.set.members else {
            return fields().prefix.is_some_and(|prefix| has_prefix(condition, prefix));
        };
        match (condition.field, destination) {
            (Field::EvpnRouteType, Destination::EvpnType(kind)) => values.contains(kind),
            (Field::EvpnRouteType, Destination::Mac(_)) => values.contains(MAC_IP),
            (Field::Mac, Destination::Mac(mac)) => values.contains(mac.to_bits()),
            (Field::Vni, _) if self.has_vni => {
                let [first, second] = fields().label_fields;
                [first.or(self.tunnel_label_field), second].into_iter().flatten().any(|vni| values.contains(vni))
            }
            _ => false,
        }
    }
}

#[inline]
fn has_prefix(condition: &Condition, prefix: IpNet) -> bool {
    matches!(&condition.set.members, Members::Prefixes(prefixes) if prefixes.contains(prefix))
}

/// The values of the attributes that conditions look at. An absent one is empty.
struct Facts<'a> {
    subject: &'a Subject<'a>,
    origin: &'a [u8],
    as_path: &'a [u8],
    med: &'a [u8],
    local_pref: &'a [u8],
    communities: &'a [u8],
    extended: &'a [u8],
    large: &'a [u8],
    /// [`PATH_TEXT`] holds this path.
    has_path_text: Cell<bool>,
}

impl<'a> Facts<'a> {
    #[inline]
    fn new(subject: &'a Subject<'a>) -> Self {
        let mut facts = Self {
            subject,
            origin: &[],
            as_path: &[],
            med: &[],
            local_pref: &[],
            communities: &[],
            extended: &[],
            large: &[],
            has_path_text: Cell::new(false),
        };
        for attribute in subject.attributes.iter() {
            match attribute.code {
                code::ORIGIN => facts.origin = attribute.value,
                code::AS_PATH => facts.as_path = attribute.value,
                code::MED => facts.med = attribute.value,
                code::LOCAL_PREF => facts.local_pref = attribute.value,
                code::COMMUNITIES => facts.communities = attribute.value,
                code::EXTENDED_COMMUNITIES => facts.extended = attribute.value,
                code::LARGE_COMMUNITIES => facts.large = attribute.value,
                _ => {}
            }
        }
        facts
    }

    fn extended_communities(&self) -> impl Iterator<Item = u64> {
        self.extended.as_chunks().0.iter().map(|community| u64::from_be_bytes(*community))
    }

    /// Whether a value of the condition's field is in its set.
    #[inline(always)]
    fn has(&self, condition: &Condition) -> bool {
        let values = match &condition.set.members {
            Members::Values(values) => values,
            Members::Paths(regexes) => return self.with_path_text(|text| regexes.iter().any(|it| it.is_match(text))),
            Members::Prefixes(_) => return false,
        };
        let (subject, path) = (self.subject, AsPath::new(self.as_path));
        match condition.field {
            Field::Rd => subject.family.has_rd() && values.contains(subject.rd.0),
            Field::Neighbor => values.contains(address_bits(subject.source)),
            Field::NextHop => subject.attributes.next_hop_address().is_some_and(|it| values.contains(address_bits(it))),
            Field::Origin => any_in::<1>(self.origin, values),
            Field::Med => any_in::<4>(self.med, values),
            Field::LocalPref => any_in::<4>(self.local_pref, values),
            Field::Community => any_in::<4>(self.communities, values),
            Field::RouteTarget | Field::Color | Field::ExtCommunity => any_in::<8>(self.extended, values),
            Field::LargeCommunity => any_in::<12>(self.large, values),
            Field::AsPathLength => values.contains(path.length() as u64),
            Field::OriginAs => {
                let last = path.segments().last().filter(|segment| segment.kind == SEQUENCE);
                last.and_then(|segment| segment.numbers().last()).is_some_and(|asn| values.contains(asn.0))
            }
            Field::Family | Field::AsPath | Field::EvpnRouteType | Field::Mac | Field::Prefix | Field::Vni => false,
        }
    }

    fn with_path_text(&self, test: impl FnOnce(&[u8]) -> bool) -> bool {
        PATH_TEXT.with_borrow_mut(|text| {
            if !self.has_path_text.replace(true) {
                text.clear();
                path_regex::write_text(AsPath::new(self.as_path), text);
            }
            test(text)
        })
    }
}

#[inline]
fn any_in<const SIZE: usize>(list: &[u8], values: &Values) -> bool {
    list.as_chunks::<SIZE>().0.iter().any(|octets| values.contains(number(octets)))
}

#[inline]
pub(super) fn number<const SIZE: usize>(octets: &[u8; SIZE]) -> u128 {
    let mut wide = [0; 16];
    wide[16 - SIZE..].copy_from_slice(octets);
    u128::from_be_bytes(wide)
}
