//! Attributes from their arrival, through [`Import`], to what each kind of peer is sent.

use super::*;
use crate::wire::import::Looped;
use crate::wire::reader::hex;
use crate::wire::update_writer::TooBig;
use crate::wire::{Family, FamilySet, Import, Notes, Update, UpdateContext, UpdateWriter};

const FROM_CLIENT: Import = Import {
    local_as: Asn(65000),
    router_id: std::net::Ipv4Addr::new(192, 0, 2, 1),
    cluster_id: std::net::Ipv4Addr::new(192, 0, 2, 100),
    peer_id: std::net::Ipv4Addr::new(192, 0, 2, 2),
    external: false,
    four_octet_as: true,
    aigp: true,
    allow_own_as: 0,
    old_as: None,
};
const FROM_OLD_EXTERNAL: Import = Import { external: true, four_octet_as: false, ..FROM_CLIENT };
const TO_EXTERNAL: WireProfile = WireProfile { prepend: Some(Asn(65000)), aigp: false, ..WireProfile::PLAIN };
const TO_OLD: WireProfile = WireProfile { four_octet_as: false, ..WireProfile::PLAIN };

/// The attributes that a route with ORIGIN and these others is sent with, less its ORIGIN.
fn reflected(attributes: &[u8], import: Import, profile: WireProfile) -> Result<Vec<u8>, Looped> {
    let list = [&hex("800e0a 0001 84 04 c0000202 00 00  400101 00"), attributes].concat();
    let body = [&(list.len() as u32).to_be_bytes(), &list[..]].concat();
    let Import { four_octet_as, external, .. } = import;
    let context = UpdateContext { families: FamilySet::ALL, add_path: FamilySet::EMPTY, four_octet_as, external };
    let update = Update::decode(&body, &context).unwrap();
    assert_eq!(update.fault, None);
    let (mut stored, mut sent) = (Vec::new(), Vec::new());
    import.store(&update, Notes::default(), &mut stored)?;
    profile.write_attributes(StoredAttributes::new(&stored), &mut sent);
    Ok(sent.split_off(4))
}

#[track_caller]
fn expect(received: &str, import: Import, profile: WireProfile, sent: &str) {
    assert_eq!(reflected(&hex(received), import, profile), Ok(hex(sent)));
}

#[test]
fn reflection_names_the_originator_once_and_prepends_the_cluster() {
    let sent = "400200  400504 00000064  800904 c0000202  800a04 c0000264";
    expect("400200", FROM_CLIENT, WireProfile::PLAIN, sent);
    let sent = "400200  400504 00000007  800904 c0000209  800a08 c0000264 c0000265";
    expect("800a04 c0000265  800904 c0000209  400504 00000007  400200", FROM_CLIENT, WireProfile::PLAIN, sent);
}

#[test]
fn our_identifier_our_cluster_and_from_outside_our_as_are_loops() {
    let loops = |text, import| reflected(&hex(text), import, WireProfile::PLAIN).is_err();
    assert!(loops("400200  800904 c0000201", FROM_CLIENT));
    assert!(loops("400200  800a08 c0000265 c0000264", FROM_CLIENT));
    assert!(loops("400206 0202 0009 fde8", FROM_OLD_EXTERNAL));
    assert!(!loops("400206 0202 0009 fde8", Import { allow_own_as: 1, ..FROM_OLD_EXTERNAL }));
    assert!(loops("400206 0202 0009 5ba0  c01106 0201 0001000a", Import { local_as: Asn(65546), ..FROM_OLD_EXTERNAL }));
}

#[test]
fn wide_as_numbers_pass_between_old_and_new_speakers() {
    let path = "400204 0201 5ba0";
    let (aggregator, as4) = ("c00706 5ba0 c0000209", "c01106 0201 0001000a  c01208 0001000a c0000209");
    let received = format!("{path} {aggregator} {as4}");
    let sent = "400206 0201 0001000a  400504 00000064  c00708 0001000a c0000209";
    expect(&received, FROM_OLD_EXTERNAL, WireProfile::PLAIN, sent);
    expect(&received, FROM_OLD_EXTERNAL, TO_OLD, &format!("{path} 400504 00000064 {aggregator} {as4}"));
    // An old speaker that aggregates voids both AS4 attributes.
    let sent = "400206 0201 00005ba0  400504 00000064  c00708 00000009 c0000209";
    expect(&format!("{path} c00706 0009 c0000209 {as4}"), FROM_OLD_EXTERNAL, WireProfile::PLAIN, sent);
}

#[test]
fn what_belongs_inside_the_as_stays_there() {
    let address = "20010db8 00000000 00000000 00000001";
    let received = format!(
        "400206 0201 00000009  800404 00000005  400504 00000007  c01010 4004fde800000001 0002fde800000001
         c01928 4002 {address} 0001 0002 {address} 0002  801a0b 01000b 0000000000000001"
    );
    let sent = format!("40020a 0202 0000fde8 00000009  c01008 0002fde800000001  c01914 0002 {address} 0002");
    expect(&received, FROM_CLIENT, TO_EXTERNAL, &sent);
}

#[test]
fn a_path_too_long_to_widen_goes_to_nobody() {
    let segment = [&[2, 255][..], &[1; 2 * 255]].concat();
    let mut path = Vec::new();
    Attribute::new(TRANSITIVE, code::AS_PATH, &segment.repeat(70)).write(&mut path);
    for profile in [WireProfile::PLAIN, TO_EXTERNAL, TO_OLD] {
        let mut writer = UpdateWriter::new(65535);
        writer.announce(Family::Rtc, &[0; 4], |out| out.extend(reflected(&path, FROM_OLD_EXTERNAL, profile).unwrap()));
        assert_eq!(writer.push(None, |out| out.push(0)), Err(TooBig), "{profile:?}");
    }
}
