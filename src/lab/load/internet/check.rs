//! The hot path: whose path each PE holds for each route, beside whose is the best.

use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;

use super::prefixes::Prefix;
use super::skim::{Block, Skim};
use super::table::{InternetTable, Source};
use crate::lab::load::check::Tally;
use crate::lab::load::checker::Checker;
use crate::lab::load::plan::vpn_target;
use crate::lab::load::sessions::{Session, Topology};
use crate::wire::Family;

/// An `Option<Source>` in one octet.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Held(u8);

impl Held {
    const NOTHING: Self = Self(u8::MAX);

    /// What a PE has of a source's path. It ignores its own (RFC 4456, section 8).
    #[inline]
    fn at(pe: usize, source: Source) -> Self {
        if source.pe() == pe { Self::NOTHING } else { Self(source.0) }
    }

    fn source(self) -> Option<Source> {
        (self != Self::NOTHING).then_some(Source(self.0))
    }
}

/// Why a delivery cannot be right.
enum Fault {
    Malformed,
    Foreign,
    Wrong(Prefix, &'static str),
}

/// What a PE has from one reflector.
#[derive(Clone)]
struct AdjRibIn {
    /// By route.
    held: Vec<Held>,
    /// The route behind the last that was withdrawn, which is likely to be the next.
    next_withdrawn: usize,
}

pub struct BestPaths {
    table: Arc<InternetTable>,
    topology: Topology,
    numbers: HashMap<Prefix, u32>,
    /// By route.
    best: Vec<Source>,
    /// By session.
    ribs: Vec<AdjRibIn>,
    /// The sources have begun to feed.
    is_offered: bool,
    outstanding: usize,
    tally: Tally,
    fault: Option<String>,
}

impl BestPaths {
    pub fn new(table: Arc<InternetTable>, topology: Topology) -> Self {
        let empty = AdjRibIn { held: vec![Held::NOTHING; table.prefixes.len()], next_withdrawn: 0 };
        Self {
            numbers: table.prefixes.iter().copied().zip(0..).collect(),
            best: table.groups.iter().flat_map(|group| group.routes().map(|_| group.best)).collect(),
            ribs: vec![empty; table.shape.pes * topology.reflectors()],
            is_offered: false,
            outstanding: 0,
            tally: Tally::default(),
            fault: None,
            table,
            topology,
        }
    }

    /// From now on each route is due at every PE but the source of its best path.
    pub fn expect_table(&mut self) {
        self.is_offered = true;
        self.outstanding = self.best.len() * (self.table.shape.pes - 1) * self.topology.reflectors();
    }

    fn apply(&mut self, session: Session, body: &[u8]) -> Result<(), Fault> {
        let skim = Skim::of(body).ok_or(Fault::Malformed)?;
        let mut has_routes = false;
        for block in skim.withdrawn.iter().filter(|block| !block.nlri.is_empty()) {
            self.remove(session, *block)?;
            has_routes = true;
        }
        for block in skim.announced.iter().filter(|block| !block.nlri.is_empty()) {
            self.add(session, *block, &skim)?;
            has_routes = true;
        }
        self.tally.updates += usize::from(has_routes);
        Ok(())
    }

    #[inline]
    fn add(&mut self, session: Session, mut block: Block<'_>, skim: &Skim<'_>) -> Result<(), Fault> {
        if !self.is_offered {
            return Err(Fault::Foreign);
        }
        let Some(path) = self.table.path_of(skim.med) else { return Err(self.blame_first(block, "MED")) };
        let group = &self.table.groups[path.group];
        if block.family != group.family {
            return Err(self.blame_first(block, "family"));
        }
        if !is_next_hop(block.next_hop, path.source.next_hop(group.family)) {
            return Err(self.blame_first(block, "next hop"));
        }
        let has_right_targets = match group.family {
            Family::Vpnv4 => skim.extended_communities == vpn_target(0).0.to_be_bytes(),
            _ => skim.extended_communities.is_empty(),
        };
        if !has_right_targets {
            return Err(self.blame_first(block, "extended communities"));
        }

        let pe = self.topology.pe(session);
        let (sent, wanted, label) = (Held::at(pe, path.source), Held::at(pe, group.best), path.label());
        let prefixes = &self.table.prefixes[group.routes()];
        let held = &mut self.ribs[session.0].held[group.routes()];
        let (mut count, mut were_exact, mut repeated, mut place) = (0, 0, 0, 0);
        while !block.nlri.is_empty() {
            let route = block.take().ok_or(Fault::Foreign)?;
            // Routes mostly come in the order in which they were fed.
            if prefixes.get(place) != Some(&route.prefix) {
                let Ok(found) = prefixes.binary_search(&route.prefix) else {
                    return Err(self.blame(route.prefix, "MED"));
                };
                place = found;
            }
            if route.label.is_some_and(|sent| sent != label) {
                return Err(Fault::Wrong(route.prefix, "label"));
            }
            were_exact += usize::from(held[place] == wanted);
            repeated += usize::from(held[place] == sent);
            held[place] = sent;
            count += 1;
            place += 1;
        }
        self.outstanding = self.outstanding + were_exact - if sent == wanted { count } else { 0 };
        self.tally.announced += count;
        if path.source.pe() == pe {
            self.tally.echoed += count;
        } else {
            self.tally.needless += repeated;
        }
        Ok(())
    }

    fn remove(&mut self, session: Session, mut block: Block<'_>) -> Result<(), Fault> {
        if !self.table.shape.families().contains(block.family) {
            return Err(Fault::Foreign);
        }
        let (pe, rib) = (self.topology.pe(session), &mut self.ribs[session.0]);
        while !block.nlri.is_empty() {
            let prefix = block.take().ok_or(Fault::Foreign)?.prefix;
            let mut route = rib.next_withdrawn;
            if self.table.prefixes.get(route) != Some(&prefix) {
                route = *self.numbers.get(&prefix).ok_or(Fault::Foreign)? as usize;
            }
            rib.next_withdrawn = route + 1;
            let (held, wanted) = (rib.held[route], Held::at(pe, self.best[route]));
            if held == Held::NOTHING {
                self.tally.needless += 1;
            } else if wanted == Held::NOTHING {
                self.outstanding -= 1;
            } else if held == wanted {
                self.outstanding += 1;
            }
            rib.held[route] = Held::NOTHING;
            self.tally.withdrawn += 1;
        }
        Ok(())
    }

    #[cold]
    fn blame(&self, prefix: Prefix, what: &'static str) -> Fault {
        if self.numbers.contains_key(&prefix) { Fault::Wrong(prefix, what) } else { Fault::Foreign }
    }

    #[cold]
    fn blame_first(&self, mut block: Block<'_>, what: &'static str) -> Fault {
        block.take().map_or(Fault::Foreign, |route| self.blame(route.prefix, what))
    }

    #[cold]
    fn describe(&self, session: Session, fault: Fault) -> String {
        let pe = self.topology.describe(session);
        match fault {
            Fault::Malformed => format!("wrong route: {pe} was sent a malformed UPDATE"),
            Fault::Foreign => format!("unwanted route: {pe} was sent a route that is not of this workload"),
            Fault::Wrong(prefix, what) => {
                format!("wrong route: {pe} was sent {} with the wrong {what}", self.table.name(prefix))
            }
        }
    }

    fn example(&self, session: Session, route: usize) -> String {
        let place = format!("{} at {}", self.table.name(self.table.prefixes[route]), self.topology.describe(session));
        let Some(source) = self.ribs[session.0].held[route].source() else { return place };
        format!(
            "{place}, with the path of PE {} where that of PE {} is best",
            source.pe() + 1,
            self.best[route].pe() + 1
        )
    }
}

/// The field of a VPN route starts with an RD.
#[inline]
fn is_next_hop(field: &[u8], address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => field.last_chunk() == Some(&address.octets()),
        IpAddr::V6(address) => field.first_chunk() == Some(&address.octets()),
    }
}

impl Checker for BestPaths {
    type Plan = InternetTable;

    #[inline]
    fn receive(&mut self, session: Session, body: &[u8]) {
        // A fault leaves the counts behind the tables.
        if self.fault.is_some() {
            return;
        }
        if let Err(fault) = self.apply(session, body) {
            self.fault = Some(self.describe(session, fault));
        }
    }

    /// No PE stalls in these workloads.
    fn outstanding(&self, _laggard: Option<usize>) -> usize {
        self.outstanding
    }

    fn tally(&self) -> Tally {
        self.tally
    }

    fn take_fault(&mut self) -> Option<String> {
        self.fault.take()
    }

    fn differences(&self) -> String {
        let mut kinds = [("missing", 0, None), ("unwanted", 0, None), ("wrong", 0, None)];
        for (session, rib) in (0..).map(Session).zip(&self.ribs) {
            for (route, (&held, &best)) in rib.held.iter().zip(&self.best).enumerate() {
                let (_, count, example) = match (Held::at(self.topology.pe(session), best), held) {
                    (wanted, held) if wanted == held => continue,
                    (_, Held::NOTHING) => &mut kinds[0],
                    (Held::NOTHING, _) => &mut kinds[1],
                    _ => &mut kinds[2],
                };
                *count += 1;
                if example.is_none() {
                    *example = Some(self.example(session, route));
                }
            }
        }
        let found = kinds.into_iter().filter_map(|(kind, count, example)| Some((kind, count, example?)));
        let words = found.map(|(kind, count, example)| format!("{kind} routes: {count}, such as {example}"));
        words.collect::<Vec<_>>().join("; ")
    }
}
