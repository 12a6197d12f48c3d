//! SR Policy NLRI (RFC 9830, section 2.1). The distinguisher is no RD: it tells candidate paths of a policy apart.

use std::net::IpAddr;

use super::codec::{Codec, Description, Soundness};
use super::words::{Name, address};
use crate::wire::reader::Reader;

pub struct SrPolicy {
    pub ipv6: bool,
}

struct CandidatePath {
    distinguisher: u32,
    color: u32,
    endpoint: IpAddr,
}

impl SrPolicy {
    fn read(&self, nlri: &[u8]) -> Option<CandidatePath> {
        let mut reader = Reader(nlri);
        if reader.u8()? != if self.ipv6 { 192 } else { 96 } {
            return None;
        }
        Some(CandidatePath { distinguisher: reader.u32()?, color: reader.u32()?, endpoint: address(reader.0)? })
    }
}

impl Codec for SrPolicy {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        Some(1 + usize::from(bytes.first()?.div_ceil(8)))
    }

    /// Section 5 asks only that the length suit the AFI.
    fn check(&self, nlri: &[u8]) -> Soundness {
        if self.read(nlri).is_some() { Soundness::Sound } else { Soundness::Malformed }
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        let Some(path) = self.read(nlri) else { return Description::default() };
        let mut name = Name::new("policy");
        name.field("color", path.color);
        name.field("endpoint", path.endpoint);
        name.field("distinguisher", path.distinguisher);
        Description { name: name.finish(), prefix: Some(path.endpoint.into()), label_field: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    const V4: &str = "60 00000002 00000064 c0000201";
    const V6: &str = "c0 00000002 00000064 20010db8000000000000000000000001";

    #[test]
    fn a_candidate_path_is_named_by_all_its_fields_and_found_under_its_endpoint() {
        for (ipv6, nlri, endpoint) in [(false, hex(V4), "192.0.2.1"), (true, hex(V6), "2001:db8::1")] {
            let codec = SrPolicy { ipv6 };
            assert_eq!((codec.length(&nlri), codec.check(&nlri)), (Some(nlri.len()), Soundness::Sound));
            let description = codec.describe(&nlri);
            assert_eq!(description.name, format!("policy,color=100,endpoint={endpoint},distinguisher=2"));
            assert_eq!(description.prefix.unwrap().addr().to_string(), endpoint);
        }
    }

    #[test]
    fn a_length_that_does_not_suit_the_afi_is_malformed() {
        for (ipv6, nlri) in [(true, V4), (false, V6), (false, "00"), (false, "5f 00000002 00000064 c0000200")] {
            assert_eq!(SrPolicy { ipv6 }.check(&hex(nlri)), Soundness::Malformed, "{nlri}");
        }
    }
}
