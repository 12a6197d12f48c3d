use std::collections::HashSet;

use ipnet::IpNet;

use super::prefixes::MAX_PREFIXES;
use super::table::{Path, Source};
use super::*;
use crate::lab::load::sessions::Topology;
use crate::lab::load::{Checker, Shape, Workload};
use crate::lab::messages::push_small;
use crate::wire::{MAX_MESSAGE, UpdateWriter, next_frame};

fn table(workload: Workload, routes_per_vrf: usize) -> Arc<InternetTable> {
    Arc::new(InternetTable::new(Shape { routes_per_vrf, ..workload.shape() }).unwrap())
}

fn checker(table: &Arc<InternetTable>) -> BestPaths {
    let mut checker = BestPaths::new(Arc::clone(table), Topology::Single);
    checker.expect_table();
    checker
}

fn bodies(mut bytes: &[u8]) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| next_frame(&mut bytes, MAX_MESSAGE).unwrap()).map(|frame| frame.body.to_vec()).collect()
}

/// One UPDATE for each group.
fn updates(table: &InternetTable, source: Source) -> Vec<Vec<u8>> {
    bodies(&feed::messages(table, source.pe())[0])
}

#[test]
fn the_largest_table_has_distinct_routable_prefixes_in_groups_of_neighbours() {
    let table = table(Workload::Unicast, MAX_PREFIXES);
    assert_eq!(table.prefixes.iter().collect::<HashSet<_>>().len(), 2_400_000);
    let first_16_bits = |route: usize| match table.prefixes[route].net() {
        IpNet::V4(net) => net.addr().to_bits() >> 16,
        IpNet::V6(net) => net.addr().segments()[0].into(),
    };
    assert!((0..MAX_PREFIXES).all(|route| matches!(first_16_bits(route) >> 8, 1..=126 | 128..=223)));
    let is_close = |routes: std::ops::Range<usize>| first_16_bits(routes.start) == first_16_bits(routes.end - 1);
    assert!(table.groups.iter().filter(|group| is_close(group.routes())).count() > table.groups.len() * 9 / 10);
    let of_length = |length| table.prefixes.iter().filter(|prefix| prefix.net().prefix_len() == length).count();
    assert!((1_200_000..1_250_000).contains(&of_length(24)) && (180_000..195_000).contains(&of_length(48)));
}

#[test]
fn the_seed_decides_the_feed() {
    let feed = |seed| {
        let table = InternetTable::new(Shape { seed, routes_per_vrf: 100, ..Workload::Unicast.shape() });
        updates(&table.unwrap(), Source(0))
    };
    assert!(feed(1) == feed(1) && feed(1) != feed(2));
}

#[test]
fn each_source_alone_has_the_shortest_as_path_for_its_share_of_the_groups() {
    let (table, mut wins) = (table(Workload::Internet, 20_000), [0; 8]);
    for (number, group) in table.groups.iter().enumerate() {
        let length = |source| table.as_path(Path { group: number, source }).len();
        assert!((0..8).map(Source).all(|source| source == group.best || length(source) > length(group.best)));
        wins[group.best.pe()] += 1;
    }
    assert!(wins.iter().all(|count| (400..600).contains(count)), "{wins:?}");
}

#[test]
fn a_worse_path_may_pass_but_not_stay() {
    let table = table(Workload::Unicast, 4);
    let (best, mut checker) = (table.groups[0].best, checker(&table));
    let worse = Source((best.0 + 1) % 4);
    let mut deliver = |pe, body: &[u8]| {
        checker.receive(Session(pe), body);
        assert_eq!(checker.take_fault(), None);
        checker.outstanding(None)
    };
    assert_eq!(deliver(7, &updates(&table, worse)[0]), 28);
    assert_eq!(deliver(7, &updates(&table, best)[0]), 24);
    assert_eq!(deliver(7, &updates(&table, worse)[0]), 28);

    // The source of the best path must end up with none.
    let mut writer = UpdateWriter::new(MAX_MESSAGE);
    writer.withdraw(table.shape.family);
    for prefix in table.prefixes.iter().rev() {
        push_small(&mut writer, |out| prefix.write(out));
    }
    assert_eq!(deliver(best.pe(), &updates(&table, worse)[0]), 32);
    assert_eq!(deliver(best.pe(), &bodies(writer.finish())[0]), 28);
    assert_eq!(deliver(best.pe(), &updates(&table, best)[0]), 28);
    assert!(checker.differences().contains("; wrong routes: 4, such as "), "{}", checker.differences());
}

#[test]
fn only_damage_to_what_is_not_checked_passes() {
    // ORIGIN, LOCAL_PREF, the AS_PATH's header, flags, and for VPNv4 the RD of the next hop.
    const UNCHECKED: usize = 4 + 7 + 5 + 5 + 8;
    for (workload, group) in [(Workload::Internet, 0), (Workload::Unicast, 0), (Workload::Unicast, 1)] {
        let table = table(workload, 5);
        let path = Path { group, source: table.groups[group].best };
        let sound = &updates(&table, path.source)[group];
        let passes = |body: &[u8]| {
            let mut checker = checker(&table);
            let before = checker.outstanding(None);
            checker.receive(Session(table.shape.pes - 1), body);
            checker.take_fault().is_none() && before - checker.outstanding(None) == table.groups[group].routes().len()
        };
        let damaged = (0..sound.len()).map(|at| [&sound[..at], &[sound[at] ^ 0x80], &sound[at + 1..]].concat());
        assert!(passes(sound));
        assert!(damaged.filter(|body| passes(body)).count() <= UNCHECKED + 4 * table.as_path(path).len());
    }
}
