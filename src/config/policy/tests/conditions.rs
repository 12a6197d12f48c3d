use super::*;

/// Each of `holding` matches the route, and none of `failing`. Under `not` it is the other way round.
fn check(route: &Route, key: &str, holding: &[&str], failing: &[&str]) {
    for (values, holds) in [(holding, true), (failing, false)] {
        for value in values {
            for (table, expected) in [("match", holds), ("match.not", !holds)] {
                let lines = format!("{table}.{key} = '{value}'\nthen = 'reject'");
                assert_eq!(route.decide(&chain(&lines)).is_rejected(), expected, "{lines}");
            }
        }
    }
}

#[test]
fn each_condition_on_attributes_holds_for_its_values_alone() {
    let route = &Route::rich();
    check(route, "family", &["vpnv4", "inet-vpn"], &["vpnv6", "ipv4"]);
    check(route, "rd", &["65000:7", "65000:1-7", "65000:*", "*:7", "*"], &["65000:8-9", "65000L:7", "*:65543"]);
    let holding = ["65000:1", "target:65000:0-1", "192.0.2.1:*", "*:5", "address:*", "*"];
    check(route, "route-target", &holding, &["65000:9", "*:9", "*:100", "*:65541", "es-import:*"]);
    let holding = ["65000:666", "65000:600-699", "65000:*", "*:666", "64000-65000:*", "NO_EXPORT", "*"];
    check(route, "community", &holding, &["65000:667", "*:65000", "666:*", "blackhole"]);
    let holding = ["origin:65000:9", "soo:*:9", "origin:*", "rt:65000:1", "color:100", "0x0003fde800000009", "0x03*"];
    check(route, "ext-community", &holding, &["origin:65000:1", "target:65000:9", "encapsulation:*", "0x06*"]);
    check(route, "large-community", &["65000:1:2", "65000:*:2", "*:1:*", "65000:1:0-2"], &["65000:2:*", "*:*:1"]);
    check(route, "color", &["100", "99-101", "color:0:100", "*"], &["1", "ge 101"]);
    check(route, "origin-as", &["65002", "AS65002-AS65009"], &["65001"]);
    check(route, "as-path-length", &["2", "ge 2", "<= 2"], &["0-1", "ge 3"]);
    check(route, "next-hop", &["192.0.2.11", "192.0.2.0/24", "::ffff:192.0.2.11"], &["192.0.2.12", "::/0"]);
    check(route, "neighbor", &["192.0.2.11", "0.0.0.0/0"], &["192.0.2.2", "::/0"]);
    check(route, "origin", &["IGP"], &["egp", "incomplete"]);
    check(route, "med", &["10", "ge 1 le 10"], &["0", "11..20"]);
    check(route, "local-pref", &["100", "eq 100"], &["le 99"]);
}

#[test]
fn a_condition_on_what_a_route_lacks_does_not_hold() {
    let route = &Route::plain().of(Family::Ipv4, "18 0a0301");
    for key in ["rd", "route-target", "community", "ext-community", "large-community", "color", "med", "mac", "vni"] {
        check(route, key, &[], &["*"]);
    }
    check(route, "rd", &[], &["0:0"]);
    check(route, "origin-as", &[], &["0-4294967295"]);
}

#[test]
fn an_underscore_in_a_path_expression_is_any_boundary() {
    let holding = ["^65001_", "_65002$", "_65001_65002_", "500", r"^65001(_\d+)?$", "1[_9]6"];
    check(&Route::rich(), "as-path", &holding, &["^$", "_500", "_6500_", "^65002"]);
    check(&Route::plain(), "as-path", &["^$", ".*"], &["."]);
    let aggregate = &Route::plain().with(code::AS_PATH, "0301 00000007 0201 0000fde9 0102 00000001 fffffffe");
    check(aggregate, "as-path", &["_1_", "_4294967294_", "_7_", r"^\(7\) 65001 \{1 4294967294\}$"], &["^7"]);
    check(aggregate, "origin-as", &[], &["1-4294967295"]);
    check(aggregate, "as-path-length", &["2"], &[]);
}

#[test]
fn prefixes_take_lengths_in_each_vendors_words() {
    let holding = ["le 24", "ge 24", "ge 17 le 24", "eq 24", "orlonger", "longer", "upto /24", "24..25"];
    let failing = ["", "exact", "le 23", "ge 25", "prefix-length-range /25-/26"];
    for (lengths, holds) in [(&holding[..], true), (&failing, false)] {
        for lengths in lengths {
            let entry = [&*format!("10.3.0.0/16 {lengths}")];
            check(&Route::plain(), "prefix", &entry[..usize::from(holds)], &entry[usize::from(holds)..]);
        }
    }
    check(&Route::plain(), "prefix", &["10.3.1.0/24"], &["10.3.1.0", "::/0 le 128"]);
    check(&Route::plain().of(Family::Ipv6, "00"), "prefix", &["::/0"], &["::/0 ge 1", "0.0.0.0/0"]);
    check(&Route::plain().of(Family::Flowspec4, "05 01180a0301"), "prefix", &["10.3.1.0/24"], &["10.3.2.0/24"]);
}

#[test]
fn evpn_routes_match_by_their_fields() {
    let nlri = "0228 0000fde800000007 00000000000000000000 00000000 30 00005e005301 20 0a030101 002774 004e20";
    let mpls = Route::plain().of(Family::Evpn, nlri);
    check(&mpls, "vni", &[], &["*"]);
    let host = &mpls.with(code::EXTENDED_COMMUNITIES, "030c000000000008");
    check(host, "evpn-route-type", &["2", "mac-ip"], &["3-5"]);
    check(host, "mac", &["0000.5e00.5301", "00:00:5e:00:00:00/24"], &["00:00:5e:00:53:02"]);
    check(host, "prefix", &["10.3.1.1", "10.0.0.0/8 le 32"], &["10.3.1.0/24"]);
    check(host, "vni", &["10100", "20000"], &["10101"]);
    check(host, "ext-community", &["encapsulation:vxlan"], &["encapsulation:mpls"]);
    let multicast = host.clone().of(Family::Evpn, "0311 0000fde800000007 00000000 20 c000020b");
    let multicast = &multicast.with(code::PMSI_TUNNEL, "0006 002774 c000020b");
    check(multicast, "evpn-route-type", &["multicast"], &["2"]);
    check(multicast, "vni", &["10100"], &["20000"]);
    check(multicast, "mac", &[], &["*"]);
    check(multicast, "prefix", &[], &["0.0.0.0/0 le 32"]);
}

#[test]
fn keys_must_all_hold_and_a_list_is_any_of_it() {
    let sets = "[community-set]\nours = '65000:*'\ntheirs = ['65001:*']";
    for (conditions, holds) in [
        ("med = [1, 0xa], origin = 'igp'", true),
        ("med = 10, origin = 'egp'", false),
        ("med = []", false),
        ("not = { med = 1, origin = 'egp' }", true),
        ("not = { med = 10, origin = 'egp' }", false),
        ("all.community = ['65000:666', 'no-export']", true),
        ("all.community = ['65000:666', '65000:1']", false),
        ("community-set = ['theirs', 'OURS']", true),
        ("community-set = 'theirs'", false),
    ] {
        let chain = chain(&format!("match = {{ {conditions} }}\nthen = 'reject'\n{sets}"));
        assert_eq!(Route::rich().decide(&chain).is_rejected(), holds, "{conditions}");
    }
}

#[test]
fn a_condition_does_not_see_what_an_earlier_term_set() {
    let chain = chain("set.med = 5\n[[policy.p]]\nmatch.med = 5\nthen = 'reject'\n[[policy.p]]\nmatch.med = 10");
    assert_eq!(Route::rich().decide(&chain).matched().collect::<Vec<_>>(), [0, 2]);
}

#[test]
fn a_group_is_the_addresses_at_which_its_entries_win() {
    let roster = [("10.0.0.0/8", "a"), ("10.1.0.0/16", "b"), ("10.1.1.1", "a"), ("10.1.1.1/32", "b"), ("::/0", "a")]
        .map(|(address, group)| format!("[[neighbor]]\naddress = '{address}'\ngroup = '{group}'\n"));
    let chain = chain(&format!("match.group = 'a'\nthen = 'reject'\n[group.a]\n[group.b]\n{}", roster.concat()));
    for (source, holds) in
        [("10.2.0.1", true), ("10.1.0.1", false), ("10.1.1.1", true), ("192.0.2.2", false), ("2001:db8::1", true)]
    {
        assert_eq!(Route { source, ..Route::plain() }.decide(&chain).is_rejected(), holds, "{source}");
    }
}
