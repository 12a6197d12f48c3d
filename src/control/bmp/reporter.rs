//! What one connection to a collector is told: the news of a monitor, as BMP messages.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use crate::engine::{Handle, News, SessionNews, Stopped, membership_changes};
use crate::filter::Memberships;
use crate::neighbor::{Neighbor, SessionUp};
use crate::rib::query::Found;
use crate::rib::{Batch, SessionId};
use crate::wire::bmp::{BmpWriter, DownReason, PeerHeader, Statistic};
use crate::wire::{
    Family, FamilySet, FaultAction, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, Nlri, StoredAttributes, UpdateWriter, end_of_rib,
};

/// The time of what comes from the dump, since the RIB keeps none.
const UNKNOWN_TIME: Duration = Duration::ZERO;

/// A session that the collector knows to be up.
#[derive(Clone, Copy)]
struct Monitored {
    header: PeerHeader,
    families: FamilySet,
    add_path: FamilySet,
    /// Its End-of-RIB markers are ours to give, when the dump has ended.
    is_in_dump: bool,
}

impl Monitored {
    fn at(self, time: Duration) -> Self {
        Self { header: PeerHeader { time, ..self.header }, ..self }
    }
}

pub(super) struct Reporter {
    pub out: BmpWriter,
    sessions: BTreeMap<SessionId, Monitored>,
    updates: UpdateWriter,
}

fn since_1970(time: SystemTime) -> Duration {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or(UNKNOWN_TIME)
}

impl Reporter {
    pub fn new(router_id: Ipv4Addr) -> Self {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_else(|_| router_id.to_string());
        let mut out = BmpWriter::default();
        out.initiation(&format!("vpnrr {}, router ID {router_id}", env!("CARGO_PKG_VERSION")), host.trim());
        Self { out, sessions: BTreeMap::new(), updates: UpdateWriter::default() }
    }

    pub fn hear(&mut self, news: News) {
        match news {
            News::Session(id, time, news) => self.hear_of_session(id, since_1970(time), news),
            News::Page(paths) => self.page(&paths),
            News::EndOfDump => {
                for session in self.sessions.values_mut().filter(|session| session.is_in_dump) {
                    session.is_in_dump = false;
                    let ends: Vec<_> = session.families.iter().flat_map(end_of_rib).collect();
                    self.out.routes(&session.at(UNKNOWN_TIME).header, &ends);
                }
            }
        }
    }

    pub fn report_statistics(&mut self, engine: &Handle) -> Result<(), Stopped> {
        let reports = engine.ask_neighbors(|peers| peers.iter().filter_map(statistics).collect::<Vec<_>>())?;
        let now = since_1970(SystemTime::now());
        for (id, report) in reports.iter().flatten() {
            if let Some(session) = self.sessions.get(id) {
                self.out.statistics(&session.at(now).header, report);
            }
        }
        Ok(())
    }

    fn hear_of_session(&mut self, id: SessionId, time: Duration, news: SessionNews) {
        match (news, self.sessions.get(&id).map(|session| session.at(time))) {
            (SessionNews::Up(up), _) => {
                self.up(id, time, &up, false);
            }
            (SessionNews::AlreadyUp(up, memberships), _) => {
                let session = self.up(id, time, &up, true).at(UNKNOWN_TIME);
                self.changes(session, &membership_changes(&Memberships::default(), &memberships));
            }
            (_, None) => {}
            (SessionNews::Down(down), Some(session)) => {
                self.sessions.remove(&id);
                let reason = match (&down.sent, &down.received) {
                    (_, Some(received)) => DownReason::Received(received),
                    (Some(sent), None) => DownReason::Sent(sent),
                    (None, None) => DownReason::ConnectionLost,
                };
                self.out.peer_down(&session.header, reason);
            }
            (SessionNews::Changes(batch), Some(session)) => self.changes(session, &batch),
            (SessionNews::EndOfRib(_), Some(Monitored { is_in_dump: true, .. })) => {}
            (SessionNews::EndOfRib(family), Some(session)) => self.out.routes(&session.header, &end_of_rib(family)),
        }
    }

    fn up(&mut self, id: SessionId, time: Duration, up: &SessionUp, is_in_dump: bool) -> Monitored {
        let agreed = &up.negotiated;
        let header =
            PeerHeader { address: up.address.ip, link: up.link, asn: agreed.peer_as, router_id: agreed.peer_id, time };
        self.out.peer_up(&header, up.local, up.remote_port, [&agreed.local_open, &agreed.peer_open]);
        let session = Monitored { header, families: agreed.families, add_path: agreed.add_path_receive, is_in_dump };
        self.sessions.insert(id, session);
        session
    }

    fn changes(&mut self, session: Monitored, batch: &Batch) {
        let records: Vec<_> = batch.records().collect();
        for run in records.chunk_by(|a, b| (a.nlri.family, a.attributes) == (b.nlri.family, b.attributes)) {
            self.routes(session, run[0].nlri.family, run[0].attributes, run.iter().flat_map(|record| record.nlri));
        }
    }

    /// A stale path is left out. The session that is up has not announced it, or is about to say what becomes of it.
    fn page(&mut self, paths: &[Found]) {
        let mut paths: Vec<_> = paths.iter().filter(|path| !path.stale).collect();
        paths.sort_by_key(|path| path.source_session);
        let are_alike = |a: &&Found, b: &&Found| {
            (a.source_session, a.family, &a.attributes) == (b.source_session, b.family, &b.attributes)
        };
        for run in paths.chunk_by(are_alike) {
            // A session that came up after the monitor has had all its routes reported as they came.
            if let Some(session) = self.sessions.get(&run[0].source_session).filter(|session| session.is_in_dump) {
                let routes = run.iter().map(|path| Nlri { path_id: path.received_id, bytes: &path.nlri });
                let attributes = StoredAttributes::new(&run[0].attributes);
                self.routes(session.at(UNKNOWN_TIME), run[0].family, Some(attributes), routes);
            }
        }
    }

    /// No attributes withdraw.
    fn routes<'a>(
        &mut self,
        session: Monitored,
        family: Family,
        attributes: Option<StoredAttributes<'_>>,
        routes: impl Iterator<Item = Nlri<'a>>,
    ) {
        if !session.families.contains(family) {
            return;
        }
        match attributes {
            None => self.updates.withdraw(family),
            Some(stored) => self.updates.announce(family, stored.next_hop(), |out| stored.write_as_received(out)),
        }
        let add_path = session.add_path.contains(family);
        // Without add-path, a path with an id is one that an earlier session left, and unknown to the collector.
        for nlri in routes.filter(|nlri| add_path || nlri.path_id == 0) {
            // Not every collector takes a long message. What fits none has grown with its AS numbers, and goes to no PE.
            for max in [MAX_MESSAGE, MAX_EXTENDED_MESSAGE] {
                self.updates.set_max_message(max);
                let pushed = self.updates.push(add_path.then_some(nlri.path_id), |out| match attributes {
                    Some(stored) => stored.write_nlri(nlri.bytes, out),
                    None => out.extend_from_slice(nlri.bytes),
                });
                if pushed.is_ok() {
                    break;
                }
            }
        }
        self.out.routes(&session.header, self.updates.finish());
        self.updates.clear();
    }
}

fn statistics(peer: &Neighbor) -> Option<(SessionId, Vec<Statistic>)> {
    let established = peer.established.as_ref()?;
    let routes = |family| match family {
        Family::Rtc => u64::from(peer.requests.memberships.count()),
        _ => u64::from(peer.received[family].load(Relaxed)),
    };
    let mut report = vec![Statistic::Routes(established.negotiated.families.iter().map(routes).sum())];
    report.extend(established.negotiated.families.iter().map(|family| Statistic::RoutesOf(family, routes(family))));
    let withdrawn = peer.counters.update_faults[FaultAction::TreatAsWithdraw as usize];
    report.push(Statistic::UpdatesTreatedAsWithdraw(withdrawn));
    Some((established.session(), report))
}
