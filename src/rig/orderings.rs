//! Orders of events that only the stepped engine can bring about at will.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{Port, Rig, Tuning};
use crate::config::Config;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::{
    Capabilities, Family, FamilySet, GracefulRestart, MAX_EXTENDED_MESSAGE, MessageType, OrfType, RouteRefresh,
    UpdateWriter, end_of_rib, next_frame,
};

/// Two PEs on one I/O thread, each with `keys`.
fn config(shards: usize, keys: &str) -> Config {
    let neighbors = [1, 2].map(|pe| format!("[[neighbor]]\naddress = '127.0.1.{pe}'\npassive = true\n{keys}\n"));
    let reflector = format!("asn = 65000\nrouter-id = '198.18.0.1'\nshards = {shards}\nio-threads = 1\n");
    (reflector + &neighbors.concat()).parse().unwrap()
}

/// A quiet engine whose shards apply one input in a turn.
fn scene(config: Config) -> (Rig, [Port; 2]) {
    let mut rig = Rig::new(config, Tuning { slice: Duration::ZERO, ..Tuning::DEFAULT }).unwrap();
    let mut capabilities = Capabilities {
        families: [Family::Vpnv4].into_iter().collect(),
        four_octet_as: true,
        route_refresh: true,
        enhanced_refresh: true,
        ..Capabilities::default()
    };
    capabilities.orf_receive[Family::Vpnv4].insert(OrfType::Rd);
    let ports = [1, 2].map(|pe| rig.connect(Ipv4Addr::new(127, 0, 1, pe), capabilities.clone()));
    for port in ports {
        read_all(&mut rig, port);
    }
    (rig, ports)
}

/// Lets the engine go quiet, and gives what a PE has been sent meanwhile.
fn read_all(rig: &mut Rig, port: Port) -> Vec<u8> {
    let mut output = Vec::new();
    loop {
        let (had_work, read) = (rig.step(), rig.io_threads[0].read(port, usize::MAX));
        if !had_work && read.is_empty() {
            return output;
        }
        output.extend(read);
    }
}

/// Lets the engine go quiet, and gives the ROUTE-REFRESH messages that a PE has been sent meanwhile.
fn refreshes(rig: &mut Rig, port: Port) -> Vec<Vec<u8>> {
    let output = read_all(rig, port);
    let mut rest = &output[..];
    let frames = std::iter::from_fn(|| next_frame(&mut rest, MAX_EXTENDED_MESSAGE).unwrap());
    frames.filter(|frame| frame.kind == MessageType::RouteRefresh).map(|frame| frame.encode()).collect()
}

/// Announces VPNv4 hosts, each with its RD, and with an attribute of `padding` octets.
fn update(routes: impl IntoIterator<Item = (u64, u32)>, padding: usize) -> Vec<u8> {
    let mut writer = UpdateWriter::new(MAX_EXTENDED_MESSAGE);
    writer.announce(Family::Vpnv4, &[0, 0, 0, 0, 0, 0, 0, 0, 192, 0, 2, 1], |out| {
        Attribute::new(TRANSITIVE, code::ORIGIN, &[0]).write(out);
        Attribute::new(TRANSITIVE, code::AS_PATH, &[]).write(out);
        Attribute::new(OPTIONAL | TRANSITIVE, 240, &vec![0; padding]).write(out);
    });
    for (rd, host) in routes {
        let nlri = [&[120, 0, 1, 1][..], &rd.to_be_bytes(), &host.to_be_bytes()].concat();
        assert!(writer.push(None, |out| out.extend(&nlri)).is_ok());
    }
    writer.finish().to_vec()
}

#[test]
fn one_read_of_refresh_markers_holds_back_its_sender_alone() {
    let (mut rig, [a, b]) = scene(config(4, ""));
    rig.io_threads[0].feed(a, &RouteRefresh::Begin(Family::Vpnv4).encode().repeat(2800));
    assert_eq!([a, b].map(|port| rig.io_threads[0].may_read(port)), [false, true]);
    refreshes(&mut rig, a);
    assert!(rig.io_threads[0].may_read(a));
}

#[test]
fn many_routes_with_huge_attributes_are_applied_in_slices() {
    for rds in [1, 500] {
        let (mut rig, [a, _]) = scene(config(1, ""));
        let paths = |rig: &Rig| rig.shards[0].shard.stats().map(|(_, stats)| stats.paths).sum::<usize>();
        rig.io_threads[0].feed(a, &update((0..500).map(|host| (u64::from(host) % rds, host)), 30_000));
        rig.shards[0].step();
        assert!((1..50).contains(&paths(&rig)), "{} paths in one turn", paths(&rig));
        refreshes(&mut rig, a);
        assert_eq!(paths(&rig), 500);
    }
}

#[test]
fn a_small_change_goes_ahead_of_a_table_and_does_not_stop_it() {
    let (mut rig, [a, b]) = scene(config(1, ""));
    let paths = |rig: &Rig| rig.shards[0].shard.stats().map(|(_, stats)| stats.paths).sum::<usize>();
    for part in 0..3 {
        rig.io_threads[0].feed(a, &update((0..100).map(|host| (1, 100 * part + host)), 0));
    }
    for turn in 1..=3 {
        rig.io_threads[0].feed(b, &update([(2, turn)], 0));
        rig.shards[0].step();
        assert_eq!(paths(&rig), 101 * turn as usize);
        rig.io_threads[0].step();
    }
}

#[test]
fn routes_that_an_old_limit_refuses_after_a_reload_are_asked_for_and_not_cut_off() {
    let (mut rig, [a, _]) = scene(config(1, "max-routes-per-rd = 1"));
    rig.io_threads[0].feed(a, &update((0..6).map(|host| (u64::from(host) % 2, host)), 0));
    rig.reload(config(1, "max-routes-per-rd = 10"));
    assert_eq!(refreshes(&mut rig, a), [RouteRefresh::Request(Family::Vpnv4).encode()]);
}

#[test]
fn an_end_of_rib_from_a_reflector_that_was_not_yet_asked_does_not_end_our_start() {
    let (mut rig, families) =
        (Rig::new(config(1, "rtc-request = 'needed'"), Tuning::DEFAULT).unwrap(), FamilySet::DEFAULT);
    let ends = families.iter().flat_map(end_of_rib).collect::<Vec<_>>();
    let plain = Capabilities { families, four_octet_as: true, ..Capabilities::default() };
    let reflector = rig.connect(Ipv4Addr::new(127, 0, 1, 1), plain.clone());
    rig.io_threads[0].feed(reflector, &ends);
    let graceful_restart = Some(GracefulRestart { families, forwarding: families, ..GracefulRestart::default() });
    let pe = rig.connect(Ipv4Addr::new(127, 0, 1, 2), Capabilities { graceful_restart, ..plain });
    rig.io_threads[0].feed(pe, &ends);
    let is_told = |rig: &mut Rig| {
        let (output, end) = (read_all(rig, pe), end_of_rib(Family::Vpnv4));
        output.windows(end.len()).any(|message| message == end)
    };
    assert!(!is_told(&mut rig));
    rig.pass_time(Duration::from_secs(121));
    assert!(is_told(&mut rig));
}
