//! The cases that the sweep keeps from a router, by name, because they are known to harm it.

use super::speakers::Kind::{self, Bird, Exabgp, Frr, Gobgp};

/// Valid values that other PEs need, so we reflect them.
pub const EXEMPT: &[(Kind, &str)] = &[
    (Bird, "flow value of four octets"),
    (Bird, "flow value of eight octets"),
    (Frr, "flow with 6 ports"),
    (Frr, "flow of 239 octets"),
    (Frr, "flow of 242 octets"),
    (Frr, "flow of 3,005 octets"),
    (Frr, "flow operators true and false"),
    (Frr, "IPv6 flow with an offset"),
    (Frr, "IPv6 flow with an offset within an octet"),
    (Gobgp, "flow of 242 octets"),
    (Gobgp, "flow of 3,005 octets"),
    (Gobgp, "VPN flow with a next hop"),
    (Gobgp, "label block with a circuit status vector"),
    (Gobgp, "VPLS auto-discovery"),
    (Gobgp, "link-state IPv4 default"),
    (Gobgp, "link-state IPv6 default"),
    (Gobgp, "SRv6 SID NLRI"),
    (Gobgp, "unknown link-state NLRI"),
    (Exabgp, "flow of 3,005 octets"),
    (Exabgp, "VPN flow with a next hop"),
    (Exabgp, "label block with an IPv6 next hop"),
    (Exabgp, "label block with a circuit status vector"),
    (Exabgp, "VPLS auto-discovery"),
    (Exabgp, "node of a static configuration"),
    (Exabgp, "node of an unknown protocol"),
    (Exabgp, "node with an unknown descriptor"),
    (Exabgp, "node with an IPv6 next hop"),
    (Exabgp, "IPv6 link in a topology"),
    (Exabgp, "link to a BGP peer"),
    (Exabgp, "SRv6 SID NLRI"),
    (Exabgp, "unknown link-state NLRI"),
];
