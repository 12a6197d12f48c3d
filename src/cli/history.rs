//! `vpnrr history` and `watch`: changes, one to a line.

use std::io::{self, BufWriter, Write};

use super::remote::Remote;
use super::selection::Selection;
use super::table::{differences, list, optional, paragraph, parse_line, print_json, target};
use super::{Error, Result};
use crate::control::view::{BestMove, ChangeKind, ChangeView, HistoryRequest, HistoryView, Reach, RouteView, path};
use crate::history::Cause;

const HISTORY_EXAMPLES: &str = "\
Examples:
  vpnrr history 10.2.0.0/24 --since 12h
  vpnrr history 192.0.2.2 --since 2026-01-31T22:00 --until 2026-01-31T23:00
  vpnrr history --rt 65000:1 --last 1000 --json";

/// Say what has happened to a prefix, a MAC address, an RD or a neighbour
#[derive(clap::Args)]
#[command(after_help = HISTORY_EXAMPLES)]
pub struct History {
    #[command(flatten)]
    request: HistoryRequest,
    #[command(flatten)]
    remote: Remote,
}

pub fn history(History { request, remote }: History) -> Result {
    let history: HistoryView = remote.client()?.get(&target(path::HISTORY, &request)?)?;
    if remote.json {
        return print_json(&history);
    }
    let mut out = BufWriter::new(io::stdout().lock());
    if let Some(note) = &history.note {
        writeln!(out, "{}", paragraph(note))?;
    }
    if history.earlier > 0 {
        writeln!(out, "Earlier changes: {}. Raise --last, or use --until.", history.earlier)?;
    }
    for change in &history.changes {
        writeln!(out, "{}", line(change)?)?;
    }
    if history.changes.is_empty() {
        writeln!(out, "No changes{}", qualification(&history.reach))?;
    }
    write_reach(&mut out, &history.reach)?;
    Ok(out.flush()?)
}

/// What follows a statement that nothing has happened.
pub fn qualification(reach: &Reach) -> &'static str {
    if reach.shortened.is_empty() { "" } else { " in what the history still has" }
}

pub fn write_reach(out: &mut impl Write, Reach { since, shortened, unrecorded_paths }: &Reach) -> Result {
    if shortened.is_empty() {
        writeln!(out, "\nThe history reaches back to {since}.")?;
    } else {
        let each: Vec<_> = shortened.iter().map(|(neighbor, time)| format!("{neighbor} ({time})")).collect();
        let loss = format!("The history is full, and has lost the older changes of these neighbours: {}.", list(&each));
        writeln!(out, "\n{}\nFor any other, it reaches back to {since}.", paragraph(loss))?;
    }
    if *unrecorded_paths > 0 {
        writeln!(out, "It lacks {unrecorded_paths} paths of first tables. `vpnrr show routes` has their ages.")?;
    }
    Ok(())
}

/// Print changes of routes as they happen, until interrupted
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr watch --rt 65000:1\n  vpnrr watch --sent-to 192.0.2.2 --json")]
pub struct Watch {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    remote: Remote,
}

pub fn watch(Watch { selection, remote }: Watch) -> Result {
    let request = selection.into_request()?;
    let (client, mut out) = (remote.client()?, io::stdout().lock());
    for json in client.lines(&target(path::WATCH, &request)?)?.map_while(|line| line.ok()) {
        if remote.json {
            out.write_all(&json)?;
        } else {
            writeln!(out, "{}", line(&parse_line(Ok(json))?)?)?;
        }
    }
    Err(Error::failure(
        "the watch has ended: the reflector has stopped, was upgraded, or no longer has what it follows",
    ))
}

fn line(change: &ChangeView) -> Result<String> {
    let kind = serde_json::to_value(change.kind)?;
    let what = match &change.path {
        Some(path) => of_path(change, path)?,
        None => change.message.clone().unwrap_or_default(),
    };
    let (time, kind, neighbor) = (&change.time, kind.as_str().unwrap_or_default(), optional(change.neighbor));
    Ok(paragraph(format!("{time}  {kind:<9}  {neighbor:<15}  {what}").trim_end()))
}

fn of_path(change: &ChangeView, path: &RouteView) -> Result<String> {
    let rd = path.rd.map(|rd| format!("{rd} ")).unwrap_or_default();
    let id = if path.path_id == 0 { String::new() } else { format!(" path id {}", path.path_id) };
    let mut parts = vec![format!("{} {rd}{}{id}", path.family, path.route)];
    if change.kind == ChangeKind::Announced {
        let (next_hop, targets) = (optional(path.attributes.next_hop), list(&path.attributes.route_targets));
        parts.push(format!("next hop {next_hop}, label {}, route targets {targets}", list(&path.labels)));
        parts.extend(path.attributes.extended_communities.iter().filter(|it| it.starts_with("mac-mobility")).cloned());
    }
    if let Some(before) = &change.before {
        if before.labels != path.labels {
            parts.push(format!("label: {} -> {}", list(&before.labels), list(&path.labels)));
        }
        parts.extend(differences(&before.attributes, &path.attributes)?);
        parts.extend((before.rejected && !path.rejected).then(|| "accepted by the import policy".to_owned()));
    }
    parts.extend(path.rejected.then(|| "rejected by the import policy".to_owned()));
    parts.extend(change.cause.and_then(cause).map(str::to_owned));
    parts.extend(change.best.as_ref().and_then(best_move));
    Ok(parts.join("; "))
}

fn cause(cause: Cause) -> Option<&'static str> {
    match cause {
        Cause::Update => None,
        Cause::FirstTable => Some("in the session's first table"),
        Cause::SessionEnd => Some("as the session has ended"),
        Cause::NotRepeated => Some("it was stale, and not sent again"),
        Cause::Reload => Some("by a reload"),
    }
}

fn best_move(BestMove { before, after }: &BestMove) -> Option<String> {
    match (before, after) {
        (Some(before), Some(after)) => Some(format!("best path: {before} -> {after}")),
        (Some(_), None) => Some("no path is left".to_owned()),
        (None, _) => None,
    }
}
