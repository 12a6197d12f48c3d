//! One family in one shard: applies what sources say to the store, and tells the export of each change.

use super::batch::Expected;
use super::export::Export;
use super::intake::Intake;
use super::store::{BundleId, NewClass, Offer, Path, RouteId, Status, Store, Traits};
use super::{Outbox, Record, Source};
use crate::filter::RtSet;
use crate::session::StaleAction;
use crate::wire::attribute::{code, community};
use crate::wire::nlri::LONGEST_USUAL_NLRI;
use crate::wire::{Encoding, Family, NlriBlock, RouteKey, StoredAttributes};

pub struct FamilyRib<K: RouteKey> {
    pub store: Store<K>,
    pub export: Export,
    /// The part of the store's usage that is in the sources' accounts.
    charged: usize,
}

/// What is done to each path of a source.
#[derive(Clone, Copy)]
pub enum Revision<'a> {
    /// A step of graceful restart or enhanced refresh.
    Age(StaleAction),
    /// It may have only these RTs.
    Restrict(&'a RtSet),
}

/// Whose input is being applied, and where its effects go.
pub struct Context<'a> {
    pub intake: Intake<'a>,
    /// By peer.
    pub sources: &'a [Option<Source>],
    pub outbox: &'a mut Outbox,
}

/// [`Self::end_slice`] follows the input of each source, before anything else is called.
impl<K: RouteKey> FamilyRib<K> {
    pub fn new(family: Family, cache: usize) -> Self {
        Self { store: Store::new(family), export: Export::new(cache), charged: 0 }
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
        let mut offer = self.store.offer(class, attributes, expected);
        for nlri in record.nlri {
            let (key, label) = K::read(family, nlri.bytes);
            self.announce(key, label, nlri.path_id, &mut offer, context);
        }
        self.charge(&mut context.intake);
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
                Revision::Restrict(targets) => self.restrict(route, rank, path, targets, context),
            }
        }
        members.len()
    }

    fn age(&mut self, route: RouteId, rank: usize, path: Path<K>, action: StaleAction, context: &mut Context<'_>) {
        let may_stay = || self.store.attributes(path.place).communities().all(|it| it != community::NO_LLGR);
        match action {
            StaleAction::MarkStale if path.place.is_stale() => {}
            StaleAction::MarkStale => self.set_status(route, rank, Status::Stale, context),
            StaleAction::MarkLost => self.set_status(route, rank, Status::Lost, context),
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

    fn restrict(&mut self, route: RouteId, rank: usize, path: Path<K>, targets: &RtSet, context: &mut Context<'_>) {
        let (class, status) = (self.store.class(&path), path.place.status);
        if class.traits.has(Traits::ROUTE_FILTER) {
            return;
        }
        if !class.targets.iter().any(|target| targets.contains(*target)) {
            self.note_swept(route, &path, context);
            self.withdraw(route, rank, &path, context);
        } else if let Some(rest) = self.store.attributes(path.place).without_targets(|it| targets.contains(it)) {
            self.rewrite(route, rank, path, (&rest, status), context);
        }
    }

    #[inline]
    fn charge(&mut self, intake: &mut Intake<'_>) {
        let usage = self.store.usage();
        intake.charge(usage as i64 - self.charged as i64);
        self.charged = usage;
    }

    fn note_swept(&self, route: RouteId, path: &Path<K>, context: &mut Context<'_>) {
        let Some((session, batch)) = &mut context.outbox.swept else { return };
        let (rd, mut nlri) = (self.store.class(path).rd, path.received_id.to_be_bytes().to_vec());
        let family = self.store.family();
        self.store.key(route).write_withdrawal(family, rd, Some(&path.label), &mut nlri);
        batch.push(Record { rd, nlri: NlriBlock::trusted(family, true, &nlri), attributes: None }, false);
        *session = context.intake.source.session;
    }

    #[inline]
    fn announce(
        &mut self,
        key: K,
        label: K::Label,
        received_id: u32,
        offer: &mut Offer<'_>,
        context: &mut Context<'_>,
    ) {
        let (store, heap_octets) = (&mut self.store, key.heap_octets(&label) as i64);
        let Some(route) = offer.table().and_then(|table| store.route(table, &key)) else {
            if context.intake.admit(store, 0, context.outbox) {
                context.intake.charge(heap_octets);
                let change = store.add_route(key, label, received_id, offer);
                self.export.note(&change, store, context.outbox);
            }
            return;
        };
        let replaced = match store.path_from(route, context.intake.peer, received_id) {
            Ok((rank, same)) if same.label == label && store.attributes(same.place) == offer.attributes() => {
                if same.place.is_stale() {
                    self.set_status(route, rank, Status::Fresh, context);
                }
                return;
            }
            Ok((rank, old)) if context.intake.admit_replacement(context.outbox) => {
                context.intake.charge(-(key.heap_octets(&old.label) as i64));
                Some(rank)
            }
            // What the source has replaced must not stay.
            Ok((rank, path)) => return self.withdraw(route, rank, &path, context),
            Err(siblings) if context.intake.admit(store, siblings, context.outbox) => None,
            Err(_) => return,
        };
        context.intake.charge(heap_octets);
        self.export.prepare(route, store);
        let change = store.set_path(route, replaced, (label, received_id), offer, context.sources);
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
        let change = self.store.withdraw(route, rank, context.sources);
        self.export.note(&change, &self.store, context.outbox);
    }

    fn set_status(&mut self, route: RouteId, rank: usize, status: Status, context: &mut Context<'_>) {
        self.export.prepare(route, &self.store);
        let change = self.store.set_status(route, rank, status, context.sources);
        self.export.note_order(change.as_ref(), &self.store, context.outbox);
    }

    fn tag_long_lived(&mut self, route: RouteId, rank: usize, path: Path<K>, context: &mut Context<'_>) {
        if !self.store.class(&path).traits.has(Traits::LONG_LIVED_STALE) {
            let mark = community::LLGR_STALE.to_be_bytes();
            let tagged = self.store.attributes(path.place).with_communities(code::COMMUNITIES, &mark);
            self.rewrite(route, rank, path, (&tagged, Status::Stale), context);
        }
    }

    /// Gives a path other attributes, and a status.
    fn rewrite(
        &mut self,
        route: RouteId,
        rank: usize,
        path: Path<K>,
        (attributes, status): (&[u8], Status),
        context: &mut Context<'_>,
    ) {
        let (store, attributes) = (&mut self.store, StoredAttributes::new(attributes));
        let old = store.class(&path);
        let mut class = NewClass::of(store.family(), old.source, old.role, old.rd, attributes);
        // That may be for its NLRI.
        class.traits.set(Traits::LARGE, old.traits.has(Traits::LARGE));
        let mut offer = store.offer(class, attributes, Expected::default());
        self.export.prepare(route, store);
        let change = store.set_path(route, Some(rank), (path.label, path.received_id), &mut offer, context.sources);
        self.export.note(&change, store, context.outbox);
        let (rank, _) = store.path_at(route, change.new.address());
        self.set_status(route, rank, status, context);
    }
}
