//! `vpnrr show rts`, `rds`, `policies`, `shards` and `memory`.

use std::io::{self, Write};

use indicatif::BinaryBytes;

use crate::cli::Result;
use crate::cli::load::output::time;
use crate::cli::table::{Row, list, table};
use crate::control::view::{ByFamily, MemoryView, RdView, RtView, ShardView, TermView};
use crate::wire::Family;

fn by_family(paths: &ByFamily<u64>) -> impl Iterator<Item = String> {
    Family::VPN.into_iter().map(|family| paths.get(&family).copied().unwrap_or(0).to_string())
}

fn change(paths: Option<i64>, is_partial: bool) -> String {
    let Some(paths) = paths else { return "-".to_owned() };
    let number = if paths == 0 { "0".to_owned() } else { format!("{paths:+}") };
    if is_partial { format!("{number} (partial)") } else { number }
}

fn other_families(paths: &ByFamily<u64>) -> String {
    let others = paths.iter().filter(|(family, _)| !Family::VPN.contains(family));
    list(&others.map(|(family, paths)| format!("{family}={paths}")).collect::<Vec<_>>())
}

impl Row for RtView {
    const HEADER: &[&str] =
        &["RT", "Paths", "VPNv4", "VPNv6", "EVPN", "Interested", "Neighbours", "Other families", "Change"];
    const NONE: &str = "No routes with a route target";

    fn cells(&self) -> Vec<String> {
        let mut cells = vec![self.rt.to_string(), self.paths.to_string()];
        cells.extend(by_family(&self.paths_by_family));
        cells.extend([
            self.interested.len().to_string(),
            list(&self.interested),
            other_families(&self.paths_by_family),
            change(self.change, self.change_is_partial),
        ]);
        cells
    }
}

impl Row for RdView {
    const HEADER: &[&str] =
        &["RD", "Paths", "VPNv4", "VPNv6", "EVPN", "Shard", "Interested", "From", "Other families", "Change"];
    const NONE: &str = "No routes";

    fn cells(&self) -> Vec<String> {
        let mut cells = vec![self.rd.to_string(), self.paths.to_string()];
        cells.extend(by_family(&self.paths_by_family));
        cells.push(if self.spread { "all".to_owned() } else { self.shard.to_string() });
        cells.extend([
            self.interested.len().to_string(),
            list(&self.sources),
            other_families(&self.paths_by_family),
            change(self.change, self.change_is_partial),
        ]);
        cells
    }
}

impl Row for TermView {
    const HEADER: &[&str] = &["Policy", "Term", "Then", "Importers", "Matched in", "Exporters", "Matched out"];
    const NONE: &str = "No policies";

    fn cells(&self) -> Vec<String> {
        let mut cells = vec![self.policy.clone(), self.term.to_string(), self.then.clone()];
        let counts = [self.import_neighbors, self.import_matches, self.export_neighbors, self.export_matches];
        cells.extend(counts.map(|count| count.to_string()));
        cells
    }
}

impl Row for ShardView {
    const HEADER: &[&str] =
        &["Shard", "Routes", "Paths", "RDs", "Backlog", "Busy", "Walking", "Walks", "Routes visited", "Mean walk"];

    fn cells(&self) -> Vec<String> {
        let mut cells = vec![self.shard.to_string()];
        cells.extend([self.routes, self.paths, self.rds, self.backlog].map(|count| count.to_string()));
        cells.push(time(self.busy_seconds));
        cells.extend([self.walks_running, self.walks, self.routes_visited].map(|count| count.to_string()));
        cells.push(if self.walks == 0 { "-".to_owned() } else { time(self.walk_seconds / self.walks as f64) });
        cells
    }
}

pub fn print_memory(memory: &MemoryView) -> Result {
    let structures = memory.structures.iter().map(|view| (view.structure.as_str(), view.bytes));
    let totals = [("all of these", Some(memory.accounted_bytes)), ("resident", memory.resident_bytes)];
    let rows =
        structures.chain(totals.into_iter().filter_map(|(name, bytes)| Some((name, bytes?)))).map(|(name, bytes)| {
            let each =
                if memory.paths == 0 { "-".to_owned() } else { format!("{:.1}", bytes as f64 / memory.paths as f64) };
            vec![name.to_owned(), BinaryBytes(bytes).to_string(), each]
        });
    Ok(writeln!(io::stdout(), "{}", table(&["Structure", "Memory", "Bytes for a path"], rows))?)
}
