//! The messages that a monitored router sends to a BMP collector (RFC 7854).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use super::{Asn, Family, HEADER_LEN, Notification};

const VERSION: u8 = 3;
const GLOBAL_INSTANCE_PEER: u8 = 0;
const LOCAL_INSTANCE_PEER: u8 = 2;
/// The V flag. Without the others, routes are pre-policy and have 4-octet AS numbers.
const IPV6_PEER: u8 = 0x80;

#[derive(Clone, Copy)]
enum Kind {
    RouteMonitoring = 0,
    Statistics = 1,
    PeerDown = 2,
    PeerUp = 3,
    Initiation = 4,
    Termination = 5,
}

/// Who a message is about, and when that happened (section 4.2).
#[derive(Clone, Copy, Debug)]
pub struct PeerHeader {
    pub address: IpAddr,
    /// The index of the interface, which tells apart peers that have one link-local address.
    pub link: Option<NonZeroU32>,
    pub asn: Asn,
    pub router_id: Ipv4Addr,
    /// Since 1970; zero if it is not known.
    pub time: Duration,
}

/// Section 4.9.
#[derive(Clone, Copy, Debug)]
pub enum DownReason<'a> {
    Sent(&'a Notification),
    Received(&'a Notification),
    ConnectionLost,
}

/// Section 4.8.
#[derive(Clone, Copy, Debug)]
pub enum Statistic {
    Routes(u64),
    RoutesOf(Family, u64),
    UpdatesTreatedAsWithdraw(u64),
}

/// Section 4.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Termination {
    AdministrativelyClosed = 0,
    OutOfResources = 2,
    PermanentlyClosed = 4,
}

/// Writes messages one after another into one buffer.
#[derive(Debug, Default)]
pub struct BmpWriter {
    pub messages: Vec<u8>,
}

impl BmpWriter {
    pub fn initiation(&mut self, description: &str, name: &str) {
        self.message(Kind::Initiation, None, |out| {
            write_tlv(1, description.as_bytes(), out);
            write_tlv(2, name.as_bytes(), out);
        });
    }

    pub fn termination(&mut self, reason: Termination) {
        self.message(Kind::Termination, None, |out| write_tlv(1, &(reason as u16).to_be_bytes(), out));
    }

    /// `opens` are the whole messages: ours, and then the peer's.
    pub fn peer_up(&mut self, peer: &PeerHeader, local: SocketAddr, remote_port: u16, opens: [&[u8]; 2]) {
        self.message(Kind::PeerUp, Some(peer), |out| {
            write_address(local.ip().to_canonical(), out);
            out.extend(local.port().to_be_bytes());
            out.extend(remote_port.to_be_bytes());
            out.extend(opens.concat());
        });
    }

    pub fn peer_down(&mut self, peer: &PeerHeader, reason: DownReason<'_>) {
        let (code, notification) = match reason {
            DownReason::Sent(notification) => (1, notification.encode()),
            DownReason::Received(notification) => (3, notification.encode()),
            DownReason::ConnectionLost => (4, Vec::new()),
        };
        self.message(Kind::PeerDown, Some(peer), |out| out.extend([code].into_iter().chain(notification)));
    }

    /// One Route Monitoring message for each of the whole UPDATEs in `updates`.
    pub fn routes(&mut self, peer: &PeerHeader, mut updates: &[u8]) {
        while let Some(&[.., high, low, _]) = updates.first_chunk::<HEADER_LEN>() {
            let update;
            (update, updates) = updates.split_at(u16::from_be_bytes([high, low]).into());
            self.message(Kind::RouteMonitoring, Some(peer), |out| out.extend_from_slice(update));
        }
    }

    pub fn statistics(&mut self, peer: &PeerHeader, statistics: &[Statistic]) {
        self.message(Kind::Statistics, Some(peer), |out| {
            out.extend((statistics.len() as u32).to_be_bytes());
            for statistic in statistics {
                match *statistic {
                    Statistic::Routes(routes) => write_tlv(7, &routes.to_be_bytes(), out),
                    Statistic::RoutesOf(family, routes) => {
                        let value = [&family.afi().to_be_bytes()[..], &[family.safi()], &routes.to_be_bytes()];
                        write_tlv(9, &value.concat(), out);
                    }
                    // A counter has 32 bits, and wraps.
                    Statistic::UpdatesTreatedAsWithdraw(count) => write_tlv(11, &(count as u32).to_be_bytes(), out),
                }
            }
        });
    }

    fn message(&mut self, kind: Kind, peer: Option<&PeerHeader>, body: impl FnOnce(&mut Vec<u8>)) {
        let (start, out) = (self.messages.len(), &mut self.messages);
        out.extend([VERSION, 0, 0, 0, 0, kind as u8]);
        if let Some(peer) = peer {
            let peer_type = if peer.link.is_some() { LOCAL_INSTANCE_PEER } else { GLOBAL_INSTANCE_PEER };
            out.extend([peer_type, if peer.address.is_ipv6() { IPV6_PEER } else { 0 }]);
            out.extend(u64::from(peer.link.map_or(0, NonZeroU32::get)).to_be_bytes());
            write_address(peer.address, out);
            out.extend(peer.asn.0.to_be_bytes());
            out.extend(peer.router_id.octets());
            out.extend((peer.time.as_secs() as u32).to_be_bytes());
            out.extend(peer.time.subsec_micros().to_be_bytes());
        }
        body(out);
        let length = (out.len() - start) as u32;
        out[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
    }
}

fn write_address(address: IpAddr, out: &mut Vec<u8>) {
    out.extend(match address {
        IpAddr::V4(address) => address.to_ipv6_compatible().octets(),
        IpAddr::V6(address) => address.octets(),
    });
}

fn write_tlv(kind: u16, value: &[u8], out: &mut Vec<u8>) {
    out.extend(kind.to_be_bytes());
    out.extend((value.len() as u16).to_be_bytes());
    out.extend_from_slice(value);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::end_of_rib;
    use crate::wire::reader::hex;

    fn peer(address: &str) -> PeerHeader {
        let (router_id, time) = (Ipv4Addr::new(10, 0, 0, 1), Duration::from_micros(7_000_009));
        PeerHeader { link: None, address: address.parse().unwrap(), asn: Asn(65546), router_id, time }
    }

    #[test]
    fn each_update_gets_its_own_headers() {
        let mut writer = BmpWriter::default();
        writer.routes(&peer("2001:db8::1"), &end_of_rib(Family::Evpn).repeat(2));
        let headers = "03 0000004d 00 00 80 0000000000000000 20010db8000000000000000000000001 0001000a 0a000001
                       00000007 00000009";
        assert_eq!(writer.messages, [hex(headers), end_of_rib(Family::Evpn)].concat().repeat(2));
    }

    #[test]
    fn gauges_have_64_bits_and_counters_32() {
        let mut writer = BmpWriter::default();
        let all = [Statistic::Routes(3), Statistic::RoutesOf(Family::Vpnv6, 2), Statistic::UpdatesTreatedAsWithdraw(1)];
        writer.statistics(&peer("192.0.2.1"), &all);
        let expected = "03 00000057 01 00 00 0000000000000000 000000000000000000000000c0000201 0001000a 0a000001
            00000007 00000009 00000003 0007 0008 0000000000000003 0009 000b 0002 80 0000000000000002 000b 0004 00000001";
        assert_eq!(writer.messages, hex(expected));
    }
}
