//! The memberships that we announce to one peer (RFC 4684, section 3.2).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use super::demand::{Wish, begin_with, originated};
use super::{Demand, PeerId, RtSet};
use crate::config::{Role, RtcRequest};
use crate::wire::attribute::{Attribute, code, community};
use crate::wire::{Asn, Membership, StoredAttributes};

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
    pub local_as: Asn,
    pub router_id: Ipv4Addr,
    pub local_address: IpAddr,
    pub share: Option<Arc<RtSet>>,
}

/// Stored attributes by membership and path id.
pub type Asked = BTreeMap<(Membership, Option<u32>), Arc<[u8]>>;

/// What a peer is asked for follows from these two, so no copy of it is kept.
#[derive(Clone, Debug)]
pub struct Asking {
    pub asker: Asker,
    pub demand: Demand,
}

impl Asking {
    pub fn everything(&self) -> Asked {
        let (mut asked, replaces_others) = self.default_paths();
        if !replaces_others {
            for (key, wishes) in self.demand.wishes.iter().filter(|(key, _)| key.length() > 0) {
                self.asker.choose(key.into(), wishes, &mut asked);
            }
        }
        asked
    }

    /// What to announce and then what to withdraw, for a peer that holds `self` to hold `new`.
    pub fn changes(&self, new: &Self) -> (Asked, Asked) {
        let ((mut before, replaced_others), (mut after, replaces_others)) = (self.default_paths(), new.default_paths());
        // A share's memberships can be among the others too, and then only the whole tells which path stands.
        let shares_keys = self.asker.share.is_some() && !replaces_others && before != after;
        if self.asker != new.asker || replaced_others != replaces_others || shares_keys {
            (before, after) = (self.everything(), new.everything());
        } else if !replaces_others {
            self.demand.wishes.diff(&new.demand.wishes, |key, old, current| {
                if key.length() > 0 {
                    self.asker.choose(key.into(), old.map_or(&[], Vec::as_slice), &mut before);
                    self.asker.choose(key.into(), current.map_or(&[], Vec::as_slice), &mut after);
                }
            });
        }
        after.retain(|path, attributes| before.remove(path).is_none_or(|earlier| earlier != *attributes));
        (after, before)
    }

    /// The default membership or the share that stands for it, and whether it makes all others needless.
    fn default_paths(&self) -> (Asked, bool) {
        let (asker, mut asked) = (&self.asker, Asked::new());
        let is_sure = if asker.request == RtcRequest::All {
            let attributes = originated(asker.local_address, None).into();
            asked.insert((Membership::Default, asker.add_path.map(|_| 1)), attributes);
            true
        } else {
            // A default from further away may be dropped as a loop, so the others stay beside it.
            let wishes = self.demand.wishes.get(Membership::Default).map_or(&[][..], Vec::as_slice);
            asker.choose(Membership::Default, wishes, &mut asked) == Some(0)
        };
        let Some(share) = &asker.share else { return (asked, is_sure) };
        let Some(((_, path_id), attributes)) = asked.pop_first() else { return (asked, false) };
        let memberships =
            share.to_ask_for().into_iter().map(|prefix| Membership::Targets { origin: asker.local_as, prefix });
        (memberships.map(|membership| ((membership, path_id), attributes.clone())).collect(), is_sure)
    }
}

impl Asker {
    /// Adds the paths of one membership to `asked`, and gives the distance of the best.
    fn choose(&self, membership: Membership, wishes: &[Wish], asked: &mut Asked) -> Option<u16> {
        let echoes = match membership {
            Membership::Default => false,
            Membership::Targets { prefix, .. } if self.share.as_ref().is_some_and(|share| !share.overlaps(prefix)) => {
                return None;
            }
            Membership::Targets { .. } => self.role == Role::Client,
        };
        let allowed = wishes.iter().filter(|wish| (echoes || wish.peer != self.peer) && self.may_hear(wish));
        // A path that the peer would drop as a loop asks it for nothing, so any other comes first.
        let ranked = (allowed.clone().filter(|wish| !self.would_loop(wish, wishes)))
            .chain(allowed.filter(|wish| self.would_loop(wish, wishes)));
        let mut best = None;
        for wish in ranked.take(self.add_path.unwrap_or(1)) {
            asked.insert((membership, self.add_path.map(|_| wish.id)), self.rewritten(wish));
            best = best.or(Some(wish.distance));
        }
        best
    }

    fn may_hear(&self, wish: &Wish) -> bool {
        let forbids = |value| match value {
            community::NO_EXPORT | community::NO_EXPORT_SUBCONFED => self.role == Role::External,
            _ => value == community::NO_ADVERTISE,
        };
        (self.role, wish.role) != (Role::NonClient, Role::NonClient)
            && !StoredAttributes::new(&wish.attributes).communities().any(forbids)
    }

    fn would_loop(&self, wish: &Wish, wishes: &[Wish]) -> bool {
        if wish.distance == 0 {
            return false;
        }
        let stored = StoredAttributes::new(&wish.attributes);
        if self.role == Role::External {
            return stored.as_path().occurrences(self.peer_as) > 0;
        }
        // The peer's cluster id is its router id, or else shows in the paths that it sent.
        let own = wishes.iter().find(|own| own.peer == self.peer);
        let cluster_id = own.and_then(|own| StoredAttributes::new(&own.attributes).earlier_clusters().next());
        stored.earlier_clusters().any(|cluster| cluster == self.peer_id || Some(cluster) == cluster_id)
    }

    /// A client must take even its own membership, so it gets us as originator and next hop.
    fn rewritten(&self, wish: &Wish) -> Arc<[u8]> {
        if self.role == Role::NonClient && wish.role != Role::External {
            return wish.attributes.clone();
        }
        let mut out = Vec::with_capacity(wish.attributes.len() + 12);
        begin_with(self.local_address, &mut out);
        for attribute in StoredAttributes::new(&wish.attributes).iter() {
            match attribute.code {
                code::ORIGINATOR_ID => Attribute { value: &self.router_id.octets(), ..attribute }.write(&mut out),
                _ => attribute.write(&mut out),
            }
        }
        out.into()
    }
}
