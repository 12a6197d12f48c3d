//! What the tests of the built binary share: a [`Daemon`] in a directory of its own, and scripted BGP [`Peer`]s.
//!
//! The peers build and parse messages with the small codec here, written from the RFCs, so that a fault in vpnrr's
//! codec cannot hide itself. Every wait is for a condition. That nothing was sent is shown with [`settle`] or
//! [`sentinel`], which make the reflector send something that must come later.
//!
//! ```ignore
//! let daemon = Config::new().pes(1..=2, "").start();
//! let a = Pe::new(1).connect(&daemon);
//! let b = Pe::new(2).rtc().connect(&daemon).wanting(&[rt(1)]);
//! let (wanted, other) = (vpn(1, "10.1.0.0/24").targets(&[rt(1)]), vpn(1, "10.2.0.0/24").targets(&[rt(2)]));
//! a.announce([&wanted, &other]);
//! settle(&[&a, &b]);
//! b.wait_table([&wanted]);
//! ```

// Each test binary uses its own part of this module.
#![allow(dead_code, unused_imports)]

mod bulk;
mod captures;
mod cpu;
mod crowd;
mod daemon;
pub mod families;
mod heard;
mod message;
pub mod namespace;
mod pe;
mod peer;
mod route;
mod tally;
mod update;
mod upgrade;

use std::net::{IpAddr, TcpListener};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::thread;
use std::time::{Duration, Instant};

pub use bulk::*;
pub use captures::*;
pub use crowd::*;
pub use daemon::*;
pub use heard::*;
pub use message::*;
pub use pe::*;
pub use peer::*;
pub use route::*;
pub use tally::*;
pub use update::*;
pub use upgrade::*;

/// How long any wait lasts before its test fails. It is generous, for loaded machines.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value. Its error says what it saw instead, and the last one is the failure's message.
#[track_caller]
pub fn wait_for<T>(mut probe: impl FnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        match probe() {
            Ok(value) => return value,
            Err(seen) => assert!(start.elapsed() < PATIENCE, "timed out: {seen}"),
        }
        thread::sleep((start.elapsed() / 8).clamp(Duration::from_millis(5), Duration::from_millis(250)));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(|| if holds() { Ok(()) } else { Err(format!("waiting until {what}")) });
}

/// A port that no other test, in this process or another, is given while this process lives.
///
/// It lies below the kernel's ephemeral ports, so it stays free while a daemon restarts.
pub fn free_port() -> u16 {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let claim = |port: &u16| {
        let name = SocketAddr::from_abstract_name(format!("vpnrr-test-port-{port}")).unwrap();
        UnixDatagram::bind_addr(&name).map(std::mem::forget).is_ok() && TcpListener::bind(("127.0.0.1", *port)).is_ok()
    };
    (0..10_000).map(|_| fastrand::u16(12_000..32_000)).find(claim).expect("a free port")
}

/// An address of a loopback /24 that belongs to the holder of a [`free_port`], for protocols whose ports are fixed.
pub fn own_address(port: u16, host: u8) -> IpAddr {
    let [high, low] = port.to_be_bytes();
    IpAddr::from([127, high, low, host])
}

/// Bytes from hexadecimal digits; white space is ignored.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<_> = text.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(16).unwrap() as u8).collect();
    assert!(digits.len().is_multiple_of(2), "an odd number of digits: {text}");
    digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect()
}

pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
