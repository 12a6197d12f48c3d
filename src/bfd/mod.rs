//! The BFD state machine (RFC 5880) in asynchronous mode and the active role, with no sockets and no clock.
//!
//! The caller gives a [`Session`] each packet from its peer, calls [`Session::tick`] by [`Session::next_deadline`],
//! and after either sends what [`Session::poll_packet`] gives. A [`Report`] is what the neighbour's BGP side hears.

mod authenticator;
mod pace;
mod session;

use std::fmt;
use std::time::{Duration, Instant};

pub use session::Session;

use crate::wire::bfd::{BfdState, Diagnostic};

/// Why a packet was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discard {
    Stranger,
    Malformed,
    TooFar,
    OtherSession,
    Authentication,
    /// The kernel had no room for it.
    Overflow,
}

impl Discard {
    pub const ALL: [Self; 6] =
        [Self::Stranger, Self::Malformed, Self::TooFar, Self::OtherSession, Self::Authentication, Self::Overflow];

    pub fn name(self) -> &'static str {
        match self {
            Self::Stranger => "stranger",
            Self::Malformed => "malformed",
            Self::TooFar => "ttl",
            Self::OtherSession => "other-session",
            Self::Authentication => "authentication",
            Self::Overflow => "overflow",
        }
    }
}

/// A session that was up is down, and not by the peer's administrator (RFC 5882, section 3.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failure {
    pub cause: Cause,
    /// The peer had set the C bit, so its forwarding has failed and not only its control plane.
    pub is_independent: bool,
    /// When the last packet came that kept the session up.
    pub last_up: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// With the detection time.
    Silence(Duration),
    Signaled(Diagnostic),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Silence(time) => write!(f, "no BFD packet came for {} ms", time.as_millis()),
            Self::Signaled(diagnostic) => write!(f, "the peer's BFD session went down ({diagnostic})"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Report {
    pub state: BfdState,
    pub remote_state: BfdState,
    /// Since the last report.
    pub failure: Option<Failure>,
}

impl Report {
    /// Whether strict mode lets a BGP session come up (RFC 5882, section 4.1).
    pub fn allows_session(&self) -> bool {
        self.state == BfdState::Up || self.remote_state == BfdState::AdminDown
    }
}

#[cfg(test)]
mod tests;
