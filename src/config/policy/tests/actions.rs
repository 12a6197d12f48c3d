use super::*;
use crate::policy::AddedTargets;
use crate::wire::Notes;

fn set(actions: &str) -> Arc<Chain> {
    chain(&format!("set = {{ {actions} }}"))
}

/// The actions change this attribute alone, to this value.
fn check(route: &Route, actions: &str, code: u8, value: &str) {
    let after = route.after(&set(actions)).expect(actions);
    assert_eq!(after.stored, route.clone().with(code, value).stored, "{actions}");
}

#[test]
fn each_action_changes_its_attribute_alone() {
    for route in [&Route::plain(), &Route::rich()] {
        check(route, "local-pref = 250", code::LOCAL_PREF, "000000fa");
        check(route, "med = 0", code::MED, "00000000");
        check(route, "origin = 'incomplete'", code::ORIGIN, "02");
        check(route, "community = '1:2'", code::COMMUNITIES, "00010002");
        check(route, "large-community = '1:2:3'", code::LARGE_COMMUNITIES, "00000001 00000002 00000003");
    }
    let route = &Route::rich();
    check(route, "add-community = ['1:2', '65000:666', '1:2']", code::COMMUNITIES, "fde8029a ffffff01 00010002");
    check(route, "remove-community = '*:666'", code::COMMUNITIES, "ffffff01");
    check(route, "community = []", code::COMMUNITIES, "");
    check(route, "remove-large-community = '65000:*:*'", code::LARGE_COMMUNITIES, "");
    check(&Route::plain(), "add-large-community = '0:0:1'", code::LARGE_COMMUNITIES, "00000000 00000000 00000001");
}

#[test]
fn each_kind_of_extended_community_changes_apart_from_the_others() {
    let (one, five, origin, color) = ("0002fde800000001", "0102c00002010005", "0003fde800000009", "030b400000000064");
    for (actions, value) in [
        ("route-target = '1:2'", &[origin, color, "0002000100000002"][..]),
        ("add-route-target = '1:2'", &[one, five, origin, color, "0002000100000002"]),
        ("remove-route-target = '*:5'", &[one, origin, color]),
        ("color = 7", &[one, five, origin, "030b000000000007"]),
        ("add-color = 7", &[one, five, origin, color, "030b000000000007"]),
        ("remove-color = 100", &[one, five, origin]),
        ("ext-community = 'origin:192.0.2.1:1'", &[one, five, color, "0103c00002010001"]),
        ("add-ext-community = 'redirect:1:2'", &[one, five, origin, color, "8008000100000002"]),
        ("remove-ext-community = '*', add-route-target = '65000:1'", &[one]),
    ] {
        check(&Route::rich(), actions, code::EXTENDED_COMMUNITIES, &value.concat());
    }
}

#[test]
fn actions_that_change_nothing_say_so() {
    let same = "med = 10, origin = 'igp', next-hop = '192.0.2.11', community = ['no-export', '65000:666'], \
        add-route-target = '65000:1', remove-color = 1";
    assert!(Route::rich().after(&set(same)).is_none());
    assert!(Route::plain().after(&set("community = [], remove-ext-community = '*'")).is_none());
    assert!(set(same).sets_med(&Route::rich().decide(&set(same))) && !set(same).sets_med(&Decision::default()));
}

#[test]
fn llgr_stale_stays() {
    let stale = &Route::plain().with(code::COMMUNITIES, "00010002 ffff0006");
    check(stale, "community = []", code::COMMUNITIES, "ffff0006");
    check(stale, "remove-community = '*'", code::COMMUNITIES, "ffff0006");
}

#[test]
fn prepending_joins_the_first_sequence_while_it_has_room() {
    check(&Route::plain(), "prepend.repeat = 2", code::AS_PATH, "0202 0000fde8 0000fde8");
    for actions in ["prepend = [1, 2]", "prepend = '1 2'"] {
        check(&Route::rich(), actions, code::AS_PATH, "0204 00000001 00000002 0000fde9 0000fdea");
    }
    let (confederation, full) = ("0301 00000009", format!("02ff {}", "00000009".repeat(255)));
    for (front, rest) in [("", "0101 00000009"), (confederation, ""), ("", &full)] {
        let route = Route::plain().with(code::AS_PATH, &format!("{front}{rest}"));
        check(&route, "prepend = 256", code::AS_PATH, &format!("{front} 0201 00000100 {rest}"));
    }
    let terms: Vec<_> = (1..=9).map(|asn| format!("set.prepend = {{ asn = {asn}, repeat = 32 }}")).collect();
    let after = Route::rich().after(&chain(&terms.join("\n[[policy.p]]\n"))).unwrap();
    let path = after.attributes().as_path();
    assert_eq!((path.is_well_formed(), path.length(), path.neighbor().unwrap().0), (true, 290, 9));
}

#[test]
fn a_next_hop_takes_the_form_of_its_family_and_leaves_notes_and_labels() {
    let mut route = Route::plain();
    route.stored = route.attributes().with_outer_labels(&[0, 1, 0]);
    route.stored = route.attributes().with_notes(Notes::ADDED_LOCAL_PREF);
    for (route, address, next_hop) in [
        (route.clone(), "192.0.2.9", "0000000000000000 c0000209"),
        (route.clone(), "2001:db8::9", "0000000000000000 20010db8000000000000000000000009"),
        (route.clone().of(Family::Ipv4, "00"), "192.0.2.9", "c0000209"),
        (route.clone().of(Family::Ipv6, "00"), "192.0.2.9", "00000000000000000000ffff c0000209"),
    ] {
        let after = route.after(&set(&format!("next-hop = '{address}'"))).unwrap();
        let (old, new) = (route.attributes(), after.attributes());
        assert_eq!(new.next_hop(), hex(next_hop));
        assert_eq!((new.notes(), new.outer_labels(), new.list()), (old.notes(), old.outer_labels(), old.list()));
    }
}

#[test]
fn an_attribute_that_overflows_stays_too_big() {
    let longest_path = [&[2, 255][..], &[1; 1020]].concat().repeat(64);
    for (code, value, growing, shrinking) in [
        (code::COMMUNITIES, vec![1; 65_532], "add-community = '1:2'", "community = []"),
        (code::EXTENDED_COMMUNITIES, vec![1; 65_528], "add-color = 1", "remove-ext-community = '*'"),
        (code::AS_PATH, longest_path, "prepend.repeat = 32", "prepend = 65000"),
    ] {
        let after = Route::plain().with_octets(code, &value).after(&set(growing)).unwrap();
        assert_eq!(after.attributes().find(code).unwrap().value.len(), 65_535, "{growing}");
        assert!(after.attributes().find(code::LOCAL_PREF).is_some() && after.after(&set(shrinking)).is_none());
    }
}

#[test]
fn a_chain_tells_what_it_can_do_to_targets() {
    for (actions, alters) in [
        ("color = 1, ext-community = 'origin:1:1', remove-ext-community = ['origin:*:1', '0x03*']", false),
        ("route-target = []", true),
        ("remove-route-target = '*:1'", true),
        ("remove-ext-community = '0x0*'", true),
        ("add-ext-community = '0x0002000100000002'", true),
    ] {
        assert_eq!(set(actions).alters_targets(), alters, "{actions}");
    }
    for (conditions, from) in [("'1:5-9'", Some(vec!["1:5-9".parse().unwrap()])), ("['1:5', '*:9']", None)] {
        let chain = chain(&format!("match.route-target = {conditions}\nset.add-ext-community = 'target:1:2'"));
        assert_eq!(
            chain.added_targets().collect::<Vec<_>>(),
            [AddedTargets { added: vec!["1:2".parse().unwrap()], from }]
        );
    }
    assert!(set("next-hop = '192.0.2.9'").sets_next_hop() && !set("med = 1").sets_next_hop());
}

#[test]
fn a_chain_knows_whether_it_may_change_who_is_sent_a_route() {
    for actions in
        ["add-community = 'no-export'", "remove-community = '*:65282'", "route-target = []", "next-hop = '::2'"]
    {
        assert!(set(actions).alters_audience(), "{actions}");
    }
    for actions in ["add-community = '65000:1'", "remove-community = '*:1'", "color = 5", "med = 1"] {
        assert!(!set(actions).alters_audience(), "{actions}");
    }
}
