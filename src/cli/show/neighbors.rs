//! `vpnrr show summary`, `neighbors`, `filters`, `alarms` and `bfd`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use bytesize::ByteSize;

use crate::bfd::Discard;
use crate::cli::Result;
use crate::cli::table::{Row, age, optional, paragraph, print_tables, table};
use crate::control::view::{AlarmView, BfdView, Brief, DisabledBy, FilterView, NeighborView, Summary};
use crate::session::State;
use crate::wire::bfd::BfdState;

pub fn state(neighbor: &Brief) -> String {
    let why = match neighbor.disabled_by {
        None if neighbor.bfd_state.is_some_and(|state| state != BfdState::Up) => " (BFD down)",
        None if neighbor.session_state == State::Established && neighbor.problem.is_some() => " (no family)",
        None => "",
        Some(DisabledBy::Configuration) => " (disabled)",
        Some(DisabledBy::Operator) => " (shut down)",
        Some(DisabledBy::MaxRoutes) => " (max-routes)",
    };
    format!("{}{why}", neighbor.session_state)
}

fn all(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".to_owned() } else { items.join(", ") }
}

fn nonzero(counts: &BTreeMap<impl Display, u64>) -> String {
    all(counts.iter().filter(|(_, count)| **count > 0).map(|(name, count)| format!("{name} {count}")))
}

pub fn print_summary(summary: &Summary) -> Result {
    let Summary { version, asn, router_id, routes, paths, established, neighbors, .. } = summary;
    let families = if *routes == 0 { String::new() } else { format!(" ({})", nonzero(&summary.routes_by_family)) };
    let mut out = io::stdout().lock();
    writeln!(out, "vpnrr {version}, AS {asn}, router id {router_id}, up {}", age(summary.uptime_seconds))?;
    writeln!(out, "Routes: {routes}{families}. Paths: {paths}. Established: {established} of {}.", neighbors.len())?;
    if summary.rejected_paths > 0 {
        writeln!(out, "Paths that import policies reject: {}.", summary.rejected_paths)?;
    }
    let bfd: Vec<_> = neighbors.iter().filter_map(|neighbor| neighbor.bfd_state).collect();
    if !bfd.is_empty() {
        let up = bfd.iter().filter(|state| **state == BfdState::Up).count();
        writeln!(out, "BFD up: {up} of {}.", bfd.len())?;
    }
    if summary.refused_connections > 0 {
        writeln!(out, "Refused connections: {}. See `vpnrr show refused`.", summary.refused_connections)?;
    }
    match neighbors.iter().map(|neighbor| neighbor.alarms).sum() {
        0_u64 => writeln!(out)?,
        alarms => writeln!(out, "Alarms: {alarms}. See `vpnrr show alarms`.\n")?,
    }
    print_tables(neighbors.iter().cloned().map(Ok))?;
    let problem = |neighbor: &Brief| Some(vec![neighbor.neighbor_address.to_string(), neighbor.problem.clone()?]);
    let problems: Vec<_> = neighbors.iter().filter_map(problem).collect();
    if !problems.is_empty() {
        writeln!(out, "\n{}", table(&["Neighbour", "Problem"], problems))?;
    }
    Ok(())
}

impl Row for Brief {
    const HEADER: &[&str] =
        &["Neighbour", "AS", "State", "For", "Received", "Sent", "Memberships", "Backlog", "Description"];
    const NONE: &str = "No neighbours";

    fn cells(&self) -> Vec<String> {
        let mut cells = vec![self.neighbor_address.to_string(), peer_as(self), state(self), age(self.state_seconds)];
        cells.extend([self.received, self.sent, self.memberships, self.backlog].map(|count| count.to_string()));
        cells.push(self.description.clone().unwrap_or_default());
        cells
    }
}

pub fn print_neighbors(neighbors: &[NeighborView]) -> Result {
    let mut out = BufWriter::new(io::stdout().lock());
    if neighbors.is_empty() {
        writeln!(out, "{}", Brief::NONE)?;
    }
    for (index, neighbor) in neighbors.iter().enumerate() {
        let (gap, brief) = (if index == 0 { "" } else { "\n" }, &neighbor.brief);
        let origin = if neighbor.dynamically_configured { ", from a range" } else { "" };
        writeln!(out, "{gap}Neighbour {}, AS {}, {}{origin}", brief.neighbor_address, peer_as(brief), neighbor.role)?;
        for (name, text) in facts(neighbor) {
            writeln!(out, "{}", paragraph(format!("  {name:<14}{text}")))?;
        }
        families(neighbor).lines().try_for_each(|line| writeln!(out, "  {line}"))?;
    }
    Ok(out.flush()?)
}

fn peer_as(brief: &Brief) -> String {
    brief.peer_as.map_or_else(|| "unknown".to_owned(), |asn| asn.to_string())
}

fn facts(neighbor: &NeighborView) -> Vec<(&'static str, String)> {
    let NeighborView { brief, established_transitions, orf_entries, queued_bytes, .. } = neighbor;
    let named = [("Description", &brief.description), ("Group", &neighbor.peer_group)];
    let mut facts: Vec<_> = named.into_iter().filter_map(|(name, text)| Some((name, text.clone()?))).collect();
    let policies = [("Import", &neighbor.import_policy), ("Export", &neighbor.export_policy)];
    facts.extend(policies.into_iter().filter(|(_, names)| !names.is_empty()).map(|(name, names)| (name, all(names))));
    facts.push(("State", format!("{} for {}", state(brief), age(brief.state_seconds))));
    facts.push(("Sessions", format!("{established_transitions} so far")));
    facts.extend(brief.bfd_state.map(|state| ("BFD", format!("{state}, failures {}", neighbor.bfd_failures))));
    facts.extend(
        brief.problem.clone().filter(|_| brief.problem != neighbor.last_error).map(|problem| ("Problem", problem)),
    );
    let time = neighbor.last_error_time.as_ref().map(|time| format!(", at {time}")).unwrap_or_default();
    facts.push(("Last error", format!("{}{time}", all(&neighbor.last_error))));
    if let Some(session) = &neighbor.session {
        let (id, hold) = (session.remote_router_id, session.negotiated_hold_time);
        facts.extend([
            ("Connection", format!("{} to {}, router id {id}, hold time {hold} s", session.local, session.remote)),
            ("Families", all(&session.families)),
            ("Capabilities", all(&session.capabilities)),
            (
                "End-of-RIB",
                format!("received {}; sent {}", all(&session.end_of_rib_received), all(&session.end_of_rib_sent)),
            ),
        ]);
    }
    let received = [
        (neighbor.bytes_received, "bytes"),
        (neighbor.messages_received, "messages"),
        (neighbor.updates_received, "UPDATEs"),
        (neighbor.refreshes_received, "refreshes"),
        (neighbor.notifications_received, "NOTIFICATIONs"),
    ];
    facts.extend([
        ("Received", all(received.map(|(count, unit)| format!("{unit} {count}")))),
        ("Sent", format!("bytes {}, NOTIFICATIONs {}", neighbor.bytes_sent, neighbor.notifications_sent)),
        ("Backlog", format!("paths {}, bytes {queued_bytes}", brief.backlog)),
        ("Filters", format!("memberships {}, ORF entries {orf_entries}", brief.memberships)),
        ("Memory", format!("{} of {}", ByteSize(neighbor.memory_bytes), ByteSize(neighbor.max_memory_bytes))),
        ("Bad UPDATEs", nonzero(&neighbor.bad_updates)),
        ("Ignored", nonzero(&neighbor.ignored)),
        ("Alarms", brief.alarms.to_string()),
    ]);
    facts
}

fn families(neighbor: &NeighborView) -> String {
    let rows = neighbor.families.iter().map(|(family, view)| {
        let notes = [view.stale.then_some("stale"), view.held.then_some("held")];
        let mut cells = vec![family.to_string()];
        cells.extend([view.received, view.max_routes, view.sent, view.backlog].map(|count| count.to_string()));
        cells.push(notes.into_iter().flatten().collect::<Vec<_>>().join(" "));
        cells
    });
    table(&["Family", "Received", "Limit", "Sent", "Backlog", ""], rows)
}

impl Row for FilterView {
    const HEADER: &[&str] = &["Neighbour", "Kind", "Family", "State", "Entry"];
    const NONE: &str = "No filters";

    fn cells(&self) -> Vec<String> {
        let family = self.family.map_or("all", |family| family.name());
        vec![self.neighbor.to_string(), self.kind.clone(), family.to_owned(), self.state.clone(), self.entry.clone()]
    }
}

impl Row for AlarmView {
    const HEADER: &[&str] = &["Neighbour", "Since", "Count", "RD-ORF", "Alarm"];
    const NONE: &str = "No alarms";

    fn cells(&self) -> Vec<String> {
        let orf = optional(self.rd_orf_sent.then_some("sent"));
        vec![self.neighbor.to_string(), self.since.clone(), self.count.to_string(), orf, self.message.clone()]
    }
}

impl Row for BfdView {
    const HEADER: &[&str] =
        &["Neighbour", "State", "For", "Remote", "Mode", "Interval", "Detection", "Failures", "Note"];
    const NONE: &str = "No BFD sessions";

    fn cells(&self) -> Vec<String> {
        vec![
            self.neighbor.to_string(),
            self.session_state.to_string(),
            age(self.state_seconds),
            optional(self.remote_session_state),
            bfd_mode(self).to_owned(),
            format!("{} ms", self.transmit_interval_ms),
            optional(self.detection_time_ms.map(|time| format!("{time} ms"))),
            self.failure_transitions.to_string(),
            bfd_note(self),
        ]
    }
}

fn bfd_mode(view: &BfdView) -> &'static str {
    match (view.trying_both, view.multihop) {
        (true, _) => "auto",
        (false, true) => "multihop",
        (false, false) => "single hop",
    }
}

/// What keeps a session from being up, as far as we can tell.
fn bfd_note(view: &BfdView) -> String {
    match (&view.send_error, &view.last_discard, view.remote_session_state) {
        (Some(cause), ..) => format!("cannot send: {cause}"),
        _ if matches!(view.session_state, BfdState::Up | BfdState::AdminDown) => String::new(),
        (_, Some(cause), None) if cause == Discard::OtherSession.name() => {
            "its packets are for another session: compare `multihop` on both sides".to_owned()
        }
        (_, Some(cause), None) => format!("{} packets discarded, the last for: {cause}", view.discarded_packets),
        (_, None, None) if !view.trying_both && view.received_packets == 0 => {
            "the peer is silent, or has the other mode".to_owned()
        }
        (_, None, None) => "the peer is silent".to_owned(),
        (.., Some(BfdState::AdminDown)) => "the peer has switched BFD off".to_owned(),
        (.., Some(_)) => "the peer does not take our packets".to_owned(),
    }
}
