//! The parts of a route's way and of a filter change, each by itself: `cargo bench --bench parts`.

mod common;

use std::hint::black_box;

use common::*;
use criterion::{BatchSize, BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use vpnrr::bench::config::{LegacyRtc, LimitAction, Limits};
use vpnrr::bench::*;

const VPNS: u32 = 100;
const ROUTES: Throughput = Throughput::Elements((VPNS * ROUTES_IN_A_VRF) as u64);

fn table(pe: u32, local_pref: u32) -> Vec<u8> {
    (0..VPNS).flat_map(|vpn| vrf(pe, vpn, 0, local_pref)).collect()
}

fn decoding(criterion: &mut Criterion) {
    let context =
        UpdateContext { families: FamilySet::ALL, add_path: FamilySet::EMPTY, four_octet_as: true, external: false };
    let messages = table(0, 100);
    criterion.benchmark_group("decoding").throughput(ROUTES).bench_function("updates", |bencher| {
        bencher.iter(|| {
            let (mut rest, mut update) = (&messages[..], Update::default());
            while let Some(frame) = next_frame(&mut rest, MAX_MESSAGE).unwrap() {
                update.read(frame.body, &context).unwrap();
                black_box(&update);
            }
        });
    });
}

/// Times the shard alone: the scene has parsed its input, and nobody reads its output.
fn time_shard(criterion: &mut Criterion, group: &str, name: &str, scene: impl Fn() -> Scene) {
    criterion.benchmark_group(group).throughput(ROUTES).bench_function(name, |bencher| {
        bencher.iter_batched_ref(&scene, |scene| while scene.rig.shards[0].step() {}, BatchSize::PerIteration);
    });
}

fn insertion(criterion: &mut Criterion) {
    let tables = [table(0, 100), table(1, 200), table(2, 300)];
    for (earlier, name) in ["first path", "second path wins", "third path wins"].into_iter().enumerate() {
        time_shard(criterion, "insertion", name, || {
            let mut scene = Scene::new(3, 1);
            for (pe, table) in (0..).zip(&tables[..=earlier]) {
                scene.settle();
                scene.feed(pe, table);
            }
            scene
        });
    }
    let withdrawals: Vec<_> =
        (0..VPNS).flat_map(|vpn| withdraw_routes(rd(vpn, 0), (0..ROUTES_IN_A_VRF).map(route))).collect();
    time_shard(criterion, "insertion", "withdrawal", || {
        let mut scene = Scene::new(1, 1);
        scene.feed(0, &tables[0]);
        scene.settle();
        scene.feed(0, &withdrawals);
        scene
    });
}

fn audiences(criterion: &mut Criterion) {
    let routes = table(0, 100);
    for (interested, peers) in [(4, 10), (4, 1000), (100, 1000), (999, 1000)] {
        time_shard(criterion, "audience", &format!("{interested} of {peers} peers"), || {
            let mut scene = Scene::new(peers, 1);
            for pe in 1..=interested {
                scene.ask(pe, [Membership::Default]);
            }
            for pe in interested + 1..peers {
                scene.ask(pe, [membership(VPNS + pe)]);
            }
            scene.settle();
            scene.feed(0, &routes);
            scene
        });
    }
}

fn trie(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("trie");
    for size in [1000, 100_000] {
        let mut trie = Trie::default();
        for vpn in 0..size {
            trie.insert(target(vpn), vpn);
        }
        let mut random = fastrand::Rng::with_seed(1);
        group.bench_function(BenchmarkId::new("covering", size), |bencher| {
            bencher.iter(|| trie.covering(target(random.u32(..size))).count());
        });
        group.bench_function(BenchmarkId::new("remove and insert", size), |bencher| {
            bencher.iter(|| {
                let vpn = random.u32(..size);
                trie.remove(target(vpn)).map(|value| trie.insert(target(vpn), value))
            });
        });
    }
}

fn snapshots(criterion: &mut Criterion) {
    let limits = Limits {
        routes: PerFamily::default(),
        action: LimitAction::Refuse,
        routes_per_rd: None,
        paths_per_route: 1,
        memberships: u32::MAX,
        orf_entries: 0,
        memory: u64::MAX,
    };
    let policy = Provisions {
        reloads: 0,
        families: FamilySet::DEFAULT,
        barred: FamilySet::EMPTY,
        legacy: LegacyRtc::Auto,
        bound: None,
        export: None,
        retargeting: None,
    };
    let attributes = MembershipAttributes::new(StoredAttributes::new(&[0, 0]), &MemoryAccount::default());
    let mut group = criterion.benchmark_group("snapshot");
    for size in [100, 100_000] {
        let mut requests = Requests::default();
        for vpn in 0..size {
            requests.memberships.announce(membership(vpn), 0, &attributes, &limits, true).unwrap();
        }
        let old = requests.filter(Family::Vpnv4, &policy);
        group.bench_function(BenchmarkId::new("add a membership, publish and compare", size), |bencher| {
            bencher.iter(|| {
                requests.memberships.announce(membership(size), 0, &attributes, &limits, true).unwrap();
                let difference = old.difference(&requests.filter(Family::Vpnv4, &policy));
                requests.memberships.withdraw(membership(size), 0);
                difference
            });
        });
    }
}

fn packing(criterion: &mut Criterion) {
    let mut attributes = Vec::new();
    PathAttributes { targets: &[target(1)], ..PathAttributes::default() }.write(&mut attributes);
    let (mut group, mut writer) = (criterion.benchmark_group("packing"), UpdateWriter::new(MAX_MESSAGE));
    for size in [1, 10, 1000] {
        group.throughput(Throughput::Elements(1000)).bench_function(
            BenchmarkId::new("routes in a group", size),
            |bencher| {
                bencher.iter(|| {
                    writer.clear();
                    for number in 0..1000 {
                        if number % size == 0 {
                            writer.announce(Family::Vpnv4, &[0; 12], |out| out.extend_from_slice(&attributes));
                        }
                        writer.push(None, |out| route(number).write(rd(0, 0), Some(Label::new(16)), out)).unwrap();
                    }
                    writer.finish().len()
                });
            },
        );
    }
}

/// A join and a leave of 500 routes, against two changes of a prefix ORF, which have every route judged again.
fn walks(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("walk");
    group.sample_size(10);
    for routes in [100_000, 1_000_000, 10_000_000] {
        let mut loaded = None;
        let load = || {
            let mut scene = Scene::new(SITES + 2, 1);
            for vpn in 0..routes / (SITES * ROUTES_IN_A_VRF) {
                for site in 0..SITES {
                    scene.feed(site, &vrf(site, vpn, site, 100));
                }
                scene.settle();
            }
            scene.feed(SITES + 1, &change_orfs(Family::Vpnv4, [OrfChange::Add(permit_nothing(1))]));
            scene.ask(SITES + 1, [Membership::Default]);
            scene.settle();
            scene
        };
        let incremental =
            [announce_memberships(address(SITES).into(), [membership(7)]), withdraw_memberships([membership(7)])];
        let rescan =
            [OrfChange::Add, OrfChange::Remove].map(|change| change_orfs(Family::Vpnv4, [change(permit_nothing(2))]));
        for (name, pe, changes) in [("incremental", SITES, incremental), ("rescan", SITES + 1, rescan)] {
            group.bench_function(BenchmarkId::new(name, routes), |bencher| {
                let scene = loaded.get_or_insert_with(load);
                bencher.iter(|| {
                    changes.each_ref().map(|change| {
                        scene.feed(pe, change);
                        scene.settle()
                    })
                });
            });
        }
    }
}

fn permit_nothing(sequence: u32) -> OrfEntry {
    OrfEntry::Prefix(PrefixOrf {
        sequence,
        permit: true,
        prefix: "192.0.2.0/24".parse().unwrap(),
        min_len: 0,
        max_len: 0,
    })
}

criterion_group!(parts, decoding, insertion, audiences, trie, snapshots, packing, walks);
criterion_main!(parts);
