//! Holds what the PEs export against what they ask for, and puts the mistakes into words.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use super::tables::checked_top;
use super::{Reflector, Result};
use crate::config::{NeighborAddress, NeighborSettings, Role};
use crate::control::view::{Audit, AuditRequest, Finding, FindingKind, NeighborView, Since};
use crate::filter::{Blanket, Filter, PeerId, RtSet};
use crate::neighbor::Neighbor;
use crate::rib::query::{Evidence, Imports, Inspection, MAX_FINDINGS, MAX_NAMED};
use crate::wire::{Family, FamilySet, RouteTarget, RtRange};

/// As N of RFC 7432, section 15.1.
const MAC_MOVES: usize = 5;

/// What is copied on a neighbour's thread.
struct Asker {
    id: PeerId,
    settings: Arc<NeighborSettings>,
    /// Of the families that RTs select, unless they still wait for its filters.
    filters: Vec<(Family, Arc<Filter>)>,
    has_orfs: bool,
}

type Askers = BTreeMap<NeighborAddress, Asker>;

impl Asker {
    fn of(peer: &Neighbor) -> Self {
        let mut filters = Vec::new();
        if let Some(established) = &peer.established {
            for family in ((established.routed_families() & FamilySet::SELECTED_BY_TARGET) - established.held()).iter()
            {
                filters.extend(established.exports.get(family).map(|export| (family, export.filter.load_full())));
            }
        }
        Self { id: peer.id, settings: peer.settings.clone(), filters, has_orfs: peer.requests.orf_entries() > 0 }
    }

    fn is_client(&self) -> bool {
        self.settings.role == Role::Client
    }

    fn takes_everything(&self) -> bool {
        self.filters.iter().any(|(_, filter)| filter.may_select_any())
    }

    /// The VPN families in which nothing narrows what it is sent.
    fn unfiltered(&self) -> FamilySet {
        if self.has_orfs || self.settings.route_targets.is_some() || self.settings.export.is_some() {
            return FamilySet::EMPTY;
        }
        let unfiltered = self.filters.iter().filter(|(_, filter)| filter.blanket() == Some(Blanket::Unfiltered));
        unfiltered.map(|(family, _)| *family).collect::<FamilySet>() & FamilySet::VPN
    }

    /// The RTs for which it expects routes. An export policy may give it an RT that no PE exports, and an MVPN PE
    /// asks for an RT with its own address long before another joins a group (RFC 6514, section 7).
    fn expected(&self) -> Vec<RouteTarget> {
        let has_mvpn = self.filters.iter().any(|(family, _)| family.is_mvpn());
        let is_for_joins =
            |target: RouteTarget| has_mvpn && RtRange::ADDRESS.has_type_of(RtRange::between(target, target));
        let filters = self.filters.iter().filter(|(_, filter)| !filter.alters_targets());
        let whole = filters.flat_map(|(_, filter)| filter.selectors()).filter(|prefix| prefix.length() == 64);
        let mut targets: Vec<_> = whole.map(|prefix| RouteTarget(prefix.bits())).collect();
        targets.sort_unstable();
        targets.dedup();
        targets.retain(|target| *target != RouteTarget::IPV6_SPECIFIC && !is_for_joins(*target));
        targets
    }
}

/// The largest findings of each kind so far.
struct Report {
    top: usize,
    audit: Audit,
    addresses: BTreeMap<PeerId, NeighborAddress>,
}

fn finding(
    kind: FindingKind,
    subject: impl Display,
    count: u64,
    neighbors: Vec<NeighborAddress>,
    message: String,
) -> Finding {
    Finding { kind, subject: subject.to_string(), count, neighbors, message, uncertain: false }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Report {
    /// All are of one kind.
    fn add(&mut self, mut findings: Vec<Finding>) {
        let Some(first) = findings.first() else { return };
        self.audit.totals.insert(first.kind, findings.len() as u64);
        findings.sort_by_key(|finding| Reverse(finding.count));
        self.audit.findings.extend(findings.into_iter().take(self.top));
    }

    fn named(&self, peers: impl IntoIterator<Item = PeerId>) -> Vec<NeighborAddress> {
        let mut addresses: Vec<_> = peers.into_iter().filter_map(|peer| self.addresses.get(&peer).copied()).collect();
        addresses.sort_unstable();
        addresses
    }

    fn add_unasked(&mut self, inspection: &Inspection, askers: &Askers) {
        let unasked = inspection.unasked.iter().filter(|(target, _)| !inspection.excused.contains(target));
        let of = |(target, Evidence { paths, sources }): (_, &Evidence)| {
            let message = format!("no neighbour asks for its {}", counted(*paths, "path"));
            finding(FindingKind::RtNotImported, target, *paths, self.named(sources.iter().copied()), message)
        };
        let takers: Vec<_> =
            askers.iter().filter(|(_, asker)| asker.takes_everything()).map(|(address, _)| address).collect();
        let findings: Vec<_> =
            unasked.map(of).map(|finding| Finding { uncertain: !takers.is_empty(), ..finding }).collect();
        if let Some(first) = takers.first().filter(|_| !findings.is_empty()) {
            let count = takers.len();
            self.audit.notes.push(format!(
                "Neighbours that take every RT, such as {first}: {count}. They may import the suspected ones."
            ));
        }
        self.add(findings);
    }

    /// RTs outside the reflector's `share` have their routes elsewhere.
    fn add_unexported(&mut self, inspection: &Inspection, askers: &Askers, share: Option<RtSet>) {
        let mut importers = BTreeMap::<_, Vec<_>>::new();
        let is_ours = |target| share.as_ref().is_none_or(|share| share.contains(target));
        for (address, asker) in askers.iter().filter(|(_, asker)| asker.is_client()) {
            for target in asker.expected().into_iter().filter(|it| !inspection.exported.contains(it) && is_ours(*it)) {
                importers.entry(target).or_default().push(*address);
            }
        }
        let of = |(target, mut neighbors): (RouteTarget, Vec<_>)| {
            let count = neighbors.len() as u64;
            neighbors.truncate(MAX_NAMED);
            let message = format!("no path has it, and it is asked for by {}", counted(count, "neighbour"));
            finding(FindingKind::RtNotExported, target, count, neighbors, message)
        };
        self.add(importers.into_iter().map(of).collect());
    }

    fn add_shared_rds(&mut self, inspection: &Inspection) {
        let clashes = inspection.clashes.iter().filter_map(|(rd, [(first, one), (second, other)])| {
            let (first, second) = (*self.addresses.get(first)?, *self.addresses.get(second)?);
            let message = format!("{first} exports {one} under it, and {second} exports {other}");
            Some(finding(FindingKind::RdWithDifferentRts, rd, 2, vec![first, second], message))
        });
        self.add(clashes.collect());
        let hidden = inspection.hidden.iter().map(|(rd, Evidence { paths, sources })| {
            let message = format!("the best path hides {} with another next hop", counted(*paths, "path"));
            finding(FindingKind::HiddenPaths, rd, *paths, self.named(sources.iter().copied()), message)
        });
        self.add(hidden.collect());
    }
}

impl Reflector {
    pub fn audit(&self, request: AuditRequest) -> Result<Audit> {
        let (top, askers) = (checked_top("top", request.top)?, self.ask_neighbors(None, Asker::of)?);
        let addresses = askers.iter().map(|(address, asker)| (asker.id, *address)).collect();
        let audit = Audit { findings: Vec::new(), totals: BTreeMap::new(), notes: Vec::new() };
        let (mut report, config) = (Report { top, audit, addresses }, self.engine.config());
        let mut inspection = Inspection::new(Arc::new(imports(&askers)));
        for shard in self.engine.shards() {
            inspection = self.engine.complete(shard, inspection.for_next_shard())?;
        }
        report.add_unasked(&inspection, &askers);
        report.add_unexported(&inspection, &askers, config.route_targets.as_deref().map(RtSet::new));
        report.add_shared_rds(&inspection);
        report.add(self.moving_macs(request.since)?);
        report.add(self.without_rtc(&askers)?);
        if inspection.is_incomplete {
            report.audit.notes.push(format!("Only the first {MAX_FINDINGS} findings of a kind are counted."));
        }
        if config.max_history == 0 {
            report.audit.notes.push("The history is switched off, so moves of MAC addresses are not seen.".to_owned());
        }
        Ok(report.audit)
    }

    fn moving_macs(&self, since: Since) -> Result<Vec<Finding>> {
        let mut moving: Vec<_> =
            self.mac_moves(since)?.into_iter().filter(|(_, it)| it.sequence_numbers.len() >= MAC_MOVES).collect();
        moving.sort_unstable_by_key(|(mac, _)| *mac);
        let findings = moving.into_iter().map(|((mac, domain), moves)| {
            let count = moves.sequence_numbers.len() as u64;
            let domain = domain.map(|target| format!(" under RT {target}")).unwrap_or_default();
            let neighbors = moves.neighbors.into_iter().take(MAX_NAMED).collect();
            finding(FindingKind::MovingMac, mac, count, neighbors, format!("it has moved {count} times{domain}"))
        });
        Ok(findings.collect())
    }

    fn without_rtc(&self, askers: &Askers) -> Result<Vec<Finding>> {
        let of = |neighbor: NeighborView| {
            let address = neighbor.brief.neighbor_address;
            let families = askers.get(&address).filter(|asker| asker.is_client())?.unfiltered();
            let sent = |family: Family| neighbor.families.get(&family).map_or(0, |it| it.sent);
            let families: FamilySet = families.iter().filter(|family| sent(*family) > 0).collect();
            let paths = families.iter().map(sent).sum();
            let message = format!("it takes every route of {families}: {}", counted(paths, "path"));
            (!families.is_empty()).then(|| finding(FindingKind::NoRtc, address, paths, vec![address], message))
        };
        Ok(self.status(None)?.neighbors.into_iter().filter_map(of).collect())
    }
}

fn imports(askers: &Askers) -> Imports {
    let mut imports = Imports::default();
    for asker in askers.values() {
        for (_, filter) in &asker.filters {
            for prefix in filter.selectors().chain(filter.pulls().map(|pull| pull.entry.vpn_target.into())) {
                imports.add(prefix);
            }
        }
        if asker.is_client() && asker.takes_everything() {
            imports.silent.insert(asker.id);
        }
    }
    imports
}
