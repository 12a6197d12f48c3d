use super::*;
use crate::wire::{Asn, Frame, KEEPALIVE};

const UP: [State; 2] = [State::Established; 2];
const NO_RESTART: &str = "graceful-restart = false";
const MILLISECOND: Duration = Duration::from_millis(1);

fn receive(session: &mut Session, id: ConnectionId, message: &[u8], now: Instant) {
    session.received(id, next_frame(&mut &*message, 4096).unwrap().unwrap(), now);
}

fn open_of(config: &SessionConfig) -> Vec<u8> {
    config.open(false).encode()
}

/// A listens, and B stays out of it: the test plays B.
fn listener() -> Pair {
    Pair::with_keys("", "passive = true")
}

#[test]
fn a_handshake_passes_through_each_state() {
    let mut pair = Pair::started([configured(A, "passive = true"), configured(B, "")]);
    assert_eq!(pair.states(), [State::Active, State::Connect]);
    pair.answer_dial(B);
    for state in [State::OpenSent, State::OpenConfirm, State::Established] {
        assert_eq!(pair.states(), [state; 2]);
        pair.deliver(A, None);
        pair.deliver(B, None);
    }
    assert_eq!(pair.sides[A].session.last_error(), None);
    assert!(pair.sides[A].dials.is_empty());
}

#[test]
fn states_are_spelled_as_in_openconfig() {
    use State::*;
    let states = [Idle, Connect, Active, OpenSent, OpenConfirm, Established];
    let names = ["IDLE", "CONNECT", "ACTIVE", "OPENSENT", "OPENCONFIRM", "ESTABLISHED"];
    assert_eq!(states.map(|state| state.to_string()), names);
    assert_eq!(serde_json::to_value(states).unwrap(), serde_json::json!(names));
}

#[test]
fn keepalives_come_at_a_third_of_the_lower_hold_time() {
    let mut pair = Pair::with_keys("hold-time = 90", "hold-time = 9");
    pair.advance(secs(300));
    assert_eq!(pair.sides[A].sent_of(MessageType::Keepalive).count(), 1 + 100);
    assert_eq!((pair.states(), pair.sides[A].ups), (UP, 1));
}

#[test]
fn a_hold_time_of_zero_runs_no_timer() {
    let mut pair = Pair::with_keys("", "hold-time = 0");
    pair.tell(A, |session, now| session.output_blocked(now));
    assert_eq!(pair.states(), UP);
    assert_eq!(pair.sides.each_ref().map(|side| side.session.next_deadline()), [None, None]);
}

#[test]
fn silence_ends_the_session_one_hold_time_after_the_last_thing_heard() {
    let mut pair = Pair::with_keys("", "");
    pair.sides[B].mute = true;
    pair.advance(secs(80));
    pair.tell(A, |session, now| session.heard(now));
    pair.advance(secs(90) - MILLISECOND);
    assert_eq!(pair.states(), UP);
    pair.advance(MILLISECOND);
    assert_eq!(pair.sides[A].notifications(), [[4, 0]]);
    assert_eq!(pair.sides[B].session.last_error(), Some("received hold timer expired (4/0)"));
}

#[test]
fn a_peer_that_talks_but_does_not_read_is_closed_by_the_send_hold_timer() {
    for (keys, limit) in [("", 480), ("hold-time = 300", 600), ("send-hold-time = 100", 100)] {
        let mut pair = Pair::with_keys(keys, keys);
        pair.tell(A, |session, now| session.output_blocked(now));
        pair.advance(secs(limit - 1));
        pair.tell(A, |session, now| session.output_flowing(now));
        pair.tell(A, |session, now| session.output_blocked(now));
        pair.advance(secs(limit - 1));
        pair.tell(A, |session, now| session.output_blocked(now));
        assert!(pair.sides[A].downs.is_empty(), "{keys}");
        pair.advance(secs(1));
        assert_eq!(pair.sides[A].notifications(), [[8, 0]], "{keys}");
    }
}

#[test]
fn each_unacceptable_open_gets_its_subcode_and_an_explanation() {
    let good = configured(B, "");
    for (config, subcode, words) in [
        (SessionConfig { local_as: Asn(70000), ..good.clone() }, 2, "in AS 70000, not in AS 65000"),
        (SessionConfig { hold_time: secs(2), ..good.clone() }, 6, "hold time is 2 s"),
        (SessionConfig { router_id: [0; 4].into(), ..good.clone() }, 3, "zero"),
        (configured(A, ""), 3, "our own router id"),
    ] {
        let pair = Pair::joined(configured(A, ""), config);
        assert_eq!(pair.sides[A].notifications(), [[2, subcode]]);
        assert!(pair.sides[A].session.last_error().unwrap().contains(words), "{words}");
        assert_eq!((pair.sides[A].ups, pair.sides[A].downs.len()), (0, 0));
    }
}

#[test]
fn a_message_out_of_turn_names_the_state_and_its_type() {
    let open = open_of(&configured(B, ""));
    let update = Frame { kind: MessageType::Update, body: &[0; 4] }.encode();
    let scripts: [(&[&[u8]], _); 4] = [
        (&[&KEEPALIVE], [5, 1, 4]),
        (&[&open, &update], [5, 2, 2]),
        (&[&open, &open], [5, 2, 1]),
        (&[&open, &KEEPALIVE, &update, &open], [5, 3, 1]),
    ];
    for (script, expected) in scripts {
        let mut pair = listener();
        pair.tell(A, |session, now| {
            session.connected(ConnectionId(9), Direction::Inbound, now);
            for message in script.iter() {
                receive(session, ConnectionId(9), message, now);
            }
        });
        assert_eq!(pair.sides[A].notifications(), [expected]);
    }
}

#[test]
fn a_collision_keeps_the_connection_of_the_higher_identifier() {
    let mut pair = Pair::started([configured(A, ""), configured(B, "")]);
    pair.settle();
    // A's dial was answered first.
    assert_eq!([pair.connection(A), pair.connection(B)], [ConnectionId(2); 2]);
    assert_eq!(pair.sides[A].notifications(), [[6, 7]]);
    assert_eq!(pair.sides.each_ref().map(|side| (side.ups, side.session.last_error())), [(1, None); 2]);
}

#[test]
fn external_peers_may_share_an_identifier_and_then_the_higher_as_wins() {
    let high = SessionConfig { local_as: Asn(4_200_000_000), ..configured(A, "") };
    let mut pair = Pair::started([high, configured(A, "asn = 4200000000")]);
    pair.settle();
    assert_eq!([pair.connection(A), pair.connection(B)], [ConnectionId(1); 2]);
}

#[test]
fn collisions_in_any_order_end_in_one_lasting_session() {
    for seed in 0..500 {
        fastrand::seed(seed);
        let keys = if seed % 2 == 0 { "" } else { NO_RESTART };
        let mut pair = Pair::started([configured(A, keys), configured(B, keys)]);
        for _ in 0..40 {
            let side = fastrand::usize(..2);
            match fastrand::u32(..3) {
                0 => pair.answer_dial(side),
                id => pair.deliver(side, Some(ConnectionId(id))),
            };
        }
        pair.settle();
        pair.advance(secs(5));
        let id = pair.connection(A);
        pair.advance(secs(200));
        assert_eq!([pair.connection(A), pair.connection(B)], [id; 2], "seed {seed}");
    }
}

#[test]
fn a_restarted_peer_replaces_its_session_silently_and_only_with_a_valid_open() {
    let mut pair = Pair::with_keys("", "");
    let old = pair.connection(A);
    pair.tell(A, |session, now| {
        session.connected(ConnectionId(8), Direction::Inbound, now);
        receive(session, ConnectionId(8), &open_of(&configured(A, "")), now);
    });
    assert_eq!(pair.connection(A), old);

    pair.sides[B] = Side::new(configured(B, ""));
    pair.sides[B].session.set_restarting(true);
    pair.tell(B, |session, now| session.start(now));
    assert_ne!(pair.connection(A), old);
    assert!(matches!(pair.sides[A].downs[..], [Down { graceful: true, sent: None, received: None, .. }]));
    assert!(pair.negotiated(A).graceful_restart.unwrap().restarting);
    assert!(!pair.negotiated(B).graceful_restart.unwrap().restarting);
}

#[test]
fn without_graceful_restart_the_established_connection_stays() {
    let mut pair = Pair::with_keys("", NO_RESTART);
    pair.tell(A, |session, now| {
        session.connected(ConnectionId(8), Direction::Inbound, now);
        receive(session, ConnectionId(8), &open_of(&configured(B, "")), now);
    });
    assert_eq!(pair.sides[A].notifications(), [[6, 7]]);
    assert_eq!(pair.connection(A), ConnectionId(1));
}

#[test]
fn a_dial_answered_too_late_carries_no_open() {
    let mut pair = Pair::with_keys("", "");
    pair.tell(A, |session, now| session.connected(ConnectionId(8), Direction::Outbound, now));
    assert_eq!(pair.sides[A].sent_of(MessageType::Open).count(), 1);
    assert_eq!((pair.sides[A].notifications(), pair.states()), (vec![&[6, 7][..]], UP));
}

#[test]
fn idle_connections_are_bounded_and_do_not_displace_a_real_handshake() {
    let mut pair = listener();
    pair.tell(A, |session, now| {
        session.connected(ConnectionId(100), Direction::Inbound, now);
        receive(session, ConnectionId(100), &open_of(&configured(B, "")), now);
        for id in 0..10 {
            session.connected(ConnectionId(id), Direction::Inbound, now);
        }
    });
    assert_eq!(pair.sides[A].notifications(), [[6, 5]; 9]);
    pair.tell(A, |session, now| receive(session, ConnectionId(100), &KEEPALIVE, now));
    assert_eq!(pair.connection(A), ConnectionId(100));
}

#[test]
fn a_handshake_has_thirty_seconds_even_with_no_hold_time() {
    let mut pair = listener();
    pair.tell(A, |session, now| session.connected(ConnectionId(9), Direction::Inbound, now));
    pair.advance(secs(29));
    pair.tell(A, |session, now| receive(session, ConnectionId(9), &open_of(&configured(B, "hold-time = 0")), now));
    assert_eq!(pair.states()[A], State::OpenConfirm);
    pair.advance(secs(1));
    assert_eq!((pair.sides[A].notifications(), pair.states()[A]), (vec![&[4, 0][..]], State::Active));
}

#[test]
fn dials_back_off_with_jitter_and_start_over_after_a_lasting_session() {
    fastrand::seed(1);
    let mut pair = Pair::started([configured(A, "passive = true"), configured(B, "connect-retry = 10")]);
    pair.reachable = false;
    pair.settle();
    pair.advance(secs(100));
    let waits: Vec<_> = pair.sides[B].dials.windows(2).map(|two| two[1] - two[0]).collect();
    for (index, full) in [1, 2, 4, 8, 10, 10, 10, 10].map(secs).into_iter().enumerate() {
        assert!((full * 3 / 4..=full).contains(&waits[index]), "{waits:?}");
    }
    assert_ne!(waits[5], waits[6]);
    assert_eq!(pair.sides[B].session.last_error(), Some("connection refused"));

    pair.reachable = true;
    pair.advance(secs(60));
    pair.break_connection();
    pair.advance(secs(1));
    assert_eq!((pair.states(), pair.sides[A].ups), (UP, 2));
}

#[test]
fn an_unanswered_dial_is_given_up_and_tried_again() {
    let (mut session, start) = (Session::new(configured(A, "")), Instant::now());
    session.start(start);
    assert!(matches!(session.poll_action(), Some(Action::Connect)));
    assert_eq!(session.next_deadline(), Some(start + secs(30)));
    session.tick(start + secs(30));
    assert!(matches!(session.poll_action(), Some(Action::AbortConnect)));
    session.tick(start + secs(31));
    assert!(matches!(session.poll_action(), Some(Action::Connect)));
}

#[test]
fn a_stopped_session_refuses_connections_until_it_is_started() {
    let mut pair = Pair::with_keys("", "");
    pair.tell(A, |session, now| session.stop(Notification::cease(Cease::AdminShutdown), now));
    pair.advance(secs(1));
    assert_eq!(pair.sides[A].notifications(), [[6, 2], [6, 5]]);
    assert_eq!((pair.states()[A], pair.sides[A].session.next_deadline()), (State::Idle, None));
    pair.tell(A, |session, now| session.start(now));
    pair.advance(secs(2));
    assert_eq!(pair.states(), UP);
}

#[test]
fn which_endings_are_graceful_follows_the_capabilities() {
    let mut without_n = configured(B, "");
    without_n.capabilities.graceful_restart.as_mut().unwrap().notification = false;
    let shutdown = || Notification::cease(Cease::AdminShutdown);
    // The loss of TCP, a NOTIFICATION and a hard stop; and what the last sends.
    for (peer, expected, hard) in [
        (configured(B, ""), [true, true, false], &[6, 9, 6, 2][..]),
        (without_n, [true, false, false], &[6, 2]),
        (configured(B, NO_RESTART), [false; 3], &[6, 2]),
    ] {
        let mut pair = Pair::joined(configured(A, ""), peer);
        pair.break_connection();
        pair.advance(secs(30));
        pair.tell(A, |session, now| session.reset(shutdown(), now));
        pair.advance(secs(30));
        pair.tell(A, |session, now| session.stop_hard(shutdown(), now));
        for side in &pair.sides {
            assert_eq!(side.downs.iter().map(|down| down.graceful).collect::<Vec<_>>(), expected);
        }
        assert_eq!(pair.sides[A].notifications(), [&[6, 2], hard]);
        assert_eq!(pair.sides[A].downs[2].sent, pair.sides[B].downs[2].received);
    }
}

#[test]
fn a_peer_that_lists_no_family_for_restart_is_not_retained() {
    let mut helper = configured(B, "");
    helper.capabilities.graceful_restart.as_mut().unwrap().families = FamilySet::EMPTY;
    let mut pair = Pair::joined(configured(A, ""), helper);
    pair.break_connection();
    assert_eq!(pair.sides.each_ref().map(|side| side.downs[0].graceful), [false, true]);
}

#[test]
fn only_a_change_to_what_was_negotiated_resets_the_session() {
    let mut pair = Pair::with_keys("", "");
    pair.tell(A, |session, now| session.reconfigure(configured(A, "connect-retry = 7\nsend-hold-time = 99"), now));
    assert_eq!((pair.states(), pair.sides[A].ups), (UP, 1));
    pair.tell(A, |session, now| session.reconfigure(configured(A, "families = ['evpn']\npassive = true"), now));
    pair.advance(secs(1));
    assert_eq!(pair.sides[A].notifications(), [[6, 6]]);
    assert_eq!(pair.negotiated(B).families, set(&[Family::Evpn]));
}

#[test]
fn a_neighbour_that_is_no_longer_passive_is_dialled() {
    let mut pair = listener();
    pair.tell(A, |session, now| session.reconfigure(configured(A, ""), now));
    pair.advance(secs(1));
    assert_eq!(pair.states(), UP);
}

#[test]
fn events_from_an_earlier_connection_do_not_touch_the_next() {
    let mut pair = Pair::with_keys("", "");
    let old = pair.connection(A);
    pair.break_connection();
    pair.advance(secs(1));
    pair.tell(A, |session, now| {
        receive(session, old, &Notification::new(6, 2).encode(), now);
        session.fail(old, Notification::new(3, 1), now);
        session.closed(old, "late".into(), now);
    });
    assert_eq!((pair.states(), pair.sides[A].downs.len()), (UP, 1));
}
