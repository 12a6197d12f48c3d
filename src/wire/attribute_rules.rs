//! One row for each known path attribute: its flags, its check, and what RFC 7606 does on an error.

use super::FamilySet;
use super::as_path::AsPath;
use super::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use super::opaque::link_state_attribute_is_sound;
use super::prefix_sid::check_prefix_sid;
use super::tunnel::{has_sr_policy_fields, pmsi_tunnel_is_sound, tunnels_are_sound};
use super::update::{FaultAction, UpdateContext};

#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub name: &'static str,
    pub flags: u8,
    pub on_error: FaultAction,
}

/// By code. A look into it is quicker than a jump.
static RULES: [Option<Rule>; 256] = {
    let (mut rules, mut code) = ([None; 256], 0);
    while code < rules.len() {
        rules[code] = rule_for(code as u8);
        code += 1;
    }
    rules
};

#[inline]
pub(super) fn rule(code: u8) -> Option<Rule> {
    RULES[usize::from(code)]
}

const fn rule_for(code: u8) -> Option<Rule> {
    use FaultAction::{DiscardAttribute as Discard, ResetSession as Reset, TreatAsWithdraw as Withdraw};
    const BOTH: u8 = OPTIONAL | TRANSITIVE;
    let (name, flags, on_error) = match code {
        code::ORIGIN => ("ORIGIN", TRANSITIVE, Withdraw),
        code::AS_PATH => ("AS_PATH", TRANSITIVE, Withdraw),
        code::NEXT_HOP => ("NEXT_HOP", TRANSITIVE, Withdraw),
        code::MED => ("MULTI_EXIT_DISC", OPTIONAL, Withdraw),
        code::LOCAL_PREF => ("LOCAL_PREF", TRANSITIVE, Withdraw),
        code::ATOMIC_AGGREGATE => ("ATOMIC_AGGREGATE", TRANSITIVE, Discard),
        code::AGGREGATOR => ("AGGREGATOR", BOTH, Discard),
        code::COMMUNITIES => ("COMMUNITIES", BOTH, Withdraw),
        code::ORIGINATOR_ID => ("ORIGINATOR_ID", OPTIONAL, Withdraw),
        code::CLUSTER_LIST => ("CLUSTER_LIST", OPTIONAL, Withdraw),
        code::MP_REACH_NLRI => ("MP_REACH_NLRI", OPTIONAL, Reset),
        code::MP_UNREACH_NLRI => ("MP_UNREACH_NLRI", OPTIONAL, Reset),
        code::EXTENDED_COMMUNITIES => ("EXTENDED_COMMUNITIES", BOTH, Withdraw),
        code::AS4_PATH => ("AS4_PATH", BOTH, Discard),
        code::AS4_AGGREGATOR => ("AS4_AGGREGATOR", BOTH, Discard),
        code::PMSI_TUNNEL => ("PMSI_TUNNEL", BOTH, Withdraw),
        code::TUNNEL_ENCAPSULATION => ("TUNNEL_ENCAPSULATION", BOTH, Withdraw),
        code::TRAFFIC_ENGINEERING => ("TRAFFIC_ENGINEERING", OPTIONAL, Withdraw),
        code::IPV6_EXTENDED_COMMUNITIES => ("IPV6_EXTENDED_COMMUNITIES", BOTH, Withdraw),
        code::AIGP => ("AIGP", OPTIONAL, Discard),
        code::BGP_LS => ("BGP_LS", OPTIONAL, Discard),
        code::LARGE_COMMUNITIES => ("LARGE_COMMUNITIES", BOTH, Withdraw),
        code::ONLY_TO_CUSTOMER => ("ONLY_TO_CUSTOMER", BOTH, Withdraw),
        code::PREFIX_SID => ("PREFIX_SID", BOTH, Discard),
        code::ATTR_SET => ("ATTR_SET", BOTH, Withdraw),
        _ => return None,
    };
    Some(Rule { name, flags, on_error })
}

/// The action for a known attribute whose flags are wrong. AIGP (RFC 7311) and BGP-LS are the exceptions.
pub(super) fn on_wrong_flags(code: u8, rule: &Rule) -> FaultAction {
    match code {
        code::AIGP | code::BGP_LS => rule.on_error,
        _ => rule.on_error.max(FaultAction::TreatAsWithdraw),
    }
}

/// The action for the value of a known attribute; `None` if it is sound.
#[inline(always)]
pub(super) fn check_value(attribute: Attribute<'_>, rule: &Rule, context: &UpdateContext) -> Option<FaultAction> {
    let value = attribute.value;
    let is_list_of = |size: usize| !value.is_empty() && value.len().is_multiple_of(size);
    // An AS other than 0 (RFC 7607), and an address.
    let is_aggregator = |width: usize| value.len() == width + 4 && value[..width].iter().any(|octet| *octet != 0);
    let sound = match attribute.code {
        code::ORIGIN => matches!(value, [0..=2]),
        code::AS_PATH => {
            let path = if context.four_octet_as { AsPath::new(value) } else { AsPath::with_two_octets(value) };
            path.is_well_formed() && !(context.external && path.segments().any(|segment| segment.is_confederation()))
        }
        code::NEXT_HOP | code::MED | code::LOCAL_PREF | code::ORIGINATOR_ID => value.len() == 4,
        code::ATOMIC_AGGREGATE => value.is_empty(),
        code::AGGREGATOR => is_aggregator(if context.four_octet_as { 4 } else { 2 }),
        code::COMMUNITIES | code::CLUSTER_LIST => is_list_of(4),
        code::EXTENDED_COMMUNITIES => is_list_of(8) && !value.as_chunks().0.iter().any(is_cut_ipv6_redirect),
        code::AS4_PATH => !value.is_empty() && AsPath::new(value).is_well_formed(),
        code::AS4_AGGREGATOR => is_aggregator(4),
        code::PMSI_TUNNEL => pmsi_tunnel_is_sound(value),
        code::TUNNEL_ENCAPSULATION => tunnels_are_sound(value),
        // RFC 5543: a switching capability descriptor has 36 fixed octets.
        code::TRAFFIC_ENGINEERING => value.len() >= 36,
        code::IPV6_EXTENDED_COMMUNITIES => is_list_of(20),
        code::AIGP => !value.is_empty() && aigp_metric(value).is_ok(),
        code::BGP_LS => link_state_attribute_is_sound(value),
        code::LARGE_COMMUNITIES => is_list_of(12),
        // RFC 9234, section 5: an AS, which 0 is not.
        code::ONLY_TO_CUSTOMER => value.len() == 4 && value != [0; 4],
        code::PREFIX_SID => return check_prefix_sid(value),
        code::ATTR_SET => value.get(4..).is_some_and(attribute_set_is_sound),
        _ => true,
    };
    (!sound).then_some(rule.on_error)
}

/// A draft of flow specifications gave this type 20 octets, and GoBGP crashes as it reads past the eight.
#[inline]
fn is_cut_ipv6_redirect(community: &[u8; 8]) -> bool {
    matches!(community, [0x80..=0x82, 0x0b, ..])
}

pub(super) struct Malformed;

/// The metric of the first AIGP TLV, if there is one (RFC 7311, section 3).
pub(super) fn aigp_metric(mut value: &[u8]) -> Result<Option<u64>, Malformed> {
    let mut first = None;
    while let Some((&[kind, high, low], rest)) = value.split_first_chunk() {
        let length = usize::from(u16::from_be_bytes([high, low])).checked_sub(3).ok_or(Malformed)?;
        let (body, rest) = rest.split_at_checked(length).ok_or(Malformed)?;
        if kind == 1 {
            first.get_or_insert(u64::from_be_bytes(body.try_into().map_err(|_| Malformed)?));
        }
        value = rest;
    }
    if value.is_empty() && first != Some(u64::MAX) { Ok(first) } else { Err(Malformed) }
}

/// RFC 6368, section 5: whole and sound attributes, and no NLRI among them.
fn attribute_set_is_sound(mut nested: &[u8]) -> bool {
    let wide =
        UpdateContext { families: FamilySet::EMPTY, add_path: FamilySet::EMPTY, four_octet_as: true, external: false };
    // Routers older than the RFC wrote 2-octet AS numbers here.
    let contexts = [wide, UpdateContext { four_octet_as: false, ..wide }];
    while let Some(attribute) = Attribute::read(&mut nested) {
        let sound = match attribute.code {
            code::MP_REACH_NLRI | code::MP_UNREACH_NLRI => false,
            // Not opened, or a peer would choose how deep our stack grows.
            code::ATTR_SET => true,
            // A customer's stray one must not cost the route.
            code::BGP_LS => true,
            code::TUNNEL_ENCAPSULATION if has_sr_policy_fields(attribute.value) => false,
            code => rule(code)
                .is_none_or(|rule| contexts.iter().any(|context| check_value(attribute, &rule, context).is_none())),
        };
        if !sound {
            return false;
        }
    }
    nested.is_empty()
}
