//! Short ways to run commands and to write ORF entries.

use std::process::Output;

use serde_json::Value;

pub use crate::common::*;

pub const PREFIX_ORF: u8 = 64;
pub const COVERING_ORF: u8 = 65;
pub const RD_ORF: u8 = 66;
pub const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];

fn split(command: &str) -> Vec<&str> {
    command.split_whitespace().collect()
}

/// Commands written as one line.
pub trait Commands {
    fn text(&self, command: &str) -> String;
    fn value(&self, command: &str) -> Value;
    fn rows(&self, command: &str) -> Vec<Value>;
    /// The JSON of a command that exits with 1 exactly if `findings` is not empty.
    fn verdict(&self, command: &str, findings: &str) -> Value;
    fn refuses(&self, command: &str, status: i32, words: &str);
    fn wait_value(&self, command: &str, pointer: &str, expected: impl Into<Value>);

    #[track_caller]
    fn wait_paths(&self, paths: u64) {
        self.wait_value("show routes --count", "/paths", paths);
    }
}

impl Commands for Daemon {
    #[track_caller]
    fn text(&self, command: &str) -> String {
        self.run(&split(command))
    }

    #[track_caller]
    fn value(&self, command: &str) -> Value {
        self.json(&split(command))
    }

    #[track_caller]
    fn rows(&self, command: &str) -> Vec<Value> {
        serde_json::from_value(self.value(command)).unwrap()
    }

    #[track_caller]
    fn verdict(&self, command: &str, findings: &str) -> Value {
        verdict(&self.output(&split(&format!("{command} --json"))), findings)
    }

    #[track_caller]
    fn refuses(&self, command: &str, status: i32, words: &str) {
        assert_refused(&self.output(&split(command)), status, words);
    }

    #[track_caller]
    fn wait_value(&self, command: &str, pointer: &str, expected: impl Into<Value>) {
        let expected = expected.into();
        wait_for(|| {
            let value = self.value(command);
            (value.pointer(pointer) == Some(&expected)).then_some(()).ok_or(format!("{pointer} = {expected}: {value}"))
        });
    }
}

#[track_caller]
pub fn verdict(output: &Output, findings: &str) -> Value {
    let value: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    assert_eq!(output.status.code(), Some(if value[findings] == serde_json::json!([]) { 0 } else { 1 }), "{value}");
    value
}

/// The route as PE `number` would send it.
pub fn from_pe(route: Route, number: u32) -> Route {
    let rd = &route.next_hop[..route.next_hop.len() - 4];
    let next_hop = [rd, &[192, 0, 2, number as u8]].concat();
    route.next_hop(&next_hop)
}

#[track_caller]
pub fn assert_refused(output: &Output, status: i32, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(status) && message.contains(words), "{}: {message}", output.status);
}

/// Checks that some line of `text` has these words, however they are spaced.
#[track_caller]
pub fn assert_line(text: &str, words: &str) {
    let has = |line: &str| format!(" {} ", split(line).join(" ")).contains(&format!(" {words} "));
    assert!(text.lines().any(has), "no line has `{words}`:\n{text}");
}

/// RFC 5292, section 3.
pub fn prefix_entry(permits: bool, sequence: u32, prefix: &str, max_length: u8) -> Vec<u8> {
    let (address, length) = prefix.split_once('/').unwrap();
    let (common, length): (_, u8) = (if permits { 0 } else { 0x20 }, length.parse().unwrap());
    let address = &octets(address)[..length.div_ceil(8).into()];
    [&[common][..], &sequence.to_be_bytes(), &[0, max_length, length], address].concat()
}

/// RFC 7543, section 2.
pub fn covering_entry(sequence: u32, vpn: Rt, import: Rt, host: &str) -> Vec<u8> {
    let host = octets(host);
    [&[0][..], &sequence.to_be_bytes(), &[1, 8 * host.len() as u8], &vpn, &import, &[0], &host].concat()
}

pub fn rd_entry(sequence: u32, rd_number: u32) -> Vec<u8> {
    [&[0x20][..], &sequence.to_be_bytes(), &rd(rd_number)].concat()
}

/// A legacy PE's route that asks for these VPNv4 RTs as they are.
pub fn route_filter(targets: &[Rt]) -> Route {
    vpn(999, "198.51.100.3/32").targets(targets).communities(&[0xffff_0003])
}
