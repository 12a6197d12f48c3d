//! The address families, one row of one table each.
//!
//! A family whose routes the reflector need not understand takes a row here and a codec in `opaque/`.

use std::fmt;
use std::str::FromStr;

use super::names::{ParseError, serde_as_text};
use super::next_hop::NextHops;
use super::opaque::{Codec, Flowspec, LinkState, Mdt, Mvpn, SrPolicy, Vpls};
use super::orf::OrfType;
use super::prefix::Layout;

/// How a family's NLRI are delimited, checked and keyed.
#[derive(Clone, Copy)]
pub enum Encoding {
    Prefix(Layout),
    Evpn,
    Membership,
    Opaque(&'static dyn Codec),
}

/// What tells the VPNs of a family apart.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    Global,
    /// Its routes have RDs, but need not have RTs.
    Rd,
    /// Its routes have RDs, and RTs select them.
    RdAndTargets,
}

struct Row {
    /// Ours, and then those of other daemons, as [`canonical`] spells them.
    names: &'static [&'static str],
    afi: u16,
    safi: u8,
    encoding: Encoding,
    next_hops: NextHops,
    scope: Scope,
    orfs: &'static [OrfType],
}

macro_rules! families {
    ($($variant:ident $afi:literal/$safi:literal $encoding:expr, $next_hops:ident, $scope:ident, [$($orf:ident),*],
        [$($name:literal),+];)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Family {
            $($variant),+
        }

        impl Family {
            pub const ALL: [Self; ROWS.len()] = [$(Self::$variant),+];

            #[inline]
            pub fn from_afi_safi(afi: u16, safi: u8) -> Option<Self> {
                match (afi, safi) {
                    $(($afi, $safi) => Some(Self::$variant),)+
                    _ => None,
                }
            }
        }

        const ROWS: &[Row] = &[$(Row {
            names: &[$($name),+],
            afi: $afi,
            safi: $safi,
            encoding: $encoding,
            next_hops: NextHops::$next_hops,
            scope: Scope::$scope,
            orfs: &[$(OrfType::$orf),*],
        }),+];
    };
}

// Memberships come last, as what becomes of them at a restart follows from the others.
families! {
    Vpnv4 1/128 Encoding::Prefix(Layout::VPN_IPV4), VpnIpv4, RdAndTargets, [Prefix, CoveringPrefix, Rd],
        ["vpnv4", "vpn4", "vpn-ipv4", "inet-vpn", "ipv4-vpn", "l3vpn-ipv4", "ipv4-mpls-vpn", "vpn4-mpls"];
    Vpnv6 2/128 Encoding::Prefix(Layout::VPN_IPV6), VpnIpv6, RdAndTargets, [Prefix, CoveringPrefix, Rd],
        ["vpnv6", "vpn6", "vpn-ipv6", "inet6-vpn", "ipv6-vpn", "l3vpn-ipv6", "ipv6-mpls-vpn", "vpn6-mpls"];
    Evpn 25/70 Encoding::Evpn, Either, RdAndTargets, [CoveringPrefix, Rd],
        ["evpn", "l2vpn-evpn", "evpn-signaling"];
    Ipv4 1/1 Encoding::Prefix(Layout::IPV4), Ipv4, Global, [Prefix],
        ["ipv4", "inet"];
    Ipv6 2/1 Encoding::Prefix(Layout::IPV6), Ipv6, Global, [Prefix],
        ["ipv6", "inet6"];
    Ipv4Labeled 1/4 Encoding::Prefix(Layout::LABELED_IPV4), Ipv4, Global, [Prefix],
        ["ipv4-labeled", "inet-labeled", "label-ipv4", "ipv4-mpls", "ipv4-nlri-mpls", "ipv4-lu"];
    Ipv6Labeled 2/4 Encoding::Prefix(Layout::LABELED_IPV6), Ipv6, Global, [Prefix],
        ["ipv6-labeled", "inet6-labeled", "label-ipv6", "ipv6-mpls", "ipv6-nlri-mpls", "ipv6-lu"];
    Mvpnv4 1/5 Encoding::Opaque(&Mvpn { ipv6: false }), Either, RdAndTargets, [],
        ["mvpnv4", "ipv4-mvpn", "inet-mvpn", "inet-mvpn-signaling", "mvpn-ipv4", "ipv4-mcast-vpn"];
    Mvpnv6 2/5 Encoding::Opaque(&Mvpn { ipv6: true }), Either, RdAndTargets, [],
        ["mvpnv6", "ipv6-mvpn", "inet6-mvpn", "inet6-mvpn-signaling", "mvpn-ipv6", "ipv6-mcast-vpn"];
    Mdt 1/66 Encoding::Opaque(&Mdt), AsTheyCome, Rd, [],
        ["mdt", "ipv4-mdt", "inet-mdt", "inet-mdt-signaling", "mdt-safi"];
    LinkState 16388/71 Encoding::Opaque(&LinkState), Either, Global, [],
        ["link-state", "link-state-link-state", "linkstate", "ls", "bgp-ls", "traffic-engineering"];
    Vpls 25/65 Encoding::Opaque(&Vpls), Either, RdAndTargets, [],
        ["vpls", "l2vpn-vpls", "l2vpn-vpls-vpws", "l2vpn-signaling", "l2-vpn"];
    Flowspec4 1/133 Encoding::Opaque(&Flowspec { ipv6: false, has_rd: false }), Optional, Global, [],
        ["flowspec4", "ipv4-flowspec", "inet-flow", "flow-ipv4", "flow4", "flow-spec-ipv4", "ipv4-flow"];
    Flowspec6 2/133 Encoding::Opaque(&Flowspec { ipv6: true, has_rd: false }), Optional, Global, [],
        ["flowspec6", "ipv6-flowspec", "inet6-flow", "flow-ipv6", "flow6", "flow-spec-ipv6", "ipv6-flow"];
    VpnFlowspec4 1/134 Encoding::Opaque(&Flowspec { ipv6: false, has_rd: true }), Optional, RdAndTargets, [],
        ["vpn-flowspec4", "vpnv4-flowspec", "inet-vpn-flow", "l3vpn-ipv4-flowspec", "flow-vpn-ipv4", "ipv4-flow-vpn"];
    VpnFlowspec6 2/134 Encoding::Opaque(&Flowspec { ipv6: true, has_rd: true }), Optional, RdAndTargets, [],
        ["vpn-flowspec6", "vpnv6-flowspec", "inet6-vpn-flow", "l3vpn-ipv6-flowspec", "flow-vpn-ipv6", "ipv6-flow-vpn"];
    SrPolicy4 1/73 Encoding::Opaque(&SrPolicy { ipv6: false }), Either, Global, [],
        ["sr-policy4", "ipv4-sr-policy", "ipv4-srpolicy", "sr-policy-ipv4", "ipv4-sr-te", "inet-segment-routing-te"];
    SrPolicy6 2/73 Encoding::Opaque(&SrPolicy { ipv6: true }), Either, Global, [],
        ["sr-policy6", "ipv6-sr-policy", "ipv6-srpolicy", "sr-policy-ipv6", "ipv6-sr-te", "inet6-segment-routing-te"];
    Ct4 1/76 Encoding::Prefix(Layout::VPN_IPV4), AsTheyCome, RdAndTargets, [],
        ["ct4", "inet-transport", "ipv4-ct", "ipv4-transport"];
    Ct6 2/76 Encoding::Prefix(Layout::VPN_IPV6), AsTheyCome, RdAndTargets, [],
        ["ct6", "inet6-transport", "ipv6-ct", "ipv6-transport"];
    Rtc 1/132 Encoding::Membership, Either, Global, [],
        ["rtc", "rt-constrain", "route-target", "rtfilter", "rt-filter", "ipv4-rtfilter", "ipv4-rt-filter",
            "rt-membership"];
}

impl Family {
    /// Those of provider edge routers' plain VPNs.
    pub const VPN: [Self; 3] = [Self::Vpnv4, Self::Vpnv6, Self::Evpn];

    #[inline]
    const fn row(self) -> &'static Row {
        &ROWS[self as usize]
    }

    #[inline]
    pub const fn afi(self) -> u16 {
        self.row().afi
    }

    #[inline]
    pub const fn safi(self) -> u8 {
        self.row().safi
    }

    pub const fn name(self) -> &'static str {
        self.row().names[0]
    }

    #[inline]
    pub const fn encoding(self) -> Encoding {
        self.row().encoding
    }

    /// With or without labels.
    #[inline]
    pub const fn is_unicast(self) -> bool {
        matches!(self.next_hops(), NextHops::Ipv4 | NextHops::Ipv6)
    }

    #[inline]
    pub(super) const fn next_hops(self) -> NextHops {
        self.row().next_hops
    }

    /// The routes of the other families stand under the RD of zero.
    #[inline]
    pub const fn has_rd(self) -> bool {
        !matches!(self.row().scope, Scope::Global)
    }

    /// Whether memberships, shares and bounds apply to it.
    #[inline]
    pub const fn is_selected_by_target(self) -> bool {
        matches!(self.row().scope, Scope::RdAndTargets)
    }

    /// Whether its NLRI have MPLS labels as RFC 8277 lays them out.
    pub const fn has_labels(self) -> bool {
        matches!(self.encoding(), Encoding::Prefix(layout) if layout.has_label())
    }

    /// Whether an IPv6 next hop takes the capability of RFC 8950.
    #[inline]
    pub const fn has_ipv4_next_hops(self) -> bool {
        matches!(self.next_hops(), NextHops::Ipv4 | NextHops::VpnIpv4)
    }

    pub const fn is_mvpn(self) -> bool {
        matches!(self, Self::Mvpnv4 | Self::Mvpnv6)
    }

    pub fn takes_orf(self, kind: OrfType) -> bool {
        self.row().orfs.contains(&kind)
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// In lower case, with hyphens between the words, and without a final "unicast".
fn canonical(text: &str) -> String {
    let text = text.to_ascii_lowercase().replace("labelled", "labeled");
    let words: Vec<_> = text.split([' ', '-', '_']).filter(|word| !word.is_empty()).collect();
    words.strip_suffix(&["unicast"]).unwrap_or(&words).join("-")
}

impl FromStr for Family {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const ADVICE: &str = "write vpnv4, vpnv6, evpn or rtc; ipv4, ipv6, ipv4-labeled or ipv6-labeled; mvpnv4, \
            mvpnv6, mdt, vpls or link-state; or flowspec, vpn-flowspec, sr-policy or ct with a 4 or a 6 after it";
        let name = canonical(text.trim());
        let is_named = |family: &Self| family.row().names.contains(&name.as_str());
        Self::ALL.into_iter().find(is_named).ok_or_else(|| ParseError::new(text, "a family", ADVICE))
    }
}

serde_as_text!(Family);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_and_code_point_leads_to_its_own_family() {
        for family in Family::ALL {
            assert_eq!(Family::from_afi_safi(family.afi(), family.safi()), Some(family));
            assert!(family.row().names.iter().all(|name| name.parse() == Ok(family)), "{family}");
            assert!(!matches!(family.encoding(), Encoding::Prefix(layout) if layout.has_rd() != family.has_rd()));
        }
    }

    #[test]
    fn the_spellings_of_vendors_are_understood() {
        for (text, family) in [
            ("ipv4-unicast", Family::Ipv4),
            ("IPV6_UNICAST", Family::Ipv6),
            ("inet-vpn unicast", Family::Vpnv4),
            ("l3vpn-ipv6-unicast", Family::Vpnv6),
            ("l2vpn evpn", Family::Evpn),
            ("ipv4-labelled-unicast", Family::Ipv4Labeled),
            ("ipv6-labelled", Family::Ipv6Labeled),
            ("rtfilter unicast", Family::Rtc),
        ] {
            assert_eq!(text.parse(), Ok(family));
        }
        assert!(["", "unicast", "ipv4-multicast", "labelled"].iter().all(|text| text.parse::<Family>().is_err()));
    }
}
