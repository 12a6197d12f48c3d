//! Sections 4 and 5 of draft-bonica-l3vpn-orf-covering-prefixes-03.

use super::stage::{Result, Stage, setup, vrf};
use crate::lab::pe::PullRequest;

const RED: &str = "65000:100";
const RED_FROM_HUB: &str = "65000:200";

/// Section 4, with the routes of section 3.
pub fn hub_and_spoke(stage: &mut Stage<'_>) -> Result {
    const DEFAULT: &str = "RD 1:1 0.0.0.0/0 RT 65000:200";
    const WIDE: &str = "RD 1:2 192.0.2.0/24 RT 65000:100 65000:200, pulled";
    const NARROW: &str = "RD 1:3 192.0.2.0/25 RT 65000:100 65000:200, pulled";
    let site = |rd, routes| [vrf("red", rd, &[RED], &[RED], &format!("routes = {routes}"))];
    let spoke = |rd| [vrf("red", rd, &[RED_FROM_HUB], &[RED], "")];
    let host = "192.0.2.1".parse().map_err(setup)?;

    stage.say("The red VPN has RT 65000:100. Its hub holds every route, and sends a default with RT 65000:200.")?;
    let _pe1 = stage.pe(1, "PE1", "", &site("1:2", "['192.0.2.0/24', '198.51.100.0/24']"))?;
    let pe2 = stage.pe(2, "PE2", "", &site("1:3", "['192.0.2.0/25', '192.0.2.128/25']"))?;
    let hub = stage.pe(3, "The hub", "", &site("1:1", "{ route = '0.0.0.0/0', export = '65000:200' }"))?;
    stage.counts(&hub, None, &[("1:2", 2), ("1:3", 2)])?;

    stage.say("A spoke is a member of RT 65000:200 alone.")?;
    let (spoke1, spoke2) = (stage.pe(4, "Spoke 1", "", &spoke("1:4"))?, stage.pe(5, "Spoke 2", "", &spoke("1:5"))?);
    stage.has(&spoke1, &[DEFAULT])?;

    stage
        .say("It pulls host 192.0.2.1, and gets each covering route, of any RD, with the RT that it imports added.")?;
    spoke1.command(|router| router.add_pull("red", PullRequest::of(host)))?;
    stage.has(&spoke1, &[DEFAULT, WIDE, NARROW])?;
    stage.counts(&spoke1, Some("red"), &[("1:1", 1), ("1:2", 1), ("1:3", 1)])?;

    stage.say("Spoke 2 pulls the same host. The reflector has cp-orf-match = \"longest\" for it, as in RFC 7543.")?;
    spoke2.command(|router| router.add_pull("red", PullRequest::of(host)))?;
    stage.has(&spoke2, &[DEFAULT, NARROW])?;

    stage.say("PE2 withdraws the /25, and the pulls follow the table. The hub's copies bear no mark.")?;
    pe2.set_vrfs(&site("1:3", "[]"))?;
    stage.has(&spoke1, &[DEFAULT, WIDE])?;
    stage.has(&spoke2, &[DEFAULT, WIDE])?;
    stage.has(&hub, &["RD 1:2 192.0.2.0/24 RT 65000:100", "RD 1:2 198.51.100.0/24 RT 65000:100"])?;

    stage.say("Spoke 1 removes its pull, and is back to the default route.")?;
    spoke1.command(|router| router.remove_pulls("red", host))?;
    stage.has(&spoke1, &[DEFAULT])?;
    stage.totals(&spoke1, 3, 2)?;
    stage.totals(&spoke2, 3, 1)
}

/// Section 5.
pub fn evpn(stage: &mut Stage<'_>) -> Result {
    const ESI: &str = "00:01:02:03:04:05:06:07:08:09";
    const M: &str = "02:00:00:00:00:01";
    let red = |rd, rest: &str| vrf("red", rd, &[RED], &[RED], rest);
    let pulled = |rd, route: &str| format!("RD {rd} {route} RT {RED}, pulled");
    let (discovery, segment) = (format!("auto-discovery {ESI}"), format!("segment {ESI}"));
    let host = M.parse().map_err(setup)?;

    stage.say("The red EVI has RT 65000:100. PE1 has 100 MAC addresses in it, and the gateway a default MAC route.")?;
    let routes = format!("routes = ['{discovery}', 'multicast', '{segment}', {{ route = '{M}', count = 100 }}]");
    let blue = vrf("blue", "1:9", &[], &["65000:900"], &format!("routes = ['multicast', '{M}']"));
    let _pe1 = stage.pe(1, "PE1", "", &[red("1:1", &routes), blue])?;
    let _gateway = stage.pe(2, "The gateway", "", &[red("1:2", "routes = ['default-mac', 'multicast']")])?;
    let witness = stage.witness()?;
    // It pulls nothing, and so is not sent the default MAC route.
    witness.expect_counts(None, &[("1:1", 103), ("1:2", 1), ("1:9", 2)])?;

    stage.say("The spoke has no RT Constraint. It pulls route types 1, 3 and 4, and the default MAC route.")?;
    let pulls = "pulls = ['auto-discovery', 'default-mac', 'multicast', 'segment']";
    let spoke = stage.pe(3, "The spoke", "families = 'evpn'\nsignal = 'none'", &[red("1:3", pulls)])?;
    let routes = [
        pulled("1:1", &discovery),
        pulled("1:1", "multicast"),
        pulled("1:1", &segment),
        pulled("1:2", "default-mac"),
        pulled("1:2", "multicast"),
        pulled("1:1", M),
    ];
    let routes = routes.each_ref().map(String::as_str);
    stage.has(&spoke, &routes[..5])?;

    stage.say("It pulls one MAC address. Another EVI has the same address, and that route is not sent.")?;
    spoke.command(|router| router.add_pull("red", PullRequest::of(host)))?;
    stage.has(&spoke, &routes)?;

    stage.say("The flow ends, and it removes the pull.")?;
    spoke.command(|router| router.remove_pulls("red", host))?;
    stage.has(&spoke, &routes[..5])?;
    stage.totals(&spoke, 6, 1)
}
