use super::*;
use crate::wire::StoredAttributes;
use crate::wire::reader::hex;

const NLRI: &str = "70 000101 0000fde800000001 c00002";
const NEXT_HOP: &str = "0000000000000000 c6120101";
const ATTRIBUTES: &str = "400101 00 400200";
const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));

fn decode(kind: u16, subtype: u16, body: &[u8]) -> Option<Record<'_>> {
    Record::decode(Header { kind, subtype, length: body.len() as u32 }, body)
}

#[test]
fn a_dump_has_its_index_and_one_record_for_each_nlri() {
    let peer = Peer { address: ADDRESS, router_id: Ipv4Addr::new(10, 0, 0, 1), asn: Asn(65546) };
    let mut writer = TableWriter::new(7, Ipv4Addr::new(10, 0, 0, 9), &[peer]);
    let index = writer.take();
    assert_eq!(index, hex("00000007 000d 0001 00000015 0a000009 0000 0001 02 0a000001 c0000201 0001000a"));
    assert_eq!(decode(13, 1, &index[12..]), Some(Record::Peers(vec![peer])));

    // With the ORIGINATOR_ID and CLUSTER_LIST that the reflector added.
    let stored = hex(&format!("01 0c {NEXT_HOP} {ATTRIBUTES} 800904 0a000001 800a04 0a000009"));
    for (peer, path_id) in [(0, None), (1, None), (2, Some(5))] {
        writer.push(peer, Family::Vpnv4, path_id, &hex(NLRI), StoredAttributes::new(&stored)).unwrap();
    }
    let attributes = format!("0017 {ATTRIBUTES} 800e0d 0c {NEXT_HOP}");
    let expected = format!(
        "00000007 000d 0006 00000056 00000000 000180 {NLRI} 0002 0000 00000007 {attributes} 0001 00000007 {attributes}
         00000007 000d 000c 0000003b 00000001 000180 {NLRI} 0001 0002 00000007 00000005 {attributes}"
    );
    assert_eq!(writer.take(), hex(&expected));
}

#[test]
fn unicast_paths_have_their_own_subtypes_and_an_ipv4_next_hop_has_its_attribute() {
    let (ipv6, med) = ("10 20010db8000000000000000000000001", "800404 00000005");
    let (plain, reach) =
        (format!("0015 {ATTRIBUTES} 400304 c6120101 {med}"), format!("0022 {ATTRIBUTES} {med} 800e11 {ipv6}"));
    for (family, path_id, nlri, next_hop, subtype, entry) in [
        (Family::Ipv4, None, "18 c00002", "04 c6120101", 2, plain.clone()),
        (Family::Ipv4, Some(5), "00", "04 c6120101", 8, format!("00000005 {plain}")),
        (Family::Ipv4, None, "18 c00002", ipv6, 2, reach.clone()),
        (Family::Ipv6, None, "20 20010db8", ipv6, 4, reach.clone()),
        (Family::Ipv6, Some(5), "20 20010db8", ipv6, 10, format!("00000005 {reach}")),
    ] {
        let mut writer = TableWriter::new(7, Ipv4Addr::UNSPECIFIED, &[]);
        writer.take();
        let stored = hex(&format!("00 {next_hop} {ATTRIBUTES} {med}"));
        for peer in [0, 1] {
            writer.push(peer, family, path_id, &hex(nlri), StoredAttributes::new(&stored)).unwrap();
        }
        let body = hex(&format!("00000000 {nlri} 0002 0000 00000007 {entry} 0001 00000007 {entry}"));
        let header = hex(&format!("00000007 000d {subtype:04x} {:08x}", body.len()));
        assert_eq!(writer.take(), [&header[..], &body].concat());
        let Some(Record::Paths(paths)) = decode(13, subtype, &body) else { panic!("{subtype}") };
        assert_eq!((paths.len(), paths[1].family, paths[1].path_id), (2, family, path_id));
    }
}

#[test]
fn either_place_of_the_path_id_and_either_form_of_the_next_hop_give_the_same_update() {
    let short = format!("0017 {ATTRIBUTES} 800e0d 0c {NEXT_HOP}");
    let whole = format!("002a {ATTRIBUTES} 800e20 000180 0c {NEXT_HOP} 00 {NLRI}");
    for text in [
        format!("{NLRI} 0001 0002 00000007 00000005 {short}"),
        format!("{NLRI} 0001 0002 00000007 00000005 {whole}"),
        format!("00000005 {NLRI} 0001 0002 00000007 {short}"),
    ] {
        let body = hex(&format!("00000000 000180 {text}"));
        let Some(Record::Paths(paths)) = decode(13, 12, &body) else { panic!("{text}") };
        let mut update = Vec::new();
        assert_eq!((paths.len(), paths[0].peer, paths[0].write_update(false, &mut update)), (1, 2, Ok(())));
        assert_eq!(update, hex(&format!("0000 002e {ATTRIBUTES} 800e24 000180 0c {NEXT_HOP} 00 00000005 {NLRI}")));
        assert_eq!(decode(13, 12, &body[..body.len() - 1]), None);
    }
}

#[test]
fn the_subtype_of_a_message_says_how_to_read_it() {
    let rest = format!("0000 0001 c0000201 c0000202 {} 0017 02 00000000", "ff".repeat(16));
    let update = |four_octet_as, add_path| {
        Record::Update(LoggedUpdate { peer: ADDRESS, four_octet_as, add_path, body: &[0; 4], surplus: 0 })
    };
    for (kind, subtype, front, expected) in [
        (16, 1, "fde8 fde8", update(false, false)),
        (16, 4, "0000fde8 0000fde8", update(true, false)),
        (16, 8, "fde8 fde8", update(false, true)),
        (17, 9, "00000001 0000fde8 0000fde8", update(true, true)),
        (16, 7, "0000fde8 0000fde8", Record::Other),
    ] {
        assert_eq!(decode(kind, subtype, &hex(&format!("{front} {rest}"))), Some(expected), "{kind} {subtype}");
    }
}

#[test]
fn only_leaving_established_ends_a_session() {
    let change = |rest| hex(&format!("fde8 fde8 0000 {rest}"));
    assert_eq!(decode(16, 0, &change("0001 c0000201 c0000202 0006 0001")), Some(Record::SessionEnded(ADDRESS)));
    assert_eq!(decode(16, 0, &change("0001 c0000201 c0000202 0005 0006")), Some(Record::Other));
    assert_eq!(decode(16, 0, &change("0001 0002")), Some(Record::Other));
}
