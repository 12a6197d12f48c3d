//! Where the sessions run.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::sessions::{Member, Session, Topology};
use crate::wire::Asn;

#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    pub reflector: SocketAddr,
    /// The second reflector of a redundant pair.
    pub twin: Option<SocketAddr>,
    /// The address of the first PE. The others count up from it.
    pub source: IpAddr,
    pub asn: Asn,
}

impl Addresses {
    pub const FIRST_SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 1, 1));
    pub const ASN: Asn = Asn(65000);

    pub fn of(&self, pe: usize) -> IpAddr {
        match self.source {
            IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits().wrapping_add(pe as u32)).into(),
            IpAddr::V6(first) => Ipv6Addr::from_bits(first.to_bits().wrapping_add(pe as u128)).into(),
        }
    }

    pub fn topology(&self) -> Topology {
        if self.twin.is_some() { Topology::Pair } else { Topology::Single }
    }

    pub(super) fn of_member(&self, member: Member) -> SocketAddr {
        match (member, self.twin) {
            (Member::Second, Some(twin)) => twin,
            _ => self.reflector,
        }
    }

    /// The PE's end of a session, and the reflector's.
    pub(super) fn ends(&self, session: Session) -> (IpAddr, SocketAddr) {
        let topology = self.topology();
        (self.of(topology.pe(session)), self.of_member(topology.member(session)))
    }
}
