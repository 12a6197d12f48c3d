//! The BGP state machine, with no sockets and no clock.
//!
//! A [`Session`] stands for one neighbour across all its connections. The caller reports what happened and when,
//! then drains [`Session::poll_action`] and does as it says, and calls [`Session::tick`] by
//! [`Session::next_deadline`]. So the reflector and the lab's PEs share one machine, and tests jump through time.
//!
//! RFC 4271 describes a state machine for each connection and leaves open how several are joined. Here a connection
//! only ever delays its OPEN or is in OpenSent, OpenConfirm or Established, and dialling runs beside the connections
//! with a timer of its own. The state that an operator sees is that of whichever has come furthest.
//!
//! Routes never pass through here. The caller decodes UPDATE and ROUTE-REFRESH by what was [`Negotiated`], and says
//! only that it [`Session::heard`] something. What becomes of the routes when a session ends is decided by
//! [`Retention`].

mod config;
mod connection;
mod dialer;
mod machine;
mod negotiated;
mod retention;

use std::fmt;
use std::sync::Arc;

pub use config::SessionConfig;
pub use machine::Session;
pub use negotiated::Negotiated;
pub use retention::{Loss, Retention, StaleAction};

use crate::wire::Notification;

/// The caller's name for a TCP connection. Events for one that the session has closed are ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Inbound,
    Outbound,
}

/// Spelled as OpenConfig's `session-state`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum State {
    #[default]
    Idle,
    Connect,
    Active,
    OpenSent,
    OpenConfirm,
    Established,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "IDLE",
            Self::Connect => "CONNECT",
            Self::Active => "ACTIVE",
            Self::OpenSent => "OPENSENT",
            Self::OpenConfirm => "OPENCONFIRM",
            Self::Established => "ESTABLISHED",
        })
    }
}

/// What the caller must do, in the order given.
#[derive(Clone, Debug)]
pub enum Action {
    /// Dial the neighbour, and answer with [`Session::connected`] or [`Session::connect_failed`].
    Connect,
    /// Give up the dial that is under way.
    AbortConnect,
    /// One whole message, to be sent between other messages.
    Send(ConnectionId, Vec<u8>),
    /// Comes exactly once for each connection, also after [`Session::closed`].
    Close(ConnectionId),
    Established(ConnectionId, Arc<Negotiated>),
    /// Follows the `Close` of the established connection, and comes before the next `Established`.
    Down(Down),
}

/// Why an established session ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Down {
    /// The neighbour's routes may be retained (RFC 4724 and RFC 8538).
    pub graceful: bool,
    /// The neighbour stopped answering, so it may forward no more.
    pub is_silent: bool,
    pub reason: String,
    pub sent: Option<Notification>,
    pub received: Option<Notification>,
}

#[cfg(test)]
mod tests;
