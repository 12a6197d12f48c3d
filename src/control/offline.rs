//! A reflector without threads, sockets or timers, for the preview of a reload. It has the daemon's neighbours and one
//! of its shards, and sends no route.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::view::ReloadPreview;
use crate::config::{Config, NeighborAddress, NeighborSettings};
use crate::engine::ReloadSummary;
use crate::filter::{PeerId, RtSet};
use crate::neighbor::{Assignment, Common, Connection, Context, Foresight, Neighbor, Settings, ShardOrder};
use crate::rib::query::{Preview, Question};
use crate::rib::{Command, Lane, Pace, Shard, SpreadRule};
use crate::session::{ConnectionId, Direction, SessionConfig};
use crate::wire::{KEEPALIVE, Open, RtRange};

/// Finds the entry of a configuration for an address, and makes each bound once.
struct Entries {
    config: Arc<Config>,
    single: HashMap<NeighborAddress, Arc<NeighborSettings>>,
    bounds: HashMap<Vec<RtRange>, Arc<RtSet>>,
}

impl Entries {
    fn new(config: Arc<Config>) -> Self {
        let single = config.neighbors.iter().map(|it| (it.address, it.settings.clone())).collect();
        Self { config, single, bounds: HashMap::default() }
    }

    fn settings(&self, address: NeighborAddress) -> Option<&Arc<NeighborSettings>> {
        self.single.get(&address).or_else(|| {
            let ranges = self.config.ranges.iter().filter(|range| range.prefix.net.contains(&address.ip));
            ranges.max_by_key(|range| range.prefix.net.prefix_len()).map(|range| &range.settings)
        })
    }

    fn assignment(&mut self, id: PeerId, address: NeighborAddress) -> Option<Assignment> {
        let settings = self.settings(address)?.clone();
        let bound = settings
            .route_targets
            .as_ref()
            .map(|ranges| self.bounds.entry(ranges.clone()).or_insert_with(|| Arc::new(RtSet::new(ranges))).clone());
        Some(Assignment { id, address, settings, bound, is_dynamic: false })
    }
}

/// One of its neighbours.
#[derive(Clone, Copy)]
pub struct Port(PeerId);

pub struct Offline {
    entries: Entries,
    context: Context,
    /// By peer, each with its settings as configured.
    neighbors: Vec<(Neighbor, Arc<NeighborSettings>)>,
    shard: Shard,
}

impl Offline {
    pub fn new(config: Config) -> Self {
        let (config, now) = (Config { shards: 1, ..config }, Instant::now());
        let (common, settings) = (Common::new(&config, now), Settings::new(config, None));
        Self {
            entries: Entries::new(settings.config.clone()),
            context: Context::new(Arc::new(common), Arc::new(settings), now),
            neighbors: Vec::new(),
            shard: Shard::new(0, SpreadRule { fewest_routes: usize::MAX, io_threads: 1 }),
        }
    }

    /// What it offers an address. `None` if that is no neighbour.
    pub fn session_config(&self, address: NeighborAddress) -> Option<SessionConfig> {
        Some(SessionConfig::for_neighbor(&self.entries.config, self.entries.settings(address)?))
    }

    /// Adds a neighbour, whose session comes up if it takes this OPEN. `None` if there is no such neighbour, or no room.
    pub fn connect(&mut self, address: NeighborAddress, open: &Open) -> Option<Port> {
        let id = PeerId(u16::try_from(self.neighbors.len()).ok().filter(|id| *id < u16::MAX)?);
        let assignment = self.entries.assignment(id, address)?;
        let (settings, mut neighbor) = (assignment.settings.clone(), Neighbor::new(assignment, &self.context));
        let [local, remote] = [IpAddr::V4(self.entries.config.router_id), address.ip].map(|ip| SocketAddr::new(ip, 0));
        neighbor.start(&mut self.context);
        neighbor
            .connected(Arc::new(Connection::new(connection_of(id), Direction::Inbound, local, remote)), &self.context);
        self.neighbors.push((neighbor, settings));
        self.feed(Port(id), &[&open.encode()[..], &KEEPALIVE].concat());
        Some(Port(id))
    }

    /// Applies whole messages.
    pub fn feed(&mut self, Port(peer): Port, mut messages: &[u8]) {
        let (neighbor, _) = &mut self.neighbors[peer.index()];
        neighbor.receive(connection_of(peer), &mut messages, &mut self.context);
        neighbor.act(&mut self.context);
        loop {
            self.run_shard();
            let events = std::mem::take(&mut self.shard.outbox.events);
            if events.is_empty() {
                return;
            }
            for event in events {
                let (neighbor, _) = &mut self.neighbors[event.peer.index()];
                neighbor.hear(0, &event, &mut self.context);
                neighbor.act(&mut self.context);
            }
        }
    }

    fn run_shard(&mut self) {
        self.context.socket_actions.clear();
        self.context.notices.clear();
        self.context.shards.take_orders(|_, orders| {
            for order in orders {
                let ShardOrder::Rib(command) = order else { continue };
                let attached = if let Command::Attach(_, recipient) = &command { Some(recipient.peer) } else { None };
                self.shard.accept(command);
                if let Some(peer) = attached {
                    self.shard.accept(Command::Pace(peer, Pace::Congested));
                }
            }
        });
        while self.shard.has_input() {
            self.shard.ingest(Lane::Ordinary);
        }
        while self.shard.has_turns() {
            self.shard.serve(Instant::now);
        }
        self.shard.outbox.take_messages(|_, _| {});
    }

    /// The neighbours of which the table is not whole, each with why.
    pub fn shortfalls(&self) -> impl Iterator<Item = (NeighborAddress, String)> {
        self.neighbors.iter().filter_map(|(neighbor, settings)| {
            let alarm = neighbor.alarms.iter().next().map(|(alarm, _)| alarm.to_string());
            let error = neighbor.session.last_error().filter(|_| neighbor.established.is_none() && settings.enabled);
            Some((neighbor.address, alarm.or(error.map(str::to_owned))?))
        })
    }

    pub fn preview(&self, config: Config) -> ReloadPreview {
        let settings = Settings::new(config, Some(&self.context.settings));
        let (mut entries, mut summary) = (Entries::new(settings.config.clone()), ReloadSummary::default());
        let (mut foresights, mut addresses) = (Vec::new(), BTreeMap::new());
        for (neighbor, configured) in &self.neighbors {
            let assignment = entries.assignment(neighbor.id, neighbor.address);
            match &assignment {
                None => summary.removed += 1,
                Some(new) if new.settings != *configured => summary.changed += 1,
                Some(_) => summary.unchanged += 1,
            }
            foresights.push(neighbor.foresee(assignment.as_ref(), &settings));
            addresses.insert(neighbor.id, neighbor.address);
            entries.single.remove(&neighbor.address);
        }
        summary.added = entries.single.len();
        let mut preview = Preview::new(Arc::new(Foresight::proposal(&foresights)));
        while !preview.is_done() {
            preview.advance(&self.shard);
        }
        let warnings = settings.config.warnings();
        ReloadPreview { warnings, ..ReloadPreview::new(summary, foresights, &preview.effects, &addresses) }
    }
}

fn connection_of(peer: PeerId) -> ConnectionId {
    ConnectionId(u32::from(peer.0) + 1)
}
