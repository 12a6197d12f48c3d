//! The three families of one shard, and the fair queue of what peers have sent to it.

use std::collections::VecDeque;
use std::time::Instant;

use super::arena::BundleId;
use super::family::{Change, FamilyRib};
use super::intake::Intake;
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

#[derive(Default)]
pub(super) struct Families {
    pub vpnv4: FamilyRib<Vpnv4Key>,
    pub vpnv6: FamilyRib<Vpnv6Key>,
    pub evpn: FamilyRib<EvpnKey>,
}

/// One peer's input that is not yet applied.
#[derive(Default)]
struct Feed {
    inputs: VecDeque<Input>,
    /// The bundles that the first input, an [`Input::Stale`], has yet to see.
    ageing: Option<Vec<BundleId>>,
}

/// Only the VPN families may be named to it.
#[derive(Default)]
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
    /// Takes a command. The work that it causes is left to [`Self::ingest`] and [`Self::serve`].
    pub fn accept(&mut self, command: Command) {
        let families = &mut self.families;
        match command {
            Command::Input(peer, input) => {
                if self.feeds.len() <= peer.index() {
                    self.feeds.resize_with(peer.index() + 1, Feed::default);
                    self.sources.resize(peer.index() + 1, None);
                }
                let inputs = &mut self.feeds[peer.index()].inputs;
                self.feeding.extend(inputs.is_empty().then_some(peer));
                inputs.push_back(input);
            }
            Command::Attach(family, recipient) => in_family!((&mut) families, family, rib => rib.attach(recipient)),
            Command::Job(peer, family, job) => in_family!((&mut) families, family, rib => rib.queue(peer, job)),
            Command::Detach(peer) => {
                Family::VPN.into_iter().for_each(|family| in_family!((&mut) families, family, rib => rib.detach(peer)));
            }
            Command::Pace(peer, pace) => {
                for family in Family::VPN {
                    in_family!((&mut) families, family, rib => rib.set_pace(peer, pace));
                }
            }
        }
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
        self.feeding.extend((!inputs.is_empty()).then_some(peer));
        self.report(peer, EventKind::Consumed(input.cost()));
        Some((peer, input))
    }

    /// Whether some peer that is free to take more has a job or a backlog.
    pub fn has_turns(&self) -> bool {
        Family::VPN.into_iter().any(|family| in_family!((&) self.families, family, rib => rib.receivers.has_ready()))
    }

    /// Gives one peer of each family a turn. The clock only times the walks.
    pub fn serve(&mut self, clock: impl Fn() -> Instant) {
        for family in Family::VPN {
            in_family!((&mut) self.families, family, rib => rib.take_turn(&mut self.outbox, &clock));
        }
    }

    fn apply(&mut self, peer: PeerId, input: &Input) -> bool {
        match input {
            Input::Source(source) => self.sources[peer.index()] = Some(Source::clone(source)),
            Input::EndOfRib(family) => self.report(peer, EventKind::Absorbed(*family)),
            Input::Routes(batch) => self.apply_batch(peer, batch),
            &Input::Stale(family, action) => {
                let Some(source) = &self.sources[peer.index()] else { return true };
                let mut change =
                    Change { intake: Intake::new(peer, source), sources: &self.sources, outbox: &mut self.outbox };
                let ageing = &mut self.feeds[peer.index()].ageing;
                in_family!((&mut) self.families, family, rib => {
                    // Only this peer's input changes its bundles, so the list holds from slice to slice.
                    let bundles = ageing.get_or_insert_with(|| rib.store.bundles_from(peer, None).collect());
                    let mut paths = 0;
                    while let Some(bundle) = bundles.pop_if(|_| paths < AGEING_SLICE) {
                        paths += rib.age(bundle, action, &mut change);
                    }
                    rib.end_slice(change.outbox);
                });
                return ageing.take_if(|bundles| bundles.is_empty()).is_some();
            }
        }
        true
    }

    fn apply_batch(&mut self, peer: PeerId, batch: &Batch) {
        let Some(source) = &self.sources[peer.index()] else { return };
        let mut change = Change { intake: Intake::new(peer, source), sources: &self.sources, outbox: &mut self.outbox };
        for (mut expected, records) in batch.runs() {
            for record in records {
                let expected = std::mem::take(&mut expected);
                in_family!((&mut) self.families, record.nlri.family, rib => rib.apply(record, expected, &mut change));
            }
        }
        for family in Family::VPN {
            in_family!((&mut) self.families, family, rib => rib.end_slice(change.outbox));
        }
    }

    fn report(&mut self, peer: PeerId, kind: EventKind) {
        let session = self.sources[peer.index()].as_ref().map_or(SessionId::default(), |source| source.session);
        self.outbox.events.push(Event { peer, session, kind });
    }
}
