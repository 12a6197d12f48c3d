//! An UPDATE's whole way: decoded, stored, exported to some peer, and read there.
//!
//! The first octet of an input says what kind of peer sends, and what kind receives.

use std::net::Ipv4Addr;

use super::messages::{assert_one_plain_line, assert_sendable};
use super::nlri::{FLOWSPEC, LINK_STATE, MDT, MVPN, PREFIX, VPLS};
use crate::wire::attribute::{Attribute, code};
use crate::wire::evpn::lacks_valid_overlay;
use crate::wire::export::with_pull_marks;
use crate::wire::label_stack::Expectation;
use crate::wire::nlri::with_key;
use crate::wire::reader::hex;
use crate::wire::route_fields::RouteFields;
use crate::wire::*;

const FROM_OLD: u8 = 0x01;
const FROM_EXTERNAL: u8 = 0x02;
const ADD_PATH: u8 = 0x04;
const TO_OLD: u8 = 0x08;
const TO_EXTERNAL: u8 = 0x10;
const TO_EXTENDED: u8 = 0x20;
const NO_AIGP: u8 = 0x40;
/// Sets the length of the attribute list, so that more mutations get past it.
const MEND_LENGTH: u8 = 0x80;

const LOCAL_AS: Asn = Asn(65546);

/// How a speaker whose identifier ends in `id` reads and stores a peer's UPDATEs.
fn speaker(id: u8, old: bool, external: bool, options: u8) -> (UpdateContext, Import) {
    let (router_id, four_octet_as) = (Ipv4Addr::new(192, 0, 2, id), !old);
    let add_path = if options & ADD_PATH != 0 { FamilySet::ALL } else { FamilySet::EMPTY };
    let import = Import {
        local_as: LOCAL_AS,
        router_id,
        cluster_id: router_id,
        peer_id: Ipv4Addr::new(192, 0, 2, id - 1),
        external,
        four_octet_as,
        aigp: options & NO_AIGP == 0,
        allow_own_as: id,
        old_as: None,
    };
    (UpdateContext { families: FamilySet::ALL, add_path, four_octet_as, external }, import)
}

pub(super) fn reflect(input: &[u8]) -> bool {
    let Some((&options, body)) = input.split_first() else { return false };
    let mut body = body[..body.len().min(MAX_EXTENDED_MESSAGE - HEADER_LEN)].to_vec();
    if let (true, Some((lengths, list))) = (options & MEND_LENGTH != 0, body.split_first_chunk_mut()) {
        *lengths = (list.len() as u32).to_be_bytes();
    }
    let (context, import) = speaker(1, options & FROM_OLD != 0, options & FROM_EXTERNAL != 0, options);
    let update = match Update::decode(&body, &context) {
        Ok(update) => update,
        Err(error) => {
            assert_sendable(&error.notification);
            assert_one_plain_line(&error.to_string());
            return false;
        }
    };
    if let Some(fault) = update.fault {
        assert_one_plain_line(&fault.cause.to_string());
    }
    assert!(update.end_of_rib.is_none() || (update.announced, update.withdrawn) == (None, None));
    for block in update.withdrawn.into_iter().chain(update.announced) {
        check_routes(block);
    }
    for routes in update.irregular_withdrawn.into_iter().chain(update.irregular_announced) {
        check_routes(routes.block(&routes.withdrawals(true).0));
        for sorted in [false, true].map(|takes_stacks| routes.sorted(&Expectation::of(&update, takes_stacks))) {
            for nlri in sorted.sound.values().chain([&sorted.damaged]) {
                check_routes(routes.block(nlri));
            }
        }
    }

    let mut stored = Vec::new();
    let Some(routes) = update.announced.filter(|_| !update.treats_as_withdraw()) else { return update.fault.is_none() };
    if import.store(&update, Notes::default(), &mut stored).is_err() {
        assert_eq!(stored, [0; 0]);
        return false;
    }
    let stored = StoredAttributes::new(&stored);
    check_stored(&update, stored);
    check_export(routes, stored, options);
    true
}

pub(super) fn check_routes(routes: NlriBlock<'_>) {
    let family = routes.family;
    for nlri in routes {
        match (family, nlri.rd(family)) {
            (Family::Rtc, _) => {
                let (membership, mut written) = (nlri.membership().unwrap(), Vec::new());
                membership.write(&mut written);
                assert_eq!((written.len(), Membership::read(&mut &written[..])), (nlri.bytes.len(), Some(membership)));
                assert_one_plain_line(&membership.to_string());
            }
            (Family::Evpn, None) => assert!(!(1..=11).contains(&nlri.bytes[0])),
            (_, None) => assert!(family.is_mvpn(), "only these have routes of unknown type"),
            (_, Some(rd)) => {
                let announcement = with_key!(family, Key => rewritten::<Key>(family, nlri, rd), continue);
                assert!(matches!(family.encoding(), Encoding::Prefix(_)) || announcement == nlri.bytes);
                let is_plain = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || ".:/,=+-_@%".contains(it);
                assert!(RouteFields::of(family, nlri.bytes).to_string().chars().all(is_plain));
                let lacks_overlay = |resolves| family == Family::Evpn && lacks_valid_overlay(nlri.bytes, || resolves);
                assert!(lacks_overlay(true) <= lacks_overlay(false));
            }
        }
    }
}

/// The announcement that we would send. It and both forms of the withdrawal name the route that came.
fn rewritten<K: RouteKey>(family: Family, nlri: Nlri<'_>, rd: RouteDistinguisher) -> Vec<u8> {
    let (key, label) = K::read(family, nlri.bytes);
    let mut forms: [Vec<u8>; 3] = Default::default();
    key.write(family, rd, &label, &mut forms[0]);
    key.write_withdrawal(family, rd, Some(&label), &mut forms[1]);
    key.write_withdrawal(family, rd, None, &mut forms[2]);
    for form in &forms {
        let again = NlriBlock::trusted(family, false, form).next().unwrap();
        let (same, _) = K::read(family, form);
        assert_eq!((again.bytes, again.rd(family), &same), (&form[..], Some(rd), &key));
        assert!(same.block() == key.block());
    }
    if let Destination::Prefix(prefix) = key.destination() {
        assert_eq!(K::from_prefix(prefix), Some(key));
    }
    let [announcement, ..] = forms;
    assert!(NlriBlock::checked(family, false, &announcement, false).unwrap().is_ok());
    assert_eq!((announcement.len(), K::read(family, &announcement).1), (nlri.bytes.len(), label));
    announcement
}

fn check_stored(update: &Update<'_>, stored: StoredAttributes<'_>) {
    use code::{AGGREGATOR, AIGP, AS_PATH, AS4_AGGREGATOR, AS4_PATH, CLUSTER_LIST, PREFIX_SID};
    assert!(stored.iter().map(|attribute| attribute.code).is_sorted_by(|a, b| a < b));
    assert!(
        stored.next_hop() == &update.next_hop[..] && stored.next_hop_address().is_some() != update.next_hop.is_empty()
    );
    for attribute in &update.attributes {
        if !matches!(
            attribute.code,
            AS_PATH | AGGREGATOR | AS4_PATH | AS4_AGGREGATOR | CLUSTER_LIST | AIGP | PREFIX_SID
        ) {
            assert_eq!(stored.find(attribute.code).map(|kept| kept.value), Some(attribute.value));
        }
    }
    let import = RouteTarget(0x0002_fde8_0000_00c8);
    let marked = with_pull_marks(stored, &[import]);
    assert!(StoredAttributes::new(&marked).targets().any(|target| target == import));
}

/// Whatever we accept, the next speaker accepts from us, with the same routes and the same path.
fn check_export(routes: NlriBlock<'_>, stored: StoredAttributes<'_>, options: u8) {
    let (context, import) = speaker(200, options & TO_OLD != 0, options & TO_EXTERNAL != 0, options);
    let profile = WireProfile {
        prepend: context.external.then_some(LOCAL_AS),
        old_as: None,
        non_transitive: false,
        any_med: false,
        four_octet_as: context.four_octet_as,
        aigp: import.aigp,
        add_path: routes.add_path,
        max_message: if options & TO_EXTENDED != 0 { MAX_EXTENDED_MESSAGE } else { MAX_MESSAGE },
    };
    let mut writer = UpdateWriter::new(profile.max_message);
    writer.announce(routes.family, stored.next_hop(), |out| profile.write_attributes(stored, out));
    let mut fits = |nlri: &Nlri<'_>| writer.push(routes.add_path.then_some(nlri.path_id), |out| out.extend(nlri.bytes));
    let sent: Vec<_> = routes.filter(|nlri| fits(nlri).is_ok()).collect();
    let is_large = stored.list().len() > MAX_MESSAGE / 4 || routes.bytes().len() > MAX_MESSAGE / 4;
    assert!(sent.len() == routes.count() || is_large, "a small route was too big");

    let (mut stream, mut arrived) = (writer.finish(), Vec::new());
    while let Some(frame) = next_frame(&mut stream, profile.max_message).unwrap() {
        let update = Update::decode(frame.body, &context).unwrap();
        assert_eq!((update.fault, &update.next_hop[..]), (None, stored.next_hop()));
        let mut theirs = Vec::new();
        if arrived.is_empty() && import.store(&update, Notes::default(), &mut theirs).is_ok() {
            let theirs = StoredAttributes::new(&theirs);
            assert!(path(theirs).eq(profile.prepend.into_iter().chain(path(stored))));
            let goes_on = |target: &RouteTarget| !context.external || target.0 >> 56 != 0x4a;
            assert!(
                theirs.targets().eq(stored.targets().filter(goes_on)) && theirs.communities().eq(stored.communities())
            );
            assert_eq!(theirs.word(code::AGGREGATOR), stored.word(code::AGGREGATOR));
            assert_eq!(theirs.aigp(), stored.aigp());
        }
        arrived.extend(update.announced.unwrap());
    }
    assert_eq!((arrived, stream.len()), (sent, 0));
}

fn path(stored: StoredAttributes<'_>) -> impl Iterator<Item = Asn> {
    stored.as_path().segments().filter(|segment| !segment.is_confederation()).flat_map(|segment| segment.numbers())
}

/// The AFI and SAFI, the next hop and the NLRI of each family.
fn seed_routes() -> Vec<(String, String, Vec<String>)> {
    let (rd, esi, tag) = ("0000fde800000001", "00112233445566778899", "00000005");
    let (v4, v6) = ("c0000209", "20010db8000000000000000000000001");
    let evpn = [
        format!("01 19 {rd} {esi} {tag} 000101"),
        format!("02 28 {rd} {esi} {tag} 30 020000000001 20 {v4} 000101 000201"),
        format!("03 11 {rd} {tag} 20 {v4}"),
        format!("04 23 {rd} {esi} 80 {v6}"),
        format!("05 22 {rd} {esi} {tag} 18 c6120000 00000000 000101"),
        format!("06 18 {rd} {tag} 00 20 e8000001 20 {v4} 04"),
        format!("07 26 {rd} {esi} {tag} 20 {v4} 20 e8000001 20 {v4} 04"),
        format!("08 27 {rd} {esi} {tag} 00 20 e8000001 20 {v4} 00000000 0a 04"),
        "09 14 0000fde800000001 00000005 0009fde800000000".into(),
        "0b 18 03 11 0000fde800000001 00000005 20c0000209 20c000020a".into(),
        "0c 02 0000".into(),
    ];
    let usual = [
        ("000180", format!("0c {:016} {v4}", 0), vec![format!("70 000101 {rd} c61200"), format!("58 000111 {rd}")]),
        (
            "000280",
            format!("18 {:016} {v6}", 0),
            vec![format!("79 000101 {rd} 20010db880"), format!("d8 000101 {rd} {v6}")],
        ),
        ("001946", format!("04 {v4}"), evpn.into()),
        (
            "000184",
            format!("10 {v6}"),
            ["00", "60 0000fde8 0002fde800000001", "33 0000fde8 0002e0"].map(String::from).into(),
        ),
    ];
    let others = [PREFIX, FLOWSPEC, MVPN, MDT, VPLS, LINK_STATE].into_iter().flatten().map(|(family, routes)| {
        let routes = routes.iter().map(|nlri| (*nlri).to_owned()).collect();
        (format!("{:04x}{:02x}", family.afi(), family.safi()), format!("04 {v4}"), routes)
    });
    usual.into_iter().map(|(family, next_hop, routes)| (family.to_owned(), next_hop, routes)).chain(others).collect()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let zeros = |octets| "00".repeat(octets);
    let usual = "400206 0201 0000fde9  400504 00000064  c01008 0002fde800000001";
    let every = format!(
        "400216 0301 0000fc00 0202 0001000b 00000007 0101 00000009  400304 c0000209  800404 00000005  400600
         c00708 0001000b c0000209  c00804 ffff0007  800904 c0000209  800a04 c0000265
         c01010 0002fde800000001 4004fde800000001  c01609 00 06 000101 c0000209  c0170b 0008 0007 0402 0000 c80000
         801824 {}  c01914 4002 {}  801a0b 01000b 0000000000000001  c0200c 0000fde8 00000001 00000002
         c02825 050022 00 01001e {} 010006 281810001040  c0800b 0000fde9 400101 00 400200  d0630001 07",
        zeros(36),
        zeros(18),
        zeros(21)
    );
    let old = "40020c 0202 0007 5ba0 0102 5ba0 0009  c00706 5ba0 c0000209
        c01110 0201 0001000b 0102 0001000c 00000009  c01208 0001000b c0000209";
    let cases = [
        (0, code::MP_REACH_NLRI, usual),
        (ADD_PATH | FROM_EXTERNAL | NO_AIGP, code::MP_REACH_NLRI, usual),
        (MEND_LENGTH | TO_OLD, code::MP_REACH_NLRI, &every),
        (MEND_LENGTH | TO_EXTERNAL | TO_EXTENDED, code::MP_REACH_NLRI, &every),
        (MEND_LENGTH | FROM_OLD | TO_OLD | TO_EXTERNAL, code::MP_REACH_NLRI, old),
        (0, code::MP_UNREACH_NLRI, ""),
    ];
    let mut seeds = vec![[&[0], &end_of_rib(Family::Evpn)[HEADER_LEN..]].concat()];
    // IPv4 unicast in the UPDATE's own fields, and an SR policy with what it must have.
    seeds.push(hex("00 0002 080a 000e 400101 00 400200 400304 c0000209 18c00002"));
    seeds.push(hex("80 00000000 400101 00 400200 c00804 ffffff02 c0170c 000f 0008 0c06 0000 00000064
         800e16 000149 04 c0000209 00 60 00000002 00000064 c0000201"));
    for (family, next_hop, routes) in seed_routes() {
        for (options, code, others) in cases {
            let path_id = if options & ADD_PATH != 0 { "00000007" } else { "" };
            let routes: String = routes.iter().map(|nlri| format!("{path_id} {nlri}")).collect();
            let (next_hop, origin) =
                if code == code::MP_REACH_NLRI { (format!("{next_hop} 00"), "400101 00") } else { Default::default() };
            let mut list = Vec::new();
            Attribute::new(attribute::OPTIONAL, code, &hex(&format!("{family} {next_hop} {routes}"))).write(&mut list);
            list.extend(hex(&format!("{origin} {others}")));
            seeds.push([&[options][..], &(list.len() as u32).to_be_bytes(), &list].concat());
        }
    }
    seeds
}
