//! `vpnrr audit`: mistakes in the PEs' configuration, as far as a reflector can see them.

use std::io::{self, BufWriter, Write};

use super::remote::Remote;
use super::table::{list, paragraph, print_json, table, target};
use super::{Error, Result};
use crate::control::view::{Audit, AuditRequest, Finding, FindingKind, path};

/// Look for mistakes in the PEs' route targets and route distinguishers; the exit status is 1 if there are any
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr audit\n  vpnrr audit --top 1000 --json")]
pub struct Args {
    #[command(flatten)]
    request: AuditRequest,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(Args { request, remote }: Args) -> Result {
    let audit: Audit = remote.client()?.get(&target(path::AUDIT, &request)?)?;
    let printed = if remote.json { print_json(&audit) } else { print(&audit) };
    Error::verdict(audit.findings.iter().all(|finding| finding.uncertain), printed)
}

fn print(audit: &Audit) -> Result {
    let mut out = BufWriter::new(io::stdout().lock());
    if audit.findings.is_empty() {
        writeln!(out, "No findings")?;
    }
    for (index, findings) in audit.findings.chunk_by(|first, second| first.kind == second.kind).enumerate() {
        let kind = findings[0].kind;
        let [title, subject, advice] = words(kind);
        let total = audit.totals.get(&kind).copied().unwrap_or_default();
        let message = |it: &Finding| format!("{}{}", if it.uncertain { "suspected: " } else { "" }, it.message);
        let rows = findings.iter().map(|it| vec![it.subject.clone(), message(it), list(&it.neighbors)]);
        let shown = if total > findings.len() as u64 {
            format!(", of which --top shows {}", findings.len())
        } else {
            String::new()
        };
        writeln!(out, "{}{title}: {total}{shown}", if index == 0 { "" } else { "\n" })?;
        writeln!(out, "{}\n{}", table(&[subject, "Finding", "Neighbours"], rows), paragraph(advice))?;
    }
    for note in &audit.notes {
        writeln!(out, "\n{}", paragraph(note))?;
    }
    Ok(out.flush()?)
}

/// A title, what the subject is, and advice.
fn words(kind: FindingKind) -> [&'static str; 3] {
    match kind {
        FindingKind::RtNotImported => {
            ["RTs that are exported and never imported", "RT", "Look for a mistyped export RT, or a missing import."]
        }
        FindingKind::RtNotExported => {
            ["RTs that are imported and never exported", "RT", "Look for a mistyped import RT, or a site that is down."]
        }
        FindingKind::RdWithDifferentRts => [
            "RDs that PEs use with different RTs",
            "RD",
            "Two VPNs under one RD displace each other's routes. Give each VRF its own.",
        ],
        FindingKind::HiddenPaths => {
            ["RDs that hide paths", "RD", "Give each PE an RD of its own, or switch add-path on."]
        }
        FindingKind::MovingMac => [
            "MAC addresses that keep moving",
            "MAC",
            "Look for a loop or a duplicate address. `vpnrr history MAC` lists the moves.",
        ],
        FindingKind::NoRtc => [
            "PEs without RT Constraint that take the whole table",
            "PE",
            "Switch RT Constraint on there, or set route-targets for it.",
        ],
    }
}
