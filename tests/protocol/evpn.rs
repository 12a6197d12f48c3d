//! EVPN routes and their keys (RFC 7432, RFC 9136 and RFC 9251).

use crate::scene::*;

const ESI: &str = "00112233445566778899";
const OTHER_ESI: &str = "0099999999999999999a";
const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];

fn typed(kind: u8, fields: &str) -> Route {
    evpn(kind, 1, &hex(fields)).targets(&[X])
}

#[test]
fn every_type_goes_out_byte_for_byte_and_only_its_key_identifies_it() {
    let (_daemon, a, b) = plain_scene();
    let (v6, flow) = ("20010db8000000000000000000000001", "00000005 20c0000205 20e8000001 20c0000201");
    // Each route, and the same key with other values in all remaining fields.
    for (kind, announced, same_key) in [
        (1, format!("{ESI} 00000005 abcdef"), format!("{ESI} 00000005 000000")),
        (
            2,
            format!("{ESI} 00000005 30020000000001 00 abcdef"),
            format!("{OTHER_ESI} 00000005 30020000000001 00 000000"),
        ),
        (
            2,
            format!("{ESI} 00000005 30020000000001 80{v6} abcdef 123456"),
            format!("{OTHER_ESI} 00000005 30020000000001 80{v6} 000001"),
        ),
        (3, "00000005 20c0000201".to_owned(), "00000005 20c0000201".to_owned()),
        (4, format!("{ESI} 80{v6}"), format!("{ESI} 80{v6}")),
        (
            5,
            format!("{ESI} 00000005 180a010200 00000000 abcdef"),
            format!("{:020} 00000005 180a010200 c0000207 000001", 0),
        ),
        (5, format!("{ESI} 00000005 80{v6} {:032} abcdef", 0), format!("{OTHER_ESI} 00000005 80{v6} {:032} 000001", 0)),
        (6, format!("{flow} 04"), format!("{flow} 0c")),
        (7, format!("{ESI} {flow} 04"), format!("{ESI} {flow} 0c")),
        (8, format!("{ESI} {flow} 00000000 0a 04"), format!("{ESI} {flow} 00000000 14 0c")),
    ] {
        let (announced, same_key) = (typed(kind, &announced), typed(kind, &same_key));
        a.announce([&announced]);
        assert_eq!(b.wait_route(&announced), reflected(&announced, 1));
        a.withdraw([&same_key]);
        expect(&a, &b, [&announced], [&announced]);
        a.announce([&announced, &same_key]);
        b.wait_path(&announced, |path| path.nlri == same_key.nlri);
        a.withdraw([&announced]);
        b.wait_table([]);
        b.take_events();
    }
}

#[test]
fn a_mac_route_and_a_mac_ip_route_of_one_mac_are_two_routes() {
    let (_daemon, a, b) = plain_scene();
    let [alone, with_ip] = [&[][..], &[10, 0, 0, 1]].map(|ip| mac_route(1, MAC, ip).targets(&[X]));
    deliver(&a, &b, [&alone, &with_ip]);
    for leaving in [&alone, &with_ip] {
        a.withdraw([leaving]);
        expect(&a, &b, [], [leaving]);
        deliver(&a, &b, [leaving]);
    }
}

#[test]
fn an_unknown_type_between_two_known_ones_is_skipped() {
    let (_daemon, a, b) = plain_scene();
    let (first, last) = (mac_route(1, MAC, &[]).targets(&[X]), typed(3, "00000005 20c0000201"));
    let all = [&first, &typed(200, "0102030405"), &last];
    a.announce(all);
    expect(&a, &b, [&first, &last], []);
    a.withdraw(all);
    expect(&a, &b, [], [&first, &last]);
}

#[test]
fn one_mac_under_thousands_of_rds_is_thousands_of_separate_routes() {
    let (daemon, a, b) = plain_scene();
    let model = mac_route(0, MAC, &[]).targets(&[X]);
    let routes: Vec<_> = (0..4000).map(|rd| Route { nlri: mac_route(rd, MAC, &[]).nlri, ..model.clone() }).collect();
    deliver(&a, &b, &routes);
    let before = visited(&daemon);
    // A MAC Mobility sequence is never compared across RDs.
    deliver(&a, &b, [&routes[7].clone().targets(&[X, [6, 0, 0, 0, 0, 0, 0, 9]])]);
    a.withdraw([&routes[8]]);
    expect(&a, &b, [], [&routes[8]]);
    assert!(visited(&daemon).iter().sum::<u64>() <= before.iter().sum::<u64>() + 2);
}

#[test]
fn an_es_import_target_takes_part_in_rt_constraint() {
    let (es_import, other) = ([6, 2, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66], [6, 2, 9, 9, 9, 9, 9, 9]);
    let (_daemon, a, b) = rtc_scene(&[es_import]);
    let wanted = typed(4, &format!("{ESI} 20c0000201")).targets(&[es_import]);
    a.announce([&wanted, &typed(4, &format!("{OTHER_ESI} 20c0000201")).targets(&[other])]);
    expect(&a, &b, [&wanted], []);
}
