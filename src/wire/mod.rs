//! Bytes to typed messages and back. Nothing here keeps state or does I/O.

pub mod family;
pub mod mac;
pub mod membership;
pub mod names;
pub mod target;

pub use family::{Family, FamilySet, PerFamily};
pub use mac::MacAddress;
pub use membership::Membership;
pub use names::{Asn, ParseError, RouteDistinguisher};
pub use target::{RouteTarget, RtPrefix, RtRange};
