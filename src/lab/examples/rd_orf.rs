//! The three scenarios in section 4.1 of draft-wang-idr-rd-orf-07. Its RD31 is 100:31 here, and its RT1 100:1001.

use super::stage::{Actor, Result, Stage, session, setup, vrf};
use crate::lab::pe::Router;

const RT1: &str = "100:1001";
const RT2: &str = "100:1002";
const RD1: &str = "100:1";
const RD11: &str = "100:11";
const RD12: &str = "100:12";
const RD21: &str = "100:21";
const RD22: &str = "100:22";
const RD31: &str = "100:31";
const RD32: &str = "100:32";

/// The routes of a VRF that behaves.
const FEW: usize = 2;

/// One VRF of one PE, as the draft's figures label it.
#[derive(Clone, Copy)]
struct Site {
    pe: u8,
    vpn: u8,
    rd: &'static str,
    import: &'static [&'static str],
    export: &'static [&'static str],
    limit: u32,
    routes: usize,
}

impl Site {
    fn new(pe: u8, vpn: u8, rd: &'static str) -> Self {
        let targets = if vpn == 1 { &[RT1] } else { &[RT2] };
        Self { pe, vpn, rd, import: targets, export: targets, limit: 1000, routes: FEW }
    }

    fn text(self) -> String {
        let Self { pe, vpn, rd, import, export, limit, routes } = self;
        let rest = format!("max-routes = {limit}\nroutes = {{ route = '10.{pe}{vpn}.0.0/24', count = {routes} }}");
        vrf(&format!("VPN{vpn}"), rd, import, export, &rest)
    }
}

/// The four PEs of the figures. PE3's VPN1 is the one that floods.
struct Network {
    pe1: Actor,
    pe2: Actor,
    pe3: Actor,
    pe4: Actor,
    witness: Actor,
    flooder: Site,
    /// The routes that others have under the flooder's RD.
    bystanders: usize,
}

impl Network {
    fn start(stage: &Stage<'_>, pe1: &[Site], pe2: &[Site], flooder: Site) -> Result<Self> {
        let texts = |sites: &[Site]| sites.iter().map(|site| site.text()).collect::<Vec<_>>();
        let network = Self {
            pe1: stage.pe(1, "PE1", "", &texts(pe1))?,
            pe2: stage.pe(2, "PE2", "", &texts(pe2))?,
            pe3: stage.pe(3, "PE3", "", &[])?,
            pe4: stage.pe(4, "PE4", "", &texts(&[Site::new(4, 2, RD12)]))?,
            witness: stage.witness()?,
            flooder,
            bystanders: FEW * pe1.iter().chain(pe2).filter(|site| site.rd == flooder.rd).count(),
        };
        network.flood(FEW)?;
        Ok(network)
    }

    /// Gives PE3's VPN1 so many routes, and returns once the reflector has them.
    fn flood(&self, routes: usize) -> Result {
        self.pe3.set_vrfs(&[Site { routes, ..self.flooder }.text(), Site::new(3, 2, RD32).text()])?;
        self.witness.expect("routes of the flood's RD", routes + self.bystanders, |router| {
            router.routes(None).into_iter().flatten().filter(|route| route.rd.to_string() == self.flooder.rd).count()
        })
    }

    /// Ends the flood, and has the operators of these PEs withdraw their RD-ORFs.
    fn recover(&self, stage: &mut Stage<'_>, pes: &[&Actor]) -> Result {
        stage.say("PE3 is mended. The RD-ORF stays until an operator withdraws it, and then the routes come back.")?;
        self.flood(FEW)?;
        let rd = self.flooder.rd.parse().map_err(setup)?;
        for pe in pes {
            let flooders =
                |router: &Router| router.routes(None).into_iter().flatten().filter(|route| route.rd == rd).count();
            pe.expect("routes of the refused RD", 0, flooders)?;
            pe.command(|router| router.withdraw_rd_orf(rd))?;
            stage.alarm(pe, None)?;
        }
        [&self.pe1, &self.pe2, &self.pe3, &self.pe4]
            .into_iter()
            .try_for_each(|pe| pe.expect("sessions", 1, |router| session(router).counters.established_transitions))
    }
}

/// Section 4.1.1: an RD for each VRF, and the flood has one RT.
pub fn one_target(stage: &mut Stage<'_>) -> Result {
    stage.say("VPN1 takes 100 routes on PE1 and on PE2. PE2's VPN2 takes 300, and imports VPN1's RT too.")?;
    let pe1 = [Site { limit: 100, ..Site::new(1, 1, RD11) }, Site::new(1, 2, RD12)];
    let pe2 = [
        Site { limit: 100, ..Site::new(2, 1, RD21) },
        Site { limit: 300, import: &[RT2, RT1], ..Site::new(2, 2, RD22) },
    ];
    let net = Network::start(stage, &pe1, &pe2, Site::new(3, 1, RD31))?;
    let at_pe1 = [(RD12, FEW), (RD21, FEW), (RD22, FEW), (RD32, FEW), (RD31, FEW)];
    let at_pe2 = [(RD11, FEW), (RD12, 2 * FEW), (RD32, FEW), (RD31, FEW)];
    stage.counts(&net.pe1, None, &at_pe1)?;
    stage.counts(&net.pe2, None, &at_pe2)?;

    stage.say("PE3 floods VPN1 with 200 routes of RD 100:31. PE1 has no other use for them, and refuses that RD.")?;
    net.flood(200)?;
    stage.alarm(&net.pe1, Some("RD 100:31 overflowed VPN1; RD-ORF 1 was sent to RR"))?;
    stage.counts(&net.pe1, None, &at_pe1[..4])?;

    stage.say("PE2's VPN1 discards them, but its VPN2 has room, so PE2 sends no RD-ORF.")?;
    stage.counts(&net.pe2, Some("VPN1"), &[(RD11, FEW)])?;
    stage.counts(&net.pe2, Some("VPN2"), &[&at_pe2[..3], &[(RD31, 200)]].concat())?;
    stage.alarm(&net.pe2, Some("RD 100:31 overflowed VPN1; no RD-ORF, as it is still imported in VPN2"))?;

    stage.say("At 400 routes, every VRF of PE2 that imports them has overflowed.")?;
    net.flood(400)?;
    stage.alarm(&net.pe2, Some("RD 100:31 overflowed VPN1, VPN2; RD-ORF 1 was sent to RR"))?;
    stage.counts(&net.pe2, None, &at_pe2[..3])?;

    net.recover(stage, &[&net.pe1, &net.pe2])?;
    stage.counts(&net.pe1, None, &at_pe1)?;
    stage.counts(&net.pe2, Some("VPN1"), &[(RD11, FEW), (RD31, FEW)])?;
    stage.say("PE4 is in VPN2 alone, and heard nothing of all this.")?;
    stage.totals(&net.pe4, 3 * FEW as u64, 0)
}

/// Section 4.1.2: an RD for each VRF, and the flood has both RTs.
pub fn two_targets(stage: &mut Stage<'_>) -> Result {
    stage.say("PE3 exports VPN1 to both VPNs. VPN1 takes 100 routes on PE1 and on PE2, and PE1's VPN2 takes 300.")?;
    let pe1 = [Site { limit: 100, ..Site::new(1, 1, RD11) }, Site { limit: 300, ..Site::new(1, 2, RD12) }];
    let pe2 = [Site { limit: 100, ..Site::new(2, 1, RD21) }];
    let net = Network::start(stage, &pe1, &pe2, Site { export: &[RT1, RT2], ..Site::new(3, 1, RD31) })?;
    let at_pe1 = [(RD12, FEW), (RD21, FEW), (RD32, FEW), (RD31, FEW)];
    stage.counts(&net.pe1, None, &at_pe1)?;
    stage.counts(&net.pe2, None, &[(RD11, FEW), (RD31, FEW)])?;

    stage.say("PE3 floods with 200 routes of RD 100:31. PE2 has only VPN1, and refuses that RD.")?;
    net.flood(200)?;
    stage.alarm(&net.pe2, Some("RD 100:31 overflowed VPN1; RD-ORF 1 was sent to RR"))?;
    stage.counts(&net.pe2, None, &[(RD11, FEW)])?;

    stage.say("On PE1 an RD-ORF would take the routes from VPN2 too, so only VPN1 discards them.")?;
    stage.counts(&net.pe1, Some("VPN1"), &[(RD21, FEW)])?;
    stage.counts(&net.pe1, Some("VPN2"), &[(RD12, FEW), (RD32, FEW), (RD31, 200)])?;
    stage.alarm(&net.pe1, Some("RD 100:31 overflowed VPN1; no RD-ORF, as it is still imported in VPN2"))?;

    stage.say("At 400 routes VPN2 overflows as well. PE4 has room, and still gets them all.")?;
    net.flood(400)?;
    stage.alarm(&net.pe1, Some("RD 100:31 overflowed VPN1, VPN2; RD-ORF 1 was sent to RR"))?;
    stage.counts(&net.pe1, None, &at_pe1[..3])?;
    stage.counts(&net.pe4, None, &[(RD12, FEW), (RD32, FEW), (RD31, 400)])?;

    net.recover(stage, &[&net.pe1, &net.pe2])?;
    stage.counts(&net.pe1, Some("VPN1"), &[(RD21, FEW), (RD31, FEW)])?;
    stage.counts(&net.pe2, None, &[(RD11, FEW), (RD31, FEW)])
}

/// Section 4.1.3: one RD for the whole of VPN1.
pub fn shared_rd(stage: &mut Stage<'_>) -> Result {
    stage.say("VPN1 has RD 100:1 on every PE. It takes 100 routes on PE2, and 1,000 on PE1.")?;
    let (pe1, pe2) = ([Site::new(1, 1, RD1), Site::new(1, 2, RD12)], [Site { limit: 100, ..Site::new(2, 1, RD1) }]);
    let net = Network::start(stage, &pe1, &pe2, Site { export: &[RT1, RT2], ..Site::new(3, 1, RD1) })?;
    stage.counts(&net.pe2, None, &[(RD1, 2 * FEW)])?;

    stage
        .say("PE3 floods with 200 routes. PE2 refuses the RD, and so loses PE1's routes too, as the draft accepts.")?;
    net.flood(200)?;
    stage.alarm(&net.pe2, Some("RD 100:1 overflowed VPN1; RD-ORF 1 was sent to RR"))?;
    stage.counts(&net.pe2, None, &[])?;

    stage.say("The filter is PE2's alone. PE1 has the flood, and still has PE2's routes.")?;
    stage.counts(&net.pe1, Some("VPN1"), &[(RD1, 200 + FEW)])?;
    stage.alarm(&net.pe1, None)?;

    net.recover(stage, &[&net.pe2])?;
    stage.counts(&net.pe2, Some("VPN1"), &[(RD1, 2 * FEW)])
}
