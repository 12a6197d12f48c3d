use super::*;
use crate::wire::reader::hex;
use crate::wire::{CoveredHost, CoveringOrf, OrfEntry, PrefixOrf, RdOrf, RouteDistinguisher, next_frame};

const VPNV4: &str = "0001 00 80";
const VPNV6: &str = "0002 00 80";
const EVPN: &str = "0019 00 46";
const TARGETS: &str = "0002fde800000064 0002fde8000000c8";
const RD_ENTRY: &str = "20 00000001 0000fde800000007";

fn decode(body: &[u8]) -> Result<Option<RouteRefresh>, RefreshError> {
    RouteRefresh::decode(body, &PerFamily::from_fn(|_| OrfType::ALL.into_iter().collect()))
}

/// An IMMEDIATE message with blocks of the given types and entries.
fn body(family: &str, blocks: &[(u8, &str)]) -> Vec<u8> {
    let block = |(kind, entries): &(u8, &str)| format!("{kind:02x} {:04x} {entries}", hex(entries).len());
    hex(&format!("{family} 01 {}", blocks.iter().map(block).collect::<String>()))
}

fn outcome(body: &[u8]) -> (Vec<OrfChange>, Vec<OrfFault>) {
    match decode(body) {
        Ok(Some(RouteRefresh::Orf { changes, faults, .. })) => (changes, faults),
        other => panic!("{other:?}"),
    }
}

fn assert_both_ways(body: &[u8], changes: &[OrfChange]) {
    assert_eq!(outcome(body), (changes.to_vec(), vec![]));
    assert_eq!(decode(body).unwrap().unwrap().encode()[HEADER_LEN..], *body);
}

fn rd(sequence: u32) -> OrfEntry {
    OrfEntry::Rd(RdOrf { sequence, rd: RouteDistinguisher(0x0000_fde8_0000_0007) })
}

fn covering(min_len: u8, max_len: u8, host: CoveredHost) -> OrfEntry {
    let (vpn_target, import_target) = ("65000:100".parse().unwrap(), "65000:200".parse().unwrap());
    OrfEntry::Covering(CoveringOrf { sequence: 1, min_len, max_len, vpn_target, import_target, host })
}

fn prefix(permit: bool, prefix: &str, min_len: u8, max_len: u8) -> OrfEntry {
    OrfEntry::Prefix(PrefixOrf { sequence: 5, permit, prefix: prefix.parse().unwrap(), min_len, max_len })
}

#[test]
fn requests_and_markers_are_four_octets() {
    for (text, refresh) in [
        ("0001 00 84", RouteRefresh::Request(Family::Rtc)),
        ("0002 01 80", RouteRefresh::Begin(Family::Vpnv6)),
        ("0019 02 46", RouteRefresh::End(Family::Evpn)),
    ] {
        assert_eq!(refresh.encode()[16..], hex(&format!("0017 05 {text}")));
        assert_eq!(decode(&hex(text)), Ok(Some(refresh)));
    }
}

#[test]
fn other_families_and_subtypes_are_ignored() {
    for text in ["0001 00 02", "0001 03 80", "0001 ff 80 00"] {
        assert_eq!(decode(&hex(text)), Ok(None), "{text}");
    }
}

#[test]
fn a_wrong_length_is_fatal() {
    let quoted = hex("ffffffffffffffffffffffffffffffff 0018 05 0001 01 80 00");
    assert_eq!(decode(&quoted[HEADER_LEN..]), Err(RefreshError::Fatal(Notification::new(7, 1).with_data(&quoted))));
    assert_eq!(decode(&hex("0001 00")), Err(RefreshError::Fatal(Notification::new(1, 2).with_data(&[0, 22]))));
}

#[test]
fn an_unknown_when_or_a_truncated_block_voids_the_message() {
    let ignored = |fault| Err(RefreshError::Ignored(fault));
    assert_eq!(decode(&hex("0001 00 80 03 42 0001 80")), ignored(OrfFault::UnknownWhen(3)));
    for text in ["42 0002 80", "42 0001 80 40 00", "40 0009 00 00000005 00 00 18 0a"] {
        assert_eq!(decode(&hex(&format!("{VPNV4} 01 {text}"))), ignored(OrfFault::Truncated), "{text}");
    }
}

#[test]
fn covering_entries_have_the_size_of_their_family_and_route_type() {
    for (family, lengths, host, entry) in [
        (VPNV4, "0120", "00 c0000201", covering(1, 32, CoveredHost::V4([192, 0, 2, 1].into()))),
        (VPNV6, "0080", "00 00000000000000000000000000000001", covering(0, 128, CoveredHost::V6(1.into()))),
        (EVPN, "0130", "02 001122334455", covering(1, 48, CoveredHost::Mac("00:11:22:33:44:55".parse().unwrap()))),
        (EVPN, "0000", "03", covering(0, 0, CoveredHost::EvpnType(3))),
    ] {
        let fields = format!("00000001 {lengths} {TARGETS} {host}");
        let changes = [OrfChange::Add(entry), OrfChange::RemoveAll(OrfType::CoveringPrefix), OrfChange::Remove(entry)];
        assert_both_ways(&body(family, &[(65, &format!("00 {fields} 80 40 {fields}"))]), &changes);
    }
}

#[test]
fn one_bad_covering_entry_voids_the_other_types_too() {
    for (family, common, lengths, targets, host, error) in [
        (VPNV4, "20", "0120", TARGETS, "00 c0000201", EntryError::Deny),
        (VPNV4, "c0", "0120", TARGETS, "00 c0000201", EntryError::Action),
        (VPNV4, "00", "0121", TARGETS, "00 c0000201", EntryError::Lengths(1, 33)),
        (VPNV4, "00", "0908", TARGETS, "00 c0000201", EntryError::Lengths(9, 8)),
        (VPNV4, "00", "0120", TARGETS, "02 c0000201", EntryError::RouteType(2)),
        (VPNV6, "00", "0120", TARGETS, "00 c0000201", EntryError::Truncated),
        (EVPN, "00", "0131", TARGETS, "02 001122334455", EntryError::Lengths(1, 49)),
        (EVPN, "00", "0001", TARGETS, "01", EntryError::Lengths(0, 1)),
        (EVPN, "00", "0000", TARGETS, "05", EntryError::RouteType(5)),
        (EVPN, "00", "0000", "0002fde800000064 0303000000000000", "01", EntryError::NotATarget(0x0303 << 48)),
    ] {
        let entries = format!("80 {common} 00000001 {lengths} {targets} {host}");
        let message = body(family, &[(66, RD_ENTRY), (65, &entries)]);
        assert_eq!(decode(&message), Err(RefreshError::Ignored(OrfFault::BadCovering(error))));
    }
}

#[test]
fn prefix_entries_carry_only_their_leading_octets() {
    let changes =
        [OrfChange::Add(prefix(false, "10.16.0.0/12", 16, 24)), OrfChange::Remove(prefix(true, "0.0.0.0/0", 0, 32))];
    assert_both_ways(&body(VPNV4, &[(64, "20 00000005 10 18 0c 0a10  40 00000005 00 20 00")]), &changes);
    let v6 = OrfChange::Add(prefix(true, "2001:db8::/32", 32, 0));
    assert_both_ways(&body(VPNV6, &[(64, "00 00000005 20 00 20 20010db8")]), &[v6]);
}

#[test]
fn padding_and_reserved_bits_are_masked() {
    let (changes, _) = outcome(&body(VPNV4, &[(64, "1f 00000005 00 00 0c 0a1f")]));
    assert_eq!(changes, [OrfChange::Add(prefix(true, "10.16.0.0/12", 0, 0))]);
}

#[test]
fn an_unrecognized_prefix_value_removes_that_orf_alone() {
    for (entry, error) in [
        ("c0", EntryError::Action),
        ("00 00000005 00 00 21 0a00000000", EntryError::PrefixLength(33)),
        ("00 00000005 07 00 08 0a", EntryError::Lengths(7, 0)),
        ("00 00000005 00 07 08 0a", EntryError::Lengths(0, 7)),
        ("00 00000005 18 10 08 0a", EntryError::Lengths(24, 16)),
        ("00 00000005 21 00 08 0a", EntryError::Lengths(33, 0)),
        ("00 00000005 00 21 08 0a", EntryError::Lengths(0, 33)),
    ] {
        let message = body(VPNV4, &[(64, &format!("00 00000001 00 00 00 {entry}")), (66, RD_ENTRY)]);
        let changes = vec![OrfChange::RemoveAll(OrfType::Prefix), OrfChange::Add(rd(1))];
        assert_eq!(outcome(&message), (changes, vec![OrfFault::BadPrefix(error)]));
    }
}

#[test]
fn rd_entries_are_thirteen_octets_and_deny() {
    let changes = [OrfChange::RemoveAll(OrfType::Rd), OrfChange::Add(rd(1)), OrfChange::Remove(rd(2))];
    assert_both_ways(&body(EVPN, &[(66, &format!("80 {RD_ENTRY} 60 00000002 0000fde800000007"))]), &changes);
}

#[test]
fn the_successors_layouts_are_never_misread_even_in_multiples_of_thirteen() {
    let with_length = "20 00000001 0008 0000fde800000007";
    for (entries, error) in [
        (with_length.repeat(13), EntryError::RdType(8)),
        ("20 00000001 0013 0000fde800000007 0104c0000201 050102 0500".into(), EntryError::RdType(19)),
        (format!("00 ffffffff 0008 0000000000000000 {with_length}"), EntryError::Permit),
        (format!("{RD_ENTRY} 04080002fde800000064 050102"), EntryError::Permit),
        ("30 00000001 0000fde800000007".into(), EntryError::OverloadMethod),
        (format!("80 {RD_ENTRY} 20"), EntryError::Truncated),
        (format!("{RD_ENTRY} e0"), EntryError::Action),
    ] {
        let message = body(VPNV4, &[(66, &entries), (64, "80")]);
        assert_eq!(outcome(&message), (vec![OrfChange::RemoveAll(OrfType::Prefix)], vec![OrfFault::NotRdOrf(error)]));
    }
}

#[test]
fn types_that_were_not_accepted_are_skipped_unread() {
    let accepted = PerFamily::from_fn(|_| [OrfType::Prefix, OrfType::Rd].into_iter().collect());
    let message = body(EVPN, &[(65, "ff"), (128, "00"), (64, "80"), (65, ""), (66, RD_ENTRY)]);
    let faults = [65, 128, 64].map(OrfFault::NotAccepted).to_vec();
    let changes = vec![OrfChange::Add(rd(1))];
    let expected = RouteRefresh::Orf { family: Family::Evpn, when: When::Immediate, changes, faults };
    assert_eq!(RouteRefresh::decode(&message, &accepted), Ok(Some(expected)));
}

#[test]
fn many_changes_are_split_in_order_and_only_the_last_message_is_immediate() {
    let entry = |n| if n % 7 == 0 { prefix(true, "10.0.0.0/8", 0, 0) } else { rd(n) };
    let changes: Vec<_> = (0..1000).map(entry).map(OrfChange::Add).collect();
    let (mut read, mut whens) = (Vec::new(), Vec::new());
    for message in RouteRefresh::encode_changes(Family::Vpnv4, When::Immediate, changes.clone()) {
        let frame = next_frame(&mut &message[..], MAX_MESSAGE).unwrap().unwrap();
        whens.push(frame.body[4]);
        read.extend(outcome(frame.body).0);
    }
    assert_eq!(whens, [2, 2, 2, 1]);
    assert_eq!(read, changes);
}

#[test]
fn entries_print_as_an_operator_would_write_them() {
    assert_eq!(prefix(false, "10.0.0.0/8", 0, 24).to_string(), "seq 5 deny 10.0.0.0/8 le 24");
    assert_eq!(rd(1).to_string(), "seq 1 deny RD 65000:7");
    let entry = covering(1, 32, CoveredHost::V4([192, 0, 2, 1].into()));
    assert_eq!(entry.to_string(), "seq 1 cover 192.0.2.1 length 1-32 in 65000:100 import 65000:200");
}
