//! The keys of `[[vrf]]`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Speaker, allow, optional};
use crate::config::reader::{Result, Table};
use crate::config::value::Value;
use crate::lab::messages::Reach;
use crate::lab::pe::pull::{Pull, PullRequest};
use crate::lab::pe::route::{Route, RouteGroup};
use crate::wire::{Label, RouteDistinguisher, RouteTarget};

pub(super) const MAX_VRFS: usize = 10_000;
pub(super) const MAX_ROUTES: usize = 1_000_000;
pub const MAX_PULLS: usize = 100_000;
/// With so many export RTs, a route still fits a message.
pub(super) const MAX_TARGETS: usize = 256;
const MAX_NAME: usize = 64;
/// Those below are reserved (RFC 3032, section 2.1).
const FIRST_LABEL: u32 = 16;

pub(super) const KEYS: [&str; 8] = ["name", "rd", "import", "export", "label", "routes", "max-routes", "pulls"];
pub(super) const ROUTE_KEYS: [&str; 3] = ["route", "count", "export"];
pub(super) const PULL_KEYS: [&str; 5] = ["host", "vpn-target", "import-target", "min-length", "max-length"];

#[derive(Clone, Debug, PartialEq)]
pub struct VrfConfig {
    pub name: String,
    pub rd: RouteDistinguisher,
    pub import: Vec<RouteTarget>,
    pub export: Arc<[RouteTarget]>,
    pub label: Label,
    pub groups: Vec<Arc<RouteGroup>>,
    /// The prefix limit, on imported routes of all families together.
    pub max_routes: Option<u32>,
    pub pulls: BTreeSet<Pull>,
}

impl VrfConfig {
    pub fn own_routes(&self) -> usize {
        self.groups.iter().map(|group| group.routes.len()).sum()
    }
}

pub(super) fn read_all(tables: &[Table<'_>], speaker: &Speaker) -> Result<Vec<VrfConfig>> {
    if let Some(table) = tables.get(MAX_VRFS) {
        return Err(table.error(format!("write at most {MAX_VRFS} VRFs")));
    }
    let (mut names, mut rds, mut routes, mut pulls) = (BTreeSet::new(), BTreeMap::new(), 0, 0);
    let mut vrfs = Vec::new();
    for (&table, label) in tables.iter().zip(FIRST_LABEL..) {
        allow(table, &KEYS)?;
        let (name, rd) = (table.require("name", "\"red\"")?, table.require("rd", "\"192.0.2.11:1\"")?);
        let label = optional(table, "label", |v| v.integer(FIRST_LABEL..=0xf_ffff))?.unwrap_or(label);
        let mut vrf = VrfConfig {
            name: name.text(MAX_NAME)?.to_owned(),
            rd: rd.parse()?,
            import: optional(table, "import", targets)?.unwrap_or_default(),
            export: optional(table, "export", targets)?.unwrap_or_default().into(),
            label: Label::new(label),
            groups: Vec::new(),
            max_routes: optional(table, "max-routes", limit)?.flatten(),
            pulls: BTreeSet::new(),
        };
        if !names.insert(vrf.name.clone()) {
            return Err(name.error(format!("there is another VRF named {}: rename one", vrf.name)));
        }
        if let Some(other) = rds.insert(vrf.rd, vrf.name.clone()) {
            return Err(rd.error(format!("VRF {other} has {} too: give each VRF of a PE its own", vrf.rd)));
        }
        vrf.groups = groups(table, &vrf, speaker, MAX_ROUTES - routes)?;
        routes += vrf.own_routes();
        for item in items(table, "pulls") {
            let pull = pull(item)?.resolve(&vrf, speaker.pulling()).map_err(|cause| item.error(cause))?;
            pulls += usize::from(vrf.pulls.insert(pull));
            if pulls > MAX_PULLS {
                return Err(item.error(format!("write at most {MAX_PULLS} pulls")));
            }
        }
        vrfs.push(vrf);
    }
    Ok(vrfs)
}

fn items<'a>(table: Table<'a>, key: &str) -> Vec<Value<'a>> {
    table.get(key).map(Value::list).unwrap_or_default()
}

fn limit(value: Value<'_>) -> Result<Option<u32>> {
    (!value.is_off()).then(|| value.integer(1..=u32::MAX)).transpose()
}

fn targets(value: Value<'_>) -> Result<Vec<RouteTarget>> {
    let mut targets = Vec::new();
    for item in value.list() {
        let target = (RouteTarget::from_community(item.parse::<RouteTarget>()?.0))
            .ok_or_else(|| item.expected("a route target, as in \"65000:1\""))?;
        if !targets.contains(&target) {
            targets.push(target);
        }
        if targets.len() > MAX_TARGETS {
            return Err(item.error(format!("write at most {MAX_TARGETS} route targets")));
        }
    }
    Ok(targets)
}

/// `room` is how many routes the PE may still originate.
fn groups(table: Table<'_>, vrf: &VrfConfig, speaker: &Speaker, room: usize) -> Result<Vec<Arc<RouteGroup>>> {
    let (mut seen, mut groups) = (BTreeSet::new(), BTreeMap::<_, Vec<Route>>::new());
    for item in items(table, "routes") {
        let (first, count, export) = series(item)?;
        let (family, export) = (first.family(), export.map_or_else(|| vrf.export.clone(), Arc::from));
        if !speaker.families.contains(family) {
            return Err(item.error(format!("{first} is a route of {family}: add \"{family}\" to families")));
        }
        if export.is_empty() {
            return Err(item.error("no VRF could import this route: add a line such as export = [\"65000:1\"]"));
        }
        if seen.len() + count as usize > room {
            return Err(item.error(format!("write at most {MAX_ROUTES} routes in all VRFs together")));
        }
        let group = groups.entry((family, export, first == Route::Multicast)).or_default();
        for step in 0..count {
            let no_more = || item.error(format!("a series from {first} ends after {step}: lower its count"));
            let route = first.advanced(step).ok_or_else(no_more)?;
            if !seen.insert(route) {
                return Err(item.error(format!("{route} is in this VRF twice: remove one")));
            }
            group.push(route);
        }
    }
    let group = |((family, targets, _), routes)| RouteGroup { family, rd: vrf.rd, label: vrf.label, targets, routes };
    Ok(groups.into_iter().map(group).map(Arc::new).collect())
}

/// The first route, how many there are, and their own export RTs.
fn series(item: Value<'_>) -> Result<(Route, u32, Option<Vec<RouteTarget>>)> {
    let route = |value: Value<'_>| match value.is_prefix() {
        true => value.prefix().map(|prefix| Route::Plain(Reach::Prefix(prefix))),
        false => value.parse(),
    };
    let Some(table) = item.as_table() else { return Ok((route(item)?, 1, None)) };
    table.allow(&ROUTE_KEYS)?;
    let count = optional(table, "count", |v| v.integer(1..=MAX_ROUTES as u32))?.unwrap_or(1);
    Ok((route(table.require("route", "\"10.0.0.0/24\"")?)?, count, optional(table, "export", targets)?))
}

fn pull(item: Value<'_>) -> Result<PullRequest> {
    let Some(table) = item.as_table() else { return item.parse().map(PullRequest::of) };
    table.allow(&PULL_KEYS)?;
    Ok(PullRequest {
        host: table.require("host", "\"192.0.2.1\"")?.parse()?,
        vpn_target: optional(table, "vpn-target", Value::parse)?,
        import_target: optional(table, "import-target", Value::parse)?,
        min_length: optional(table, "min-length", |v| v.integer(0..=128))?,
        max_length: optional(table, "max-length", |v| v.integer(0..=128))?,
    })
}
