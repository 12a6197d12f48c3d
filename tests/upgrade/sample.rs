//! Each version of the state has a sample, which every later release must take over from. The test plays the old one.
//!
//! `VPNRR_WRITE_SAMPLE=2 cargo test --test upgrade sample` writes that of version 2. No sample is ever written again.

use std::fs::{self, File};
use std::io::{IoSlice, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use ciborium::Value as Cbor;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use serde_json::Value;

use crate::common::*;
use crate::scene::{self, Scene, views};

fn sample(version: &str, extension: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/upgrade/samples/{version}.{extension}"))
}

#[test]
fn version_1_is_taken_over_whole() {
    let mut frames = Vec::new();
    GzDecoder::new(File::open(sample("1", "state.gz")).unwrap()).read_to_end(&mut frames).unwrap();
    let lines = fs::read_to_string(sample("1", "jsonl")).unwrap();
    take_over_from(&frames, &Vec::from_iter(lines.lines().map(|line| serde_json::from_str(line).unwrap())));
}

#[test]
fn what_this_release_writes_would_do_as_a_sample() {
    let Scene { daemon, .. } = &Scene::new();
    let expected = views(&daemon.socket());
    let script = daemon.script("recording", &format!("VPNRR_RECORD=state exec {VPNRR} \"$@\""));
    daemon.run(&["upgrade", "--binary", script.to_str().unwrap()]);
    let frames = fs::read(daemon.path("state")).unwrap();
    take_over_from(&frames, &expected);
    if let Ok(version) = std::env::var("VPNRR_WRITE_SAMPLE") {
        let mut packed =
            GzEncoder::new(File::create_new(sample(&version, "state.gz")).unwrap(), flate2::Compression::best());
        packed.write_all(&without_paths(&frames)).unwrap();
        fs::write(sample(&version, "jsonl"), String::from_iter(expected.iter().map(|line| format!("{line}\n"))))
            .unwrap();
    }
}

/// Overwrites the path of the installed program, which is this machine's.
fn without_paths(mut frames: &[u8]) -> Vec<u8> {
    let mut setup: Cbor = ciborium::from_reader(&take_frame(&mut frames)[5..]).unwrap();
    let fields = setup.as_map_mut().unwrap()[0].1.as_map_mut().unwrap();
    let installed = fields.iter_mut().find(|(key, _)| key.as_text() == Some("installed")).unwrap();
    installed.1 = Cbor::serialized(&std::ffi::OsString::from("/usr/bin/vpnrr")).unwrap();
    let mut body = Vec::new();
    ciborium::into_writer(&setup, &mut body).unwrap();
    [&[0][..], &(body.len() as u32).to_be_bytes(), &body, frames].concat()
}

fn take_frame<'a>(frames: &mut &'a [u8]) -> &'a [u8] {
    take(frames, 5 + take_number(&mut &frames[1..], 4))
}

fn field<'a>(value: &'a Cbor, name: &str) -> Option<&'a Cbor> {
    value.as_map()?.iter().find(|(key, _)| key.as_text() == Some(name)).map(|(_, value)| value)
}

/// The old program's end.
struct Predecessor {
    child: Child,
    channel: UnixStream,
    directory: tempfile::TempDir,
    keeper: Option<UnixStream>,
    /// The PEs' ends, each with the address that the state gives it.
    pes: Vec<(String, TcpStream)>,
}

impl Drop for Predecessor {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Predecessor {
    fn start() -> Self {
        let (directory, (channel, theirs)) = (tempfile::tempdir().unwrap(), UnixStream::pair().unwrap());
        channel.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = Command::new(VPNRR);
        command
            .args(["run", "--config", "vpnrr.toml", "--take-over"])
            .current_dir(&directory)
            .env_remove("NOTIFY_SOCKET");
        let child = command
            .stdin(OwnedFd::from(theirs))
            .stderr(File::create(directory.path().join("log")).unwrap())
            .spawn()
            .unwrap();
        Self { child, channel, directory, keeper: None, pes: Vec::new() }
    }

    #[track_caller]
    fn expect(&mut self, name: &str) {
        let mut header = [0; 5];
        self.channel.read_exact(&mut header).unwrap();
        let answer: Cbor =
            ciborium::from_reader((&self.channel).take(take_number(&mut &header[1..], 4) as u64)).unwrap();
        assert!(answer.as_text() == Some(name) || field(&answer, name).is_some(), "{answer:?}");
    }

    fn send(&mut self, frame: &[u8]) {
        let record = if frame[0] == 0 { ciborium::from_reader(&frame[5..]).unwrap() } else { Cbor::Null };
        let list = |record: &Cbor, name| field(record, name).unwrap().as_array().unwrap().clone();
        let mut sockets = Vec::new();
        if let Some(setup) = field(&record, "setup") {
            self.write_config(field(field(setup, "files").unwrap(), "vpnrr.toml").unwrap().as_text().unwrap());
            sockets.extend(list(setup, "sockets").iter().map(|socket| self.listener(socket)));
        }
        if let Some(neighbor) = field(&record, "neighbor") {
            sockets.extend(list(neighbor, "streams").iter().map(|stream| self.connection(stream)));
        }

        let descriptors: Vec<_> = sockets.iter().map(AsRawFd::as_raw_fd).collect();
        let rights = [ControlMessage::ScmRights(&descriptors)];
        sendmsg::<()>(self.channel.as_raw_fd(), &[IoSlice::new(&frame[..5])], &rights, MsgFlags::empty(), None)
            .unwrap();
        self.channel.write_all(&frame[5..]).unwrap();
    }

    /// The sample's address may be another test's by now.
    fn write_config(&self, text: &str) {
        let port = free_port();
        let listen = format!("listen = '{}:{port}'", own_address(port, 1));
        let lines: Vec<_> = text.lines().map(|line| if line.starts_with("listen") { &listen } else { line }).collect();
        fs::write(self.directory.path().join("vpnrr.toml"), lines.join("\n")).unwrap();
    }

    fn listener(&mut self, saved: &Cbor) -> OwnedFd {
        match saved.as_text() {
            Some("control") => without_blocking(UnixListener::bind(self.directory.path().join("vpnrr.sock")).unwrap()),
            Some("keeper") => {
                let (ours, theirs) = UnixStream::pair().unwrap();
                self.keeper = Some(ours);
                theirs.into()
            }
            _ if field(saved, "bfd").is_some() => without_blocking(UdpSocket::bind("127.0.0.1:0").unwrap()),
            _ => without_blocking(TcpListener::bind("127.0.0.1:0").unwrap()),
        }
    }

    fn connection(&mut self, saved: &Cbor) -> OwnedFd {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let remote = field(saved, "remote").unwrap().as_text().unwrap();
        let pe = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        pe.set_read_timeout(Some(PATIENCE)).unwrap();
        self.pes.push((remote.split(':').next().unwrap().to_owned(), pe));
        without_blocking(listener.accept().unwrap().0)
    }

    fn pe(&self, number: u32) -> &TcpStream {
        &self.pes.iter().find(|(remote, _)| *remote == address(number).to_string()).unwrap().1
    }
}

fn without_blocking(socket: impl Into<OwnedFd>) -> OwnedFd {
    let socket = socket.into();
    socket2::SockRef::from(&socket).set_nonblocking(true).unwrap();
    socket
}

/// Whether `value` says all that `part` says.
fn has(value: &Value, part: &Value) -> bool {
    match part.as_object() {
        Some(members) => members.iter().all(|(key, part)| value.get(key).is_some_and(|value| has(value, part))),
        None => value == part,
    }
}

/// The next UPDATE. A message whose start was written before the hand-over is skipped.
fn next_update(mut pe: &TcpStream) -> Update {
    let mut header = [0; HEADER];
    while header[..16] != [0xff; 16] || header[16] == 0xff {
        header.rotate_left(1);
        pe.read_exact(&mut header[HEADER - 1..]).unwrap();
    }
    let mut body = vec![0; take_number(&mut &header[16..], 2) - HEADER];
    pe.read_exact(&mut body).unwrap();
    assert_eq!(header[18], UPDATE);
    Update::parse(&body, &[])
}

fn take_over_from(mut frames: &[u8], expected: &[Value]) {
    let mut old = Predecessor::start();
    while !frames.is_empty() {
        old.send(take_frame(&mut frames));
    }
    for answer in ["hello", "ready", "ready", "taken-over", "done"] {
        old.expect(answer);
    }
    let seen = views(&old.directory.path().join("vpnrr.sock"));
    assert_eq!(seen.len(), expected.len());
    for line in expected {
        assert!(seen.iter().any(|seen| has(seen, line)), "{line} is not among {seen:#?}");
    }

    let mut owed = vec![scene::gone().key(), scene::bulk().pop().unwrap().key()];
    while !owed.is_empty() {
        let update = next_update(old.pe(2));
        owed.retain(|key| update.announced.iter().chain(&update.withdrawn).all(|route| route.key() != *key));
    }
    old.pe(1).write_all(&pack(&[&scene::half_sent()], true, &VPN_FAMILIES)[40..]).unwrap();
    let first_since = next_update(old.pe(3));
    assert_eq!(Vec::from_iter(first_since.announced.iter().map(Route::key)), [scene::half_sent().key()]);
}
