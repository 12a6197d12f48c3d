//! Received attributes to the form that is stored and reflected (RFC 4456, section 8).

use std::net::Ipv4Addr;

use super::Asn;
use super::as_path::AsPath;
use super::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, community};
use super::prefix_sid::write_prefix_sid;
use super::stored::{Notes, StoredAttributes};
use super::update::Update;

pub const DEFAULT_LOCAL_PREF: u32 = 100;

/// Who we are and who sent the UPDATE.
#[derive(Clone, Copy, Debug)]
pub struct Import {
    pub local_as: Asn,
    pub router_id: Ipv4Addr,
    pub cluster_id: Ipv4Addr,
    pub peer_id: Ipv4Addr,
    pub external: bool,
    pub four_octet_as: bool,
    pub aigp: bool,
    pub allow_own_as: u8,
    pub old_as: Option<OldAs>,
}

/// The AS under which an external peer knows us, where that is not our own (RFC 7705, section 3).
#[derive(Clone, Copy, Debug)]
pub struct OldAs {
    pub asn: Asn,
    /// It is prepended to the paths that the peer sends.
    pub is_prepended: bool,
}

/// The route has been here before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Looped;

impl Import {
    /// For reading attributes as they stand. All that it adds is marked as added.
    pub fn unchanging(four_octet_as: bool) -> Self {
        Self {
            local_as: Asn::default(),
            router_id: Ipv4Addr::UNSPECIFIED,
            cluster_id: Ipv4Addr::UNSPECIFIED,
            peer_id: Ipv4Addr::UNSPECIFIED,
            external: false,
            four_octet_as,
            aigp: true,
            allow_own_as: 0,
            old_as: None,
        }
    }

    /// Appends the [`StoredAttributes`] of `update` to `out`, which an error leaves as it was. With
    /// [`Notes::LOOPED`], a loop inside our AS is no error.
    #[inline]
    pub fn store(&self, update: &Update<'_>, notes: Notes, out: &mut Vec<u8>) -> Result<(), Looped> {
        let start = out.len();
        let written = self.write(update, notes, out);
        if written.is_err() {
            out.truncate(start);
        }
        written
    }

    #[inline]
    fn write(&self, update: &Update<'_>, mut notes: Notes, out: &mut Vec<u8>) -> Result<(), Looped> {
        let start = out.len();
        StoredAttributes::begin(&update.next_hop, out);
        let position = |code| update.attributes.partition_point(|attribute| attribute.code < code);
        let (front, back) = update.attributes.split_at(position(code::ORIGINATOR_ID));
        let (leading, middle) = front.split_at(position(code::LOCAL_PREF));
        self.copy(leading, update, out)?;

        if middle.first().is_none_or(|attribute| attribute.code != code::LOCAL_PREF) {
            notes.insert(Notes::ADDED_LOCAL_PREF);
            // RFC 8326, section 4: the PEs and other reflectors must rank it last too.
            let preference = if self.external && is_shutting_down(update) { 0 } else { DEFAULT_LOCAL_PREF };
            Attribute::new(TRANSITIVE, code::LOCAL_PREF, &preference.to_be_bytes()).write(out);
        }
        self.copy(middle, update, out)?;

        let (reflection, back) = back.split_at(back.iter().take_while(|it| it.code <= code::CLUSTER_LIST).count());
        if self.external {
            self.copy(reflection, update, out)?;
            if self.old_as.is_some_and(|old| old.is_prepended) {
                notes.insert(Notes::ADDED_OLD_AS);
            }
        } else {
            let find = |code| reflection.iter().find(|attribute| attribute.code == code).copied();
            let (originator, clusters) = (find(code::ORIGINATOR_ID), find(code::CLUSTER_LIST));
            let may_loop = notes.contains(Notes::LOOPED);
            match originator {
                Some(originator) if originator.value == self.router_id.octets() && !may_loop => return Err(Looped),
                Some(originator) => originator.write(out),
                None => {
                    notes.insert(Notes::ADDED_ORIGINATOR);
                    Attribute::new(OPTIONAL, code::ORIGINATOR_ID, &self.peer_id.octets()).write(out);
                }
            }
            let clusters = clusters.unwrap_or(Attribute::new(OPTIONAL, code::CLUSTER_LIST, &[]));
            if clusters.words().any(|cluster| cluster == self.cluster_id.to_bits()) && !may_loop {
                return Err(Looped);
            }
            clusters.write_between(&self.cluster_id.octets(), &[], out);
        }
        self.copy(back, update, out)?;
        out[start] = notes.bits();
        Ok(())
    }

    #[inline]
    fn copy(&self, attributes: &[Attribute<'_>], update: &Update<'_>, out: &mut Vec<u8>) -> Result<(), Looped> {
        for &attribute in attributes {
            match attribute.code {
                code::AS_PATH if self.four_octet_as => self.write_path(attribute, out)?,
                code::AS_PATH => {
                    let as4_path = as4_attribute(update, code::AS4_PATH).map(AsPath::new);
                    let merged = AsPath::with_two_octets(attribute.value).merged(as4_path);
                    self.write_path(Attribute { value: &merged, ..attribute }, out)?;
                }
                code::AGGREGATOR if !self.four_octet_as => match as4_attribute(update, code::AS4_AGGREGATOR) {
                    Some(value) => Attribute { value, ..attribute }.write(out),
                    None => attribute.write_between(&[0, 0], &[], out),
                },
                code::AS4_PATH | code::AS4_AGGREGATOR => {}
                code::AIGP if !self.aigp => {}
                code::PREFIX_SID => write_prefix_sid(attribute, out),
                _ => attribute.write(out),
            }
        }
        Ok(())
    }

    /// Our AS in a path is a loop only from outside. Inside, it is a customer's or a PE's own
    /// `allowas-in` decision, and the PEs that import the route judge it.
    #[inline]
    fn write_path(&self, path: Attribute<'_>, out: &mut Vec<u8>) -> Result<(), Looped> {
        if !self.external {
            path.write(out);
            return Ok(());
        }
        let received = AsPath::new(path.value);
        let loops = |asn| received.occurrences(asn) > self.allow_own_as.into();
        match self.old_as {
            _ if loops(self.local_as) => return Err(Looped),
            Some(old) if loops(old.asn) => return Err(Looped),
            Some(old) if old.is_prepended => Attribute { value: &received.prepended(old.asn), ..path }.write(out),
            _ => path.write(out),
        }
        Ok(())
    }
}

fn is_shutting_down(update: &Update<'_>) -> bool {
    update.attribute(code::COMMUNITIES).is_some_and(|list| list.words().any(|it| it == community::GRACEFUL_SHUTDOWN))
}

/// RFC 6793, section 4.2.3: a 2-octet speaker that aggregated the route has voided its AS4 attributes.
fn as4_attribute<'a>(update: &Update<'a>, wanted: u8) -> Option<&'a [u8]> {
    let aggregated_since = update.attribute(code::AS4_AGGREGATOR).is_some()
        && update.attribute(code::AGGREGATOR).is_some_and(|by| by.value[..2] != Asn::TRANS.two_octets().to_be_bytes());
    update.attribute(wanted).filter(|_| !aggregated_since).map(|attribute| attribute.value)
}
