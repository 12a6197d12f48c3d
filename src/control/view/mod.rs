//! The paths, requests and answers of the API. The command line reads the same types that the daemon writes.

mod activity;
mod attributes;
mod audit;
mod bfd;
mod diff;
mod explain;
mod history;
mod names;
mod neighbor;
mod policy;
mod refused;
mod request;
mod route;
mod table;
mod upgrade;

pub use activity::{Activity, BusyVpn, Traffic};
pub use attributes::Attributes;
pub use audit::{Audit, AuditRequest, Finding, FindingKind};
pub use bfd::BfdView;
pub use diff::{DiffKind, Difference, Differences};
pub use explain::{ExplainedPath, Explanation, PassageView, Reason};
pub use history::{
    BestMove, ChangeKind, ChangeView, EarlierPath, FlapRequest, FlapView, Flaps, HistoryRequest, HistoryView, Reach,
    Since,
};
pub use names::{NeighborName, PrefixText, RouteName, Subject};
pub use neighbor::{
    Action, ActionDetails, ActionDone, AlarmView, Brief, DisabledBy, FamilyView, FilterView, NeighborView, SessionView,
    Summary,
};
pub use policy::{EffectsView, ReloadPreview, TermView};
pub use refused::{Md5View, RefusalsView, RefusedView};
pub use request::{ExplainRequest, LevelSetting, NeighborChoice, NoParameters, RouteRequest, StopRequest, TopRequest};
pub use route::{RouteCount, RouteView};
pub use table::{ByFamily, MemoryView, RdView, RtView, ShardView, StructureView};

pub use upgrade::{UpgradeRequest, Upgraded};

pub mod path {
    pub const SUMMARY: &str = "/v1/summary";
    pub const NEIGHBORS: &str = "/v1/neighbors";
    pub const ROUTES: &str = "/v1/routes";
    pub const ROUTE_COUNT: &str = "/v1/routes/count";
    pub const FILTERS: &str = "/v1/filters";
    pub const RTS: &str = "/v1/rts";
    pub const RDS: &str = "/v1/rds";
    pub const POLICIES: &str = "/v1/policies";
    pub const SHARDS: &str = "/v1/shards";
    pub const MEMORY: &str = "/v1/memory";
    pub const ALARMS: &str = "/v1/alarms";
    pub const BFD: &str = "/v1/bfd";
    pub const HISTORY: &str = "/v1/history";
    pub const FLAPS: &str = "/v1/flaps";
    pub const WATCH: &str = "/v1/watch";
    pub const REFUSED: &str = "/v1/refused";
    pub const CONFIG: &str = "/v1/config";
    pub const AUDIT: &str = "/v1/audit";
    pub const ACTIVITY: &str = "/v1/activity";
    pub const DUMP: &str = "/v1/dump";
    pub const EXPLAIN: &str = "/v1/explain";
    pub const LOG_LEVEL: &str = "/v1/log-level";
    pub const RELOAD: &str = "/v1/reload";
    pub const RELOAD_PREVIEW: &str = "/v1/reload/preview";
    pub const UPGRADE: &str = "/v1/upgrade";
    pub const STOP: &str = "/v1/stop";
    pub const METRICS: &str = "/metrics";
    pub const HEALTH: &str = "/health";
}
