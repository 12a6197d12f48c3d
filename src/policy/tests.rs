//! Seeded random sets and chains, held to a naive evaluation. The keys of the file are tested in `config`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use fastrand::Rng;
use ipnet::IpNet;

use super::prefix_set::{PrefixRange, PrefixSet};
use super::set::Members;
use super::values::address_bits;
use super::*;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::{Family, Ipv4Key, Label, RouteDistinguisher, RouteKey, RouteTarget, StoredAttributes};

/// Clustered at several scales, and at both ends of the addresses.
fn random_net(rng: &mut Rng, is_ipv6: bool) -> IpNet {
    let noise = rng.u128(..) >> rng.choice([0, 8, 16, 24, 100, 120]).unwrap();
    let bits = rng.choice([0, 10 << 120, u128::MAX]).unwrap() ^ noise;
    let (address, full): (IpAddr, u8) =
        if is_ipv6 { (Ipv6Addr::from(bits).into(), 128) } else { (Ipv4Addr::from((bits >> 96) as u32).into(), 32) };
    IpNet::new(address, rng.u8(0..=full).max(rng.u8(0..=full))).unwrap().trunc()
}

#[test]
fn a_prefix_set_answers_as_a_scan_of_its_entries() {
    for seed in 0..120 {
        let (mut rng, is_ipv6) = (Rng::with_seed(seed), seed % 2 == 0);
        let mut entries: Vec<_> = (0..rng.choice([0, 1, 3, 10, 60, 400]).unwrap())
            .map(|_| {
                let net = random_net(&mut rng, is_ipv6);
                let shortest = rng.u8(net.prefix_len()..=net.max_prefix_len().min(net.prefix_len() + 2));
                PrefixRange { net, shortest, longest: rng.u8(shortest..=net.max_prefix_len()) }
            })
            .collect();
        let set = PrefixSet::new(&entries);
        let mut probes: Vec<_> = (0..100).map(|_| random_net(&mut rng, is_ipv6)).collect();
        for entry in &entries {
            for address in [entry.net.network(), entry.net.broadcast()] {
                let length = rng.u8(entry.shortest.saturating_sub(1)..=entry.net.max_prefix_len());
                probes.push(IpNet::new(address, length).unwrap().trunc());
            }
        }
        for probe in probes {
            let allows = |it: &PrefixRange| (it.shortest..=it.longest).contains(&probe.prefix_len());
            let expected = entries.iter().any(|it| it.net.contains(&probe) && allows(it));
            assert_eq!(set.contains(probe), expected, "seed {seed}: {probe}");
        }
        rng.shuffle(&mut entries);
        assert_eq!(Fingerprint::of(&set), Fingerprint::of(&PrefixSet::new(&entries)), "seed {seed}");
        let half = PrefixSet::new(&entries[..entries.len() / 2]);
        assert!(set.covers(&half) && set.is_disjoint(&half) == (entries.len() < 2), "seed {seed}");
    }
}

#[test]
fn an_address_is_a_member_if_its_longest_prefix_is() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let nets: Vec<_> = (0..30).map(|index| (random_net(&mut rng, index % 2 == 0), rng.bool())).collect();
        let set = Entries::of_neighbors(nets.clone()).compile();
        let Members::Values(values) = &set.members else { unreachable!() };
        let ends = nets.iter().flat_map(|(net, _)| [net.network(), net.broadcast()]);
        for address in ends.map(|address| address.to_canonical()) {
            let longest = nets.iter().filter(|(net, _)| net.contains(&address)).max_by_key(|it| it.0.prefix_len());
            assert_eq!(values.contains(address_bits(address)), longest.unwrap().1, "seed {seed}: {address}");
        }
    }
}

/// In this model every field is a small number, and every entry a range of them.
const FIELDS: [Field; 4] = [Field::RouteTarget, Field::Rd, Field::Community, Field::Prefix];
const NUMBERS: u8 = 12;

#[derive(Clone, Debug)]
struct ModelCondition {
    field: Field,
    is_negated: bool,
    has_any_administrator: bool,
    ranges: Vec<(u8, u8)>,
}

#[derive(Clone, Debug)]
struct ModelTerm {
    conditions: Vec<ModelCondition>,
    added: Option<u8>,
    removed: Option<u8>,
    then: Then,
}

#[derive(Debug)]
struct ModelRoute {
    targets: Vec<u8>,
    rd: u8,
    communities: Vec<u8>,
    prefix: u8,
}

impl ModelTerm {
    fn random(rng: &mut Rng) -> Self {
        let mut conditions = Vec::new();
        for (field, odds) in FIELDS.into_iter().zip([9, 3, 2, 3]).chain([(Field::RouteTarget, 1)]) {
            if rng.u8(..10) < odds {
                let firsts: Vec<_> = (0..rng.usize(1..3)).map(|_| rng.u8(..NUMBERS)).collect();
                let ranges = firsts.into_iter().map(|first| (first, first + rng.u8(..3))).collect();
                let (is_negated, has_any_administrator) = (rng.u8(..10) == 0, rng.u8(..10) == 0);
                conditions.push(ModelCondition { field, is_negated, has_any_administrator, ranges });
            }
        }
        let [added, removed] = [(); 2].map(|()| rng.bool().then(|| rng.u8(..NUMBERS)));
        let then = rng.choice([Then::Accept, Then::Reject, Then::Next, Then::Next, Then::Next]).unwrap();
        Self { conditions, added, removed, then }
    }

    fn matches(&self, route: &ModelRoute) -> bool {
        self.conditions.iter().all(|condition| {
            let values = match condition.field {
                Field::RouteTarget => &route.targets[..],
                Field::Community => &route.communities,
                Field::Rd => &[route.rd],
                _ => &[route.prefix],
            };
            let is_in = |value: &u8| condition.ranges.iter().any(|(first, last)| (first..=last).contains(&value));
            values.iter().any(is_in) != condition.is_negated
        })
    }

    fn compile(&self, number: usize) -> Arc<Term> {
        let conditions = self.conditions.iter().map(|condition| {
            let mut entries = Entries::new(condition.field);
            let administrator = if condition.has_any_administrator { "*" } else { "1" };
            for &(first, last) in &condition.ranges {
                match condition.field {
                    Field::Prefix => (first..=last).try_for_each(|it| entries.add(&format!("10.{it}.0.0/16 le 24"))),
                    _ => entries.add(&format!("{administrator}:{first}-{last}")),
                }
                .unwrap();
            }
            Condition { field: condition.field, is_negated: condition.is_negated, set: entries.compile() }
        });
        let (mut actions, mut edit) = (Actions::default(), ListEdit::new(CommunityKind::Standard));
        self.added.iter().try_for_each(|it| edit.add(&format!("1:{it}"))).unwrap();
        self.removed.iter().try_for_each(|it| edit.remove(&format!("1:{it}"))).unwrap();
        actions.set_edits(&[edit]);
        Arc::new(Term::new("p", number, conditions.collect(), actions, self.then))
    }
}

impl ModelRoute {
    fn random(rng: &mut Rng) -> Self {
        let mut some = || (0..NUMBERS).filter(|_| rng.u8(..6) == 0).collect();
        Self { targets: some(), communities: some(), rd: rng.u8(..NUMBERS), prefix: rng.u8(..NUMBERS) }
    }

    fn targets(&self) -> impl Iterator<Item = RouteTarget> {
        self.targets.iter().map(|number| RouteTarget(0x0002_0001 << 32 | u64::from(*number)))
    }

    fn rd(&self) -> RouteDistinguisher {
        RouteDistinguisher(1 << 32 | u64::from(self.rd))
    }

    fn stored(&self) -> Vec<u8> {
        let mut out = Vec::new();
        StoredAttributes::begin(&[0; 12], &mut out);
        let communities: Vec<_> = self.communities.iter().flat_map(|number| [0, 1, 0, *number]).collect();
        let targets: Vec<_> = self.targets().flat_map(|target| target.0.to_be_bytes()).collect();
        for (code, value) in [(code::COMMUNITIES, communities), (code::EXTENDED_COMMUNITIES, targets)] {
            if !value.is_empty() {
                Attribute::new(OPTIONAL | TRANSITIVE, code, &value).write(&mut out);
            }
        }
        out
    }

    /// The terms that match, and the sorted communities unless it is rejected.
    fn naively(&self, terms: &[ModelTerm]) -> (Vec<usize>, Option<Vec<u8>>) {
        let (mut matched, mut communities) = (Vec::new(), self.communities.clone());
        for (position, term) in terms.iter().enumerate().filter(|(_, term)| term.matches(self)) {
            matched.push(position);
            communities.retain(|it| Some(*it) != term.removed && Some(*it) != term.added);
            communities.extend(term.added);
            match term.then {
                Then::Reject => return (matched, None),
                Then::Accept => break,
                Then::Next => {}
            }
        }
        communities.sort_unstable();
        (matched, Some(communities))
    }
}

fn policy(terms: &[ModelTerm]) -> Arc<Policy> {
    let terms = terms.iter().zip(1..).map(|(term, number)| term.compile(number)).collect();
    Arc::new(Policy { name: "p".to_owned(), terms })
}

fn random_terms(rng: &mut Rng) -> Vec<ModelTerm> {
    (0..rng.choice([1, 4, 10, 40]).unwrap()).map(|_| ModelTerm::random(rng)).collect()
}

#[test]
fn a_chain_does_what_its_terms_do_one_by_one() {
    let (mut indexed, mut dead_terms) = (0, 0);
    for seed in 0..200 {
        let mut rng = Rng::with_seed(seed);
        let terms = random_terms(&mut rng);
        let policy = policy(&terms);
        let chain = Chain::new(std::slice::from_ref(&policy));
        let dead: Vec<_> = policy.dead_terms().iter().map(|(term, _)| term.number - 1).collect();
        indexed += usize::from(chain.by_target.is_some());
        dead_terms += dead.len();
        for route in (0..100).map(|_| ModelRoute::random(&mut rng)) {
            let (stored, (matched, expected)) = (route.stored(), route.naively(&terms));
            let (family, attributes) = (Family::Vpnv4, StoredAttributes::new(&stored));
            let prepared =
                chain.prepare(&Subject { family, rd: route.rd(), source: [192, 0, 2, 1].into(), attributes });
            let key = |second| Ipv4Key::from_prefix(IpNet::new([10, second, 1, 0].into(), 24).unwrap()).unwrap();
            let decide = |prepared: &Prepared<'_>, prefix| prepared.decide(&key(prefix), &Label::new(16));
            let decision = decide(&prepared, route.prefix);
            assert_eq!(decision.matched().collect::<Vec<_>>(), matched, "seed {seed}");
            assert_eq!(decision.is_rejected(), expected.is_none(), "seed {seed}");
            assert!(!matched.iter().any(|position| dead.contains(position)), "seed {seed}");
            let is_alike = prepared.decides_alike(&decision, &key(1), &Label::new(16));
            assert_eq!(is_alike, decide(&prepared, 1) == decision, "seed {seed}");
            assert!(prepared.looks_at_routes() || decide(&prepared, 99) == decision, "seed {seed}");
            let Some(expected) = expected else { continue };
            let mut out = Vec::new();
            let is_changed = chain.rewrite(&decision, family, attributes, &mut out);
            assert_eq!((is_changed, out.is_empty()), (expected != route.communities, !is_changed), "seed {seed}");
            let after = if is_changed { StoredAttributes::new(&out) } else { attributes };
            let mut communities: Vec<_> = after.communities().map(|it| it as u8).collect();
            communities.sort_unstable();
            assert_eq!(communities, expected, "seed {seed}");
            assert!(after.targets().eq(route.targets()) && after.iter().all(|it| !it.value.is_empty()));
        }
    }
    assert!(indexed > 20 && dead_terms > 100, "{indexed} {dead_terms}");
}

#[test]
fn no_result_changes_outside_the_scope() {
    let mut narrow = 0;
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let old = random_terms(&mut rng);
        let mut new = old.clone();
        for _ in 0..rng.usize(1..4) {
            let taken = (!new.is_empty() && rng.bool()).then(|| new.remove(rng.usize(..new.len())));
            let put = rng.choice([None, taken, Some(ModelTerm::random(&mut rng.clone())), Some(old[0].clone())]);
            if let Some(term) = put.flatten() {
                new.insert(rng.usize(..=new.len()), term);
            }
        }
        let [before, after] = [&old, &new].map(|terms| (!terms.is_empty()).then(|| Chain::new(&[policy(terms)])));
        let scope = changed_scope(before.as_ref(), after.as_ref());
        narrow += usize::from(!scope.is_everything && scope != Scope::default());
        for route in (0..100).map(|_| ModelRoute::random(&mut rng)) {
            let is_inside = scope.is_everything
                || scope.rds.contains(&route.rd())
                || route.targets().any(|target| scope.targets.iter().any(|it| it.covers(target.into())));
            assert!(is_inside || route.naively(&old).1 == route.naively(&new).1, "seed {seed}: {route:?}");
        }
    }
    assert!(narrow > 150, "{narrow}");
}

#[test]
fn the_scope_has_only_the_terms_that_were_changed_or_moved() {
    let term = |number: u8, added| {
        let (field, ranges) = (Field::RouteTarget, vec![(number, number)]);
        let condition = ModelCondition { field, is_negated: false, has_any_administrator: false, ranges };
        ModelTerm { conditions: vec![condition], added: Some(added), removed: None, then: Then::Next }
    };
    let old: Vec<_> = (0..100).map(|number| term(number, 1)).collect();
    let scope = |edit: &dyn Fn(&mut Vec<ModelTerm>)| {
        let mut new = old.clone();
        edit(&mut new);
        let scope = changed_scope(Some(&Chain::new(&[policy(&old)])), Some(&Chain::new(&[policy(&new)])));
        format!("{:?}", scope.targets)
    };
    assert_eq!(scope(&|_| {}), "[]");
    assert_eq!(scope(&|new| (new[3], new[90]) = (term(3, 2), term(90, 2))), "[1:3, 1:90]");
    assert_eq!(scope(&|new| new.rotate_left(1)), "[1:0]");
    assert_eq!(scope(&|new| new.rotate_right(1)), "[1:99]");
    assert_eq!(scope(&|new| new.insert(50, term(200, 1))), "[1:200]");
}
