//! The UPDATEs with which a source offers the whole table.

use bytes::Bytes;

use super::table::{InternetTable, Path, RD, Source};
use crate::lab::load::plan::vpn_target;
use crate::lab::messages::{PathAttributes, Reach, next_hop, push_small};
use crate::wire::{Family, Label, MAX_MESSAGE, UpdateWriter, end_of_rib};

/// A PE's routes, if it is a source, and its End-of-RIB markers.
pub fn messages(table: &InternetTable, pe: usize) -> [Bytes; 2] {
    let routes = if pe < table.shape.paths { announcements(table, Source(pe as u8)) } else { Bytes::new() };
    [routes, table.shape.families().iter().flat_map(end_of_rib).collect()]
}

fn announcements(table: &InternetTable, source: Source) -> Bytes {
    let mut writer = UpdateWriter::new(MAX_MESSAGE);
    let mut random = fastrand::Rng::with_seed(table.shape.seed ^ (source.pe() as u64) << 16);
    let mut groups: Vec<_> = (0..table.groups.len()).collect();
    if table.shape.shuffle {
        random.shuffle(&mut groups);
    }
    let (vpn_targets, mut prefixes) = ([vpn_target(0)], Vec::new());
    for group in groups {
        let (path, family) = (Path { group, source }, table.groups[group].family);
        let is_vpn = family == Family::Vpnv4;
        let attributes = PathAttributes {
            as_path: &table.as_path(path),
            med: Some(path.med()),
            targets: if is_vpn { &vpn_targets } else { &[] },
            ..PathAttributes::default()
        };
        writer.announce(family, &next_hop(family, source.next_hop(family)), |out| attributes.write(out));
        prefixes.extend_from_slice(&table.prefixes[table.groups[group].routes()]);
        if table.shape.shuffle {
            random.shuffle(&mut prefixes);
        }
        for prefix in prefixes.drain(..) {
            if is_vpn {
                push_small(&mut writer, |out| {
                    Reach::Prefix(prefix.net()).write(RD, Some(Label::new(path.label())), out)
                });
            } else {
                push_small(&mut writer, |out| prefix.write(out));
            }
        }
    }
    Bytes::copy_from_slice(writer.finish())
}
