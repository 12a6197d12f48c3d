//! The families whose routes are only told apart and passed on. Each has a [`Codec`], and they share one kind of key.

mod codec;
mod flowspec;
mod link_state;
mod mdt;
mod mvpn;
mod sr_policy;
mod vpls;
mod words;

use std::hash::Hash;

use ipnet::IpNet;
use smallvec::SmallVec;

pub use codec::{Codec, Soundness};
pub(super) use flowspec::Flowspec;
pub(super) use link_state::{LinkState, attribute_is_sound as link_state_attribute_is_sound};
pub(super) use mdt::Mdt;
pub(super) use mvpn::Mvpn;
pub(super) use sr_policy::SrPolicy;
pub(super) use vpls::Vpls;

use super::family::Encoding;
use super::nlri::{Destination, LONGEST_USUAL_NLRI, RouteKey};
use super::{Family, RouteDistinguisher};

/// What [`Codec::key`] gives: a whole NLRI, with any RD.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct OpaqueKey(SmallVec<[u8; 24]>);

impl RouteKey for OpaqueKey {
    /// The NLRI as it came, unless that is the key.
    type Label = Option<Box<[u8]>>;

    fn read(family: Family, nlri: &[u8]) -> (Self, Self::Label) {
        let Encoding::Opaque(codec) = family.encoding() else { unreachable!("{family} has keys of its own") };
        let key = codec.key(nlri);
        (Self(SmallVec::from_slice(&key)), (*key != *nlri).then(|| nlri.into()))
    }

    fn write(&self, _: Family, _: RouteDistinguisher, label: &Self::Label, out: &mut Vec<u8>) {
        out.extend_from_slice(label.as_deref().unwrap_or(&self.0));
    }

    /// A peer that holds the route has taken a message with its key, but perhaps none with a long form of it.
    fn write_withdrawal(&self, _: Family, _: RouteDistinguisher, label: Option<&Self::Label>, out: &mut Vec<u8>) {
        let as_it_came = label.and_then(Option::as_deref).filter(|nlri| nlri.len() <= LONGEST_USUAL_NLRI);
        out.extend_from_slice(as_it_came.unwrap_or(&self.0));
    }

    fn destination(&self) -> Destination {
        Destination::Opaque
    }

    fn packing(&self) -> u8 {
        0
    }

    fn from_prefix(_: IpNet) -> Option<Self> {
        None
    }

    fn block(&self) -> impl Hash + Eq {
        &self.0[..self.0.len() - 1]
    }

    fn heap_octets(&self, label: &Self::Label) -> usize {
        let key = if self.0.spilled() { self.0.len() } else { 0 };
        key + label.as_deref().map_or(0, <[u8]>::len)
    }
}
