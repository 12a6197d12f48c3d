//! A network namespace for one test, in which it may make links and capture packets.

use std::ffi::CString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::process::{self, Command};
use std::{io, panic, thread};

/// Runs `test` on a thread with a new namespace, which its sockets, threads and child processes inherit.
pub fn isolated<T: Send>(test: impl FnOnce() -> T + Send) -> T {
    on_a_thread(|| {
        // SAFETY: `unshare` takes no pointers.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0, "unshare: {}", io::Error::last_os_error());
        ip("link set lo up");
        test()
    })
}

#[track_caller]
pub fn ip(arguments: &str) {
    let output = Command::new("ip").args(arguments.split(' ')).output().expect("iproute2 is installed");
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
}

pub fn index_of(interface: &str) -> u32 {
    let name = CString::new(interface).unwrap();
    // SAFETY: `name` ends with a zero, and is only read.
    let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
    assert_ne!(index, 0, "{interface}");
    index
}

/// A further namespace, for the other end of a link. It ends with this value and the processes started in it.
pub struct Namespace(File);

impl Namespace {
    pub fn new() -> Self {
        Self(isolated(|| File::open("/proc/thread-self/ns/net").unwrap()))
    }

    /// Runs `work` on a thread in it.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_a_thread(|| {
            // SAFETY: `setns` takes no pointers.
            let result = unsafe { libc::setns(self.0.as_raw_fd(), libc::CLONE_NEWNET) };
            assert_eq!(result, 0, "setns: {}", io::Error::last_os_error());
            work()
        })
    }

    /// Joins it to the caller's namespace by a link, whose ends both have this name and one of these addresses.
    pub fn link(&self, name: &str, near: &str, far: &str) {
        let path = format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd());
        ip(&format!("link add name {name} type veth peer name {name} netns {path}"));
        let bring_up = |address| {
            ip(&format!("address add {address} dev {name}"));
            ip(&format!("link set {name} up"));
        };
        bring_up(near);
        self.run(|| bring_up(far));
    }
}

fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|failure| panic::resume_unwind(failure))
}
