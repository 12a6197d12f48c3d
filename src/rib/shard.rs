//! The families of one shard, and the fair queue of what peers have sent to it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::any_family::{AnyRib, with_rib};
use super::family::{Context, Revision};
use super::hand_over::HandOver;
use super::intake::{Intake, PathsByRd};
use super::reimport::ImportPolicies;
use super::spread::Spreads;
use super::store::BundleId;
use super::{Batch, Command, Event, EventKind, Input, Outbox, SessionId, Source};
use super::{Spread, SpreadRule, TableName};
use crate::filter::PeerId;
use crate::history::Cause;
use crate::wire::{Family, FamilyMap, FamilySet};

/// The paths that one slice of a purge or sweep takes on, give or take a bundle.
const AGEING_SLICE: usize = if cfg!(test) { 4 } else { 2048 };

/// Small changes have slices of their own, so they neither wait for tables nor starve them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Lane {
    Urgent,
    #[default]
    Ordinary,
}

/// One peer's input that is not yet applied, and what is kept from one input to the next.
#[derive(Default)]
struct Feed {
    inputs: VecDeque<Input>,
    /// The bundles that the first input has yet to revise.
    ageing: Option<Vec<BundleId>>,
    /// A new import policy may have moved paths to other bundles since those were listed.
    has_moved: bool,
    paths_by_rd: PathsByRd,
}

impl Feed {
    /// Its inputs up to the last that has routes of the table, if any has.
    fn inputs_until(&self, table: TableName) -> Option<usize> {
        let has_table = |batch: &Batch| batch.records().any(|record| (record.nlri.family, record.rd) == table);
        let last = self.inputs.iter().rposition(|input| matches!(input, Input::Routes(batch) if has_table(batch)))?;
        Some(last + 1)
    }
}

/// Memberships are never named to it.
pub struct Shard {
    /// Those that some peer has used.
    pub(super) families: FamilyMap<AnyRib>,
    /// By peer, as is `feeds`.
    pub(super) sources: Vec<Option<Source>>,
    pub(super) spreads: Spreads,
    pub(super) imports: ImportPolicies,
    /// Those that it has heard of.
    reloads: u64,
    feeds: Vec<Feed>,
    /// The peers with input, in turn.
    feeding: VecDeque<PeerId>,
    /// So many at the front of them have an urgent input next.
    urgent: usize,
    pub(super) cache: usize,
    pub(super) hand_over: HandOver,
    pub outbox: Outbox,
}

impl Shard {
    /// Each family keeps up to `cache` octets of UPDATEs for peers that lag behind others.
    pub fn new(cache: usize, rule: SpreadRule) -> Self {
        let (families, sources, imports, feeds, feeding, hand_over, outbox) = Default::default();
        Self {
            families,
            sources,
            spreads: Spreads::new(rule),
            imports,
            reloads: 0,
            feeds,
            feeding,
            urgent: 0,
            cache,
            hand_over,
            outbox,
        }
    }

    /// Takes a command. The work that it causes is left to [`Self::ingest`] and [`Self::serve`].
    pub fn accept(&mut self, command: Command) {
        match command {
            Command::Input(peer, input) => self.enqueue(peer, input),
            Command::Attach(family, recipient) => {
                let any = self.families.get_or_insert_with(family, || AnyRib::new(family, self.cache));
                with_rib!(any, rib => rib.export.attach(recipient, &mut rib.store));
            }
            Command::Job(peer, family, job) => {
                let Some(any) = self.families.get_mut(family) else { return };
                with_rib!(any, rib => rib.export.queue(peer, job, &rib.store));
            }
            Command::Detach(peer) => {
                for any in self.families.values_mut() {
                    with_rib!(any, rib => rib.export.detach(peer, &rib.store));
                }
            }
            Command::Pace(peer, pace) => {
                for any in self.families.values_mut() {
                    with_rib!(any, rib => rib.export.set_pace(peer, pace));
                }
            }
            Command::Holding(table) => {
                let inputs = |peer: &PeerId| Some((*peer, self.feeds[peer.index()].inputs_until(table)?));
                self.spreads.note_holding(table, || self.feeding.iter().filter_map(inputs).collect::<HashMap<_, _>>());
            }
            Command::Note(note) => self.outbox.journal.note(note.0, note.1, &note.2),
            Command::Spread(spread) => self.take_part(spread),
            Command::ExpectImport => self.imports.expected += 1,
            Command::Reloading(io_threads) => {
                self.reloads += 1;
                self.imports.awaited += io_threads;
            }
            Command::Reloaded => {
                self.imports.awaited -= 1;
                self.release_filters();
            }
        }
    }

    fn release_filters(&mut self) {
        if self.imports.are_settled() {
            for any in self.families.values_mut() {
                with_rib!(any, rib => rib.export.release_filters());
            }
        }
    }

    /// Until now, an RD-ORF for the table has woken only its home.
    fn take_part(&mut self, spread: Arc<Spread>) {
        let (family, _) = spread.table;
        let is_new = self.spreads.learn(spread);
        if let Some(any) = self.families.get_mut(family).filter(|_| is_new) {
            with_rib!(any, rib => rib.export.sync_all());
        }
    }

    fn spread_closed_table(&mut self) {
        let Some((family, rd)) = self.spreads.take_closed() else { return };
        let any = self.families.get(family).expect("the table has had routes");
        let spread = with_rib!(any, rib => Spread::pinning(rd, &rib.store));
        self.outbox.spreading.push(self.spreads.begin(spread));
    }

    fn enqueue(&mut self, peer: PeerId, input: Input) {
        if self.feeds.len() <= peer.index() {
            self.feeds.resize_with(peer.index() + 1, Feed::default);
            self.sources.resize(peer.index() + 1, None);
        }
        let inputs = &mut self.feeds[peer.index()].inputs;
        inputs.push_back(input);
        if inputs.len() == 1 {
            self.line_up(peer);
        }
    }

    /// Gives a peer a turn, if it has input.
    fn line_up(&mut self, peer: PeerId) {
        match self.feeds[peer.index()].inputs.front() {
            Some(Input::Routes(batch)) if batch.is_urgent => {
                self.feeding.insert(self.urgent, peer);
                self.urgent += 1;
            }
            Some(_) => self.feeding.push_back(peer),
            None => {}
        }
    }

    /// Whose routes the peer's last applied input was.
    pub fn source(&self, peer: PeerId) -> Option<&Source> {
        self.sources.get(peer.index())?.as_ref()
    }

    pub fn has_input(&self) -> bool {
        self.imports.awaited == 0
            && (!self.feeding.is_empty() || self.spreads.has_closed() || self.imports.can_advance())
    }

    pub fn has_urgent_input(&self) -> bool {
        self.imports.awaited == 0 && self.urgent > 0
    }

    /// Applies one slice of the next peer's input, and gives the input back once it is wholly applied. Each `lane`
    /// serves the other while it is empty.
    pub fn ingest(&mut self, lane: Lane) -> Option<(PeerId, Input)> {
        self.spread_closed_table();
        if self.imports.can_advance() {
            for peer in self.feeding.iter().filter(|peer| self.imports.is_changing(**peer)) {
                self.feeds[peer.index()].has_moved = true;
            }
            self.imports.advance(&mut self.families, &self.sources, &mut self.outbox);
            self.release_filters();
        }
        let position = if lane == Lane::Ordinary && self.urgent < self.feeding.len() { self.urgent } else { 0 };
        let peer = self.feeding.remove(position)?;
        if position < self.urgent {
            self.urgent -= 1;
        }
        let input = self.feeds[peer.index()].inputs.pop_front()?;
        let is_done = self.apply(peer, &input);
        if !is_done {
            self.feeds[peer.index()].inputs.push_front(input);
            self.line_up(peer);
            return None;
        }
        self.line_up(peer);
        self.spreads.note_applied(peer);
        self.report(peer, EventKind::Consumed(input.cost()));
        Some((peer, input))
    }

    /// Whether some peer that is free to take more has a job or a backlog.
    pub fn has_turns(&self) -> bool {
        self.families.values().any(|any| with_rib!(any, rib => rib.export.has_turns()))
    }

    /// Gives one peer of each family a turn. The clock only times the walks.
    pub fn serve(&mut self, clock: impl Fn() -> Instant) {
        let settled = self.imports.are_settled().then_some(self.reloads);
        for any in self.families.values_mut() {
            with_rib!(any, rib => rib.export.take_turn(&mut rib.store, &mut self.outbox, settled, &clock));
        }
    }

    /// Says whether the input is wholly applied.
    fn apply(&mut self, peer: PeerId, input: &Input) -> bool {
        match input {
            Input::Source(source) => {
                self.sources[peer.index()] = Some(Source::clone(source));
                self.outbox.journal.introduce(peer, source);
                self.feeds[peer.index()].paths_by_rd = PathsByRd::default();
            }
            Input::EndOfRib(family) => {
                self.outbox.journal.end_first_table(peer, *family);
                self.report(peer, EventKind::Absorbed(*family));
            }
            Input::Routes(batch) => self.apply_batch(peer, batch),
            Input::Stale(family, action) => return self.revise_some(peer, *family, Revision::Age(*action)),
            Input::Restrict(family, share) => {
                return self.revise_some(peer, *family, Revision::Restrict(&share.targets));
            }
            Input::Confine(family, share) => return self.revise_some(peer, *family, Revision::Confine(&share.targets)),
            Input::Import { chain, is_expected } => {
                self.imports.set(peer, chain.clone());
                self.imports.expected -= usize::from(*is_expected);
                self.release_filters();
            }
        }
        true
    }

    fn apply_batch(&mut self, peer: PeerId, batch: &Batch) {
        let Some(source) = &self.sources[peer.index()] else { return };
        self.outbox.journal.begin(peer, source, Cause::Update);
        let intake = Intake::new(peer, source, &mut self.feeds[peer.index()].paths_by_rd, &self.spreads);
        let mut context =
            Context { intake, import: self.imports.of(peer), sources: &self.sources, outbox: &mut self.outbox };
        let (mut changed, mut outgrown) = (FamilySet::EMPTY, None);
        for (family, expected, records) in batch.runs() {
            changed.insert(family);
            with_rib!(self.families.get_or_insert_with(family, || AnyRib::new(family, self.cache)), rib => {
                rib.apply(records, expected, &mut context);
                outgrown = outgrown.or(self.spreads.outgrown(&rib.store));
            });
        }
        for family in changed.iter() {
            let Some(any) = self.families.get_mut(family) else { continue };
            with_rib!(any, rib => rib.end_slice(&mut context));
        }
        drop(context);
        self.outbox.journal.end();
        self.outbox.spreading.extend(outgrown.and_then(|table| self.spreads.close(table)));
    }

    /// Says whether no bundle is left.
    fn revise_some(&mut self, peer: PeerId, family: Family, revision: Revision<'_>) -> bool {
        let Some(source) = &self.sources[peer.index()] else { return true };
        let Feed { ageing, has_moved, paths_by_rd, .. } = &mut self.feeds[peer.index()];
        let Some(any) = self.families.get_mut(family) else { return true };
        self.outbox.journal.begin(peer, source, revision.cause());
        let intake = Intake::new(peer, source, paths_by_rd, &self.spreads);
        let mut context =
            Context { intake, import: self.imports.of(peer), sources: &self.sources, outbox: &mut self.outbox };
        with_rib!(any, rib => {
            // Only this peer's input gives it paths, so the list has them all unless they move.
            *has_moved &= ageing.is_some();
            let mut bundles = ageing.take().unwrap_or_else(|| rib.store.bundles_from(peer).collect());
            let mut work = 0;
            while work < AGEING_SLICE {
                let Some(bundle) = bundles.pop() else { break };
                work += rib.revise(bundle, revision, &mut context).max(1);
            }
            rib.end_slice(&mut context); context.outbox.journal.end(); *ageing = (!bundles.is_empty()).then_some(bundles);
        });
        ageing.is_none() && !*has_moved
    }

    fn report(&mut self, peer: PeerId, kind: EventKind) {
        let session = self.sources[peer.index()].as_ref().map_or(SessionId::default(), |source| source.session);
        self.outbox.events.push(Event { peer, session, kind });
    }
}
