//! Two sessions, joined in virtual time.

use super::*;
use crate::config::{BfdSettings, Config};
use crate::wire::bfd::Packet;

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn settings(table: &str) -> BfdSettings {
    let text = format!("asn = 1\nrouter-id = '1.1.1.1'\n[[neighbor]]\naddress = '10.0.0.1'\nbfd = {{ {table} }}");
    text.parse::<Config>().unwrap().neighbors[0].settings.bfd.clone().unwrap()
}

struct Pair {
    ends: [Session; 2],
    now: Instant,
    /// By sender.
    is_lost: [bool; 2],
    sent: [Vec<(Instant, Vec<u8>)>; 2],
    discards: Vec<Discard>,
}

impl Pair {
    fn new(tables: [&str; 2]) -> Self {
        let now = Instant::now();
        let end = |side: usize| {
            Session::new(&settings(tables[side]), side as u32 + 1, fastrand::Rng::with_seed(side as u64), now)
        };
        Self { ends: [end(0), end(1)], now, is_lost: [false; 2], sent: Default::default(), discards: Vec::new() }
    }

    fn up(table: &str) -> Self {
        let mut pair = Self::new([table; 2]);
        pair.run(ms(3000));
        assert_eq!(pair.states(), [BfdState::Up; 2]);
        pair.sent = Default::default();
        pair
    }

    fn run(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            self.exchange();
            let next = self.ends.iter().filter_map(Session::next_deadline).min().unwrap_or(end);
            if self.now == end {
                return;
            }
            self.now = next.min(end);
        }
    }

    fn exchange(&mut self) {
        for side in [0, 1, 0, 1, 0, 1, 0, 1] {
            self.ends[side].tick(self.now);
            while let Some(datagram) = self.ends[side].poll_packet(self.now) {
                if !self.is_lost[side] {
                    let outcome = self.give(1 - side, &datagram);
                    self.discards.extend(outcome.err());
                }
                self.sent[side].push((self.now, datagram));
            }
        }
    }

    fn give(&mut self, side: usize, datagram: &[u8]) -> Result<(), Discard> {
        self.ends[side].received(&Packet::decode(datagram).unwrap(), datagram, self.now)
    }

    /// Gives side 0 a packet like the last from side 1.
    fn forge(&mut self, change: impl FnOnce(&mut Packet)) -> Result<(), Discard> {
        let mut packet = *self.ends[0].remote().unwrap();
        change(&mut packet);
        self.give(0, &packet.encode(&[]))
    }

    fn states(&self) -> [BfdState; 2] {
        self.ends.each_ref().map(Session::state)
    }

    fn failures(&self) -> [Option<Cause>; 2] {
        self.ends.each_ref().map(|end| end.report().failure.map(|failure| failure.cause))
    }

    fn gaps(&self) -> Vec<Duration> {
        self.sent[0].windows(2).map(|two| two[1].0 - two[0].0).collect()
    }
}

#[test]
fn the_slower_side_sets_the_pace_and_the_senders_multiplier_the_detection_time() {
    let mut pair = Pair::new(["interval = '100ms'", "interval = '250ms', multiplier = 5"]);
    pair.run(ms(1000));
    assert_eq!(pair.states(), [BfdState::Up; 2]);
    assert_eq!(pair.ends.each_ref().map(Session::transmit_interval), [ms(250); 2]);
    assert_eq!(pair.ends.each_ref().map(Session::detection_time), [Some(ms(1250)), Some(ms(750))]);
}

#[test]
fn packets_have_jitter_and_go_slowly_to_a_peer_that_is_not_there() {
    for (table, longest) in [("interval = '100ms'", ms(100)), ("interval = '100ms', multiplier = 1", ms(90))] {
        let mut pair = Pair::up(table);
        pair.run(ms(60_000));
        assert_eq!((pair.gaps().into_iter().min(), pair.gaps().into_iter().max()), (Some(ms(75)), Some(longest)));
    }
    let mut alone = Pair::new(["interval = '100ms'"; 2]);
    alone.is_lost = [true; 2];
    alone.run(ms(60_000));
    assert!(alone.gaps().len() >= 60 && alone.gaps().iter().all(|gap| *gap >= ms(750)));
    assert_eq!(alone.failures(), [None; 2]);
}

#[test]
fn silence_fails_at_the_detection_time_and_the_peer_is_told() {
    let mut pair = Pair::up("interval = '100ms'");
    pair.run(ms(200));
    pair.is_lost[1] = true;
    let last = pair.sent[1].last().unwrap().0;
    pair.run(last + ms(299) - pair.now);
    assert_eq!(pair.failures(), [None; 2]);
    pair.run(ms(1));
    let told = Cause::Signaled(Diagnostic::DETECTION_TIME_EXPIRED);
    assert_eq!(pair.failures(), [Some(Cause::Silence(ms(300))), Some(told)]);
    pair.is_lost[1] = false;
    pair.run(ms(3000));
    assert_eq!(pair.states(), [BfdState::Up; 2]);
}

#[test]
fn a_failure_has_the_c_bit_of_the_last_packet_that_was_up() {
    for is_independent in [false, true] {
        let mut pair = Pair::up("");
        pair.forge(|packet| packet.is_independent = is_independent).unwrap();
        pair.forge(|packet| (packet.state, packet.is_independent) = (BfdState::Down, !is_independent)).unwrap();
        assert_eq!(pair.ends[0].report().failure.unwrap().is_independent, is_independent);
    }
}

#[test]
fn admin_down_is_no_failure_though_its_first_packet_is_lost() {
    let mut pair = Pair::up("interval = '100ms'");
    pair.ends[0].shut_down(pair.now);
    pair.is_lost[0] = true;
    pair.run(ms(1));
    pair.is_lost[0] = false;
    pair.run(ms(1200));
    assert!(pair.ends[0].has_ended() && pair.ends[1].report().allows_session());
    assert_eq!((pair.states(), pair.failures()), ([BfdState::AdminDown, BfdState::Down], [None; 2]));
    pair.run(ms(10_000));
    assert!(!pair.ends[1].report().allows_session());
}

#[test]
fn no_change_of_timers_ends_a_session_whichever_packet_is_lost() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut pair = Pair::up("multiplier = 3");
    for _ in 0..2000 {
        let side = random.usize(..2);
        let interval = ms(random.choice([10, 50, 300, 2000]).unwrap());
        pair.ends[side].retime(&BfdSettings { interval, ..BfdSettings::DEFAULT });
        pair.ends[side].set_slowed(random.bool());
        pair.is_lost[random.usize(..2)] = random.u8(..4) == 0;
        pair.run(Duration::ZERO);
        let has_lost = std::mem::take(&mut pair.is_lost).contains(&true);
        pair.run(ms(if has_lost { 5000 } else { random.u64(..500) }));
        assert_eq!(pair.failures(), [None; 2]);
    }
    pair.run(ms(10_000));
    assert!(!pair.ends.iter().any(Session::is_changing_pace));
}

#[test]
fn a_longer_interval_waits_for_the_final() {
    let mut pair = Pair::up("interval = '100ms', multiplier = 10");
    pair.is_lost[1] = true;
    pair.ends[0].set_slowed(true);
    pair.run(ms(500));
    assert!(pair.ends[0].is_changing_pace() && pair.gaps().iter().all(|gap| *gap <= ms(100)));
    pair.is_lost[1] = false;
    pair.run(ms(200));
    assert_eq!(pair.ends.each_ref().map(Session::detection_time), [Some(ms(1000)), Some(ms(10_000))]);
    assert_eq!(pair.ends[0].transmit_interval(), ms(1000));
}

#[test]
fn a_peer_on_demand_or_with_no_receive_interval_gets_only_finals() {
    for change in [|it: &mut Packet| it.demand = true, |it: &mut Packet| it.required_rx = Duration::ZERO] {
        let mut pair = Pair::up("");
        pair.is_lost = [true; 2];
        pair.forge(change).unwrap();
        pair.run(ms(800));
        pair.forge(|packet| packet.is_poll = true).unwrap();
        pair.run(ms(800));
        let sent: Vec<_> = pair.sent[0].iter().map(|(_, datagram)| Packet::decode(datagram).unwrap()).collect();
        assert!(matches!(sent[..], [Packet { is_final: true, is_poll: false, .. }]), "{sent:?}");
    }
}

#[test]
fn a_packet_for_another_discriminator_changes_nothing() {
    let mut pair = Pair::up("");
    let outcome = pair.forge(|packet| (packet.state, packet.your_discriminator) = (BfdState::Down, 9));
    assert_eq!((outcome, pair.states()), (Err(Discard::OtherSession), [BfdState::Up; 2]));
}

#[test]
fn only_the_same_key_brings_a_session_up() {
    let ours = "secret = 'a', key-id = 3";
    Pair::up(ours);
    for theirs in ["", "secret = 'b', key-id = 3", "secret = 'a'", "secret = 'a', key-id = 3, meticulous = true"] {
        let mut pair = Pair::new([ours, theirs]);
        pair.run(ms(3000));
        assert_eq!(pair.states(), [BfdState::Down; 2], "{theirs}");
        assert!(pair.discards.len() > 4 && pair.discards.iter().all(|it| *it == Discard::Authentication));
    }
}

#[test]
fn a_replay_is_discarded_and_a_restarted_peer_is_heard_again() {
    for (table, of_last) in
        [("secret = 'a'", Ok(())), ("secret = 'a', meticulous = true", Err(Discard::Authentication))]
    {
        let mut pair = Pair::up(table);
        pair.run(ms(1000));
        let (first, last) = (pair.sent[1][0].1.clone(), pair.sent[1].last().unwrap().1.clone());
        assert_eq!((pair.give(0, &first), pair.give(0, &last)), (Err(Discard::Authentication), of_last));
        pair.ends[1] = Session::new(&settings(table), 7, fastrand::Rng::with_seed(7), pair.now);
        pair.run(ms(5000));
        assert_eq!(pair.states(), [BfdState::Up; 2]);
    }
}

#[test]
fn our_own_absence_is_not_held_against_the_peer() {
    let mut pair = Pair::up("interval = '100ms'");
    pair.now += ms(5000);
    pair.ends[0].excuse(ms(5000), pair.now);
    pair.ends[0].tick(pair.now);
    assert_eq!(pair.failures()[0], None);
}
