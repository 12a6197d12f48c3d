//! Asking by route target: with RT Constraint, and with a legacy PE's route-filter routes.

use super::stage::{Result, Stage, vrf};

/// The two VRFs of Cisco's note on Route Target Constraint.
pub fn two_vrfs(stage: &mut Stage<'_>) -> Result {
    const RED: &str = "RD 1:1 10.100.1.5/32 RT 1:1";
    const GREEN: [&str; 2] = ["RD 1:2 10.100.1.6/32 RT 1:2", "RD 1:2 2001:10:100:1::6/128 RT 1:2"];
    let red = |rest| vrf("red", "1:1", &["1:1"], &["1:1"], rest);
    let green = |rest| vrf("green", "1:2", &["1:2"], &["1:2"], rest);

    stage.say("PE1 has two VRFs: red with RT 1:1 and green with RT 1:2. The reflector wants all its routes.")?;
    let vrfs = [red("routes = '10.100.1.5/32'"), green("routes = ['10.100.1.6/32', '2001:10:100:1::6/128']")];
    let pe1 = stage.pe(1, "PE1", "", &vrfs)?;
    stage.is_asked_for(&pe1, &["default"])?;

    stage.say("PE3 has only red, and no RT Constraint. It is sent green's routes too, and has no use for them.")?;
    let pe3 = stage.pe(3, "PE3", "signal = 'none'\norf = false", &[red("")])?;
    stage.has(&pe3, &[RED, GREEN[0], GREEN[1]])?;
    stage.counts(&pe3, Some("red"), &[("1:1", 1)])?;

    stage.say("PE2 has only red too, but announces its membership of RT 1:1.")?;
    let pe2 = stage.pe(2, "PE2", "orf = false", &[red("")])?;
    stage.has(&pe2, &[RED])?;

    stage.say("PE2 gains the green VRF. One membership serves VPNv4 and VPNv6, and red's route is not sent again.")?;
    pe2.set_vrfs(&[red(""), green("")])?;
    stage.has(&pe2, &[RED, GREEN[0], GREEN[1]])?;

    stage.say("The green VRF is deleted, and its routes are withdrawn.")?;
    pe2.set_vrfs(&[red("")])?;
    stage.has(&pe2, &[RED])?;
    stage.totals(&pe2, 3, 2)
}

/// The translation in section 3.1 of draft-ietf-idr-legacy-rtc-08, and the memberships of its section 3.2.1.
pub fn legacy(stage: &mut Stage<'_>) -> Result {
    const LEGACY: &str = "families = ['vpnv4', 'vpnv6']\norf = false\nsignal = ";
    const BLUE: [&str; 2] = ["RD 1:1 10.1.0.0/24 RT 65500:12244", "RD 1:1 2001:db8:1::/48 RT 65500:12244"];
    const GREY: &str = "RD 1:2 10.2.0.0/24 RT 255.220.0.0:12244";
    let importing = |target| [vrf("customer", "2:1", &[target], &[], "")];

    stage.say("PE1 has the VPNs blue, with RT 65500:12244, and grey, with RT 255.220.0.0:12244.")?;
    stage.say("PE2 has no RT Constraint, and imports grey's RT. A route-filter route carries that RT as it is.")?;
    let blue = vrf("blue", "1:1", &[], &["65500:12244"], "routes = ['10.1.0.0/24', '2001:db8:1::/48']");
    let grey = vrf("grey", "1:2", &[], &["255.220.0.0:12244"], "routes = '10.2.0.0/24'");
    let pe1 = stage.pe(1, "PE1", "", &[blue, grey])?;
    let pe2 = stage.pe(2, "PE2", &format!("{LEGACY}'legacy'"), &importing("255.220.0.0:12244"))?;
    stage.has(&pe2, &[GREY])?;

    stage.say(
        "PE3 imports blue's RT and translates it, to 255.220.0.0:12244. Its route has the RD, prefix and RT of PE2's,\n\
         but another community, so the reflector translates it back. The one filter serves VPNv4 and VPNv6.",
    )?;
    let pe3 = stage.pe(3, "PE3", &format!("{LEGACY}'legacy-translated'"), &importing("65500:12244"))?;
    stage.has(&pe3, &BLUE)?;
    stage.has(&pe2, &[GREY])?;

    stage.say("The reflector passes both RTs on as memberships.")?;
    stage.is_asked_for(&pe1, &["65500:12244", "255.220.0.0:12244"])?;

    stage.say("A PE that takes everything sees no route-filter route.")?;
    let witness = stage.witness()?;
    stage.has(&witness, &[BLUE[0], BLUE[1], GREY])?;

    stage.say("PE3 moves from blue to grey.")?;
    pe3.set_vrfs(&importing("255.220.0.0:12244"))?;
    stage.has(&pe3, &[GREY])?;
    stage.totals(&pe3, 3, 2)?;
    stage.totals(&pe2, 1, 0)
}
