//! The reader of MRT files, from their compression to the routes in them.

use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};

use super::messages::assert_one_plain_line;
use crate::lab::replay::{Change, FileError, MrtFile, Survey};
use crate::wire::mrt::{Peer, TableWriter};
use crate::wire::reader::hex;
use crate::wire::{Asn, Family, StoredAttributes};

/// More than any input of the fuzzer holds, unless it is compressed to take all the time there is.
const MAX_RECORDS: usize = 10_000;

type Route = (Family, u32, Vec<u8>, Vec<u8>);

/// The sound announcements whose AS numbers need no widening, with their attributes in the stored form.
fn routes_of(file: &[u8]) -> Result<Option<Vec<Route>>, FileError> {
    let (mut file, mut routes) = (MrtFile::new(file)?, Vec::new());
    let mut note = |_, change: Change<'_, '_>| {
        let Change::Update { update, four_octet_as: true, .. } = change else { return };
        let Some(block) = update.announced.filter(|_| !update.treats_as_withdraw()) else { return };
        let mut stored = Vec::new();
        StoredAttributes::begin(&update.next_hop, &mut stored);
        // A dump takes the first cluster for the reflector's own.
        let kept = update.attributes.iter().filter(|it| it.code != crate::wire::attribute::code::CLUSTER_LIST);
        for attribute in kept {
            attribute.write(&mut stored);
        }
        routes.extend(block.map(|nlri| (block.family, nlri.path_id, nlri.bytes.to_vec(), stored.clone())));
    };
    while file.step(&mut note)? {
        if file.records > MAX_RECORDS {
            return Ok(None);
        }
    }
    for finding in file.findings.left_out.iter().chain(&file.findings.quirks) {
        assert_one_plain_line(&finding.to_string());
    }
    routes.retain(|(.., nlri, stored)| nlri.len() + stored.len() < 65_000);
    Ok(Some(routes))
}

fn dump(routes: &[Route]) -> Vec<u8> {
    let peer = Peer { address: IpAddr::from([192, 0, 2, 1]), router_id: Ipv4Addr::new(10, 0, 0, 1), asn: Asn(65000) };
    let mut writer = TableWriter::new(0, Ipv4Addr::new(10, 0, 0, 9), &[peer]);
    for (family, path_id, nlri, stored) in routes {
        writer.push(0, *family, Some(*path_id).filter(|id| *id != 0), nlri, StoredAttributes::new(stored)).unwrap();
    }
    writer.take()
}

pub(super) fn read(file: &[u8]) -> bool {
    match routes_of(file) {
        Ok(Some(routes)) => assert_eq!(routes_of(&dump(&routes)).unwrap(), Some(routes)),
        Ok(None) => return false,
        Err(_) => {}
    }
    let survey = MrtFile::new(file).and_then(Survey::of);
    if let Err(error) = &survey {
        assert_one_plain_line(&error.to_string());
    }
    survey.is_ok()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let attributes = "400101 00 400206 0201 0000fde9 400504 00000064 c01008 0002fde800000001";
    let (rd, vpn_hop) = ("0000fde800000001", "0c 0000000000000000 c0000201");
    let (prefix, multicast) = (format!("70 000101 {rd} c00002"), format!("03 11 {rd} 00000000 20 c0000201"));
    let route = |family, id, nlri: &str, hop: &str| (family, id, hex(nlri), hex(&format!("00 {hop} {attributes}")));
    let table = dump(&[
        route(Family::Vpnv4, 0, &prefix, vpn_hop),
        route(Family::Vpnv4, 7, &prefix, vpn_hop),
        route(Family::Vpnv4, 8, &prefix, vpn_hop),
        route(Family::Evpn, 0, &multicast, "04 c0000201"),
        route(Family::Ipv4, 0, "18 c00002", "04 c0000201"),
        route(Family::Ipv6, 7, "20 20010db8", "10 20010db8000000000000000000000001"),
        route(Family::Ipv4Labeled, 0, "30 000101 c00002", "04 c0000201"),
        route(Family::Flowspec4, 0, "05 01 18 c00002", "00"),
        route(Family::Vpls, 7, &format!("0011 {rd} 0005 0001 0008 0c3501"), "04 c0000201"),
    ]);
    let peers = "0000fde8 0000fde8 0000 0001 c0000201 c0000202";
    let updates = hex(&format!(
        "00000000 0011 0004 00000071 00000000 {peers} {} 0059 02 0000 0042 {attributes} 800e20 000180 {vpn_hop} 00 {prefix}
         00000000 0010 0005 00000018 {peers} 0006 0001",
        "ff".repeat(16)
    ));
    let path_id_under_plain_subtype = hex(&format!(
        "00000000 0010 0004 00000071 {peers} {} 005d 02 0000 0046 {attributes} 800e24 000180 {vpn_hop} 00 00000001 {prefix}",
        "ff".repeat(16)
    ));
    let with_ipv4_fields = hex(&format!(
        "00000000 0010 0004 0000007a {peers} {} 0066 02 0002 080a 0049 {attributes} 400304 c0000201
         800e20 000180 {vpn_hop} 00 {prefix} 18 c00002",
        "ff".repeat(16)
    ));
    let damaged = [&updates[..60], &path_id_under_plain_subtype, &table[..table.len() - 5]].concat();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&updates).unwrap();
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(&table).unwrap();
    vec![table, updates, with_ipv4_fields, damaged, gzip.finish().unwrap(), bzip2.finish().unwrap()]
}
