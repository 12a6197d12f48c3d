//! One family in one shard: applies what sources say to the store, and has the fan-out tell of it.

use smallvec::SmallVec;

use super::arena::{BundleId, RouteId, TableId};
use super::batch::Expected;
use super::bundle::{Class, Traits};
use super::fanout::{Context, Fanout};
use super::intake::Intake;
use super::rank::{self, Rank};
use super::receiver::Receivers;
use super::route::{FIRST_PATH_ID, Path};
use super::sending::Item;
use super::store::{Offer, Store};
use super::{Job, Outbox, Pace, Recipient, Record, Source};
use crate::filter::PeerId;
use crate::session::StaleAction;
use crate::wire::attribute::{code, community};
use crate::wire::{Destination, Family, NlriBlock, RouteKey, StoredAttributes, UpdateWriter};

pub struct FamilyRib<K: RouteKey> {
    pub store: Store<K>,
    pub receivers: Receivers,
    fanout: Fanout,
    /// Room for what goes to one peer alone.
    pub items: Vec<Item<K>>,
    pub writer: UpdateWriter,
    last_duel: Option<Duel>,
}

/// The decision between two paths. It holds for the next routes too, which mostly have the same two.
struct Duel {
    /// Each path's bundle, group and received id, whether the route is a MAC, and [`Store::groups_made`].
    terms: ([(BundleId, u8, u32); 2], bool, u64),
    second_wins: bool,
}

impl<K: RouteKey> Default for FamilyRib<K> {
    fn default() -> Self {
        let (store, receivers, fanout, items, writer) = Default::default();
        Self { store, receivers, fanout, items, writer, last_duel: None }
    }
}

/// Whose input is being applied, and where its effects go.
pub struct Change<'a> {
    pub intake: Intake<'a>,
    /// By peer.
    pub sources: &'a [Option<Source>],
    pub outbox: &'a mut Outbox,
}

/// The peers that it sends to.
impl<K: RouteKey> FamilyRib<K> {
    pub fn attach(&mut self, recipient: Recipient) {
        self.detach(recipient.peer);
        let lane = self.fanout.join(&recipient);
        self.receivers.attach(recipient, lane);
    }

    pub fn detach(&mut self, peer: PeerId) {
        let store = &mut self.store;
        let lane = self.receivers.detach(peer, |route| _ = store.reap_route(route).inspect(|id| store.reap_table(*id)));
        lane.inspect(|lane| self.fanout.leave(*lane));
    }

    pub fn queue(&mut self, peer: PeerId, job: Job) {
        let Some(receiver) = self.receivers.get_mut(peer) else { return };
        // A sync reads the newest filter when it starts, so one serves for all that arrive before then.
        if job == Job::Barrier || receiver.jobs.back() != Some(&job) {
            receiver.jobs.push_back(job);
        }
        self.receivers.wake(peer);
    }

    pub fn set_pace(&mut self, peer: PeerId, pace: Pace) {
        self.receivers.get_mut(peer).into_iter().for_each(|receiver| receiver.pace = pace);
        self.receivers.wake(peer);
    }
}

/// The routes that it is sent. [`Self::end_slice`] follows these before anything else is called.
impl<K: RouteKey> FamilyRib<K> {
    #[inline]
    pub fn apply(&mut self, record: Record<'_>, expected: Expected, change: &mut Change<'_>) {
        let Some(attributes) = record.attributes else {
            let Some(table) = self.store.table(record.rd) else { return };
            self.store.warm(table, record.nlri);
            record.nlri.for_each(|nlri| self.withdraw(table, &K::read(nlri.bytes).0, nlri.path_id, change));
            return self.store.reap_table(table);
        };
        let table = self.store.open_table(record.rd, expected.routes);
        self.store.warm(table, record.nlri);
        let class = Class::of(K::FAMILY, change.intake.peer, change.intake.source.role, record.rd, attributes);
        let mut offer = Offer::new(class, attributes, table, expected);
        for nlri in record.nlri {
            let (key, label) = K::read(nlri.bytes);
            self.announce(key, label, nlri.path_id, &mut offer, change);
        }
        self.store.reap_table(table);
    }

    pub fn end_slice(&mut self, outbox: &mut Outbox) {
        self.fanout.close(&mut self.receivers, outbox);
        self.last_duel = None;
    }

    /// Applies a step of graceful restart or enhanced refresh to one bundle of the source, and gives its size.
    pub fn age(&mut self, id: BundleId, action: StaleAction, change: &mut Change<'_>) -> usize {
        let (table, members) = (self.store.bundles[id].table, self.store.bundles[id].members.len());
        // From the end, so that a path which leaves moves none that has yet to be seen.
        for slot in (0..members).rev() {
            let Some((route, rank, path)) = self.store.member(id, slot) else { continue };
            match action {
                StaleAction::MarkStale => self.store.alter_place(route, id, slot as u8, |place| place.stale = true),
                StaleAction::Sweep | StaleAction::KeepLongLived if !path.place.stale => {}
                StaleAction::KeepLongLived
                    if self.store.attributes(&path).communities().all(|c| c != community::NO_LLGR) =>
                {
                    self.tag_long_lived(route, rank, path, change);
                }
                StaleAction::KeepLongLived | StaleAction::Sweep | StaleAction::Purge => {
                    if action == StaleAction::Sweep {
                        self.note_swept(route, &path, change);
                    }
                    self.remove(route, table, rank, change)
                }
            }
        }
        self.store.reap_table(table);
        members
    }

    fn note_swept(&self, route: RouteId, path: &Path<K>, change: &mut Change<'_>) {
        let Some((session, batch)) = &mut change.outbox.swept else { return };
        let (rd, mut nlri) = (self.store.class(path).rd, path.received_id.to_be_bytes().to_vec());
        self.store.routes[route].key.write_withdrawal(rd, Some(&path.label), &mut nlri);
        batch.push(Record { rd, nlri: NlriBlock::trusted(K::FAMILY, true, &nlri), attributes: None }, false);
        *session = change.intake.source.session;
    }

    /// The rank in its route of the source's path with this id.
    #[inline]
    fn rank_of(&self, paths: &[Path<K>], source: PeerId, received_id: u32) -> Option<usize> {
        paths.iter().position(|path| path.received_id == received_id && self.store.class(path).source == source)
    }

    #[inline]
    fn announce(&mut self, key: K, label: K::Label, received_id: u32, offer: &mut Offer<'_>, change: &mut Change<'_>) {
        let (table, source) = (offer.table, change.intake.peer);
        let Some(route) = self.store.route(table, &key) else {
            if change.intake.admit(&self.store, table, 0, change.outbox) {
                let route = self.store.add_route(table, key, label.clone());
                let path = Path { label, place: self.store.attach(route, offer), received_id, id: FIRST_PATH_ID };
                self.switch(route, table, &[], &[path], change.outbox);
            }
            return;
        };
        let paths = self.store.paths(route);
        let rank = self.rank_of(&paths, source, received_id);
        let id = match rank.map(|rank| &paths[rank]) {
            Some(same) if same.label == label && self.store.attributes(same) == offer.attributes => {
                let (bundle, slot) = (same.place.bundle, same.place.slot);
                drop(paths);
                return self.store.alter_place(route, bundle, slot, |place| place.stale = false);
            }
            Some(replaced) => replaced.id,
            None => {
                let siblings = paths.iter().filter(|path| self.store.class(path).source == source).count();
                if !change.intake.admit(&self.store, table, siblings, change.outbox) {
                    return;
                }
                lowest_free_id(&paths)
            }
        };
        drop(paths);
        let path = Path { label, place: self.store.attach(route, offer), received_id, id };
        self.exchange(route, table, rank, Some(path), change);
    }

    #[inline]
    fn withdraw(&mut self, table: TableId, key: &K, received_id: u32, change: &mut Change<'_>) {
        let Some(route) = self.store.route(table, key) else { return };
        let rank = self.rank_of(&self.store.paths(route), change.intake.peer, received_id);
        rank.inspect(|rank| self.remove(route, table, *rank, change));
    }

    #[inline]
    fn remove(&mut self, route: RouteId, table: TableId, rank: usize, change: &mut Change<'_>) {
        change.intake.release(K::FAMILY);
        self.exchange(route, table, Some(rank), None, change);
        if !self.receivers.pins.holds(route) {
            self.store.reap_route(route);
        }
    }

    fn tag_long_lived(&mut self, route: RouteId, rank: usize, mut path: Path<K>, change: &mut Change<'_>) {
        let (class, table) = (self.store.class(&path), self.store.table_of(route));
        if class.traits.has(Traits::LONG_LIVED_STALE) {
            return;
        }
        let tagged =
            self.store.attributes(&path).with_communities(code::COMMUNITIES, &community::LLGR_STALE.to_be_bytes());
        let attributes = StoredAttributes::new(&tagged);
        let class = Class::of(K::FAMILY, class.source, class.role, class.rd, attributes);
        path.place = self.store.attach(route, &mut Offer::new(class, attributes, table, Expected::default()));
        path.place.stale = true;
        self.exchange(route, table, Some(rank), Some(path), change);
    }

    /// Takes the path of one rank out of a route, puts an attached one in, or both.
    #[inline]
    fn exchange(
        &mut self,
        route: RouteId,
        table: TableId,
        out: Option<usize>,
        added: Option<Path<K>>,
        change: &mut Change<'_>,
    ) {
        let paths = self.store.paths(route);
        if let [only] = &*paths {
            let old = [only.clone()];
            drop(paths);
            match (out, added) {
                (None, Some(added)) => {
                    let mut new = [old[0].clone(), added];
                    self.order_two(route, &mut new, change.sources);
                    self.switch(route, table, &old, &new, change.outbox);
                }
                (_, added) => self.switch(route, table, &old, added.as_slice(), change.outbox),
            }
            out.inspect(|_| self.store.detach(old[0].place));
            return;
        }
        let old: SmallVec<[_; 4]> = paths.iter().cloned().collect();
        drop(paths);
        let mut new = old.clone();
        out.map(|rank| new.remove(rank));
        new.extend(added);
        match &mut new[..] {
            [] | [_] => {}
            two @ [_, _] => self.order_two(route, two, change.sources),
            many => self.order(route, many, change.sources),
        }
        self.switch(route, table, &old, &new, change.outbox);
        out.inspect(|rank| self.store.detach(old[*rank].place));
    }

    #[inline]
    fn switch(&mut self, route: RouteId, table: TableId, old: &[Path<K>], new: &[Path<K>], outbox: &mut Outbox) {
        self.store.set_paths(route, table, new);
        let Self { store, receivers, writer, .. } = self;
        self.fanout.tell(route, old, new, &mut Context { store, receivers, writer, outbox });
    }

    /// Puts the best path first.
    fn order(&self, route: RouteId, paths: &mut [Path<K>], sources: &[Option<Source>]) {
        let mut ranked: SmallVec<[_; 4]> =
            paths.iter().map(|path| (self.rank(route, path, sources), path.clone())).collect();
        rank::sort(&mut ranked);
        paths.iter_mut().zip(ranked).for_each(|(place, (_, path))| *place = path);
    }

    #[inline]
    fn order_two(&mut self, route: RouteId, paths: &mut [Path<K>], sources: &[Option<Source>]) {
        let sides = [&paths[0], &paths[1]].map(|path| (path.place.bundle, path.place.group, path.received_id));
        let terms = (sides, self.is_mac(route), self.store.groups_made);
        match self.last_duel.as_ref().filter(|duel| duel.terms == terms) {
            Some(duel) => paths.swap(0, duel.second_wins.into()),
            None => {
                let second = paths[1].id;
                self.order(route, paths, sources);
                self.last_duel = Some(Duel { terms, second_wins: paths[0].id == second });
            }
        }
    }

    #[inline]
    fn is_mac(&self, route: RouteId) -> bool {
        K::FAMILY == Family::Evpn && matches!(self.store.routes[route].key.destination(), Destination::Mac(_))
    }

    #[inline]
    pub fn rank(&self, route: RouteId, path: &Path<K>, sources: &[Option<Source>]) -> Rank {
        let class = self.store.class(path);
        let source = sources[class.source.index()].as_ref().expect("a source is known before its paths");
        Rank::of(class, self.store.attributes(path), source, path.received_id, self.is_mac(route))
    }
}

#[inline]
fn lowest_free_id<K: RouteKey>(paths: &[Path<K>]) -> u32 {
    if let [only] = paths {
        return FIRST_PATH_ID + u32::from(only.id == FIRST_PATH_ID);
    }
    let mut ids: SmallVec<[_; 8]> = paths.iter().map(|path| path.id).collect();
    ids.sort_unstable();
    FIRST_PATH_ID + ids.iter().zip(FIRST_PATH_ID..).take_while(|(id, expected)| *id == expected).count() as u32
}
