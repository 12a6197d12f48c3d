//! The capabilities of an OPEN (RFC 5492), as far as they concern the families that we serve.

use std::time::Duration;

use super::orf::{OrfType, OrfTypeSet};
use super::reader::Reader;
use super::{Asn, Family, FamilySet, PerFamily};

const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const ORF: u8 = 3;
const EXTENDED_NEXT_HOP: u8 = 5;
const EXTENDED_MESSAGE: u8 = 6;
const MULTIPLE_LABELS: u8 = 8;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;
const ADD_PATH: u8 = 69;
const ENHANCED_REFRESH: u8 = 70;
const LONG_LIVED_RESTART: u8 = 71;
const BFD_STRICT: u8 = 74;
const PRESTANDARD_REFRESH: u8 = 128;

/// The bits of the mode octet of ORF and add-path.
const RECEIVE: u8 = 1;
const SEND: u8 = 2;

const RESTARTING: u16 = 0x8000;
const NOTIFICATION: u16 = 0x4000;
const RESTART_TIME: u16 = 0x0fff;
const FORWARDING: u8 = 0x80;
const STALE_TIME: u32 = 0x00ff_ffff;

/// What one speaker offers. "Send" and "receive" are from that speaker's side.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Capabilities {
    pub families: FamilySet,
    /// It has named a family that we do not serve. That is never sent.
    pub has_other_family: bool,
    pub route_refresh: bool,
    pub enhanced_refresh: bool,
    pub four_octet_as: bool,
    /// The IPv4 families in which it accepts IPv6 next hops (RFC 8950).
    pub extended_next_hop: FamilySet,
    pub extended_message: bool,
    /// It waits for BFD if we do (draft-ietf-idr-bgp-bfd-strict-mode).
    pub bfd_strict: bool,
    /// The most labels that it takes on a route (RFC 8277), or zero where it does not say.
    pub max_labels: PerFamily<u8>,
    pub add_path_send: FamilySet,
    pub add_path_receive: FamilySet,
    pub graceful_restart: Option<GracefulRestart>,
    pub long_lived: Option<LongLivedRestart>,
    pub orf_send: PerFamily<OrfTypeSet>,
    pub orf_receive: PerFamily<OrfTypeSet>,
    /// The codes that were unknown or malformed, each once. They are never sent.
    pub ignored: Vec<u8>,
}

/// RFC 4724 and RFC 8538.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GracefulRestart {
    /// The R bit.
    pub restarting: bool,
    /// The N bit.
    pub notification: bool,
    /// At most 4,095 seconds fit the wire.
    pub time: Duration,
    pub families: FamilySet,
    /// The families with the F bit.
    pub forwarding: FamilySet,
}

/// RFC 9494.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LongLivedRestart {
    pub families: FamilySet,
    /// The families with the F bit.
    pub forwarding: FamilySet,
    /// Zero for a family that is not listed.
    pub stale_time: PerFamily<Duration>,
}

impl Capabilities {
    /// A speaker that names no family has IPv4 unicast, as before RFC 4760.
    pub fn spoken_families(&self) -> FamilySet {
        let names_none = self.families.is_empty() && !self.has_other_family;
        if names_none { FamilySet::of(&[Family::Ipv4]) } else { self.families }
    }

    /// Leaves out all that it says of other families.
    pub fn retain(&mut self, families: FamilySet) {
        let mut sets = vec![&mut self.families, &mut self.extended_next_hop];
        sets.extend([&mut self.add_path_send, &mut self.add_path_receive]);
        sets.extend(self.graceful_restart.iter_mut().flat_map(|it| [&mut it.families, &mut it.forwarding]));
        sets.extend(self.long_lived.iter_mut().flat_map(|it| [&mut it.families, &mut it.forwarding]));
        for set in sets {
            *set = *set & families;
        }
        for family in (FamilySet::ALL - families).iter() {
            (self.max_labels[family], self.orf_send[family], self.orf_receive[family]) = Default::default();
        }
    }

    /// Leaves out the lists by family that would have no effect with a peer that offers `theirs`.
    pub fn retain_answered(&mut self, theirs: &Self) {
        self.add_path_send = self.add_path_send & theirs.add_path_receive;
        self.add_path_receive = self.add_path_receive & theirs.add_path_send;
        self.long_lived.take_if(|_| theirs.long_lived.is_none());
        self.graceful_restart.take_if(|_| theirs.graceful_restart.is_none());
        for family in FamilySet::ALL.iter() {
            self.orf_send[family] = self.orf_send[family] & theirs.orf_receive[family];
            self.orf_receive[family] = self.orf_receive[family] & theirs.orf_send[family];
            if theirs.max_labels[family] == 0 {
                self.max_labels[family] = 0;
            }
        }
    }

    /// Adds the capabilities of one optional parameter; a 4-octet AS replaces `asn`.
    ///
    /// A malformed capability is ignored, unless it decides how UPDATEs are read: then the result is `None`.
    pub(super) fn read(&mut self, parameter: &[u8], asn: &mut Asn) -> Option<()> {
        let mut reader = Reader(parameter);
        while let Some(code) = reader.u8() {
            let length = reader.u8()?;
            let value = reader.take(length.into())?;
            match code {
                MULTIPROTOCOL => {
                    let [high, low, _, safi] = value.try_into().ok()?;
                    match family(high, low, safi) {
                        Some(family) => self.families.insert(family),
                        None => self.has_other_family = true,
                    }
                }
                FOUR_OCTET_AS => {
                    *asn = Asn(u32::from_be_bytes(value.try_into().ok()?));
                    self.four_octet_as = true;
                }
                ADD_PATH => self.read_add_path(tuples(value)?),
                _ => {
                    if self.read_optional(code, value).is_none() {
                        self.ignore(code);
                    }
                }
            }
        }
        Some(())
    }

    fn ignore(&mut self, code: u8) {
        if !self.ignored.contains(&code) {
            self.ignored.push(code);
        }
    }

    fn read_optional(&mut self, code: u8, value: &[u8]) -> Option<()> {
        match code {
            ROUTE_REFRESH | PRESTANDARD_REFRESH => self.route_refresh = true,
            ENHANCED_REFRESH => self.enhanced_refresh = true,
            EXTENDED_MESSAGE => self.extended_message = true,
            BFD_STRICT => self.bfd_strict = true,
            EXTENDED_NEXT_HOP => self.read_extended_next_hop(tuples(value)?),
            MULTIPLE_LABELS => self.read_multiple_labels(tuples(value)?),
            // Of several, the last counts (RFC 4724, section 3).
            GRACEFUL_RESTART => self.graceful_restart = Some(GracefulRestart::read(value)?),
            LONG_LIVED_RESTART => self.long_lived = Some(LongLivedRestart::read(value)?),
            ORF => self.read_orf(value)?,
            _ => return None,
        }
        Some(())
    }

    fn read_extended_next_hop(&mut self, tuples: &[[u8; 6]]) {
        for family in FamilySet::WITH_IPV4_NEXT_HOPS.iter().filter(|family| tuples.contains(&over_ipv6(*family))) {
            self.extended_next_hop.insert(family);
        }
    }

    /// Of several capabilities, or of several counts for a family, the first holds (section 2.1).
    fn read_multiple_labels(&mut self, tuples: &[[u8; 4]]) {
        if self.max_labels != PerFamily::default() {
            return;
        }
        for &[high, low, safi, count] in tuples.iter().rev().filter(|[.., count]| *count > 1) {
            if let Some(family) = family(high, low, safi).filter(|family| family.has_labels()) {
                self.max_labels[family] = count;
            }
        }
    }

    fn read_add_path(&mut self, tuples: &[[u8; 4]]) {
        // One undefined mode voids the capability (RFC 7911, section 4).
        if tuples.iter().any(|[.., mode]| !matches!(mode, 1..=3)) {
            return self.ignore(ADD_PATH);
        }
        for &[high, low, safi, mode] in tuples {
            let Some(family) = family(high, low, safi) else { continue };
            if mode & RECEIVE != 0 {
                self.add_path_receive.insert(family);
            }
            if mode & SEND != 0 {
                self.add_path_send.insert(family);
            }
        }
    }

    /// Families may share one capability or have one each (RFC 5291, erratum 3468).
    fn read_orf(&mut self, value: &[u8]) -> Option<()> {
        let (mut receive, mut send) = (self.orf_receive, self.orf_send);
        let mut reader = Reader(value);
        while !reader.is_empty() {
            let [high, low, _, safi, count] = reader.array()?;
            for &[code, mode] in tuples(reader.take(2 * usize::from(count))?)? {
                let (Some(family), Some(kind), 1..=3) = (family(high, low, safi), OrfType::from_code(code), mode)
                else {
                    continue;
                };
                if mode & RECEIVE != 0 {
                    receive[family].insert(kind);
                }
                if mode & SEND != 0 {
                    send[family].insert(kind);
                }
            }
        }
        (self.orf_receive, self.orf_send) = (receive, send);
        Some(())
    }

    pub(super) fn to_bytes(&self, asn: Asn) -> Vec<u8> {
        let mut out = Vec::new();
        let mut put = |code: u8, value: &[u8]| {
            out.extend([code, value.len() as u8]);
            out.extend(value);
        };
        for family in self.families.iter() {
            put(MULTIPROTOCOL, &padded_afi_safi(family));
        }
        for (code, offered) in [
            (ROUTE_REFRESH, self.route_refresh),
            (EXTENDED_MESSAGE, self.extended_message),
            (ENHANCED_REFRESH, self.enhanced_refresh),
            (BFD_STRICT, self.bfd_strict),
        ] {
            if offered {
                put(code, &[]);
            }
        }
        if self.four_octet_as {
            put(FOUR_OCTET_AS, &asn.0.to_be_bytes());
        }
        if !self.extended_next_hop.is_empty() {
            put(EXTENDED_NEXT_HOP, &self.extended_next_hop.iter().flat_map(over_ipv6).collect::<Vec<_>>());
        }
        let counts = self.max_labels.iter().filter(|(_, count)| **count > 1);
        let counts: Vec<u8> = counts.flat_map(|(family, count)| afi_safi(family).into_iter().chain([*count])).collect();
        if !counts.is_empty() {
            put(MULTIPLE_LABELS, &counts);
        }
        if let Some(value) = self.add_path_value() {
            put(ADD_PATH, &value);
        }
        if let Some(restart) = &self.graceful_restart {
            put(GRACEFUL_RESTART, &restart.to_bytes());
        }
        if let Some(restart) = &self.long_lived {
            put(LONG_LIVED_RESTART, &restart.to_bytes());
        }
        // One for each family, as some routers read only the first block.
        for value in Family::ALL.into_iter().filter_map(|family| self.orf_value(family)) {
            put(ORF, &value);
        }
        out
    }

    fn add_path_value(&self) -> Option<Vec<u8>> {
        let tuple = |family| {
            let mode = mode(self.add_path_receive.contains(family), self.add_path_send.contains(family))?;
            Some(afi_safi(family).into_iter().chain([mode]))
        };
        let value: Vec<u8> = Family::ALL.into_iter().filter_map(tuple).flatten().collect();
        (!value.is_empty()).then_some(value)
    }

    fn orf_value(&self, family: Family) -> Option<Vec<u8>> {
        let pair = |kind| {
            let mode = mode(self.orf_receive[family].contains(kind), self.orf_send[family].contains(kind))?;
            Some([kind as u8, mode])
        };
        let pairs: Vec<_> = OrfType::ALL.into_iter().filter_map(pair).collect();
        (!pairs.is_empty()).then(|| [&padded_afi_safi(family), &[pairs.len() as u8][..], pairs.as_flattened()].concat())
    }
}

impl GracefulRestart {
    fn read(value: &[u8]) -> Option<Self> {
        let mut reader = Reader(value);
        let head = reader.u16()?;
        let mut restart = Self {
            restarting: head & RESTARTING != 0,
            notification: head & NOTIFICATION != 0,
            time: Duration::from_secs((head & RESTART_TIME).into()),
            ..Self::default()
        };
        for &[high, low, safi, flags] in tuples(reader.0)? {
            let Some(family) = family(high, low, safi) else { continue };
            restart.families.insert(family);
            if flags & FORWARDING != 0 {
                restart.forwarding.insert(family);
            }
        }
        Some(restart)
    }

    fn to_bytes(self) -> Vec<u8> {
        let flags = (u16::from(self.restarting) * RESTARTING) | (u16::from(self.notification) * NOTIFICATION);
        let mut value = (flags | self.time.as_secs().min(RESTART_TIME.into()) as u16).to_be_bytes().to_vec();
        for family in self.families.iter() {
            value.extend(afi_safi(family));
            value.push(u8::from(self.forwarding.contains(family)) * FORWARDING);
        }
        value
    }
}

impl LongLivedRestart {
    fn read(value: &[u8]) -> Option<Self> {
        let mut restart = Self::default();
        for &[high, low, safi, flags, a, b, c] in tuples(value)? {
            let Some(family) = family(high, low, safi) else { continue };
            restart.families.insert(family);
            if flags & FORWARDING != 0 {
                restart.forwarding.insert(family);
            }
            restart.stale_time[family] = Duration::from_secs(u32::from_be_bytes([0, a, b, c]).into());
        }
        Some(restart)
    }

    fn to_bytes(self) -> Vec<u8> {
        let mut value = Vec::new();
        for family in self.families.iter() {
            value.extend(afi_safi(family));
            value.push(u8::from(self.forwarding.contains(family)) * FORWARDING);
            value.extend(&(self.stale_time[family].as_secs().min(STALE_TIME.into()) as u32).to_be_bytes()[1..]);
        }
        value
    }
}

fn tuples<const N: usize>(value: &[u8]) -> Option<&[[u8; N]]> {
    let (tuples, rest) = value.as_chunks();
    rest.is_empty().then_some(tuples)
}

fn mode(receive: bool, send: bool) -> Option<u8> {
    (receive || send).then_some((u8::from(receive) * RECEIVE) | (u8::from(send) * SEND))
}

fn family(afi_high: u8, afi_low: u8, safi: u8) -> Option<Family> {
    Family::from_afi_safi(u16::from_be_bytes([afi_high, afi_low]), safi)
}

fn afi_safi(family: Family) -> [u8; 3] {
    let [high, low] = family.afi().to_be_bytes();
    [high, low, family.safi()]
}

fn over_ipv6(family: Family) -> [u8; 6] {
    [0, 1, 0, family.safi(), 0, 2]
}

fn padded_afi_safi(family: Family) -> [u8; 4] {
    let [high, low, safi] = afi_safi(family);
    [high, low, 0, safi]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Family::{Evpn, Vpnv4};
    use crate::wire::reader::hex;

    fn read(text: &str) -> Option<Capabilities> {
        let mut capabilities = Capabilities::default();
        capabilities.read(&hex(text), &mut Asn(0)).map(|()| capabilities)
    }

    fn only<T, S: FromIterator<T>>(member: T) -> S {
        [member].into_iter().collect()
    }

    #[test]
    fn every_capability_has_the_layout_of_its_rfc() {
        let text = "0104 00010080  0104 00190046  0200  0600  4600  4104 0000fde8  0506 0001 0080 0002
            4508 000180 03 001946 01  400a 4078 000180 80 001946 00  4707 001946 80 015180
            0309 00010080 02 4001 4203";
        let both = [Vpnv4, Evpn].into_iter().collect();
        let mut expected = Capabilities {
            families: both,
            route_refresh: true,
            enhanced_refresh: true,
            four_octet_as: true,
            extended_next_hop: FamilySet::of(&[Family::Vpnv4]),
            extended_message: true,
            add_path_send: only(Vpnv4),
            add_path_receive: both,
            graceful_restart: Some(GracefulRestart {
                restarting: false,
                notification: true,
                time: Duration::from_secs(120),
                families: both,
                forwarding: only(Vpnv4),
            }),
            long_lived: Some(LongLivedRestart {
                families: only(Evpn),
                forwarding: only(Evpn),
                stale_time: PerFamily::from_fn(|family| Duration::from_secs(if family == Evpn { 86400 } else { 0 })),
            }),
            ..Capabilities::default()
        };
        expected.orf_receive[Vpnv4] = [OrfType::Prefix, OrfType::Rd].into_iter().collect();
        expected.orf_send[Vpnv4] = only(OrfType::Rd);
        assert_eq!(expected.to_bytes(Asn(65000)), hex(text));
        assert_eq!(read(text), Some(expected));
    }

    #[test]
    fn orf_families_merge_from_one_capability_or_several() {
        let shared = read("030e 00010080 01 4102 00190046 01 4202").unwrap();
        assert_eq!((shared.orf_send[Vpnv4], shared.orf_send[Evpn]), (only(OrfType::CoveringPrefix), only(OrfType::Rd)));
        assert_eq!(read("0307 00010080 01 4102  0307 00190046 01 4202"), Some(shared));
    }

    #[test]
    fn other_families_are_skipped_and_the_old_refresh_code_counts() {
        let expected = Capabilities { route_refresh: true, has_other_family: true, ..Capabilities::default() };
        assert_eq!(expected.spoken_families(), FamilySet::EMPTY);
        assert_eq!(read("0104 00010002  0506 0001 0002 0002  4504 000102 03  8000"), Some(expected));
    }

    #[test]
    fn what_is_unknown_or_malformed_is_ignored_whole() {
        let text = "4902 0000  4900  4003 007800  4508 000180 03 000280 04  0308 00010080 01 4102 00";
        assert_eq!(read(text), Some(Capabilities { ignored: vec![73, 64, 69, 3], ..Capabilities::default() }));
    }

    #[test]
    fn a_malformed_capability_that_shapes_updates_is_fatal() {
        for text in ["0103 000180", "4102 fde8", "4503 000180"] {
            assert_eq!(read(text), None, "{text}");
        }
    }

    #[test]
    fn a_restart_time_too_long_does_not_spill_into_the_flags() {
        let restart = GracefulRestart { restarting: true, time: Duration::from_secs(0x4000), ..Default::default() };
        assert_eq!(restart.to_bytes(), hex("8fff"));
    }
}
