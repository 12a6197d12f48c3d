//! The policies and checks that many tests share.

use serde_json::Value;

pub use crate::commands::{Commands, assert_line, assert_refused};
pub use crate::sessions::*;

/// 65000:666.
pub const TAG: u32 = ASN << 16 | 666;

/// Those at the top of the manual.
pub const GOLD_AND_TAGGED: &str = r#"
[[policy.gold]]
match = { route-target = "65000:1" }
set = { add-color = 100, local-pref = 250 }

[[policy.gold]]
match = { prefix = "10.3.0.0/16 ge 25" }
then = "reject"

[[policy.tagged]]
match = { community = "65000:666" }
then = "reject"
"#;

/// RFC 9012, section 4.3.
pub fn color(number: u32) -> Rt {
    (0x030b << 48 | u64::from(number)).to_be_bytes()
}

/// The policy `name`, from each term's keys with `;` between them.
pub fn policy(name: &str, terms: &[&str]) -> String {
    terms.iter().map(|term| format!("[[policy.{name}]]\n{}\n", term.replace(';', "\n"))).collect()
}

/// A reflector for PEs 1 to 4, in which these terms stand between PE 1 and PE 2: as the first's `import`, or as the
/// second's `export`.
pub fn between(direction: &str, terms: &[&str], base: &Config) -> Config {
    let number = if direction == "import" { 1 } else { 2 };
    base.clone().table(&policy("p", terms)).pe(number, &format!("{direction} = 'p'"))
}

pub fn connect<const N: usize>(daemon: &Daemon, numbers: [u32; N]) -> [Peer; N] {
    let peers = numbers.map(|number| Pe::new(number).connect(daemon));
    settle(&peers.each_ref());
    peers
}

/// Checks that these sessions are up, and were never asked for their routes again.
#[track_caller]
pub fn assert_undisturbed(peers: &[&Peer]) {
    settle(peers);
    for peer in peers {
        let is_request = |message: &&Vec<u8>| message[18] == ROUTE_REFRESH && message[HEADER + 2] == 0;
        assert_eq!(peer.heard(|heard| heard.messages.iter().filter(is_request).count()), 0, "route refreshes");
    }
}

/// For each neighbour of a preview, its address and how many routes it gains, loses and sees changed.
pub fn effects(preview: &Value) -> Vec<(&str, [usize; 3])> {
    let counts = |row: &Value| ["gained", "lost", "changed"].map(|it| row[it]["count"].as_u64().unwrap() as usize);
    let rows = preview["neighbors"].as_array().unwrap();
    rows.iter().map(|row| (row["neighbor"].as_str().unwrap(), counts(row))).collect()
}
