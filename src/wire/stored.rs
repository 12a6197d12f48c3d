//! Path attributes as the RIB keeps them: the bytes that an internal 4-octet peer is sent.
//!
//! The layout is one octet of [`Notes`], the next hop behind its length, the outer labels of a route that has a stack
//! behind theirs, and the attributes by ascending code.

use std::net::{IpAddr, Ipv4Addr};

use super::as_path::AsPath;
use super::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, each_attribute};
use super::attribute_rules::aigp_metric;
use super::label_stack::push_labels;
use super::next_hop::{NextHop, standardize};
use super::{Family, RouteTarget};

/// The type and subtype of an IPv6-specific RT (RFC 5701).
const IPV6_TARGET: [u8; 2] = [0x00, 0x02];
/// Those of a redirect to one (RFC 8956, section 6.1).
const IPV6_REDIRECT: [u8; 2] = [0x00, 0x0d];
/// The type and subtype of the Encapsulation Extended Community (RFC 9012, section 4.1).
const ENCAPSULATION: u64 = 0x030c;
/// VXLAN, NVGRE, VXLAN GPE and Geneve, under which a label field is a VNI (RFC 8365, section 5.1.3).
const VNI_TUNNELS: [u16; 4] = [8, 9, 12, 19];

/// What the reflector knows about a route's attributes that their bytes do not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notes(u8);

impl Notes {
    pub const ADDED_ORIGINATOR: Self = Self(1);
    /// The first AS of the path is the peer's `local-as`. Such a route is external and has no ORIGINATOR_ID, so the
    /// two share a bit.
    pub const ADDED_OLD_AS: Self = Self::ADDED_ORIGINATOR;
    pub const ADDED_LOCAL_PREF: Self = Self(2);
    /// A legacy PE's route-filter route, which is never reflected.
    pub const ROUTE_FILTER: Self = Self(4);
    /// A membership that has been here before.
    pub const LOOPED: Self = Self(8);
    /// A route that only a peer which pulls it is sure to understand.
    pub const ONLY_FOR_PULLS: Self = Self(16);
    const OUTER_LABELS: Self = Self(32);

    pub fn contains(self, note: Self) -> bool {
        self.0 & note.0 != 0
    }

    pub fn insert(&mut self, note: Self) {
        self.0 |= note.0;
    }

    pub(super) fn bits(self) -> u8 {
        self.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StoredAttributes<'a>(&'a [u8]);

impl<'a> StoredAttributes<'a> {
    /// `bytes` came from [`super::Import::store`], or from [`Self::begin`] and whole attributes.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    #[inline]
    pub fn begin(next_hop: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(&[0, next_hop.len() as u8]);
        out.extend_from_slice(next_hop);
    }

    pub fn bytes(self) -> &'a [u8] {
        self.0
    }

    pub fn notes(self) -> Notes {
        Notes(self.0[0])
    }

    /// The next hop as it stands in MP_REACH_NLRI.
    #[inline]
    pub fn next_hop(self) -> &'a [u8] {
        &self.0[2..2 + usize::from(self.0[1])]
    }

    /// The global address of the next hop.
    pub fn next_hop_address(self) -> Option<IpAddr> {
        let next_hop = self.next_hop();
        let address = if matches!(next_hop.len(), 12 | 24 | 48) { &next_hop[8..] } else { next_hop };
        address
            .first_chunk::<16>()
            .map(|v6| IpAddr::from(*v6))
            .or(address.first_chunk::<4>().map(|v4| IpAddr::from(*v4)))
    }

    /// The labels that stand before the route's own, in wire form.
    #[inline]
    pub fn outer_labels(self) -> &'a [u8] {
        self.0.get(3 + usize::from(self.0[1])..self.list_offset()).unwrap_or_default()
    }

    /// All that stands before [`Self::list`].
    #[inline]
    pub fn head(self) -> &'a [u8] {
        &self.0[..self.list_offset()]
    }

    /// Appends [`Self::head`] with `address` in the family's standard form. Says whether that is another next hop.
    pub fn write_head_with_next_hop(self, family: Family, address: IpAddr, out: &mut Vec<u8>) -> bool {
        // A flow specification without one must not gain one, as some routers would redirect its traffic there.
        if self.next_hop().is_empty() {
            out.extend_from_slice(self.head());
            return false;
        }
        // Where the family allows both forms, the route keeps the one that it came in.
        let mut field = NextHop::from_elem(0, if matches!(self.next_hop().len(), 12 | 24 | 48) { 8 } else { 0 });
        match address {
            IpAddr::V4(address) => field.extend_from_slice(&address.octets()),
            IpAddr::V6(address) => field.extend_from_slice(&address.octets()),
        }
        let mut next_hop = NextHop::new();
        standardize(family, &field, &mut next_hop).expect("one address is a form of every family");
        out.extend_from_slice(&[self.0[0], next_hop.len() as u8]);
        out.extend_from_slice(&next_hop);
        out.extend_from_slice(&self.head()[2 + self.next_hop().len()..]);
        next_hop[..] != *self.next_hop()
    }

    /// The attributes in wire form.
    #[inline]
    pub fn list(self) -> &'a [u8] {
        &self.0[self.list_offset()..]
    }

    #[inline]
    fn list_offset(self) -> usize {
        let labels = 2 + usize::from(self.0[1]);
        if self.notes().contains(Notes::OUTER_LABELS) { labels + 1 + usize::from(self.0[labels]) } else { labels }
    }

    /// A copy of attributes that have no outer labels yet.
    pub fn with_outer_labels(self, labels: &[u8]) -> Vec<u8> {
        let mut copy = [&self.0[..self.list_offset()], &[labels.len() as u8], labels, self.list()].concat();
        copy[0] |= Notes::OUTER_LABELS.0;
        copy
    }

    pub fn with_notes(self, notes: Notes) -> Vec<u8> {
        [&[self.0[0] | notes.0], &self.0[1..]].concat()
    }

    /// Appends an NLRI with one label, and gives it the outer ones.
    pub fn write_nlri(self, nlri: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(nlri);
        push_labels(self.outer_labels(), out, start);
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Attribute<'a>> + Clone {
        each_attribute(self.list())
    }

    #[inline]
    pub fn find(self, code: u8) -> Option<Attribute<'a>> {
        self.iter().find(|attribute| attribute.code >= code).filter(|attribute| attribute.code == code)
    }

    /// The first four octets of an attribute.
    #[cfg(any(test, fuzzing))]
    pub fn word(self, code: u8) -> Option<u32> {
        self.find(code)?.words().next()
    }

    pub fn as_path(self) -> AsPath<'a> {
        AsPath::new(self.find(code::AS_PATH).map_or(&[], |path| path.value))
    }

    pub fn aigp(self) -> Option<u64> {
        aigp_metric(self.find(code::AIGP)?.value).ok()?
    }

    pub fn communities(self) -> impl Iterator<Item = u32> + 'a {
        self.find(code::COMMUNITIES).into_iter().flat_map(Attribute::words)
    }

    pub fn extended_communities(self) -> impl Iterator<Item = u64> + 'a {
        self.find(code::EXTENDED_COMMUNITIES).into_iter().flat_map(Attribute::extended_communities)
    }

    pub fn targets(self) -> impl Iterator<Item = RouteTarget> + 'a {
        self.extended_communities().filter_map(RouteTarget::from_community)
    }

    /// Whether the label fields of an EVPN route are VNIs.
    pub fn has_vni(self) -> bool {
        self.extended_communities().any(|bits| bits >> 48 == ENCAPSULATION && VNI_TUNNELS.contains(&(bits as u16)))
    }

    /// All 24 bits of the label field in the PMSI Tunnel attribute (RFC 6514, section 5).
    pub fn tunnel_label_field(self) -> Option<u32> {
        let &[_flags, _kind, high, middle, low] = self.find(code::PMSI_TUNNEL)?.value.first_chunk()?;
        Some(u32::from_be_bytes([0, high, middle, low]))
    }

    pub fn has_ipv6_target(self) -> bool {
        let communities = self.find(code::IPV6_EXTENDED_COMMUNITIES).map_or(&[][..], |list| list.value);
        communities.as_chunks::<20>().0.iter().any(|community| community.starts_with(&IPV6_TARGET))
    }

    /// The clusters that the route passed before ours.
    pub fn earlier_clusters(self) -> impl Iterator<Item = Ipv4Addr> + 'a {
        self.find(code::CLUSTER_LIST).into_iter().flat_map(Attribute::words).skip(1).map(Ipv4Addr::from_bits)
    }

    /// A copy with `octets` appended to a list of communities, which is added if absent.
    pub fn with_communities(self, code: u8, octets: &[u8]) -> Vec<u8> {
        let list = self.find(code).unwrap_or(Attribute::new(OPTIONAL | TRANSITIVE, code, &[]));
        self.with_attribute(code, |out| list.write_between(&[], octets, out))
    }

    /// A copy without the RTs that `keeps` refuses, without IPv6-specific ones (RFC 5701), and without redirects of
    /// traffic to either (RFC 8955, section 7.4). `None` if it has none.
    pub fn without_targets(self, keeps: impl Fn(RouteTarget) -> bool) -> Option<Vec<u8>> {
        let keeps = |community: &[u8; 8]| {
            let mut octets = *community;
            if let [kind @ 0x80..=0x82, subtype @ 0x08, ..] = &mut octets {
                (*kind, *subtype) = (*kind & 3, 0x02);
            }
            RouteTarget::from_community(u64::from_be_bytes(octets)).is_none_or(&keeps)
        };
        let without_others = self.keeping(code::EXTENDED_COMMUNITIES, keeps);
        let rest = without_others.as_deref().map_or(self, StoredAttributes::new);
        let is_other =
            |community: &[u8; 20]| !community.starts_with(&IPV6_TARGET) && !community.starts_with(&IPV6_REDIRECT);
        rest.keeping(code::IPV6_EXTENDED_COMMUNITIES, is_other).or(without_others)
    }

    /// A copy with only some of a list of communities. `None` if that is all of them.
    fn keeping<const SIZE: usize>(self, code: u8, keeps: impl Fn(&[u8; SIZE]) -> bool) -> Option<Vec<u8>> {
        let list = self.find(code).filter(|list| !list.value.as_chunks().0.iter().all(&keeps))?;
        let value: Vec<u8> = list.value.as_chunks().0.iter().filter(|it| keeps(it)).flatten().copied().collect();
        Some(self.with_attribute(code, |out| {
            if !value.is_empty() {
                Attribute { value: &value, ..list }.write(out);
            }
        }))
    }

    /// A copy in which whatever `write` writes stands for the attribute `code`.
    pub fn with_attribute(self, code: u8, write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.0.len() + 32);
        out.extend_from_slice(&self.0[..self.list_offset()]);
        for attribute in self.iter().filter(|attribute| attribute.code < code) {
            attribute.write(&mut out);
        }
        write(&mut out);
        for attribute in self.iter().filter(|attribute| attribute.code > code) {
            attribute.write(&mut out);
        }
        out
    }

    /// Writes the attributes without what the reflector added to them.
    pub fn write_as_received(self, out: &mut Vec<u8>) {
        for attribute in self.iter() {
            match attribute.code {
                code::AS_PATH
                    if self.notes().contains(Notes::ADDED_OLD_AS) && self.find(code::ORIGINATOR_ID).is_none() =>
                {
                    Attribute { value: &AsPath::new(attribute.value).without_first(), ..attribute }.write(out);
                }
                code::LOCAL_PREF if self.notes().contains(Notes::ADDED_LOCAL_PREF) => {}
                code::ORIGINATOR_ID if self.notes().contains(Notes::ADDED_ORIGINATOR) => {}
                code::CLUSTER_LIST if attribute.value.len() <= 4 => {}
                code::CLUSTER_LIST => Attribute { value: &attribute.value[4..], ..attribute }.write(out),
                _ => attribute.write(out),
            }
        }
    }
}
