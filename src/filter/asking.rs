//! The memberships that we announce to one peer (RFC 4684, section 3.2).

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use bytes::Bytes;
use smallvec::{SmallVec, smallvec};

use super::demand::Listed;
use super::membership_attributes::{Scope, begin_with, originated};
use super::saved::membership_in;
use super::{Needed, PeerId, Prefix, Share, Shortlists, Trie};
use crate::config::{Role, RtcRequest};
use crate::state::Unreadable;
use crate::wire::attribute::{Attribute, code};
use crate::wire::{Asn, Membership};

/// The memberships shorter than an RT that are examined. If there are more, a whole share is asked for.
const WIDE_EXAMINED: usize = 64;

/// Who is asked, and by whom.
#[derive(Clone, Debug, PartialEq)]
pub struct Asker {
    pub peer: PeerId,
    pub role: Role,
    pub peer_as: Asn,
    pub peer_id: Ipv4Addr,
    pub request: RtcRequest,
    /// The most paths of one membership, if the peer takes path ids.
    pub add_path: Option<usize>,
    pub router_id: Ipv4Addr,
    pub local_address: IpAddr,
    pub share: Option<Arc<Share>>,
}

/// The stored attributes of each path of one membership. A path's id is its position, from one.
pub(super) type Paths = SmallVec<[Arc<[u8]>; 2]>;

/// What a peer is asked for. It follows from the asker and the shortlists, so no copy of it is kept.
#[derive(Clone, Debug)]
pub struct Asking {
    pub(super) asker: Asker,
    /// The paths of the default membership, or of each that stands for it.
    pub(super) default: Paths,
    /// The default membership, or those that stand for it.
    pub(super) default_keys: Trie<()>,
    /// Empty if the default makes them needless.
    pub(super) shortlists: Shortlists,
    /// In place of all that, what it was asked for before a hand-over. Its keys stand as those of the default.
    pub(super) listed: Option<Trie<Paths>>,
}

impl Asking {
    pub fn new(asker: Asker, Needed { shortlists, wide }: Needed) -> Self {
        let (default, is_sure) = match asker.request {
            RtcRequest::All => (smallvec![originated(asker.local_address, None).into()], true),
            RtcRequest::Needed => {
                let chosen = asker.choose(Membership::Default, &shortlists);
                // A default from further away may be dropped as a loop, so the others stay beside it.
                let is_sure = chosen.first().is_some_and(|best| best.kind.provenance.distance == 0);
                let paths: Paths = chosen.into_iter().map(|path| asker.rewritten(path)).collect();
                (if paths.is_empty() { asker.paths_of_a_cut_membership(&shortlists, &wide) } else { paths }, is_sure)
            }
        };
        let mut default_keys = Trie::default();
        match &asker.share {
            Some(share) => default_keys = share.memberships.clone(),
            None => {
                default_keys.insert(Membership::Default, ());
            }
        }
        Self {
            asker,
            default,
            default_keys,
            shortlists: if is_sure { Shortlists::default() } else { shortlists },
            listed: None,
        }
    }

    /// The same peer, asked for nothing.
    pub fn nothing(&self) -> Self {
        let (default, default_keys, shortlists, listed) = Default::default();
        Self { asker: self.asker.clone(), default, default_keys, shortlists, listed }
    }

    /// Whether it is just what this asker's settings ask for.
    pub fn follows_from(&self, asker: &Asker) -> bool {
        self.asker == *asker && asker.request == RtcRequest::All && self.listed.is_none()
    }

    /// From what [`super::Transition::save`] gave.
    pub fn restore(asker: Asker, saved: &[(Bytes, Vec<Bytes>)]) -> Result<Self, Unreadable> {
        let (mut default_keys, mut listed) = (Trie::default(), Trie::default());
        for (nlri, paths) in saved {
            let membership = membership_in(nlri)?;
            default_keys.insert(membership, ());
            listed.insert(membership, paths.iter().map(|attributes| attributes[..].into()).collect());
        }
        Ok(Self { asker, default: Paths::new(), default_keys, shortlists: Shortlists::default(), listed: Some(listed) })
    }

    /// For two without shortlists, whether they ask for the same.
    pub(super) fn is_common_with(&self, other: &Self) -> bool {
        let has_same_keys = self.asker.share == other.asker.share && self.default == other.default;
        let takes_ids = |asking: &Self| asking.asker.add_path.is_some();
        has_same_keys && takes_ids(self) == takes_ids(other)
    }

    pub(super) fn paths(&self, key: Prefix) -> Paths {
        if let Some(listed) = &self.listed {
            return listed.get(key).cloned().unwrap_or_default();
        }

        let chosen =
            if key == Prefix::ROOT { SmallVec::new() } else { self.asker.choose(key.into(), &self.shortlists) };
        if !chosen.is_empty() || self.default.is_empty() || self.default_keys.get(key).is_none() {
            return chosen.into_iter().map(|path| self.asker.rewritten(path)).collect();
        }
        self.default.clone()
    }
}

impl Asker {
    /// One path asks for a membership as well as any number. A second goes along only in case the first is a loop
    /// that we cannot see.
    fn choose<'a>(&self, membership: Membership, shortlists: &'a Shortlists) -> SmallVec<[&'a Listed; 2]> {
        match (membership, &self.share) {
            (Membership::Targets { prefix, .. }, Some(share)) if !share.covers(prefix) => SmallVec::new(),
            _ => self.choose_freely(membership, shortlists),
        }
    }

    /// A membership that reaches past the share is not passed on. The whole share is asked for in its stead.
    fn paths_of_a_cut_membership(&self, shortlists: &Shortlists, wide: &Trie<()>) -> Paths {
        let Some(share) = &self.share else { return Paths::new() };
        if wide.len() > WIDE_EXAMINED {
            return smallvec![originated(self.local_address, None).into()];
        }
        let is_cut = |membership: &_| matches!(membership, Membership::Targets { prefix, .. } if share.cuts(*prefix));
        let cut = wide.iter().map(|(key, ())| Membership::from(key)).filter(is_cut);
        let chosen = cut.map(|membership| self.choose_freely(membership, shortlists)).find(|paths| !paths.is_empty());
        chosen.into_iter().flatten().map(|path| self.rewritten(path)).collect()
    }

    fn choose_freely<'a>(&self, membership: Membership, shortlists: &'a Shortlists) -> SmallVec<[&'a Listed; 2]> {
        let listed = shortlists.get(membership).map_or(&[][..], |list| &list.0);
        let echoes = membership != Membership::Default && self.role == Role::Client;
        // A reflector below would answer its own membership with routes that nobody else needs.
        let is_echoed = |path: &Listed| echoes && path.attributes.stored().earlier_clusters().next().is_none();
        let allowed = listed.iter().filter(|path| (path.peer != self.peer || is_echoed(path)) && self.may_hear(path));
        // A path that the peer would drop as a loop may ask it for nothing, so any other comes first.
        let mut useful = allowed.clone().filter(|path| !self.would_loop(path, listed));
        let Some(best) = useful.next().or_else(|| allowed.clone().next()) else { return SmallVec::new() };
        let takes_second = self.add_path.is_some_and(|paths| paths > 1) && best.kind.provenance.distance > 0;
        let second = useful.find(|path| takes_second && path.kind != best.kind);
        [best].into_iter().chain(second).collect()
    }

    fn may_hear(&self, path: &Listed) -> bool {
        let stays_inside = self.role == Role::External && path.kind.provenance.scope == Scope::OwnAs;
        (self.role, path.kind.role) != (Role::NonClient, Role::NonClient) && !stays_inside
    }

    fn would_loop(&self, path: &Listed, listed: &[Listed]) -> bool {
        if path.kind.provenance.distance == 0 {
            return false;
        }
        let stored = path.attributes.stored();
        if self.role == Role::External {
            return stored.as_path().occurrences(self.peer_as) > 0;
        }
        // The peer's cluster id is its router id, or else shows in the paths that it sent.
        let own = listed.iter().find(|own| own.peer == self.peer);
        let cluster_id = own.and_then(|own| own.attributes.stored().earlier_clusters().next());
        stored.earlier_clusters().any(|cluster| cluster == self.peer_id || Some(cluster) == cluster_id)
    }

    /// A client must take even its own membership, so it gets us as originator and next hop.
    fn rewritten(&self, path: &Listed) -> Arc<[u8]> {
        let stored = path.attributes.stored();
        if self.role == Role::NonClient && path.kind.role != Role::External {
            return stored.bytes().into();
        }
        let mut out = Vec::with_capacity(stored.bytes().len() + 12);
        begin_with(self.local_address, &mut out);
        for attribute in stored.iter() {
            match attribute.code {
                code::ORIGINATOR_ID => Attribute { value: &self.router_id.octets(), ..attribute }.write(&mut out),
                _ => attribute.write(&mut out),
            }
        }
        out.into()
    }
}
