//! Why a neighbour is down or carries nothing, and who was refused.

use std::time::Duration;

use super::{Reflector, Result};
use crate::config::{NeighborAddress, NeighborSettings};
use crate::control::view::{Md5View, RefusalsView, RefusedView};
use crate::history::Timestamp;
use crate::session::Negotiated;
use crate::state::{Md5Drops, Md5Fault, Refusals, Refused};
use crate::wire::FamilySet;

/// Routers try again within two minutes, so older drops are of a fault that has ended.
const MD5_RECENT: Duration = Duration::from_secs(180);

impl Reflector {
    pub fn refusals(&self) -> Result<RefusalsView> {
        Ok(view(self.engine.refusals()?))
    }
}

pub fn view(refusals: Refusals) -> RefusalsView {
    let of_address = |Refused { address, connections, first, last, cause }| RefusedView {
        address,
        connections,
        first: first.seconds().to_string(),
        last: last.seconds().to_string(),
        cause,
    };
    let of_fault = |(fault, drops): (Md5Fault, Md5Drops)| Md5View {
        cause: fault.name().to_owned(),
        message: fault.words().to_owned(),
        segments: drops.segments,
        last: drops.last.map(|time| time.seconds().to_string()),
    };
    RefusalsView {
        connections: refusals.connections,
        addresses: refusals.addresses.into_iter().rev().map(of_address).collect(),
        md5: Md5Fault::ALL.into_iter().zip(refusals.md5).map(of_fault).collect(),
    }
}

pub fn of_session(negotiated: &Negotiated, settings: &NeighborSettings) -> Option<String> {
    if !(negotiated.families & FamilySet::ROUTED).is_empty() {
        return None;
    }
    let theirs = &negotiated.peer_capabilities;
    let offered = match (theirs.families.is_empty(), theirs.has_other_family) {
        (true, true) => "only families that vpnrr lacks".to_owned(),
        (true, false) => "none".to_owned(),
        (false, _) => theirs.families.to_string(),
    };
    Some(format!("no family with routes in common: it offers {offered}, and we offer {}", settings.families))
}

/// The latest that is known of a neighbour without a session, and any sign of an MD5 mismatch.
pub fn of_silence(
    address: NeighborAddress,
    settings: &NeighborSettings,
    last_error: Option<&(String, Timestamp)>,
    refusals: &Refusals,
) -> String {
    let is_later = |time: Timestamp| last_error.is_none_or(|(_, earlier)| time > *earlier);
    let refused = refusals.addresses.iter().find(|refused| refused.address == address && is_later(refused.last));
    let known = match (refused, last_error) {
        (Some(refused), _) => format!("its connection was refused: {}", refused.cause),
        (None, Some((error, _))) => error.clone(),
        (None, None) if settings.passive => "no connection has come".to_owned(),
        (None, None) => "no answer so far".to_owned(),
    };
    let recently = Timestamp::now().earlier_by(MD5_RECENT);
    let may_be_its_own = |(fault, drops): &(Md5Fault, Md5Drops)| {
        drops.last.is_some_and(|time| time > recently)
            && settings.md5_secret.is_none() == (*fault == Md5Fault::Unexpected)
    };
    match Md5Fault::ALL.into_iter().zip(refusals.md5).filter(may_be_its_own).max_by_key(|(_, drops)| drops.last) {
        Some((fault, _)) => format!("{known}; the kernel drops segments, perhaps its own, that are {}", fault.words()),
        None => known,
    }
}
