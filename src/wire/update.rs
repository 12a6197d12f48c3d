//! UPDATE messages, read in place and judged by RFC 7606.

use std::fmt;

use smallvec::SmallVec;

use super::attribute::{Attribute, OPTIONAL, PARTIAL, TRANSITIVE, code, community, each_attribute};
use super::attribute_rules::{check_value, on_wrong_flags, rule};
use super::irregular::IrregularBlock;
use super::next_hop::{self, NextHop};
use super::nlri::NlriBlock;
use super::prefix_sid::has_only_invalid_sids;
use super::tunnel::{describes_sr_policy, has_sr_policy_fields};
use super::{Family, FamilySet, Notification};

/// What the session agreed on, as far as it bears on reading an UPDATE.
#[derive(Clone, Copy, Debug)]
pub struct UpdateContext {
    /// NLRI of other families are ignored.
    pub families: FamilySet,
    pub add_path: FamilySet,
    pub four_octet_as: bool,
    pub external: bool,
}

/// The actions of RFC 7606, section 2, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FaultAction {
    DiscardAttribute,
    TreatAsWithdraw,
    DisableFamily,
    ResetSession,
}

impl FaultAction {
    pub const ALL: [Self; 4] = [Self::DiscardAttribute, Self::TreatAsWithdraw, Self::DisableFamily, Self::ResetSession];

    pub fn name(self) -> &'static str {
        match self {
            Self::DiscardAttribute => "attribute-discard",
            Self::TreatAsWithdraw => "treat-as-withdraw",
            Self::DisableFamily => "family-disable",
            Self::ResetSession => "session-reset",
        }
    }
}

/// What is wrong with an UPDATE. A number is an attribute's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Lengths,
    Overrun,
    Repeated(u8),
    Flags(u8),
    Value(u8),
    Missing(u8),
    UnknownWellKnown(u8),
    InternalOnly(u8),
    NextHop,
    Nlri,
    Undelimited(Family),
    LabelStack,
    TooManyStacks,
    Ipv4Nlri,
    OverlayIndex,
    Srv6Sid,
    UnaddressedPolicy,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |code| rule(code).map_or_else(|| format!("attribute {code}"), |rule| rule.name.to_owned());
        match *self {
            Self::Lengths => f.write_str("the withdrawn routes and attributes are longer than the message"),
            Self::Overrun => f.write_str("the last attribute overruns the attribute list"),
            Self::Repeated(code) => write!(f, "{} is repeated", name(code)),
            Self::Flags(code) => write!(f, "{} has the wrong flags", name(code)),
            Self::Value(code) => write!(f, "{} is malformed", name(code)),
            Self::Missing(code) => write!(f, "{} is missing", name(code)),
            Self::UnknownWellKnown(code) => write!(f, "{} is marked well-known but is unknown", name(code)),
            Self::InternalOnly(code) => write!(f, "{} came from an external neighbour", name(code)),
            Self::NextHop => f.write_str("the next hop is not the address of a router"),
            Self::Nlri => f.write_str("an NLRI is malformed"),
            Self::Undelimited(family) => write!(f, "its {family} NLRI cannot be told apart"),
            Self::LabelStack => f.write_str("a route has several labels, without the Multiple Labels capability"),
            Self::TooManyStacks => {
                f.write_str("its routes differ in too many outer labels for attributes of this size")
            }
            Self::Ipv4Nlri => f.write_str("what stands before or after the attributes is not a list of IPv4 prefixes"),
            Self::UnaddressedPolicy => f.write_str("an SR policy has neither NO_ADVERTISE nor an RT with an address"),
            Self::Srv6Sid => f.write_str("no SRv6 SID has a valid structure"),
            Self::OverlayIndex => f.write_str("an EVPN prefix route has two overlay indexes, or none and no label"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub action: FaultAction,
    pub cause: Cause,
}

/// An UPDATE that costs the session.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct UpdateError {
    pub cause: Cause,
    pub notification: Notification,
}

impl UpdateError {
    #[cold]
    fn new(cause: Cause, attribute: Option<Attribute<'_>>) -> Self {
        // RFC 4271, section 6.3, and RFC 4760, section 7.
        let subcode = match cause {
            Cause::UnknownWellKnown(_) => 2,
            Cause::Missing(_) => 3,
            Cause::Flags(_) => 4,
            Cause::Value(code::ORIGIN) if attribute.is_some_and(|origin| origin.value.len() == 1) => 6,
            Cause::Value(code::AS_PATH) => 11,
            Cause::Value(..=code::CLUSTER_LIST) => 5,
            Cause::Value(_) => 9,
            Cause::Ipv4Nlri => 10,
            _ => 1,
        };
        let mut data = Vec::new();
        if let Some(attribute) = attribute.filter(|_| !matches!(subcode, 1 | 11)) {
            attribute.write(&mut data);
        }
        Self { cause, notification: Notification::new(Notification::UPDATE_ERROR, subcode).with_data(&data) }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Update<'a> {
    pub withdrawn: Option<NlriBlock<'a>>,
    /// To be withdrawn instead if [`Self::treats_as_withdraw`].
    pub announced: Option<NlriBlock<'a>>,
    /// These stand in place of those two where some NLRI is malformed or may have several labels.
    pub irregular_withdrawn: Option<IrregularBlock<'a>>,
    pub irregular_announced: Option<IrregularBlock<'a>>,
    /// IPv4 unicast routes, where a multiprotocol attribute has their place. See [`Self::ipv4_part`].
    pub further_withdrawn: Option<NlriBlock<'a>>,
    pub further_announced: Option<(NlriBlock<'a>, &'a [u8])>,
    /// The families whose NLRI cannot be told apart.
    pub unreadable: FamilySet,
    /// It has routes of a family that is not in the context.
    pub has_other_family: bool,
    /// In its standard form.
    pub next_hop: NextHop,
    /// The sound attributes that travel on, by ascending code. Unknown ones are marked partial.
    pub attributes: SmallVec<[Attribute<'a>; 12]>,
    pub end_of_rib: Option<Family>,
    /// The strongest fault of the attributes and the next hop, which the session survives.
    pub fault: Option<Fault>,
}

impl<'a> Update<'a> {
    pub fn decode(body: &'a [u8], context: &UpdateContext) -> Result<Self, UpdateError> {
        let mut update = Self::default();
        update.read(body, context)?;
        Ok(update)
    }

    /// As [`Self::decode`], into a value that serves message after message.
    #[inline]
    pub fn read(&mut self, body: &'a [u8], context: &UpdateContext) -> Result<(), UpdateError> {
        (self.withdrawn, self.announced, self.end_of_rib, self.fault) = (None, None, None, None);
        (self.irregular_withdrawn, self.irregular_announced, self.unreadable) = (None, None, FamilySet::EMPTY);
        (self.further_withdrawn, self.further_announced) = (None, None);
        self.next_hop.clear();
        self.attributes.clear();
        let split = |bytes: &'a [u8]| {
            let (length, rest) = bytes.split_first_chunk()?;
            rest.split_at_checked(u16::from_be_bytes(*length).into())
        };
        let Some((ipv4_withdrawn, (mut list, ipv4_announced))) =
            split(body).and_then(|(withdrawn, rest)| Some((withdrawn, split(rest)?)))
        else {
            return Err(UpdateError::new(Cause::Lengths, None));
        };
        let has_ipv4 = !ipv4_withdrawn.is_empty() || !ipv4_announced.is_empty();
        // RFC 7606, section 5.3: a wrong length leaves attributes in the place of these.
        let add_path = context.add_path.contains(Family::Ipv4);
        if has_ipv4 && !(are_ipv4_prefixes(ipv4_withdrawn, add_path) && are_ipv4_prefixes(ipv4_announced, add_path)) {
            return Err(UpdateError::new(Cause::Ipv4Nlri, None));
        }
        let takes_ipv4 = context.families.contains(Family::Ipv4);
        self.has_other_family = has_ipv4 && !takes_ipv4;
        if !has_ipv4 && list.is_empty() && takes_ipv4 {
            self.end_of_rib = Some(Family::Ipv4);
            return Ok(());
        }
        let all_attributes = list;

        let mut seen = CodeSet::default();
        let (mut reachable, mut culprit) = (!ipv4_announced.is_empty(), None);
        while !list.is_empty() {
            let Some(attribute) = Attribute::read(&mut list) else {
                // RFC 7606, section 3 (j): routes that cannot be read cannot be withdrawn.
                if let [_, code::MP_REACH_NLRI | code::MP_UNREACH_NLRI, ..] = list {
                    return Err(UpdateError::new(Cause::Overrun, None));
                }
                self.note(FaultAction::TreatAsWithdraw, Cause::Overrun);
                break;
            };
            let repeated = !seen.insert(attribute.code);
            if matches!(attribute.code, code::MP_REACH_NLRI | code::MP_UNREACH_NLRI) {
                let carries_routes =
                    if repeated { Err(Cause::Repeated(attribute.code)) } else { self.read_nlri(attribute, context) };
                reachable |= carries_routes.map_err(|cause| UpdateError::new(cause, Some(attribute)))?;
            } else if repeated {
                self.note(FaultAction::DiscardAttribute, Cause::Repeated(attribute.code));
            } else if let Err(Fault { action, cause }) = self.read_attribute(attribute, context) {
                let is_strongest = self.note(action, cause);
                if is_strongest {
                    culprit = Some(attribute);
                }
            }
        }

        if has_ipv4 && takes_ipv4 {
            let [withdrawn, announced] = [ipv4_withdrawn, ipv4_announced]
                .map(|field| (!field.is_empty()).then(|| NlriBlock::trusted(Family::Ipv4, add_path, field)));
            self.read_ipv4(withdrawn, announced, all_attributes);
        }
        match self.fault {
            // RFC 7606, section 5.2: with no routes in sight, the damage may be hiding them.
            Some(Fault { action: FaultAction::TreatAsWithdraw, cause })
                if !reachable && cause != Cause::Flags(code::MP_UNREACH_NLRI) =>
            {
                return Err(UpdateError::new(cause, culprit));
            }
            _ if reachable => {
                if let Some(missing) = [code::ORIGIN, code::AS_PATH].into_iter().find(|code| !seen.contains(*code)) {
                    self.note(FaultAction::TreatAsWithdraw, Cause::Missing(missing));
                }
                let depends_on_family = [code::PREFIX_SID, code::TUNNEL_ENCAPSULATION, code::BGP_LS];
                if depends_on_family.into_iter().any(|code| seen.contains(code)) || self.is_of_sr_policies() {
                    self.check_for_family();
                }
            }
            // Other attributes may be there: some routers attach them to every withdrawal.
            _ if ipv4_withdrawn.is_empty() && !seen.contains(code::MP_REACH_NLRI) => {
                self.end_of_rib = self.withdrawn.take_if(|block| block.bytes().is_empty()).map(|block| block.family);
            }
            _ => {}
        }
        if !self.attributes.is_sorted_by_key(|attribute| attribute.code) {
            self.attributes.sort_unstable_by_key(|attribute| attribute.code);
        }
        Ok(())
    }

    /// Why some of its routes are in neither [`Self::withdrawn`] nor [`Self::announced`].
    pub fn irregularity(&self) -> Option<Cause> {
        let is_irregular = self.irregular_withdrawn.or(self.irregular_announced).is_some();
        self.unreadable.iter().next().map(Cause::Undelimited).or(is_irregular.then_some(Cause::Nlri))
    }

    pub fn treats_as_withdraw(&self) -> bool {
        self.fault.is_some_and(|fault| fault.action == FaultAction::TreatAsWithdraw)
    }

    #[inline]
    pub fn attribute(&self, code: u8) -> Option<Attribute<'a>> {
        self.attributes.iter().find(|attribute| attribute.code == code).copied()
    }

    /// The IPv4 unicast routes that it announces beside those of a multiprotocol attribute, as an UPDATE of their own.
    #[inline]
    pub fn ipv4_part(&self) -> Option<Self> {
        let (routes, next_hop) = self.further_announced?;
        let (attributes, next_hop) = (self.attributes.clone(), NextHop::from_slice(next_hop));
        let mut part = Self { announced: Some(routes), next_hop, attributes, fault: self.fault, ..Self::default() };
        part.check_for_family();
        Some(part)
    }

    /// Takes the UPDATE's own fields, once the multiprotocol attributes are read.
    fn read_ipv4(&mut self, withdrawn: Option<NlriBlock<'a>>, announced: Option<NlriBlock<'a>>, attributes: &'a [u8]) {
        if self.withdrawn.is_none() && self.irregular_withdrawn.is_none() {
            self.withdrawn = withdrawn;
        } else {
            self.further_withdrawn = withdrawn;
        }
        let Some(routes) = announced else { return };
        let next_hop = each_attribute(attributes).find(|attribute| attribute.code == code::NEXT_HOP);
        let fault = match next_hop {
            None => Some(Cause::Missing(code::NEXT_HOP)),
            Some(next_hop) => {
                let is_valid = next_hop.value.len() == 4 && next_hop::is_host(next_hop.value);
                (!is_valid).then_some(Cause::Value(code::NEXT_HOP))
            }
        };
        if let Some(cause) = fault {
            self.note(FaultAction::TreatAsWithdraw, cause);
        }
        let next_hop = next_hop.filter(|_| fault.is_none()).map_or(&[][..], |attribute| attribute.value);
        if self.announced_family().is_none() {
            self.announced = Some(routes);
            self.next_hop.extend_from_slice(next_hop);
        } else {
            self.further_announced = Some((routes, next_hop));
        }
    }

    #[inline]
    fn announced_family(&self) -> Option<Family> {
        self.announced.map(|routes| routes.family).or(self.irregular_announced.map(|routes| routes.family()))
    }

    #[inline]
    fn is_of_sr_policies(&self) -> bool {
        matches!(self.announced_family(), Some(Family::SrPolicy4 | Family::SrPolicy6))
    }

    /// Judges the attributes whose soundness depends on the routes that they come with.
    fn check_for_family(&mut self) {
        let Some(family) = self.announced_family() else { return };
        // RFC 9252, section 7 bars such a path from selection, which to a reflector is the same as withdrawing it.
        if self.attribute(code::PREFIX_SID).is_some_and(|it| has_only_invalid_sids(it.value, family)) {
            self.note(FaultAction::TreatAsWithdraw, Cause::Srv6Sid);
        }
        // It describes link-state NLRI and no others (RFC 9552, section 5.3).
        if family != Family::LinkState && self.attribute(code::BGP_LS).is_some() {
            self.attributes.retain(|attribute| attribute.code != code::BGP_LS);
            self.note(FaultAction::DiscardAttribute, Cause::Value(code::BGP_LS));
        }
        let tunnels = self.attribute(code::TUNNEL_ENCAPSULATION).map(|attribute| attribute.value);
        // RFC 9830, section 4.2.1. Some PEs crash on the fields of an SR policy in any other family.
        let fault = match (self.is_of_sr_policies(), tunnels) {
            (false, None) => None,
            (false, Some(tunnels)) => has_sr_policy_fields(tunnels).then_some(Cause::Value(code::TUNNEL_ENCAPSULATION)),
            (true, None) => Some(Cause::Missing(code::TUNNEL_ENCAPSULATION)),
            (true, Some(tunnels)) if !describes_sr_policy(tunnels) => Some(Cause::Value(code::TUNNEL_ENCAPSULATION)),
            (true, Some(_)) => (!self.names_head_end()).then_some(Cause::UnaddressedPolicy),
        };
        if let Some(cause) = fault {
            self.note(FaultAction::TreatAsWithdraw, cause);
        }
    }

    /// Whether an SR policy says whom it is for: the receiver itself, or the routers that its RTs name.
    fn names_head_end(&self) -> bool {
        const ADDRESS_TARGET: u64 = 0x0102;
        let (standard, extended) = (self.attribute(code::COMMUNITIES), self.attribute(code::EXTENDED_COMMUNITIES));
        standard.is_some_and(|list| list.words().any(|it| it == community::NO_ADVERTISE))
            || extended.is_some_and(|list| list.extended_communities().any(|it| it >> 48 == ADDRESS_TARGET))
    }

    /// Records a fault, and says whether it is the strongest so far.
    fn note(&mut self, action: FaultAction, cause: Cause) -> bool {
        let strongest = self.fault.is_none_or(|earlier| earlier.action < action);
        if strongest {
            self.fault = Some(Fault { action, cause });
        }
        strongest
    }

    #[inline]
    fn read_attribute(&mut self, attribute: Attribute<'a>, context: &UpdateContext) -> Result<(), Fault> {
        let Attribute { flags, code, .. } = attribute;
        let fault = |action, cause| Err(Fault { action, cause });
        let Some(rule) = rule(code) else {
            if flags & OPTIONAL == 0 {
                return fault(FaultAction::TreatAsWithdraw, Cause::UnknownWellKnown(code));
            }
            if flags & TRANSITIVE != 0 {
                self.attributes.push(Attribute { flags: flags | PARTIAL, ..attribute });
            }
            return Ok(());
        };
        if context.external && matches!(code, code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST) {
            return fault(FaultAction::DiscardAttribute, Cause::InternalOnly(code));
        }
        if context.four_octet_as && matches!(code, code::AS4_PATH | code::AS4_AGGREGATOR) {
            return Ok(());
        }
        if flags & (OPTIONAL | TRANSITIVE) != rule.flags {
            return fault(on_wrong_flags(code, &rule), Cause::Flags(code));
        }
        if let Some(action) = check_value(attribute, &rule, context) {
            return fault(action, Cause::Value(code));
        }
        // It is the next hop of the routes after the attributes, and means nothing to others (RFC 4760, section 3).
        if code != code::NEXT_HOP {
            // RFC 4271, section 4.3: only an optional transitive attribute can be partial.
            let flags = if rule.flags == OPTIONAL | TRANSITIVE { flags } else { flags & !PARTIAL };
            self.attributes.push(Attribute { flags, ..attribute });
        }
        Ok(())
    }

    /// Reads a multiprotocol attribute, and says whether it announces anything, in whatever family.
    #[inline]
    fn read_nlri(&mut self, attribute: Attribute<'a>, context: &UpdateContext) -> Result<bool, Cause> {
        let (&[high, low, safi], rest) = attribute.value.split_first_chunk().ok_or(Cause::Value(attribute.code))?;
        let announces = attribute.code == code::MP_REACH_NLRI;
        if attribute.flags & (OPTIONAL | TRANSITIVE) != OPTIONAL {
            self.note(FaultAction::TreatAsWithdraw, Cause::Flags(attribute.code));
        }
        let family = Family::from_afi_safi(u16::from_be_bytes([high, low]), safi);
        let Some(family) = family.filter(|family| context.families.contains(*family)) else {
            self.has_other_family |= !rest.is_empty();
            return Ok(announces);
        };
        let add_path = context.add_path.contains(family);
        let read =
            if announces { self.read_reach(family, add_path, rest) } else { self.read_unreach(family, add_path, rest) };
        if read.is_none() {
            self.unreadable.insert(family);
        }
        Ok(read.unwrap_or(true))
    }

    #[inline]
    fn read_unreach(&mut self, family: Family, add_path: bool, nlri: &'a [u8]) -> Option<bool> {
        let block = NlriBlock::checked(family, add_path, nlri, true)?;
        (self.withdrawn, self.irregular_withdrawn) = (block.ok(), block.err());
        Some(false)
    }

    /// `None` if the NLRI cannot be found or told apart.
    #[inline]
    fn read_reach(&mut self, family: Family, add_path: bool, value: &'a [u8]) -> Option<bool> {
        let (&length, rest) = value.split_first()?;
        let (next_hop, [_reserved, nlri @ ..]) = rest.split_at_checked(length.into())? else { return None };
        if nlri.is_empty() {
            return Some(false);
        }
        let block = NlriBlock::checked(family, add_path, nlri, false)?;
        let standardized = next_hop::standardize(family, next_hop, &mut self.next_hop);
        if standardized.is_none() || !next_hop::is_usable(family, &self.next_hop) {
            // RFC 7606, section 7.11: the length may be what is wrong, so only flawless NLRI are believed.
            block.ok()?;
            self.note(FaultAction::TreatAsWithdraw, Cause::NextHop);
        }
        (self.announced, self.irregular_announced) = (block.ok(), block.err());
        Some(true)
    }
}

fn are_ipv4_prefixes(field: &[u8], add_path: bool) -> bool {
    NlriBlock::checked(Family::Ipv4, add_path, field, false).is_some_and(|block| block.is_ok())
}

#[derive(Default)]
struct CodeSet([u64; 4]);

impl CodeSet {
    fn contains(&self, code: u8) -> bool {
        self.0[usize::from(code / 64)] & 1 << (code % 64) != 0
    }

    fn insert(&mut self, code: u8) -> bool {
        let fresh = !self.contains(code);
        self.0[usize::from(code / 64)] |= 1 << (code % 64);
        fresh
    }
}

#[cfg(test)]
mod tests;
