//! Encodes what one peer alone is owed.

use super::Outbox;
use super::arena::BundleId;
use super::backlog::{Debt, Owed};
use super::receiver::Receiver;
use super::route::Path;
use super::store::Store;
use super::verdict::Imports;
use crate::wire::{RouteKey, UpdateWriter};

/// What is owed, with the path that it concerns; a withdrawal's may be gone.
pub struct Item<K: RouteKey> {
    pub owed: Owed,
    pub path: Option<Path<K>>,
}

impl<K: RouteKey> Item<K> {
    /// Finds the path for an entry of a backlog.
    #[inline]
    pub fn of(owed: Owed, store: &Store<K>) -> Self {
        let paths = store.paths(owed.route);
        let path = if owed.path_id == 0 { paths.first() } else { paths.iter().find(|path| path.id == owed.path_id) };
        Self { owed, path: path.cloned() }
    }

    /// Announcements with equal keys share a message. Withdrawals come last.
    #[inline]
    fn packing_key(&self) -> (BundleId, u8) {
        let announced = self.path.as_ref().filter(|_| self.owed.debt != Debt::Withdraw);
        announced.map_or((BundleId(u32::MAX), 0), |path| (path.place.bundle, path.place.group))
    }
}

/// The verdicts on the items are known: each announcement is wanted, and fits.
pub fn send<K: RouteKey>(
    receiver: &mut Receiver,
    items: &mut [Item<K>],
    store: &Store<K>,
    writer: &mut UpdateWriter,
    outbox: &mut Outbox,
) {
    if !items.is_sorted_by_key(Item::packing_key) {
        items.sort_by_key(Item::packing_key);
    }
    let (recipient, mut sent) = (&receiver.recipient, receiver.sent);
    let path_id = |item: &Item<K>| recipient.profile.add_path.then_some(item.owed.path_id);
    let (announced, withdrawn) = items.split_at(items.partition_point(|item| item.packing_key().0.0 != u32::MAX));
    writer.set_max_message(recipient.profile.max_message);
    for group in announced.chunk_by(|first, second| first.packing_key() == second.packing_key()) {
        let (bundle, index) = group[0].packing_key();
        let (class, stored) = (&store.bundles[bundle].class, store.bundles[bundle].attributes(index));
        let (may_be_pulled, mut written) = (receiver.pulls.concern(class), None);
        for (item, path) in group.iter().filter_map(|item| Some((item, item.path.as_ref()?))) {
            let key = &store.routes[item.owed.route].key;
            if may_be_pulled || written.is_none() {
                let imports = if may_be_pulled { receiver.imports(class, key.destination()) } else { Imports::new() };
                if written.as_ref() != Some(&imports) {
                    recipient.begin::<K>(writer, stored, written.insert(imports));
                }
            }
            _ = writer.push(path_id(item), |out| key.write(class.rd, &path.label, out));
            sent += usize::from(item.owed.debt == Debt::Announce);
        }
    }
    writer.withdraw(K::FAMILY);
    for item in withdrawn {
        let (route, label) = (item.owed.route, item.path.as_ref().map(|path| &path.label));
        let rd = store.tables[store.table_of(route)].rd;
        _ = writer.push(path_id(item), |out| store.routes[route].key.write_withdrawal(rd, label, out));
    }
    outbox.post(writer.finish(), &[recipient.peer]);
    writer.clear();
    receiver.sent = sent - withdrawn.len();
}

/// As [`send`], for one item whose Import RTs are known.
pub fn send_one<K: RouteKey>(
    receiver: &mut Receiver,
    item: &Item<K>,
    imports: &Imports,
    store: &Store<K>,
    writer: &mut UpdateWriter,
    outbox: &mut Outbox,
) {
    let Some(path) = item.path.as_ref().filter(|_| item.owed.debt != Debt::Withdraw) else {
        return send(receiver, &mut [Item { owed: item.owed, path: item.path.clone() }], store, writer, outbox);
    };
    let (recipient, key) = (&receiver.recipient, &store.routes[item.owed.route].key);
    writer.set_max_message(recipient.profile.max_message);
    recipient.begin::<K>(writer, store.attributes(path), imports);
    _ = writer.push(recipient.profile.add_path.then_some(item.owed.path_id), |out| {
        key.write(store.class(path).rd, &path.label, out)
    });
    outbox.post(writer.finish(), &[recipient.peer]);
    writer.clear();
    receiver.sent += usize::from(item.owed.debt == Debt::Announce);
}
