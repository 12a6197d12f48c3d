//! Whether one peer is sent one path, and why. Every way out of the shard asks here.

use smallvec::SmallVec;

use super::Recipient;
use super::arena::RouteId;
use super::bundle::{Class, Traits};
use super::receiver::Receiver;
use super::route::Path;
use super::store::Store;
use crate::config::Role;
use crate::filter::{Bar, Filter, Selection};
use crate::wire::export::with_pull_marks;
use crate::wire::{Destination, RouteKey, RouteTarget, StoredAttributes, UpdateWriter};

/// The Import RTs that a pulled copy gains, sorted. None means that the route is not pulled.
pub type Imports = SmallVec<[RouteTarget; 2]>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grant {
    /// It is not looked for if a CP-ORF pulls the route.
    pub selection: Option<Selection>,
    pub imports: Imports,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withheld {
    OwnRoute,
    RouteFilter,
    NoAdvertise,
    NoExport,
    BetweenNonClients,
    /// It is marked LLGR_STALE, and the peer lacks the capability.
    LongLivedStale,
    Ipv6NextHop,
    Barred(Bar),
    NotAsked,
    TooBig,
}

pub type Verdict = Result<Grant, Withheld>;

impl Recipient {
    /// The rules of reflection, which hold whatever the peer asks for.
    #[inline]
    pub(super) fn may_have(&self, class: &Class) -> Result<(), Withheld> {
        let has = |wanted| class.traits.has(wanted);
        Err(match (class.role, self.role) {
            _ if class.source == self.peer => Withheld::OwnRoute,
            (Role::NonClient, Role::NonClient) => Withheld::BetweenNonClients,
            _ if class.traits == Traits::default() => return Ok(()),
            _ if has(Traits::ROUTE_FILTER) => Withheld::RouteFilter,
            _ if has(Traits::NO_ADVERTISE) => Withheld::NoAdvertise,
            (_, Role::External) if has(Traits::NO_EXPORT) => Withheld::NoExport,
            _ if has(Traits::LONG_LIVED_STALE) && !self.long_lived => Withheld::LongLivedStale,
            _ if has(Traits::IPV6_NEXT_HOP) && !self.ipv6_next_hop => Withheld::Ipv6NextHop,
            _ => return Ok(()),
        })
    }

    /// The part of a verdict that holds for a whole class, apart from selection.
    #[inline]
    pub(super) fn admits(&self, filter: &Filter, class: &Class) -> Result<(), Withheld> {
        self.may_have(class)?;
        filter.bars(class.rd, &class.targets).map_or(Ok(()), |bar| Err(Withheld::Barred(bar)))
    }

    /// The paths of a route that it is offered, each with the path id that names it in the backlog.
    #[inline]
    pub(super) fn offered<'a, K: RouteKey>(&self, paths: &'a [Path<K>]) -> impl Iterator<Item = (u32, &'a Path<K>)> {
        paths.iter().take(self.paths).map(|path| (self.path_id(path), path))
    }

    #[inline]
    pub(super) fn path_id<K: RouteKey>(&self, path: &Path<K>) -> u32 {
        if self.profile.add_path { path.id } else { 0 }
    }

    /// Starts announcements with the attributes that this peer is sent.
    #[inline]
    pub(super) fn begin<K: RouteKey>(
        &self,
        writer: &mut UpdateWriter,
        stored: StoredAttributes<'_>,
        imports: &[RouteTarget],
    ) {
        let marked = (!imports.is_empty()).then(|| with_pull_marks(stored, imports));
        let stored = marked.as_deref().map_or(stored, StoredAttributes::new);
        writer.announce(K::FAMILY, stored.next_hop(), |out| self.profile.write_attributes(stored, out));
    }
}

/// More Import RTs than this might push ordinary attributes past a message.
const FEW_IMPORTS: usize = 32;

impl Receiver {
    /// The verdict on a path that is among those offered.
    pub(super) fn verdict<K: RouteKey>(&self, store: &Store<K>, route: RouteId, path: &Path<K>) -> Verdict {
        self.verdict_under(self.filter_of(path.place.bundle), store, route, path)
    }

    pub(super) fn verdict_under<K: RouteKey>(
        &self,
        filter: &Filter,
        store: &Store<K>,
        route: RouteId,
        path: &Path<K>,
    ) -> Verdict {
        let (class, key) = (store.class(path), &store.routes[route].key);
        self.recipient.admits(filter, class)?;
        filter.bars_prefix(key.destination()).map_or(Ok(()), |bar| Err(Withheld::Barred(bar)))?;
        let imports = self.imports(class, key.destination());
        let grant = Grant { selection: imports.is_empty().then(|| filter.selects(&class.targets)).flatten(), imports };
        if grant.selection.is_none() && grant.imports.is_empty() {
            return Err(Withheld::NotAsked);
        }
        if class.traits.has(Traits::LARGE) || grant.imports.len() > FEW_IMPORTS {
            let mut writer = UpdateWriter::new(self.recipient.profile.max_message);
            self.recipient.begin::<K>(&mut writer, store.attributes(path), &grant.imports);
            let path_id = self.recipient.profile.add_path.then_some(path.id);
            writer.push(path_id, |out| key.write(class.rd, &path.label, out)).map_err(|_| Withheld::TooBig)?;
        }
        Ok(grant)
    }

    pub(super) fn imports(&self, class: &Class, route: Destination) -> Imports {
        let mut imports: Imports = self.pulls.matching(class, route).map(|pull| pull.entry.import_target).collect();
        imports.sort_unstable();
        imports.dedup();
        imports
    }
}
