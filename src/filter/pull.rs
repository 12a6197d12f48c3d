//! One CP-ORF entry, and the routes that it matches.

use std::net::IpAddr;

use crate::wire::{CoveredHost, CoveringOrf, Destination, MacAddress};

/// Unique within one session and family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PullId(pub u64);

/// Which of the routes that cover the host are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lengths {
    All,
    /// The longest that any shard holds.
    Only(u8),
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pull {
    pub id: PullId,
    pub entry: CoveringOrf,
    pub lengths: Lengths,
    /// Each shard reports its longest cover, and the peer's thread sets `lengths` from the reports.
    pub tracks_longest: bool,
}

impl Pull {
    /// The length of a route that covers the host within the entry's bounds. The VPN RT is not tested.
    pub fn cover(&self, route: Destination) -> Option<u8> {
        let length = match (self.entry.host, route) {
            (CoveredHost::V4(host), Destination::Prefix(net)) if net.contains(&IpAddr::V4(host)) => net.prefix_len(),
            (CoveredHost::V6(host), Destination::Prefix(net)) if net.contains(&IpAddr::V6(host)) => net.prefix_len(),
            // The draft gives the default MAC route length 0, and RFC 7543 length 48 with a zero address.
            (CoveredHost::Mac(_), Destination::Mac(mac)) if mac == MacAddress::default() && self.entry.min_len == 0 => {
                0
            }
            (CoveredHost::Mac(host), Destination::Mac(mac)) if host == mac => 48,
            (CoveredHost::EvpnType(wanted), Destination::EvpnType(kind)) if wanted == kind => 0,
            _ => return None,
        };
        (self.entry.min_len..=self.entry.max_len).contains(&length).then_some(length)
    }

    pub fn matches(&self, route: Destination) -> bool {
        self.cover(route).is_some_and(|length| self.lengths == Lengths::All || self.lengths == Lengths::Only(length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::RouteTarget;

    fn pull(host: CoveredHost, min_len: u8, max_len: u8) -> Pull {
        let (vpn_target, import_target) = (RouteTarget(1), RouteTarget(2));
        let entry = CoveringOrf { sequence: 1, min_len, max_len, vpn_target, import_target, host };
        Pull { id: PullId(0), entry, lengths: Lengths::All, tracks_longest: false }
    }

    #[test]
    fn only_a_whole_prefix_within_the_lengths_covers() {
        let pull = pull(CoveredHost::V4([192, 0, 2, 1].into()), 1, 25);
        let cover = |route: &str| pull.cover(Destination::Prefix(route.parse().unwrap()));
        assert_eq!(cover("192.0.2.0/25"), Some(25));
        for route in ["200.1.1.0/24", "0.0.0.0/0", "192.0.2.0/26", "192.0.2.128/25"] {
            assert_eq!(cover(route), None, "{route}");
        }
    }

    #[test]
    fn a_mac_must_be_equal_and_the_default_is_pulled_in_both_forms() {
        let (zero, mac) = (MacAddress::default(), MacAddress([2, 0, 0, 0, 0, 1]));
        let matches = |host, min, max, route| pull(CoveredHost::Mac(host), min, max).matches(Destination::Mac(route));
        assert!(matches(mac, 1, 48, mac));
        assert!(!matches(mac, 1, 48, MacAddress([2, 0, 0, 0, 0, 2])));
        assert!(!matches(mac, 1, 48, zero));
        assert!(matches(zero, 0, 0, zero));
        assert!(matches(zero, 48, 48, zero));
    }
}
