//! A control-plane PE for labs: VRFs, and every way of asking a reflector for their routes.
//!
//! [`Router`] is the whole PE without sockets: messages go in, and messages come out. It keeps all that it is sent,
//! wanted or not, since what a reflector sends needlessly is what a lab wants to see. A VRF holds no routes of its
//! own, only counts by RD, which is all that the RD-ORF draft's overflow procedure needs.
//!
//! Nothing is queued for a reflector. The router knows what it wants to have said, each session knows what it has
//! said, and the difference goes out whenever the socket has drained. So a start, a reconnection, a reload and an
//! operator's command are one case, and a reflector that stops reading costs no memory.
//!
//! [`Pe`] runs a router on a thread with its sockets, and `api` serves it on a control socket.

pub mod api;
mod config;
mod peer;
mod pull;
mod route;
mod router;
mod runner;
mod table;
pub mod view;
mod vrf;
mod wishes;

pub use config::{DEFAULT_SOCKET, PeConfig};
pub use pull::{Host, PullRequest};
pub use router::{Refusal, Router};
pub use runner::{Pe, PeHandle};
