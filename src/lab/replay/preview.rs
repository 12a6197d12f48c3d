//! What a reload would do to a reflector that has the routes of a file.
//!
//! A file does not say what the neighbours ask for or offer. Each is taken to want every route, and to offer all that
//! the reflector does but RT Constraint and ORFs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use super::sender::{Sender, Sent};
use super::sessions::offer;
use super::survey::Speaker;
use super::{FileError, MrtFile, PeerId, Survey};
use crate::config::{Config, NeighborAddress, PeerAs};
use crate::control::offline::{Offline, Port};
use crate::control::view::ReloadPreview;
use crate::engine::check_fixed_keys;
use crate::lab::link::Agreed;
use crate::lab::load::router_id;
use crate::session::SessionConfig;
use crate::wire::{Asn, FamilySet, Open};

/// What one neighbour's messages may take before they are applied.
const BATCH_OCTETS: usize = 16 << 10;
/// The neighbours that one kind of warning names.
const NAMED: usize = 5;

#[derive(Debug, thiserror::Error)]
pub enum PreviewError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("none of its routes is from a neighbour of the configuration, in a family that the neighbour has")]
    NoRoutes,
}

/// The routes come in under `running`, and `new` is the reload.
pub fn preview(path: &Path, running: &Config, new: Config) -> Result<ReloadPreview, PreviewError> {
    let (survey, mut reflector) = (Survey::of(MrtFile::open(path)?)?, Offline::new(running.clone()));
    let mut sessions = connect(&survey, running, &mut reflector);
    let (mut file, mut sent, mut strangers) = (MrtFile::open(path)?, Sent::default(), BTreeSet::new());
    let mut has_more = true;
    while has_more {
        has_more = file.step(|peer, change| {
            let session = if let PeerId::Address(ip) = peer { sessions.get_mut(&ip) } else { None };
            let Some((id, sender)) = session.and_then(|all| all.first_mut()) else {
                strangers.insert(peer);
                return;
            };
            sender.apply(change, &mut sent);
            if sender.pending() >= BATCH_OCTETS {
                reflector.feed(*id, &sender.take());
            }
        })?;
    }
    if sent.announced == 0 {
        return Err(PreviewError::NoRoutes);
    }
    for (id, sender) in sessions.values_mut().flatten() {
        reflector.feed(*id, &[sender.take(), sender.ends_of_rib()].concat());
    }

    let refusal = check_fixed_keys(running, &new).err();
    let mut preview = reflector.preview(new);
    let warnings = &mut preview.warnings;
    warnings.extend(refusal.map(|cause| format!("a reload would be refused: {cause}")));
    warnings.extend(file.findings.left_out.iter().map(|finding| format!("left out of the dump: {finding}")));
    warnings.extend(first_few(
        strangers.iter().map(|peer| format!("{peer} is not a neighbour, so its routes are left out")),
    ));
    warnings
        .extend(first_few(reflector.shortfalls().map(|(peer, why)| format!("routes of {peer} are left out: {why}"))));
    if sent.not_offered > 0 {
        warnings
            .push(format!("{} routes are left out, as their neighbours' settings do not take them", sent.not_offered));
    }
    if sent.without_path_id > 0 {
        warnings.push(format!("{} paths lose their ids, as their neighbours have no add-path", sent.without_path_id));
    }
    Ok(preview)
}

fn first_few(mut warnings: impl Iterator<Item = String>) -> Vec<String> {
    let mut named: Vec<_> = warnings.by_ref().take(NAMED).collect();
    let more = warnings.count();
    named.extend((more > 0).then(|| format!("the same goes for {more} more")));
    named
}

/// Brings up the configured neighbours, and the peers of the file that are in a range. One address may be on several links.
fn connect(survey: &Survey, config: &Config, reflector: &mut Offline) -> BTreeMap<IpAddr, Vec<(Port, Sender)>> {
    let listed: BTreeMap<_, _> = survey.listed.iter().map(|peer| (peer.address, peer)).collect();
    let speaking =
        survey.speakers.keys().filter_map(|peer| if let PeerId::Address(ip) = peer { Some(ip) } else { None });
    let configured: BTreeSet<_> = config.neighbors.iter().map(|neighbor| neighbor.address.ip).collect();
    let others: BTreeSet<_> = listed.keys().chain(speaking).filter(|ip| !configured.contains(ip)).collect();
    let others = others.into_iter().map(|&ip| NeighborAddress { ip, zone: None });

    let taken: BTreeSet<_> = listed.values().map(|peer| peer.router_id).chain([config.router_id]).collect();
    let mut free_ids = (0..).map(router_id).filter(|id| !taken.contains(id));
    let mut sessions = BTreeMap::<_, Vec<_>>::new();
    for address in config.neighbors.iter().map(|neighbor| neighbor.address).chain(others) {
        let Some(ours) = reflector.session_config(address) else { continue };
        let speaker = survey.speakers.get(&PeerId::Address(address.ip)).copied().unwrap_or_default();
        let known = listed.get(&address.ip);
        let id = known.map(|peer| peer.router_id).filter(|id| !id.is_unspecified() && *id != config.router_id);
        let id = id.or_else(|| free_ids.next()).expect("the range has no end");
        let open = open_of(&speaker, (known.map(|peer| peer.asn), id), &ours);
        let Some(peer) = reflector.connect(address, &open) else { continue };
        let ours =
            Open { asn: ours.local_as, hold_time: 0, router_id: ours.router_id, capabilities: ours.capabilities };
        sessions
            .entry(address.ip)
            .or_default()
            .push((peer, Sender::new(Agreed::new(&open, ours), speaker.session_ends)));
    }
    sessions
}

fn open_of(speaker: &Speaker, (listed_as, id): (Option<Asn>, Ipv4Addr), ours: &SessionConfig) -> Open {
    /// The first for documentation (RFC 5398).
    const ANY_AS: Asn = Asn(64496);
    let asn = match ours.peer_as {
        PeerAs::One(asn) => asn,
        PeerAs::Span(first, _) => listed_as.unwrap_or(first),
        PeerAs::External => listed_as.unwrap_or(Asn(ANY_AS.0 + u32::from(ours.local_as == ANY_AS))),
    };
    let families = ours.capabilities.families & FamilySet::ROUTED;
    let mut open = offer(asn, id, families);
    (open.capabilities.add_path_send, open.capabilities.add_path_receive) = (speaker.add_path & families, families);
    Open { hold_time: 0, ..open }
}
