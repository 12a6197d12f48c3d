use std::net::TcpListener;

use mio::{Events, Poll};

use super::*;
use crate::wire::frame::message;
use crate::wire::{Cease, OrfType};

/// Two links joined over loopback. The second plays the reflector.
struct Pair {
    poll: Poll,
    links: [Link; 2],
    updates: Vec<Vec<u8>>,
}

impl Pair {
    fn new(pe: Open, reflector: Open) -> Self {
        let (poll, listener) = (Poll::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
        let source = IpAddr::from([127, 0, 1, 7]);
        let near = Link::connect(listener.local_addr().unwrap(), Some(source), pe, poll.registry(), Token(0)).unwrap();
        let (stream, from) = listener.accept().unwrap();
        assert_eq!(from.ip(), source);
        stream.set_nonblocking(true).unwrap();
        let far = Link::over(TcpStream::from_std(stream), reflector, poll.registry(), Token(1)).unwrap();
        Self { poll, links: [near, far], updates: Vec::new() }
    }

    fn run_until(&mut self, done: impl Fn(&Self) -> bool) -> Result<(), LinkError> {
        let (mut events, mut buffer, start) = (Events::with_capacity(8), ReadBuffer::default(), Instant::now());
        while !done(self) {
            assert!(start.elapsed() < Duration::from_secs(60));
            self.poll.poll(&mut events, Some(Duration::from_millis(1))).unwrap();
            for event in events.iter() {
                self.links[event.token().0].ready(event);
            }
            for link in &mut self.links {
                link.write(Instant::now())?;
                if link.can_read() {
                    link.read(&mut buffer, Instant::now(), |_, incoming| {
                        if let Incoming::Update(body) = incoming {
                            self.updates.push(body.to_vec());
                        }
                    })?;
                }
            }
        }
        Ok(())
    }

    fn established(pe: Open, reflector: Open) -> Self {
        let mut pair = Self::new(pe, reflector);
        pair.run_until(|pair| pair.links.iter().all(|link| link.agreed().is_some())).unwrap();
        pair
    }
}

fn open(last: u8) -> Open {
    plain_open(Asn(65000), Ipv4Addr::new(198, 18, 0, last), [Family::Vpnv4, Family::Rtc])
}

#[test]
fn the_terms_are_what_both_offer() {
    let (mut pe, mut reflector) = (open(1), open(2));
    pe.hold_time = 9;
    pe.capabilities.families.insert(Family::Evpn);
    pe.capabilities.add_path_receive = FamilySet::DEFAULT;
    pe.capabilities.orf_send[Family::Vpnv4] = OrfType::ALL.into_iter().collect();
    reflector.capabilities.add_path_send.insert(Family::Vpnv4);
    reflector.capabilities.orf_receive[Family::Vpnv4].insert(OrfType::Rd);
    let pair = Pair::established(pe, reflector);
    let agreed = pair.links[0].agreed().unwrap();
    assert!(agreed.has(Family::Rtc) && !agreed.has(Family::Evpn) && agreed.add_path_send.is_empty());
    assert_eq!(agreed.context.add_path.iter().collect::<Vec<_>>(), [Family::Vpnv4]);
    assert_eq!(agreed.orf_send(Family::Vpnv4).iter().collect::<Vec<_>>(), [OrfType::Rd]);
    assert_eq!(agreed.hold_time, Duration::from_secs(9));
}

#[test]
fn messages_queued_early_arrive_whole_and_in_order_across_reads() {
    let bodies: Vec<_> = (0..2000).map(|number| vec![number as u8; 4 + number * 2]).collect();
    let mut pair = Pair::new(open(1), open(2));
    for body in bodies.iter() {
        pair.links[0].send(message(MessageType::Update, body));
    }
    pair.run_until(|pair| pair.updates.len() == bodies.len()).unwrap();
    assert!(pair.updates == bodies);
    assert_eq!(pair.links[0].queued(), 0);
}

#[test]
fn a_notification_is_the_error() {
    let mut pair = Pair::established(open(1), open(2));
    pair.links[1].send(Notification::cease(Cease::AdminReset).encode());
    let error = pair.run_until(|_| false).unwrap_err();
    assert!(matches!(error, LinkError::Notified(cause) if cause.is(Cease::AdminReset)));
}

#[test]
fn silence_brings_a_keepalive_and_then_expiry() {
    let mut pair = Pair::established(open(1), open(2));
    let (link, later) = (&mut pair.links[0], Instant::now() + Duration::from_secs(60));
    link.tick(later).unwrap();
    assert_eq!(link.last_written, later);
    let error = link.tick(later + Duration::from_secs(121)).unwrap_err();
    assert!(matches!(error, LinkError::Refused(cause) if cause.code == Notification::HOLD_TIMER_EXPIRED));
}
