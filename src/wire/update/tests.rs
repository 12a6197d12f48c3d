use super::FaultAction::{DiscardAttribute, ResetSession, TreatAsWithdraw};
use super::*;

const INTERNAL: UpdateContext =
    UpdateContext { families: FamilySet::DEFAULT, add_path: FamilySet::EMPTY, four_octet_as: true, external: false };
const ORIGIN: &[u8] = &[0x40, 1, 1, 0];
const AS_PATH: &[u8] = &[0x40, 2, 0];
const REACH: &[u8] = &[
    0x80, 14, 32, 0, 1, 128, 12, 0, 0, 0, 0, 0, 0, 0, 0, 198, 18, 0, 9, 0, // next hop
    112, 0, 1, 1, 0, 0, 0xfd, 0xe8, 0, 0, 0, 1, 192, 0, 2, // 65000:1 192.0.2.0/24
];

fn body(attributes: &[&[u8]]) -> Vec<u8> {
    let list = attributes.concat();
    [&[0, 0][..], &(list.len() as u16).to_be_bytes(), &list].concat()
}

fn action(attributes: &[&[u8]], context: &UpdateContext) -> Option<FaultAction> {
    Update::decode(&body(attributes), context)
        .map_or(Some(ResetSession), |update| update.fault.map(|fault| fault.action))
}

#[test]
fn each_bad_attribute_gets_the_action_of_rfc_7606() {
    let cases: &[(&[u8], FaultAction)] = &[
        (&[0x40, 3, 3, 0, 0, 0], TreatAsWithdraw),
        (&[0x80, 4, 2, 0, 0], TreatAsWithdraw),
        (&[0xc0, 4, 4, 0, 0, 0, 0], TreatAsWithdraw),
        (&[0x40, 5, 0], TreatAsWithdraw),
        (&[0x40, 6, 1, 0], DiscardAttribute),
        (&[0xc0, 7, 6, 0, 1, 1, 1, 1, 1], DiscardAttribute),
        (&[0xc0, 7, 8, 0, 0, 0, 0, 1, 1, 1, 1], DiscardAttribute),
        (&[0xc0, 8, 0], TreatAsWithdraw),
        (&[0x80, 9, 5, 0, 0, 0, 0, 0], TreatAsWithdraw),
        (&[0x80, 10, 3, 0, 0, 0], TreatAsWithdraw),
        (&[0xc0, 16, 4, 0, 0, 0, 0], TreatAsWithdraw),
        (&[0xc0, 23, 5, 0, 8, 0, 1, 4], TreatAsWithdraw),
        (&[0xc0, 25, 1, 0], TreatAsWithdraw),
        (&[0x80, 26, 0], DiscardAttribute),
        (&[0x80, 26, 4, 1, 0, 4, 0], DiscardAttribute),
        (&[0xc0, 26, 11, 1, 0, 11, 0, 0, 0, 0, 0, 0, 0, 1], DiscardAttribute),
        (&[0x80, 26, 11, 1, 0, 11, 255, 255, 255, 255, 255, 255, 255, 255], DiscardAttribute),
        (&[0xc0, 32, 8, 0, 0, 0, 0, 0, 0, 0, 0], TreatAsWithdraw),
        (&[0xc0, 40, 4, 1, 0, 9, 0], DiscardAttribute),
        (&[0xc0, 40, 8, 5, 0, 5, 0, 1, 0, 1, 0], TreatAsWithdraw),
        (&[0xc0, 128, 6, 0, 0, 0, 1, 0x40, 1], TreatAsWithdraw),
        (&[0xc0, 128, 8, 0, 0, 0, 1, 0x40, 1, 1, 9], TreatAsWithdraw),
        (&[0x40, 1, 1, 2], DiscardAttribute),
        (&[0xc0, 99, 9, 0], TreatAsWithdraw),
        (&[0x40, 99, 0], TreatAsWithdraw),
        (REACH, ResetSession),
        (&[0x80, 15, 9, 0, 1, 128], ResetSession),
        (&[0x80, 15, 2, 0, 1], ResetSession),
    ];
    assert_eq!(action(&[REACH, ORIGIN, AS_PATH], &INTERNAL), None);
    for (bad, expected) in cases {
        assert_eq!(action(&[REACH, ORIGIN, AS_PATH, bad], &INTERNAL), Some(*expected), "{bad:?}");
    }
}

#[test]
fn bad_or_missing_mandatory_attributes_withdraw() {
    for mandatory in [
        [ORIGIN, &[]],
        [&[], AS_PATH],
        [&[0x40, 1, 1, 3], AS_PATH],
        [ORIGIN, &[0x40, 2, 2, 2, 0]],
        [ORIGIN, &[0x40, 2, 6, 9, 1, 0, 0, 0, 1]],
        [ORIGIN, &[0x40, 2, 6, 2, 2, 0, 0, 0, 1]],
        [ORIGIN, &[0x40, 2, 6, 2, 1, 0, 0, 0, 0]],
    ] {
        assert_eq!(action(&[REACH, mandatory[0], mandatory[1]], &INTERNAL), Some(TreatAsWithdraw), "{mandatory:?}");
    }
}

#[test]
fn damage_with_no_routes_in_sight_resets_the_session() {
    let error = Update::decode(&body(&[&[0x40, 1, 1, 3]]), &INTERNAL).unwrap_err();
    assert_eq!(error.notification, Notification::new(3, 6).with_data(&[0x40, 1, 1, 3]));
    assert_eq!(Update::decode(&[0, 0, 0, 1], &INTERNAL).unwrap_err().notification, Notification::new(3, 1));
}

#[test]
fn internal_attributes_from_an_external_peer_are_discarded_even_if_malformed() {
    let external = UpdateContext { external: true, ..INTERNAL };
    assert_eq!(action(&[REACH, ORIGIN, AS_PATH, &[0x40, 5, 0]], &external), Some(DiscardAttribute));
}

#[test]
fn unknown_attributes_travel_on_as_partial_only_if_transitive() {
    let body = body(&[&[0xc0, 99, 1, 7], &[0x80, 98, 0], REACH, AS_PATH, ORIGIN]);
    let update = Update::decode(&body, &INTERNAL).unwrap();
    let kept: Vec<_> = update.attributes.iter().map(|attribute| (attribute.flags, attribute.code)).collect();
    assert_eq!(kept, [(0x40, 1), (0x40, 2), (0xe0, 99)]);
}

#[test]
fn an_empty_withdrawal_is_end_of_rib_in_a_served_family_only() {
    let end_of_rib = |afi, safi| Update::decode(&body(&[&[0x80, 15, 3, 0, afi, safi]]), &INTERNAL).unwrap().end_of_rib;
    assert_eq!(end_of_rib(1, 132), Some(Family::Rtc));
    assert_eq!(end_of_rib(2, 1), None);
}

#[test]
fn an_empty_withdrawal_beside_other_attributes_is_end_of_rib_too() {
    let body = body(&[&[0x80, 15, 3, 0, 1, 128], ORIGIN, AS_PATH]);
    assert_eq!(Update::decode(&body, &INTERNAL).unwrap().end_of_rib, Some(Family::Vpnv4));
}

#[test]
fn attributes_left_outside_the_list_by_a_wrong_length_reset_the_session() {
    let with_rest = |rest: &[u8]| [&body(&[REACH, ORIGIN, AS_PATH]), rest].concat();
    let targets = [0xc0, 16, 8, 0, 2, 0xfd, 0xe8, 0, 0, 0, 1];
    for bad in [with_rest(&targets), with_rest(&[24, 192, 0]), vec![0, 2, 33, 0, 0, 0], vec![0, 1, 8, 0, 0]] {
        assert_eq!(Update::decode(&bad, &INTERNAL).unwrap_err().notification, Notification::new(3, 10), "{bad:?}");
    }
    assert_eq!(Update::decode(&with_rest(&[0, 17, 198, 18, 0, 32, 192, 0, 2, 1]), &INTERNAL).unwrap().fault, None);
}

#[test]
fn an_attribute_set_may_hold_a_path_of_either_width() {
    let narrow: &[u8] = &[0xc0, 128, 11, 0, 0, 0, 1, 0x40, 2, 4, 2, 1, 0, 7];
    let wide: &[u8] = &[0xc0, 128, 13, 0, 0, 0, 1, 0x40, 2, 6, 2, 1, 0, 0, 0, 7];
    assert_eq!([narrow, wide].map(|set| action(&[REACH, ORIGIN, AS_PATH, set], &INTERNAL)), [None; 2]);
}

#[test]
fn a_route_whose_only_srv6_sid_is_invalid_is_withdrawn() {
    let transposing = |bits: u8| {
        let sid = [&[0xc0, 40, 37, 5, 0, 34, 0, 1, 0, 30][..], &[0; 21], &[1, 0, 6, 40, 24, 24, 0, bits, 64]].concat();
        action(&[REACH, ORIGIN, AS_PATH, &sid], &INTERNAL)
    };
    assert_eq!([20, 24].map(transposing), [None, Some(TreatAsWithdraw)]);
}
