//! One connection of a scripted peer. A thread reads it, keeps the table and sends the keepalives.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::panic::{self, AssertUnwindSafe};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::daemon::query;
use super::heard::with_path_ids;
use super::*;

struct Connection {
    stream: TcpStream,
    open: Open,
    /// Held while a message is written, so that a keepalive cannot split it.
    writing: Mutex<()>,
    heard: Mutex<Heard>,
    changed: Condvar,
    /// The control socket of the daemon at the other end.
    control: OnceLock<PathBuf>,
}

impl Connection {
    fn heard(&self) -> MutexGuard<'_, Heard> {
        self.heard.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change(&self, change: impl FnOnce(&mut Heard)) {
        change(&mut self.heard());
        self.changed.notify_all();
    }

    fn serve(&self) {
        // A third of the least hold time that the reflector may have chosen.
        let interval = Duration::from_millis(900);
        self.stream.set_read_timeout(Some(interval)).unwrap();
        let (mut unread, mut chunk, mut last_keepalive) = (Vec::new(), vec![0; 1 << 16], Instant::now());
        loop {
            let (heard, _) = self.changed.wait_timeout_while(self.heard(), interval, |heard| heard.stalled).unwrap();
            let (stalled, sends_keepalives) = (heard.stalled, heard.sends_keepalives);
            drop(heard);
            if sends_keepalives && last_keepalive.elapsed() >= interval / 2 {
                last_keepalive = Instant::now();
                let _ = self.writing.try_lock().map(|_guard| (&self.stream).write_all(&message(KEEPALIVE, &[])));
            }
            match if stalled { Err(ErrorKind::WouldBlock.into()) } else { (&self.stream).read(&mut chunk) } {
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => continue,
                Ok(0) | Err(_) => return self.change(|heard| heard.closed = true),
                Ok(count) => unread.extend_from_slice(&chunk[..count]),
            }
            let mut rest = unread.as_slice();
            while let Some(length) = rest.get(16..18).map(|field| usize::from(field[0]) << 8 | usize::from(field[1]))
                && let Some(message) = rest.split_off(..length.max(HEADER))
            {
                let mut heard = self.heard();
                if panic::catch_unwind(AssertUnwindSafe(|| heard.hear(message, &self.open))).is_err() {
                    heard.malformed = Some(to_hex(message));
                }
                if heard.stalls_at.is_some_and(|size| heard.table.len() >= size) {
                    (heard.stalled, heard.stalls_at) = (true, None);
                }
            }
            unread = rest.to_vec();
            self.changed.notify_all();
        }
    }
}

/// Dropping it closes the connection without a NOTIFICATION.
pub struct Peer(Arc<Connection>);

impl Peer {
    pub fn new(stream: TcpStream, open: Open) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        let (writing, heard, changed, control) = Default::default();
        let connection = Arc::new(Connection { stream, open, writing, heard, changed, control });
        let served = connection.clone();
        thread::spawn(move || served.serve());
        Self(connection)
    }

    pub(super) fn of(self, daemon: &Daemon) -> Self {
        self.0.control.set(daemon.socket()).unwrap();
        self
    }

    /// Exchanges OPEN and KEEPALIVE.
    pub fn establish(self) -> Result<Self, String> {
        let _ = self.try_send(&self.0.open.encode());
        self.wait("the answer to our OPEN", |heard| heard.keepalives > 0 || heard.closed);
        if let (true, notification) = self.heard(|heard| (heard.closed, heard.notification.clone())) {
            return Err(format!("the session was refused with {notification:?}"));
        }
        self.confirm();
        Ok(self)
    }

    /// Sends the first KEEPALIVE, and keeps sending them.
    pub fn confirm(&self) {
        let _ = self.try_send(&message(KEEPALIVE, &[]));
        self.0.change(|heard| heard.sends_keepalives = self.0.open.hold_time > 0);
    }

    pub fn stop_keepalives(&self) {
        self.0.change(|heard| heard.sends_keepalives = false);
    }

    /// Stops reading, after at most one more chunk. Keepalives go on.
    pub fn stall(&self) {
        self.0.change(|heard| heard.stalled = true);
    }

    /// Stops reading after the chunk that brings its table to this size.
    pub fn stall_at(&self, size: usize) {
        self.0.change(|heard| heard.stalls_at = Some(size));
    }

    pub fn resume(&self) {
        self.0.change(|heard| heard.stalled = false);
    }

    pub fn remote(&self) -> SocketAddr {
        self.0.stream.peer_addr().unwrap()
    }

    pub fn try_send(&self, bytes: &[u8]) -> std::io::Result<()> {
        let _guard = self.0.writing.lock().unwrap();
        (&self.0.stream).write_all(bytes)
    }

    #[track_caller]
    pub fn send(&self, bytes: &[u8]) {
        self.try_send(bytes).expect("the reflector reads this connection");
    }

    #[track_caller]
    pub fn announce<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) {
        self.send(&pack(&Vec::from_iter(routes), true, &with_path_ids(&self.0.open, &self.open())));
    }

    #[track_caller]
    pub fn withdraw<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) {
        self.send(&pack(&Vec::from_iter(routes), false, &with_path_ids(&self.0.open, &self.open())));
    }

    pub fn join(&self, targets: &[Rt]) {
        self.announce(&targets.iter().copied().map(membership).collect::<Vec<_>>());
    }

    pub fn leave(&self, targets: &[Rt]) {
        self.withdraw(&targets.iter().copied().map(membership).collect::<Vec<_>>());
    }

    /// Joins, and ends the initial memberships.
    pub fn wanting(self, targets: &[Rt]) -> Self {
        self.join(targets);
        self.end_of_rib(&[RTC]);
        self
    }

    pub fn end_of_rib(&self, families: &[Family]) {
        self.send(&families.iter().flat_map(|family| update(&unreach(*family, &[]))).collect::<Vec<_>>());
    }

    #[track_caller]
    pub fn heard<T>(&self, look: impl FnOnce(&Heard) -> T) -> T {
        let heard = self.0.heard();
        assert_eq!(heard.malformed, None, "the reflector sent a malformed message");
        look(&heard)
    }

    /// Fails at once if the connection ends before the condition holds.
    #[track_caller]
    pub fn wait(&self, what: &str, mut holds: impl FnMut(&Heard) -> bool) {
        let mut met = false;
        let waiting = |heard: &mut Heard| {
            met = holds(heard);
            !met && !heard.closed && heard.malformed.is_none()
        };
        let (heard, _) = self.0.changed.wait_timeout_while(self.0.heard(), PATIENCE, waiting).unwrap();
        assert_eq!(heard.malformed, None, "the reflector sent a malformed message");
        assert!(
            met,
            "{:?} waited in vain for {what}\nclosed: {}, {:?}\nholds {}: {:#?}\nlast events first: {:?}",
            self.0.open.id,
            heard.closed,
            heard.notification,
            heard.table.len(),
            heard.table.values().take(12).collect::<Vec<_>>(),
            heard.events.iter().rev().take(8).collect::<Vec<_>>(),
        );
    }

    /// Whether the condition came to hold in this time.
    pub fn within(&self, time: Duration, holds: impl Fn(&Heard) -> bool) -> bool {
        let waiting = |heard: &mut Heard| !holds(heard) && !heard.closed;
        holds(&self.0.changed.wait_timeout_while(self.0.heard(), time, waiting).unwrap().0)
    }

    /// The reflector's OPEN.
    #[track_caller]
    pub fn open(&self) -> Open {
        self.wait("an OPEN", |heard| heard.open.is_some());
        self.heard(|heard| heard.open.clone().unwrap())
    }

    pub fn routes(&self) -> Vec<Route> {
        self.heard(|heard| heard.routes().cloned().collect())
    }

    pub fn holds(&self, route: &Route) -> bool {
        self.heard(|heard| !heard.paths(route).is_empty())
    }

    /// A path held under the key of `route`.
    #[track_caller]
    pub fn wait_route(&self, route: &Route) -> Route {
        self.wait_path(route, |_| true)
    }

    #[track_caller]
    pub fn wait_path(&self, route: &Route, fits: impl Fn(&Route) -> bool) -> Route {
        let mut found = None;
        self.wait(&format!("a path of {route:?}"), |heard| {
            found = heard.paths(route).into_iter().find(&fits);
            found.is_some()
        });
        found.unwrap()
    }

    /// Until the VPN routes held have exactly the keys of `routes`, a key twice for two paths.
    #[track_caller]
    pub fn wait_table<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) {
        self.wait_keys(routes, false);
    }

    #[track_caller]
    pub fn wait_memberships<'a>(&self, memberships: impl IntoIterator<Item = &'a Route>) {
        self.wait_keys(memberships, true);
    }

    #[track_caller]
    fn wait_keys<'a>(&self, routes: impl IntoIterator<Item = &'a Route>, memberships: bool) {
        let mut keys: Vec<_> = routes.into_iter().map(Route::key).collect();
        keys.sort();
        let shown: Vec<_> = keys.iter().take(12).map(|(_, key)| to_hex(key)).collect();
        self.wait(&format!("exactly {} keys: {shown:?}", keys.len()), |heard| {
            let held = heard.table.keys().map(|(key, _)| key).filter(|key| (key.0 == RTC) == memberships);
            heard.table.len() >= keys.len() && held.eq(&keys)
        });
    }

    #[track_caller]
    pub fn wait_end_of_rib(&self, families: &[Family]) {
        let all = |heard: &Heard| families.iter().all(|family| heard.ends_of_rib.contains(family));
        self.wait(&format!("End-of-RIB for {families:?}"), all);
    }

    #[track_caller]
    pub fn wait_event(&self, event: &Event) {
        self.wait(&format!("{event:?}"), |heard| heard.events.contains(event));
    }

    /// Until the reflector closes the connection, with or without a NOTIFICATION.
    #[track_caller]
    pub fn wait_closed(&self) -> Option<Notification> {
        self.wait("the end of the connection", |heard| heard.closed);
        self.heard(|heard| heard.notification.clone())
    }

    #[track_caller]
    pub fn wait_notification(&self) -> Notification {
        self.wait_closed().expect("a NOTIFICATION before the end")
    }

    pub fn forget_messages(&self) {
        self.0.heard().messages.clear();
    }

    pub fn take_events(&self) -> Vec<Event> {
        std::mem::take(&mut self.0.heard().events)
    }

    /// Takes the events, and gives the announcements and withdrawals among them.
    pub fn take_changes(&self) -> Vec<Event> {
        self.take_events()
            .into_iter()
            .filter(|event| matches!(event, Event::Announce(_) | Event::Withdraw(_)))
            .collect()
    }

    /// A round trip through every shard: asks for a refresh of a VPN family that this peer holds no route of, and
    /// waits for the marker at its end. The markers are left out of the events. As they may overtake the routes that
    /// this peer has sent, it then waits until a daemon that it connected to has applied those.
    ///
    /// It needs enhanced refresh, and a family whose End-of-RIB is not being held back.
    #[track_caller]
    pub fn sync(&self) {
        let (ours, theirs) = (self.0.open.families(), self.open().families());
        let unused = |family: &Family| self.heard(|heard| heard.routes().all(|route| route.family != *family));
        let mut shared = [EVPN, VPNV6, VPNV4].into_iter().filter(|f| ours.contains(f) && theirs.contains(f));
        let family = shared.find(unused).expect("a VPN family without routes");
        self.wait_end_of_rib(&[family]);
        let markers = [Event::BeginRefresh(family), Event::EndRefresh(family)];
        let start = self.heard(|heard| heard.events.len());
        self.send(&refresh(family, 0));
        self.wait("the end of a refresh", |heard| heard.events[start..].contains(&markers[1]));
        self.0.heard().events.extract_if(start.., |event| markers.contains(event)).for_each(drop);
        if let Some(socket) = self.0.control.get() {
            let path = format!("/v1/neighbors?neighbor={}", self.0.stream.local_addr().unwrap().ip());
            wait_until("its input is applied", || query(socket, &path)[0]["unapplied-bytes"] == 0);
        }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.0.stream.shutdown(Shutdown::Both);
        self.resume();
    }
}

/// Returns when the reflector has acted on all that these peers sent, and they have heard the outcome.
#[track_caller]
pub fn settle(peers: &[&Peer]) {
    for peer in peers.iter().chain(peers) {
        peer.sync();
    }
}

/// As [`settle`] for peers that cannot [`Peer::sync`]: `from` announces and withdraws VPNv4 routes of `target` under
/// enough RDs to reach every shard, and `to` hears both. They are left out of its events.
#[track_caller]
pub fn sentinel(from: &Peer, to: &Peer, target: Rt) {
    static NEXT_RD: AtomicU32 = AtomicU32::new(4_000_000_000);
    let first = NEXT_RD.fetch_add(48, Ordering::Relaxed);
    let routes: Vec<_> = (first..first + 48).map(|rd| vpn(rd, "203.0.113.0/24").targets(&[target])).collect();
    from.announce(&routes);
    to.wait("the sentinels", |heard| routes.iter().all(|route| !heard.paths(route).is_empty()));
    from.withdraw(&routes);
    to.wait("the sentinels to go", |heard| routes.iter().all(|route| heard.paths(route).is_empty()));
    let keys: BTreeSet<_> = routes.iter().map(Route::key).collect();
    let is_sentinel =
        |event: &Event| matches!(event, Event::Announce(r) | Event::Withdraw(r) if keys.contains(&r.key()));
    to.0.heard().events.retain(|event| !is_sentinel(event));
}
