//! One family in one shard: applies what sources say to the store, and tells the export of each change.

use super::batch::Expected;
use super::export::Export;
use super::import::Importer;
use super::intake::Intake;
use super::store::{BundleId, NewClass, Offer, Path, Place, RouteId, SetBuffer, Status, Store, Traits};
use super::{Outbox, Record, Source};
use crate::filter::RtSet;
use crate::history::Cause;
use crate::policy::Chain;
use crate::session::StaleAction;
use crate::wire::attribute::{code, community};
use crate::wire::nlri::LONGEST_USUAL_NLRI;
use crate::wire::{Encoding, Family, NlriBlock, RouteKey, StoredAttributes};

pub struct FamilyRib<K: RouteKey> {
    pub store: Store<K>,
    pub export: Export,
    /// The part of the store's usage that is in the sources' accounts.
    charged: usize,
    /// For attributes that an import policy rewrites.
    buffer: Vec<u8>,
}

/// What is done to each path of a source.
#[derive(Clone, Copy)]
pub enum Revision<'a> {
    /// A step of graceful restart or enhanced refresh.
    Age(StaleAction),
    /// It may have only these RTs.
    Restrict(&'a RtSet),
    /// It must have come with one of these.
    Confine(&'a RtSet),
}

impl Revision<'_> {
    pub fn cause(self) -> Cause {
        match self {
            Self::Age(StaleAction::Sweep) => Cause::NotRepeated,
            Self::Age(_) => Cause::SessionEnd,
            Self::Restrict(_) | Self::Confine(_) => Cause::Reload,
        }
    }
}

/// Whose input is being applied, and where its effects go.
pub struct Context<'a> {
    pub intake: Intake<'a>,
    pub import: Option<&'a Chain>,
    /// By peer.
    pub sources: &'a [Option<Source>],
    pub outbox: &'a mut Outbox,
}

/// [`Self::end_slice`] follows the input of each source, before anything else is called.
impl<K: RouteKey> FamilyRib<K> {
    pub fn new(family: Family, cache: usize) -> Self {
        Self { store: Store::new(family), export: Export::new(cache), charged: 0, buffer: Vec::new() }
    }

    /// The records have one RD. The index lines of each are fetched while the one before it is applied.
    #[inline]
    pub fn apply<'a>(
        &mut self,
        records: impl Iterator<Item = Record<'a>>,
        mut expected: Expected,
        context: &mut Context<'_>,
    ) {
        let mut records = records.peekable();
        if let Some(first) = records.peek() {
            context.intake.enter((first.nlri.family, first.rd));
            self.store.set_address(context.intake.peer, context.intake.source.address.ip);
            self.store.warm(first.rd, first.nlri);
        }
        while let Some(record) = records.next() {
            if let Some(next) = records.peek() {
                self.store.warm(next.rd, next.nlri);
            }
            self.apply_record(record, std::mem::take(&mut expected), context);
        }
    }

    #[inline]
    fn apply_record(&mut self, record: Record<'_>, expected: Expected, context: &mut Context<'_>) {
        let Some(attributes) = record.attributes else { return self.withdraw_all(record, context) };
        let (family, intake) = (record.nlri.family, &context.intake);
        let mut class = NewClass::of(family, intake.peer, intake.source.role, record.rd, attributes);
        let may_be_long = matches!(family.encoding(), Encoding::Opaque(_));
        let is_long = may_be_long && { record.nlri }.any(|nlri| nlri.bytes.len() > LONGEST_USUAL_NLRI);
        class.traits.set(Traits::LARGE, is_long);
        if context.import.is_some() {
            self.import(record.nlri, Importer::new(context.import, class, attributes, &self.store), expected, context);
        } else {
            let mut offer = self.store.offer(class, attributes.bytes(), expected);
            let mut rest = record.nlri;
            while let Some(nlri) = rest.next() {
                let (key, label) = K::read(family, nlri.bytes);
                let of_new_route = self.announce(key, label, nlri.path_id, &mut offer, context);
                if let Some(place) = of_new_route {
                    self.announce_beside(place, &mut rest, &offer, context);
                }
            }
        }
        self.charge(&mut context.intake);
    }

    /// Announces routes in runs that the import policy decides alike.
    #[inline(never)]
    fn import(&mut self, routes: NlriBlock<'_>, importer: Importer<'_>, expected: Expected, context: &mut Context<'_>) {
        let (mut buffer, mut expected) = (std::mem::take(&mut self.buffer), expected);
        let mut rest = routes;
        let mut next = rest.next();
        while let Some(first) = next.take() {
            let (key, label) = K::read(routes.family, first.bytes);
            let decision = importer.decide(&key, &label);
            let (class, attributes) = importer.outcome(&decision, &mut buffer);
            let mut offer = self.store.offer(class, attributes, std::mem::take(&mut expected));
            self.announce(key, label, first.path_id, &mut offer, context);
            for nlri in rest.by_ref() {
                let (key, label) = K::read(routes.family, nlri.bytes);
                if !importer.decides_alike(&decision, &key, &label) {
                    next = Some(nlri);
                    break;
                }
                self.announce(key, label, nlri.path_id, &mut offer, context);
            }
        }
        self.buffer = buffer;
    }

    pub fn end_slice(&mut self, context: &mut Context<'_>) {
        self.charge(&mut context.intake);
        self.export.flush(&mut self.store, context.outbox);
    }

    /// Revises the paths in one bundle of the source, and gives their number.
    pub fn revise(&mut self, id: BundleId, revision: Revision<'_>, context: &mut Context<'_>) -> usize {
        // A bundle with only withdrawn paths may have gone since it was listed, and its id to another source.
        let Some(bundle) = self.store.bundle(id).filter(|it| it.class.source == context.intake.peer) else { return 0 };
        context.intake.enter((self.store.family(), bundle.class.rd));
        let members: Vec<_> = bundle.slots().iter().map(|slot| (bundle.route(slot), slot)).collect();
        for &(route, slot) in &members {
            let (rank, path) = self.store.path_at(route, (id, slot));
            match revision {
                Revision::Age(action) => self.age(route, rank, path, action, context),
                Revision::Restrict(targets) | Revision::Confine(targets) if self.is_outside(&path, targets) => {
                    self.note_swept(route, &path, context);
                    self.withdraw(route, rank, &path, context);
                }
                Revision::Restrict(targets) => self.restrict(route, rank, path, targets, context),
                Revision::Confine(_) => {}
            }
        }
        members.len()
    }

    fn age(&mut self, route: RouteId, rank: usize, path: Path<K>, action: StaleAction, context: &mut Context<'_>) {
        let may_stay = || {
            self.store
                .attributes(path.place, &mut SetBuffer::default())
                .communities()
                .all(|it| it != community::NO_LLGR)
        };
        let Context { sources, outbox, .. } = context;
        match action {
            StaleAction::MarkStale if path.place.is_stale() => {}
            StaleAction::MarkStale => self.set_status(route, rank, Status::Stale, sources, outbox),
            StaleAction::MarkLost => self.set_status(route, rank, Status::Lost, sources, outbox),
            StaleAction::Sweep | StaleAction::KeepLongLived if !path.place.is_stale() => {}
            StaleAction::KeepLongLived if may_stay() => self.tag_long_lived(route, rank, path, context),
            StaleAction::KeepLongLived | StaleAction::Sweep | StaleAction::Purge => {
                if action == StaleAction::Sweep {
                    self.note_swept(route, &path, context);
                }
                self.withdraw(route, rank, &path, context);
            }
        }
    }

    fn is_outside(&self, path: &Path<K>, targets: &RtSet) -> bool {
        let is_inside =
            self.store.received(path.place, &mut SetBuffer::default()).targets().any(|target| targets.contains(target));
        !is_inside && !self.store.class(path).traits.has(Traits::ROUTE_FILTER)
    }

    fn restrict(&mut self, route: RouteId, rank: usize, path: Path<K>, targets: &RtSet, context: &mut Context<'_>) {
        let (class, status) = (self.store.class(&path), path.place.status);
        if class.traits.has(Traits::ROUTE_FILTER) {
            return;
        }
        let room = &mut SetBuffer::default();
        if let Some(rest) = self.store.received(path.place, room).without_targets(|it| targets.contains(it)) {
            self.rewrite(route, rank, path, (&rest, status), context);
        }
    }

    #[inline]
    fn charge(&mut self, intake: &mut Intake<'_>) {
        intake.charge(self.take_charge());
    }

    /// How the store's usage has changed since the last call.
    #[inline]
    pub(super) fn take_charge(&mut self) -> i64 {
        let (before, usage) = (self.charged, self.store.usage());
        self.charged = usage;
        usage as i64 - before as i64
    }

    fn note_swept(&self, route: RouteId, path: &Path<K>, context: &mut Context<'_>) {
        let Some((session, batch)) = &mut context.outbox.swept else { return };
        let (rd, mut nlri) = (self.store.class(path).rd, path.received_id.to_be_bytes().to_vec());
        let family = self.store.family();
        self.store.key(route).write_withdrawal(family, rd, Some(&path.label), &mut nlri);
        batch.push(Record { rd, nlri: NlriBlock::trusted(family, true, &nlri), attributes: None }, false);
        *session = context.intake.source.session;
    }

    /// Gives the path's place, if its route is new.
    #[inline(always)]
    fn announce(
        &mut self,
        key: K,
        label: K::Label,
        received_id: u32,
        offer: &mut Offer<'_>,
        context: &mut Context<'_>,
    ) -> Option<Place> {
        let store = &mut self.store;
        if let Some(table) = offer.table()
            && let Some(route) = store.route(table, &key)
        {
            self.announce_in(route, (&key, label, received_id), offer, context);
            return None;
        }
        let is_admitted = context.intake.admit(store, 0, context.outbox);
        if !is_admitted {
            return None;
        }
        context.intake.charge(key.heap_octets(&label) as i64);
        let change = store.add_route(key, label, received_id, offer);
        store.set_since(change.new, context.outbox.journal.seconds());
        context.outbox.journal.added(&change, store);
        self.export.note(&change, store, context.outbox);
        Some(change.new)
    }

    /// Takes the new routes that follow one off the front of `routes`, unless something has to look at each.
    #[inline]
    fn announce_beside(
        &mut self,
        first: Place,
        routes: &mut NlriBlock<'_>,
        offer: &Offer<'_>,
        context: &mut Context<'_>,
    ) {
        if routes.bytes().is_empty() || !context.intake.is_far_from_limits() || self.export.follows_single_routes() {
            return;
        }
        let added = self.store.add_routes_beside(first, routes, offer);
        context.intake.admit_many(added.count);
        self.store.set_since_of_all(&added, context.outbox.journal.seconds());
        context.outbox.journal.added_all(&added, &self.store);
        self.export.note_added(added.bundle, added.slots, &self.store);
    }

    /// A path of a route that exists.
    #[inline]
    fn announce_in(
        &mut self,
        route: RouteId,
        (key, label, received_id): (&K, K::Label, u32),
        offer: &mut Offer<'_>,
        context: &mut Context<'_>,
    ) {
        let (store, heap_octets) = (&mut self.store, key.heap_octets(&label) as i64);
        let replaced = match store.path_from(route, context.intake.peer, received_id) {
            Ok((rank, same)) if same.label == label && store.has_offer(same.place, offer) => {
                if same.place.is_stale() {
                    self.set_status(route, rank, Status::Fresh, context.sources, context.outbox);
                }
                return;
            }
            Ok((rank, old)) if context.intake.admit_replacement(context.outbox) => {
                context.intake.charge(-(key.heap_octets(&old.label) as i64));
                context.outbox.journal.changing(&old, store);
                Some((rank, old))
            }
            // What the source has replaced must not stay.
            Ok((rank, path)) => return self.withdraw(route, rank, &path, context),
            Err(siblings) if context.intake.admit(store, siblings, context.outbox) => None,
            Err(_) => return,
        };
        context.intake.charge(heap_octets);
        self.export.prepare(route, store);
        let (rank, journal) = (replaced.as_ref().map(|(rank, _)| *rank), &mut context.outbox.journal);
        let change = store.set_path(route, rank, (label, received_id), offer, context.sources);
        store.set_since(change.new, journal.seconds());
        match &replaced {
            Some((_, old)) => journal.changed(old, &change, store),
            None => journal.added(&change, store),
        }
        self.export.note(&change, store, context.outbox);
    }

    #[inline]
    fn withdraw_all(&mut self, record: Record<'_>, context: &mut Context<'_>) {
        let Some(table) = self.store.table_of(record.rd) else { return };
        for nlri in record.nlri {
            let Some(route) = self.store.route(table, &K::read(record.nlri.family, nlri.bytes).0) else { continue };
            if let Ok((rank, path)) = self.store.path_from(route, context.intake.peer, nlri.path_id) {
                self.withdraw(route, rank, &path, context);
            }
        }
        self.charge(&mut context.intake);
    }

    #[inline]
    fn withdraw(&mut self, route: RouteId, rank: usize, path: &Path<K>, context: &mut Context<'_>) {
        context.intake.release();
        context.intake.charge(-(self.store.key(route).heap_octets(&path.label) as i64));
        self.export.prepare(route, &self.store);
        context.outbox.journal.changing(path, &self.store);
        let change = self.store.withdraw(route, rank, context.sources);
        context.outbox.journal.changed(path, &change, &self.store);
        self.export.note(&change, &self.store, context.outbox);
    }

    fn set_status(
        &mut self,
        route: RouteId,
        rank: usize,
        status: Status,
        sources: &[Option<Source>],
        outbox: &mut Outbox,
    ) {
        self.export.prepare(route, &self.store);
        let change = self.store.set_status(route, rank, status, sources);
        if let Some(change) = &change {
            outbox.journal.ranked(change, &self.store);
        }
        self.export.note_order(change.as_ref(), &self.store, outbox);
    }

    fn tag_long_lived(&mut self, route: RouteId, rank: usize, path: Path<K>, context: &mut Context<'_>) {
        let room = &mut SetBuffer::default();
        let received = self.store.received(path.place, room);
        if received.communities().all(|it| it != community::LLGR_STALE) {
            let tagged = received.with_communities(code::COMMUNITIES, &community::LLGR_STALE.to_be_bytes());
            self.rewrite(route, rank, path, (&tagged, Status::Stale), context);
        }
    }

    /// Has a path come with other attributes, and gives it a status.
    fn rewrite(
        &mut self,
        route: RouteId,
        rank: usize,
        path: Path<K>,
        (received, status): (&[u8], Status),
        context: &mut Context<'_>,
    ) {
        let (store, received, mut buffer) = (&self.store, StoredAttributes::new(received), Vec::new());
        let importer = Importer::again(context.import, store.class(&path), received, store);
        let (class, attributes) = importer.outcome(&importer.decide(store.key(route), &path.label), &mut buffer);
        let mut offer = store.offer(class, attributes, Expected::default());
        self.replace((route, rank, path), (&mut offer, status), context.sources, context.outbox);
    }

    /// Gives a path the attributes of an offer, and a status. It keeps its age.
    pub(super) fn replace(
        &mut self,
        (route, rank, path): (RouteId, usize, Path<K>),
        (offer, status): (&mut Offer<'_>, Status),
        sources: &[Option<Source>],
        outbox: &mut Outbox,
    ) {
        self.export.prepare(route, &self.store);
        outbox.journal.changing(&path, &self.store);
        let since = self.store.since(path.place);
        let change = self.store.set_path(route, Some(rank), (path.label.clone(), path.received_id), offer, sources);
        self.store.set_since(change.new, since);
        outbox.journal.changed(&path, &change, &self.store);
        self.export.note(&change, &self.store, outbox);
        if status != Status::Fresh {
            let (rank, _) = self.store.path_at(route, change.new.address());
            self.set_status(route, rank, status, sources, outbox);
        }
    }
}
