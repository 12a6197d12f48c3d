//! What the tests do to a successor. It does not ship.

use std::env;
use std::fs::File;
use std::io::Write;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::signal::{Signal, raise};

use crate::state::Record;

/// Appends the record to the file `VPNRR_RECORD`, and stops the process if it is the `VPNRR_STOP_AFTER`th.
pub fn note(record: &Record) {
    static RECORDS: AtomicUsize = AtomicUsize::new(0);
    if let Some(path) = env::var_os("VPNRR_RECORD") {
        let (header, body) = record.encode();
        let mut file = File::options().create(true).append(true).open(path).expect("a file for the records");
        file.write_all(&[&header, &body[..]].concat()).expect("room for the records");
    }
    let records = RECORDS.fetch_add(1, Relaxed) + 1;
    if env::var("VPNRR_STOP_AFTER") == Ok(records.to_string()) {
        raise(Signal::SIGSTOP).expect("a process may stop itself");
    }
}
