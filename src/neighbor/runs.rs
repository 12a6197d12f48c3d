//! Cuts the NLRI of an UPDATE into runs that have one RD and fare alike, and passes each to its shard.

use super::dispatch::Dispatch;
use crate::rib::Record;
use crate::wire::attribute::code;
use crate::wire::{Family, Nlri, NlriBlock, Notes, RouteDistinguisher, StoredAttributes, evpn};

/// The type and subtype of the EVPN Router's MAC community (RFC 9135).
const ROUTER_MAC: u64 = 0x0603;
/// Routes with more octets of attributes are costly one by one, so each is a record, and batches can end between them.
const HUGE_ATTRIBUTES: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    AsItCame,
    Withdrawn,
    OnlyForPulls,
}

/// The routes that did not go to a shard as they came.
#[derive(Default)]
pub struct Losses {
    pub has_invalid_overlay: bool,
    pub of_unknown_type: usize,
}

/// No attributes withdraw.
#[inline]
pub fn add_routes(block: NlriBlock<'_>, attributes: Option<StoredAttributes<'_>>, shards: &mut Dispatch) -> Losses {
    let (family, mut losses) = (block.family, Losses::default());
    let fate = |nlri: Nlri<'_>| match attributes {
        Some(attributes) if family == Family::Evpn => fate_in_evpn(nlri.bytes, attributes),
        _ => Fate::AsItCame,
    };
    let goes_singly = attributes.is_some_and(|it| it.bytes().len() > HUGE_ATTRIBUTES);
    let (mut rest, mut run_start, mut run) = (block, block.bytes(), None::<(RouteDistinguisher, Fate)>);
    let mut for_pulls = Vec::new();
    shards.next_update();
    loop {
        let position = rest.bytes();
        let nlri = rest.next();
        let next_run = nlri.and_then(|nlri| Some((nlri.rd(family)?, fate(nlri))));
        if next_run != run || goes_singly {
            let bytes = &run_start[..run_start.len() - position.len()];
            let nlri = NlriBlock::trusted(family, block.add_path, bytes);
            match run {
                Some((rd, Fate::AsItCame)) => shards.add_routes(Record { rd, nlri, attributes }),
                Some((rd, Fate::Withdrawn)) => {
                    shards.add_routes(Record { rd, nlri, attributes: None });
                    losses.has_invalid_overlay = true;
                }
                Some((rd, Fate::OnlyForPulls)) => for_pulls.push((rd, nlri)),
                None => {}
            }
            (run, run_start) = (next_run, position);
        }
        if nlri.is_none() {
            break;
        }
        match next_run {
            Some((rd, _)) if !goes_singly => rest.skip_prefixes_under(rd),
            Some(_) => {}
            None => losses.of_unknown_type += 1,
        }
    }
    if let Some(attributes) = attributes.filter(|_| !for_pulls.is_empty()) {
        let noted = attributes.with_notes(Notes::ONLY_FOR_PULLS);
        shards.next_update();
        for (rd, nlri) in for_pulls {
            shards.add_routes(Record { rd, nlri, attributes: Some(StoredAttributes::new(&noted)) });
        }
    }
    losses
}

#[inline]
fn fate_in_evpn(nlri: &[u8], attributes: StoredAttributes<'_>) -> Fate {
    let resolves_overlay = || {
        attributes.find(code::PREFIX_SID).is_some()
            || attributes.extended_communities().any(|community| community >> 48 == ROUTER_MAC)
    };
    if evpn::lacks_valid_overlay(nlri, resolves_overlay) {
        Fate::Withdrawn
    } else if evpn::has_empty_mac(nlri) {
        Fate::OnlyForPulls
    } else {
        Fate::AsItCame
    }
}
