//! The three families of one shard, and the fair queue of what peers have sent to it.

use std::collections::VecDeque;
use std::time::Instant;

use super::family::{Context, FamilyRib, Revision};
use super::intake::{Intake, PathsByRd};
use super::store::BundleId;
use super::{Batch, Command, Event, EventKind, Input, Outbox, SessionId, Source};
use crate::filter::PeerId;
use crate::wire::{EvpnKey, Family, Vpnv4Key, Vpnv6Key};

/// The paths that one slice of a purge or sweep takes on, give or take a bundle.
const AGEING_SLICE: usize = if cfg!(test) { 4 } else { 2048 };

/// Evaluates `$body` with `$rib` bound to the RIB of one family, borrowed as `$borrow` says.
macro_rules! in_family {
    (($($borrow:tt)+) $families:expr, $family:expr, $rib:ident => $body:expr) => {
        match $family {
            $crate::wire::Family::Vpnv6 => { let $rib = $($borrow)+ $families.vpnv6; $body }
            $crate::wire::Family::Evpn => { let $rib = $($borrow)+ $families.evpn; $body }
            _ => { let $rib = $($borrow)+ $families.vpnv4; $body }
        }
    };
}
pub(super) use in_family;

pub(super) struct Families {
    pub vpnv4: FamilyRib<Vpnv4Key>,
    pub vpnv6: FamilyRib<Vpnv6Key>,
    pub evpn: FamilyRib<EvpnKey>,
}

/// One peer's input that is not yet applied, and what is kept from one input to the next.
#[derive(Default)]
struct Feed {
    inputs: VecDeque<Input>,
    /// The bundles that the first input has yet to revise.
    ageing: Option<Vec<BundleId>>,
    paths_by_rd: PathsByRd,
}

/// Only the VPN families may be named to it.
pub struct Shard {
    pub(super) families: Families,
    /// By peer, as is `feeds`.
    pub(super) sources: Vec<Option<Source>>,
    feeds: Vec<Feed>,
    /// The peers with input, in turn.
    feeding: VecDeque<PeerId>,
    pub outbox: Outbox,
}

impl Shard {
    /// Each family keeps up to `cache` octets of UPDATEs for peers that lag behind others.
    pub fn new(cache: usize) -> Self {
        let families =
            Families { vpnv4: FamilyRib::new(cache), vpnv6: FamilyRib::new(cache), evpn: FamilyRib::new(cache) };
        let (sources, feeds, feeding, outbox) = Default::default();
        Self { families, sources, feeds, feeding, outbox }
    }

    /// Takes a command. The work that it causes is left to [`Self::ingest`] and [`Self::serve`].
    pub fn accept(&mut self, command: Command) {
        let families = &mut self.families;
        match command {
            Command::Input(peer, input) => self.enqueue(peer, input),
            Command::Attach(family, recipient) => {
                in_family!((&mut) families, family, rib => rib.export.attach(recipient, &mut rib.store));
            }
            Command::Job(peer, family, job) => {
                in_family!((&mut) families, family, rib => rib.export.queue(peer, job, &rib.store));
            }
            Command::Detach(peer) => {
                for family in Family::VPN {
                    in_family!((&mut) families, family, rib => rib.export.detach(peer, &rib.store));
                }
            }
            Command::Pace(peer, pace) => {
                for family in Family::VPN {
                    in_family!((&mut) families, family, rib => rib.export.set_pace(peer, pace));
                }
            }
        }
    }

    fn enqueue(&mut self, peer: PeerId, input: Input) {
        if self.feeds.len() <= peer.index() {
            self.feeds.resize_with(peer.index() + 1, Feed::default);
            self.sources.resize(peer.index() + 1, None);
        }
        let inputs = &mut self.feeds[peer.index()].inputs;
        if inputs.is_empty() {
            self.feeding.push_back(peer);
        }
        inputs.push_back(input);
    }

    /// Whose routes the peer's last applied input was.
    pub fn source(&self, peer: PeerId) -> Option<&Source> {
        self.sources.get(peer.index())?.as_ref()
    }

    pub fn has_input(&self) -> bool {
        !self.feeding.is_empty()
    }

    /// Applies one slice of the next peer's input, and gives the input back once it is wholly applied.
    pub fn ingest(&mut self) -> Option<(PeerId, Input)> {
        let peer = self.feeding.pop_front()?;
        let input = self.feeds[peer.index()].inputs.pop_front()?;
        let is_done = self.apply(peer, &input);
        let inputs = &mut self.feeds[peer.index()].inputs;
        if !is_done {
            inputs.push_front(input);
            self.feeding.push_back(peer);
            return None;
        }
        if !inputs.is_empty() {
            self.feeding.push_back(peer);
        }
        self.report(peer, EventKind::Consumed(input.cost()));
        Some((peer, input))
    }

    /// Whether some peer that is free to take more has a job or a backlog.
    pub fn has_turns(&self) -> bool {
        Family::VPN.into_iter().any(|family| in_family!((&) self.families, family, rib => rib.export.has_turns()))
    }

    /// Gives one peer of each family a turn. The clock only times the walks.
    pub fn serve(&mut self, clock: impl Fn() -> Instant) {
        for family in Family::VPN {
            in_family!((&mut) self.families, family, rib => rib.export.take_turn(&mut rib.store, &mut self.outbox, &clock));
        }
    }

    /// Says whether the input is wholly applied.
    fn apply(&mut self, peer: PeerId, input: &Input) -> bool {
        match input {
            Input::Source(source) => {
                self.sources[peer.index()] = Some(Source::clone(source));
                self.feeds[peer.index()].paths_by_rd = PathsByRd::default();
            }
            Input::EndOfRib(family) => self.report(peer, EventKind::Absorbed(*family)),
            Input::Routes(batch) => self.apply_batch(peer, batch),
            Input::Stale(family, action) => return self.revise_some(peer, *family, Revision::Age(*action)),
            Input::Restrict(family, share) => {
                return self.revise_some(peer, *family, Revision::Restrict(&share.targets));
            }
        }
        true
    }

    fn apply_batch(&mut self, peer: PeerId, batch: &Batch) {
        let Some(source) = &self.sources[peer.index()] else { return };
        let intake = Intake::new(peer, source, &mut self.feeds[peer.index()].paths_by_rd);
        let mut context = Context { intake, sources: &self.sources, outbox: &mut self.outbox };
        for (family, expected, records) in batch.runs() {
            in_family!((&mut) self.families, family, rib => rib.apply(records, expected, &mut context));
        }
        for family in Family::VPN {
            in_family!((&mut) self.families, family, rib => rib.end_slice(&mut context));
        }
    }

    /// Says whether no bundle is left.
    fn revise_some(&mut self, peer: PeerId, family: Family, revision: Revision<'_>) -> bool {
        let Some(source) = &self.sources[peer.index()] else { return true };
        let Feed { ageing, paths_by_rd, .. } = &mut self.feeds[peer.index()];
        let intake = Intake::new(peer, source, paths_by_rd);
        let mut context = Context { intake, sources: &self.sources, outbox: &mut self.outbox };
        in_family!((&mut) self.families, family, rib => {
            // Only this peer's input gives it paths, so the list has them all from slice to slice.
            let mut bundles = ageing.take().unwrap_or_else(|| rib.store.bundles_from(peer, None).collect());
            let mut work = 0;
            while work < AGEING_SLICE {
                let Some(bundle) = bundles.pop() else { break };
                work += rib.revise(bundle, revision, &mut context).max(1);
            }
            rib.end_slice(&mut context);
            *ageing = (!bundles.is_empty()).then_some(bundles);
        });
        ageing.is_none()
    }

    fn report(&mut self, peer: PeerId, kind: EventKind) {
        let session = self.sources[peer.index()].as_ref().map_or(SessionId::default(), |source| source.session);
        self.outbox.events.push(Event { peer, session, kind });
    }
}
