//! L2VPN NLRI of SAFI 65: label blocks (RFC 4761, section 3.2.2), perhaps with TLVs (RFC 6624, section 3), and
//! auto-discovery routes (RFC 6074, section 3.2.2.1). Only the length tells them apart (RFC 6074, section 7).

use std::borrow::Cow;
use std::net::Ipv4Addr;

use super::codec::{Codec, Description, Soundness};
use super::words::Name;
use crate::wire::reader::Reader;

const RD_OFFSET: usize = 2;
/// The RD, the VE ID and the block offset.
const BLOCK_KEY: usize = 12;
/// Without TLVs.
const BLOCK_LENGTH: u16 = 17;

pub struct Vpls;

enum Route {
    AutoDiscovery { pe: Ipv4Addr },
    LabelBlock { ve_id: u16, offset: u16, label_base: u32 },
}

fn read(nlri: &[u8]) -> Option<Route> {
    let mut reader = Reader(nlri);
    let (_length, _rd) = (reader.u16()?, reader.u64()?);
    if let [a, b, c, d] = *reader.0 {
        return Some(Route::AutoDiscovery { pe: Ipv4Addr::new(a, b, c, d) });
    }
    let (ve_id, offset, _size) = (reader.u16()?, reader.u16()?, reader.u16()?);
    let [high, middle, low] = reader.array()?;
    while !reader.is_empty() {
        let (_kind, bits) = (reader.u8()?, reader.u16()?);
        reader.take(bits.div_ceil(8).into())?;
    }
    Some(Route::LabelBlock { ve_id, offset, label_base: u32::from_be_bytes([0, high, middle, low]) })
}

impl Codec for Vpls {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        Some(RD_OFFSET + usize::from(Reader(bytes).u16()?))
    }

    fn check(&self, nlri: &[u8]) -> Soundness {
        if read(nlri).is_some() { Soundness::Sound } else { Soundness::Malformed }
    }

    fn rd_offset(&self, _nlri: &[u8]) -> Option<usize> {
        Some(RD_OFFSET)
    }

    /// Label blocks are equivalent if their RD, VE ID and offset are the same (RFC 4761, section 3.5).
    fn key<'a>(&self, nlri: &'a [u8]) -> Cow<'a, [u8]> {
        let Some(Route::LabelBlock { .. }) = read(nlri) else { return Cow::Borrowed(nlri) };
        let size_and_label_base = [0; 5];
        Cow::Owned([&BLOCK_LENGTH.to_be_bytes(), &nlri[RD_OFFSET..][..BLOCK_KEY], &size_and_label_base].concat())
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        match read(nlri) {
            Some(Route::AutoDiscovery { pe }) => {
                let mut name = Name::new("auto-discovery");
                name.field("pe", pe);
                Description { name: name.finish(), prefix: None, label_field: None }
            }
            Some(Route::LabelBlock { ve_id, offset, label_base }) => {
                let mut name = Name::new("block");
                name.field("ve", ve_id);
                name.field("offset", offset);
                Description { name: name.finish(), prefix: None, label_field: Some(label_base) }
            }
            None => Description::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    fn nlri(after_rd: &str) -> Vec<u8> {
        let fields = hex(after_rd);
        let nlri = [hex(&format!("{:04x} 0000fde800000001", 8 + fields.len())), fields].concat();
        assert_eq!(Vpls.length(&nlri), Some(nlri.len()));
        nlri
    }

    #[test]
    fn a_label_block_is_the_same_route_whatever_its_size_labels_and_tlvs() {
        for (rest, label_base) in [("0008 0c3501", 0x0c3501), ("000a 000641 01 000a ffc0  09 0000", 0x641)] {
            let block = nlri(&format!("0005 0001 {rest}"));
            assert_eq!(Vpls.check(&block), Soundness::Sound);
            assert_eq!(Vpls.key(&block), nlri("0005 0001 0000 000000"));
            let description = Vpls.describe(&block);
            assert_eq!((&*description.name, description.label_field), ("block,ve=5,offset=1", Some(label_base)));
        }
    }

    #[test]
    fn an_auto_discovery_route_is_its_own_key() {
        let route = nlri("c0000201");
        assert_eq!((Vpls.check(&route), Vpls.rd_offset(&route)), (Soundness::Sound, Some(2)));
        assert_eq!(Vpls.key(&route), route);
        assert_eq!(Vpls.describe(&route).name, "auto-discovery,pe=192.0.2.1");
    }

    #[test]
    fn other_lengths_and_broken_tlvs_are_malformed() {
        for fields in
            ["", "c00002", "0005 0001 0008 0c35", "0005 0001 0008 0c3501 01", "0005 0001 0008 0c3501 01 0009 ff"]
        {
            assert_eq!(Vpls.check(&nlri(fields)), Soundness::Malformed, "{fields}");
        }
    }
}
