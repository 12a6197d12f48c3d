//! One peer of the file as a PE: its changes, encoded for the session that the PE has.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use serde::{Serialize, Serializer};

use super::Change;
use crate::lab::link::Agreed;
use crate::wire::label_stack::LABEL;
use crate::wire::{
    Asn, Family, FamilySet, Import, Nlri, NlriBlock, Notes, StoredAttributes, Update, UpdateWriter, WireProfile,
    end_of_rib,
};

/// Routes, counted over all PEs.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Sent {
    pub announced: usize,
    pub withdrawn: usize,
    /// Left out, as the reflector does not offer their family, kind of next hop or message size.
    pub not_offered: usize,
    /// Those that some routes were left out for.
    #[serde(serialize_with = "as_list")]
    pub families_not_offered: FamilySet,
    /// Sent without their path id, as the reflector does not offer add-path.
    pub without_path_id: usize,
}

impl Sent {
    /// Counts the routes of a peer that has no PE, as the reflector offers none of its families.
    pub(super) fn skip(&mut self, change: Change<'_, '_>) {
        let Change::Update { update, .. } = change else { return };
        for block in update.withdrawn.into_iter().chain(update.announced) {
            self.skip_family(block.family, block.count());
        }
    }

    fn skip_family(&mut self, family: Family, routes: usize) {
        self.families_not_offered.insert(family);
        self.not_offered += routes;
    }
}

fn as_list<S: Serializer>(families: &FamilySet, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(families.iter())
}

pub struct Sender {
    agreed: Agreed,
    writer: UpdateWriter,
    /// The family and the stored attributes of the UPDATE being written; no attributes withdraw.
    current: Option<(Family, Vec<u8>)>,
    /// How often the file has yet to end this peer's session.
    session_ends: usize,
    /// What was announced since the last such end, kept only while another is to come. `None` before the first route.
    to_withdraw: Option<BTreeSet<(Family, u32, Vec<u8>)>>,
}

impl Sender {
    pub fn new(agreed: Agreed, session_ends: usize) -> Self {
        Self { writer: UpdateWriter::new(agreed.max_message), agreed, current: None, session_ends, to_withdraw: None }
    }

    pub fn apply(&mut self, change: Change<'_, '_>, sent: &mut Sent) {
        let Change::Update { update, outer_labels, four_octet_as, .. } = change else { return self.end_session(sent) };
        let to_withdraw = self.to_withdraw.get_or_insert_default();
        if let Some(block) = update.announced.filter(|block| self.session_ends > 0 && self.agreed.has(block.family)) {
            to_withdraw.extend(block.map(|nlri| (block.family, nlri.path_id, nlri.bytes.to_vec())));
        }
        if let Some(block) = update.withdrawn {
            self.send_block(block, &[], sent);
        }
        let Some(block) = update.announced else { return };
        let stored = if update.treats_as_withdraw() {
            Vec::new()
        } else {
            StoredAttributes::new(&store(update, four_octet_as)).with_outer_labels(outer_labels)
        };
        self.send_block(block, &stored, sent);
    }

    /// The octets that [`Self::take`] would give, or nearly.
    pub fn pending(&self) -> usize {
        self.writer.written()
    }

    pub fn take(&mut self) -> Vec<u8> {
        let messages = self.writer.finish().to_vec();
        self.writer.clear();
        messages
    }

    pub fn ends_of_rib(&self) -> Vec<u8> {
        self.agreed.context.families.iter().flat_map(end_of_rib).collect()
    }

    /// The PE's own session stays, since a reflector may take seconds to accept the next.
    fn end_session(&mut self, sent: &mut Sent) {
        let Some(routes) = self.to_withdraw.as_mut().map(std::mem::take) else { return };
        self.session_ends = self.session_ends.saturating_sub(1);
        for (family, path_id, bytes) in routes {
            self.send(family, [Nlri { path_id, bytes: &bytes }].into_iter(), &[], sent);
        }
    }

    fn send_block(&mut self, block: NlriBlock<'_>, stored: &[u8], sent: &mut Sent) {
        if block.add_path && self.agreed.has(block.family) && !self.agreed.add_path_send.contains(block.family) {
            sent.without_path_id += block.count();
        }
        self.send(block.family, block, stored, sent);
    }

    fn send<'a>(&mut self, family: Family, routes: impl Iterator<Item = Nlri<'a>>, stored: &[u8], sent: &mut Sent) {
        if !self.agreed.has(family) {
            return sent.skip_family(family, routes.count());
        }
        let attributes = (!stored.is_empty()).then(|| StoredAttributes::new(stored));
        let needs_ipv6 = family.has_ipv4_next_hops() && attributes.is_some_and(|it| it.next_hop().len() > 12);
        let (offered, outer_labels) =
            (&self.agreed.reflector.capabilities, attributes.map_or(&[][..], |it| it.outer_labels()));
        let has_too_many_labels =
            !outer_labels.is_empty() && outer_labels.len() / LABEL >= offered.max_labels[family].into();
        if needs_ipv6 && !offered.extended_next_hop.contains(family) || has_too_many_labels {
            sent.not_offered += routes.count();
            return;
        }
        if self.current.as_ref().is_none_or(|(last, bytes)| (*last, &bytes[..]) != (family, stored)) {
            self.current = Some((family, stored.to_vec()));
            let profile = WireProfile { four_octet_as: self.agreed.context.four_octet_as, ..WireProfile::PLAIN };
            match attributes {
                Some(it) => self.writer.announce(family, it.next_hop(), |out| profile.write_attributes(it, out)),
                None => self.writer.withdraw(family),
            }
        }
        for nlri in routes {
            let path_id = self.agreed.add_path_send.contains(family).then_some(nlri.path_id);
            let write = |out: &mut Vec<u8>| match attributes {
                Some(it) => it.write_nlri(nlri.bytes, out),
                None => out.extend_from_slice(nlri.bytes),
            };
            *match (self.writer.push(path_id, write), attributes) {
                (Ok(()), Some(_)) => &mut sent.announced,
                (Ok(()), None) => &mut sent.withdrawn,
                (Err(_), _) => &mut sent.not_offered,
            } += 1;
        }
    }
}

/// The attributes with 4-octet AS numbers and a LOCAL_PREF, and otherwise as they are.
fn store(update: &Update<'_>, four_octet_as: bool) -> Vec<u8> {
    // From outside, nothing is added for reflection, and no sound path has AS 0 to make a loop of.
    let import = Import {
        external: true,
        local_as: Asn(0),
        router_id: Ipv4Addr::UNSPECIFIED,
        cluster_id: Ipv4Addr::UNSPECIFIED,
        peer_id: Ipv4Addr::UNSPECIFIED,
        four_octet_as,
        aigp: true,
        allow_own_as: u8::MAX,
        old_as: None,
    };
    let mut stored = Vec::new();
    import.store(update, Notes::default(), &mut stored).map_or(Vec::new(), |()| stored)
}
