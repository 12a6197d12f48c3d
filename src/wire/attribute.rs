//! One path attribute as it stands on the wire, and the code points that the reflector knows.

pub const OPTIONAL: u8 = 0x80;
pub const TRANSITIVE: u8 = 0x40;
pub const PARTIAL: u8 = 0x20;
pub const EXTENDED_LENGTH: u8 = 0x10;

pub mod code {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH_NLRI: u8 = 14;
    pub const MP_UNREACH_NLRI: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const PMSI_TUNNEL: u8 = 22;
    pub const TUNNEL_ENCAPSULATION: u8 = 23;
    pub const TRAFFIC_ENGINEERING: u8 = 24;
    pub const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
    pub const AIGP: u8 = 26;
    pub const BGP_LS: u8 = 29;
    pub const LARGE_COMMUNITIES: u8 = 32;
    pub const ONLY_TO_CUSTOMER: u8 = 35;
    pub const PREFIX_SID: u8 = 40;
    pub const ATTR_SET: u8 = 128;
}

pub mod community {
    pub const GRACEFUL_SHUTDOWN: u32 = 0xffff_0000;
    pub const LLGR_STALE: u32 = 0xffff_0006;
    pub const NO_LLGR: u32 = 0xffff_0007;
    pub const NO_EXPORT: u32 = 0xffff_ff01;
    pub const NO_ADVERTISE: u32 = 0xffff_ff02;
    pub const NO_EXPORT_SUBCONFED: u32 = 0xffff_ff03;
    /// The extended community that marks a route sent for a CP-ORF (RFC 7543, section 3).
    pub const CP_ORF: u64 = 0x0303 << 48;
    /// The type of the colour extended community (RFC 9012, section 4.3).
    pub const COLOR: u64 = 0x030b << 48;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attribute<'a> {
    pub flags: u8,
    pub code: u8,
    pub value: &'a [u8],
}

impl<'a> Attribute<'a> {
    pub fn new(flags: u8, code: u8, value: &'a [u8]) -> Self {
        Self { flags, code, value }
    }

    /// Reads one attribute off the front of `bytes`; `None` if it is cut short.
    #[inline]
    pub fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let (flags, code, length, rest) = match **bytes {
            [flags, code, length, ref rest @ ..] if flags & EXTENDED_LENGTH == 0 => (flags, code, length.into(), rest),
            [flags, code, high, low, ref rest @ ..] => (flags, code, u16::from_be_bytes([high, low]), rest),
            _ => return None,
        };
        let (value, rest) = rest.split_at_checked(length.into())?;
        *bytes = rest;
        Some(Self { flags, code, value })
    }

    #[inline(always)]
    pub fn write(self, out: &mut Vec<u8>) {
        // Most attributes are this short, and a copy of a known size needs no call.
        match (self.flags & 0xf0, self.value) {
            (flags, _) if flags & EXTENDED_LENGTH != 0 => self.write_between(&[], &[], out),
            (flags, &[value]) => out.extend_from_slice(&[flags, self.code, 1, value]),
            (flags, &[a, b, c, d]) => out.extend_from_slice(&[flags, self.code, 4, a, b, c, d]),
            _ => self.write_between(&[], &[], out),
        }
    }

    /// Writes the attribute with more octets before and after its value. A value too long for any
    /// length field is cut: its route is then too big for a message, and never goes out.
    #[inline(always)]
    pub fn write_between(self, before: &[u8], after: &[u8], out: &mut Vec<u8>) {
        let length = u16::try_from(before.len() + self.value.len() + after.len()).unwrap_or(u16::MAX);
        let (flags, [high, low]) = (self.flags & 0xf0, length.to_be_bytes());
        if high == 0 && flags & EXTENDED_LENGTH == 0 {
            out.extend_from_slice(&[flags, self.code, low]);
        } else {
            out.extend_from_slice(&[flags | EXTENDED_LENGTH, self.code, high, low]);
        }
        let end = out.len() + usize::from(length);
        out.extend_from_slice(before);
        out.extend_from_slice(self.value);
        out.extend_from_slice(after);
        out.truncate(end);
    }

    /// The value as big-endian 32-bit words.
    pub fn words(self) -> impl Iterator<Item = u32> + Clone + 'a {
        self.value.as_chunks().0.iter().map(|word| u32::from_be_bytes(*word))
    }

    /// The value as extended communities.
    pub fn extended_communities(self) -> impl Iterator<Item = u64> + Clone + 'a {
        self.value.as_chunks().0.iter().map(|community| u64::from_be_bytes(*community))
    }
}

/// Iterates over attributes that stand one after another, up to the first that is cut short.
pub fn each_attribute(mut bytes: &[u8]) -> impl Iterator<Item = Attribute<'_>> + Clone {
    std::iter::from_fn(move || Attribute::read(&mut bytes))
}

/// Splits TLVs whose header is `TYPE` octets of type and two of length. `None` stands for an overrun.
pub(super) fn each_tlv<const TYPE: usize>(mut bytes: &[u8]) -> impl Iterator<Item = Option<([u8; TYPE], &[u8])>> {
    std::iter::from_fn(move || {
        let all = std::mem::take(&mut bytes);
        (!all.is_empty()).then(|| {
            let (kind, rest) = all.split_first_chunk::<TYPE>()?;
            let (length, rest) = rest.split_first_chunk()?;
            let (value, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
            bytes = rest;
            Some((*kind, value))
        })
    })
}
