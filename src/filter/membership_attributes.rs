//! The attributes of the memberships of one UPDATE, with what they say of how far those may go.

use std::hash::{BuildHasher, Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::{Charge, MemoryAccount};
use crate::wire::as_path::AsPath;
use crate::wire::attribute::{Attribute, TRANSITIVE, code, community};
use crate::wire::import::DEFAULT_LOCAL_PREF;
use crate::wire::{Asn, Notes, StoredAttributes};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Anywhere,
    OwnAs,
    Nowhere,
}

/// Paths with the same provenance may go to the same peers, and are a loop to the same peers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Provenance {
    /// The ASes and clusters between the origin and the peer that sent it.
    pub distance: u16,
    pub scope: Scope,
    /// A hash of those ASes and clusters. No table is keyed by it, so it needs no secret.
    way: u64,
}

#[derive(Debug)]
struct Contents {
    bytes: Box<[u8]>,
    provenance: Provenance,
    _charge: Charge,
}

/// They count towards their sender's memory for as long as anything keeps them.
#[derive(Clone, Debug)]
pub struct MembershipAttributes(Arc<Contents>);

impl PartialEq for MembershipAttributes {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.0.bytes == other.0.bytes
    }
}

impl MembershipAttributes {
    pub fn new(stored: StoredAttributes<'_>, account: &MemoryAccount) -> Self {
        let scope_of = |value| match value {
            community::NO_ADVERTISE => Scope::Nowhere,
            community::NO_EXPORT | community::NO_EXPORT_SUBCONFED => Scope::OwnAs,
            _ => Scope::Anywhere,
        };
        let looped = stored.notes().contains(Notes::LOOPED).then_some(Scope::Nowhere);
        let mut way = FixedState::default().build_hasher();
        stored.find(code::AS_PATH).map(|path| path.value).hash(&mut way);
        for cluster in stored.earlier_clusters() {
            cluster.hash(&mut way);
        }
        let provenance = Provenance {
            distance: (stored.as_path().length() + stored.earlier_clusters().count()) as u16,
            scope: stored.communities().map(scope_of).chain(looped).max().unwrap_or(Scope::Anywhere),
            way: way.finish(),
        };
        let _charge = account.charge(size_of::<Contents>() + stored.bytes().len());
        Self(Arc::new(Contents { bytes: stored.bytes().into(), provenance, _charge }))
    }

    pub fn stored(&self) -> StoredAttributes<'_> {
        StoredAttributes::new(&self.0.bytes)
    }

    pub(super) fn provenance(&self) -> Provenance {
        self.0.provenance
    }
}

/// The stored attributes of a membership that starts at `next_hop`, in our AS or in `outside`.
pub(super) fn originated(next_hop: IpAddr, outside: Option<Asn>) -> Vec<u8> {
    let mut attributes = Vec::new();
    begin_with(next_hop, &mut attributes);
    let path = outside.map(|asn| AsPath::new(&[]).prepended(asn)).unwrap_or_default();
    Attribute::new(TRANSITIVE, code::ORIGIN, &[0]).write(&mut attributes);
    Attribute::new(TRANSITIVE, code::AS_PATH, &path).write(&mut attributes);
    Attribute::new(TRANSITIVE, code::LOCAL_PREF, &DEFAULT_LOCAL_PREF.to_be_bytes()).write(&mut attributes);
    attributes
}

pub(super) fn begin_with(next_hop: IpAddr, out: &mut Vec<u8>) {
    match next_hop {
        IpAddr::V4(address) => StoredAttributes::begin(&address.octets(), out),
        IpAddr::V6(address) => StoredAttributes::begin(&address.octets(), out),
    }
}
