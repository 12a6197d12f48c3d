//! The messages that a PE sends, as bytes for [`super::link::Link::send`].
//!
//! End-of-RIB is [`crate::wire::end_of_rib`], and a plain refresh is [`RouteRefresh::Request`].

use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};

use crate::config::LegacyCommunities;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, community};
use crate::wire::{
    Asn, Family, Ipv4Key, Ipv6Key, Label, MAX_MESSAGE, MacAddress, Membership, OrfChange, RouteDistinguisher, RouteKey,
    RouteRefresh, RouteTarget, UpdateWriter, When, evpn,
};

/// The RTs that one route-filter route carries. They fit a message with room to spare.
const TARGETS_PER_FILTER_ROUTE: usize = 256;

/// The attributes of a PE's routes, for an iBGP session with 4-octet AS numbers.
#[derive(Clone, Copy, Debug)]
pub struct PathAttributes<'a> {
    /// At most 255 AS numbers, as one sequence.
    pub as_path: &'a [Asn],
    pub med: Option<u32>,
    pub local_pref: u32,
    pub communities: &'a [u32],
    pub targets: &'a [RouteTarget],
}

impl Default for PathAttributes<'_> {
    fn default() -> Self {
        Self { as_path: &[], med: None, local_pref: 100, communities: &[], targets: &[] }
    }
}

impl PathAttributes<'_> {
    pub fn write(&self, out: &mut Vec<u8>) {
        const IGP: u8 = 0;
        const AS_SEQUENCE: u8 = 2;
        let mut value = smallvec::SmallVec::<[u8; 128]>::new();
        Attribute::new(TRANSITIVE, code::ORIGIN, &[IGP]).write(out);
        if !self.as_path.is_empty() {
            value.extend([AS_SEQUENCE, self.as_path.len() as u8]);
            for asn in self.as_path {
                value.extend_from_slice(&asn.0.to_be_bytes());
            }
        }
        Attribute::new(TRANSITIVE, code::AS_PATH, &value).write(out);
        if let Some(med) = self.med {
            Attribute::new(OPTIONAL, code::MED, &med.to_be_bytes()).write(out);
        }
        Attribute::new(TRANSITIVE, code::LOCAL_PREF, &self.local_pref.to_be_bytes()).write(out);
        if !self.communities.is_empty() {
            value.clear();
            for community in self.communities {
                value.extend_from_slice(&community.to_be_bytes());
            }
            Attribute::new(OPTIONAL | TRANSITIVE, code::COMMUNITIES, &value).write(out);
        }
        if !self.targets.is_empty() {
            value.clear();
            for target in self.targets {
                value.extend_from_slice(&target.0.to_be_bytes());
            }
            Attribute::new(OPTIONAL | TRANSITIVE, code::EXTENDED_COMMUNITIES, &value).write(out);
        }
    }
}

/// The next hop field of a family. VPNv6 maps an IPv4 address into IPv6 (RFC 4659, section 3.2.1.2).
pub fn next_hop(family: Family, address: IpAddr) -> Vec<u8> {
    let rd: &[u8] = if matches!(family, Family::Vpnv4 | Family::Vpnv6) { &[0; 8] } else { &[] };
    match (family, address) {
        (Family::Vpnv6, IpAddr::V4(address)) => [rd, &address.to_ipv6_mapped().octets()].concat(),
        (_, IpAddr::V4(address)) => [rd, &address.octets()].concat(),
        (_, IpAddr::V6(address)) => [rd, &address.octets()].concat(),
    }
}

/// What a route leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Reach {
    /// A VPNv4 or VPNv6 prefix.
    Prefix(IpNet),
    /// An EVPN MAC route without ESI, tag or IP address.
    Mac(MacAddress),
}

impl Reach {
    pub fn family(self) -> Family {
        match self {
            Self::Prefix(IpNet::V4(_)) => Family::Vpnv4,
            Self::Prefix(IpNet::V6(_)) => Family::Vpnv6,
            Self::Mac(_) => Family::Evpn,
        }
    }

    /// Writes the NLRI; without a label, the one that withdraws it.
    #[inline]
    pub fn write(self, rd: RouteDistinguisher, label: Option<Label>, out: &mut Vec<u8>) {
        match self {
            Self::Prefix(prefix @ IpNet::V4(_)) => write_prefix::<Ipv4Key>(Family::Vpnv4, prefix, rd, label, out),
            Self::Prefix(prefix @ IpNet::V6(_)) => write_prefix::<Ipv6Key>(Family::Vpnv6, prefix, rd, label, out),
            Self::Mac(mac) => {
                // RFC 7432, section 7.2: RD, ESI, tag, MAC length, MAC, IP length, label.
                let mut nlri = [0; 35];
                nlri[..2].copy_from_slice(&[evpn::MAC_IP, 33]);
                nlri[2..10].copy_from_slice(&rd.0.to_be_bytes());
                nlri[24] = 48;
                nlri[25..31].copy_from_slice(&mac.0);
                nlri[32..].copy_from_slice(&label.map_or([0; 3], |label| label.0));
                out.extend_from_slice(&nlri);
            }
        }
    }
}

#[inline]
fn write_prefix<K>(family: Family, prefix: IpNet, rd: RouteDistinguisher, label: Option<Label>, out: &mut Vec<u8>)
where
    K: RouteKey<Label = Label>,
{
    match (K::from_prefix(prefix), label) {
        (Some(key), Some(label)) => key.write(family, rd, &label, out),
        (Some(key), None) => key.write_withdrawal(family, rd, None, out),
        (None, _) => {}
    }
}

/// Announces routes of any families that share an RD, a label and attributes. It fails if the attributes leave no
/// room for a route.
#[cfg(any(test, feature = "bench"))]
pub fn announce_routes(
    rd: RouteDistinguisher,
    label: Label,
    address: IpAddr,
    attributes: &PathAttributes<'_>,
    routes: impl IntoIterator<Item = Reach>,
) -> Result<Vec<u8>, crate::wire::update_writer::TooBig> {
    let (mut writer, mut family) = (UpdateWriter::new(MAX_MESSAGE), None);
    for route in routes {
        if family.replace(route.family()) != Some(route.family()) {
            writer.announce(route.family(), &next_hop(route.family(), address), |out| attributes.write(out));
        }
        writer.push(None, |out| route.write(rd, Some(label), out))?;
    }
    Ok(writer.finish().to_vec())
}

pub fn withdraw_routes(rd: RouteDistinguisher, routes: impl IntoIterator<Item = Reach>) -> Vec<u8> {
    let (mut writer, mut family) = (UpdateWriter::new(MAX_MESSAGE), None);
    for route in routes {
        if family.replace(route.family()) != Some(route.family()) {
            writer.withdraw(route.family());
        }
        push_small(&mut writer, |out| route.write(rd, None, out));
    }
    writer.finish().to_vec()
}

pub fn announce_memberships(address: IpAddr, memberships: impl IntoIterator<Item = Membership>) -> Vec<u8> {
    let mut writer = UpdateWriter::new(MAX_MESSAGE);
    writer.announce(Family::Rtc, &next_hop(Family::Rtc, address), |out| PathAttributes::default().write(out));
    for membership in memberships {
        push_small(&mut writer, |out| membership.write(out));
    }
    writer.finish().to_vec()
}

pub fn withdraw_memberships(memberships: impl IntoIterator<Item = Membership>) -> Vec<u8> {
    let mut writer = UpdateWriter::new(MAX_MESSAGE);
    writer.withdraw(Family::Rtc);
    for membership in memberships {
        push_small(&mut writer, |out| membership.write(out));
    }
    writer.finish().to_vec()
}

/// Adds an NLRI behind attributes that are known to leave room for it.
#[inline]
pub fn push_small(writer: &mut UpdateWriter, nlri: impl FnOnce(&mut Vec<u8>)) {
    writer.push(None, nlri).expect("the attributes leave room for a route");
}

/// ORF changes that take effect at once. Without any, this is the refresh that ends a reflector's wait for them.
pub fn change_orfs(family: Family, changes: impl IntoIterator<Item = OrfChange>) -> Vec<u8> {
    let mut changes = changes.into_iter().peekable();
    match changes.peek() {
        Some(_) => RouteRefresh::encode_changes(family, When::Immediate, changes).concat(),
        None => RouteRefresh::Request(family).encode(),
    }
}

/// The special VRF of a legacy PE, whose routes carry its import RTs (draft-ietf-idr-legacy-rtc-08, section 3.1).
#[derive(Clone, Debug)]
pub struct RouteFilterVrf {
    pub rd: RouteDistinguisher,
    pub address: IpAddr,
    pub communities: LegacyCommunities,
    /// Sends RTs in their translated form, where they have one.
    pub translate: bool,
    /// Uses the v6 communities, which filter VPNv6 alone. The routes are VPNv4 routes either way.
    pub v6: bool,
    /// How many routes the reflector holds from this VRF. Zero at the start of a session.
    pub announced: usize,
}

impl RouteFilterVrf {
    /// As-is RTs under IANA's v4 community, with the RD that all legacy PEs here share.
    pub fn new(address: IpAddr) -> Self {
        let rd = RouteDistinguisher(65535 << 32 | 65535);
        Self { rd, address, communities: LegacyCommunities::IANA, translate: false, v6: false, announced: 0 }
    }

    /// The messages that make `targets` the whole filter.
    pub fn set(&mut self, targets: &[RouteTarget]) -> Vec<u8> {
        let (mut as_is, mut translated) = (Vec::new(), Vec::new());
        for &target in targets {
            match target.translated().filter(|_| self.translate) {
                Some(target) => translated.push(target),
                None => as_is.push(target),
            }
        }
        let codes = self.communities;
        let marks = if self.v6 { [codes.v6, codes.translated_v6] } else { [codes.v4, codes.translated_v4] };
        let (mut writer, mut count) = (UpdateWriter::new(MAX_MESSAGE), 0);
        for (mark, targets) in marks.into_iter().zip([as_is, translated]) {
            let communities = &[community::NO_EXPORT, community::NO_ADVERTISE, mark];
            for targets in targets.chunks(TARGETS_PER_FILTER_ROUTE) {
                let attributes = PathAttributes { communities, targets, ..PathAttributes::default() };
                writer.announce(Family::Vpnv4, &next_hop(Family::Vpnv4, self.address), |out| attributes.write(out));
                push_small(&mut writer, |out| self.route(count).write(self.rd, Some(Label::new(16)), out));
                count += 1;
            }
        }
        let surplus = count..std::mem::replace(&mut self.announced, count);
        [writer.finish(), &withdraw_routes(self.rd, surplus.map(|number| self.route(number)))].concat()
    }

    fn route(&self, number: usize) -> Reach {
        let address = Ipv4Addr::new(198, 19, u8::from(self.v6) * 128, 0).to_bits() + number as u32;
        Reach::Prefix(Ipv4Net::from(Ipv4Addr::from_bits(address)).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{FamilySet, Update, UpdateContext, next_frame};

    const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 18, 1, 1));

    fn decode(mut bytes: &[u8]) -> Vec<Update<'_>> {
        let context = UpdateContext {
            families: FamilySet::DEFAULT,
            add_path: FamilySet::EMPTY,
            four_octet_as: true,
            external: false,
        };
        let frames = std::iter::from_fn(|| next_frame(&mut bytes, MAX_MESSAGE).unwrap());
        let updates: Vec<_> = frames.map(|frame| Update::decode(frame.body, &context).unwrap()).collect();
        assert!(updates.iter().all(|update| update.fault.is_none()));
        updates
    }

    #[test]
    fn each_family_gets_its_own_update_and_next_hop() {
        let prefix = |text: &str| Reach::Prefix(text.parse().unwrap());
        let routes = [prefix("10.1.2.0/24"), prefix("2001:db8::/32"), Reach::Mac(MacAddress([2; 6]))];
        let attributes = PathAttributes { as_path: &[Asn(64512)], med: Some(7), ..PathAttributes::default() };
        let bytes = announce_routes(RouteDistinguisher(1), Label::new(16), ADDRESS, &attributes, routes).unwrap();
        let updates = decode(&bytes);
        let seen: Vec<_> = updates.iter().map(|it| (it.announced.unwrap().family, it.next_hop.len())).collect();
        assert_eq!(seen, [(Family::Vpnv4, 12), (Family::Vpnv6, 24), (Family::Evpn, 4)]);
        assert_eq!(updates[0].announced.unwrap().bytes(), [112, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 1, 10, 1, 2]);
        assert_eq!(decode(&withdraw_routes(RouteDistinguisher(1), routes)).len(), 3);
    }

    #[test]
    fn a_filter_that_shrinks_withdraws_its_spare_routes() {
        let targets: Vec<_> = (0..300).map(|number| RouteTarget(0x0002_ffdc_0000_2fd4 + number)).collect();
        let mut vrf = RouteFilterVrf { translate: true, ..RouteFilterVrf::new(ADDRESS) };
        assert_eq!(decode(&vrf.set(&targets)).len(), 2);
        let bytes = vrf.set(&targets[..1]);
        let [kept, withdrawn] = &decode(&bytes)[..] else { panic!("two UPDATEs") };
        assert_eq!(kept.attribute(code::EXTENDED_COMMUNITIES).unwrap().value, 0x0102_ffdc_0000_2fd4_u64.to_be_bytes());
        assert_eq!(kept.attribute(code::COMMUNITIES).unwrap().words().last(), Some(0xffff_0002));
        assert_eq!(withdrawn.withdrawn.unwrap().count(), 1);
    }
}
