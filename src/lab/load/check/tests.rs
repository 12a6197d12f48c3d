use std::sync::Arc;

use super::*;
use crate::lab::load::feed::Feed;
use crate::lab::load::sessions::Topology;
use crate::lab::load::{Plan, Shape, Workload};
use crate::wire::{MAX_MESSAGE, next_frame};

/// Three PEs, of which the first two share the only VPN, and the UPDATEs of the first.
fn fixture(family: Family) -> (Ledger, Vec<u8>) {
    fixture_on(Topology::Single, family)
}

fn fixture_on(topology: Topology, family: Family) -> (Ledger, Vec<u8>) {
    let shape = Shape { pes: 3, vpns: 1, sites: 2, routes_per_vrf: 25, family, ..Workload::Rtc.shape() };
    let mut ledger = Ledger::new(Arc::new(Plan::new(shape).unwrap()), topology);
    for pe in 0..3 {
        ledger.set_up(pe);
    }
    for pe in 0..2 {
        ledger.set_imported(pe, 0, true);
    }
    ledger.set_feeding(0, true);
    let table = Feed::new(0).table(&ledger, true).to_vec();
    (ledger, table)
}

fn deliver(ledger: &mut Ledger, session: usize, mut bytes: &[u8]) {
    while let Ok(Some(frame)) = next_frame(&mut bytes, MAX_MESSAGE) {
        ledger.receive(Session(session), frame.body);
    }
}

#[test]
fn a_faithful_copy_settles_each_route_once() {
    for family in Family::VPN {
        let (mut ledger, table) = fixture(family);
        assert!(ledger.differences().starts_with("missing routes: 25, such as "));
        deliver(&mut ledger, 1, &table);
        assert_eq!((ledger.outstanding, ledger.tally.updates, ledger.tally.needless), (0, 3, 0));
        deliver(&mut ledger, 1, &table);
        deliver(&mut ledger, 0, &table);
        assert_eq!((ledger.outstanding, ledger.tally.needless, ledger.tally.echoed), (0, 25, 25));
        assert_eq!(ledger.fault, None);
    }
}

#[test]
fn a_route_for_another_vpn_is_unwanted_even_in_flux() {
    let (mut ledger, table) = fixture(Family::Vpnv4);
    ledger.in_flux = true;
    deliver(&mut ledger, 2, &table);
    assert_eq!(ledger.fault.unwrap(), "unwanted route: PE 3 was sent 10.0.0.0/24 of RD 65000:1");
}

#[test]
fn damage_to_a_prefix_label_next_hop_med_or_rt_never_passes() {
    for (family, update) in Family::VPN.into_iter().flat_map(|family| [(family, 0), (family, 1)]) {
        let (_, table) = fixture(family);
        let mut rest = &table[..];
        // The second UPDATE follows the pattern of the first.
        let body = std::iter::from_fn(|| next_frame(&mut rest, MAX_MESSAGE).unwrap()).nth(update).unwrap().body;
        let skim = Skim::of(body, family).unwrap();
        let place = |part: &[u8]| part.as_ptr().addr() - table.as_ptr().addr();
        let end = place(body) + body.len();
        let (nlri, next_hop) = (place(skim.announced), place(skim.next_hop) + skim.next_hop.len());
        let (med, target) = (end - 22..end - 18, end - 8..end);
        for at in (nlri..nlri + skim.announced.len()).chain(next_hop - 4..next_hop).chain(med).chain(target) {
            let (mut ledger, mut table) = fixture(family);
            table[at] ^= 0x10;
            deliver(&mut ledger, 1, &table);
            assert!(ledger.fault.is_some(), "{family}, octet {at}");
        }
    }
}

#[test]
fn in_flux_only_the_final_state_counts() {
    let (mut ledger, old) = fixture(Family::Vpnv4);
    let vrf = ledger.plan.vrfs[0];
    let mut feed = Feed::new(0);
    feed.change(&mut ledger, &vrf, 0..10, true);
    feed.change(&mut ledger, &vrf, 10..12, false);
    ledger.in_flux = true;
    deliver(&mut ledger, 1, &old);
    assert_eq!(
        ledger.differences(),
        "unwanted routes: 2, such as 10.0.10.0/24 of RD 65000:1 at PE 2; \
         wrong routes: 10, such as 10.0.0.0/24 of RD 65000:1 at PE 2"
    );
    deliver(&mut ledger, 1, &feed.finish());
    assert_eq!((ledger.outstanding, ledger.fault.take()), (0, None));
    ledger.in_flux = false;
    deliver(&mut ledger, 1, &old);
    assert!(ledger.fault.unwrap().starts_with("wrong route"));
}

#[test]
fn each_reflector_of_a_pair_owes_every_route() {
    let (mut ledger, table) = fixture_on(Topology::Pair, Family::Vpnv4);
    deliver(&mut ledger, 2, &table);
    deliver(&mut ledger, 2, &table);
    assert_eq!(ledger.differences(), "missing routes: 25, such as 10.0.0.0/24 of RD 65000:1 at PE 2 (reflector 2)");
    // The source's routes are still due from a reflector that has lost it.
    ledger.end_session(Session(1));
    assert_eq!(ledger.outstanding, 25);
    deliver(&mut ledger, 3, &table);
    assert_eq!((ledger.outstanding, ledger.fault), (0, None));
}

#[test]
fn a_pulled_route_needs_its_marks() {
    let (mut ledger, table) = fixture(Family::Vpnv4);
    ledger.set_pulled(1, 3, true);
    deliver(&mut ledger, 1, &table);
    assert_eq!(
        ledger.fault.unwrap(),
        "wrong route: PE 2 was sent 10.0.3.0/24 of RD 65000:1 with the wrong MED or marks"
    );
}
