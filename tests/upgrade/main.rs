//! `vpnrr upgrade`, from the built binary to itself.

#[path = "../common/mod.rs"]
mod common;

mod failures;
mod keys;
mod sample;
mod scene;
mod sessions;
mod supervision;

use common::*;

/// PE 1 and PE 2 with hold times of 3 s. The second holds the routes of the first.
struct Pair {
    a: Peer,
    b: Peer,
}

impl Pair {
    fn connect(daemon: &Daemon) -> Self {
        let [a, b] = [1, 2].map(|number| Pe::new(number).hold_time(3).connect(daemon));
        let routes: Vec<_> = (1..=20).map(|rd| vpn(rd, "10.1.0.0/24").targets(&[rt(1)])).collect();
        a.announce(&routes);
        b.wait_table(&routes);
        b.take_events();
        Self { a, b }
    }

    /// Both sessions still carry routes, and nothing else was sent.
    #[track_caller]
    fn assert_undisturbed(&self) {
        sentinel(&self.a, &self.b, rt(1));
        assert_eq!(self.b.take_changes(), []);
    }
}

fn config() -> Config {
    Config::new().pes(1..=3, "")
}

/// The exit status and the complaint of a command that must fail.
#[track_caller]
fn refusal(daemon: &Daemon, arguments: &[&str]) -> (i32, String) {
    let output = daemon.output(arguments);
    assert!(!output.status.success(), "{arguments:?}");
    (output.status.code().unwrap(), String::from_utf8(output.stderr).unwrap())
}

fn upgrades(daemon: &Daemon) -> u64 {
    daemon.query("/v1/summary")["upgrades"].as_u64().unwrap()
}
