//! MDT-SAFI NLRI (RFC 6037, section 4.4.1): an RD, a PE and the group of its default MDT.
//!
//! The RFC draws no length. One octet that counts bits comes first, as in RFC 4760, section 5.

use std::net::IpAddr;

use super::codec::{Codec, Description, Soundness};
use super::words::Name;

const BITS: u8 = 128;

pub struct Mdt;

/// The PE and the group.
fn read(nlri: &[u8]) -> Option<(IpAddr, IpAddr)> {
    let [BITS, _, _, _, _, _, _, _, _, a, b, c, d, e, f, g, h] = *nlri else { return None };
    Some(([a, b, c, d].into(), [e, f, g, h].into()))
}

impl Codec for Mdt {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        Some(1 + usize::from(bytes.first()?.div_ceil(8)))
    }

    fn check(&self, nlri: &[u8]) -> Soundness {
        if read(nlri).is_some() { Soundness::Sound } else { Soundness::Malformed }
    }

    fn rd_offset(&self, _nlri: &[u8]) -> Option<usize> {
        Some(1)
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        let Some((pe, group)) = read(nlri) else { return Description::default() };
        let mut name = Name::new("mdt");
        name.field("pe", pe);
        name.field("group", group);
        Description { name: name.finish(), prefix: Some(group.into()), label_field: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    #[test]
    fn a_route_is_named_by_its_pe_and_found_under_its_group() {
        let nlri = hex("80 0000fde800000001 c0000201 ef010101");
        assert_eq!((Mdt.length(&nlri), Mdt.check(&nlri), Mdt.rd_offset(&nlri)), (Some(17), Soundness::Sound, Some(1)));
        let description = Mdt.describe(&nlri);
        assert_eq!(description.name, "mdt,pe=192.0.2.1,group=239.1.1.1");
        assert_eq!(description.prefix, "239.1.1.1/32".parse().ok());
    }

    #[test]
    fn any_length_but_128_bits_is_malformed() {
        for nlri in ["00", "60 0000fde800000001 c0000201", "7f 0000fde800000001 c0000201 ef010100"].map(hex) {
            assert_eq!((Mdt.length(&nlri), Mdt.check(&nlri)), (Some(nlri.len()), Soundness::Malformed));
        }
    }
}
