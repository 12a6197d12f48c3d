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

fn load(file: &Path, port: u16) -> Command {
    let mut command = Command::new(VPNRR);
    command.args(["load", "--json", "--reflector", &format!("127.0.0.1:{port}"), "--replay"]).arg(file);
    command
}

/// A reflector that was configured for a file, and the replay that keeps the file's routes in it.
struct Replayed {
    replay: Child,
    daemon: Daemon,
    report: Value,
}

impl Replayed {
    fn new(file: &Path) -> Self {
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
    let watcher = Pe::new(WATCHER).add_path().connect(daemon);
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
fn assert_fails(output: &Output, code: i32, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(code) && message.contains(words), "{}: {message}", output.status);
}

#[test]
fn a_dump_and_its_replay_give_the_same_table() {
    let daemon = Config::new().pes([1, 2, 3, WATCHER], "add-path = 'all'").start();
    let pes = [Pe::new(1), Pe::new(2), Pe::new(3).add_path()].map(|pe| pe.connect(&daemon));
    let bulk: Vec<_> = (10..20).flat_map(|rd| hosts(&vpn(rd, "10.0.0.0/32").med(rd), 0..500)).collect();
    pes[0].announce(assorted(1).iter().chain(&bulk));
    pes[1].announce(assorted(2).iter().chain(&bulk[..10]));
    pes[2].announce(&[0, 1, 9].map(|id| bulk[0].clone().path_id(id).label(20 + id)));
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
    assert!(all_paths(&replayed.daemon, count) == original);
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
fn the_update_files_of_openbgpd_and_quagga_replay() {
    if captures().is_none() {
        return;
    }
    let captures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/captures/mrtparse");
    for (name, announced, held) in [("openbgpd_bgp.mrt", 6, 2), ("quagga_bgp.mrt", 16, 8)] {
        let replayed = Replayed::new(&captures.join(name));
        assert_eq!([&replayed.report["announced"], &replayed.report["malformed"]], [announced, 0], "{name}");
        assert_eq!(all_paths(&replayed.daemon, held).len(), replayed.report["reflected"], "{name}");
    }
}

#[test]
fn a_bad_file_is_refused_before_any_session_is_tried() {
    let good = dump_of(&assorted(1));
    let index = 12 + take_number(&mut &good[8..], 4);
    let mut damaged = gzip(&good);
    let checksum = damaged.len() - 8;
    damaged[checksum] ^= 1;
    let shorten = |bytes: Vec<u8>| bytes[..bytes.len() - 3].to_vec();
    let (directory, port) = (tempfile::tempdir().unwrap(), free_port());
    let file = directory.path().join("bad");
    for (bytes, words) in [
        (Vec::new(), "not an MRT file"),
        (b"router bgp 65000\n".to_vec(), "not an MRT file"),
        (good[..index].to_vec(), "no VPNv4, VPNv6 or EVPN route"),
        (good[..index + 5].to_vec(), "cut short in record 2"),
        (shorten(good.clone()), "cut short in record 6"),
        (shorten(gzip(&good)), "cut short"),
        (shorten(bzip2(&good)), "cut short"),
        (damaged, "cannot be read"),
        (good[index..].to_vec(), "record 1 names peer 0"),
        ([&good[..], &hex("00000000 000d 0006 00000001 00")].concat(), "record 7 is malformed"),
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
