//! Route policy as `docs/policy.md` defines it, tried term by term on whole paths.

use std::net::Ipv4Addr;

use fastrand::Rng;
use ipnet::IpNet;

use super::draw::{some_family, some_rd, target};
use super::speaker::{Path, RouteName, Speaker};
use crate::wire::{Family, RouteDistinguisher};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Condition {
    Family(Family),
    /// It or a longer one.
    Prefix(IpNet),
    Rd(RouteDistinguisher),
    /// The numbers of the first and the last.
    Targets(u32, u32),
    Med(u32),
    LocalPref(u32),
    Neighbor(Ipv4Addr),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    LocalPref(u32),
    Med(u32),
    AddTarget(u32),
    RemoveTarget(u32),
    ReplaceTargets(u32),
    AddColor(u32),
}

#[derive(Clone, Debug, PartialEq)]
struct Term {
    /// Each with whether it is negated.
    conditions: Vec<(Condition, bool)>,
    actions: Vec<Action>,
    /// Whether it accepts, unless it goes on.
    verdict: Option<bool>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Policy(Vec<Term>);

impl Condition {
    fn holds(self, (rd, reach): RouteName, source: Ipv4Addr, path: &Path) -> bool {
        match self {
            Self::Family(family) => reach.family() == family,
            Self::Prefix(prefix) => reach.prefix().is_some_and(|own| prefix.contains(&own)),
            Self::Rd(wanted) => rd == wanted,
            Self::Targets(first, last) => (first..=last).any(|number| path.targets.contains(&target(number))),
            Self::Med(med) => path.med == med,
            Self::LocalPref(local_pref) => path.local_pref == local_pref,
            Self::Neighbor(address) => source == address,
        }
    }

    fn text(self) -> String {
        match self {
            Self::Family(family) => format!("family = '{family}'"),
            Self::Prefix(prefix) => format!("prefix = '{prefix} orlonger'"),
            Self::Rd(rd) => format!("rd = '{rd}'"),
            Self::Targets(first, last) if first == last => format!("route-target = '65000:{first}'"),
            Self::Targets(first, last) => format!("route-target = '65000:{first}-{last}'"),
            Self::Med(med) => format!("med = {med}"),
            Self::LocalPref(local_pref) => format!("local-pref = {local_pref}"),
            Self::Neighbor(address) => format!("neighbor = '{address}'"),
        }
    }
}

impl Action {
    fn apply(self, path: &mut Path) {
        match self {
            Self::LocalPref(local_pref) => path.local_pref = local_pref,
            Self::Med(med) => path.med = med,
            Self::AddTarget(number) => path.targets.push(target(number)),
            Self::RemoveTarget(number) => path.targets.retain(|it| *it != target(number)),
            Self::ReplaceTargets(number) => path.targets = vec![target(number)],
            Self::AddColor(color) => path.colors.push(color),
        }
    }

    fn text(self) -> String {
        match self {
            Self::LocalPref(local_pref) => format!("local-pref = {local_pref}"),
            Self::Med(med) => format!("med = {med}"),
            Self::AddTarget(number) => format!("add-route-target = '65000:{number}'"),
            Self::RemoveTarget(number) => format!("remove-route-target = '65000:{number}'"),
            Self::ReplaceTargets(number) => format!("route-target = '65000:{number}'"),
            Self::AddColor(color) => format!("add-color = {color}"),
        }
    }
}

impl Term {
    fn random(rng: &mut Rng) -> Self {
        let first = rng.u32(..6);
        let conditions = [
            (2, Condition::Targets(first, first + rng.u32(..2))),
            (4, Condition::Rd(some_rd(rng))),
            (
                4,
                Condition::Prefix(
                    rng.choice(["10.1.0.0/16", "10.1.1.0/24", "2001:db8::/32"]).unwrap().parse().unwrap(),
                ),
            ),
            (10, Condition::Family(some_family(rng))),
            (10, Condition::Med(rng.u32(..2))),
            (10, Condition::LocalPref(rng.choice([100, 200]).unwrap())),
            (10, Condition::Neighbor(Speaker::plain(rng.u8(..5)).address)),
        ];
        let retargeting = [Action::AddTarget, Action::RemoveTarget, Action::ReplaceTargets];
        let actions = [
            (3, Action::LocalPref(rng.choice([50, 100, 200]).unwrap())),
            (5, Action::Med(rng.u32(..2))),
            (3, rng.choice(retargeting).unwrap()(rng.u32(..6))),
            (3, Action::AddColor(rng.u32(1..3))),
        ];
        let conditions = some_of(conditions, rng).into_iter().map(|it| (it, rng.u8(..6) == 0)).collect();
        let verdict = rng.choice([None, None, Some(true), Some(false)]).unwrap();
        Self { conditions, actions: some_of(actions, rng), verdict }
    }

    fn text(&self, policy: &str) -> String {
        let mut text = format!("[[policy.{policy}]]\n");
        for (condition, is_negated) in &self.conditions {
            text += &format!("match.{}{}\n", if *is_negated { "not." } else { "" }, condition.text());
        }
        for action in &self.actions {
            text += &format!("set.{}\n", action.text());
        }
        let then = self.verdict.map_or("next", |accepts| if accepts { "accept" } else { "reject" });
        text + &format!("then = '{then}'\n")
    }
}

/// Each with a chance of one in its number.
fn some_of<T>(choices: impl IntoIterator<Item = (u8, T)>, rng: &mut Rng) -> Vec<T> {
    choices.into_iter().filter(|(odds, _)| rng.u8(..*odds) == 0).map(|(_, choice)| choice).collect()
}

impl Policy {
    /// `None` if it rejects the path.
    pub fn apply(&self, name: RouteName, source: Ipv4Addr, path: &Path) -> Option<Path> {
        let mut result = path.clone();
        for term in &self.0 {
            if !term.conditions.iter().all(|(it, is_negated)| it.holds(name, source, path) != *is_negated) {
                continue;
            }
            for action in &term.actions {
                action.apply(&mut result);
            }
            if let Some(accepts) = term.verdict {
                return accepts.then_some(result);
            }
        }
        Some(result)
    }

    /// One edit, such as an operator makes.
    pub fn edit(&mut self, rng: &mut Rng) {
        let (terms, position) = (&mut self.0, rng.usize(..5));
        match rng.u8(..8) {
            0 => terms.clear(),
            1 => rng.shuffle(terms),
            2 if position < terms.len() => drop(terms.remove(position)),
            3..6 if position < terms.len() => terms[position] = Term::random(rng),
            _ => terms.insert(position.min(terms.len()), Term::random(rng)),
        }
        terms.truncate(5);
    }

    /// The value of a neighbour's key, and the terms.
    pub fn text(&self, name: &str) -> (String, String) {
        let value = if self.0.is_empty() { "[]".to_owned() } else { format!("'{name}'") };
        (value, self.0.iter().map(|term| term.text(name)).collect())
    }
}
