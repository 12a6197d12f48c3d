//! The first reading of a file: which PEs it takes to replay it.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::file::MAX_PEERS;
use super::{Change, FileError, MrtFile, PeerId};
use crate::wire::FamilySet;
use crate::wire::mrt::Peer;

#[derive(Clone, Copy, Debug, Default)]
pub struct Speaker {
    pub router_id: Option<Ipv4Addr>,
    /// Those in which it has routes or memberships.
    pub families: FamilySet,
    /// The families in which it gives path ids.
    pub add_path: FamilySet,
    /// How often its session ends after its first route.
    pub session_ends: usize,
}

#[derive(Debug)]
pub struct Survey {
    /// The peers that have routes. The PEs keep this order, which breaks the last tie between paths.
    pub speakers: BTreeMap<PeerId, Speaker>,
    /// The families that have routes, without the memberships.
    pub families: FamilySet,
    pub records: usize,
    /// The peers that a table dump lists, with or without routes.
    pub listed: Vec<Peer>,
}

impl Survey {
    pub fn of(mut file: MrtFile<'_>) -> Result<Self, FileError> {
        let mut survey = Self { speakers: BTreeMap::new(), families: FamilySet::EMPTY, records: 0, listed: Vec::new() };
        while file.step(|peer, change| survey.note(peer, change))? {
            if survey.speakers.len() > MAX_PEERS {
                return Err(FileError::TooManyPeers);
            }
        }
        (survey.records, survey.listed) = (file.records, file.take_peers());
        survey.families = survey.families & FamilySet::ROUTED;
        if !survey.families.is_empty() {
            return Ok(survey);
        }
        Err(match file.findings.left_out.first() {
            Some(finding) => FileError::NoCertainRoutes(finding.clone()),
            None => FileError::NoRoutes(file.records),
        })
    }

    pub fn has_path_ids(&self) -> bool {
        self.speakers.values().any(|speaker| !speaker.add_path.is_empty())
    }

    fn note(&mut self, peer: PeerId, change: Change<'_, '_>) {
        let Change::Update { update, router_id, .. } = change else {
            self.speakers.entry(peer).and_modify(|speaker| speaker.session_ends += 1);
            return;
        };
        let speaker = self.speakers.entry(peer).or_default();
        speaker.router_id = speaker.router_id.or(router_id.filter(|id| !id.is_unspecified()));
        for block in update.announced.iter().chain(&update.withdrawn) {
            self.families.insert(block.family);
            speaker.families.insert(block.family);
            if block.add_path {
                speaker.add_path.insert(block.family);
            }
        }
    }
}
