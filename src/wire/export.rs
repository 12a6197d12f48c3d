//! Stored attributes to the bytes that one kind of peer is sent.

use super::as_path::AsPath;
use super::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, community};
use super::stored::StoredAttributes;
use super::{Asn, RouteTarget};

/// The bit in an extended community's first octet that keeps it inside one AS (RFC 4360 and RFC 5701).
const NON_TRANSITIVE: u8 = 0x40;

/// Everything about a peer that shapes its UPDATEs. Peers with equal profiles share their bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WireProfile {
    /// Our AS, for an external peer.
    pub prepend: Option<Asn>,
    /// A further AS that goes in front of that one (RFC 7705, section 3.3).
    pub old_as: Option<Asn>,
    /// An external peer is sent non-transitive extended communities too.
    pub non_transitive: bool,
    /// An external peer is sent the MED whichever AS the path begins with.
    pub any_med: bool,
    pub four_octet_as: bool,
    pub aigp: bool,
    pub add_path: bool,
    pub max_message: usize,
}

impl WireProfile {
    /// An internal peer that is sent the stored bytes as they are.
    pub const PLAIN: Self = Self {
        prepend: None,
        old_as: None,
        non_transitive: false,
        any_med: false,
        four_octet_as: true,
        aigp: true,
        add_path: false,
        max_message: 4096,
    };

    #[inline]
    pub fn write_attributes(&self, stored: StoredAttributes<'_>, out: &mut Vec<u8>) {
        if self.prepend.is_none() && self.four_octet_as && self.aigp {
            out.extend_from_slice(stored.list());
        } else {
            self.rewrite(stored, out);
        }
    }

    fn rewrite(&self, stored: StoredAttributes<'_>, out: &mut Vec<u8>) {
        let external = self.prepend.is_some();
        let only_transitive = external && !self.non_transitive;
        let mut as4 = Vec::new();
        for attribute in stored.iter() {
            if attribute.code > code::AS4_AGGREGATOR {
                out.append(&mut as4);
            }
            match attribute.code {
                code::AS_PATH => self.write_path(attribute, out, &mut as4),
                code::AGGREGATOR if !self.four_octet_as => {
                    let asn = Asn(attribute.words().next().unwrap_or(0));
                    let address = Attribute { value: &attribute.value[4..], ..attribute };
                    address.write_between(&asn.two_octets().to_be_bytes(), &[], out);
                    if asn.0 > 0xffff {
                        Attribute::new(OPTIONAL | TRANSITIVE, code::AS4_AGGREGATOR, attribute.value).write(&mut as4);
                    }
                }
                code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST if external => {}
                // RFC 4271, section 5.1.4: another AS's MED goes no further than ours.
                code::MED if external && !self.any_med && stored.as_path().length() > 0 => {}
                code::EXTENDED_COMMUNITIES if only_transitive => write_transitive::<8>(attribute, out),
                code::IPV6_EXTENDED_COMMUNITIES if only_transitive => write_transitive::<20>(attribute, out),
                code::AIGP if !self.aigp => {}
                _ => attribute.write(out),
            }
        }
        out.append(&mut as4);
    }

    fn write_path(&self, attribute: Attribute<'_>, out: &mut Vec<u8>, as4: &mut Vec<u8>) {
        // A path that was cut when it was widened must stay too big to send, not shrink to a shorter one.
        if attribute.value.len() == usize::from(u16::MAX) {
            return attribute.write(out);
        }
        let mut prepended = self.prepend.map(|asn| AsPath::new(attribute.value).prepended(asn));
        if let (Some(path), Some(asn)) = (&mut prepended, self.old_as) {
            *path = AsPath::new(path).prepended(asn);
        }
        let value = prepended.as_deref().unwrap_or(attribute.value);
        if self.four_octet_as {
            return Attribute { value, ..attribute }.write(out);
        }
        let (narrow, wide) = AsPath::new(value).narrowed();
        Attribute { value: &narrow, ..attribute }.write(out);
        if let Some(wide) = wide {
            Attribute::new(OPTIONAL | TRANSITIVE, code::AS4_PATH, &wide).write(as4);
        }
    }
}

fn write_transitive<const SIZE: usize>(communities: Attribute<'_>, out: &mut Vec<u8>) {
    let all = communities.value.as_chunks::<SIZE>().0.iter();
    let value: Vec<u8> = all.filter(|community| community[0] & NON_TRANSITIVE == 0).flatten().copied().collect();
    if !value.is_empty() {
        Attribute { value: &value, ..communities }.write(out);
    }
}

/// The copy of a route that a peer pulled by CP-ORF: it gains the Import RTs and the CP-ORF community.
pub fn with_pull_marks(stored: StoredAttributes<'_>, imports: &[RouteTarget]) -> Vec<u8> {
    let added: Vec<u8> = (imports.iter().map(|import| import.0).chain([community::CP_ORF]))
        .filter(|mark| stored.extended_communities().all(|present| present != *mark))
        .flat_map(u64::to_be_bytes)
        .collect();
    stored.with_communities(code::EXTENDED_COMMUNITIES, &added)
}

#[cfg(test)]
mod tests;
