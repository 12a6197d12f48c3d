//! `vpnrr watch` and `history` against what a PE really receives, for random scenes.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Lines};
use std::net::Ipv4Addr;
use std::os::unix::net::UnixStream;
use std::process::{Child, ChildStdout, Stdio};

use fastrand::Rng;
use serde_json::Value;

use crate::history::settled_pe;
use crate::scene::*;

struct Watch {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
}

impl Watch {
    /// Returns once it is watching.
    fn start(daemon: &Daemon, options: &[&str]) -> Self {
        let mut child =
            daemon.command(&[&["watch", "--json"], options].concat()).stdout(Stdio::piped()).spawn().unwrap();
        let mut watch = Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child };
        assert_eq!(watch.next()["kind"], "watching");
        watch
    }

    fn next(&mut self) -> Value {
        serde_json::from_str(&self.lines.next().unwrap().unwrap()).unwrap()
    }

    /// The changes up to that of the route [`last`].
    fn until_last(&mut self) -> Vec<Value> {
        std::iter::repeat_with(|| self.next()).take_while(|change| change["path"]["route"] != "10.255.0.0/32").collect()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

fn last() -> Route {
    vpn(1, "10.255.0.0/32").targets(&[rt(1)])
}

/// For each RD and prefix, the MEDs that it had in turn, with `None` for a withdrawal. No two paths share a MED.
type Stories = BTreeMap<(String, String), Vec<Option<u64>>>;

fn as_received(peer: &Peer) -> Stories {
    let mut stories = Stories::new();
    for event in peer.take_changes() {
        let (Event::Announce(route) | Event::Withdraw(route)) = &event else { continue };
        if route.family != VPNV4 {
            continue;
        }
        let word = |octets: &[u8]| u32::from_be_bytes(octets.try_into().unwrap());
        let name =
            (format!("65000:{}", word(&route.nlri[8..12])), format!("{}/32", Ipv4Addr::from(word(&route.nlri[12..]))));
        let med = route.get(attribute::MED).filter(|_| matches!(event, Event::Announce(_)));
        stories.entry(name).or_default().push(med.map(|med| word(med).into()));
    }
    stories
}

fn name_of(change: &Value) -> Option<(String, String)> {
    Some((change["path"]["rd"].as_str()?.to_owned(), change["path"]["route"].as_str()?.to_owned()))
}

fn as_sent(changes: &[Value]) -> Stories {
    let mut stories = Stories::new();
    for change in changes {
        let med = change["path"]["attributes"]["med"].as_u64().filter(|_| change["kind"] == "announced");
        stories.entry(name_of(change).unwrap()).or_default().push(med);
    }
    stories
}

/// What a PE that takes everything must have received, from the changes and their moves of the best path alone.
fn as_recorded(changes: &[Value]) -> Stories {
    let (mut stories, mut meds, mut best) = (Stories::new(), BTreeMap::new(), BTreeMap::new());
    for (name, change) in changes.iter().filter_map(|change| Some((name_of(change)?, change))) {
        meds.insert((name.clone(), change["neighbor"].to_string()), change["path"]["attributes"]["med"].as_u64());
        if let Some(moved) = change.get("best") {
            best.insert(name.clone(), moved["after"].to_string());
        }
        let med = meds.get(&(name.clone(), best[&name].clone())).copied().flatten();
        let story = stories.entry(name).or_default();
        if story.last() != Some(&med) {
            story.push(med);
        }
    }
    stories
}

#[test]
fn history_and_watch_agree_with_what_a_pe_received() {
    for seed in 0..4 {
        let random = &mut Rng::with_seed(seed);
        let daemon = Config::new().any_pe().start();
        let mut sources: Vec<_> = (1..=3).map(|number| settled_pe(&daemon, number)).collect();
        let (everything, choosy) = (settled_pe(&daemon, 8), Pe::new(9).rtc().connect(&daemon).wanting(&[rt(1)]));
        settle(&[&everything, &choosy]);
        let mut watches = [&[][..], &["--sent-to", "127.0.1.9"]].map(|options| Watch::start(&daemon, options));
        for step in 0..150 {
            let (index, model) = (random.usize(..3), vpn(random.u32(1..=3), "10.0.0.0/32"));
            let routes = hosts(
                &model.targets(&[rt(random.u32(1..=2))]).med(random.u32(..50) * 1000 + step),
                0..random.u32(1..4),
            );
            match random.u8(..20) {
                0 => {
                    daemon.text(&format!("neighbor reset {}", address(index as u32 + 1)));
                    sources[index] = settled_pe(&daemon, index as u32 + 1);
                }
                1 => choosy.join(&[rt(2)]),
                2 => choosy.leave(&[rt(2)]),
                3..9 => sources[index].withdraw(&routes),
                _ => sources[index].announce(&routes),
            }
            settle(&[&sources[index], &everything, &choosy]);
        }
        let history = daemon.value("history --last 10000")["changes"].as_array().unwrap().clone();
        let received = [&everything, &choosy].map(as_received);
        sources[0].announce([&last()]);
        assert!(received[0].values().flatten().count() > 50);
        assert_eq!(as_recorded(&history), received[0], "seed {seed}");
        assert_eq!(as_recorded(&watches[0].until_last()), received[0], "seed {seed}");
        assert_eq!(as_sent(&watches[1].until_last()), received[1], "seed {seed}");
    }
}

#[test]
fn a_slow_reader_holds_up_no_pe_and_is_told_how_much_it_missed() {
    const ROUTES: u32 = 60_000;
    let daemon = Config::new().any_pe().set("max-history = '192KiB'").start();
    let (source, receiver) = (settled_pe(&daemon, 1), settled_pe(&daemon, 2));
    settle(&[&source, &receiver]);
    let mut watch = Watch::start(&daemon, &["--rd", "65000:1"]);
    source.send(&host_announcements(&last(), 0..ROUTES));
    source.announce([&last()]);
    receiver.wait_route(&last());
    let (mut missed, mut seen) = (0, 0);
    while missed + seen <= u64::from(ROUTES) {
        let change = watch.next();
        missed += change["missed"].as_u64().unwrap_or(0);
        seen += u64::from(change["kind"] == "announced");
    }
    assert!(missed > 0 && missed + seen == u64::from(ROUTES) + 1, "{missed} missed, {seen} seen");
}

#[test]
fn watches_are_limited_and_one_that_ends_makes_room() {
    let daemon = Config::new().start();
    let mut watches: Vec<_> = (0..16).map(|_| Watch::start(&daemon, &[])).collect();
    assert_eq!(http(UnixStream::connect(daemon.socket()).unwrap(), "GET /v1/watch", "").0, 503);
    watches.pop();
    // A bad request is judged only once it has a place.
    let request = "GET /v1/watch?family=rtc";
    wait_until("there is room", || http(UnixStream::connect(daemon.socket()).unwrap(), request, "").0 == 400);
    daemon.text("stop");
}
