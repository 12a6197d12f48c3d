//! tshark reads the fields of the families that no router here speaks, as the reflector sends them.

use super::raw_peer::{RawPeer, SCRIPTED};
use super::routes::{CANDIDATE_PATH, RD, mvpn, route, sr_policy, vpls};
use crate::common::*;
use crate::tshark::tshark;

/// A route, and lines of tshark's tree for its NLRI.
type Case = (Route, Vec<String>);

fn case(route: Route, lines: &[&str]) -> Case {
    (route, lines.iter().map(|line| (*line).to_owned()).collect())
}

fn mvpn_cases(family: &str, [router, source, group]: [&str; 3]) -> Vec<Case> {
    let counted = |address| format!("{:02x}{}", 8 * octets(address).len(), to_hex(&octets(address)));
    let (origin, flow) = (to_hex(&octets(router)), counted(source) + &counted(group));
    let s_pmsi = mvpn(family, 3, &format!("{RD} {flow} {origin}"));
    let (rd, asn, router) =
        ("Route Distinguisher: 65000:1", "Source AS: 65000", &format!("Originating Router: {router}"));
    let (source, group) = (&format!("Multicast Source Address: {source}"), &format!("Group Address: {group}"));
    vec![
        case(mvpn(family, 1, &format!("{RD} {origin}")), &["Route Type: Intra-AS I-PMSI A-D route (1)", rd, router]),
        case(mvpn(family, 2, &format!("{RD} 0000fde8")), &["Route Type: Inter-AS I-PMSI A-D route (2)", rd, asn]),
        case(s_pmsi.clone(), &["Route Type: S-PMSI A-D route (3)", rd, source, group]),
        case(mvpn(family, 4, &(to_hex(&s_pmsi.nlri) + &origin)), &["Route Type: Leaf A-D route (4)", router]),
        case(mvpn(family, 5, &format!("{RD} {flow}")), &["Route Type: Source Active A-D route (5)", rd, source, group]),
        case(
            mvpn(family, 6, &format!("{RD} 0000fde8 {flow}")),
            &["Route Type: Shared Tree Join route (6)", rd, asn, source, group],
        ),
        case(
            mvpn(family, 7, &format!("{RD} 0000fde8 {flow}")),
            &["Route Type: Source Tree Join route (7)", rd, asn, source, group],
        ),
    ]
}

/// tshark's trees for the announcement and the withdrawal of each route, after the reflector.
fn decoded<'a>(routes: impl IntoIterator<Item = &'a Route>) -> Vec<[String; 2]> {
    let daemon = [SCRIPTED, 2].into_iter().fold(Config::new(), RawPeer::added_to).start();
    let [source, receiver] = [SCRIPTED, 2].map(|number| RawPeer::connect(number, &daemon));
    let mut messages = Vec::new();
    for route in routes {
        source.announce([route]);
        messages.push(receiver.next_update_with(&route.nlri));
        source.withdraw([route]);
        // A withdrawal need not repeat a label, which ends at the fourth octet.
        messages.push(receiver.next_update_with(&route.nlri[4..]));
    }
    let output = tshark(&messages, &["-O", "bgp"]);
    let trees: Vec<_> = output.split("Border Gateway Protocol").skip(1).map(str::to_owned).collect();
    assert_eq!(trees.len(), messages.len());
    trees.as_chunks().0.to_vec()
}

#[track_caller]
fn assert_has(tree: &str, line: &str) {
    assert!(tree.lines().any(|shown| shown.ends_with(line)), "no {line:?} in {tree}");
}

/// tshark 4.0 knows no next hop for MDT and SR policies, and calls their SAFI unknown there.
fn complaints(tree: &str) -> Vec<&str> {
    let excused = ["Unknown Next Hop length (4 bytes)", "Unknown SAFI (66)", "Unknown SAFI (73)"];
    let is_excused = |line: &str| excused.iter().any(|text| line.contains(text));
    tree.lines().filter(|line| line.contains("Expert Info") && !is_excused(line)).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_mvpn_mdt_vpls_discovery_and_sr_policy_endpoints() {
    let mut cases = mvpn_cases("mvpnv4", ["192.0.2.1", "10.0.0.1", "239.1.1.1"]);
    cases.extend(mvpn_cases("mvpnv6", ["2001:db8::1", "2001:db8:1::1", "ff0e::1"]));
    cases.extend([
        case(
            route("mdt", &format!("80 {RD} c0000201 ef010101")).targets(&[rt(1)]),
            &["Route Distinguisher: 65000:1", "IPv4 Address: 192.0.2.1", "Group Address: 239.1.1.1"],
        ),
        case(vpls("c0000201"), &["RD: 65000:1", "PE Addr: 192.0.2.1"]),
        case(sr_policy("192.0.2.9", CANDIDATE_PATH), &["Endpoint: 192.0.2.9"]),
    ]);
    for ((_, lines), trees) in cases.iter().zip(decoded(cases.iter().map(|(route, _)| route))) {
        assert_has(&trees[0], "Originator identifier: 10.0.0.1");
        assert_has(&trees[1], "Path Attribute - MP_UNREACH_NLRI");
        for tree in &trees {
            assert_eq!(complaints(tree), [""; 0], "{tree}");
            for line in lines {
                assert_has(tree, line);
            }
        }
    }
}

/// tshark 4.0 has only the name of this SAFI. The NLRI is compared as octets, by [`decoded`].
#[test]
#[ignore = "needs tshark"]
fn tshark_reads_classful_transport_but_for_its_nlri() {
    let routes = [
        route("ct4", &format!("78 000641 {RD} c0000201")),
        route("ct6", &format!("d8 000641 {RD} 20010db8000000000000000000000001")),
    ]
    .map(|route| route.targets(&[[0x0a, 2, 0, 0, 0, 0, 0, 100]]));
    for (route, [announcement, withdrawal]) in routes.iter().zip(decoded(&routes)) {
        assert_has(&announcement, &format!("Next hop: {}", to_hex(&route.next_hop)));
        assert_has(&announcement, "Originator identifier: 10.0.0.1");
        assert_has(&withdrawal, "Path Attribute - MP_UNREACH_NLRI");
        for tree in [announcement, withdrawal] {
            assert_has(&tree, "(SAFI): Classful Transport Planes (76)");
            assert_has(&tree, &format!("Unknown SAFI (76) for AFI {}", route.family.0));
        }
    }
}
