//! Every route that the reflectors have sent, imported or not.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Bound;
use std::sync::Arc;

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::wire::{Destination, EvpnKey, Family, Label, Nlri, RouteDistinguisher, RouteKey, RouteTarget};
use crate::wire::{Ipv4Key, Ipv6Key};

/// A path counts against the limit once more for each so many of its RTs and importing VRFs.
const NAMES_PER_UNIT: usize = 16;

/// Positions in the list of VRFs, ascending.
pub type VrfSet = SmallVec<[u16; 8]>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RouteName {
    pub rd: RouteDistinguisher,
    pub key: Key,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Prefix(IpNet),
    Evpn(EvpnKey),
}

impl RouteName {
    /// With the label of an IP route. `None` for an EVPN route of unknown type.
    pub fn read(family: Family, nlri: Nlri<'_>) -> Option<(Self, Option<Label>)> {
        fn prefix<K: RouteKey<Label = Label>>(family: Family, nlri: &[u8]) -> Option<(Key, Option<Label>)> {
            let (key, label) = K::read(family, nlri);
            let Destination::Prefix(prefix) = key.destination() else { return None };
            Some((Key::Prefix(prefix), Some(label)))
        }
        let rd = nlri.rd(family)?;
        let (key, label) = match family {
            Family::Vpnv4 => prefix::<Ipv4Key>(family, nlri.bytes)?,
            Family::Vpnv6 => prefix::<Ipv6Key>(family, nlri.bytes)?,
            Family::Evpn => (Key::Evpn(EvpnKey::read(family, nlri.bytes).0), None),
            _ => return None,
        };
        Some((Self { rd, key }, label))
    }
}

/// What the routes of one UPDATE share.
#[derive(Clone, Debug)]
pub struct Attributes {
    pub next_hop: Option<IpAddr>,
    pub targets: Vec<RouteTarget>,
    /// They bear the CP-ORF community.
    pub pulled: bool,
    pub importers: VrfSet,
}

#[derive(Clone, Debug)]
pub struct Path {
    pub reflector: usize,
    pub label: Option<Label>,
    pub attributes: Arc<Attributes>,
}

impl Path {
    pub fn weight(&self) -> usize {
        1 + (self.attributes.targets.len() + self.attributes.importers.len()) / NAMES_PER_UNIT
    }
}

type Paths = SmallVec<[Path; 1]>;

/// A route is in a VRF once, however many reflectors sent it.
fn importers(paths: &Paths) -> VrfSet {
    let mut vrfs: VrfSet = paths.iter().flat_map(|path| path.attributes.importers.iter().copied()).collect();
    vrfs.sort_unstable();
    vrfs.dedup();
    vrfs
}

#[derive(Debug, Default)]
pub struct Table {
    routes: BTreeMap<RouteName, Paths>,
    weight: usize,
}

impl Table {
    pub fn weight(&self) -> usize {
        self.weight
    }

    pub fn paths(&self) -> impl Iterator<Item = (&RouteName, &Path)> {
        self.routes.iter().flat_map(|(name, paths)| paths.iter().map(move |path| (name, path)))
    }

    /// The routes that follow `after`, or all, each with its paths.
    pub fn routes_after(&self, after: Option<&RouteName>) -> impl Iterator<Item = (&RouteName, &[Path])> + use<'_> {
        let start = after.map_or(Bound::Unbounded, Bound::Excluded);
        self.routes.range((start, Bound::Unbounded)).map(|(name, paths)| (name, &paths[..]))
    }

    pub fn path(&self, name: &RouteName, reflector: usize) -> Option<&Path> {
        self.routes.get(name)?.iter().find(|path| path.reflector == reflector)
    }

    /// The VRFs that import each route.
    pub fn imports(&self) -> impl Iterator<Item = (RouteDistinguisher, VrfSet)> {
        self.routes.iter().map(|(name, paths)| (name.rd, importers(paths)))
    }

    /// Replaces or removes one reflector's path, and gives the VRFs that imported the route before and after.
    pub fn set(&mut self, name: &RouteName, reflector: usize, path: Option<Path>) -> (VrfSet, VrfSet) {
        let paths = self.routes.entry(name.clone()).or_default();
        let before = importers(paths);
        if let Some(position) = paths.iter().position(|path| path.reflector == reflector) {
            self.weight -= paths.remove(position).weight();
        }
        if let Some(path) = path {
            self.weight += path.weight();
            paths.insert(paths.partition_point(|other| other.reflector < reflector), path);
        }
        let after = importers(paths);
        if paths.is_empty() {
            self.routes.remove(name);
        }
        (before, after)
    }

    /// Works out anew which VRFs import each path.
    pub fn reimport(&mut self, importers_of: impl Fn(&[RouteTarget]) -> VrfSet) {
        let mut last: Option<(Arc<Attributes>, Arc<Attributes>)> = None;
        self.weight = 0;
        for path in self.routes.values_mut().flatten() {
            // Neighbouring routes mostly share their attributes, and go on doing so.
            last.take_if(|(old, _)| !Arc::ptr_eq(old, &path.attributes));
            let (_, new) = last.get_or_insert_with(|| {
                let old = path.attributes.clone();
                let new = Arc::new(Attributes { importers: importers_of(&old.targets), ..Attributes::clone(&old) });
                (old, new)
            });
            path.attributes = new.clone();
            self.weight += path.weight();
        }
    }
}
