//! Reflectors that divide the VPNs between them.

use std::collections::BTreeSet;

use serde_json::json;

use crate::common::*;
use crate::lab_pe::{LabPe, member, site, wait_eq};
use crate::relay::site_of;

const LOW: [u32; 4] = [1, 2, 4998, 4999];
const HIGH: [u32; 4] = [5000, 5001, 9998, 9999];
const PES: [u32; 3] = [1, 2, 3];
const WITNESS: u32 = 9;

fn config(reflector: u8, share: &str) -> Config {
    (Config::new().pes(PES, "").pe(WITNESS, ""))
        .set(&format!("router-id = '198.18.0.{reflector}'"))
        .set(&format!("route-targets = '{share}'"))
}

fn sites(pes: &[u32], vpns: &[u32]) -> BTreeSet<u32> {
    pes.iter().flat_map(|pe| vpns.iter().map(|vpn| site(*pe, *vpn))).collect()
}

/// Every PE is in every VPN. The third has no RT Constraint, so it sends both reflectors everything.
fn start_pes(reflectors: &[Daemon; 2]) -> [LabPe; 3] {
    PES.map(|pe| {
        let vrfs: String = [LOW, HIGH].concat().into_iter().map(|vpn| member(pe, vpn)).collect();
        LabPe::start(
            pe,
            &reflectors.each_ref().map(Daemon::address),
            if pe == 3 { "signal = 'none'" } else { "" },
            &vrfs,
        )
    })
}

#[track_caller]
fn wait_complete(pes: &[LabPe; 3]) {
    for (number, pe) in PES.into_iter().zip(pes) {
        let others: Vec<_> = PES.into_iter().filter(|other| *other != number).collect();
        wait_eq("the sites at a PE", sites(&others, &[LOW, HIGH].concat()), || pe.sites());
    }
}

/// The reflector's table has these VPNs alone, and a peer without filters is sent them.
#[track_caller]
fn wait_holds(reflector: &Daemon, vpns: &[u32]) {
    let paths = || reflector.json(&["show", "routes"]).as_array().unwrap().len();
    wait_eq("the paths at a reflector", PES.len() * vpns.len(), paths);
    let witness = Pe::new(WITNESS).connect(reflector);
    witness.wait_end_of_rib(&[VPNV4]);
    wait_eq("the sites at a reflector", sites(&PES, vpns), || witness.routes().iter().filter_map(site_of).collect());
}

#[test]
fn two_reflectors_each_hold_half_of_the_table_while_every_pe_is_complete() {
    // The first share is asked for RT by RT, and the second by prefixes.
    let reflectors = [config(1, "65000:0-4999").start(), config(2, "65000:5000-4294967295").start()];
    let pes = start_pes(&reflectors);
    wait_complete(&pes);
    wait_holds(&reflectors[0], &LOW);
    wait_holds(&reflectors[1], &HIGH);
    for (pe, sent) in pes.iter().zip([4, 4, 8]) {
        assert_eq!(pe.sessions("routes-sent"), [sent, sent]);
        assert_eq!(pe.sessions("routes-received"), [8, 8]);
    }
    let memberships = || pes[0].sessions("memberships").iter().map(|list| list.as_array().unwrap().len()).collect();
    wait_eq("the number of memberships", vec![5000, 25], memberships);
}

#[test]
fn vpns_move_to_another_share_without_a_gap() {
    let configs = [config(1, "65000:0-4999"), config(2, "65000:5000-9999")];
    let reflectors = configs.each_ref().map(Config::start);
    let pes = start_pes(&reflectors);
    wait_complete(&pes);
    let wait_received = |counts: [u32; 2]| {
        for pe in pes.iter() {
            wait_eq("the routes", json!(counts), || pe.sessions("routes-received").into());
        }
    };

    reflectors[1].reload(&configs[1].clone().set("route-targets = '65000:4000-9999'"));
    wait_received([8, 12]);
    reflectors[0].reload(&configs[0].clone().set("route-targets = '65000:0-3999'"));
    wait_received([4, 12]);

    wait_complete(&pes);
    wait_holds(&reflectors[0], &LOW[..2]);
    for pe in &pes {
        assert_eq!(pe.sessions("withdrawals"), [4, 0]);
        assert_eq!(pe.sessions("established-transitions"), [1, 1]);
    }
}
