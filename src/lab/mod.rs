//! Emulated PEs, synthetic feeds, and the checker of what arrives.
//!
//! Everything here stands on the far side of a TCP connection and works against any reflector. It shares the
//! codec with the daemon but none of its decisions, so that what it expects is an independent opinion.

pub mod examples;
pub mod link;
pub mod load;
pub mod messages;
pub mod pe;
pub mod replay;
