//! The paths of a route that has several: the usable ones best first, and then the withdrawn ones.
//!
//! A short list is searched and sorted whole. A long one has a [`Digest`], with which a further path costs a search
//! by halves. Only where several ASes meet and one of them has different MEDs does no comparison give the order, and
//! then a long list is sorted whole too.

use smallvec::SmallVec;

use super::arena::{Arena, BundleId};
use super::attributes::{AttributePool, unpair};
use super::bundle::Bundle;
use super::patch::SetBuffer;
use super::rank::{self, Field, Rank};
use super::route::{FIRST_PATH_ID, Path};
use crate::filter::PeerId;
use crate::rib::Source;
use crate::wire::RouteKey;

pub type PathList<K> = SmallVec<[Path<K>; 2]>;

/// The most paths in a list without a digest. Tests take few, so that lists grow long.
pub const SHORT: usize = if cfg!(test) { 2 } else { 32 };

/// The paths that are not withdrawn.
#[inline]
pub fn usable<K: RouteKey>(paths: &[Path<K>]) -> &[Path<K>] {
    match paths.last() {
        Some(last) if last.place.is_withdrawn() => &paths[..paths.partition_point(|path| !path.place.is_withdrawn())],
        _ => paths,
    }
}

/// What the paths of one route are ranked by.
pub struct Judge<'a> {
    pub bundles: &'a Arena<BundleId, Bundle>,
    pub pool: &'a AttributePool,
    /// By peer.
    pub sources: &'a [Option<Source>],
    pub is_mac: bool,
}

impl Judge<'_> {
    #[inline]
    pub fn rank<K: RouteKey>(&self, path: &Path<K>) -> Rank {
        let bundle = &self.bundles[path.place.bundle];
        let source = self.sources[bundle.class.source.index()].as_ref().expect("a source is known before its paths");
        let room = &mut SetBuffer::default();
        let [attributes, _] = unpair(bundle.set_of(path.place.group, self.pool, room), bundle.class.traits);
        Rank::of(&bundle.class, attributes, source, path, self.is_mac)
    }

    /// Something of each path, best first.
    #[inline]
    pub fn order<K: RouteKey, T>(&self, paths: &[Path<K>], of: impl Fn(&Path<K>) -> T) -> SmallVec<[(Rank, T); 8]> {
        let mut ranked: SmallVec<_> = paths.iter().map(|path| (self.rank(path), of(path))).collect();
        rank::sort(&mut ranked);
        ranked
    }

    fn sort<K: RouteKey>(&self, paths: &mut [Path<K>]) {
        let ranked = self.order(paths, Path::clone);
        for (place, (_, path)) in paths.iter_mut().zip(ranked) {
            *place = path;
        }
    }

    fn source<K: RouteKey>(&self, path: &Path<K>) -> PeerId {
        self.bundles[path.place.bundle].class.source
    }
}

#[inline]
pub fn lowest_free_id<K: RouteKey>(usable: &[Path<K>]) -> u32 {
    let is_free = |id: &u32| usable.iter().all(|path| path.id != *id);
    (FIRST_PATH_ID..).find(is_free).expect("a short list leaves ids free")
}

/// What is kept beside a long list. Each change of the list goes through it.
#[derive(Debug, Default)]
pub struct Digest {
    /// The source of each path, which is far quicker to search than the paths.
    sources: Vec<PeerId>,
    /// A bit for the id of each usable path.
    ids: Vec<u64>,
    field: Field,
}

impl Digest {
    /// Sorts a list, and makes its digest.
    pub fn of<K: RouteKey>(list: &mut PathList<K>, judge: &Judge<'_>) -> Self {
        let (count, mut digest) = (usable(list).len(), Self::default());
        judge.sort(&mut list[..count]);
        digest.sources = list.iter().map(|path| judge.source(path)).collect();
        for path in &list[..count] {
            digest.field.add(&judge.rank(path));
            digest.toggle_id(path.id);
        }
        digest
    }

    /// The positions of a source's paths.
    pub fn positions(&self, source: PeerId) -> impl Iterator<Item = usize> {
        const STRIDE: usize = 64;
        // Without an early exit, a whole stride is compared at once.
        let has_source = move |stride: &[PeerId]| stride.iter().fold(false, |found, peer| found | (*peer == source));
        let strides = self.sources.chunks(STRIDE).enumerate().filter(move |(_, stride)| has_source(stride));
        strides
            .flat_map(|(index, stride)| (index * STRIDE..).zip(stride))
            .filter_map(move |(position, peer)| (*peer == source).then_some(position))
    }

    pub fn lowest_free_id(&self) -> u32 {
        let full = self.ids.iter().take_while(|word| **word == u64::MAX).count();
        FIRST_PATH_ID + 64 * full as u32 + self.ids.get(full).map_or(0, |word| word.trailing_ones())
    }

    pub fn remove<K: RouteKey>(&mut self, list: &mut PathList<K>, position: usize) -> Path<K> {
        let path = list.remove(position);
        self.sources.remove(position);
        if !path.place.is_withdrawn() {
            self.toggle_id(path.id);
        }
        path
    }

    /// Adds a path to a list from which one may have been removed, and leaves the list in order.
    pub fn insert<K: RouteKey>(&mut self, list: &mut PathList<K>, path: Path<K>, judge: &Judge<'_>) {
        let (usable, rank) = (usable(list), (!path.place.is_withdrawn()).then(|| judge.rank(&path)));
        if let Some(rank) = &rank {
            self.field.add(rank);
            self.toggle_id(path.id);
        }
        // The field forgets nothing, so it is made anew before it outgrows the list.
        let comparison = self.field.comparison().filter(|_| self.field.neighbor_ases() <= 2 * list.len());
        let position = match (&rank, comparison) {
            (Some(rank), Some(compare)) => usable.partition_point(|other| compare(&judge.rank(other), rank).is_lt()),
            _ => usable.len(),
        };
        self.sources.insert(position, judge.source(&path));
        list.reserve_exact(1);
        list.insert(position, path);
        if comparison.is_none() {
            *self = Self::of(list, judge);
        }
    }

    fn toggle_id(&mut self, id: u32) {
        let bit = (id - FIRST_PATH_ID) as usize;
        if self.ids.len() <= bit / 64 {
            self.ids.resize(bit / 64 + 1, 0);
        }
        self.ids[bit / 64] ^= 1 << (bit % 64);
    }
}
