//! What a reflector must know of a family whose routes it need not understand.

use std::borrow::Cow;

use ipnet::IpNet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Soundness {
    Sound,
    Malformed,
    /// Its route type is unknown, in a family that has such routes discarded (RFC 7606, section 5.4).
    UnknownType,
}

/// A route for operators to read and to search by.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Description {
    /// The fields of the key but the RD, as `kind,field=value`: one word in lower case that a shell leaves alone.
    pub name: String,
    /// What a search by prefix finds it under.
    pub prefix: Option<IpNet>,
    /// A whole field of 24 bits.
    pub label_field: Option<u32>,
}

/// Every NLRI here has its length octets and no path id. Only the first two methods are given unsound ones.
pub trait Codec: Sync {
    /// The octets of the NLRI that begins `bytes`, which may be fewer. `None` if the length itself is cut short.
    fn length(&self, bytes: &[u8]) -> Option<usize>;

    fn check(&self, nlri: &[u8]) -> Soundness;

    /// Where the eight octets lie of the RD that the route stands under, in a family that has RDs.
    fn rd_offset(&self, _nlri: &[u8]) -> Option<usize> {
        None
    }

    /// A sound NLRI that is the same for all forms of one route, and that withdraws it.
    fn key<'a>(&self, nlri: &'a [u8]) -> Cow<'a, [u8]> {
        Cow::Borrowed(nlri)
    }

    fn describe(&self, nlri: &[u8]) -> Description;
}
