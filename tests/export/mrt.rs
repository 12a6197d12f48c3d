//! `vpnrr dump` and `vpnrr load --replay`.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use serde_json::{Value, json};

use crate::assorted;
use crate::common::*;

/// The PE that looks on, at an address that no replay uses.
const WATCHER: u32 = 200;

pub fn load(file: &Path, port: u16) -> Command {
    let mut command = Command::new(VPNRR);
    command.args(["load", "--json", "--reflector", &format!("127.0.0.1:{port}"), "--replay"]).arg(file);
    command
}

/// A reflector that was configured for a file, and the replay that keeps the file's routes in it.
pub struct Replayed {
    replay: Child,
    pub daemon: Daemon,
    pub report: Value,
}

impl Replayed {
    pub fn new(file: &Path) -> Self {
        let port = free_port();
        let config = load(file, port).args(["--print-config", "vpnrr"]).output().unwrap().stdout;
        let watcher = format!("[[neighbor]]\naddress = '{}'\npassive = true\nadd-path = 'all'", address(WATCHER));
        let daemon = Daemon::start(&(String::from_utf8(config).unwrap() + &watcher), port);
        let mut replay = load(file, port).arg("--keep").stdout(Stdio::piped()).spawn().unwrap();
        let reports = serde_json::Deserializer::from_reader(replay.stdout.as_mut().unwrap());
        let report = reports.into_iter().next().expect("a report").unwrap();
        Self { replay, daemon, report }
    }
}

impl Drop for Replayed {
    fn drop(&mut self) {
        let _ = self.replay.kill();
        let _ = self.replay.wait();
    }
}

/// Every path once there are so many, in an order that does not depend on their ids, and the best ones.
fn all_paths(daemon: &Daemon, count: usize) -> Vec<Route> {
    let watcher = Pe::new(WATCHER).add_path().offer(8, &[0, 1, 128, 255]).connect(daemon);
    watcher.wait("every path", |heard| heard.routes().count() == count);
    let mut paths: Vec<_> = watcher.routes().into_iter().map(|route| route.path_id(0)).collect();
    paths.sort_by_key(|route| {
        (route.key(), route.get(attribute::ORIGINATOR_ID).map(<[u8]>::to_vec), route.nlri.clone())
    });
    paths
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn dump_of(routes: &[Route]) -> Vec<u8> {
    let daemon = Config::new().pe(1, "").start();
    let pe = Pe::new(1).connect(&daemon);
    pe.announce(routes);
    wait_until("the routes are in", || daemon.json(&["dump", "table.mrt"])["paths"] == routes.len());
    fs::read(daemon.path("table.mrt")).unwrap()
}

#[track_caller]
pub fn assert_fails(output: &Output, code: i32, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && message.contains(words), "{}: {message}", output.status);
}

#[test]
fn a_dump_and_its_replay_give_the_same_table() {
    let daemon = Config::new().pes([1, 2, 3, WATCHER], "add-path = 'all'").start();
    let with_stacks = Pe::new(3).add_path().offer(8, &[0, 1, 128, 255]);
    let pes = [Pe::new(1), Pe::new(2), with_stacks].map(|pe| pe.connect(&daemon));
    let bulk: Vec<_> = (10..20).flat_map(|rd| hosts(&vpn(rd, "10.0.0.0/32").med(rd), 0..500)).collect();
    pes[0].announce(assorted(1).iter().chain(&bulk));
    pes[1].announce(assorted(2).iter().chain(&bulk[..10]));
    pes[2].announce(
        &[0, 1, 9].map(|id| bulk[0].clone().path_id(id).label(20 + id).under(&[200, 300][..id.min(2) as usize])),
    );
    let count = 2 * assorted(1).len() + bulk.len() + 10 + 3;
    let original = all_paths(&daemon, count);

    let answer = daemon.json(&["dump", "table.mrt"]);
    let file = daemon.path("table.mrt");
    let octets = fs::metadata(&file).unwrap().len();
    assert_eq!(answer, json!({ "file": "table.mrt", "paths": count, "bytes": octets }));
    let replayed = Replayed::new(&file);
    for (key, value) in [("peers", 3), ("announced", count), ("malformed", 0), ("not-offered", 0)] {
        assert_eq!(replayed.report[key], value, "{key}");
    }
    for (replayed, original) in all_paths(&replayed.daemon, count).iter().zip(&original) {
        assert_eq!(replayed, original);
    }
}

#[test]
fn compressed_files_replay_also_when_several_are_joined() {
    let (directory, dumps) = (tempfile::tempdir().unwrap(), [1, 2].map(|number| dump_of(&assorted(number))));
    for compress in [gzip, bzip2] {
        let file = directory.path().join("table");
        fs::write(&file, [compress(&dumps[0]), compress(&dumps[1])].concat()).unwrap();
        let replayed = Replayed::new(&file);
        assert_eq!(replayed.report["announced"], 10);
        Pe::new(WATCHER).connect(&replayed.daemon).wait_table(assorted(1).iter().chain(&assorted(2)));
    }
}

#[test]
fn an_update_file_replays_withdrawals_narrow_paths_and_lost_sessions() {
    let record = |subtype: u8, peer: u8, rest: &[u8]| {
        let body = [hex("fde8 fde8 0000 0001 c00002"), vec![peer], hex("c0000264"), rest.to_vec()].concat();
        [hex("00000000 0010 00"), vec![subtype], words(&[body.len() as u32]), body].concat()
    };
    let [withdrawn, lost, kept] = [1, 2, 3].map(|rd| vpn(rd, "10.1.0.0/24"));
    let narrow = vpn(4, "10.1.0.0/24").with(WELL_KNOWN, attribute::AS_PATH, &hex("02 01 fc00"));
    let says = |peer, route, announce| record(1, peer, &pack(&[route], announce, &[]));
    let session_end = record(0, 2, &hex("0006 0001"));
    let records = [
        session_end.clone(),
        says(1, &withdrawn, true),
        says(2, &lost, true),
        says(1, &narrow, true),
        says(1, &withdrawn, false),
        record(1, 1, &message(UPDATE, &hex("0000 0009"))),
        record(1, 1, &message(KEEPALIVE, &[])),
        session_end,
        says(2, &kept, true),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, records.concat()).unwrap();
    let replayed = Replayed::new(file.path());
    let expected = [("peers", 2), ("announced", 4), ("withdrawn", 2), ("malformed", 1), ("other-records", 1)];
    for (key, value) in expected.into_iter().chain([("reflected", 2)]) {
        assert_eq!(replayed.report[key], value, "{key}");
    }
    let watcher = Pe::new(WATCHER).connect(&replayed.daemon);
    watcher.wait_table([&narrow, &kept]);
    assert_eq!(watcher.wait_route(&narrow).get(attribute::AS_PATH), Some(&as_sequence(&[64512])[..]));
}

#[test]
fn what_the_reflector_does_not_offer_is_counted_and_the_rest_replays() {
    let daemon = Config::new().pes(1..=2, "families = ['vpnv4']").start();
    fs::write(daemon.path("table.mrt"), dump_of(&assorted(1))).unwrap();
    let output = load(&daemon.path("table.mrt"), daemon.port).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!([&report["announced"], &report["not-offered"], &report["reflected"]], [3, 2, 3]);
}

#[test]
#[ignore = "needs ../shared/captures"]
fn the_update_files_of_openbgpd_and_quagga_replay() {
    let captures = shared_path("captures/mrtparse");
    for (name, announced, vpn, unicast) in [("openbgpd_bgp.mrt", 99, 2, 21), ("quagga_bgp.mrt", 34, 8, 6)] {
        let replayed = Replayed::new(&captures.join(name));
        assert_eq!([&replayed.report["announced"], &replayed.report["malformed"]], [announced, 0], "{name}");
        assert_eq!(all_paths(&replayed.daemon, vpn).len() + unicast, replayed.report["reflected"], "{name}");
    }
}

fn sample(name: &str) -> Replayed {
    Replayed::new(&shared_path("samples/daemons").join(name))
}

/// The reason and count of each entry in one of the report's lists.
fn reasons(list: &Value) -> Vec<(&str, u64)> {
    list.as_array().unwrap().iter().map(|it| (it["reason"].as_str().unwrap(), it["count"].as_u64().unwrap())).collect()
}

#[test]
#[ignore = "needs ../shared/samples"]
fn a_table_of_gobgp_replays_with_its_own_route() {
    let replayed = sample("gobgp-table-own.mrt");
    assert_eq!(reasons(&replayed.report["quirks"]), [("unlisted-peer", 1)]);
    assert_eq!(replayed.report["left-out"], json!([]));
    let paths = all_paths(&replayed.daemon, 5);
    let own = paths.iter().find(|path| path.key() == vpn(9, "203.0.113.0/24").key()).unwrap();
    assert_eq!((own.get_label(), own.get(attribute::AS_PATH)), (9, Some(&[][..])));
}

#[test]
#[ignore = "needs ../shared/samples"]
fn an_add_path_log_of_frr_replays() {
    let replayed = sample("frr-add-path.mrt");
    assert_eq!(reasons(&replayed.report["quirks"]), [("unstated-path-ids", 4)]);
    assert_eq!(replayed.report["left-out"], json!([]));
    let keys: Vec<_> = all_paths(&replayed.daemon, 4).iter().map(Route::key).collect();
    let mac = mac_route(1, [0, 0, 0x5e, 0, 0x53, 1], &[]);
    for route in [vpn(1, "192.0.2.0/24"), vpn(2, "198.51.100.0/24"), vpn(1, "2001:db8:1::/48"), mac] {
        assert!(keys.contains(&route.key()), "{route:?}");
    }
}

#[test]
fn quirks_and_damage_are_reported_and_the_rest_replays() {
    let record = |kind: &str, body: &[u8]| [&hex(&format!("6b295198 {kind} {:08x}", body.len())), body].concat();
    let says = |route: &Route| {
        let message = pack(&[route], true, &[route.family]);
        record("0010 0004", &[hex("0000fde8 0000fde8 0000 0001 c0000201 c0000264"), message].concat())
    };
    let [first, lost, second] = [1, 2, 3].map(|id| vpn(1, "10.1.0.0/24").path_id(id).label(20 + id));
    // The listed peer has the first identifier that a replay gives out.
    let index = record("000d 0001", &hex("00000000 0000 0001 02 c6120101 c0000201 0000fde8"));
    let own = "00000000 000180 70 000091 0000fde800000009 cb0071 0001 0001 00000000 0014
               400101 02 800e0d 0c 0000000000000000 c0000209";
    let (own, cut) = (record("000d 0006", &hex(own)), says(&lost)[..70].to_vec());
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, [index, own, says(&first), cut.clone(), says(&second), cut].concat()).unwrap();

    let replayed = Replayed::new(file.path());
    let message = "the file is cut short in record 4";
    let left_out = json!([{ "reason": "cut-short", "count": 2, "first-record": 4, "message": message }]);
    assert_eq!([&replayed.report["left-out"], &replayed.report["damaged-octets"]], [&left_out, &json!(140)]);
    assert_eq!(reasons(&replayed.report["quirks"]), [("unlisted-peer", 1), ("unstated-path-ids", 2)]);
    let paths = all_paths(&replayed.daemon, 3);
    assert_eq!(paths.iter().map(Route::get_label).collect::<Vec<_>>(), [21, 23, 9]);
    assert_ne!(paths[0].get(attribute::ORIGINATOR_ID), paths[2].get(attribute::ORIGINATOR_ID));

    let daemon = Config::new().pes(1..=3, "").start();
    let mut load = Command::new(VPNRR);
    load.args(["load", "--reflector", &format!("127.0.0.1:{}", daemon.port), "--replay"]).arg(file.path());
    let output = load.output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{text}");
    for line in [
        "Octets of damaged records, skipped: 140",
        "Left out: the file is cut short in record 4 (and 1 more like it)",
        "Replayed all the same: record 2 has a path from a peer that the PEER_INDEX_TABLE lacks",
    ] {
        assert!(text.lines().any(|it| it == line), "{text}");
    }
}

#[test]
fn a_bad_file_is_refused_before_any_session_is_tried() {
    let good = dump_of(&assorted(1));
    let index = 12 + take_number(&mut &good[8..], 4);
    let mut damaged = gzip(&good);
    let checksum = damaged.len() - 8;
    damaged[checksum] ^= 1;
    let (directory, port) = (tempfile::tempdir().unwrap(), free_port());
    let file = directory.path().join("bad");
    for (bytes, words) in [
        (Vec::new(), "not an MRT file"),
        (b"router bgp 65000\n".to_vec(), "not an MRT file"),
        (good[..index].to_vec(), "no route of a family that vpnrr knows"),
        (good[..index + 5].to_vec(), "cut short in record 2"),
        (good[..index + 30].to_vec(), "cut short in record 2"),
        (gzip(&good)[..20].to_vec(), "cut short"),
        (bzip2(&good)[..100].to_vec(), "cut short"),
        (damaged, "cannot be read"),
        (good[index..].to_vec(), "record 1 names peer 0"),
        ([&good[..index], &hex("00000000 000d 0006 00000001 00")].concat(), "record 2 is malformed"),
        (hex("00000000 000d 0006 ffffffff"), "record 1 claims more than"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert_fails(&load(&file, port).output().unwrap(), 2, words);
    }
    assert_fails(&load(directory.path(), port).output().unwrap(), 2, "not a regular file");
    fs::write(&file, good).unwrap();
    assert_fails(&load(&file, port).args(["--timeout", "100ms"]).output().unwrap(), 3, "no reflector answers");
}

#[test]
fn a_dump_that_fails_leaves_the_old_file_and_no_other() {
    let directory = tempfile::tempdir().unwrap();
    let (file, socket) = (directory.path().join("table.mrt"), directory.path().join("socket"));
    fs::write(&file, "old").unwrap();
    let dump = || Command::new(VPNRR).arg("dump").arg(&file).arg("--socket").arg(&socket).output().unwrap();
    assert_fails(&dump(), 3, "no daemon answers");

    // A daemon that dies after one whole record.
    let listener = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    let daemon = std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        std::io::BufRead::lines(std::io::BufReader::new(&stream)).find(|line| line.as_ref().unwrap().is_empty());
        let (head, record) =
            (b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n14\r\n", hex("00000000 000d 0001 00000008"));
        stream.write_all(&[&head[..], &record, &[0; 8], b"\r\n"].concat()).unwrap();
    });
    assert_fails(&dump(), 1, "broke off");
    daemon.join().unwrap();
    assert_eq!(fs::read_to_string(&file).unwrap(), "old");
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 2);
}

#[test]
fn an_interrupted_dump_leaves_no_file() {
    let directory = tempfile::tempdir().unwrap();
    let (file, socket) = (directory.path().join("table.mrt"), directory.path().join("socket"));
    let _silent_daemon = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    let mut dump = Command::new(VPNRR).arg("dump").arg(&file).arg("--socket").arg(&socket).spawn().unwrap();
    let files = || fs::read_dir(&directory).unwrap().count();
    wait_until("the dump has its draft", || files() == 2);
    // SAFETY: `kill` takes no pointers.
    assert_eq!(unsafe { libc::kill(dump.id() as i32, libc::SIGTERM) }, 0);
    assert_eq!(std::os::unix::process::ExitStatusExt::signal(&dump.wait().unwrap()), Some(libc::SIGTERM));
    assert_eq!(files(), 1);
}

#[test]
fn a_dump_goes_to_standard_output_or_to_a_regular_file_only() {
    let daemon = Config::new().pe(1, "").start();
    let output = daemon.output(&["dump", "-"]);
    assert_eq!(output.stdout[4..8], hex("000d 0001"));
    assert_eq!(daemon.run(&["dump", "empty.mrt"]), format!("Wrote 0 paths to empty.mrt, {} B\n", output.stdout.len()));
    assert_fails(&daemon.output(&["dump", "missing/table.mrt"]), 1, "cannot write missing/table.mrt");
    assert_fails(&daemon.output(&["dump", "vpnrr.sock"]), 2, "not a regular file");
}
