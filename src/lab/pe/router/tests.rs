use std::net::Ipv4Addr;

use super::*;
use crate::lab::messages::*;
use crate::lab::pe::peer::RTC_WAIT;
use crate::lab::pe::table::{Key, RouteName};
use crate::lab::pe::view::Alarm;
use crate::lab::pe::wishes::MAX_RD_ORFS;
use crate::wire::attribute::{Attribute, OPTIONAL, code};
use crate::wire::*;

const THEM: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const RED: &str = "[[vrf]]\nname = 'red'\nrd = '9:1'\nimport = '1:1'\nexport = '1:1'\nroutes = '10.9.1.0/24'\n";
const BLUE: &str = "[[vrf]]\nname = 'blue'\nrd = '9:2'\nimport = '1:2'\nexport = '1:2'\nroutes = '10.9.2.0/24'\n";
const SILENCE: [&str; 0] = [];

fn config(rest: &str) -> PeConfig {
    let head = "asn = 1\nrouter-id = '192.0.2.9'\nreflector = [{ address = '192.0.2.1' }, { address = '192.0.2.2' }]";
    format!("{head}\nfamilies = 'vpnv4'\n{rest}").parse().unwrap()
}

/// A router whose two reflectors take all that it offers.
struct Bench {
    router: Router,
    terms: Terms,
    now: Instant,
}

impl Bench {
    fn new(rest: &str) -> Self {
        let config = config(rest);
        let Capabilities { families, orf_send, orf_receive, .. } = config.speaker.open().capabilities;
        let context = UpdateContext { families, add_path: FamilySet::EMPTY, four_octet_as: true, external: false };
        let terms = Terms { context, route_refresh: true, orf_send, orf_receive };
        let (mut router, now) = (Router::new(config), Instant::now());
        for reflector in 0..2 {
            router.established(reflector, terms, now);
        }
        Self { router, terms, now }
    }

    /// As [`Self::new`], with the greeting said.
    fn settled(rest: &str) -> Self {
        let mut bench = Self::new(rest);
        bench.said();
        bench
    }

    fn hear_from(&mut self, reflector: usize, mut bytes: &[u8]) {
        while let Some(frame) = next_frame(&mut bytes, MAX_MESSAGE).unwrap() {
            match frame.kind {
                MessageType::Update => self.router.update(reflector, frame.body).unwrap(),
                _ => self.router.refresh(reflector, frame.body).unwrap(),
            }
        }
    }

    fn hear(&mut self, bytes: &[u8]) {
        self.hear_from(0, bytes);
    }

    /// What the first reflector is sent, a line for each thing.
    fn said(&mut self) -> Vec<String> {
        let (output, mut lines) = (self.router.output(0, self.now), Vec::new());
        let mut bytes = &output[..];
        while let Some(frame) = next_frame(&mut bytes, MAX_MESSAGE).unwrap() {
            if frame.kind == MessageType::RouteRefresh {
                match RouteRefresh::decode(frame.body, &self.terms.orf_send).unwrap().unwrap() {
                    RouteRefresh::Orf { changes, .. } => lines.extend(changes.iter().map(|change| match change {
                        OrfChange::Add(entry) => format!("+{entry}"),
                        OrfChange::Remove(entry) => format!("-{entry}"),
                        OrfChange::RemoveAll(_) => unreachable!(),
                    })),
                    _ => lines.push("refresh".to_owned()),
                }
                continue;
            }
            let update = Update::decode(frame.body, &self.terms.context).unwrap();
            lines.extend(update.end_of_rib.map(|family| format!("end {family}")));
            for (sign, block) in [('-', update.withdrawn), ('+', update.announced)] {
                let Some(block) = block else { continue };
                lines.extend(block.map(|nlri| match RouteName::read(block.family, nlri) {
                    Some((RouteName { key: Key::Prefix(prefix), .. }, _)) => format!("{sign}{prefix}"),
                    _ => format!("{sign}{}", nlri.membership().unwrap()).replace(" (origin AS 1)", ""),
                }));
            }
        }
        lines
    }

    fn held(&self) -> Vec<u32> {
        self.router.vrfs().iter().map(|vrf| vrf.imported_routes).collect()
    }
}

fn hosts(count: u32) -> impl Iterator<Item = Reach> {
    (0..count).map(|number| Reach::Prefix(ipnet::Ipv4Net::from(Ipv4Addr::from_bits(number)).into()))
}

fn routes(rd: &str, targets: &[&str], count: u32) -> Vec<u8> {
    let targets: Vec<_> = targets.iter().map(|target| target.parse().unwrap()).collect();
    let attributes = PathAttributes { targets: &targets, ..PathAttributes::default() };
    announce_routes(rd.parse().unwrap(), Label::new(16), THEM.into(), &attributes, hosts(count)).unwrap()
}

fn rd_orf(sequence: u32, rd: &str) -> OrfEntry {
    OrfEntry::Rd(RdOrf { sequence, rd: rd.parse().unwrap() })
}

#[test]
fn routes_follow_the_reflectors_memberships() {
    let mut pe = Bench::new(&[RED, BLUE].concat());
    assert_eq!(pe.said(), ["refresh", "+1:1", "+1:2", "end rtc"]);
    let red = Membership::of(Asn(7), "1:1".parse().unwrap());
    let whole_as = Membership::Targets { origin: Asn(1), prefix: RtPrefix::new(0x0002_0001 << 32, 32) };
    pe.hear(&[announce_memberships(THEM.into(), [red]), end_of_rib(Family::Rtc)].concat());
    assert_eq!(pe.said(), ["+10.9.1.0/24", "end vpnv4"]);
    for wide in [whole_as, Membership::Default] {
        pe.hear(&announce_memberships(THEM.into(), [wide]));
        assert_eq!(pe.said(), ["+10.9.2.0/24"]);
        pe.hear(&withdraw_memberships([wide]));
        assert_eq!(pe.said(), ["-10.9.2.0/24"]);
    }
}

#[test]
fn the_wait_for_memberships_is_bounded() {
    let mut pe = Bench::settled(RED);
    pe.now += RTC_WAIT;
    assert_eq!(pe.said(), ["end vpnv4"]);
    assert_eq!(pe.said(), SILENCE);
}

#[test]
fn a_membership_with_our_own_originator_id_asks_for_nothing() {
    let mut pe = Bench::settled(RED);
    let mut writer = UpdateWriter::new(MAX_MESSAGE);
    writer.announce(Family::Rtc, &THEM.octets(), |out| {
        PathAttributes::default().write(out);
        Attribute::new(OPTIONAL, code::ORIGINATOR_ID, &[192, 0, 2, 9]).write(out);
    });
    push_small(&mut writer, |out| Membership::Default.write(out));
    pe.hear(writer.finish());
    assert_eq!(pe.said(), SILENCE);
}

#[test]
fn a_reflectors_rd_orf_holds_back_one_vrf_from_the_next_refresh_on() {
    let mut pe = Bench::settled(&["signal = 'none'\n", RED, BLUE].concat());
    pe.hear(&RouteRefresh::encode_changes(Family::Vpnv4, When::Defer, [OrfChange::Add(rd_orf(1, "9:1"))]).concat());
    pe.router.tell_all();
    assert_eq!(pe.said(), SILENCE);
    pe.hear(&RouteRefresh::Request(Family::Vpnv4).encode());
    assert_eq!(pe.said(), ["+10.9.2.0/24", "-10.9.1.0/24"]);
    assert_eq!(pe.router.alarms()[0].to_string(), "192.0.2.1:179 refuses our routes of RD 9:1 by RD-ORF");
    pe.hear(&change_orfs(Family::Vpnv4, [OrfChange::Remove(rd_orf(2, "9:1"))]));
    assert_eq!(pe.said(), SILENCE, "another sequence number is another entry");
    pe.hear(&change_orfs(Family::Vpnv4, [OrfChange::RemoveAll(OrfType::Rd)]));
    assert_eq!(pe.said(), ["+10.9.1.0/24"]);
}

#[test]
fn refreshes_that_come_while_the_socket_is_full_are_answered_once() {
    let mut pe = Bench::settled(&["signal = 'none'\n", RED].concat());
    pe.hear(&RouteRefresh::Request(Family::Vpnv4).encode().repeat(100));
    assert_eq!(pe.said(), ["+10.9.1.0/24"]);
}

#[test]
fn the_rd_orf_waits_for_the_last_importing_vrf_and_outlasts_the_session() {
    let mut pe = Bench::settled(&[RED, "max-routes = 10\n", BLUE, "max-routes = 20\n"].concat());
    pe.hear(&[routes("2:2", &["1:1"], 3), routes("3:1", &["1:1", "1:2"], 20)].concat());
    assert_eq!((pe.said(), pe.held()), (vec![], vec![3, 20]));
    assert_eq!(pe.router.alarms()[0].to_string(), "RD 3:1 overflowed red; no RD-ORF, as it is still imported in blue");
    pe.hear(&routes("3:1", &["1:1", "1:2"], 21));
    assert_eq!((pe.said(), pe.held()), (vec!["+seq 1 deny RD 3:1".to_owned()], vec![3, 0]));

    pe.router.lost(0, "gone".to_owned());
    pe.router.established(0, pe.terms, pe.now);
    assert_eq!(pe.said(), ["+seq 1 deny RD 3:1", "+1:1", "+1:2", "end rtc"]);

    pe.router.withdraw_rd_orf("3:1".parse().unwrap()).unwrap();
    assert_eq!(pe.said(), ["-seq 1 deny RD 3:1"]);
    pe.hear(&routes("3:1", &["1:1", "1:2"], 5));
    assert_eq!((pe.held(), pe.router.alarms()), (vec![5, 5], vec![]));
    assert!(matches!(pe.router.withdraw_rd_orf("3:1".parse().unwrap()), Err(Refusal::NotFound(_))));
}

#[test]
fn the_rd_orf_goes_once_the_vrf_that_held_it_back_imports_no_more() {
    let overflowed = || {
        let mut pe = Bench::settled(&[RED, "max-routes = 10\n", BLUE].concat());
        pe.hear(&routes("3:1", &["1:1", "1:2"], 11));
        assert_eq!(pe.said(), SILENCE);
        pe
    };
    let mut pe = overflowed();
    pe.hear(&routes("3:1", &["1:1"], 11));
    assert_eq!(pe.said(), ["+seq 1 deny RD 3:1"]);
    let mut pe = overflowed();
    pe.router.reload(config(&[RED, "max-routes = 10\n"].concat())).unwrap();
    assert_eq!(pe.said(), ["+seq 1 deny RD 3:1", "-1:2"]);
}

#[test]
fn a_vrf_that_still_has_no_room_overflows_again() {
    let mut pe = Bench::settled(&[RED, "max-routes = 10\n"].concat());
    pe.hear(&routes("3:1", &["1:1"], 11));
    pe.said();
    pe.router.withdraw_rd_orf("3:1".parse().unwrap()).unwrap();
    assert_eq!(pe.said(), ["-seq 1 deny RD 3:1", "+seq 2 deny RD 3:1"]);
    pe.router.reload(config(&[RED, "max-routes = 11\n"].concat())).unwrap();
    assert_eq!((pe.said(), pe.held()), (vec![], vec![0]));
    pe.router.withdraw_rd_orf("3:1".parse().unwrap()).unwrap();
    assert_eq!((pe.said(), pe.held()), (vec!["-seq 2 deny RD 3:1".to_owned()], vec![11]));
}

#[test]
fn a_route_from_two_reflectors_counts_once_and_outlives_either() {
    let mut pe = Bench::settled(&[RED, "max-routes = 10\n"].concat());
    for reflector in 0..2 {
        pe.hear_from(reflector, &routes("3:1", &["1:1"], 10));
    }
    assert_eq!((pe.held(), pe.router.alarms()), (vec![10], vec![]));
    pe.router.lost(0, "gone".to_owned());
    assert_eq!(pe.held(), [10]);
    pe.hear_from(1, &withdraw_routes("3:1".parse().unwrap(), hosts(10)));
    assert_eq!((pe.held(), pe.router.table.weight()), (vec![0], 0));
}

#[test]
fn a_reload_says_only_the_difference_and_imports_what_was_unwanted() {
    let mut pe = Bench::settled(&["signal = 'none'\n", RED].concat());
    pe.hear(&routes("3:1", &["1:2"], 4));
    assert_eq!(pe.router.reflectors()[0].routes_unwanted, 4);
    let longer = RED.replace("'10.9.1.0/24'", "['10.9.1.0/24', '10.9.3.0/24']");
    pe.router.reload(config(&["signal = 'none'\n", &longer, BLUE].concat())).unwrap();
    assert_eq!(pe.said(), ["+10.9.3.0/24", "+10.9.2.0/24"]);
    assert_eq!(pe.held(), [0, 4]);
    pe.router
        .reload(config(&["signal = 'none'\n", &RED.replace("export = '1:1'", "export = '1:7'")].concat()))
        .unwrap();
    assert_eq!(pe.said(), ["+10.9.1.0/24", "-10.9.3.0/24", "-10.9.2.0/24"]);
    assert!(matches!(pe.router.reload(config(BLUE)), Err(Refusal::Invalid(_))));
    assert_eq!(pe.router.vrfs()[0].name, "red");
}

#[test]
fn an_operators_pull_outlasts_a_reload_and_the_files_follow_the_file() {
    let mut pe = Bench::settled(&[RED, "pulls = '10.0.0.1'"].concat());
    let host = "10.0.0.2".parse().unwrap();
    let first = pe.router.add_pull("red", PullRequest::of(host));
    assert_eq!(pe.router.add_pull("red", PullRequest::of(host)), first);
    assert_eq!(pe.said(), ["+seq 2 cover 10.0.0.2 length 1-32 in 1:1 import 1:1"]);
    pe.router.reload(config(RED)).unwrap();
    assert_eq!(pe.said(), ["-seq 1 cover 10.0.0.1 length 1-32 in 1:1 import 1:1"]);
    pe.router.remove_pulls("red", host).unwrap();
    assert_eq!(pe.said(), ["-seq 2 cover 10.0.0.2 length 1-32 in 1:1 import 1:1"]);
    assert!(pe.router.remove_pulls("red", host).is_err() && pe.router.add_pull("x", PullRequest::of(host)).is_err());
}

#[test]
fn routes_and_overflows_past_the_limit_are_refused() {
    let mut pe = Bench::settled(&["max-received = 50\n", RED, "max-routes = 2\n"].concat());
    pe.hear(&routes("3:1", &["1:9"], 60));
    assert_eq!(pe.router.alarms(), [Alarm::Refused { reflector: (THEM, 179).into(), count: 10 }]);
    pe.hear(&withdraw_routes("3:1".parse().unwrap(), hosts(60)));
    for number in 0..200 {
        let rd = format!("4:{number}");
        pe.hear(&[routes(&rd, &["1:1"], 3), withdraw_routes(rd.parse().unwrap(), hosts(3))].concat());
    }
    assert_eq!(pe.router.overflows.len(), 48, "the last two places cannot hold three routes");
    pe.said();
    pe.router.reload(config(&["max-received = 50\n", RED].concat())).unwrap();
    assert_eq!(pe.said(), ["refresh"]);
}

#[test]
fn rd_orfs_past_the_limit_are_refused() {
    let mut pe = Bench::settled(RED);
    let entries = (0..MAX_RD_ORFS as u32 + 5).map(|sequence| OrfChange::Add(rd_orf(sequence, "8:8")));
    pe.hear(&change_orfs(Family::Vpnv4, entries));
    assert!(pe.router.alarms().contains(&Alarm::Refused { reflector: (THEM, 179).into(), count: 5 }));
}
