//! The families beyond VPNv4, VPNv6, EVPN and RT Constraint, which go by their names in vpnrr's configuration.
//!
//! Each router is a [`speakers::Speaker`], which originates a [`sample::Sample`] and lists its paths in its own words.
//! What none of them can originate comes from a [`raw_peer::RawPeer`], and what none can receive goes to tshark.

mod raw_peer;
mod routes;
mod sample;
mod speakers;

mod decoded;
mod exchange;
mod long_open;
mod sweep;
mod sweep_cases;
mod sweep_exemptions;
mod unicast;
