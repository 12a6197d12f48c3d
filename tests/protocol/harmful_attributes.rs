//! Attributes that make other implementations reset or crash go no further than the reflector.

use crate::scene::*;

const PMSI_TUNNEL: u8 = 22;
const TUNNEL_ENCAPSULATION: u8 = 23;
const BGP_LS: u8 = 29;
const ONLY_TO_CUSTOMER: u8 = 35;
const PREFIX_SID: u8 = 40;

const LABEL_INDEX: &str = "010007 00 0000 00000001";
const STRUCTURE: &str = "010006 281810001040";

fn tlv(kind: u8, body: &str) -> String {
    format!("{kind:02x}{}", to_hex(&counted(&hex(body))))
}

fn sid(nested: &str) -> String {
    tlv(1, &format!("00 20010db8000000010000000000000000 00 0013 00 {nested}"))
}

fn service(kind: u8, sub_tlvs: &[&str]) -> String {
    tlv(kind, &format!("00 {}", sub_tlvs.concat()))
}

/// A route with a `sound` value is reflected as it came, and one with a `malformed` value is withdrawn.
#[track_caller]
fn assert_withdraws(code: u8, sound: &[&str], malformed: &[&str]) {
    let (daemon, a, b) = plain_scene();
    let with = |number, value| route(number, &[X]).with(OPTIONAL_TRANSITIVE, code, &hex(value));
    for (number, value) in (1..).zip(sound) {
        let p = with(number, value);
        deliver(&a, &b, [&p]);
        assert_eq!(b.wait_route(&p), reflected(&p, 1));
    }
    let p = route(100, &[X]);
    for value in malformed {
        deliver(&a, &b, [&p]);
        a.announce([&with(100, value)]);
        expect(&a, &b, [], [&p]);
    }
    wait_shown(&daemon, 1, "/bad-updates/treat-as-withdraw", malformed.len());
}

#[track_caller]
fn assert_discards(code: u8, cases: &[(u8, &str)]) {
    let (daemon, a, b) = plain_scene();
    for (number, (flags, value)) in (1..).zip(cases) {
        let p = route(number, &[X]);
        a.announce([&p.clone().with(*flags, code, &hex(value))]);
        assert_eq!(b.wait_route(&p), reflected(&p, 1));
    }
    wait_shown(&daemon, 1, "/bad-updates/attribute-discard", cases.len());
}

#[test]
fn only_to_customer_must_hold_an_as() {
    assert_withdraws(ONLY_TO_CUSTOMER, &["0000fde9", "ffffffff"], &["", "fde9", "0000fde900", "00000000"]);
}

#[test]
fn a_pmsi_tunnel_needs_a_defined_type_and_ingress_replication_an_address() {
    let sound = [
        "01 00 000000",
        "00 03 000000 c0000201 e8000001",
        "00 06 000064 c0000201",
        "00 06 000064 20010db8000000000000000000000001",
        "08 0a 000064 c0000201",
        "00 0b 000064 00 0001 c0000201",
        "00 83 000000 000641 c0000201 e8000001",
    ];
    let malformed =
        ["00 06 000064", "00 06 000064 c000020100", "00 09 000064", "00 0e 000064", "00 86 000064 c0000201"];
    assert_withdraws(PMSI_TUNNEL, &sound, &malformed);
}

#[test]
fn a_tunnel_with_an_sr_policy_sub_tlv_withdraws_the_route() {
    let sound = ["0008 000c 060a 00000000 0001 c0000201", "0008 0004 c80001 00"];
    let malformed = ["000f 0004 0d02 0000", "000f 0006 800003 00 0100", "0008 0005 810002 00 61"];
    assert_withdraws(TUNNEL_ENCAPSULATION, &sound, &malformed);
}

#[test]
fn several_tunnels_need_an_egress_endpoint_among_them() {
    let sound = ["000d 0000", "000d 0000 0008 0008 0606 00000000 0000"];
    assert_withdraws(TUNNEL_ENCAPSULATION, &sound, &["000d 0000 0002 0000", "0008 0004 0802 12b5 0002 0000"]);
}

#[test]
fn a_bgp_ls_attribute_is_discarded_whatever_its_flags() {
    assert_discards(BGP_LS, &[(OPTIONAL_TRANSITIVE, "0400 0001 00"), (OPTIONAL, "0400 0001 00"), (WELL_KNOWN, "")]);
}

#[test]
fn a_prefix_sid_with_an_impossible_index_or_a_malformed_deprecated_tlv_is_discarded() {
    let values = ["010007 00 0000 ffffffff", "020001 00", "040000"];
    assert_discards(PREFIX_SID, &values.map(|value| (OPTIONAL_TRANSITIVE, value)));
}

#[test]
fn an_srv6_service_without_a_sid_withdraws_the_route() {
    let sound = [service(5, &[&sid(STRUCTURE)]), service(5, &[&sid(""), &sid(STRUCTURE)]), tlv(4, &"00".repeat(19))];
    assert_withdraws(PREFIX_SID, &sound.each_ref().map(String::as_str), &["050001 00", "060005 00 090001 00"]);
}

#[test]
fn a_prefix_sid_is_sent_without_what_a_pe_is_to_ignore() {
    let (_daemon, a, b) = plain_scene();
    let (sound, unknown, deprecated) = (sid(STRUCTURE), "090001 00", tlv(4, &"00".repeat(19)));
    let standard = service(5, &[&sound]);
    let cases = [
        (format!("{LABEL_INDEX} 010007 00 0000 00000002"), LABEL_INDEX.to_owned()),
        (deprecated.repeat(2), deprecated),
        (standard.clone() + &service(5, &[&sid("")]), standard.clone()),
        (service(5, &[unknown, &sound, unknown]), standard.clone()),
        (service(5, &[&sid(&[unknown, STRUCTURE, "010006 201010000000"].concat())]), standard.clone()),
        (service(5, &[&sid("010001 28"), &sound]), standard.clone()),
        (service(6, &[]) + &standard, standard.clone()),
        (unknown.repeat(2) + &standard, unknown.repeat(2) + &standard),
    ];
    for (number, (received, sent)) in (1..).zip(cases) {
        let with = |value: &str| route(number, &[X]).with(OPTIONAL_TRANSITIVE, PREFIX_SID, &hex(value));
        a.announce([&with(&received)]);
        assert_eq!(b.wait_route(&with(&sent)), reflected(&with(&sent), 1));
    }
}
