//! A retains the routes of B, whose restart time is 120 s. The stale time is 180 s.

use super::*;
use crate::wire::Capabilities;
use crate::wire::Family::{Evpn, Rtc, Vpnv4};
use crate::wire::GracefulRestart;
use StaleAction::{KeepLongLived, MarkStale, Purge, Sweep};

const LONG_LIVED: &str = "long-lived-stale-time = 1000";

fn peer(keys: &str, change: impl FnOnce(&mut Capabilities)) -> SessionConfig {
    let mut config = configured(B, &format!("connect-retry = 1\n{keys}"));
    change(&mut config.capabilities);
    config
}

fn restart(capabilities: &mut Capabilities) -> &mut GracefulRestart {
    capabilities.graceful_restart.as_mut().unwrap()
}

impl Pair {
    fn retaining(peer: SessionConfig) -> Self {
        Self::joined(configured(A, LONG_LIVED), peer)
    }

    fn retention(&mut self) -> &mut Retention {
        &mut self.sides[A].retention
    }

    /// The actions since the last look, for VPNv4, VPNv6, EVPN and RTC.
    fn actions(&mut self) -> [Vec<StaleAction>; 4] {
        let all: Vec<_> = std::iter::from_fn(|| self.retention().poll_action()).collect();
        FAMILIES.map(|family| all.iter().filter(|it| it.0 == family).map(|it| it.1).collect())
    }

    #[track_caller]
    fn expect_in_all(&mut self, expected: &[StaleAction]) {
        assert_eq!(self.actions(), [expected; 4]);
    }

    /// Nothing happens until just then.
    #[track_caller]
    fn expect_after(&mut self, seconds: u64, expected: [&[StaleAction]; 4]) {
        self.advance(secs(seconds) - Duration::from_millis(1));
        self.expect_in_all(&[]);
        self.advance(Duration::from_millis(1));
        assert_eq!(self.actions(), expected);
    }

    fn lose_peer(&mut self) {
        self.reachable = false;
        self.break_connection();
    }

    fn peer_returns_as(&mut self, config: SessionConfig) {
        self.reachable = true;
        self.sides[B] = Side::new(config);
        self.tell(B, |session, now| session.start(now));
        assert_eq!(self.states()[A], State::Established);
    }

    fn peer_returns(&mut self) {
        self.peer_returns_as(self.sides[B].session.config().clone());
    }
}

#[test]
fn an_ungraceful_end_purges_the_families_of_the_session() {
    let mut pair = Pair::retaining(peer("graceful-restart = false\nfamilies = ['vpnv4', 'rtc']", |_| {}));
    pair.lose_peer();
    assert_eq!(pair.actions(), [&[Purge][..], &[], &[], &[Purge]]);
    assert_eq!(pair.retention().next_deadline(), None);
}

#[test]
fn routes_stay_for_the_restart_time() {
    let mut pair = Pair::retaining(peer("", |_| {}));
    pair.lose_peer();
    pair.expect_in_all(&[MarkStale]);
    assert!(pair.retention().stale().contains(Vpnv4));
    pair.expect_after(120, [&[Sweep]; 4]);
    assert!(!pair.retention().stale().contains(Vpnv4));
}

#[test]
fn after_the_return_each_family_is_swept_at_its_end_of_rib_or_by_the_stale_timer() {
    let mut pair = Pair::retaining(peer("", |_| {}));
    pair.lose_peer();
    pair.advance(secs(119));
    pair.peer_returns();
    pair.expect_in_all(&[MarkStale]);
    pair.retention().end_of_rib(Evpn);
    pair.retention().end_of_rib(Evpn);
    assert_eq!(pair.actions(), [&[][..], &[], &[Sweep], &[]]);
    pair.retention().set_stale_time(secs(200));
    pair.expect_after(200, [&[Sweep], &[Sweep], &[], &[Sweep]]);
}

#[test]
fn a_family_that_returns_without_its_forwarding_state_is_swept_at_once() {
    let swept = &[MarkStale, Sweep][..];
    for (returned, expected) in [
        (peer("", |it| restart(it).forwarding = set(&[Evpn])), [swept, swept, &[MarkStale], &[MarkStale]]),
        (peer("families = ['vpnv4']", |_| {}), [&[MarkStale], swept, swept, swept]),
        (peer("", |it| restart(it).forwarding = FamilySet::EMPTY), [swept; 4]),
        (peer("graceful-restart = false", |_| {}), [swept; 4]),
    ] {
        let mut pair = Pair::retaining(peer("", |_| {}));
        pair.lose_peer();
        pair.peer_returns_as(returned);
        assert_eq!(pair.actions(), expected);
    }
}

#[test]
fn memberships_stay_with_the_routes_though_the_peer_does_not_list_them() {
    let mut pair = Pair::retaining(peer("", |it| restart(it).families = set(&[Vpnv4])));
    pair.lose_peer();
    pair.advance(secs(119));
    pair.peer_returns();
    pair.retention().end_of_rib(Vpnv4);
    assert_eq!(pair.actions(), [&[MarkStale, Sweep][..], &[Purge], &[Purge], &[MarkStale]]);
    pair.retention().end_of_rib(Rtc);
    assert_eq!(pair.actions(), [&[][..], &[], &[], &[Sweep]]);
}

#[test]
fn a_second_restart_deletes_what_was_still_stale_only_without_the_n_bit() {
    for (n_bit, expected) in [(false, &[MarkStale, Sweep, MarkStale][..]), (true, &[MarkStale, MarkStale])] {
        let mut pair = Pair::retaining(peer("", |it| restart(it).notification = n_bit));
        pair.lose_peer();
        pair.peer_returns();
        pair.lose_peer();
        pair.expect_in_all(expected);
    }
}

#[test]
fn flapping_without_end_of_rib_does_not_keep_stale_routes_for_ever() {
    let mut pair = Pair::retaining(peer("", |_| {}));
    for expected in [&[MarkStale][..], &[MarkStale], &[Sweep, MarkStale]] {
        pair.lose_peer();
        pair.expect_in_all(expected);
        pair.peer_returns();
        pair.advance(secs(100));
    }
}

#[test]
fn a_hard_reset_or_the_operator_ends_retention() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |_| {}));
    pair.lose_peer();
    pair.retention().abandon();
    pair.expect_in_all(&[MarkStale, Sweep]);
    pair.peer_returns();
    pair.lose_peer();
    pair.peer_returns();
    pair.tell(B, |session, now| session.stop_hard(Notification::cease(Cease::AdminShutdown), now));
    pair.expect_in_all(&[MarkStale, Purge]);
    assert_eq!(pair.retention().next_deadline(), None);
}

#[test]
fn the_long_lived_period_follows_the_restart_time_and_memberships_outlast_every_family() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |it| {
        restart(it).families = set(&[Vpnv4, Family::Vpnv6]);
        it.long_lived.as_mut().unwrap().families = set(&[Vpnv4, Evpn]);
    }));
    pair.lose_peer();
    assert_eq!(pair.actions(), [&[MarkStale][..], &[MarkStale], &[MarkStale, KeepLongLived], &[MarkStale]]);
    pair.expect_after(120, [&[KeepLongLived], &[Sweep], &[], &[KeepLongLived]]);
    pair.expect_after(880, [&[], &[], &[Sweep], &[]]);
    pair.expect_after(120, [&[Sweep], &[], &[], &[Sweep]]);
}

#[test]
fn a_late_tick_serves_both_periods() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |_| {}));
    pair.lose_peer();
    let late = pair.now + secs(1120);
    pair.retention().tick(late);
    pair.expect_in_all(&[MarkStale, KeepLongLived, Sweep]);
}

#[test]
fn in_the_long_lived_period_its_own_f_bit_decides() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |_| {}));
    pair.lose_peer();
    pair.advance(secs(500));
    pair.expect_in_all(&[MarkStale, KeepLongLived]);
    pair.peer_returns_as(peer(LONG_LIVED, |it| it.long_lived.as_mut().unwrap().forwarding = set(&[Evpn])));
    assert_eq!(pair.actions(), [&[Sweep][..], &[Sweep], &[], &[]]);
}

#[test]
fn only_end_of_rib_renews_the_long_lived_timer() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |it| restart(it).notification = false));
    pair.lose_peer();
    pair.advance(secs(500));
    pair.peer_returns();
    pair.expect_in_all(&[MarkStale, KeepLongLived]);
    pair.retention().end_of_rib(Vpnv4);
    pair.lose_peer();
    assert_eq!(pair.actions(), [&[Sweep, MarkStale][..], &[MarkStale], &[MarkStale], &[MarkStale]]);
    pair.expect_after(120, [&[KeepLongLived]; 4]);
    pair.expect_after(500, [&[], &[Sweep], &[Sweep], &[]]);
    pair.expect_after(500, [&[Sweep], &[], &[], &[Sweep]]);
}

#[test]
fn once_the_long_lived_timer_has_ended_a_loss_before_end_of_rib_is_final() {
    let mut pair = Pair::retaining(peer(LONG_LIVED, |_| {}));
    pair.lose_peer();
    pair.advance(secs(1100));
    pair.peer_returns();
    pair.expect_in_all(&[MarkStale, KeepLongLived]);
    pair.expect_after(20, [&[Sweep]; 4]);
    pair.retention().end_of_rib(Vpnv4);
    pair.lose_peer();
    assert_eq!(pair.actions(), [[MarkStale], [Purge], [Purge], [MarkStale]]);
}

#[test]
fn a_refresh_sweeps_at_its_end_or_after_the_stale_time() {
    let mut pair = Pair::retaining(peer("graceful-restart = false", |_| {}));
    let now = pair.now;
    pair.retention().refresh_ended(Rtc);
    pair.retention().refresh_begun(Vpnv4, now);
    pair.retention().refresh_begun(Evpn, now);
    pair.retention().end_of_rib(Evpn);
    pair.retention().refresh_ended(Vpnv4);
    assert_eq!(pair.actions(), [&[MarkStale, Sweep][..], &[], &[MarkStale], &[]]);
    pair.expect_after(180, [&[], &[], &[Sweep], &[]]);
}

#[test]
fn refresh_markers_are_ignored_before_end_of_rib_or_without_the_capability() {
    for (keys, after_end_of_rib) in [("", &[Sweep, MarkStale][..]), ("enhanced-refresh = false", &[Sweep])] {
        let mut pair = Pair::retaining(peer(keys, |_| {}));
        let now = pair.now;
        pair.lose_peer();
        pair.peer_returns();
        pair.retention().refresh_begun(Vpnv4, now);
        pair.retention().refresh_ended(Vpnv4);
        pair.expect_in_all(&[MarkStale]);
        pair.retention().end_of_rib(Vpnv4);
        pair.retention().refresh_begun(Vpnv4, now);
        assert_eq!(pair.actions()[0], after_end_of_rib);
    }
}

#[test]
fn a_restart_in_mid_refresh_keeps_the_routes_not_yet_repeated() {
    let mut pair = Pair::retaining(peer("", |it| restart(it).notification = false));
    let now = pair.now;
    pair.retention().end_of_rib(Vpnv4);
    pair.retention().refresh_begun(Vpnv4, now);
    pair.lose_peer();
    assert_eq!(pair.actions()[0], [MarkStale, MarkStale]);
}
