//! Two reflectors with add-path between them, and more PEs in each VPN than a route may have paths.

use serde_json::json;

use crate::loads::*;
use crate::scene::*;

/// `keys` are further ones for the session between them.
fn start_pair(keys: &str) -> [Daemon; 2] {
    let keys = format!("client = false\nadd-path = 'all'\n{keys}");
    let near = reflector().neighbor("127.2.0.2", &format!("{keys}\npassive = true")).start();
    let dialing = format!("{keys}\nport = {}\nlocal-address = '127.2.0.2'", near.port);
    let far = reflector().set("router-id = '198.18.0.2'").neighbor("127.0.0.1", &dialing).start();
    wait_until("the reflectors have a session", || summary(&near, "established") == 1);
    [near, far]
}

/// 260 PEs of the near reflector want the same VPNs, whose routes come from a PE of the far one.
fn serve_across_the_pair(vpns: u32, keys: &str) {
    let [near, far] = start_pair(keys);
    let source = Pe::new(1).rtc().connect(&far).wanting(&[]);
    let sites = |prefix| (0..=vpns).map(|number| vpn(number, prefix).targets(&[rt(number)])).collect::<Vec<_>>();
    source.announce(&sites("10.1.0.0/16"));
    let join = |numbers: std::ops::Range<u32>, targets: std::ops::Range<u32>| {
        let crowd = Crowd::connect(&near, numbers.map(|number| Pe::new(number).rtc()));
        crowd.send_from_all(&joining(targets.map(rt)));
        near.wait_idle();
        far.wait_idle();
        crowd
    };
    let wait_routes = |crowd: &Crowd, routes: u32| {
        wait_until("every PE has its routes", || {
            let lacking = crowd.tallies().iter().filter(|tally| tally.announced < routes as usize).count();
            for reflector in [&near, &far] {
                assert_eq!(reflector.json(&["show", "alarms"]), json!([]), "while {lacking} PEs lack routes");
            }
            lacking == 0
        });
    };
    let (first, last) = (join(100..356, 0..vpns), join(356..360, 0..vpns));
    let in_another_vpn = join(360..361, vpns..vpns + 1);
    wait_routes(&in_another_vpn, 1);
    wait_routes(&first, vpns);
    wait_routes(&last, vpns);

    // Whichever PEs' memberships stood for all, those that stay are still served.
    drop(first);
    wait_until("the first PEs are gone", || summary(&near, "established") == 6);
    near.wait_idle();
    far.wait_idle();
    source.announce(&sites("10.2.0.0/16"));
    wait_routes(&last, 2 * vpns);
    assert_eq!(last.tallies().iter().map(|tally| tally.withdrawn).sum::<usize>(), 0);
}

/// A fiftieth of the VPNs, and of the default limit.
#[test]
fn the_memberships_of_many_pes_overrun_no_limit_of_the_other_reflector() {
    serve_across_the_pair(20, "max-memberships = 5000");
}

#[test]
#[ignore = "slow"]
fn the_memberships_of_many_pes_in_a_thousand_vpns_overrun_no_default_limit() {
    serve_across_the_pair(1000, "");
}
