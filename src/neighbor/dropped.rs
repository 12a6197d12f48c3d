//! Sound routes that are not kept. Each cause has a counter, and a log line for its first time in a session.

use tracing::info;

use super::Neighbor;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dropped {
    Looped,
    OutsideShare,
    NotAccepted,
    OtherFamily,
    UnknownType,
    NoPolicy,
}

impl Dropped {
    pub const ALL: [Self; 6] =
        [Self::Looped, Self::OutsideShare, Self::NotAccepted, Self::OtherFamily, Self::UnknownType, Self::NoPolicy];

    /// That of its counter, which says what is counted.
    pub fn name(self) -> &'static str {
        match self {
            Self::Looped => "looped-updates",
            Self::OutsideShare => "updates-outside-share",
            Self::NotAccepted => "routes-not-accepted",
            Self::OtherFamily => "messages-of-other-families",
            Self::UnknownType => "routes-of-unknown-type",
            Self::NoPolicy => "routes-without-policy",
        }
    }

    fn cause(self) -> &'static str {
        match self {
            Self::Looped => "they have been here before",
            Self::OutsideShare => "they have no RT in this reflector's route-targets",
            Self::NotAccepted => "they have no RT in accept-route-targets",
            Self::OtherFamily => "their family is not negotiated, or is disabled",
            Self::UnknownType => "their route type is unknown",
            Self::NoPolicy => "they come by eBGP in a family that ebgp-requires-policy bars",
        }
    }
}

impl Neighbor {
    #[cold]
    pub(super) fn note_dropped(&mut self, dropped: Dropped, count: usize) {
        self.counters.dropped[dropped as usize] += count as u64;
        let Some(established) = &mut self.established else { return };
        if !established.has_logged[dropped as usize] {
            established.has_logged[dropped as usize] = true;
            info!(peer = %self.address, cause = dropped.cause(), counter = dropped.name(), "routes are dropped");
        }
    }
}
