//! The framing, and every message but UPDATE.

use std::time::Instant;

use crate::config::BfdSettings;
use crate::wire::bfd::{Authentication, Packet};
use crate::wire::reader::hex;
use crate::wire::{
    Family, HEADER_LEN, KEEPALIVE, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, MessageType, Notification, Open, OrfType,
    PerFamily, RefreshError, RouteRefresh, end_of_rib, next_frame,
};

/// The body of what must be exactly one message that any peer accepts.
pub(super) fn body_of(mut message: &[u8], kind: MessageType) -> &[u8] {
    let frame = next_frame(&mut message, MAX_MESSAGE).unwrap().unwrap();
    assert_eq!((frame.kind, message.len()), (kind, 0));
    frame.body
}

pub(super) fn assert_one_plain_line(text: &str) {
    assert!(text.len() < 4096 && !text.contains(char::is_control), "{text:?}");
}

pub(super) fn assert_sendable(notification: &Notification) {
    assert_eq!(&Notification::decode(body_of(&notification.encode(), MessageType::Notification)), notification);
    assert_one_plain_line(&notification.to_string());
}

/// The messages of a stream that arrives `step` octets at a time, and the error that ends it.
fn cut_up(stream: &[u8], step: usize, max: usize) -> (Vec<u8>, Option<Notification>) {
    let mut taken = Vec::new();
    for arrived in (0..stream.len()).step_by(step).map(|start| stream.len().min(start + step)) {
        let mut rest = &stream[taken.len()..arrived];
        loop {
            match next_frame(&mut rest, max) {
                Ok(Some(frame)) => {
                    assert!(HEADER_LEN + frame.body.len() <= max);
                    taken.extend(frame.encode());
                }
                Ok(None) => break assert!(rest.len() < max, "the caller's buffer would grow without bound"),
                Err(error) => return (taken, Some(error)),
            }
        }
    }
    (taken, None)
}

pub(super) fn frame(stream: &[u8]) -> bool {
    [MAX_MESSAGE, MAX_EXTENDED_MESSAGE].map(|max| {
        let at_once = cut_up(stream, stream.len().max(1), max);
        assert_eq!(at_once, cut_up(stream, 7, max));
        let (taken, error) = at_once;
        assert!(stream.starts_with(&taken));
        if let Some(error) = &error {
            assert_sendable(error);
        }
        error.is_none()
    }) != [false; 2]
}

pub(super) fn frame_seeds() -> Vec<Vec<u8>> {
    let open = Open::decode(&open_seeds()[0]).unwrap().encode();
    let refresh = RouteRefresh::Request(Family::Evpn).encode();
    let stream = [open, KEEPALIVE.to_vec(), end_of_rib(Family::Rtc), refresh, Notification::new(6, 2).encode()];
    let extended = crate::wire::frame::message(MessageType::Update, &[0; MAX_MESSAGE]);
    vec![stream.concat(), KEEPALIVE.repeat(2), extended]
}

pub(super) fn open(body: &[u8]) -> bool {
    let mut open = match Open::decode(body) {
        Ok(open) => open,
        Err(error) => {
            assert_sendable(&error);
            return false;
        }
    };
    open.capabilities.ignored.clear();
    open.capabilities.has_other_family = false;
    assert_eq!(Open::decode(body_of(&open.encode(), MessageType::Open)), Ok(open));
    true
}

pub(super) fn open_seeds() -> Vec<Vec<u8>> {
    let capabilities = hex("0104 00010080  0104 00190046  0104 00010084  0200  0600  4600  4104 0000fde8
        0506 0001 0080 0002  4508 000180 03 001946 01  400a 4078 000180 80 001946 80
        470e 000180 80 000e10 001946 80 000384  0309 00010080 02 4001 4203");
    let (head, length) = (hex("04 fde8 005a c0000202"), capabilities.len() as u8);
    vec![
        [&head, &[length + 2, 2, length][..], &capabilities].concat(),
        [&head, &[255, 255, 0, length + 3, 2, 0, length][..], &capabilities].concat(),
        hex("04 fde8 0003 c0000100 16  0206 0104 00010080  020c 0104 00010084 4902 0000 8000"),
        hex("04 fde8 0000 c0000202 16  0214 0104 00020080 0104 00010084 4006 8005 000280 80"),
    ]
}

pub(super) fn notification(body: &[u8]) -> bool {
    let notification = Notification::decode(body);
    assert_sendable(&notification);
    let hard = notification.clone().into_hard_reset();
    assert_sendable(&hard);
    if hard != notification {
        assert_eq!(
            hard.hard_reset_cause().map(|it| (it.code, it.subcode)),
            Some((notification.code, notification.subcode))
        );
    }
    notification.hard_reset_cause().unwrap_or(notification).message().is_some()
}

pub(super) fn notification_seeds() -> Vec<Vec<u8>> {
    ["0602 03 627965", "0604 06 1b0a41e280ae", "0609 0602 02 c3a9"].map(hex).into()
}

pub(super) fn refresh(body: &[u8]) -> bool {
    // The framing lets no more through.
    let body = &body[..body.len().min(MAX_EXTENDED_MESSAGE - HEADER_LEN)];
    let every_type = PerFamily::from_fn(|_| OrfType::ALL.into_iter().collect());
    if let Ok(Some(RouteRefresh::Orf { changes, .. })) = RouteRefresh::decode(body, &PerFamily::default()) {
        assert_eq!(changes, [], "no type was negotiated");
    }
    match RouteRefresh::decode(body, &every_type) {
        Ok(Some(RouteRefresh::Orf { family, when, changes, faults })) => {
            for fault in faults.iter() {
                assert_one_plain_line(&fault.to_string());
            }
            let (mut read, mut last) = (Vec::new(), None);
            for message in RouteRefresh::encode_changes(family, when, changes.iter().copied()) {
                match RouteRefresh::decode(body_of(&message, MessageType::RouteRefresh), &every_type) {
                    Ok(Some(RouteRefresh::Orf { family, when, changes, faults })) if faults.is_empty() => {
                        read.extend(changes);
                        last = Some((family, when));
                    }
                    other => panic!("our own message reads as {other:?}"),
                }
            }
            assert_eq!((read, last), (changes, Some((family, when))));
            return faults.is_empty();
        }
        Ok(Some(plain)) => {
            assert_eq!(body_of(&plain.encode(), MessageType::RouteRefresh), body);
            return true;
        }
        Ok(None) => {}
        Err(RefreshError::Fatal(notification)) => assert_sendable(&notification),
        Err(RefreshError::Ignored(fault)) => assert_one_plain_line(&fault.to_string()),
    }
    false
}

pub(super) fn refresh_seeds() -> Vec<Vec<u8>> {
    let targets = "0002fde800000064 0002fde8000000c8";
    let seeds = [
        "0001 00 84",
        "0002 01 80",
        "0019 02 46",
        "0001 00 80 01  40 0014 80 00 00000001 1920 18 c00002 60 00000002 0000 00",
        "0002 00 80 02  40 000c 00 00000001 0040 20 20010db8  42 000d 20 00000001 0000fde800000001",
        &format!("0001 00 80 01  41 001c 00 00000001 0120 {targets} 00 c0000201"),
        &format!("0002 00 80 01  41 0028 40 00000001 0180 {targets} 00 20010db8000000000000000000000001"),
        &format!("0019 00 46 01  41 0036 00 00000001 0130 {targets} 02 020000000001 00 00000002 0000 {targets} 03"),
    ];
    seeds.map(hex).into()
}

pub(super) fn bfd(datagram: &[u8]) -> bool {
    let Some(packet) = Packet::decode(datagram) else { return false };
    if packet.authentication != Authentication::Other {
        assert_eq!(Packet::decode(&packet.encode(b"key")), Some(packet));
    }
    let now = Instant::now();
    let mut session = crate::bfd::Session::new(&BfdSettings::DEFAULT, 2, fastrand::Rng::with_seed(0), now);
    let is_taken = session.received(&packet, datagram, now).is_ok();
    assert!(is_taken || session.remote().is_none(), "a discarded packet has left a trace");
    for time in [Some(now), session.next_deadline()].into_iter().flatten() {
        session.tick(time);
        while let Some(answer) = session.poll_packet(time) {
            assert!(Packet::decode(&answer).is_some_and(|it| !(it.is_poll && it.is_final)));
        }
        assert!(session.next_deadline().is_none_or(|next| next > time), "the thread would spin");
    }
    true
}

pub(super) fn bfd_seeds() -> Vec<Vec<u8>> {
    let signed = format!("20 44 03 34 00000001 00000000 000f4240 000186a0 00000000 05 1c 01 00 00000009 {:040}", 0);
    [
        "20 40 03 18 00000001 00000000 000f4240 000186a0 00000000",
        "20 a8 01 18 00000001 00000002 00000001 00000000 0000c350",
        &signed,
    ]
    .map(hex)
    .into()
}
