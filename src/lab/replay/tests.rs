//! Files with quirks and damage, and the routes that come out of them.

use std::io::Write;

use super::*;
use crate::wire::attribute::{Attribute, OPTIONAL, code};
use crate::wire::frame::message;
use crate::wire::reader::hex;
use crate::wire::{Family, MessageType};

const PREFIX: &str = "70 000641 0000fde800000001 c00002";
const PREFIX_V6: &str = "88 000641 0000fde800000001 20010db80001";
const MULTICAST: &str = "03 11 0000fde800000001 00000000 20 c0000201";
const MEMBERSHIP: &str = "60 0000fde8 0002fde800000001";
/// Also the path id 0x600000fc and a membership of 64 bits.
const TWO_FACED: &str = "60 0000fc40 0002fde800000001";
const SOUND: &str = "400101 00 400200";
const VPN_HOP: &str = "0000000000000000 c6120101";
const SHORT_REACH: &str = "800e0d 0c 0000000000000000 c6120101";
const PLAIN: u16 = 4;
const ADD_PATH: u16 = 9;

#[derive(Clone, Debug, PartialEq)]
struct Route {
    peer: PeerId,
    path_id: Option<u32>,
    nlri: Vec<u8>,
    /// `None` in a withdrawal.
    next_hop: Option<Vec<u8>>,
}

struct Outcome {
    routes: Vec<Route>,
    findings: Findings,
}

impl Outcome {
    fn of(file: &[u8]) -> Self {
        let (mut file, mut routes) = (MrtFile::new(file).unwrap(), Vec::new());
        let mut note = |peer, change: Change<'_, '_>| {
            let Change::Update { update, .. } = change else { return };
            let next_hop = (!update.treats_as_withdraw()).then(|| update.next_hop.to_vec());
            for (block, next_hop) in [(update.withdrawn, None), (update.announced, next_hop)] {
                let Some(block) = block else { continue };
                for nlri in block {
                    let path_id = block.add_path.then_some(nlri.path_id);
                    routes.push(Route { peer, path_id, nlri: nlri.bytes.to_vec(), next_hop: next_hop.clone() });
                }
            }
        };
        while file.step(&mut note).unwrap() {}
        Self { routes, findings: file.findings }
    }

    fn nlri(&self) -> Vec<(Option<u32>, Vec<u8>)> {
        self.routes.iter().map(|route| (route.path_id, route.nlri.clone())).collect()
    }

    fn peers(&self) -> Vec<PeerId> {
        self.routes.iter().map(|route| route.peer).collect()
    }

    /// The reason, count and first record of each omission, and then of each quirk.
    fn found(&self) -> Vec<(&str, usize, usize)> {
        let findings = self.findings.left_out.iter().chain(&self.findings.quirks);
        findings.map(|finding| (finding.reason, finding.count, finding.first_record)).collect()
    }
}

fn peer(number: u8) -> PeerId {
    PeerId::Address([192, 0, 2, number].into())
}

fn record(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    [&hex(&format!("6b295198 {kind:04x} {subtype:04x} {:08x}", body.len())), body].concat()
}

fn logged(subtype: u16, peer: u8, message: &[u8]) -> Vec<u8> {
    let numbers = if matches!(subtype, 1 | 8) { "fde8 fde8" } else { "0000fde8 0000fde8" };
    record(16, subtype, &[&hex(&format!("{numbers} 0000 0001 c00002{peer:02x} c0000264")), message].concat())
}

fn update(attributes: &[u8]) -> Vec<u8> {
    message(MessageType::Update, &[&hex(&format!("0000 {:04x}", attributes.len())), attributes].concat())
}

fn multiprotocol(code: u8, family: Family, rest: &str) -> Vec<u8> {
    let mut out = Vec::new();
    Attribute::new(OPTIONAL, code, &hex(&format!("{:04x} {:02x} {rest}", family.afi(), family.safi()))).write(&mut out);
    out
}

fn reach(attributes: &str, family: Family, nlri: &str) -> Vec<u8> {
    let next_hop = match family {
        Family::Vpnv4 => format!("0c {VPN_HOP}"),
        Family::Vpnv6 => format!("18 {} ffff c6120101", "00".repeat(18)),
        Family::Flowspec4 => "00".to_owned(),
        _ => "04 c6120101".to_owned(),
    };
    [hex(attributes), multiprotocol(code::MP_REACH_NLRI, family, &format!("{next_hop} 00 {nlri}"))].concat()
}

fn announce(subtype: u16, peer: u8, family: Family, nlri: &str) -> Vec<u8> {
    logged(subtype, peer, &update(&reach(SOUND, family, nlri)))
}

fn index(peer: u8) -> Vec<u8> {
    record(13, 1, &hex(&format!("0a000009 0000 0001 02 0a0000{peer:02x} c00002{peer:02x} 0000fde8")))
}

fn entry(peer: u16, path_id: &str, attributes: &[u8]) -> Vec<u8> {
    [&hex(&format!("{peer:04x} 6b295161 {path_id} {:04x}", attributes.len())), attributes].concat()
}

fn rib(subtype: u16, sequence: u32, family: Family, nlri: &str, entries: &[Vec<u8>]) -> Vec<u8> {
    let head = format!("{sequence:08x} {:04x} {:02x} {nlri} {:04x}", family.afi(), family.safi(), entries.len());
    record(13, subtype, &[hex(&head), entries.concat()].concat())
}

fn numbered(number: u32) -> String {
    format!("70 000641 0000fde800000001 c000{number:02x}")
}

fn path(sequence: u32) -> Vec<u8> {
    rib(6, sequence, Family::Vpnv4, &numbered(sequence), &[entry(0, "", &hex(&format!("{SOUND} {SHORT_REACH}")))])
}

/// Five records with a route each, as a log and as a table, and what comes before them.
fn logs_and_tables() -> [(Vec<u8>, Vec<Vec<u8>>); 2] {
    let log = (1..=5).map(|number| announce(PLAIN, 1, Family::Vpnv4, &numbered(number))).collect();
    [(Vec::new(), log), (index(1), (1..=5).map(path).collect())]
}

#[test]
fn path_ids_are_found_under_either_subtype_in_every_family() {
    let vpn = [(Family::Vpnv4, PREFIX), (Family::Vpnv6, PREFIX_V6), (Family::Evpn, MULTICAST)];
    let others = [
        (Family::Rtc, MEMBERSHIP),
        (Family::Rtc, "00"),
        (Family::Ipv4, "18 0a0000"),
        (Family::Ipv4, "00"),
        (Family::Ipv6, "30 20010db80001"),
        (Family::Ipv4Labeled, "38 000641 c0000201"),
        (Family::Mvpnv4, "01 0c 0000fde800000001 c0000201"),
        (Family::Mdt, "80 0000fde800000001 c0000201 ef010101"),
        (Family::LinkState, "0001 0015 02 0000000000000007 0100 0008 0200 0004 0000fde8"),
        (Family::Vpls, "0011 0000fde800000001 0005 0001 0008 0c3501"),
        (Family::Flowspec4, "08 01 18 c00002 03 8106"),
        (Family::SrPolicy4, "60 00000002 00000064 c0000201"),
        (Family::Ct4, PREFIX),
    ];
    for (family, nlri) in vpn.into_iter().chain(others) {
        let policy = "c00804 ffffff02 c0170c 000f 0008 0c06 0000 00000064";
        let attributes = format!("{SOUND} {}", if family == Family::SrPolicy4 { policy } else { "" });
        for path_id in (0..300).map(Some).chain([None]) {
            let field = format!("{} {nlri}", path_id.map_or(String::new(), |id| format!("{id:08x}")));
            let announcement = update(&reach(&attributes, family, &field));
            let withdrawal = update(&multiprotocol(code::MP_UNREACH_NLRI, family, &field));
            for subtype in [PLAIN, ADD_PATH] {
                for file in [logged(subtype, 1, &announcement), logged(subtype, 1, &withdrawal)] {
                    let outcome = Outcome::of(&file);
                    assert_eq!(outcome.nlri(), [(path_id, hex(nlri))], "{subtype}: {field}");
                    let quirk = match (subtype, path_id) {
                        (PLAIN, Some(_)) => Some(("unstated-path-ids", 1, 1)),
                        (ADD_PATH, None) => Some(("absent-path-ids", 1, 1)),
                        _ => None,
                    };
                    assert_eq!(outcome.found(), quirk.as_slice(), "{subtype}: {field}");
                }
            }
        }
    }
}

#[test]
fn one_update_may_have_path_ids_in_one_family_only() {
    let withdrawal = multiprotocol(code::MP_UNREACH_NLRI, Family::Evpn, MULTICAST);
    let attributes = [reach(SOUND, Family::Vpnv4, &format!("00000007 {PREFIX}")), withdrawal].concat();
    let outcome = Outcome::of(&logged(ADD_PATH, 1, &update(&attributes)));
    assert_eq!(outcome.nlri(), [(None, hex(MULTICAST)), (Some(7), hex(PREFIX))]);
}

#[test]
fn a_tie_goes_to_the_session_then_to_an_honest_subtype_and_is_else_left_out() {
    let tie = |peer| announce(ADD_PATH, peer, Family::Rtc, TWO_FACED);
    let (with_id, without) = ((Some(0x6000_00fc), hex("40 0002fde800000001")), (None, hex(TWO_FACED)));
    assert_eq!(Outcome::of(&tie(1)).nlri(), [with_id]);

    let open = logged(PLAIN, 1, &message(MessageType::Open, &hex("04 fde8 005a 0a000001 00")));
    assert_eq!(Outcome::of(&[open, tie(1)].concat()).nlri(), std::slice::from_ref(&without));

    let (telling, session_end) = (announce(ADD_PATH, 1, Family::Rtc, MEMBERSHIP), logged(5, 1, &hex("0006 0001")));
    let outcome = Outcome::of(&[telling, tie(1), tie(2), session_end, tie(1)].concat());
    assert_eq!(outcome.nlri(), [(None, hex(MEMBERSHIP)), without]);
    assert_eq!(outcome.found(), [("ambiguous", 2, 3), ("absent-path-ids", 2, 1)]);
}

#[test]
fn faults_have_their_usual_outcome_under_a_wrong_subtype() {
    let says = |attributes, nlri: &str| logged(PLAIN, 1, &update(&reach(attributes, Family::Vpnv4, nlri)));
    let nlri = format!("00000001 {PREFIX}");
    let file = [says("400101 09 400200", &nlri), says("400101 00 400200 400601 00", &nlri), says(SOUND, "00000001 70")];
    let outcome = Outcome::of(&file.concat());
    let route = |next_hop| Route { peer: peer(1), path_id: Some(1), nlri: hex(PREFIX), next_hop };
    assert_eq!(outcome.routes, [route(None), route(Some(hex(VPN_HOP)))]);
    let omissions = [("treat-as-withdraw", 1, 1), ("attribute-discard", 1, 2), ("malformed-routes", 1, 3)];
    assert_eq!((&outcome.found()[..3], outcome.findings.malformed), (&omissions[..], 2));
}

#[test]
fn the_other_as_width_is_taken_unless_the_session_has_shown_the_stated_one() {
    let says = |subtype, path| logged(subtype, 1, &update(&reach(&format!("400101 00 {path}"), Family::Vpnv4, PREFIX)));
    let (narrow, wide) = ("400204 0201 fc00", "400206 0201 0000fc00");
    for file in [says(1, wide), says(PLAIN, narrow)] {
        assert_eq!(Outcome::of(&file).found(), [("other-as-width", 1, 1)]);
    }
    assert_eq!(Outcome::of(&[says(PLAIN, wide), says(PLAIN, narrow)].concat()).found(), [("treat-as-withdraw", 1, 2)]);
}

#[test]
fn path_ids_are_found_in_the_updates_own_fields() {
    for path_id in (0..300).map(Some).chain([None]) {
        let field = hex(&format!("{} 18 0a0000", path_id.map_or(String::new(), |id| format!("{id:08x}"))));
        let announcement = [hex(&format!("0000 000e {SOUND} 400304 c6120101")), field.clone()].concat();
        let withdrawal = [&[0, field.len() as u8][..], &field, &[0, 0]].concat();
        for body in [announcement, withdrawal] {
            for subtype in [PLAIN, ADD_PATH] {
                let outcome = Outcome::of(&logged(subtype, 1, &message(MessageType::Update, &body)));
                assert_eq!(outcome.nlri(), [(path_id, hex("18 0a0000"))]);
                assert_eq!(outcome.found().is_empty(), path_id.is_some() == (subtype == ADD_PATH));
            }
        }
    }
}

#[test]
fn an_update_gives_the_routes_of_its_own_fields_and_of_both_multiprotocol_attributes() {
    let withdrawal = multiprotocol(code::MP_UNREACH_NLRI, Family::Evpn, MULTICAST);
    let attributes = [reach(&format!("{SOUND} 400304 c6120102"), Family::Vpnv4, PREFIX), withdrawal].concat();
    let body = [hex(&format!("0002 080a {:04x}", attributes.len())), attributes, hex("18 c00002")].concat();
    let outcome = Outcome::of(&logged(PLAIN, 1, &message(MessageType::Update, &body)));
    let expected = [("080a", None), (MULTICAST, None), (PREFIX, Some(VPN_HOP)), ("18 c00002", Some("c6120102"))];
    let route =
        |(nlri, hop): (_, Option<_>)| Route { peer: peer(1), path_id: None, nlri: hex(nlri), next_hop: hop.map(hex) };
    assert_eq!((&outcome.routes[..], outcome.found()), (&expected.map(route)[..], vec![]));
}

#[test]
fn a_stack_of_labels_is_not_taken_for_a_path_id() {
    let outcome = Outcome::of(&announce(PLAIN, 1, Family::Ipv4Labeled, "50 000c80 300641 c0000202"));
    assert_eq!((outcome.nlri(), outcome.found()), (vec![(None, hex("38 300641 c0000202"))], vec![]));
}

#[test]
fn an_ipv4_path_takes_a_usable_next_hop_attribute_before_mp_reach() {
    let ipv6 = "20010db8000000000000000000000001";
    for (attributes, next_hop) in [
        (format!("400304 c6120101 800e11 10 {ipv6}"), Some("c6120101")),
        (format!("400304 00000000 800e11 10 {ipv6}"), Some(ipv6)),
        ("400304 00000000".to_owned(), None),
        (String::new(), None),
    ] {
        let body = [hex("00000000 18 c00002 0001"), entry(0, "", &hex(&format!("{SOUND} {attributes}")))].concat();
        let outcome = Outcome::of(&[index(1), record(13, 2, &body)].concat());
        assert_eq!(outcome.routes.first().and_then(|route| route.next_hop.clone()), next_hop.map(hex));
        assert_eq!(outcome.findings.malformed, usize::from(next_hop.is_none()));
    }
}

#[test]
fn only_the_writers_own_routes_may_lack_an_as_path() {
    let entries = [0, 1].map(|peer| entry(peer, "", &hex(&format!("400101 02 {SHORT_REACH}"))));
    let outcome = Outcome::of(&[index(1), rib(6, 0, Family::Vpnv4, PREFIX, &entries)].concat());
    let route = |peer, next_hop| Route { peer, path_id: None, nlri: hex(PREFIX), next_hop };
    assert_eq!(outcome.routes, [route(peer(1), None), route(PeerId::Unlisted(1), Some(hex(VPN_HOP)))]);
    assert_eq!(outcome.found(), [("treat-as-withdraw", 1, 2), ("unlisted-peer", 1, 2)]);
}

#[test]
fn a_table_may_have_path_ids_against_its_subtype() {
    let attributes = hex(&format!("{SOUND} {SHORT_REACH}"));
    for (subtype, before, within, path_id, quirk) in [
        (6, "", "00000005", Some(5), "unstated-path-ids"),
        (6, "00000005", "", Some(5), "unstated-path-ids"),
        (12, "", "", None, "absent-path-ids"),
    ] {
        let paths = rib(subtype, 0, Family::Vpnv4, &format!("{before} {PREFIX}"), &[entry(0, within, &attributes)]);
        let outcome = Outcome::of(&[index(1), paths].concat());
        assert_eq!((outcome.nlri(), outcome.found()), (vec![(path_id, hex(PREFIX))], vec![(quirk, 1, 2)]));
    }
}

#[test]
fn a_path_with_a_whole_mp_reach_keeps_its_own_label() {
    let mac = |label| format!("02 21 0000fde800000001 {} 30 00005e005301 00 {label}", "00".repeat(14));
    let block = |ve, label| format!("0011 0000fde800000001 {ve} 0001 0008 {label}");
    for (family, shared, own, unrelated) in [
        (Family::Vpnv4, PREFIX.to_owned(), PREFIX.replace("000641", "000c81"), numbered(9)),
        (Family::Evpn, mac("000064"), mac("0000c8"), MULTICAST.to_owned()),
        (Family::Ipv4Labeled, "18 000641".to_owned(), "18 000c81".to_owned(), "20 000641 0a".to_owned()),
        (Family::Vpls, block("0005", "000641"), block("0005", "000c81"), block("0006", "000641")),
    ] {
        let paths = rib(6, 0, family, &shared, &[entry(0, "", &reach(SOUND, family, &format!("{unrelated} {own}")))]);
        assert_eq!(Outcome::of(&[index(1), paths].concat()).nlri(), [(None, hex(&own))]);
    }
}

#[test]
fn bare_next_hops_of_a_table_get_their_standard_form() {
    let (ipv6, mapped) = ("20010db8000000000000000000000001", format!("{} ffff c6120101", "00".repeat(18)));
    for (family, nlri, attribute, expected) in [
        (Family::Vpnv4, PREFIX, "400304 c6120101".to_owned(), VPN_HOP.to_owned()),
        (Family::Vpnv6, PREFIX_V6, "800e05 04 c6120101".to_owned(), mapped),
        (Family::Vpnv6, PREFIX_V6, format!("800e11 10 {ipv6}"), format!("0000000000000000 {ipv6}")),
    ] {
        let paths = rib(6, 0, family, nlri, &[entry(0, "", &hex(&format!("{SOUND} {attribute}")))]);
        assert_eq!(Outcome::of(&[index(1), paths].concat()).routes[0].next_hop, Some(hex(&expected)));
    }
}

#[test]
fn a_record_that_is_cut_anywhere_costs_only_itself() {
    for (front, records) in logs_and_tables() {
        let all = Outcome::of(&[front.clone(), records.concat()].concat()).routes;
        assert_eq!(all.len(), 5);
        for victim in 0..records.len() {
            let mut expected = all.clone();
            expected.remove(victim);
            for length in 1..records[victim].len() {
                let mut records = records.clone();
                records[victim].truncate(length);
                let outcome = Outcome::of(&[front.clone(), records.concat()].concat());
                assert_eq!(outcome.routes, expected, "record {victim} cut to {length}");
                assert_eq!((outcome.found().len(), outcome.findings.damaged_octets), (1, length));
            }
        }
    }
}

#[test]
fn a_wrong_length_or_type_costs_no_other_record() {
    for (front, records) in logs_and_tables() {
        let mut expected = Outcome::of(&[front.clone(), records.concat()].concat()).routes;
        expected.remove(1);
        let lengths = (0..600).chain([1 << 20, u32::MAX]).filter(|length| *length as usize != records[1].len() - 12);
        for (at, field) in lengths.map(|length| (8, length)).chain([(4, u32::MAX)]) {
            let mut records = records.clone();
            records[1][at..at + 4].copy_from_slice(&field.to_be_bytes());
            let outcome = Outcome::of(&[front.clone(), records.concat()].concat());
            assert_eq!(outcome.routes, expected, "{field} at {at}");
            assert_eq!(outcome.findings.damaged_octets, records[1].len(), "{field} at {at}");
        }
    }
}

#[test]
fn a_record_that_ends_in_a_run_of_zeros_is_not_believed() {
    let [(_, log), _] = logs_and_tables();
    let outcome = Outcome::of(&[&log[0], &log[1][..log[1].len() - 2], &[0; 200_000], &log[2]].concat());
    assert_eq!(outcome.nlri(), [1, 3].map(|number| (None, hex(&numbered(number)))));
    assert_eq!(outcome.found(), [("cut-short", 1, 2)]);
}

#[test]
fn a_record_that_lacks_just_the_length_of_the_next_is_not_believed() {
    let communities = hex(&format!("c00880 {}", "fde80001".repeat(32)));
    let long = logged(PLAIN, 1, &update(&[reach(SOUND, Family::Vpnv4, PREFIX), communities].concat()));
    let keepalive = logged(PLAIN, 1, &crate::wire::KEEPALIVE);
    let next = announce(PLAIN, 1, Family::Evpn, MULTICAST);
    let outcome = Outcome::of(&[&long[..long.len() - keepalive.len()], &keepalive, &next].concat());
    assert_eq!((outcome.nlri(), outcome.found()), (vec![(None, hex(MULTICAST))], vec![("cut-short", 1, 1)]));
}

#[test]
fn octets_after_an_update_are_reported() {
    let outcome = Outcome::of(&logged(PLAIN, 1, &[update(&reach(SOUND, Family::Vpnv4, PREFIX)), vec![1; 3]].concat()));
    assert_eq!((outcome.routes.len(), outcome.found()), (1, vec![("surplus-octets", 1, 1)]));
}

#[test]
fn the_paths_of_a_lost_index_are_not_given_to_the_peers_of_an_earlier_one() {
    let mut malformed = index(2);
    malformed[19] = 9;
    for lost in [malformed, index(2)[..20].to_vec(), index(2)[5..].to_vec()] {
        let outcome = Outcome::of(&[index(1), path(0), lost.clone(), path(0), index(3), path(0)].concat());
        assert_eq!(outcome.peers(), [peer(1), PeerId::Unlisted(0), peer(3)]);
        assert_eq!(Outcome::of(&[lost, path(0)].concat()).peers(), [PeerId::Unlisted(0)]);
    }
}

#[test]
fn a_compressed_file_is_read_up_to_where_it_is_cut() {
    let [(_, log), _] = logs_and_tables();
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(&log.concat()).unwrap();
    let (file, all) = (encoder.finish().unwrap(), Outcome::of(&log.concat()).routes);
    for length in 3..file.len() {
        let outcome = Outcome::of(&file[..length]);
        assert!(all.starts_with(&outcome.routes), "{length}");
        assert_eq!(outcome.found(), [("cut-short", 1, outcome.routes.len() + 1)], "{length}");
    }
    assert_eq!(Outcome::of(&file[..file.len() - 1]).routes, all);
}
