//! `vpnrr reload`: what a new configuration has done, or would do.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};

use super::Result;
use super::remote::Remote;
use super::table::{list, plain, print_json, table};
use crate::control::view::{EffectsView, ReloadPreview, path};
use crate::engine::ReloadSummary;
use crate::neighbor::Disruption;

/// Have the reflector read its configuration file again; a bad one changes nothing
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr reload --dry-run\n  vpnrr check && vpnrr reload")]
pub struct Args {
    /// Change nothing, and say what the file would do to sessions and routes
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(Args { dry_run, remote }: Args) -> Result {
    if dry_run {
        let preview: ReloadPreview = remote.client()?.get(path::RELOAD_PREVIEW)?;
        return if remote.json { print_json(&preview) } else { Ok(print_preview("This is a dry run", &preview)?) };
    }
    let summary: ReloadSummary = remote.client()?.post(path::RELOAD, &())?;
    if remote.json {
        return print_json(&summary);
    }
    let mut out = io::stdout().lock();
    writeln!(out, "Reloaded. Neighbours: {}", counts(&summary))?;
    Ok(write_disruptions(&mut out, "Sessions reset", &summary.resets)?)
}

pub fn print_preview(heading: &str, preview: &ReloadPreview) -> io::Result<()> {
    for warning in &preview.warnings {
        writeln!(io::stderr(), "warning: {}", plain(warning))?;
    }
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "{}.\nNeighbours after a reload: {}", plain(heading), counts(&preview.summary))?;
    if preview.summary.resets.is_empty() {
        writeln!(out, "No session would reset.")?;
    }
    write_disruptions(&mut out, "Sessions that would reset", &preview.summary.resets)?;
    write_disruptions(
        &mut out,
        "Neighbours that would be asked for their routes again, which may bring more",
        &preview.refreshes,
    )?;
    if preview.neighbors.is_empty() {
        writeln!(out, "No neighbour would gain or lose a route, or see one changed.")?;
    } else {
        writeln!(
            out,
            "\n{}",
            table(&["Neighbour", "Would", "Routes", "Such as"], preview.neighbors.iter().flat_map(rows))
        )?;
    }
    out.flush()
}

fn rows(EffectsView { neighbor, gained, lost, changed }: &EffectsView) -> impl Iterator<Item = Vec<String>> {
    let effects = [("gain", gained), ("lose", lost), ("see changed", changed)].into_iter();
    effects.filter(|(_, effect)| effect.count > 0).map(move |(verb, effect)| {
        vec![neighbor.to_string(), verb.to_owned(), effect.count.to_string(), effect.examples.join("; ")]
    })
}

pub fn counts(ReloadSummary { added, removed, changed, unchanged, .. }: &ReloadSummary) -> String {
    format!("{added} added, {removed} removed, {changed} changed, {unchanged} unchanged")
}

/// A line for each different list of causes.
pub fn write_disruptions(out: &mut impl Write, heading: &str, disruptions: &[Disruption]) -> io::Result<()> {
    if disruptions.is_empty() {
        return Ok(());
    }
    let mut by_causes = BTreeMap::<_, Vec<_>>::new();
    for Disruption { neighbor, causes } in disruptions {
        by_causes.entry(causes).or_default().push(neighbor);
    }
    writeln!(out, "{heading}: {}", disruptions.len())?;
    for (causes, neighbors) in by_causes {
        writeln!(out, "  {}: {}", plain(causes.join(", ")), list(&neighbors))?;
    }
    Ok(())
}
