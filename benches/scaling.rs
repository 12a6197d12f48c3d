//! How the engine scales with threads, without sockets: `cargo bench --bench scaling`.
//!
//! It loads 1M routes from 100 PEs under RT Constraint in three stages, each on as many threads as there are shards:
//! the I/O threads parse, the shards store and encode, and the I/O threads queue the output. Each thread's CPU time
//! is taken too, so the slowest of each stage tells what a machine with enough cores would need.

mod common;

use std::thread;
use std::time::{Duration, Instant};

use common::*;
use vpnrr::bench::*;

const PES: u32 = 100;
const VPNS: u32 = 2000;
const THREADS: [usize; 4] = [1, 2, 8, 32];
const RUNS: usize = 31;
/// The VRFs in about one read of 64 KiB.
const VRFS_IN_A_READ: usize = 28;
const ROUTES_IN_A_TURN: u32 = 2500;
const GROWN_ROUTES: u32 = 5_000_000;

/// One stage of one run.
struct Stage {
    wall: Duration,
    cpu: Vec<Duration>,
}

impl Stage {
    fn run<T: Send>(workers: &mut [T], work: impl Fn(usize, &mut T) + Sync) -> Self {
        let (started, work) = (Instant::now(), &work);
        let cpu = thread::scope(|scope| {
            let threads = workers.iter_mut().enumerate().map(|(index, worker)| {
                scope.spawn(move || {
                    let before = thread_time();
                    work(index, worker);
                    thread_time() - before
                })
            });
            threads.collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
        });
        Self { wall: started.elapsed(), cpu }
    }

    fn total(&self) -> f64 {
        self.cpu.iter().map(Duration::as_secs_f64).sum()
    }

    fn slowest(&self) -> f64 {
        self.cpu.iter().map(Duration::as_secs_f64).fold(0.0, f64::max)
    }
}

fn thread_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid place for the result.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Counts what is written, which is always whole messages.
#[derive(Default)]
struct Tally {
    updates: usize,
    routes: usize,
}

impl Tally {
    fn count(&mut self, messages: &[u8]) {
        let context = UpdateContext {
            families: FamilySet::VPN,
            add_path: FamilySet::EMPTY,
            four_octet_as: true,
            external: false,
        };
        let mut rest = messages;
        while let Some(frame) = next_frame(&mut rest, MAX_MESSAGE).unwrap() {
            self.updates += 1;
            self.routes += Update::decode(frame.body, &context).unwrap().announced.map_or(0, Iterator::count);
        }
    }
}

/// The VPN and the site of each VRF of a PE.
fn vrfs_of(pe: u32) -> Vec<(u32, u32)> {
    let all = (0..VPNS).flat_map(|vpn| (0..SITES).map(move |site| (vpn, site)));
    all.filter(|(vpn, site)| (vpn + site * (1 + vpn / PES)) % PES == pe).collect()
}

fn prepare(threads: usize) -> Scene {
    let mut scene = Scene::new(PES, threads);
    for pe in 0..PES {
        scene.ask(pe, vrfs_of(pe).into_iter().map(|(vpn, _)| membership(vpn)));
    }
    scene.settle();
    scene
}

/// `reads` are the PEs' input in the order of arrival. Gives the stages, and the routes in each UPDATE.
fn run(threads: usize, reads: &[(u32, Vec<u8>)]) -> ([Stage; 3], f64) {
    let Scene { mut rig, ports } = prepare(threads);
    let parsing = Stage::run(&mut rig.io_threads, |index, io_thread: &mut IoRig| {
        let own =
            reads.iter().map(|(pe, read)| (ports[*pe as usize], read)).filter(|(port, _)| port.io_thread == index);
        for (port, read) in own {
            io_thread.feed(port, read);
        }
    });
    let storing = Stage::run(&mut rig.shards, |_, shard| while shard.step() {});
    let queueing = Stage::run(&mut rig.io_threads, |_, io_thread| while io_thread.step() {});
    let mut tally = Tally::default();
    for port in ports {
        tally.count(&rig.io_threads[port.io_thread].read(port, usize::MAX));
    }
    assert_eq!(tally.routes as u32, VPNS * SITES * ROUTES_IN_A_VRF * (SITES - 1), "every delivery was made");
    ([parsing, storing, queueing], tally.routes as f64 / tally.updates as f64)
}

/// The CPU time of each of a shard's turns while one RD grows. A resize would show as a long one.
fn growth() -> Vec<Duration> {
    let mut scene = Scene::new(2, 1);
    scene.ask(1, [Membership::Default]);
    let turn = |first| {
        let (attributes, routes) = (PathAttributes::default(), (first..first + ROUTES_IN_A_TURN).map(route));
        scene.feed(0, &announce_routes(rd(0, 0), Label::new(16), address(0).into(), &attributes, routes).unwrap());
        let before = thread_time();
        scene.rig.shards[0].step();
        let time = thread_time() - before;
        scene.settle();
        time
    };
    (0..GROWN_ROUTES).step_by(ROUTES_IN_A_TURN as usize).map(turn).collect()
}

fn print_growth() {
    let mut longest = [(); 5].map(|()| {
        let mut turns = growth();
        turns.sort();
        (turns[turns.len() - 1], turns[turns.len() / 2])
    });
    longest.sort();
    let (longest, usual) = longest[2];
    println!(
        "\nA turn of {ROUTES_IN_A_TURN} routes, as one RD grows to {GROWN_ROUTES}: usually {usual:.2?}, at most {longest:.2?}"
    );
}

/// What the machine gives: the speed-up of two engines of one shard each that share nothing, over one.
fn ceiling(reads: &[(u32, Vec<u8>)]) -> f64 {
    let time = |engines: usize| {
        let mut rigs: Vec<_> = (0..engines).map(|_| prepare(1)).collect();
        let load = |_, Scene { rig, ports }: &mut Scene| {
            for (pe, read) in reads.iter() {
                rig.io_threads[0].feed(ports[*pe as usize], read);
            }
            while rig.shards[0].step() {}
            while rig.io_threads[0].step() {}
        };
        Stage::run(&mut rigs, load).wall.as_secs_f64()
    };
    2.0 * time(1) / time(2)
}

fn main() {
    let mut reads = Vec::new();
    for pe in 0..PES {
        for (round, vrfs) in vrfs_of(pe).chunks(VRFS_IN_A_READ).enumerate() {
            reads.push((round, pe, vrfs.iter().flat_map(|(vpn, site)| vrf(pe, *vpn, *site, 100)).collect::<Vec<_>>()));
        }
    }
    reads.sort_by_key(|(round, pe, _)| (*round, *pe));
    let reads: Vec<_> = reads.into_iter().map(|(_, pe, read)| (pe, read)).collect();
    // The thread counts take turns, so that noise falls on all alike.
    let (runs, mut ceilings): (Vec<_>, Vec<_>) =
        (0..RUNS).map(|_| (THREADS.map(|threads| run(threads, &reads)), ceiling(&reads))).unzip();
    ceilings.sort_by(f64::total_cmp);
    let median = |column: usize, figure: &dyn Fn(&[Stage; 3]) -> f64| {
        let mut figures: Vec<_> = runs.iter().map(|run| figure(&run[column].0)).collect();
        figures.sort_by(f64::total_cmp);
        figures[RUNS / 2]
    };
    let wall = |stages: &[Stage]| stages.iter().map(|stage| stage.wall.as_secs_f64()).sum::<f64>();
    let longest_way = |stages: &[Stage; 3]| stages.iter().map(Stage::slowest).sum::<f64>();

    println!(
        "| Threads of each kind | Time | Speed-up | Of shards | Of I/O | CPU time | Busiest shard over mean | Routes in an UPDATE | Time with enough cores | Serial share |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    for (column, threads) in THREADS.into_iter().enumerate() {
        let speed_up = |figure: &dyn Fn(&[Stage; 3]) -> f64| median(0, figure) / median(column, figure);
        // The Karp-Flatt metric: what Amdahl's law needs to explain the speed-up, imbalance and overhead included.
        let share = (1.0 / speed_up(&longest_way) - 1.0 / threads as f64) / (1.0 - 1.0 / threads as f64);
        println!(
            "| {threads} | {:.0} ms | {:.2} | {:.2} | {:.2} | {:.0} ms | {:.2} | {:.1} | {:.1} ms | {} |",
            1e3 * median(column, &|stages| wall(stages)),
            speed_up(&|stages| wall(stages)),
            speed_up(&|stages| wall(&stages[1..2])),
            speed_up(&|stages| wall(stages) - wall(&stages[1..2])),
            1e3 * median(column, &|stages| stages.iter().map(Stage::total).sum()),
            median(column, &|[_, shards, _]| shards.slowest() * threads as f64 / shards.total()),
            runs[0][column].1,
            1e3 * median(column, &longest_way),
            if threads > 1 { format!("{:.1} %", 100.0 * share) } else { String::new() },
        );
    }
    println!("\nTwo separate engines at once reach {:.2} times the speed of one.", ceilings[RUNS / 2]);
    print_growth();
}
