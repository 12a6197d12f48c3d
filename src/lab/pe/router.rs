//! The whole PE, with no sockets and no clock: its VRFs, its sessions, and what an operator can do.

mod overflow;
mod receive;
mod report;

use std::collections::BTreeMap;
use std::mem;
use std::time::Instant;

use foldhash::HashMap;
use tracing::{info, warn};

use super::config::{MAX_PULLS, PeConfig, Speaker, VrfConfig};
use super::peer::{Peer, Statement, Terms};
use super::pull::{Host, Pull, PullRequest};
use super::table::{Table, VrfSet};
use super::view::Counters;
use super::vrf::Occupancy;
use crate::wire::{OrfEntry, RouteDistinguisher, RouteTarget};

/// Why an operator's command changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Invalid(String),
}

struct Vrf {
    config: VrfConfig,
    occupancy: Occupancy,
    /// Each with its sequence number.
    pulls: BTreeMap<Pull, u32>,
}

#[derive(Default)]
struct Reflector {
    peer: Option<Peer>,
    counters: Counters,
    /// Routes, memberships and ORF entries of this session that were past a limit.
    refused: u64,
    last_error: Option<String>,
}

pub struct Router {
    speaker: Speaker,
    vrfs: Vec<Vrf>,
    importers: HashMap<RouteTarget, VrfSet>,
    /// In the order of the speaker's.
    reflectors: Vec<Reflector>,
    table: Table,
    /// The RDs that overflowed a VRF, each with the sequence number of its RD-ORF once there is one.
    overflows: BTreeMap<RouteDistinguisher, Option<u32>>,
    /// The discarded RDs of all VRFs, which take room from the table.
    discards: usize,
    wanted: Statement,
    /// All VRFs share one sequence (RD-ORF draft, section 7).
    last_sequence: u32,
}

impl Router {
    pub fn new(config: PeConfig) -> Self {
        let mut router = Self {
            reflectors: config.speaker.reflectors.iter().map(|_| Reflector::default()).collect(),
            speaker: config.speaker,
            vrfs: Vec::new(),
            importers: HashMap::default(),
            table: Table::default(),
            overflows: BTreeMap::new(),
            discards: 0,
            wanted: Statement::default(),
            last_sequence: 0,
        };
        router.set_vrfs(config.vrfs);
        router
    }

    pub fn established(&mut self, reflector: usize, terms: Terms, now: Instant) {
        let state = &mut self.reflectors[reflector];
        state.peer = Some(Peer::new(&self.speaker, terms, now));
        state.counters.established_transitions += 1;
        let reflector = self.speaker.reflectors[reflector].address;
        info!(%reflector, families = %terms.context.families, "established");
    }

    /// The session has ended, or an attempt at one has failed.
    pub fn lost(&mut self, reflector: usize, cause: String) {
        let state = &mut self.reflectors[reflector];
        let was_up = state.peer.take().is_some();
        if was_up || state.last_error.as_ref() != Some(&cause) {
            warn!(reflector = %self.speaker.reflectors[reflector].address, cause, "no session");
        }
        (state.last_error, state.refused) = (Some(cause), 0);
        if was_up {
            self.purge(reflector);
        }
    }

    /// The messages that a reflector is due. The caller asks again only once they are written.
    pub fn output(&mut self, reflector: usize, now: Instant) -> Vec<u8> {
        let peer = self.reflectors[reflector].peer.as_mut();
        peer.map(|peer| peer.catch_up(&self.speaker, &self.wanted, now)).unwrap_or_default()
    }

    /// Takes new VRFs. Sessions stay up, and hear only the difference.
    pub fn reload(&mut self, config: PeConfig) -> Result<(), Refusal> {
        if config.speaker != self.speaker {
            let cause = "only [[vrf]] can change while the PE runs: restore the other keys, or restart it";
            return Err(Refusal::Invalid(cause.to_owned()));
        }
        self.set_vrfs(config.vrfs);
        for reflector in &mut self.reflectors {
            if let (1.., Some(peer)) = (mem::take(&mut reflector.refused), &mut reflector.peer) {
                peer.wants_refresh = true;
            }
        }
        Ok(())
    }

    fn set_vrfs(&mut self, configs: Vec<VrfConfig>) {
        self.importers.clear();
        for (config, index) in configs.iter().zip(0..) {
            for target in config.import.iter() {
                self.importers.entry(*target).or_default().push(index);
            }
        }
        self.table.reimport(|targets| importers_of(&self.importers, targets));
        let mut offered = vec![BTreeMap::new(); configs.len()];
        for (rd, vrfs) in self.table.imports() {
            for index in vrfs {
                *offered[usize::from(index)].entry(rd).or_default() += 1;
            }
        }
        let mut earlier: HashMap<_, _> = self.vrfs.drain(..).map(|vrf| (vrf.config.name.clone(), vrf)).collect();
        for (config, offered) in configs.into_iter().zip(offered) {
            let (mut pulls, mut discarded) = Default::default();
            if let Some(old) = earlier.remove(&config.name) {
                (pulls, discarded) = (old.pulls_kept_under(&config), old.occupancy.discarded().clone());
            }
            for pull in &config.pulls {
                pulls.entry(*pull).or_insert_with(|| self.next_sequence());
            }
            self.vrfs.push(Vrf { occupancy: Occupancy::of(config.max_routes, offered, discarded), pulls, config });
        }
        self.wanted.imports = self.importers.keys().copied().collect();
        self.wanted.groups = self.vrfs.iter().flat_map(|vrf| vrf.config.groups.iter().cloned()).collect();
        self.wanted.orfs = Default::default();
        for (pull, sequence) in self.vrfs.iter().flat_map(|vrf| &vrf.pulls) {
            self.wanted.orfs[pull.host.family()].insert(OrfEntry::Covering(pull.entry(*sequence)));
        }
        self.review_all_overflows();
        self.tell_all();
    }

    /// Adding a pull that is there already changes nothing.
    pub fn add_pull(&mut self, vrf: &str, request: PullRequest) -> Result<Pull, Refusal> {
        let index = self.vrf_named(vrf)?;
        let pull = request.resolve(&self.vrfs[index].config, self.speaker.pulling()).map_err(Refusal::Invalid)?;
        if !self.vrfs[index].pulls.contains_key(&pull) {
            if self.vrfs.iter().map(|vrf| vrf.pulls.len()).sum::<usize>() >= MAX_PULLS {
                return Err(Refusal::Invalid(format!("the PE has {MAX_PULLS} pulls, its limit: remove some")));
            }
            let sequence = self.next_sequence();
            self.vrfs[index].pulls.insert(pull, sequence);
            self.wanted.orfs[pull.host.family()].insert(OrfEntry::Covering(pull.entry(sequence)));
            self.tell_all();
        }
        Ok(pull)
    }

    /// Removes every pull of the host in this VRF.
    pub fn remove_pulls(&mut self, vrf: &str, host: Host) -> Result<Vec<Pull>, Refusal> {
        let index = self.vrf_named(vrf)?;
        let mut removed = Vec::new();
        for (pull, sequence) in self.vrfs[index].pulls.extract_if(.., |pull, _| pull.host == host) {
            self.wanted.orfs[host.family()].remove(&OrfEntry::Covering(pull.entry(sequence)));
            removed.push(pull);
        }
        if removed.is_empty() {
            return Err(Refusal::NotFound(format!("VRF {vrf} does not pull {host}")));
        }
        self.tell_all();
        Ok(removed)
    }

    fn vrf_named(&self, name: &str) -> Result<usize, Refusal> {
        (self.vrfs.iter().position(|vrf| vrf.config.name == name))
            .ok_or_else(|| Refusal::NotFound(format!("there is no VRF named {name:?}")))
    }

    fn next_sequence(&mut self) -> u32 {
        self.last_sequence = self.last_sequence.wrapping_add(1);
        self.last_sequence
    }

    fn tell_all(&mut self) {
        for peer in self.reflectors.iter_mut().flat_map(|reflector| &mut reflector.peer) {
            peer.behind = true;
        }
    }
}

impl Vrf {
    /// The file's pulls follow the file. An operator's stay while the VRF can import what they bring.
    fn pulls_kept_under(&self, new: &VrfConfig) -> BTreeMap<Pull, u32> {
        let is_operators = |pull: &Pull| !self.config.pulls.contains(pull) && new.import.contains(&pull.import_target);
        let kept = self.pulls.iter().filter(|(pull, _)| new.pulls.contains(pull) || is_operators(pull));
        kept.map(|(pull, sequence)| (*pull, *sequence)).collect()
    }
}

fn importers_of(importers: &HashMap<RouteTarget, VrfSet>, targets: &[RouteTarget]) -> VrfSet {
    let mut vrfs: VrfSet = targets.iter().filter_map(|target| importers.get(target)).flatten().copied().collect();
    vrfs.sort_unstable();
    vrfs.dedup();
    vrfs.shrink_to_fit();
    vrfs
}

#[cfg(test)]
mod tests;
