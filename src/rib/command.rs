//! What goes into a shard, and what it reports.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use arc_swap::ArcSwap;

use super::{Batch, Spread, TableName};
use crate::config::{Limits, NeighborAddress, Role};
use crate::filter::{Filter, MemoryAccount, PeerId, PullId, Share};
use crate::history::Topic;
use crate::policy::Chain;
use crate::session::StaleAction;
use crate::wire::{Family, PerFamily, RouteDistinguisher, WireProfile};

/// Counts one peer's sessions, so that what an earlier one caused is told from the present one's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub u32);

#[derive(Debug)]
pub enum Command {
    /// Joins the peer's own queue, which the shard serves in turn with the others.
    Input(PeerId, Input),
    /// The peer holds nothing of the family, and is sent what later [`Job::Sync`]s let through.
    Attach(Family, Recipient),
    Detach(PeerId),
    Job(PeerId, Family, Job),
    Pace(PeerId, Pace),
    /// One I/O thread passes on no more routes of a table that is about to be spread.
    Holding(TableName),
    /// Comes before the first routes of that table.
    Spread(Arc<Spread>),
    /// An [`Input::Import`] of a reload is on its way, and new filters must wait for it.
    ExpectImport,
    /// A reload begins, and this many I/O threads will each send [`Self::Reloaded`] behind their part of it.
    Reloading(usize),
    Reloaded,
    /// For the history.
    Note(Box<(NeighborAddress, Topic, String)>),
}

#[derive(Clone, Debug)]
pub enum Input {
    /// Comes before the peer's routes, and again when its settings change.
    Source(Box<Source>),
    Routes(Batch),
    Stale(Family, StaleAction),
    /// Removes the other RTs from the paths that it has, and the paths that have none of these.
    Restrict(Family, Arc<Share>),
    /// Removes the paths that came with none of these RTs.
    Confine(Family, Arc<Share>),
    /// The peer's import policy, for the paths that it has and those that follow. It comes behind what the same reload
    /// removes, which it would otherwise let through for a moment.
    Import {
        chain: Option<Arc<Chain>>,
        is_expected: bool,
    },
    /// Answered by [`EventKind::Absorbed`].
    EndOfRib(Family),
}

impl Input {
    /// What it counts against the peer's window until [`EventKind::Consumed`] reports it.
    pub fn cost(&self) -> usize {
        const OVERHEAD: usize = 256;
        match self {
            Self::Routes(batch) => OVERHEAD + batch.size(),
            _ => OVERHEAD,
        }
    }

    pub fn may_add_paths(&self) -> bool {
        matches!(self, Self::Routes(batch) if batch.records().any(|record| record.attributes.is_some()))
    }

    pub fn may_remove_paths(&self) -> bool {
        match self {
            Self::Routes(batch) => batch.records().any(|record| record.attributes.is_none()),
            Self::Stale(..) | Self::Restrict(..) | Self::Confine(..) => true,
            Self::Source(_) | Self::Import { .. } | Self::EndOfRib(_) => false,
        }
    }
}

/// A peer as the origin of paths.
#[derive(Clone, Debug)]
pub struct Source {
    pub session: SessionId,
    pub address: NeighborAddress,
    pub router_id: Ipv4Addr,
    pub role: Role,
    pub limits: Limits,
    /// How often the limits have changed in this session.
    pub revision: u32,
    /// Its paths in all shards together.
    pub received: Arc<PerFamily<AtomicU32>>,
    pub memory: MemoryAccount,
}

/// A peer as the destination of one family's routes.
#[derive(Clone, Debug)]
pub struct Recipient {
    pub peer: PeerId,
    pub session: SessionId,
    pub role: Role,
    pub profile: WireProfile,
    /// How many of a route's best paths it is offered.
    pub paths: usize,
    /// It takes IPv4 routes with IPv6 next hops.
    pub ipv6_next_hop: bool,
    pub max_labels: u8,
    /// It takes routes marked LLGR_STALE.
    pub long_lived: bool,
    pub filter: Arc<ArcSwap<Filter>>,
}

/// Work for one peer and family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Job {
    /// A new filter is published. Nothing more is encoded under the old one.
    Sync,
    /// Sends again all that the peer holds.
    Resend,
    /// Answered by [`EventKind::Passed`] once all that was owed before it has gone out. One waits at a time.
    Barrier,
}

/// How far behind a peer's connection is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pace {
    #[default]
    Free,
    /// Walks and the backlog wait.
    Busy,
    /// Live changes too: they go into the backlog.
    Congested,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    pub peer: PeerId,
    pub session: SessionId,
    pub kind: EventKind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum EventKind {
    /// Input of this cost is done.
    Consumed(usize),
    Absorbed(Family),
    Passed(Family),
    /// Paths went past a limit of this [`Source::revision`]. Unless its action is to warn, they were refused.
    Exceeded {
        family: Family,
        limit: Limit,
        revision: u32,
        paths: u32,
    },
    /// The longest route of this shard that covers a pulled host.
    Longest(Family, PullId, Option<u8>),
    /// A route is withheld, as it fits no message that the peer takes.
    TooBig(Family, RouteDistinguisher),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    Routes,
    RoutesOfRd(RouteDistinguisher),
    PathsOfRoute,
    Memory,
}
