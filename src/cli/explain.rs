//! `vpnrr explain`: why a neighbour is sent a route, or is not.

use std::io::{self, BufWriter, Write};

use super::Result;
use super::remote::Remote;
use super::table::{differences, list, optional, plain, print_json, target};
use crate::control::view::{ExplainRequest, ExplainedPath, Explanation, PassageView, path};

const MANY_PATHS: usize = 10;
const EXAMPLES: &str = "\
Examples:
  vpnrr explain --neighbor 192.0.2.2 10.1.0.5
  vpnrr explain --neighbor 192.0.2.2 65000:1 10.1.0.0/24
  vpnrr explain --neighbor 192.0.2.2 65000:1 02:00:00:00:00:01
  vpnrr explain --neighbor 192.0.2.2 65000:1 multicast,tag=0,originator=192.0.2.1
  vpnrr explain --neighbor 192.0.2.2 --family ipv4 198.51.100.0/24";

/// Say whether a neighbour is sent a route, and why
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_missing_positional = true)]
pub struct Args {
    #[command(flatten)]
    request: ExplainRequest,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(args: Args) -> Result {
    let explanation: Explanation = args.remote.client()?.get(&target(path::EXPLAIN, &args.request)?)?;
    if args.remote.json {
        return print_json(&explanation);
    }
    let Explanation { neighbor, rd, route, longest_match, sent, paths, notes } = explanation;
    let name = match (rd, longest_match) {
        (Some(rd), true) => format!("a route to {route} under {rd}"),
        (None, true) => format!("a route to {route}"),
        (Some(rd), false) => format!("{rd} {route}"),
        (None, false) => route.to_string(),
    };
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "{neighbor} is {}sent {name}", if sent { "" } else { "not " })?;
    // After many paths they would be overlooked.
    let (early_notes, late_notes) = if paths.len() > MANY_PATHS { (notes, Vec::new()) } else { (Vec::new(), notes) };
    for note in early_notes {
        writeln!(out, "{}", plain(note))?;
    }
    let mut heading = String::new();
    for ExplainedPath { path, ranking, sent, why, import, export, .. } in paths {
        let own_rd = path.rd.filter(|_| rd.is_none()).map(|rd| format!("{rd} ")).unwrap_or_default();
        let own = format!("{} {own_rd}{}", path.family, path.route);
        if path.best || own != heading {
            writeln!(out, "\n{own}")?;
        }
        heading = own;
        let id = if path.path_id == 0 { String::new() } else { format!(" with path id {}", path.path_id) };
        let (next_hop, targets) = (optional(path.attributes.next_hop), list(&path.attributes.route_targets));
        let stale = if path.stale { ", stale" } else { "" };
        writeln!(out, "  From {}{id}, next hop {next_hop}, route targets {targets}{stale}", path.neighbor)?;
        if let Some(import) = &import {
            write_passage(&mut out, "Import", import)?;
        }
        writeln!(out, "    {ranking}")?;
        if let Some(export) = &export {
            write_passage(&mut out, "Export", export)?;
        }
        writeln!(out, "    {}: {}", if sent { "Sent" } else { "Not sent" }, plain(why))?;
    }
    for note in late_notes {
        writeln!(out, "\n{}", plain(note))?;
    }
    Ok(out.flush()?)
}

fn write_passage(out: &mut impl Write, direction: &str, passage: &PassageView) -> Result {
    let terms: Vec<_> = passage.matched.iter().map(|term| format!("{term} ({})", term.then)).collect();
    let line = match (terms.is_empty(), passage.accepted) {
        (true, _) => format!("accepted, as no term of {} matches", passage.policies.join(", ")),
        (false, true) => format!("accepted after {}", terms.join("; ")),
        (false, false) => format!("rejected after {}", terms.join("; ")),
    };
    writeln!(out, "    {direction}: {}", plain(line))?;
    let Some(after) = &passage.after else { return Ok(()) };
    for difference in differences(&passage.before, after)? {
        writeln!(out, "      {difference}")?;
    }
    Ok(())
}
