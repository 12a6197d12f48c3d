//! The cases that the sweep keeps from a router, by name, because they are known to harm it.

use Implementation::{Frr, Gobgp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Implementation {
    Bird,
    Frr,
    Gobgp,
}

/// Valid values that other PEs need, so we reflect them. `docs/conformance.md` lists each.
pub const EXEMPT: &[(Implementation, &str)] = &[
    (Frr, "type 3 from an IPv6 router"),
    (Frr, "type 4 from an IPv6 router"),
    (Frr, "ingress replication to an IPv6 address"),
    (Frr, "PMSI tunnel type newer than RFC 6514"),
    (Frr, "several tunnels"),
    (Frr, "tunnel sub-TLV with a two-octet length"),
    (Frr, "tunnel that ends in a sub-TLV of under two octets"),
    (Frr, "several SIDs in an SRv6 L3 service"),
    (Gobgp, "types 6 to 8"),
    (Gobgp, "types 9 to 11"),
    (Gobgp, "ESI whose spare octet is set"),
    (Gobgp, "membership of an RT prefix"),
];
