//! IPv4 unicast in the UPDATE's own fields (RFC 4271), and what else sets unicast apart.

use crate::common::families::*;
use crate::common::namespace::{ip, isolated};
use crate::families::scene_of_all;
use crate::orf::{ADD, PREFIX, REMOVE_ALL, prefix_entry};
use crate::scene::capability::*;
use crate::scene::*;

const PLAIN: &str = "400101 00 400200 400304 c0000201 400504 00000064";

fn classic(withdrawn: &str, attributes: &[u8], announced: &str) -> Vec<u8> {
    message(UPDATE, &[counted(&hex(withdrawn)), counted(attributes), hex(announced)].concat())
}

#[test]
fn a_neighbour_without_the_multiprotocol_capability_has_ipv4_in_the_oldest_form() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), Pe::new(2).families(&[]));
    b.wait_end_of_rib(&[IPV4]);
    a.send(&classic("", &hex(PLAIN), "08 0a 18 c00002"));
    b.wait_table(&["10.0.0.0/8", "192.0.2.0/24"].map(unicast));
    a.withdraw([&unicast("10.0.0.0/8")]);
    b.wait_table([&unicast("192.0.2.0/24")]);
    let updates = b.heard(|heard| heard.messages.iter().filter(|it| it[18] == UPDATE).cloned().collect::<Vec<_>>());
    let attributes = hex(&format!("{PLAIN} 800904 0a000001 800a04 c6120001"));
    assert_eq!(updates, [classic("", &[], ""), classic("", &attributes, "08 0a 18 c00002"), classic("08 0a", &[], "")]);
}

#[test]
fn one_update_may_have_ipv4_routes_beside_those_of_another_family() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let [old, new, old_v6, new_v6] = ["10.0.0.0/8", "11.0.0.0/8", "2001::/16", "2002::/16"].map(unicast);
    deliver(&a, &b, [&old, &old_v6]);
    let attributes = [reach(&new_v6, &new_v6.nlri), unreach(IPV6, &old_v6.nlri), hex("400304 c0000201")].concat();
    a.send(&classic("08 0a", &attributes, "08 0b"));
    expect(&a, &b, [&new, &new_v6], [&old, &old_v6]);
    assert_eq!([&new, &new_v6].map(|it| b.wait_route(it)), [&new, &new_v6].map(|it| reflected(it, 1)));
}

#[test]
fn a_missing_or_impossible_next_hop_withdraws_the_route() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let route = unicast("10.0.0.0/8");
    for next_hop in ["", "400304 00000000", "400304 e0000001", "400303 c00002"] {
        deliver(&a, &b, [&route]);
        a.send(&classic("", &hex(&format!("400101 00 400200 {next_hop}")), "08 0a"));
        expect(&a, &b, [], [&route]);
    }
    a.announce([&route]);
    b.wait_table([&route]);
    a.announce([&route.clone().next_hop(&[0; 4])]);
    b.wait_table([]);
}

#[test]
fn an_ipv6_next_hop_goes_only_to_those_that_take_it_for_the_family() {
    let capable = polyglot(2).offer(EXTENDED_NEXT_HOP, &[0, 1, 0, 1, 0, 2]);
    let (daemon, a, b) = scene_of_all("", polyglot(1), capable);
    let (c, route) = (polyglot(3).connect(&daemon), unicast("10.0.0.0/8"));
    deliver(&a, &c, [&route]);
    a.announce([&route.clone().next_hop(&[octets("2001:db8::1"), octets("fe80::1")].concat())]);
    expect(&a, &c, [], [&route]);
    b.wait_path(&route, |path| path.next_hop == octets("2001:db8::1"));
}

#[test]
fn a_prefix_orf_filters_unicast() {
    for (wanted, other, range, width) in
        [("10.1.0.0/16", "11.0.0.0/8", "10.0.0.0/8", 32), ("2001:db8::/32", "2002::/16", "2001::/16", 128)]
    {
        let (wanted, other) = (unicast(wanted), unicast(other));
        let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2).orf(wanted.family, &[PREFIX], 2));
        a.announce([&wanted, &other]);
        b.send(&orf(wanted.family, IMMEDIATE, PREFIX, &prefix_entry(ADD, 1, 0, width, range)));
        expect(&a, &b, [&wanted], []);
        b.send(&orf(wanted.family, IMMEDIATE, PREFIX, &[REMOVE_ALL]));
        expect(&a, &b, [&other], []);
    }
}

#[test]
fn many_routes_with_the_same_attributes_fill_their_messages() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let routes: Vec<_> = (0..=255).map(|host| padded(unicast(&format!("10.0.0.{host}/32")), 3000, 0)).collect();
    a.announce(&routes);
    b.wait_table(&routes);
    assert!(b.routes().iter().zip(&routes).all(|(held, route)| *held == reflected(route, 1)));
}

#[test]
fn a_labelled_route_keeps_its_stack_for_those_that_take_it() {
    let stacking = |number| polyglot(number).offer(8, &[0, 1, 4, 4]);
    let (daemon, a, b) = scene_of_all("", stacking(1), stacking(2));
    let c = polyglot(3).connect(&daemon);
    let route = Route::new(LABELED4, hex("40 000c80 000641 0a01"), octets("192.0.2.1"));
    deliver(&a, &b, [&route]);
    assert_eq!(b.wait_route(&route).nlri, route.nlri);
    expect_nothing(&a, &c);
    a.send(&update(&unreach(LABELED4, &hex("28 800000 0a01"))));
    expect(&a, &b, [], [&route]);
}

#[test]
fn a_next_hop_that_no_router_has_withdraws_the_route() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let ipv6 = ["::", "ff02::1", "fe80::1", ":: fe80::1", "fe80::1 fe80::1", "::ffff:0.0.0.0"];
    for (prefix, next_hops) in [("10.0.0.0/8", &["0.0.0.0", "224.0.0.1"][..]), ("2001:db8::/32", &ipv6)] {
        let route = unicast(prefix);
        for next_hop in next_hops {
            deliver(&a, &b, [&route]);
            a.announce([&route.clone().next_hop(&next_hop.split(' ').flat_map(octets).collect::<Vec<_>>())]);
            expect(&a, &b, [], [&route]);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_loopback_next_hop_is_taken_only_from_this_machine() {
    isolated(|| {
        ip("address add 192.0.2.7/32 dev lo");
        let daemon = Config::new().pes(1..=2, &every_family()).neighbor("192.0.2.7", &every_family()).start();
        let [near, b, far] = [polyglot(1), polyglot(2), polyglot(3).from("192.0.2.7")].map(|pe| pe.connect(&daemon));
        for (prefix, next_hop) in [("10.0.0.0/8", "127.0.0.9"), ("2001:db8::/32", "::1")] {
            let (usual, local) = (unicast(prefix), unicast(prefix).next_hop(&octets(next_hop)));
            deliver(&far, &b, [&usual]);
            far.announce([&local]);
            expect(&far, &b, [], [&usual]);
            deliver(&near, &b, [&local]);
        }
    });
}
