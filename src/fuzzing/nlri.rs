//! The NLRI of one decoder. The first octet chooses among its families, and says whether there are path ids.

use super::update::check_routes;
use crate::wire::label_stack::Expectation;
use crate::wire::reader::hex;
use crate::wire::{Family, NlriBlock};

const ADD_PATH: u8 = 0x80;

/// The families of one decoder, each with some NLRI.
pub(super) type Decoder = &'static [(Family, &'static [&'static str])];

pub(super) const PREFIX: Decoder = &[
    (Family::Ipv4, &["00", "18 c00002", "20 c0000201"]),
    (Family::Ipv6, &["00", "21 20010db880"]),
    (Family::Ipv4Labeled, &["18 000101", "38 000101 c0000201"]),
    (Family::Ipv6Labeled, &["38 000021 20010db8"]),
    (Family::Ct4, &["78 000101 0000fde800000001 c0000201"]),
    (Family::Ct6, &["78 000101 0000fde800000001 20010db8"]),
];
pub(super) const FLOWSPEC: Decoder = &[
    (Family::Flowspec4, &["0b 0118c00002 038106 048119", "0b 0208 0a 05 0389 458b 911f90"]),
    (Family::Flowspec6, &["12 01200020010db8 026840123456789a 038106"]),
    (Family::VpnFlowspec4, &["10 0000fde800000001 0118c00002 098102"]),
    (Family::VpnFlowspec6, &["0f 0000fde800000001 01200020010db8"]),
];
pub(super) const MVPN: Decoder = &[
    (
        Family::Mvpnv4,
        &[
            "01 0c 0000fde800000001 c0000201",
            "03 16 0000fde800000001 20 0a000001 20 e8010101 c0000201",
            "04 12 02 0c 0000fde800000001 0000fde8 c0000202",
            "07 16 0000fde800000001 0000fde8 20 0a000001 20 e8010101",
        ],
    ),
    (
        Family::Mvpnv6,
        &["05 2a 0000fde800000001 80 20010db8000000000000000000000001 80 ff0e0000000000000000000000000001"],
    ),
];
pub(super) const MDT: Decoder = &[(Family::Mdt, &["80 0000fde800000001 c0000201 ef010101"])];
pub(super) const VPLS: Decoder =
    &[(Family::Vpls, &["0011 0000fde800000001 0005 0001 0008 000101", "000c 0000fde800000001 c0000201"])];
pub(super) const LINK_STATE: Decoder = &[(
    Family::LinkState,
    &[
        "0001 001f 02 0000000000000007 0100 0012 0200 0004 0000fde8 0203 0006 192000002001",
        "0003 001e 02 0000000000000007 0100 000a 0203 0006 192000002001 0109 0003 10 0a01",
        "0009 0002 ffff",
    ],
)];
pub(super) const SR_POLICY: Decoder = &[
    (Family::SrPolicy4, &["60 00000002 00000064 c0000201"]),
    (Family::SrPolicy6, &["c0 00000002 00000064 20010db8000000000000000000000001"]),
];

pub(super) fn read(decoder: Decoder, input: &[u8]) -> bool {
    let Some((&options, bytes)) = input.split_first() else { return false };
    let (family, _) = decoder[usize::from(options & !ADD_PATH) % decoder.len()];
    match NlriBlock::checked(family, options & ADD_PATH != 0, bytes, false) {
        None => false,
        Some(Ok(routes)) => {
            check_routes(routes);
            true
        }
        Some(Err(routes)) => {
            for takes_stacks in [false, true] {
                check_routes(routes.block(&routes.withdrawals(takes_stacks).0));
                for nlri in routes.sorted(&Expectation { takes_stacks, ..Expectation::default() }).sound.values() {
                    check_routes(routes.block(nlri));
                }
            }
            false
        }
    }
}

pub(super) fn seeds(decoder: Decoder) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (index, (_, routes)) in decoder.iter().enumerate() {
        seeds.push(hex(&format!("{index:02x} {}", routes.join(" "))));
        seeds.push(hex(&format!("{:02x} 00000007 {}", index as u8 | ADD_PATH, routes.join(" 00000008 "))));
    }
    seeds
}
