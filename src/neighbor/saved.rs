//! A neighbour across a hand-over.
//!
//! It comes back in three steps. [`Neighbor::restore`] makes it known to the shards as a source, before its routes.
//! [`Neighbor::attach_restored`] gives them its filters, once all routes are there. Until the context is no longer
//! `is_restoring`, it sends nothing and no timer of it runs.

use std::sync::Arc;

use super::{Connection, Context, Disabled, Established, Neighbor};
use crate::bfd::Report;
use crate::filter::{Commit, Requests};
use crate::rib::Input;
use crate::session::{ConnectionId, Direction, Session, SessionConfig};
use crate::state::{Clock, Endpoint, SavedDisabled, SavedEstablished, SavedNeighbor, SavedStream, Unreadable};

impl Neighbor {
    /// The shards have applied all its input. `streams` are those of its connections.
    pub fn save(&self, streams: Vec<SavedStream>, clock: Clock, context: &Context) -> SavedNeighbor {
        debug_assert!(self.in_flight == 0 && !self.needs.is_under_way());
        let (alarms, last_rd_orf) = self.alarms.save();
        let save =
            |established: &Established| established.save(self.id, &self.settings, self.admission.asked(), context);
        SavedNeighbor {
            id: self.id.0,
            peer_as: self.peer_as,
            router_id: self.router_id,
            disabled_by: self.disabled.map(|why| match why {
                Disabled::Setting => SavedDisabled::Setting,
                Disabled::Operator => SavedDisabled::Operator,
                Disabled::RouteLimit => SavedDisabled::RouteLimit,
            }),
            since: clock.time(self.since),
            session: self.session.save(clock),
            streams,
            established: self.established.as_ref().map(save),
            retention: self.retention.save(clock),
            requests: self.requests.save(),
            needs: self.needs.save(),
            alarms,
            last_rd_orf,
            counters: { self.counters }.by_name().map(|(name, count)| (name.to_owned(), *count)).collect(),
            bfd_state: self.bfd.report.state,
            bfd_ends: self.bfd.ends.map(|(local, remote)| [Endpoint(local), Endpoint(remote)]),
        }
    }

    pub fn connections(&self) -> &[Arc<Connection>] {
        &self.connections
    }

    /// It is new, and has the settings under which it was saved.
    pub fn restore(&mut self, saved: &SavedNeighbor, clock: Clock, context: &mut Context) -> Result<(), Unreadable> {
        self.assume_as(saved.peer_as);
        (self.router_id, self.since) = (saved.router_id, clock.instant(saved.since));
        self.disabled = saved.disabled_by.map(|why| match why {
            SavedDisabled::Setting => Disabled::Setting,
            SavedDisabled::Operator => Disabled::Operator,
            SavedDisabled::RouteLimit => Disabled::RouteLimit,
        });
        let config = SessionConfig::for_neighbor(&context.settings.config, &self.settings);
        self.session = Session::restore(config, &saved.session, clock)?;
        self.connections = saved.streams.iter().map(|stream| connection(stream, saved)).collect();
        self.retention.restore(&saved.retention, clock);
        let commit = Commit { mode: self.settings.cp_orf_match, shards: context.shards.count() };
        self.requests = Requests::restore(&saved.requests, &self.settings.limits, commit, &self.memory)?;
        self.has_legacy_filter = self.has_route_filters();
        self.alarms.restore(&saved.alarms, saved.last_rd_orf);
        for (name, count) in self.counters.by_name() {
            *count = saved.counters.get(name).copied().unwrap_or(0);
        }
        self.bfd.ends = saved.bfd_ends.map(|[local, remote]| (local.0, remote.0));
        self.bfd.report = Report { state: saved.bfd_state, ..Report::default() };
        self.bfd.note_change();
        self.request_bfd(context);
        if let Some(established) = &saved.established {
            self.established = Some(self.restore_established(established, context)?);
        }
        if let Some(needs) = &saved.needs {
            self.restore_needs(needs, context)?;
        }
        self.submit(Input::Import { chain: self.settings.import.clone(), is_expected: false }, context);
        self.introduce(context);
        Ok(())
    }

    fn restore_established(&self, saved: &SavedEstablished, context: &Context) -> Result<Established, Unreadable> {
        let session = self.session.established().and_then(|(id, negotiated)| Some((self.connection(id)?, negotiated)));
        let (connection, negotiated) = session.ok_or_else(|| Unreadable::new("a session lacks its connection"))?;
        let config = &context.settings.config;
        let mut established = Established::new(self.id, connection.clone(), negotiated.clone(), config, &self.settings);
        established.restore(saved, (self.id, &self.settings, self.admission.asked()), context)?;
        Ok(established)
    }

    pub fn attach_restored(&mut self, context: &mut Context) {
        let Some(established) = &mut self.established else { return };
        established.attach(self.id, &self.settings, &mut context.shards);
        for export in established.exports.values_mut() {
            export.go_on(&mut context.shards);
        }
    }
}

fn connection(stream: &SavedStream, neighbor: &SavedNeighbor) -> Arc<Connection> {
    let is_inbound = neighbor.session.connections.iter().any(|it| it.connection == stream.connection && it.is_inbound);
    let direction = if is_inbound { Direction::Inbound } else { Direction::Outbound };
    let connection = Connection::new(ConnectionId(stream.connection), direction, stream.local.0, stream.remote.0);
    let unsent: usize = stream.output.iter().map(|[.., length]| *length as usize).sum();
    connection.note_queued(stream.written as usize + unsent);
    connection.note_written(stream.written as usize);
    Arc::new(connection)
}
